"""What the networks of `experiment=best_network` share: their first and their last layer."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from npa.decoding.models.personal import Standardise
from npa.errors import InputError

Channels = Sequence[Mapping[str, Any]]  # as in MNE's info["chs"]

_PACE = 0.3  # Spatial filters learn this much more slowly than the read-out, which keeps them from overfitting.
_SMOOTHNESS = 0.04  # metres


def without_autocast(forward: Callable[[Any, Tensor], Tensor]) -> Callable[[Any, Tensor], Tensor]:
    """Keep a `forward` in full precision. Half precision has no FFT of most lengths, and inverts no matrix."""

    @wraps(forward)
    def in_full_precision(network: nn.Module, x: Tensor) -> Tensor:
        if x.device.type not in ("cpu", "cuda"):
            return forward(network, x)
        with torch.autocast(x.device.type, enabled=False):
            return forward(network, x)

    return in_full_precision


class SpatialFilters(nn.Module):
    """At most `n_filters` learned mixtures of the channels, each of unit length."""

    def __init__(self, n_chans: int, n_filters: int, channels: Channels) -> None:
        super().__init__()
        if n_filters < 1:
            raise InputError(f"model.n_filters must be positive; got {n_filters}.")
        self.n_filters = min(n_chans, n_filters)
        self.weight = nn.Parameter(_first_filters(n_chans, self.n_filters, channels) / _PACE)

    def forward(self, x: Tensor) -> Tensor:
        """Turn (batch, channels, anything) into (batch, filters, anything)."""
        return nn.functional.normalize(self.weight, dim=1) @ x


class ReadOut(nn.Module):
    """Turns standardised features into logits. It starts at zero, and learns as fast however many features it has.

    The intercept learns `bias_gain` times as fast. It has far to go where one class holds most of the windows.
    """

    def __init__(self, n_features: int, n_outputs: int, gain: float, bias_gain: float = 1.0) -> None:
        super().__init__()
        self.standardise = Standardise([n_features])
        self.dense = nn.Linear(n_features, n_outputs)
        nn.init.zeros_(self.dense.weight)
        nn.init.zeros_(self.dense.bias)
        self.scale = gain / n_features**0.5
        self.bias_gain = bias_gain

    def forward(self, features: Tensor) -> Tensor:
        logits = self.dense(self.scale * self.standardise(features))
        return logits if self.bias_gain == 1 else logits.add(self.dense.bias, alpha=self.bias_gain - 1)


def _first_filters(n_chans: int, n_filters: int, channels: Channels) -> Tensor:
    """Take the channels themselves if all fit, or else the smoothest maps over the scalp, or failing that any."""
    if n_filters == n_chans:
        return torch.eye(n_chans)
    positions = np.array([channel["loc"][:3] for channel in channels])
    if not (len(positions) and np.isfinite(positions).all() and len(np.unique(positions, axis=0)) == n_chans):
        return nn.init.orthogonal_(torch.empty(n_filters, n_chans))
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    maps = np.linalg.eigh(np.exp(-((distances / _SMOOTHNESS) ** 2) / 2)).eigenvectors
    return torch.tensor(maps[:, -n_filters:].T, dtype=torch.float32).contiguous()
