"""EEGLAB's .set files. MNE reads the samples; the trials' events, the channels' types and -99 need the structure."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.eeglab.eeglab import _check_load_mat, _read_annotations_eeglab

from npa.findings.raising import warn_of
from npa.recordings.channels.kinds import type_from_name
from npa.recordings.channels.sensors import notes
from npa.recordings.formats.integrity import meant_by
from npa.recordings.formats.linking import read_linked
from npa.recordings.formats.trials import from_epochs
from npa.recordings.spans import TRIAL_EDGE, is_join

_NUMERIC_BOUNDARY = ("-99", "-99.0")  # where all events are numbers
_AT_ZERO = 1.5  # samples. Resampling leaves latencies between two of them.


def read_eeglab(path: Path) -> mne.io.BaseRaw:
    structure = _check_load_mat(path, None)
    samples = structure.get("data")
    is_name = isinstance(samples, str) and samples.lower().endswith((".fdt", ".dat"))
    named = {samples: meant_by(path, samples)} if is_name else {}
    raw = read_linked(partial(_read_trials, structure) if structure.trials > 1 else mne.io.read_raw_eeglab, path, named)
    raw.annotations.rename({name: "boundary" for name in _NUMERIC_BOUNDARY if name in raw.annotations.description})
    _apply_types(raw, structure.get("chanlocs"))
    return raw


def _read_trials(structure: Any, path: Path) -> mne.io.BaseRaw:
    """A trial's event is the one at its time zero. MNE would join the names of all that lie within it."""
    locked = _locked_events(structure, path)
    codes = {name: code for code, name in enumerate(dict.fromkeys(own[0] for own in locked), 1)}
    events = np.array([[trial * structure.pnts, 0, codes[own[0]]] for trial, own in enumerate(locked)])
    raw = from_epochs(mne.read_epochs_eeglab(path, events, codes), timed=False)
    firsts = [mark for mark in raw.annotations if mark["description"] != TRIAL_EDGE]
    for mark, own in zip(firsts, locked, strict=True):
        for name in own[1:]:
            raw.annotations.append(mark["onset"], mark["duration"], name)
    return raw


def _locked_events(structure: Any, path: Path) -> list[list[str]]:
    """List the names of each trial's events at time zero. A trial's only event counts wherever it is."""
    marks = _read_annotations_eeglab(structure)
    within = defaultdict(list)
    for onset, name in zip(marks.onset, marks.description, strict=True):
        sample = onset * structure.srate
        trial = min(max(0, int((sample + 0.5) // structure.pnts)), structure.trials - 1)
        if not is_join(name) and name not in _NUMERIC_BOUNDARY:
            delay = sample - trial * structure.pnts + structure.xmin * structure.srate
            within[trial].append((abs(delay), str(name)))
    locked = []
    for trial in range(structure.trials):
        own = within[trial]
        locked.append(list(dict.fromkeys(name for delay, name in own if delay <= _AT_ZERO or len(own) == 1)))
    if unclear := sum(bool(within[trial]) and not own for trial, own in enumerate(locked)):
        warn_of("trials_without_lock", file=path.name, count=unclear)
    return [own or ["trial" if within[trial] else "unknown"] for trial, own in enumerate(locked)]


def _apply_types(raw: mne.io.BaseRaw, locations: Any) -> None:
    """MNE knows only its own words for types, and takes HEOG or EKG for EEG."""
    if isinstance(locations, dict):
        declared = locations.get("type", [])
        declared = [declared] if isinstance(declared, str) else list(declared)
    else:
        declared = [each.get("type") for each in np.atleast_1d(locations) if isinstance(each, dict)]
    for name, kind, text in zip(raw.ch_names, raw.get_channel_types(), declared, strict=False):
        if kind == "eeg" and isinstance(text, str) and (judged := type_from_name(text, [])[0]) != "eeg":
            raw.set_channel_types({name: judged}, on_unit_change="ignore")
            notes(raw.info)["reasons"][name] = f"the file calls it {text}"
