"""FieldTrip's structures in MATLAB files. MNE's readers need to be told the variable, and whether it has trials."""

from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError
from npa.recordings.channels.units import assumed_scale
from npa.recordings.formats.trials import joined, note_origins


def read_fieldtrip(path: Path, guess_units: bool) -> mne.io.BaseRaw:
    from pymatreader import read_mat

    variables = {name: value for name, value in read_mat(path).items() if not name.startswith("__")}
    found = [
        name
        for name, value in variables.items()
        if isinstance(value, dict) and {"trial", "label", "time"} <= set(value)
    ]
    if len(found) != 1:
        raise InputError(
            f"{path}: is a MATLAB file with {len(found)} FieldTrip structures among its variables "
            f"({', '.join(variables)}), and npa reads one. Save that one by itself."
        )
    data = variables[found[0]]
    names = [data["label"]] if isinstance(data["label"], str) else [str(name) for name in data["label"]]
    several = isinstance(data["trial"], list)
    trials = [
        np.reshape(trial, (len(names), -1)).astype(float) for trial in (data["trial"] if several else [data["trial"]])
    ]
    times = data["time"] if several else [data["time"]]
    sfreq = float(data.get("fsample") or round(1 / np.diff(times[0]).mean(), 6))
    kinds = {"megmag": "mag", "meggrad": "mag", "megplanar": "grad"}  # as MNE types them
    header = data.get("hdr") if isinstance(data.get("hdr"), dict) else {}
    declared = dict(
        zip(np.atleast_1d(header.get("label", [])), np.atleast_1d(header.get("chantype", [])), strict=False)
    )
    types = [kinds.get(declared.get(name, ""), "eeg") for name in names]
    if guess_units and (volts := np.array(types) == "eeg").any():
        scale = np.where(volts, assumed_scale(trials[0][volts], path.name), 1)[:, None]
        trials = [trial * scale for trial in trials]
    info = mne.create_info(names, sfreq, types)
    if len(trials) == 1:
        return mne.io.RawArray(trials[0], info)
    codes = np.reshape(data["trialinfo"], (len(trials), -1))[:, 0] if np.size(data.get("trialinfo", [])) else None
    labels = ["trial"] * len(trials) if codes is None else [f"{code:g}" for code in codes]
    raw = joined(trials, info, labels, [float(each[0]) for each in times])
    spans = np.asarray(data.get("sampleinfo", []), float)  # each trial's first and last sample, counted from 1
    n_times = np.array([trial.shape[1] for trial in trials])
    if spans.shape == (len(trials), 2) and np.array_equal(spans[:, 1] - spans[:, 0] + 1, n_times):
        note_origins(raw, (spans[:, 0] - 1) / sfreq, n_times)
    return raw
