"""Functions of covariance and cross-spectral matrices."""

import numpy as np
import torch
from torch import Tensor

from npa.machine.arrays import chunk_size

_RANK_TOLERANCE = 1e-6


def inverse_sqrt(covariance: Tensor) -> Tensor:
    """C^(-1/2) within the rank of C. Directions that cleaning or a reference removed stay at zero."""
    values, vectors = torch.linalg.eigh(covariance.double())
    kept = values > _RANK_TOLERANCE * values[..., -1:]
    return (vectors * torch.where(kept, values.rsqrt(), 0).unsqueeze(-2)) @ vectors.mT


def matrix_sqrt(covariance: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(covariance.double())
    return (vectors * values.clamp(min=0).sqrt().unsqueeze(-2)) @ vectors.mT


def mix_in_place(matrix: np.ndarray, x: Tensor) -> Tensor:
    """`matrix @ x` for `x` (channels, time), written over `x`."""
    weights = torch.as_tensor(matrix, dtype=x.dtype, device=x.device)
    if np.array_equal(matrix, np.diag(matrix.diagonal())):
        return x.mul_(weights.diagonal()[:, None])
    for part in x.split(max(1, chunk_size(x.device) // len(x)), dim=1):
        part.copy_(weights @ part)
    return x
