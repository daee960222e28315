"""Batches of windows, gathered from one copy of the continuous signal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from npa.batching.bank import WindowBank
from npa.config.model import Training


@dataclass
class Batches:
    """Batches of (windows, labels) for some `rows` of a bank: in order, or with a `generator`, `n_batches` shuffled
    ones.

    Several `ranks` get as many batches each, so that none waits for another. In order, no window comes twice.
    """

    bank: WindowBank
    labels: Tensor
    rows: np.ndarray
    batch_size: int
    generator: np.random.Generator | None = None
    n_batches: int | None = None
    rank: int = 0
    ranks: int = 1
    subjects: np.ndarray | None = None

    def shuffled(self, training: Training, seed: int, subjects: np.ndarray | None = None) -> Self:
        """Return an epoch for `training`. Given the `subjects` of its rows, each of them comes as often."""
        count = training.batches_in(len(self.rows), self.ranks)
        generator = np.random.default_rng(seed)
        return replace(self, batch_size=training.batch_size, generator=generator, n_batches=count, subjects=subjects)

    def __len__(self) -> int:
        return self.n_batches or -(-len(self.rows) // (self.batch_size * self.ranks))

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        rows = self.rows
        size = min(self.batch_size, max(1, len(self.rows)))
        if self.generator is not None:
            count = len(self) * size * self.ranks
            if self.subjects is not None:
                each = [rows[self.subjects == name] for name in dict.fromkeys(self.subjects)]
                rows = np.concatenate(
                    [np.resize(self.generator.permutation(own), len(rows) // len(each)) for own in each]
                )
            rows = np.concatenate([self.generator.permutation(rows) for _ in range(-(-count // len(rows)))])[:count]
        everything = torch.as_tensor(rows[self.rank :: self.ranks].copy()).to(self.bank.index_device)
        labels = self.labels.index_select(0, everything.to(self.labels.device))
        parts = (each.split(size) if self.ranks == 1 else each.tensor_split(len(self)) for each in (everything, labels))
        for part, targets in zip(*parts, strict=True):
            yield self.bank[part], targets
