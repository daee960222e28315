"""An export as a table: its header found among titles and comments, and its body parsed by pandas."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.names import is_site, standard_name
from npa.recordings.channels.units import volts_per
from npa.recordings.formats.text.cells import MISSING
from npa.recordings.tables import COMMENT, decode, find_delimiter, split_rows

_LINES_TO_SNIFF = 80
_VALUE = re.compile(r"[-+\u2212]?[\d.,'’\s]*\d[\d.,]*([eE][-+]?\d+)?|.*\d:\d\d.*|nan", re.IGNORECASE)
_OTHER_UNITS = re.compile(
    r"[mµu]?s(ec\w*)?|hz|%|g|a\.?u\.?|n/?a|-+|none|counts?|bool\w*|code|deg.*|unit\w*", re.IGNORECASE
)
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bs?rate\b|\bfs\b)(?:[ _]?\(hz\))?[\s=:,;]*(?:eeg_)?(\d+(?:\.\d+)?)",
    re.IGNORECASE,
)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}  # by the number of columns: Ganglion, Cyton, Cyton with Daisy


@dataclass(frozen=True)
class Sheet:
    titles: list[str]  # with the unit in brackets, where a row under the header gives one
    columns: list[pd.Series]  # indexed by the line in the file
    sfreq: float | None  # that the lines above the header declare


def read_sheet(path: Path, channels: Sequence[str] | None = None) -> Sheet:
    """`channels` are the titles of a table that has none."""
    text, delimiter = find_delimiter(decode(path))
    top = text[:1_000_000].split("\n", _LINES_TO_SNIFF)[:_LINES_TO_SNIFF]
    if delimiter not in "".join(top[-3:]) and " " in top[len(top) // 2].strip():
        text = re.sub(r"(?m)^ +| +$", "", re.sub(" +", " ", text))
        delimiter = " "
        top = text[:1_000_000].split("\n", _LINES_TO_SNIFF)[:_LINES_TO_SNIFF]
    rows = split_rows("\n".join(top), delimiter, path)
    if not rows:
        raise InputError(f"{path}: is empty. A table needs a header and at least one row.")
    first = _first_values([row for _, row in rows])
    if first is None:
        raise InputError(f"{path}: has a header and no rows of numbers.")
    if channels and first and _is_sample(rows[first - 1][1]):  # with an odd cell, which must not make it a header
        first -= 1
    line = rows[first][0]
    above = [row for _, row in rows[:first]]
    preamble = "\n".join(top[: line - 1])
    titles = _titles(above) or list(channels or _device_titles(rows[first][1], preamble, path))
    frame = _body(text[len(preamble) + (line > 1) :], delimiter, line, titles, path)
    if channels:
        frame, titles = _named(frame, _titles(above) or [], channels, path)
    titles = titles + [""] * (frame.shape[1] - len(titles))
    titles = [title.translate(_WIDE_BRACKETS) for title in titles]
    used = [index for index in frame if frame[index].notna().any()]
    if empty := [
        titles[index]
        for index in frame
        if index not in used and is_site(standard_name(titles[index].partition(" (")[0]))
    ]:
        warn_of("empty_channels", file=path.name, channels=empty)
    declared = _RATE.search(preamble)
    return Sheet(
        [titles[index] for index in used], [frame[index] for index in used], float(declared[1]) if declared else None
    )


def _named(
    frame: pd.DataFrame, header: list[str], channels: Sequence[str], path: Path
) -> tuple[pd.DataFrame, list[str]]:
    """Return a column per channel, from a table with a column or a row for each. pandas's numbers for a header are
    none.
    """
    names = [cell for cell in header if cell and not _VALUE.fullmatch(cell)]
    used = [index for index in frame if frame[index].notna().any()]
    if len(names) > max(1, len(used) / 2):
        if not set(channels) <= set(names):
            warn_of("own_channel_names", file=path.name)
        return frame, header
    frame = frame[used]
    if len(frame) != len(channels) and _counts(frame.iloc[0]):
        frame = frame.iloc[1:]
    if frame.shape[1] != len(channels) and _counts(frame.iloc[:, 0]):
        frame = frame.iloc[:, 1:]
    if len(channels) not in frame.shape or frame.shape[0] == frame.shape[1]:
        raise InputError(
            f"{path}: has {frame.shape[1]} columns and {frame.shape[0]} rows, and {len(channels)} channels are named. "
            "Name every column, a `time` too."
        )
    frame = (frame if frame.shape[1] == len(channels) else frame.T.set_axis(frame.columns + 1)).infer_objects()
    texts = [index for index in frame if not pd.api.types.is_numeric_dtype(frame[index])]
    return frame.astype(dict.fromkeys(texts, "string")).set_axis(range(len(channels)), axis=1), list(channels)


def _is_sample(row: list[str]) -> bool:
    return (
        len(row) > 1
        and 2 * sum(bool(_VALUE.fullmatch(cell)) for cell in row) >= len(row)
        and not _counts(pd.Series(row))
    )


def _counts(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce").dropna().to_numpy(float)
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _first_values(rows: list[list[str]]) -> int | None:
    """Return the first row of samples. Lines such as `rate,256` above the header have too few numbers."""
    counts = [sum(bool(_VALUE.fullmatch(cell)) for cell in row) for row in rows]
    usual = np.median(counts[len(counts) // 2 :])
    for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
        named = index == 0 and bool(row[0]) and not _VALUE.fullmatch(row[0]) and count < usual + (len(rows) == 1)
        if count >= max(1, 0.6 * usual) and not named and (index or count >= usual):
            return index
    return None


def _titles(above: list[list[str]]) -> list[str] | None:
    units: list[str] = []
    if len(above) > 1:
        last = [cell.strip("()[] ") for cell in above[-1]]
        if all(volts_per(cell) or _OTHER_UNITS.fullmatch(cell) for cell in last if cell):
            above = above[:-1]
            units = last
    if not above:
        return None
    header = max(reversed(above), key=lambda row: sum(map(bool, row)) > 1)
    units += [""] * len(header)
    return [
        f"{name} ({unit})" if unit and name and name[-1] not in ")]" else name
        for name, unit in zip(header, units, strict=False)
    ]


def _device_titles(row: list[str], preamble: str, path: Path) -> list[str]:
    """BrainFlow and the older OpenBCI GUI name no columns, and have a fixed order."""
    clock = next((index for index, cell in enumerate(row) if ":" in cell), len(row))
    if "openbci" in preamble.lower() and clock - 4 in _BRAINFLOW_CHANNELS.values():
        count = clock - 4
        rest = ["Accel X", "Accel Y", "Accel Z", "Timestamp", "Timestamp (unix)"]
    elif len(row) in _BRAINFLOW_CHANNELS and re.match(r"[12]\d{9}([.,]|$)", row[-2]):
        count = _BRAINFLOW_CHANNELS[len(row)]
        rest = [*(f"Other {number}" for number in range(len(row) - count - 3)), "Timestamp", "Marker"]
        warn_of("brainflow", file=path.name, count=count)
    else:
        raise InputError(f"{path}: has no header. Give the names of its columns as `channels`, or in a first line.")
    return ["Sample Index", *(f"EXG Channel {number}" for number in range(count)), *rest]


def _widest_row(content: bytes, delimiter: str) -> int:
    """pandas refuses a row that is wider than the first, and recorders add columns on the way."""
    separators = content.translate(None, bytes(set(range(256)) - {ord(delimiter), ord("\n")}))
    ends = np.flatnonzero(np.frombuffer(separators + b"\n", np.uint8) == ord("\n"))
    return int(np.diff(ends, prepend=-1).max())


def _body(text: str, delimiter: str, line: int, titles: list[str], path: Path) -> pd.DataFrame:
    content = text.encode()
    missing = {spell(word) for word in MISSING for spell in (str.lower, str.upper, str.title)} | {"NaN"}
    try:
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=delimiter,
            header=None,
            names=range(_widest_row(content, delimiter)),
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=missing,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"{path}: is not a table ({error}). Look for a quote that is not closed.") from error
    frame.index += line
    for index in frame:
        if not pd.api.types.is_numeric_dtype(frame[index]):
            cells = frame[index].astype("string").str.strip()
            frame[index] = cells.mask(cells.str.lower().isin(MISSING))
    if not pd.api.types.is_numeric_dtype(frame[0]):  # comments between the rows, and the header again
        frame = frame[
            ~(
                frame[0].str.match(COMMENT.pattern)
                | (frame[0] == titles[0].partition(" (")[0])
                | (frame[0] == titles[0])
            ).fillna(False)
        ]
    filled = frame.notna().to_numpy()
    if not filled.any(1).all():
        frame = frame[filled.any(1)]
        filled = filled[filled.any(1)]
    if len(frame) > 1 and (filled[:-1].all(0) & ~filled[-1])[filled[:-1].any(0)][-1]:
        warn_of("incomplete_line", file=path.name)
        frame = frame.iloc[:-1]
    return frame
