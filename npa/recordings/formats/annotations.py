"""Annotations in a file of their own: an EDF+ hypnogram, or MNE's .fif, .csv and .txt. Each has its own clock."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.recordings.events import Event
from npa.recordings.formats.integrity import check_whole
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
    return suffix in (".edf", ".bdf") or (suffix == ".fif" and bool(re.search("annot", file.stem, re.IGNORECASE)))


def read_annotation_file(raw: mne.io.BaseRaw, file: Path) -> list[Event]:
    check_whole(file)
    try:
        marks = mne.read_annotations(file)
    except Exception as error:  # as for recordings
        raise InputError(f"{file}: holds no annotations that MNE can read ({error}).") from error
    shift = _shift(raw, marks.orig_time, file) if file.suffix.lower() == ".fif" else _shift_of_edf(raw, file)
    return [Event(float(mark["onset"]) + shift, float(mark["duration"]), str(mark["description"])) for mark in marks]


def as_table_of_annotations(raw: mne.io.BaseRaw, file: Path) -> AnnotationText | None:
    """MNE's .txt has its header and its date in comments. Give it as a plain table, if the file is one."""
    if file.suffix.lower() != ".txt":
        return None
    text = decode(file)
    table, found = re.subn(r'(?im)^[ \t]*("?)#\s*(?=onset\W+duration)', r"\1", text)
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
    return given.map(lambda text: _shift(raw, _moment(text), file)).reindex(cells.index).to_numpy(float)


def _moment(text: str) -> datetime:
    moment = datetime.fromisoformat(text.replace(",", "."))
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _shift(raw: mne.io.BaseRaw, moment: datetime | None, file: Path) -> float:
    """Count the seconds from the first sample to a `moment`. As in MNE, undated annotations start at that sample."""
    if moment is None:
        return 0.0
    start = raw.info["meas_date"]
    if abs(moment - _UNDATED) < _LONGEST_RECORDING and (start is None or abs(moment - start) > _LONGEST_RECORDING):
        return (moment - _UNDATED).total_seconds()
    if start is None:
        raise InputError(f"{file}: has dates, and its recording has none. Give its onsets in seconds instead.")
    return (moment - start).total_seconds() - raw.first_time


def _shift_of_edf(raw: mne.io.BaseRaw, file: Path) -> float:
    """A hypnogram may start later than its night. A start that lies a day away has only been made anonymous."""
    with file.open("rb") as edf:
        stamp = edf.read(184)[168:].decode("latin-1")
    try:
        start = datetime.strptime(stamp, "%d.%m.%y%H.%M.%S").replace(tzinfo=UTC)
    except ValueError:
        return 0.0
    recorded = raw.info["meas_date"]
    if recorded is None or abs(start - recorded) >= timedelta(days=1):
        return 0.0
    return (start - recorded.replace(microsecond=0)).total_seconds() - raw.first_time
