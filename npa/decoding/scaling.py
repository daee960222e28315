"""Scaling and Euclidean alignment, estimated from one subject's unlabelled signal."""

from collections.abc import Iterable

import torch
from torch import Tensor

_BLOCK_SECONDS = 1.0
_OUTLIER = 5.0  # a block with this many times the median power is an artefact, and stays out of the estimate
_RANK_TOLERANCE = 1e-6


def detrended(x: Tensor) -> Tensor:
    """`x` (..., time) without its least-squares line."""
    ramp = torch.linspace(-1, 1, x.shape[-1], dtype=x.dtype, device=x.device)
    return x - x.mean(-1, keepdim=True) - (x * ramp).sum(-1, keepdim=True) * (ramp / ramp.square().sum())


def peak_to_peak(x: Tensor) -> float:
    """The largest range of a channel of `x` (channels, time), drift aside."""
    low, high = detrended(x).aminmax(dim=1)
    return float((high - low).max())


def inverse_sqrt(covariance: Tensor) -> Tensor:
    """C^(-1/2) within the rank of C. Directions that cleaning or a reference removed stay at zero."""
    values, vectors = torch.linalg.eigh(covariance.double())
    kept = values > _RANK_TOLERANCE * values[..., -1:]
    return (vectors * torch.where(kept, values.rsqrt(), 0).unsqueeze(-2)) @ vectors.mT


def scaling_matrix(pieces: Iterable[Tensor], sfreq: float, align: str, detrend: bool) -> Tensor:
    """The (channels, channels) matrix that gives each channel unit power, or for `euclidean`, a unit covariance.

    `pieces` are gone through twice: first to learn which power is usual.
    """

    def blocks() -> Iterable[Tensor]:
        for piece in pieces:
            length = min(round(_BLOCK_SECONDS * sfreq), piece.shape[1])
            for part in piece.unfold(1, length, length).split(256, dim=1):
                yield (detrended(part) if detrend else part) * 1e6  # products of volts are near float32's floor

    powers = [part.square().mean((0, 2)) for part in blocks()]
    limit = _OUTLIER * torch.cat(powers).median()
    total, count = torch.tensor(0.0, dtype=torch.float64), torch.tensor(0)
    for part, power in zip(blocks(), powers, strict=True):
        rows = (part * (power <= limit)[:, None]).flatten(1)
        total = total + (rows @ rows.T if align == "euclidean" else rows.square().sum(1).diag()).double()
        count = count + (power <= limit).sum() * part.shape[2]
    covariance = total / count
    if align == "euclidean":
        return (1e6 * inverse_sqrt(covariance)).float()
    variances = covariance.diagonal()
    return torch.where(variances > 1e-10 * variances.max(), 1e6 * variances.rsqrt(), 0).diag().float()
