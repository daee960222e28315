"""LabRecorder's XDF files, through pyxdf: the EEG stream, with the marker streams as annotations."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes
from npa.recordings.channels.units import assumed_scale, volts_per
from npa.recordings.formats.text.timing import timing_of

_TYPES = {"eog": "eog", "ecg": "ecg", "emg": "emg", "ecog": "ecog", "seeg": "seeg", "eeg": "eeg", "": "eeg"}


def read_xdf(path: Path, guess_units: bool) -> mne.io.BaseRaw:
    from pyxdf import load_xdf

    streams = [each for each in load_xdf(path, dejitter_timestamps=False)[0] if len(each["time_stamps"])]
    sampled = [each for each in streams if _rate(each) > 0 and _field(each["info"], "channel_format") != "string"]
    eeg = [each for each in sampled if _field(each["info"], "type").lower() == "eeg"] or sampled
    if len(eeg) != 1:
        listed = ", ".join(_field(each["info"], "name") for each in eeg or streams) or "none"
        raise InputError(f"{path}: has {len(eeg)} XDF streams that could be the EEG ({listed}). Save one by itself.")
    stream = eeg[0]
    data = np.asarray(stream["time_series"], float).T
    stamps = stream["time_stamps"]
    described = (((stream["info"].get("desc") or [{}])[0] or {}).get("channels") or [{}])[0] or {}
    channels = described.get("channel") or []
    if len(channels) != len(data):
        channels = [{}] * len(data)
    names = [_field(each, "label") or f"Ch{number}" for number, each in enumerate(channels, 1)]
    declared = [_field(each, "type") for each in channels]
    types = [_TYPES.get(kind.lower(), "misc") for kind in declared]
    volts = [volts_per(_field(each, "unit")) for each in channels]
    if guess_units:
        assumed = assumed_scale(data[np.array(types) == "eeg"], path.name) if None in volts else 1.0
        data *= np.array(
            [unit or (1.0 if kind == "misc" else assumed) for unit, kind in zip(volts, types, strict=True)]
        )[:, None]

    timing = timing_of(stamps)
    sfreq = _rate(stream)
    if abs(timing.sfreq / sfreq - 1) > 0.01:
        warn_of("rate_of_stamps", file=path.name, stated=sfreq, measured=timing.sfreq)
        sfreq = timing.sfreq
    raw = mne.io.RawArray(data, mne.create_info(names, sfreq, types))
    notes(raw.info)["reasons"] |= {
        name: f"its stream calls it {kind}"
        for name, kind, own in zip(raw.ch_names, declared, types, strict=True)
        if own == "misc"
    }
    raw.annotations.append(timing.joins / sfreq, 0, ["boundary"] * len(timing.joins))
    _add_markers(raw, [each for each in streams if _rate(each) == 0], _evened(stamps, timing.joins), path)
    return raw


def _evened(stamps: np.ndarray, joins: np.ndarray) -> np.ndarray:
    """The stamps without their jitter: a straight line through each continuous part."""
    parts = []
    for part in np.split(stamps, joins):
        samples = np.arange(len(part))
        parts.append(part[0] + np.polyval(np.polyfit(samples, part - part[0], 1), samples) if len(part) > 1 else part)
    return np.concatenate(parts)


def _add_markers(raw: mne.io.BaseRaw, streams: list[dict[str, Any]], stamps: np.ndarray, path: Path) -> None:
    sfreq = raw.info["sfreq"]
    lost = 0
    for stream in streams:
        times = stream["time_stamps"]
        samples = np.searchsorted(stamps, times - 0.5 / sfreq).clip(max=len(stamps) - 1)
        recorded = np.abs(stamps[samples] - times) < 2 / sfreq
        names = np.array([row[0] if isinstance(row[0], str) else f"{row[0]:.12g}" for row in stream["time_series"]])
        raw.annotations.append(samples[recorded] / sfreq, 0, names[recorded])
        lost += int((~recorded).sum())
    if lost:
        warn_of("markers_outside", file=path.name, count=lost)


def _field(element: dict[str, Any], name: str) -> str:
    return str((element.get(name) or [""])[0] or "")


def _rate(stream: dict[str, Any]) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)
