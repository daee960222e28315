"""Resampling of consecutive chunks, with the filter that SciPy's `resample_poly` uses for a whole recording."""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from npa.filters.kernels import resampling_taps

_AT_ONCE = 256  # output samples


class Resampler:
    """The signal is taken to have rested at its first sample. An output is given once all its inputs are there."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        self._half = 0 if ratio == 1 else len(resampling_taps(ratio)) // 2
        self._past: np.ndarray | None = None
        self._n_in = self._n_out = 0
        if self._half:
            taps = resampling_taps(ratio)
            phases = np.pad(taps, (0, -len(taps) % self._up)).reshape(-1, self._up).T[:, ::-1]
            self._phases = phases / phases.sum(1, keepdims=True)  # An offset of millivolts then leaves no ripple.

    @property
    def lag(self) -> int:
        """The input samples that an output waits for."""
        return -(-self._half // self._up)

    def inputs_for(self, n_outputs: int) -> int:
        """Count the input samples that the first so many outputs need."""
        return ((n_outputs - 1) * self._down + self._half) // self._up + 1

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        if not self._half:
            return chunk
        width = self._phases.shape[1]
        signal = np.hstack([np.tile(chunk[:, :1], width - 1) if self._past is None else self._past, chunk])
        n_out = max(self._n_out, -((self._half - (self._n_in + chunk.shape[1]) * self._up) // self._down))
        lasts, phases = np.divmod(np.arange(self._n_out, n_out) * self._down + self._half, self._up)
        spans = sliding_window_view(signal, width, axis=1)
        parts = [chunk[:, :0]]
        for first in range(0, len(lasts), _AT_ONCE):
            own = slice(first, first + _AT_ONCE)
            parts.append(np.einsum("cnw,nw->cn", spans[:, lasts[own] - self._n_in], self._phases[phases[own]]))
        self._past = signal[:, 1 - width :]
        self._n_in += chunk.shape[1]
        self._n_out = n_out
        return np.hstack(parts)
