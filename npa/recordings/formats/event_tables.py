"""Tables of events or stages, with their times in seconds, in samples, by the time of day or by the page."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes
from npa.recordings.clock import DAY, Clock
from npa.recordings.events import Event, find_events
from npa.recordings.formats.annotations import are_moments, as_mne_counts, from_moments
from npa.recordings.formats.pages import Pages, events_of_pages
from npa.recordings.formats.text import cells
from npa.recordings.formats.times_of_day import are_times, from_times, in_seconds
from npa.recordings.spans import is_bad, is_join
from npa.recordings.tables import Table, check_spelling, read_rows, refuse_errors
from npa.recordings.typed_numbers import target_numbers
from npa.recordings.values import column_named, value_events

_COLUMNS = {  # The first of a role's titles that a table has counts.
    "onset": (
        *("onset", "onsets", "recording_onset", "elapsed_time", "elapsed", "time", "start", "begin", "start_time"),
        *("onset_time", "seconds", "time_of_day", "clock_time", "clock"),
    ),
    "sample": ("sample", "samples", "onset_sample", "sample_index", "start_sample"),
    "page": ("page", "epoch", "page_number", "epoch_number", "page_no", "epoch_no", "page_nr", "epoch_nr"),
    "duration": ("duration", "durations", "dur", "length"),
    "end": ("end", "stop", "offset", "end_time", "stop_time", "offset_time", "finish"),
    "last_sample": ("end_sample", "stop_sample", "offset_sample"),
    "name": (
        *("trial_type", "label", "class", "condition", "event", "description", "type", "name", "stage"),
        *("value", "event_id", "code", "marker", "trigger"),
        *("annotation", "sleep_stage", "stages", "hypnogram", "score"),
    ),
}
_SECONDS_PER = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_CODE = re.compile(r"[-+]?\d+([.,]0*)?|\?|[a-z]{1,4}[ _-]?\d?|.*(stage|sleep|wake).*", re.IGNORECASE)
_MOST_CODES = 16
_OF_MNE = ["onset", "duration", "description"]


def _key_and_unit(title: str) -> tuple[str, str]:
    plain = re.sub(r"[\W_]+", "_", title.casefold()).strip("_")
    parts = re.fullmatch(r"(.*?)(?:_hh?_mm?_ss?(?:_[xms]+)?|_(m?s|sec|seconds))?", plain)
    assert parts is not None
    return parts[1], parts[2] or ""


def _places(header: Sequence[str]) -> dict[str, int]:
    keys = [_key_and_unit(title)[0] for title in header]
    found = {role: next((name for name in names if name in keys), None) for role, names in _COLUMNS.items()}
    return {role: keys.index(name) for role, name in found.items() if name}


def heads_events(row: Sequence[str], target: str | None = None) -> bool:
    """Tell whether a row is the header. Scoring programs write many lines about the study above it."""
    roles = _places(row)
    return ("name" in roles or bool(target and column_named(target, row))) and not roles.keys().isdisjoint(
        ("onset", "sample", "page")
    )


def spare_columns(header: Sequence[str]) -> list[str]:
    """List the columns without a role, in a table that has times and no names."""
    roles = _places(header)
    timed = "name" not in roles and not roles.keys().isdisjoint(("onset", "sample"))
    return [title for at, title in enumerate(header) if timed and title and at not in roles.values()]


def bare_pages(raw: mne.io.BaseRaw, file: Path) -> Pages | None:
    """Read a file that has a code a line, perhaps after the page's number, and at most some titles above."""
    if "trial" in notes(raw.info):  # There, a label a line belongs to each trial.
        return None
    rows = [(line, [cell for cell in row if cell]) for line, row in read_rows(file)]
    if any(heads_events(row) or heads_events(row[0].split()) for _, row in rows[:200]):
        return None
    rows = [
        (line, row[0].split(None, 1) if re.match(r"\d+\s", row[0]) and len(row) == 1 else row) for line, row in rows
    ]
    first = next((at for at, (_, row) in enumerate(rows) if _begins_codes(row)), len(rows))
    if len(body := rows[first:]) <= max(1, first):
        return None
    refuse_errors(file, [(line, cell) for line, row in body for cell in row])
    stages = cells.markers(pd.Series([row[-1] for _, row in body], dtype="string"), keep_zero=True).tolist()
    widths = {len(row) for _, row in body}
    if len(set(stages)) > _MOST_CODES or widths not in ({1}, {2}):
        return None
    if widths == {2}:
        numbers = [int(row[0]) if row[0].isdecimal() else -1 for _, row in body]
        return _numbered(numbers, stages) if min(numbers) >= 0 and set(np.diff(numbers)) == {1} else None
    steps = np.diff([line for line, _ in body])
    if len(blank := np.flatnonzero(steps != steps.min())):
        raise InputError(
            f"{file}, line {body[blank[0]][0] + 1}: is empty among the pages, so all later stages may be a page off. "
            "Remove it, or give that page a code."
        )
    return list(enumerate(stages))


