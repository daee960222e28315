"""Events in a file beside the recording: MNE's list of them, annotations, or a table."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes
from npa.recordings.events import Event, find_events, silence_triggers
from npa.recordings.formats.annotations import (
    are_moments,
    as_table_of_annotations,
    from_moments,
    is_annotation_file,
    read_annotation_file,
)
from npa.recordings.formats.integrity import annotations_beside, check_exists, events_beside
from npa.recordings.formats.text import cells
from npa.recordings.spans import is_bad, is_join
from npa.recordings.tables import Table, check_spelling, read_table, table_in

_OF_MNE = re.compile(r".*(\.fif|\.fif\.gz|\.eve|\.lst|[-_]eve\.txt)", re.IGNORECASE)
_COLUMNS = {
    "onset": ("onset", "onsets", "time", "start", "begin", "start_time", "onset_time", "seconds"),
    "sample": ("sample", "samples", "onset_sample", "sample_index", "start_sample"),
    "duration": ("duration", "durations", "dur", "length"),
    "end": ("end", "stop", "offset", "end_time", "stop_time", "offset_time", "finish"),
    "last_sample": ("end_sample", "stop_sample", "offset_sample"),
    "name": (
        *("trial_type", "label", "class", "condition", "event", "description", "type", "name", "stage"),
        *("value", "event_id", "code", "marker", "trigger"),
    ),
}
_SECONDS_PER = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}


def add_events_beside(raw: mne.io.BaseRaw, path: Path) -> None:
    """Add the events of the files with the recording's name, unless it has events of those names itself."""
    for file in (*events_beside(path), *annotations_beside(path)):
        theirs = _events_in(raw, file)
        own = find_events(raw)
        if {each.name for each in theirs}.isdisjoint(each.name for each in own):
            _annotate(raw, theirs, file)
        elif not _rounded(theirs) <= _rounded(own):
            warn_of("own_events", file=path.name)


def _rounded(events: list[Event]) -> set[tuple[float, str]]:
    return {(round(each.onset, 2), each.name) for each in events}


def replace_events(raw: mne.io.BaseRaw, file: Path) -> None:
    """The recording's bad spans and joins stay."""
    check_exists(file)
    events = _events_in(raw, file)
    own = raw.annotations
    own.delete([at for at, name in enumerate(own.description) if not (is_bad(name) or is_join(name))])
    silence_triggers(raw, f"the events come from {file.name}")
    _annotate(raw, events, file)


def _of_mne(raw: mne.io.BaseRaw, file: Path) -> list[Event]:
    """Its samples count from the start of the acquisition, which may lie before the file's first."""
    try:
        rows = mne.read_events(file, verbose="error").tolist()
    except Exception as error:  # as for recordings
        raise InputError(f"{file}: is no list of events that MNE can read ({error}).") from error
    return [Event((sample - raw.first_samp) / raw.info["sfreq"], 0.0, str(code)) for sample, _, code in rows]


def _events_in(raw: mne.io.BaseRaw, file: Path) -> list[Event]:
    if is_annotation_file(file):
        return read_annotation_file(raw, file)
    if _OF_MNE.fullmatch(file.name):
        return _of_mne(raw, file)
    if text := as_table_of_annotations(raw, file):
        events = _of_table(raw, table_in(text.table, file), file)
        return [each._replace(onset=each.onset + text.shift) for each in events]
    return _of_table(raw, read_table(file), file)


