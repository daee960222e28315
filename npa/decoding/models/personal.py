"""Layers that adapt to a person, by statistics of that person's windows. No label and no weight enters those."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

_MOMENTUM = 0.1
_LEAST_VARIANCE = 1e-5


class Grouping(NamedTuple):
    """How a batch is laid out: `n_people` runs of windows, each of whose last `n_calibrating` give the statistics."""

    n_people: int
    n_calibrating: int


class PersonalLayer(nn.Module):
    """A layer whose output is relative to a mean over windows, as that of a batch normalisation is.

    Under a `grouping`, each person of the batch has a mean of their own. Otherwise a layer in training takes the whole
    batch's, and one that predicts takes that of its present `person`, or else the `pooled` one of the training people.
    """

    pooled: Tensor

    def __init__(self, shape: Sequence[int]) -> None:
        super().__init__()
        self.register_buffer("pooled", torch.zeros(*shape))
        self.grouping: Grouping | None = None
        self.person: Tensor | None = None
        self._n_batches = 0

    def statistics(self, x: Tensor) -> Tensor:
        """Turn `x` (people, windows, ...) into a mean over each person's windows, of shape (people, *shape)."""
        raise NotImplementedError

    def adapted(self, x: Tensor, statistics: Tensor) -> Tensor:
        """Give `x` (people, windows, ...) relative to each person's `statistics`."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor:
        grouping = self.grouping or Grouping(1, len(x))
        people = x.to(self.pooled.dtype).unflatten(0, (grouping.n_people, -1))
        if self.grouping or self.training:
            statistics = self.statistics(people[:, -grouping.n_calibrating :])
        else:
            statistics = (self.pooled if self.person is None else self.person)[None]
        if self.training:
            self._n_batches += 1
            self.pooled.lerp_(statistics.detach().mean(0).to(self.pooled), max(_MOMENTUM, 1 / self._n_batches))
        return self.adapted(people, statistics).flatten(0, 1)


class Standardise(PersonalLayer):
    """Each feature of a window, minus the person's mean, over the person's standard deviation."""

    def __init__(self, features: Sequence[int]) -> None:
        super().__init__((2, *features))

    def statistics(self, x: Tensor) -> Tensor:
        return torch.stack([x.mean(1), x.square().mean(1)], 1)

    def adapted(self, x: Tensor, statistics: Tensor) -> Tensor:
        mean, mean_square = statistics.split(1, 1)
        variance = (mean_square - mean.square()).clamp(min=0)
        return (x - mean) * (variance + _LEAST_VARIANCE).rsqrt()
