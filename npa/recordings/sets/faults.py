"""The faults of real recordings, planted at known places."""

import mne
import numpy as np

from npa.errors import InputError

_GLITCH_VOLTS = 0.5
_STEP_VOLTS = 5e-3
_RAIL_VOLTS = 0.2


def plant_faults(
    raw: mne.io.BaseRaw,
    rng: np.random.Generator,
    drift_mv: float = 0.0,
    glitches: int = 0,
    steps: int = 0,
    rail_seconds: float = 0.0,
    flat_seconds: float = 0.0,
) -> mne.Annotations:
    """Spoil the EEG of `raw` in place. Returns where, by kind and channel; `raw` gets no annotation.

    Every channel drifts by about `drift_mv`. Each other fault hits one channel.
    """
    rows = mne.pick_types(raw.info, eeg=True)
    sfreq = raw.info["sfreq"]
    times = raw.times
    if max(rail_seconds, flat_seconds) > times[-1] - 2:
        raise InputError(f"A fault must be 2 s shorter than the recording, which lasts {times[-1]:.0f} s.")
    data = raw.get_data(rows)
    truth = mne.Annotations([], [], [])
    for row in data if drift_mv else []:
        settling = rng.normal() * np.exp(-times / rng.uniform(30, 100))
        sway = 0.5 * np.sin(2 * np.pi * rng.uniform(0.005, 0.05) * times + rng.uniform(0, 6))
        row += drift_mv * 1e-3 * (10 * rng.normal() + settling + sway)

    wanted = [("step", 1 / sfreq)] * steps + [("glitch", 0.02)] * glitches
    for kind, seconds in [*wanted, ("flat", flat_seconds), ("rail", rail_seconds)]:
        if not seconds:
            continue
        index = rng.integers(len(rows))
        start = round(rng.uniform(1, times[-1] - seconds - 1) * sfreq)
        span = slice(start, start + max(1, round(seconds * sfreq)))
        sign = rng.choice([-1, 1])
        if kind == "step":
            data[index, start:] += sign * _STEP_VOLTS
        elif kind == "glitch":
            data[index, span] += sign * _GLITCH_VOLTS
        else:
            data[index, span] = sign * _RAIL_VOLTS if kind == "rail" else data[index, start]
        truth.append(start / sfreq, seconds, kind, ch_names=[[raw.ch_names[rows[index]]]])
    raw[rows] = data
    return truth
