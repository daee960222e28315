"""Annotations in a file of their own: an EDF+ hypnogram, or MNE's .fif, .csv and .txt. Each has its own clock."""

import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.clock import DAY, Clock, seconds_of_day
from npa.recordings.events import Event
from npa.recordings.formats.edf import EdfFile
from npa.recordings.formats.integrity import EDF_SUFFIXES, check_whole
from npa.recordings.tables import decode

_MOMENT = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:\d\d)?"
_UNDATED = datetime(1970, 1, 1, tzinfo=UTC)  # MNE counts from here where annotations have no date.
_LONGEST_RECORDING = timedelta(days=30)


class AnnotationText(NamedTuple):
    table: str
    shift: float  # seconds from the recording's first sample to the time that its onsets count from


def is_annotation_file(file: Path) -> bool:
    """Tell whether it is an EDF, or a FIF file that holds annotations and no list of events."""
    suffix = file.suffix.lower()
    return suffix in EDF_SUFFIXES or (suffix == ".fif" and bool(re.search("annot", file.stem, re.IGNORECASE)))


def read_annotation_file(raw: mne.io.BaseRaw, file: Path) -> list[Event]:
    """Give the events at their times in the signal."""
    check_whole(file)
    is_edf = file.suffix.lower() in EDF_SUFFIXES
    try:
        marks: Any = EdfFile.open(file).annotations()[1] if is_edf else mne.read_annotations(file)
    except Exception as error:  # as for recordings
        raise InputError(f"{file}: holds no annotations that can be read ({error}).") from error
    if not is_edf:
        onsets = marks.onset + _shift(raw, marks.orig_time, file)
        events = list(map(Event, onsets.tolist(), marks.duration.tolist(), map(str, marks.description)))
        return as_mne_counts(raw, events, file)
    clock = Clock.of(raw)
    shift = _shift_of_edf(clock, file)
    # MNE writes an annotation of several channels once for each, as text@@channel.
    events = [Event(round(onset + shift, 6), length, name.partition("@@")[0]) for onset, length, name in marks]
    return clock.placed(dict.fromkeys(events), file.name)


def as_mne_counts(raw: mne.io.BaseRaw, events: list[Event], file: Path) -> list[Event]:
    """MNE knows no pauses, so the times that it saved are times in the signal."""
    if Clock.of(raw).has_pauses:
        warn_of("events_without_pauses", file=file.name)
    return events


def as_table_of_annotations(raw: mne.io.BaseRaw, file: Path) -> AnnotationText | None:
    """MNE's .txt has its header and its date in comments. Give it as a plain table, if the file is one."""
    if file.suffix.lower() != ".txt":
        return None
    text = decode(file)
    table, found = re.subn(r'(?im)^[ \t]*("?)# *(?=onset\W+duration)', r"\1", text)
    if not found:
        return None
    if "orig_time" not in text:
        return AnnotationText(table, 0.0)
    if not (dated := re.search(rf"orig_time\W+({_MOMENT})", text)):
        raise InputError(f"{file}: its orig_time is no time such as 2020-01-31 22:00:00. Save it again with MNE.")
    return AnnotationText(table, _shift(raw, _moment(dated[1]), file))


def are_moments(cells: pd.Series) -> bool:
    return bool(cells.dropna().head(1).str.fullmatch(_MOMENT).any())


def from_moments(raw: mne.io.BaseRaw, cells: pd.Series, file: Path) -> np.ndarray:
    """Turn dates with times into seconds from the recording's first sample. The index has the file's lines."""
    given = cells.dropna()
    if len(odd := given[~given.str.fullmatch(_MOMENT)]):
        raise InputError(f"{file}, line {odd.index[0]}: {odd.iloc[0]!r} is no time such as 2020-01-31 22:00:00.")
    clock = Clock.of(raw)
    times = given.map(lambda text: _shift(raw, _moment(text), file, clock)).reindex(cells.index).to_numpy(float)
    first = np.nanmin(times)
    if clock.start and _is_blank(clock.start.date()) and not -DAY / 2 < first < clock.span:
        warn_of("other_date", file=file.name, used="the time of day")
        times += clock.from_times_of_day(np.array([first + seconds_of_day(clock.start)]))[0] - first
    return times


def _is_blank(day: date) -> bool:
    """Anonymisers write the first of January."""
    return (day.month, day.day) == (1, 1)


def _moment(text: str) -> datetime:
    moment = datetime.fromisoformat(text.replace(",", "."))
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _shift(raw: mne.io.BaseRaw, moment: datetime | None, file: Path, clock: Clock | None = None) -> float:
    """Count the seconds from the first sample to a `moment`. As in MNE, undated annotations start at that sample."""
    if moment is None:
        return 0.0
    start = (clock or Clock.of(raw)).start
    if abs(moment - _UNDATED) < _LONGEST_RECORDING and (start is None or abs(moment - start) > _LONGEST_RECORDING):
        return (moment - _UNDATED).total_seconds()
    if start is None:
        raise InputError(f"{file}: has dates, and its recording has none. Give its onsets in seconds instead.")
    return (moment - start).total_seconds()


def _shift_of_edf(clock: Clock, file: Path) -> float:
    """Count the seconds from the first sample to a hypnogram's start. Either date, or either time, may be blanked."""
    with file.open("rb") as edf:
        stamp = edf.read(184)[168:].decode("latin-1")
    try:
        start = datetime.strptime(re.sub(r"\D", ".", stamp[:8] + "." + stamp[8:]), "%d.%m.%y.%H.%M.%S")
    except ValueError:
        return 0.0
    if clock.start is None:
        return 0.0
    later = (start.replace(tzinfo=UTC) - clock.start).total_seconds()
    if -DAY / 2 < later < clock.span:
        return later
    by_time = float(clock.from_times_of_day(np.array([float(seconds_of_day(start))]))[0])
    if abs(by_time) < 1:
        return by_time
    has_times = seconds_of_day(start) > 0 and seconds_of_day(clock.start) >= 1
    warn_of("other_date", file=file.name, used="the time of day" if has_times else "the recording's start")
    return by_time if has_times else 0.0