def _begins_codes(row: Sequence[str]) -> bool:
    is_title = bool(_places(row)) or row[0].startswith("[")
    return not is_title and bool(_CODE.fullmatch(row[-1])) and (len(row) == 1 or row[0].isdecimal())


def _numbered(numbers: Sequence[int], stages: Sequence[str]) -> Pages:
    """Pages count from 1, unless one of them is 0."""
    first = min(1, *numbers)
    return [(number - first, stage) for number, stage in zip(numbers, stages, strict=True)]


@dataclass(frozen=True)
class _Columns:
    """A table's columns by their role."""

    table: Table
    places: dict[str, int]
    file: Path

    def title(self, role: str) -> tuple[str, str]:
        return _key_and_unit(self.table.header[self.places[role]])

    def texts(self, role: str) -> pd.Series:
        at = self.places[role]
        texts = pd.Series([row[at].replace("\u00a0", " ") for row in self.table.rows], self.table.lines, "string")
        refuse_errors(self.file, texts.items() if role == "name" else ())
        return texts.mask(texts.str.lower().isin(cells.MISSING))

    def numbers(self, role: str) -> np.ndarray:
        title = self.table.header[self.places[role]]
        values = cells.numbers(self.texts(role), self.file, title)
        self.refuse(np.isinf(values), f"has an infinite {title}. Correct it.")
        return values * _SECONDS_PER[self.title(role)[1]]

    def times(self, role: str, raw: mne.io.BaseRaw) -> np.ndarray:
        """Give seconds from the first sample, however they are written."""
        texts = self.texts(role)
        if are_moments(texts):
            return from_moments(raw, texts, self.file)
        if not are_times(texts):
            return self.numbers(role)
        is_remlogic = "hh:mm:ss" in self.table.header[self.places[role]] and self.title(role)[0] == "time"
        return from_times(Clock.of(raw), texts, "time_of_day" if is_remlogic else self.title(role)[0], self.file)

    def refuse(self, wrong: np.ndarray, complaint: str) -> None:
        if wrong.any():
            raise InputError(f"{self.file}, line {self.table.lines[wrong.argmax()]}: {complaint}")


def events_of_table(
    raw: mne.io.BaseRaw,
    table: Table,
    file: Path,
    page_seconds: float | None,
    of_mne: float | None = None,
    target: str | None = None,
) -> list[Event]:
    """Give the events at their times in the signal. If MNE wrote the table, its onsets count from `of_mne` seconds.

    The numbers in a column `target` become events too. A row without a name then has that of the column.
    """
    title = target and column_named(target, table.header)
    places = _places(["" if each == title else each for each in table.header])
    columns = _Columns(table, places, file)
    keys = [_key_and_unit(title)[0] for title in table.header]
    if twice := [keys[at] for at in places.values() if keys.count(keys[at]) > 1]:
        raise InputError(f"{file}: has two columns named {twice[0]!r}. Remove one.")
    trials = sorted({each.onset for each in find_events(raw) if not (is_bad(each.name) or is_join(each.name))})
    by_trial = "trial" in notes(raw.info) and len(trials) == len(table.rows)
    by_page = "page" in places and "trial" not in notes(raw.info)
    if not ("name" in places or title) or not (by_trial or by_page or "onset" in places or "sample" in places):
        raise InputError(
            f"{file}: needs a column `onset` in seconds, `sample` or `page`, or else a row per trial, and a column "
            f"such as `label` or `trial_type`, or one of numbers that data.target names. It has {len(table.rows)} "
            f"rows under {', '.join(table.header)}."
        )
    names = _names(columns) if "name" in places else np.full(len(table.rows), target, object)
    if "onset" in places:
        onsets = columns.times("onset", raw)
    elif "sample" in places:
        onsets = _from_samples(raw, columns.numbers("sample"), file)
    elif by_trial:
        onsets = np.array(trials)
    elif title:
        raise InputError(f"{file}: a target needs a column `onset` and one of durations, in place of the pages.")
    else:
        return _of_page_numbers(columns, names, Clock.of(raw), page_seconds)
    columns.refuse(np.isnan(onsets) & (names != ""), "has no time. Fill it in, or remove the row.")
    lengths = _lengths(columns, raw, onsets, names)
    if page_seconds and not lengths.any():
        lengths = _lengths_of_pages(onsets, names, page_seconds)
    rows = zip((onsets + (of_mne or 0)).tolist(), lengths.tolist(), map(str, names), strict=True)
    events = [Event(*each) for each in rows if each[2]]
    if title:
        texts = [row[table.header.index(title)] for row in table.rows]
        numbers = target_numbers(texts, [f"{file}, line {line}" for line in table.lines], title)
        events += value_events(onsets.tolist(), lengths.tolist(), np.where(np.isnan(onsets), np.nan, numbers))
    if "onset" not in places:
        return events
    if of_mne is not None or (table.header[:3] == _OF_MNE and are_moments(columns.texts("onset"))):
        return as_mne_counts(raw, events, file)
    return Clock.of(raw).placed(events, file.name)


