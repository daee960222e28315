"""The paper's bank of Chebyshev and Remez filters, folded into one kernel.

Each filter runs forward and backward in the paper, so it contributes weight * |H|² to the sum.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal import cheby1, remez
from torch import Tensor

from npa.filters.kernels import zero_phase
from npa.filters.response import peak_gains
from npa.findings.raising import warn_of

N_STAGES = 5
PEAK_TAPS = 256
_LOWEST_CORNER = 0.02  # Hz; below it a stage rings for minutes and passes all of the EEG anyway
_WORST_OVERSHOOT = 2.0

Stage = tuple[float, np.ndarray, np.ndarray]  # weight, numerator, denominator


def log_stages(knee: float, exponent: float, sfreq: float) -> list[Stage]:
    """Return the first-order high-passes that approximate the logarithm. One without a corner passes everything."""
    stages, cornerless = [], []
    for m in range(1, N_STAGES + 1):
        corner = max(0, (knee + (sfreq / 2) ** exponent) ** (1 - 2.0**-m) - knee) ** (1 / exponent)
        if _LOWEST_CORNER < corner < sfreq / 2:
            b, a = cheby1(1, 0.8 * math.sqrt(2 ** (m - 1) * exponent), corner, "highpass", fs=sfreq)
        else:  # the ideal response is above this stage's level at 0 Hz already
            b = np.ones(1)
            a = np.ones(1)
            cornerless.append(str(m))
        stages.append((2.0**-m, b, a))
    if cornerless:
        warn_of("cornerless_stages", knee=knee, stages=cornerless)
    return stages


def stage_gain(stage: Stage, freqs: np.ndarray, sfreq: float) -> np.ndarray:
    weight, b, a = stage
    z = np.exp(2j * np.pi * freqs / sfreq)
    return weight * np.abs(np.polyval(b, z) / np.polyval(a, z)) ** 2


def published_kernel(stages: Sequence[Stage], peaks: Tensor, sfreq: float) -> Tensor:
    """Return the sum of the log `stages` and of a band-pass per row of `peaks`, cut where it has decayed to 1e-8."""
    ringing = [math.log(1e-8) / math.log(max(abs(a[-1]), 1e-3)) for _, _, a in stages if len(a) > 1]
    half = math.ceil(max([PEAK_TAPS, *ringing, *(sfreq / std for std in peaks[:, 2].tolist())]))
    n_fft = 1 << (4 * half).bit_length()
    freqs = np.fft.rfftfreq(n_fft, 1 / sfreq)
    gain = sum((stage_gain(stage, freqs, sfreq) for stage in stages), np.zeros(len(freqs)))
    for peak in peaks:
        centre, height, std = peak.tolist()
        bands = [0, centre - 3 * std, centre - std, centre + std, centre + 3 * std, sfreq / 2]
        try:
            shape = np.abs(np.fft.rfft(remez(PEAK_TAPS, bands, [0, 1, 0], fs=sfreq), n_fft)) ** 2
        except ValueError:  # a stop band beyond 0 Hz or Nyquist, or no convergence
            shape = np.full(1, np.nan)
        if shape.max() <= _WORST_OVERSHOOT:
            gain += height * shape
        else:
            warn_of("no_remez", centre=centre, std=std)
            gain += peak_gains(torch.from_numpy(freqs), peak[None])[0].numpy()
    return zero_phase(torch.from_numpy(gain), half, taper=False)
