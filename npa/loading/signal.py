"""A study's prepared signal, and views of some of its windows. None of them holds a label that it was not given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.config.data import CLIP
from npa.config.model import Training
from npa.design.kinds.kind import Kind
from npa.design.layout import Layout
from npa.loading.batches import WindowBank
from npa.loading.coverage import Coverage
from npa.loading.prepared import Prepared
from npa.machine.memory import free_memory
from npa.preprocessing.chain import Population
from npa.storage.files import digest


@lru_cache(maxsize=1)
def _features_of(signal: str) -> dict[Any, Tensor]:
    """They outlive a run, for the next seed or control."""
    return {}


@dataclass(frozen=True, eq=False)
class PreparedSignal:
    """`places` has a `subject`, a `unit`, a `piece` and a `start` for each window of the design, and then for those
    that only calibrate. A window with a `weight` counts in the reference that a linear decoder takes from its unit.
    """

    units: Mapping[str, Prepared]
    places: pd.DataFrame
    n_times: int
    detrend: bool
    training: Training
    device: torch.device
    population: Population | None = None  # what the chain took from training subjects
    baseline: tuple[int, int] | None = None
    clip: float = CLIP
    share: float = 1.0  # of the memory budget. At 0 nothing is copied.

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "bank"}

    @cached_property
    def bank(self) -> WindowBank:
        piece, start = self.places[["piece", "start"]].to_numpy().T
        resident = self._fits(piece, start)
        pieces = chain.from_iterable(each.streamed() if resident else each.pieces for each in self.units.values())
        bank = WindowBank(
            pieces, piece, start, self.n_times, self.device, resident, self.detrend, self.baseline, self.clip
        )
        if all(each.path for each in self.units.values()):  # whose names are hashes of their content
            paths = [each.path for each in self.units.values()]
            weights = self.places.weight.to_numpy(float)
            settings = self.n_times, self.detrend, self.baseline, self.clip, self.training.batch_size, str(self.device)
            bank.features = _features_of(digest(paths, piece, start, weights, settings))
        return bank

    def _fits(self, piece: np.ndarray, start: np.ndarray) -> bool:
        """Tell whether the samples of those windows fit this signal's share of the memory budget."""
        budget = free_memory(self.device) / 2 if self.training.memory_gb is None else self.training.memory_gb * 1e9
        n_chans = next(iter(self.units.values())).n_rows
        return 4 * n_chans * Coverage.of(piece, start, self.n_times).length <= budget * self.share

    @cached_property
    def _owners(self) -> tuple[np.ndarray, np.ndarray]:
        """The subject and the unit of each place."""
        return self.places.subject.to_numpy(), self.places.unit.to_numpy()

    def windows(self, rows: np.ndarray) -> "Windows":
        subjects, units = (names[rows] for names in self._owners)
        calibration = self.places[self.places.unit.isin(set(units)) & self.places.weight.notna()]
        return Windows(self.bank, rows, subjects, units, calibration, min(self.training.batch_size * 2, 128))


@dataclass(frozen=True, eq=False)
class Windows:
    """Some `rows` of a bank, without labels."""

    bank: WindowBank
    rows: np.ndarray
    subjects: np.ndarray  # of each row
    units: np.ndarray
    calibration: pd.DataFrame  # the places that calibrate those units
    batch_size: int

    def samples(self, rows: np.ndarray | None = None) -> Iterator[Tensor]:
        """Give the windows at some `rows` in batches, by default its own."""
        for part in (
            torch.as_tensor(self.rows if rows is None else rows).to(self.bank.index_device).split(self.batch_size)
        ):
            yield self.bank[part]

    def rows_by_unit(self) -> dict[str, np.ndarray]:
        """Give the rows of each unit that is calibrated on its own: a subject, or one of their sessions."""
        return {unit: self.rows[self.units == unit] for unit in dict.fromkeys(self.units)}

    def calibrating(self, units: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The rows that a decoder may take its means for the `units` from, and their weights."""
        own = self.calibration[self.calibration.unit.isin(units)]
        return own.index.to_numpy(copy=True), own.weight.to_numpy(copy=True)


@dataclass(frozen=True, eq=False)
class LabelledWindows(Windows):
    targets: np.ndarray  # of each row

    def only(self, kept: np.ndarray) -> Self:
        """`kept` is a mask over its rows."""
        return replace(self, **{key: getattr(self, key)[kept] for key in ("rows", "subjects", "units", "targets")})


@dataclass(frozen=True, eq=False)
class TrainingView:
    """All that a decoder's training gets of a fold."""

    train: LabelledWindows
    validation: LabelledWindows
    layout: Layout
    classes: list[str]
    settings: Training
    pooled: bool  # whether the training subjects' reference serves for everyone
    kind: Kind
    filters: list[Any]  # the training subjects' StoredFilters

    @property
    def weights(self) -> np.ndarray:
        """The weight of each training window, for a decoder that is fitted to all of them at once."""
        return self.kind.window_weights(self.train.subjects, self.train.targets, len(self.classes))

    @property
    def class_weights(self) -> Tensor:
        """The weight of each class, for a network that is trained on batches."""
        weights = self.kind.class_weights(self.train.subjects, self.train.targets, len(self.classes))
        return torch.tensor(weights, dtype=torch.float32)
