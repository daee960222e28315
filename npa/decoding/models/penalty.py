"""The penalty of a linear model, and the fit that suits its target: logistic for classes, and ridge for a number."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from torch import Tensor, nn

from npa.decoding.models.logistic import fit_logistic, logistic_path
from npa.decoding.models.ridge import fit_ridge, ridge_path
from npa.errors import InputError

Penalty = float | Literal["auto"]  # scikit-learn's C, or the inverse of a ridge's alpha, so a larger one penalises less

# C times the features' total variance is the prior variance of a logit, so one range suits any number of features.
_PRIOR_VARIANCES = 0.03, 100.0
_OF_NUMBERS = 0.003, 3000.0  # the same, in units of the noise's variance
_ROUND_PENALTIES = [float(f"{digit}e{power}") for power in range(-12, 13) for digit in (1, 3)]


class Problem(NamedTuple):
    """What a linear model is fitted to. `targets` are class indices or values. Without `weights`, classes are even."""

    features: Tensor
    targets: np.ndarray
    weights: np.ndarray | None = None

    @property
    def is_number(self) -> bool:
        return self.targets.dtype.kind == "f"

    @property
    def penalties(self) -> list[float]:
        """The values of C that are worth trying, smallest first."""
        variance = min(max(float(self.features.var(0, correction=0).sum().cpu()), 1e-9), 1e9)
        low, high = _OF_NUMBERS if self.is_number else _PRIOR_VARIANCES
        return [C for C in _ROUND_PENALTIES if low <= C * variance <= high]

    def fit(self, dense: nn.Linear, C: Penalty) -> None:
        """Put the solution into `dense`. A C that no inner fold could choose is the middle one."""
        if C == "auto":
            C = self.penalties[len(self.penalties) // 2]
        (fit_ridge if self.is_number else fit_logistic)(dense, *self, C)

    def path(self, penalties: Sequence[float], n_outputs: int, tested: Tensor) -> Iterator[np.ndarray]:
        """Give the outputs for the `tested` features at each of the `penalties`."""
        if self.is_number:
            return ridge_path(*self, penalties, tested)
        return logistic_path(*self, penalties, n_outputs, tested)


def check_penalty(C: Any) -> None:
    if C != "auto" and not (isinstance(C, int | float) and C > 0):
        raise InputError(f"model.C must be positive, or auto; got {C!r}.")
