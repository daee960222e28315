"""Batches that hold several windows of each of a few people, for networks that adapt to the person."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from npa.batching.batches import Batches
from npa.batching.windows import Windows
from npa.config.model import Training

WINDOWS_PER_PERSON = 16  # Fewer would give too rough a mean.


class PeopleBatch(NamedTuple):
    """Each person's last windows give their statistics, and are as many as those that have a class.

    They are the same ones, unless only a separate stretch of signal may calibrate.
    """

    windows: Tensor  # (people, windows, channels, time)
    targets: Tensor  # (people, windows with a class)


class HeldOutBatch(NamedTuple):
    """Windows of one held-out person, with a way to go through all the windows that calibrate them."""

    windows: Tensor  # (windows, channels, time)
    targets: Tensor
    calibration: Callable[[], Iterable[Tensor]]  # the same object in all batches of one person


class _Person(NamedTuple):
    rows: np.ndarray
    calibrating: np.ndarray | None  # if those are other windows


@dataclass
class _ByPerson:
    windows: Windows
    labels: Tensor

    @cached_property
    def people(self) -> list[_Person]:
        people = []
        for unit, windows in self.windows.by_unit().items():
            calibrating = self.windows.calibrating([unit])[0]
            separate = not np.isin(calibrating, windows.rows).any()
            people.append(_Person(windows.rows, calibrating if separate else None))
        return people


@dataclass
class ShuffledPeople(_ByPerson):
    """An epoch for `training`, in which all `windows` come equally often. Several `ranks` get as many batches each."""

    training: Training
    generator: np.random.Generator
    rank: int = 0
    ranks: int = 1

    def __len__(self) -> int:
        return self.training.batches_in(len(self.windows.rows), self.ranks)

    def __iter__(self) -> Iterator[PeopleBatch]:
        n_people = max(1, self.training.batch_size // WINDOWS_PER_PERSON)
        size = self.training.batch_size // n_people
        needed = len(self) * self.ranks * n_people
        groups: list[np.ndarray] = []
        while len(groups) < needed:
            one_pass = [group for person in self.people for group in self._dealt(person, size)]
            groups.extend(self.generator.permutation(one_pass))
        batches = np.reshape(groups[:needed], (len(self), self.ranks, n_people, -1))[:, self.rank]
        return _served(self.windows, self.labels, list(batches), [size] * len(batches))

    def _dealt(self, person: _Person, size: int) -> np.ndarray:
        """Deal a person's windows into groups of that `size`. The last is filled up from the first."""
        shape = -(-len(person.rows) // size), size
        parts = [rows for rows in person if rows is not None]
        return np.hstack([np.resize(self.generator.permutation(rows), shape) for rows in parts])


@dataclass
class PeopleInTurn(_ByPerson):
    """Every window once, a person at a time. Each batch is spread over all of its person's time."""

    def __len__(self) -> int:
        return sum(self._n_batches(person) for person in self.people)

    def __iter__(self) -> Iterator[PeopleBatch]:
        batches = []
        sizes = []
        for person in self.people:
            count = self._n_batches(person)
            for rows in (person.rows[first::count] for first in range(count)):
                sizes.append(len(rows))
                batches.append(_with_calibration(rows, person.calibrating)[None])
        return _served(self.windows, self.labels, batches, sizes)

    def _n_batches(self, person: _Person) -> int:
        return -(-len(person.rows) // self.windows.batch_size)


@dataclass
class HeldOutPeople:
    """Every window once and in order, for a network that is calibrated for each person before it predicts them."""

    windows: Windows
    labels: Tensor

    def __len__(self) -> int:
        return sum(len(self._batches(windows)) for windows in self.windows.by_unit().values())

    def __iter__(self) -> Iterator[HeldOutBatch]:
        for unit, windows in self.windows.by_unit().items():
            calibration = windows.person(unit).windows.samples
            for x, y in self._batches(windows):
                yield HeldOutBatch(x, y, calibration)

    def _batches(self, windows: Windows) -> Batches:
        return Batches(windows.bank, self.labels, windows.rows, windows.batch_size)


def _with_calibration(rows: np.ndarray, calibrating: np.ndarray | None) -> np.ndarray:
    if calibrating is None:
        return rows
    spread = np.arange(len(rows)) * len(calibrating) // len(rows)
    return np.concatenate([rows, calibrating[spread]])


def _served(
    windows: Windows, labels: Tensor, batches: Sequence[np.ndarray], sizes: Sequence[int]
) -> Iterator[PeopleBatch]:
    """Gather each batch of rows (people, windows), whose first `size` have a class. All rows move in one transfer."""
    if not batches:
        return
    labelled = [batch[:, :size] for batch, size in zip(batches, sizes, strict=True)]
    all_rows = torch.as_tensor(np.concatenate(batches, axis=None)).to(windows.bank.index_device)
    all_targets = labels.index_select(0, torch.as_tensor(np.concatenate(labelled, axis=None)).to(labels.device))
    rows = all_rows.split([each.size for each in batches])
    targets = all_targets.split([each.size for each in labelled])
    for batch, own_rows, own_targets in zip(batches, rows, targets, strict=True):
        yield PeopleBatch(windows.bank[own_rows].unflatten(0, batch.shape), own_targets.view(len(batch), -1))