def _of_table(raw: mne.io.BaseRaw, table: Table, file: Path) -> list[Event]:
    titles = [
        re.fullmatch(r"(.*?)(?:_(m?s|sec|seconds))?", re.sub(r"[\W_]+", "_", name.casefold()).strip("_"))
        for name in table.header
    ]
    keys, units = zip(*((each[1], each[2] or "") for each in titles if each), strict=True)
    places = {
        role: next((keys.index(name) for name in names if name in keys), None) for role, names in _COLUMNS.items()
    }
    if twice := [keys[at] for at in places.values() if at is not None and keys.count(keys[at]) > 1]:
        raise InputError(f"{file}: has two columns named {twice[0]!r}. Remove one.")

    def column(at: int) -> pd.Series:
        texts = pd.Series([row[at].replace("\u00a0", " ") for row in table.rows], table.lines, "string")
        return texts.mask(texts.str.lower().isin(cells.MISSING))

    def numbers(at: int) -> np.ndarray:
        values = cells.numbers(column(at), file, table.header[at])
        if len(endless := np.flatnonzero(np.isinf(values))):
            raise InputError(f"{file}, line {table.lines[endless[0]]}: has an infinite {table.header[at]}. Correct it.")
        return values * _SECONDS_PER[units[at]]

    trials = sorted({each.onset for each in find_events(raw) if not (is_bad(each.name) or is_join(each.name))})
    if places["onset"] is not None and are_moments(column(places["onset"])):
        onsets = from_moments(raw, column(places["onset"]), file)
    elif places["onset"] is not None:
        onsets = numbers(places["onset"])
    elif places["sample"] is not None:
        onsets = _from_samples(raw, numbers(places["sample"]), file)
    elif "trial" in notes(raw.info) and len(trials) == len(table.rows):
        onsets = np.array(trials)
    else:
        places["name"] = None
    if places["name"] is None:
        raise InputError(
            f"{file}: needs a column `onset` in seconds or `sample`, or else a row per trial, and a column such as "
            f"`label` or `trial_type`. It has {len(table.rows)} rows under {', '.join(table.header)}."
        )
    names = cells.markers(column(places["name"]), keep_zero=True)
    try:
        check_spelling(file.name, "an event", list(map(str, dict.fromkeys(names))))
    except InputError as doubt:  # letters may be events of their own
        warn_of("event_spelling", doubt=str(doubt))
    if len(timeless := np.flatnonzero(np.isnan(onsets) & (names != ""))):
        raise InputError(f"{file}, line {table.lines[timeless[0]]}: has no time. Fill it in, or remove the row.")
    lengths = np.zeros(len(names)) if places["duration"] is None else numbers(places["duration"])
    lasting = (lengths > 0).any()
    if places["onset"] is None and places["duration"] is not None and not units[places["duration"]] and lasting:
        raise InputError(f"{file}: beside samples, a duration is not clear. Give it in seconds, as `duration (s)`.")
    last = places["end"] if places["last_sample"] is None else places["last_sample"]
    if places["duration"] is None and places["end"] is not None and places["onset"] is not None:
        ends = column(places["end"])
        lengths = (from_moments(raw, ends, file) if are_moments(ends) else numbers(places["end"])) - onsets
    elif places["duration"] is None and places["sample"] is not None and last is not None:
        lengths = (numbers(last) - numbers(places["sample"])) / raw.info["sfreq"]
    if len(backwards := np.flatnonzero(lengths < 0)):
        raise InputError(f"{file}, line {table.lines[backwards[0]]}: ends before it starts. Correct its times.")
    if 0 < len(unknown := np.flatnonzero(np.isnan(lengths) & (names != ""))) < np.sum(lengths > 0):
        warn_of("events_without_duration", file=file.name, count=len(unknown), line=table.lines[unknown[0]])
    lengths = np.nan_to_num(lengths)
    return [Event(*each) for each in zip(onsets.tolist(), lengths.tolist(), map(str, names), strict=True) if each[2]]


def _from_samples(raw: mne.io.BaseRaw, samples: np.ndarray, file: Path) -> np.ndarray:
    zeros = [
        zero for zero in {0, raw.first_samp} if zero <= np.nanmin(samples) and np.nanmax(samples) < zero + raw.n_times
    ]
    if len(zeros) > 1:
        raise InputError(
            f"{file}: its recording starts at sample {raw.first_samp}, and the samples could count from there or "
            "from 0. "
            "Give a column `onset` instead, in seconds from the file's start."
        )
    return (samples - (zeros[0] if zeros else raw.first_samp)) / raw.info["sfreq"]


def _annotate(raw: mne.io.BaseRaw, events: list[Event], file: Path) -> None:
    if not events:
        raise InputError(f"{file}: none of its rows names an event. Fill in the column of their names.")
    seconds = raw.n_times / raw.info["sfreq"]
    inside = []
    for onset, length, name in events:
        if 0 <= onset < seconds or onset < 0 < onset + length:
            inside.append(Event(max(onset, 0), min(length + min(onset, 0), seconds - max(onset, 0)), name))
    if 2 * len(inside) <= len(events):
        raise InputError(
            f"{file}: {len(inside)} of its {len(events)} events lie in the recording's {seconds:g} s. Check that it is "
            "that recording's, and the unit of its times."
        )
    if lost := len(events) - len(inside) - sum(each.onset >= seconds and each.name.endswith("?") for each in events):
        warn_of("events_outside", file=file.name, count=lost)  # A hypnogram's unscored tail is no loss.
    onsets, lengths, names = zip(*inside, strict=True)
    raw.annotations.append(np.add(onsets, raw.first_time), lengths, list(names))
