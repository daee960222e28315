"""The ideal responses. They take tensors, so that the fixed and the learnable filter share them."""

import numpy as np
import torch
from torch import Tensor


def log_gain(freqs: Tensor, knee: Tensor | float, exponent: Tensor | float, nyquist: float) -> Tensor:
    """max(0, log10(k + f^x)) / log10(k + N^x)"""
    rise = torch.where(freqs > 0, freqs.clamp(min=1e-12) ** exponent, 0)  # 0^x has no gradient in x
    return (knee + rise).clamp(min=1).log() / torch.as_tensor(knee + nyquist**exponent, dtype=freqs.dtype).log()


def peak_gains(freqs: Tensor, peaks: Tensor) -> Tensor:
    """height * exp(-(f - centre)^2 / std^2) for each row of `peaks` (n, 3): (n, F)."""
    centre, height, std = peaks.unsqueeze(2).unbind(1)
    return height * (-((freqs - centre) / std).square()).exp()


def whitening_gain(freqs: Tensor, knee: float, exponent: float, top: float) -> Tensor:
    """sqrt(k + f^x), scaled to 1 at `top` and flat above it."""
    return ((knee + freqs.clamp(max=top) ** exponent) / (knee + top**exponent)).sqrt()


def r_squared(ideal: np.ndarray, actual: np.ndarray) -> float:
    """Return the coefficient of determination.

    A constant `ideal` has no variance, so rounding error is its yardstick.
    """
    return float(1 - np.mean((actual - ideal) ** 2) / max(np.var(ideal), 1e-20))
