"""Functions of covariance and cross-spectral matrices."""

import torch
from torch import Tensor

_RANK_TOLERANCE = 1e-6


def inverse_sqrt(covariance: Tensor) -> Tensor:
    """C^(-1/2) within the rank of C. Directions that cleaning or a reference removed stay at zero."""
    values, vectors = torch.linalg.eigh(covariance.double())
    kept = values > _RANK_TOLERANCE * values[..., -1:]
    return (vectors * torch.where(kept, values.rsqrt(), 0).unsqueeze(-2)) @ vectors.mT


def matrix_sqrt(covariance: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(covariance.double())
    return (vectors * values.clamp(min=0).sqrt().unsqueeze(-2)) @ vectors.mT
