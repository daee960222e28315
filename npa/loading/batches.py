"""Batches of windows, gathered from one copy of the continuous signal."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from npa.config.data import CLIP
from npa.config.model import Training
from npa.loading.coverage import Coverage
from npa.preprocessing.trends import detrended


class WindowBank:
    """`bank[rows]` is (rows, channels, time) on `device`.

    A `resident` bank holds on the device those samples that some window covers, and goes through the `pieces` once.
    Otherwise it keeps the memory-mapped `pieces`, and reads them batch by batch.
    """

    def __init__(
        self,
        pieces: Iterable[Tensor],
        piece: np.ndarray,
        start: np.ndarray,
        n_times: int,
        device: torch.device,
        resident: bool,
        detrend: bool = False,
        baseline: tuple[int, int] | None = None,
        clip: float = CLIP,
    ) -> None:
        self.n_times = n_times
        self.device = device
        self.resident = resident
        self.detrend = detrend
        self.baseline, self.clip = baseline, clip
        self.features: dict[Any, Tensor] = {}  # what decoders have made of these windows, and no fold changes
        if not resident:
            self._pieces = list(pieces)
            self._places = np.c_[piece, start]
            return
        coverage = Coverage.of(piece, start, n_times)
        self._windows = coverage.gathered(pieces, device).unfold(1, n_times, 1).transpose(0, 1)
        self._starts = torch.as_tensor(coverage.starts).to(device)

    @property
    def index_device(self) -> torch.device:
        """Where row numbers should be, so that no batch waits for a transfer of them."""
        return self.device if self.resident else torch.device("cpu")

    def __getitem__(self, rows: Tensor) -> Tensor:
        if self.resident:
            x = self._windows.index_select(0, self._starts.index_select(0, rows))
        else:
            places = self._places[rows.numpy()].tolist()
            x = torch.stack([self._pieces[piece].narrow(1, start, self.n_times) for piece, start in places])
            x = (x.pin_memory() if self.device.type == "cuda" else x).to(self.device, non_blocking=True)
        x = detrended(x) if self.detrend else x
        return (x - x[..., slice(*self.baseline)].mean(-1, keepdim=True) if self.baseline else x).clamp_(
            -self.clip, self.clip
        )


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
        """An epoch for `training`. Given the `subjects` of its rows, each of them comes as often."""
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
