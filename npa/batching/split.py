"""A split of a study's windows into rows, and all that a model's training gets of one."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from npa.batching.windows import LabelledWindows
from npa.config.adaptation import Statistics
from npa.config.model import Training
from npa.kinds.kind import Kind
from npa.spectra.fit import SpectralFit
from npa.windowing.context import NO_CONTEXT, Reach

_no_rows = partial(np.zeros, 0, int)


@dataclass(frozen=True, eq=False)
class Split:
    """The rows that train, validate and are tested. A fold, an inner fold and the final fit differ only in these."""

    train: np.ndarray
    validation: np.ndarray = field(default_factory=_no_rows)
    test: np.ndarray = field(default_factory=_no_rows)


class Seed(NamedTuple):
    """Each member of each fold has a seed of its own, so that no fold depends on those before it."""

    run: int
    fold: int = 0
    member: int = 0

    @property
    def value(self) -> int:
        return int(np.random.SeedSequence(list(self)).generate_state(1)[0])


@dataclass(frozen=True, eq=False)
class TrainingView:
    """The labelled windows of a split, and the settings of the training. It holds no test window's label."""

    train: LabelledWindows
    validation: LabelledWindows
    n_classes: int
    settings: Training
    statistics: Statistics  # where those of a person come from
    kind: Kind
    initial_filter: SpectralFit | None = None  # where a learnable amplifier starts, if the condition has one
    reach: Reach = NO_CONTEXT
    cross_validates: bool = False  # A model must keep its predictions on the inner folds, even if it needs none.

    def under(self, split: Split) -> Self:
        """Narrow it to the rows of a `split` within its own."""
        return replace(self, train=self.train.only(split.train), validation=self.validation.only(split.validation))

    @property
    def weights(self) -> np.ndarray:
        """The weight of each training window, for a model that is fitted to all of them at once."""
        return self.kind.window_weights(self.train.subjects, self.train.targets, self.n_classes)

    @property
    def target_scale(self) -> tuple[float, float]:
        """The mean and the standard deviation of a number, in which every person weighs the same."""
        mean = float(np.average(self.train.targets, weights=self.weights))
        return mean, float(np.average((self.train.targets - mean) ** 2, weights=self.weights)) ** 0.5 or 1.0

    @property
    def class_weights(self) -> Tensor:
        """The weight of each class, for a network that is trained on batches."""
        weights = self.kind.class_weights(self.train.subjects, self.train.targets, self.n_classes)
        return torch.tensor(weights, dtype=torch.float32)
