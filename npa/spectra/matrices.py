"""Functions of covariance and cross-spectral matrices."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from npa.machine.arrays import chunk_size

_RANK_TOLERANCE = 1e-6


def matrix_function(matrices: Tensor, function: Callable[[Tensor], Tensor], double: bool = True) -> Tensor:
    """`function` on the eigenvalues of symmetric or Hermitian `matrices`, in `double` precision for low ranks."""
    if double:
        matrices = matrices.to(torch.complex128 if matrices.is_complex() else torch.float64)
    values, vectors = torch.linalg.eigh(matrices)
    return (vectors * function(values).unsqueeze(-2)) @ vectors.mH


def inverse_sqrt(covariance: Tensor) -> Tensor:
    """C^(-1/2) within the rank of C. Directions that cleaning or a reference removed stay at zero."""
    return matrix_function(covariance, lambda x: torch.where(x > _RANK_TOLERANCE * x[..., -1:], x.rsqrt(), 0))


def matrix_sqrt(covariance: Tensor) -> Tensor:
    return matrix_function(covariance, lambda values: values.clamp(min=0).sqrt())


def mix_in_place(matrix: np.ndarray, x: Tensor) -> Tensor:
    """`matrix @ x` for `x` (channels, time), written over `x`."""
    weights = torch.as_tensor(matrix, dtype=x.dtype, device=x.device)
    if np.array_equal(matrix, np.diag(matrix.diagonal())):
        return x.mul_(weights.diagonal()[:, None])
    for part in x.split(max(1, chunk_size(x.device) // len(x)), dim=1):
        part.copy_(weights @ part)
    return x
