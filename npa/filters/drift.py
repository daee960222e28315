"""High-passes that take out drift. Drift can be a thousand times the EEG, so they need a deep stop band."""

import math
from functools import lru_cache

import numpy as np
import torch
from scipy.signal import butter, firwin, kaiserord, sosfilt
from torch import Tensor

from npa.errors import InputError

_STOP_EDGE = 0.4  # of the corner
_STOP_DECIBELS = 70.0
_CAUSAL_ORDER = 4
_CAUSAL_PERIODS = 12.0  # of the corner, after which the impulse response has died away


@lru_cache(maxsize=8)
def drift_kernel(sfreq: float, corner: float, causal: bool = False) -> Tensor:
    """Passes from `corner` Hz up. A zero-phase Kaiser FIR, or the impulse response of a causal Butterworth filter."""
    if causal:
        impulse = np.eye(1, math.ceil(_CAUSAL_PERIODS * sfreq / corner))[0]
        taps = sosfilt(_sections(sfreq, corner), impulse)
        return torch.from_numpy(taps - taps.mean())
    count, beta = kaiserord(_STOP_DECIBELS, (1 - _STOP_EDGE) * corner / (sfreq / 2))
    taps = -firwin(count | 1, _cutoff(sfreq, corner), window=("kaiser", beta), fs=sfreq)
    taps[len(taps) // 2] += 1
    return torch.from_numpy(taps)


class DriftStream:
    """The causal filter for consecutive chunks (..., time). The signal is taken to have rested at its first sample."""

    def __init__(self, sfreq: float, corner: float) -> None:
        self._sections = _sections(sfreq, corner)
        self._rest = self._state = np.zeros(0)

    def __call__(self, chunk: Tensor) -> Tensor:
        samples = chunk.cpu().double().numpy()
        if not self._state.size:
            self._rest = samples[..., :1].copy()
            self._state = np.zeros((len(self._sections), *samples.shape[:-1], 2))
        filtered, self._state = sosfilt(self._sections, samples - self._rest, zi=self._state)
        return torch.from_numpy(filtered).to(chunk)


def _sections(sfreq: float, corner: float) -> np.ndarray:
    return butter(_CAUSAL_ORDER, _cutoff(sfreq, corner), "highpass", fs=sfreq, output="sos")


def _cutoff(sfreq: float, corner: float) -> float:
    if not 0.01 <= corner < sfreq / 4:
        raise InputError(f"The corner of the drift filter must lie in 0.01-{sfreq / 4:g} Hz; got {corner:g}.")
    return corner * (1 + _STOP_EDGE) / 2
