"""Events in a file beside the recording: MNE's list of them, or a table."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes
from npa.recordings.events import Event, find_events
from npa.recordings.formats.integrity import check_exists, events_beside
from npa.recordings.formats.text import cells
from npa.recordings.spans import is_bad, is_join
from npa.recordings.tables import check_spelling, read_table

_OF_MNE = re.compile(r".*(\.fif|\.fif\.gz|\.eve|\.lst|[-_]eve\.txt)", re.IGNORECASE)
_COLUMNS = {
    "onset": ("onset", "onsets", "time", "start", "start_time", "onset_time", "seconds"),
    "sample": ("sample", "samples", "onset_sample", "sample_index"),
    "duration": ("duration",),
    "name": (
        *("trial_type", "label", "class", "condition", "event", "description", "type", "name", "stage"),
        *("value", "event_id", "code", "marker", "trigger"),
    ),
}
_SECONDS_PER = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}


def add_events_beside(raw: mne.io.BaseRaw, path: Path) -> None:
    """Add the events of MNE's file with the recording's name, unless the recording has events of those names itself."""
    if not (files := events_beside(path)):
        return
    theirs = _of_mne(raw, files[0])
    own = find_events(raw)
    if {each.name for each in theirs}.isdisjoint(each.name for each in own):
        _annotate(raw, theirs, files[0])
    elif not {(round(each.onset, 2), each.name) for each in theirs} <= {
        (round(each.onset, 2), each.name) for each in own
    }:
        warn_of("own_events", file=path.name)


def replace_events(raw: mne.io.BaseRaw, file: Path) -> None:
    """The recording's bad spans and joins stay."""
    check_exists(file)
    events = _of_mne(raw, file) if _OF_MNE.fullmatch(file.name) else _of_table(raw, file)
    own = raw.annotations
    own.delete([at for at, name in enumerate(own.description) if not (is_bad(name) or is_join(name))])
    triggers = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    raw.set_channel_types(dict.fromkeys(triggers, "misc"), on_unit_change="ignore")
    notes(raw.info)["reasons"] |= dict.fromkeys(triggers, f"the events come from {file.name}")
    _annotate(raw, events, file)


def _of_mne(raw: mne.io.BaseRaw, file: Path) -> list[Event]:
    """Its samples count from the start of the acquisition, which may lie before the file's first."""
    try:
        rows = mne.read_events(file, verbose="error").tolist()
    except Exception as error:  # as for recordings
        raise InputError(f"{file}: is no list of events that MNE can read ({error}).") from error
    return [Event((sample - raw.first_samp) / raw.info["sfreq"], 0.0, str(code)) for sample, _, code in rows]


def _of_table(raw: mne.io.BaseRaw, file: Path) -> list[Event]:
    table = read_table(file)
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
        texts = pd.Series([row[at] for row in table.rows], table.lines, "string")
        return texts.mask(texts.str.lower().isin(cells.MISSING))

    def numbers(at: int) -> np.ndarray:
        return cells.numbers(column(at), file, table.header[at]) * _SECONDS_PER[units[at]]

    trials = [each for each in find_events(raw) if not (is_bad(each.name) or is_join(each.name))]
    if places["onset"] is not None:
        onsets = numbers(places["onset"])
    elif places["sample"] is not None:
        onsets = _from_samples(raw, numbers(places["sample"]), file)
    elif "trial" in notes(raw.info) and len(trials) == len(table.rows):
        onsets = np.array([each.onset for each in trials])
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
    lengths = np.zeros(len(names)) if places["duration"] is None else np.nan_to_num(numbers(places["duration"]))
    if places["onset"] is None and places["duration"] is not None and not units[places["duration"]] and lengths.any():
        raise InputError(f"{file}: beside samples, a duration is not clear. Give it in seconds, as `duration (s)`.")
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
    seconds = raw.n_times / raw.info["sfreq"]
    inside = [each for each in events if 0 <= each.onset < seconds]
    if 2 * len(inside) <= len(events):
        raise InputError(
            f"{file}: {len(inside)} of its {len(events)} events lie in the recording's {seconds:g} s. Check that it is "
            "that recording's, and the unit of its times."
        )
    if len(inside) < len(events):
        warn_of("events_outside", file=file.name, count=len(events) - len(inside))
    onsets, lengths, names = zip(*inside, strict=True)
    raw.annotations.append(np.add(onsets, raw.first_time), lengths, list(names))
