"""Straight lines through a stretch of signal."""

import torch
from torch import Tensor


def detrended(x: Tensor) -> Tensor:
    """`x` (..., time) without its least-squares line."""
    ramp = torch.linspace(-1, 1, x.shape[-1], dtype=x.dtype, device=x.device)
    return x - x.mean(-1, keepdim=True) - (x * ramp).sum(-1, keepdim=True) * (ramp / ramp.square().sum())


def peak_to_peak(x: Tensor) -> float:
    """Return the largest range of a channel of `x` (channels, time), drift aside."""
    low, high = detrended(x).aminmax(dim=1)
    return float((high - low).max())