def _names(columns: _Columns) -> np.ndarray:
    names = cells.markers(columns.texts("name"), keep_zero=True)
    try:
        check_spelling(columns.file.name, "an event", list(map(str, dict.fromkeys(names))))
    except InputError as doubt:  # letters may be events of their own
        warn_of("event_spelling", doubt=str(doubt))
    return names


def _lengths(columns: _Columns, raw: mne.io.BaseRaw, onsets: np.ndarray, names: np.ndarray) -> np.ndarray:
    places, file = columns.places, columns.file
    lengths = np.zeros(len(names))
    if "duration" in places:
        texts = columns.texts("duration")
        lengths = in_seconds(texts, file) if are_times(texts) else columns.numbers("duration")
        if "onset" not in places and not columns.title("duration")[1] and (lengths > 0).any():
            raise InputError(f"{file}: beside samples, a duration is not clear. Give it in seconds, as `duration (s)`.")
    elif "end" in places and "onset" in places:
        starts = columns.texts("onset")
        ends = columns.texts("end")
        if are_times(starts) and not are_moments(starts):
            lengths = in_seconds(ends, file) - in_seconds(starts, file)
            lengths += DAY * (lengths < -DAY / 2)  # It ends after midnight.
        else:
            lengths = columns.times("end", raw) - onsets
    elif "sample" in places and (last := next((role for role in ("last_sample", "end") if role in places), None)):
        lengths = (columns.numbers(last) - columns.numbers("sample")) / raw.info["sfreq"]
    columns.refuse(lengths < 0, "ends before it starts. Correct its times.")
    if 0 < len(unknown := np.flatnonzero(np.isnan(lengths) & (names != ""))) < np.sum(lengths > 0):
        warn_of("events_without_duration", file=file.name, count=len(unknown), line=columns.table.lines[unknown[0]])
    return np.nan_to_num(lengths)


def _lengths_of_pages(onsets: np.ndarray, names: np.ndarray, seconds: float) -> np.ndarray:
    """Each row is one page. In a table that lists only the changes of stage, each but the last lasts until the next."""
    steps = np.diff(onsets, append=onsets[-1] + seconds)
    lists_changes = (names[1:] != names[:-1]).all() and (steps > 0).all()
    return steps if lists_changes else np.full(len(onsets), seconds)


def _of_page_numbers(columns: _Columns, names: np.ndarray, clock: Clock, seconds: float | None) -> list[Event]:
    numbers = columns.numbers("page")
    columns.refuse(~(numbers % 1 == 0) | (numbers < 0), "has no whole number of a page. Correct it, or remove the row.")
    columns.refuse(pd.Series(numbers).duplicated().to_numpy(), "has its page a second time. Keep one of the rows.")
    return events_of_pages(clock, _numbered(numbers.astype(int).tolist(), names.tolist()), seconds, columns.file)


def _from_samples(raw: mne.io.BaseRaw, samples: np.ndarray, file: Path) -> np.ndarray:
    zeros = [
        zero for zero in {0, raw.first_samp} if zero <= np.nanmin(samples) and np.nanmax(samples) < zero + raw.n_times
    ]
    if len(zeros) > 1:
        raise InputError(
            f"{file}: its recording starts at sample {raw.first_samp}, and the samples could count from there or "
            "from 0. Give a column `onset` instead, in seconds from the file's start."
        )
    return (samples - (zeros[0] if zeros else raw.first_samp)) / raw.info["sfreq"]
