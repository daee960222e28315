"""The amplifier as a trainable layer."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from scipy.signal import find_peaks, peak_widths
from torch import Tensor, nn

from npa.filters.kernels import zero_phase
from npa.filters.overlap_save import convolve
from npa.filters.response import log_gain, peak_gains
from npa.spectra.fit import SpectralFit

_SECONDS = 2.0
_BACKGROUND_BOUNDS = ((0.0, math.log1p(1e4)), (0.1, 6.0))  # log(1 + knee), exponent
_HEIGHT_BOUNDS = (0.0, 8.0)
_STD_BOUNDS = (0.75, 10.0)


class LearnableAmplifier(nn.Module):
    """A layer with the amplifier's response, whose knee, exponent and peaks are trained.

    Each parameter is a sigmoid between two bounds, so no step of the optimiser can leave the model.

    Args:
        fit: Where the parameters start.
        sfreq: The rate of the input, in Hz.
    """

    bounds: Tensor

    def __init__(self, fit: SpectralFit, sfreq: float) -> None:
        super().__init__()
        self.sfreq, self.freq_range = sfreq, fit.freq_range
        peak_bounds = ((0.5, min(fit.freq_range[1], sfreq / 2)), _HEIGHT_BOUNDS, _STD_BOUNDS)
        self.register_buffer("bounds", torch.tensor(_BACKGROUND_BOUNDS + peak_bounds * len(fit.peaks)).T)
        start = torch.tensor([math.log1p(fit.knee), fit.exponent, *(value for peak in fit.peaks for value in peak)])
        # Right at a bound the sigmoid is flat, and the parameter could never leave it.
        self.unbounded = nn.Parameter(torch.logit((start - self.bounds[0]) / (self.bounds[1] - self.bounds[0]), 2e-3))

    @classmethod
    def from_fits(cls, fits: Sequence[SpectralFit], sfreq: float) -> Self:
        """Start from several subjects' `fits`: their median background, and the maxima of their mean peak curve.

        `sfreq` is in Hz.
        """
        low, high = fits[0].freq_range
        freqs = np.linspace(low, high, 400)
        curve = np.mean([fit.model(freqs) - fit.aperiodic(freqs) for fit in fits], axis=0)
        tops, _ = find_peaks(curve, prominence=0.02)
        stds = peak_widths(curve, tops)[0] * (freqs[1] - freqs[0]) / math.sqrt(8 * math.log(2))
        # With no peak there would be nothing to move, so a low, broad one stands in.
        peaks = list(zip(freqs[tops], curve[tops], stds, strict=True)) or [((low + high) / 2, 0.1, 5.0)]
        knee, exponent = np.median([(fit.knee, fit.exponent) for fit in fits], axis=0).tolist()
        return cls(SpectralFit(0.0, knee, exponent, peaks, (low, high)), sfreq)

    @property
    def fit(self) -> SpectralFit:
        """The present parameters."""
        knee, exponent, peaks = self._values()
        return SpectralFit(0.0, knee.item(), exponent.item(), peaks.tolist(), self.freq_range)

    def extra_repr(self) -> str:
        return f"{self.sfreq:g} Hz; {self.fit.summary()}"

    def ideal(self, freqs: Tensor) -> Tensor:
        """Return the present gain (F,) at `freqs` (F,) in Hz."""
        knee, exponent, peaks = self._values()
        return log_gain(freqs, knee, exponent, self.sfreq / 2) + peak_gains(freqs, peaks).sum(0)

    def forward(self, x: Tensor) -> Tensor:
        """Filter `x` (..., time), in the layer's own precision even under autocast."""
        half = round(_SECONDS * self.sfreq / 2)
        with torch.autocast(x.device.type, enabled=False):
            freqs = torch.linspace(0, self.sfreq / 2, 4 * half + 1, dtype=self.bounds.dtype, device=x.device)
            return convolve(x.to(torch.promote_types(x.dtype, freqs.dtype)), zero_phase(self.ideal(freqs), half))

    def _values(self) -> tuple[Tensor, Tensor, Tensor]:
        values = torch.lerp(self.bounds[0], self.bounds[1], self.unbounded.sigmoid())
        return values[0].expm1(), values[1], values[2:].reshape(-1, 3)
