"""A Raw as EDF. MNE's exporter rescales trigger codes and refuses NaN, so this talks to edfio directly."""

import math
import re
from pathlib import Path

import mne
import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal, Recording

from npa.errors import InputError, warn
from npa.recordings.channels.kinds import kind_of
from npa.recordings.channels.sensors import signal_names
from npa.recordings.events import annotated, find_events
from npa.recordings.masks import runs

IN_VOLTS = ("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg")
_LARGEST = 9e6  # that a header's 8 characters hold, with a sign
_LEVELS = 0xFFFF


def write_edf(raw: mne.io.BaseRaw, path: Path) -> None:
    sfreq = raw.info["sfreq"]
    data = raw.get_data()
    kinds = raw.get_channel_types()
    if unfit := [name for name in raw.ch_names if len(name) > 16 or not (name.isascii() and name.isprintable())]:
        raise InputError(f"EDF allows channel names of 16 ASCII characters, unlike {unfit[0]!r}. Write .fif instead.")
    events = [
        EdfAnnotation(onset, duration, re.sub(r"[\0\x14\x15\r\n]", " ", name) + suffix)
        for (onset, duration, name), channels in zip(annotated(raw), raw.annotations.ch_names, strict=True)
        for suffix in [f"@@{channel}" for channel in channels] or [""]  # MNE's way to name an annotation's channel
    ]
    missing = ~np.isfinite(data)
    partly = np.isin(kinds, IN_VOLTS) & ~missing.all(1)
    events += [EdfAnnotation(a / sfreq, (b - a) / sfreq, "BAD_nan") for a, b in runs(missing[partly].any(0))]
    data[missing] = 0
    events += _fit_triggers(raw, data)

    record = _record_length(sfreq, raw.n_times)
    if padding := -raw.n_times % record:
        warn(f"EDF holds whole records, so {padding} samples were added at the end, marked BAD_ACQ_SKIP.")
        events.append(EdfAnnotation(raw.n_times / sfreq, padding / sfreq, "BAD_ACQ_SKIP"))
        data = np.pad(data, [(0, 0), (0, padding)], "edge")
    _warn_of_rounding(raw, data)
    began = raw.info["meas_date"]
    dated = began is not None and 1985 <= began.year <= 2084
    try:
        Edf(
            [_signal(raw, *each) for each in zip(raw.ch_names, kinds, data, strict=True)],
            recording=Recording(startdate=began.date() if dated else None),
            starttime=began.time().replace(microsecond=0) if dated else None,
            data_record_duration=float(f"{record / sfreq:.12g}"),
            annotations=events,
        ).write(path)
    except ValueError as error:
        raise InputError(f"EDF's header cannot hold this recording ({error}). Write .fif instead.") from error


def _record_length(sfreq: float, n_times: int) -> int:
    """A record's duration must fit 8 characters. One that divides the length avoids padding."""
    exact = [n for n in range(1, 100 * math.ceil(sfreq) + 1) if len(f"{n / sfreq:.12g}") <= 8 and n / sfreq >= 1e-3]
    if not exact:
        raise InputError(f"EDF cannot hold a sampling rate of {sfreq} Hz. Write .fif instead.")
    return min(exact, key=lambda n: (-n_times % n, abs(n - sfreq)))


def _fit_triggers(raw: mne.io.BaseRaw, data: np.ndarray) -> list[EdfAnnotation]:
    """Cut the trigger channels to 16 bits, in place. If that changes an event, all go into annotations instead."""
    rows = mne.pick_types(raw.info, meg=False, stim=True, exclude=[])
    codes = data[rows].round().astype(np.int64) & _LEVELS
    if len(rows) and not np.array_equal(codes, data[rows]):
        narrow = mne.io.RawArray(codes, mne.pick_info(raw.info, rows))
        wanted = set(find_events(raw)) - set(annotated(raw))
        if not wanted <= set(find_events(narrow)):
            warn("EDF cannot hold these trigger values, so the events are annotations, and their channel is zero.")
            data[rows] = 0
            return [EdfAnnotation(*event) for event in sorted(wanted)]
    data[rows] = codes
    return []


def _signal(raw: mne.io.BaseRaw, name: str, kind: str, values: np.ndarray) -> EdfSignal:
    sfreq = raw.info["sfreq"]
    largest = np.abs(values).max()
    if kind == "stim":
        return EdfSignal(values, sfreq, label=name, physical_range=(0, _LEVELS))
    unit, filters = "a.u.", ""  # `read` sees no EEG in such a channel
    if kind in IN_VOLTS or (kind_of(name, raw.ch_names) != "eeg" and largest < 1):
        unit, factor = next((each for each in (("uV", 1e6), ("mV", 1e3)) if largest * each[1] < _LARGEST), ("V", 1.0))
        values = values * factor
    if kind in IN_VOLTS:
        filters = f"HP:{raw.info['highpass']:.6f}Hz LP:{raw.info['lowpass']:.6f}Hz"
    # The header spells its limits in decimals, so a tiny one would need an exponent.
    low, high = (
        float(edge) if abs(edge) > 1e-4 else side * 1e-4 for edge, side in ((values.min(), -1), (values.max(), 1))
    )
    limits = (low, high) if low < high else None
    return EdfSignal(values, sfreq, label=name, physical_dimension=unit, physical_range=limits, prefiltering=filters)


def _warn_of_rounding(raw: mne.io.BaseRaw, data: np.ndarray) -> None:
    coarse = []
    for name in signal_names(raw.info):
        values = data[raw.ch_names.index(name)]
        if 0 < np.median(np.abs(np.diff(values))) < np.ptp(values) / _LEVELS:
            coarse.append(name)
    if coarse:
        warn(
            f"EDF's 16 bits are too coarse for {', '.join(coarse)}, whose range is huge. Write .fif to keep the signal."
        )
