"""Recordings exported as CSV or TSV: a column per channel, and optionally times and markers."""

import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError, warn
from npa.recordings.channels import VOLTS_PER_UNIT, kind_of
from npa.recordings.tables import read_table

_TIME = re.compile(r"(lsl[ _]?)?(time|time[ _]?stamps?|t|seconds|sec)([ _](s|ms|sec))?", re.IGNORECASE)
_MARKER = re.compile(r"(markers?|events?|triggers?|stim|labels?|annotations?)[ _]?\d*", re.IGNORECASE)
_COUNTER = re.compile(r"|(sample[ _]?)?(index|number|counter)|sample|unnamed: \d+", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048, 5000])
_GAP_SECONDS = 0.1  # wireless time stamps jitter by 40 ms; a longer step means that samples were lost


def read_text_export(path: Path, sfreq: float | None, units: str | None) -> mne.io.BaseRaw:
    """Values are µV unless the header or `units` says otherwise. The rate comes from the time column or `sfreq`."""
    table = read_table(path)
    if all(re.fullmatch(r"[-+\d.,eE]*", name) for name in table.header):
        raise InputError(f"{path}: has no header. Add a first line with the name of each column.")
    if not table.rows[-1][-1] and all(row[-1] for row in table.rows[:-1]):
        warn(f"{path.name}: the last line is incomplete and was left out.")
        table.rows.pop()
    names, signals, scales, markers = [], [], [], []
    times = None
    for title, cells in zip(table.header, zip(*table.rows, strict=True), strict=True):
        where = (path, title, table.lines)
        name, unit = found.groups() if (found := _UNIT.fullmatch(title)) else (title, "")
        if _TIME.fullmatch(name):
            if times is None:
                times = _times(cells, *where) / (1000 if "ms" in (unit.lower(), name[-2:].lower()) else 1)
        elif _MARKER.fullmatch(name):
            markers.append([_marker(cell) for cell in cells])
        elif all(not re.match(r"[-+\u2212]?[.,]?\d", cell) for cell in cells):
            warn(f"{path.name}: the column {title!r} holds no numbers, and was left out.")
        elif not _COUNTER.fullmatch(name):
            names.append(name)
            signals.append(_numbers(cells, *where))
            scales.append(VOLTS_PER_UNIT.get(units or unit.replace("v", "V"), np.nan))
    if not names:
        raise InputError(f"{path}: has no channel columns; its header is {', '.join(table.header)}.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{path}: has two columns named {twice[0]!r}. Rename or remove one.")

    gaps = np.zeros(0, int)
    if times is not None and sfreq is None:
        if not np.isfinite(times).all():
            line = table.lines[int(np.isfinite(times).argmin())]
            raise InputError(f"{path}, line {line}: has no valid time. Fill it in, or remove the line.")
        sfreq, gaps = _rate(times, path)
    if sfreq is None:
        raise InputError(f"{path}: has no time column, so its rate is unknown. Give sfreq, or add times in seconds.")
    data = np.array(signals)
    scale = np.array(scales)
    if np.isnan(scale).any():
        eeg = [kind_of(name, names) == "eeg" for name in names]
        in_volts = any(eeg) and 0 < np.nanmedian(np.abs(data[eeg] - np.nanmedian(data[eeg], 1, keepdims=True))) < 5e-4
        if in_volts:
            warn(f"{path.name}: the values are too small for µV and were read as volts. Give units to overrule that.")
        scale[np.isnan(scale)] = 1 if in_volts else 1e-6
    raw = mne.io.RawArray(data * scale[:, None], mne.create_info(names, sfreq, "eeg"))

    for column in markers:
        onsets = [at for at, mark in enumerate(column) if mark and (at == 0 or mark != column[at - 1])]
        raw.annotations.append(np.array(onsets) / sfreq, 0, [column[at] for at in onsets])
    raw.annotations.append(gaps / sfreq, 0, ["boundary"] * len(gaps))
    return raw


def _marker(cell: str) -> str:
    mark = re.sub(r"^\+?0*(\d+)([.,]0*)?$", r"\1", cell)
    return "" if mark == "0" or mark.lower() in _MISSING else mark


def _numbers(cells: Sequence[str], path: Path, title: str, lines: list[int]) -> np.ndarray:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        pass
    cleaned = [re.sub(r"[\s'’]", "", cell).replace("\u2212", "-") for cell in cells]
    # Where both marks occur, the decimal one comes last in a number. A comma alone is decimal, unless it could be
    # grouping thousands of whole numbers throughout.
    both = next((cell for cell in cleaned if "," in cell and "." in cell), None)
    if both:
        comma_is_decimal = both.rfind(",") > both.rfind(".")
    else:
        comma_is_decimal = not any("." in cell for cell in cleaned)
        with_comma = [cell for cell in cleaned if "," in cell]
        grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in with_comma)
        whole = any(re.fullmatch(r"[-+]?[1-9]\d*", cell) for cell in cleaned)
        if with_comma and ((grouped and whole) if comma_is_decimal else not grouped):
            line = lines[cleaned.index(with_comma[0])]
            raise InputError(
                f"{path}, line {line}: the comma in {with_comma[0]!r} (column {title!r}) may mark decimals or "
                "thousands. Save the file with decimal points and no thousands separators."
            )
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cleaned):
        if cell.lower() not in _MISSING:
            try:
                values[index] = float(
                    cell.replace(".", "").replace(",", ".") if comma_is_decimal else cell.replace(",", "")
                )
            except ValueError:
                raise InputError(
                    f"{path}, line {lines[index]}: {cells[index]!r} in column {title!r} is not a number. "
                    "Correct it, or remove the column."
                ) from None
    return values


def _times(cells: Sequence[str], path: Path, title: str, lines: list[int]) -> np.ndarray:
    if ":" not in cells[0]:
        return _numbers(cells, path, title, lines)
    clocks = [re.search(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", cell) for cell in cells]
    seconds = [int(c[1]) * 3600 + int(c[2]) * 60 + float(c[3].replace(",", ".")) if c else np.nan for c in clocks]
    return np.unwrap(seconds, period=12 * 3600)


def _rate(times: np.ndarray, path: Path) -> tuple[float, np.ndarray]:
    """The sampling rate, and the samples that follow a gap."""
    unusable = InputError(
        f"{path}: its time column does not give a sampling rate; a spreadsheet may have rounded it. "
        "Export the file again, or give sfreq."
    )
    steps = np.diff(times)
    if len(steps) < 2 or not np.median(steps) > 0:
        raise unusable
    if np.all(steps == 1):
        raise InputError(f"{path}: its times rise by 1, as samples or ms would. Give sfreq, or name it 'time (ms)'.")
    if np.median(steps) > 0.15:  # under 7 Hz is no EEG, so these are milliseconds
        times, steps = times / 1000, steps / 1000
    gaps = np.flatnonzero(np.abs(steps) > _GAP_SECONDS) + 1
    runs = [run for run in np.split(times, gaps) if len(run) > 1]
    if not runs:
        raise unusable
    longest = max(runs, key=len)
    rate = 1 / np.polyfit(np.arange(len(longest)), longest - longest[0], 1)[0]
    if not 20 < rate < 1e5:
        raise unusable
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()]
    return float(nearest if abs(rate / nearest - 1) < 0.005 else round(rate, 2)), gaps
