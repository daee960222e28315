"""LabRecorder's XDF files, through pyxdf: the EEG stream, with the marker streams as annotations."""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes
from npa.recordings.channels.units import assumed_scale, volts_per
from npa.recordings.clock import note_stretches
from npa.recordings.formats.text.timing import timing_of

_MARKERS = re.compile(r"(marker|event|trigger|stim)s?", re.IGNORECASE)
_TYPES = {"eog": "eog", "ecg": "ecg", "emg": "emg", "ecog": "ecog", "seeg": "seeg", "eeg": "eeg", "": "eeg"}


def read_xdf(path: Path, guess_units: bool, wanted: str | None = None) -> mne.io.BaseRaw:
    """`wanted` is the name or the number of the stream that is the EEG, where several could be."""
    from pyxdf import load_xdf

    streams = [each for each in load_xdf(path, dejitter_timestamps=False)[0] if len(each["time_stamps"])]
    stream = _eeg_stream([each for each in streams if not _is_markers(each)], wanted, path)
    data = np.asarray(stream["time_series"], float).T
    stamps = stream["time_stamps"]
    described = (((stream["info"].get("desc") or [{}])[0] or {}).get("channels") or [{}])[0] or {}
    channels = described.get("channel") or []
    if len(channels) != len(data):
        channels = [{}] * len(data)
    names = [_field(each, "label") or f"Ch{number}" for number, each in enumerate(channels, 1)]
    declared = [_field(each, "type") for each in channels]
    types = [_TYPES.get(kind.lower(), "eog" if "eog" in kind.lower() else "misc") for kind in declared]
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
    note_stretches(raw, timing.joins, stamps)
    _add_markers(raw, list(filter(_is_markers, streams)), _evened(stamps, timing.joins), path)
    return raw


def _is_markers(stream: dict[str, Any]) -> bool:
    """Many programs declare a rate for their markers, though they send them as they come."""
    named_so = _MARKERS.fullmatch(_field(stream["info"], "type"))
    return _rate(stream) == 0 or _field(stream["info"], "channel_format") == "string" or bool(named_so)


def _eeg_stream(sampled: list[dict[str, Any]], wanted: str | None, path: Path) -> dict[str, Any]:
    names = {str(number): _field(each["info"], "name") for number, each in enumerate(sampled, 1)}
    if wanted:
        fitting = [number for number, name in names.items() if name == wanted or fnmatchcase(name, wanted)]
        fitting = fitting or [number for number in names if number == wanted]
    else:
        kinds = [_field(each["info"], "type").lower() for each in sampled]
        fitting = [number for number, kind in zip(names, kinds, strict=True) if kind == "eeg"] or list(names)
    if len(fitting) != 1:
        listed = ", ".join(f"{number}: {name}" for number, name in names.items()) or "none"
        raise InputError(
            f"{path}: has {len(fitting)} XDF streams that could be the EEG; its signals are {listed}. Give the name or "
            "the number of one as `variable`."
        )
    return sampled[int(fitting[0]) - 1]


def _markers(stream: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Give the times and the names. A marker of several values is an event under its first, and under all, as a+b.

    In a stream that is sampled at its rate, an event is where a value other than 0 begins.
    """
    times = stream["time_stamps"]
    rows = [[cell if isinstance(cell, str) else f"{cell:.12g}" for cell in row] for row in stream["time_series"]]
    sampled = _rate(stream) > 0 and len(times) > 1 and np.median(np.diff(times)) * _rate(stream) < 1.5
    events = []
    for at, (time, row) in enumerate(zip(times, rows, strict=True)):
        if not (sampled and (set(row) == {"0"} or (at and row == rows[at - 1]))):
            events += [(time, name) for name in dict.fromkeys([row[0], "+".join(filter(None, row))]) if name]
    return np.array([time for time, _ in events]), np.array([name for _, name in events], str)


def _evened(stamps: np.ndarray, joins: np.ndarray) -> np.ndarray:
    """Return the stamps without their jitter: a straight line through each continuous part."""
    parts = []
    for part in np.split(stamps, joins):
        samples = np.arange(len(part))
        parts.append(part[0] + np.polyval(np.polyfit(samples, part - part[0], 1), samples) if len(part) > 1 else part)
    return np.concatenate(parts)


def _add_markers(raw: mne.io.BaseRaw, streams: list[dict[str, Any]], stamps: np.ndarray, path: Path) -> None:
    sfreq = raw.info["sfreq"]
    lost = 0
    for stream in streams:
        times, names = _markers(stream)
        samples = np.searchsorted(stamps, times - 0.5 / sfreq).clip(max=len(stamps) - 1)
        recorded = np.abs(stamps[samples] - times) < 2 / sfreq
        raw.annotations.append(samples[recorded] / sfreq, 0, names[recorded])
        lost += int((~recorded).sum())
    if lost:
        warn_of("markers_outside", file=path.name, count=lost)


def _field(element: dict[str, Any], name: str) -> str:
    return str((element.get(name) or [""])[0] or "")


def _rate(stream: dict[str, Any]) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)
