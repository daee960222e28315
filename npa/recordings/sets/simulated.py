"""A seeded simulation of the paper's task: faces against noise.

Each subject has their own 1/f background, alpha peak, head and N170 latency. The N170 on face trials is the only
difference between the classes, and nothing here refers to any filter.
"""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from npa.errors import InputError
from npa.recordings.channels.standard import normalise_channels, positioned
from npa.recordings.sets.faults import plant_faults
from npa.recordings.source import Source

_EEG = ["Fp1", "Fp2", "F7", "F3", "F4", "F8", "C3", "Cz", "C4", "P7", "P3", "P4", "P8", "O1", "Oz", "O2"]
_SFREQ = 256.0
_TRIAL_SECONDS = 1.5
_N170_VOLTS = -12e-6
_MAINS_HZ = 50.0


def find(
    root: Path | None,
    n_subjects: int = 6,
    n_trials: int = 160,
    effect: float = 1.0,
    seed: int = 0,
    drift_mv: float = 0.0,
    glitches: int = 0,
    steps: int = 0,
    rail_seconds: float = 0.0,
    flat_seconds: float = 0.0,
) -> list[Source]:
    """`effect` scales the N170, which is -12 µV at its centre at 1; at 0 the classes are the same.

    The arguments after `seed` are faults of each recording, as in `plant_faults`.
    """
    if root is not None:
        raise InputError(f"data.root is set, but the data are simulated. Say what is in {root}, as in data=files.")
    if not all(isinstance(value, int) and value >= 0 for value in (n_subjects, n_trials, seed, glitches, steps)):
        raise InputError(
            "data.n_subjects, data.n_trials, data.seed, data.glitches and data.steps must be whole numbers."
        )
    if not isinstance(effect, int | float):
        raise InputError(f"data.effect must be a number; got {effect!r}.")
    if not all(isinstance(value, int | float) and value >= 0 for value in (drift_mv, rail_seconds, flat_seconds)):
        raise InputError("data.drift_mv, data.rail_seconds and data.flat_seconds must be numbers of at least 0.")
    sizes = {
        "drift_mv": drift_mv,
        "glitches": glitches,
        "steps": steps,
        "rail_seconds": rail_seconds,
        "flat_seconds": flat_seconds,
    }
    faults = {key: value for key, value in sizes.items() if value}
    return [
        Source(
            f"{number:02d}",
            Path(f"simulated-{number:02d}"),
            events={"face": "face", "noise": "noise"},
            reader=lambda path, preload, **options: simulate(**options),
            options={"subject": number, "n_trials": n_trials, "effect": float(effect), "seed": seed, **faults},
            generated=True,
        )
        for number in range(1, n_subjects + 1)
    ]


def simulate(subject: int, n_trials: int, effect: float, seed: int, **faults: Any) -> mne.io.BaseRaw:
    """16 EEG channels and a vertical EOG."""
    rng = np.random.default_rng([seed, subject])
    times = np.arange(round((n_trials * _TRIAL_SECONDS + 4) * _SFREQ)) / _SFREQ
    freqs = np.fft.rfftfreq(len(times), 1 / _SFREQ)
    raw = mne.io.RawArray(
        np.zeros((len(_EEG) + 1, len(times))), mne.create_info([*_EEG, "VEOG"], _SFREQ, "eeg"), verbose="error"
    )
    normalise_channels(raw)
    places = positioned(raw.info)

    def pattern(*sites: str, reach: float = 0.05) -> np.ndarray:
        """Return how sources near `sites` show at each electrode of this head."""
        centres = np.array([places[site] for site in sites]) + rng.normal(0, 0.008, (len(sites), 3))
        distances = np.linalg.norm(np.array(list(places.values()))[:, None] - centres, axis=2)
        return np.exp(-0.5 * (distances / reach) ** 2).sum(1, keepdims=True)

    def noise(amplitude: np.ndarray, count: int) -> np.ndarray:
        signal = np.fft.irfft(np.fft.rfft(rng.standard_normal((count, len(times)))) * amplitude, len(times))
        return signal / signal.std()

    def bumps(centres: np.ndarray, width: float) -> np.ndarray:
        kernel = np.exp(-0.5 * (np.arange(-_SFREQ, _SFREQ + 1) / _SFREQ / width) ** 2)
        return np.convolve(np.bincount((centres * _SFREQ).round().astype(int), minlength=len(times)), kernel, "same")

    background = (rng.uniform(0.3, 3) + freqs ** rng.uniform(1.0, 2.0)) ** -0.5
    eeg = 11e-6 * np.hstack([pattern(site, reach=0.04) for site in _EEG]) @ noise(background, len(_EEG))
    alpha = np.exp(-0.25 * ((freqs - rng.uniform(8.5, 12)) / rng.uniform(0.8, 1.5)) ** 2)
    eeg += rng.uniform(3e-6, 8e-6) * np.hstack([pattern("O1", reach=0.07), pattern("O2", reach=0.07)]) @ noise(alpha, 2)

    onsets = 2 + np.arange(n_trials) * _TRIAL_SECONDS + rng.integers(0, 50, n_trials) / _SFREQ
    faces = rng.permutation(np.arange(n_trials) % 2 == 0)
    latencies = rng.normal(0.17, 0.008) + rng.normal(0, 0.008, n_trials)
    eeg += 4e-6 * pattern("Oz") * bumps(onsets + 0.1, 0.015)  # both classes evoke a P100
    eeg += effect * _N170_VOLTS * pattern("P7", "P8") * bumps((onsets + latencies)[faces], 0.022)

    blinks = bumps(rng.uniform(1, times[-1] - 1, round(times[-1] / 6)), 0.06)
    eeg += 90e-6 * pattern("Fp1", "Fp2") * blinks
    data = np.vstack([eeg, 300e-6 * blinks + 10e-6 * noise(background, 1)])
    data += rng.uniform(2e-6, 8e-6, (len(data), 1)) * np.sin(2 * np.pi * _MAINS_HZ * times + rng.uniform(0, 6))
    data += rng.normal(0, 0.5e-6, data.shape)
    raw[:] = data * rng.uniform(0.7, 1.4)
    if faults:
        plant_faults(raw, rng, **faults)
    return raw.set_annotations(mne.Annotations(onsets, 0, np.where(faces, "face", "noise")))
