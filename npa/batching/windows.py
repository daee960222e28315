"""Views of some windows of a bank. None of them holds a label that it was not given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.batching.bank import WindowBank


@dataclass(frozen=True, eq=False)
class Origins:
    """Where each row of a bank comes from. A unit is what shares a calibration: a subject, or one of their sessions."""

    subjects: np.ndarray
    units: np.ndarray
    recordings: np.ndarray
    onsets: np.ndarray  # in seconds from the recording's first sample
    weights: np.ndarray  # in the calibration of the unit, or NaN for a window that does not calibrate
    given_targets: np.ndarray | None = None  # the classes of the calibrating windows, if a model may learn from them

    @classmethod
    def of(cls, places: pd.DataFrame, given_targets: np.ndarray | None = None) -> Self:
        """Take them from the columns `subject`, `unit`, `recording`, `onset` and `weight`."""
        subjects, units, recordings = (places[column].to_numpy() for column in ("subject", "unit", "recording"))
        return cls(
            subjects, units, recordings, places.onset.to_numpy(float), places.weight.to_numpy(float), given_targets
        )

    @cached_property
    def calibrating(self) -> dict[str, np.ndarray]:
        """The rows that calibrate each unit."""
        rows = np.flatnonzero(~np.isnan(self.weights))
        return {unit: rows[at] for unit, at in _indices_by_name(self.units[rows]).items()}


@dataclass(frozen=True, eq=False)
class Windows:
    """Some `rows` of a bank, without labels."""

    bank: WindowBank
    origins: Origins
    rows: np.ndarray
    batch_size: int

    @property
    def subjects(self) -> np.ndarray:
        return self.origins.subjects[self.rows]

    @property
    def units(self) -> np.ndarray:
        return self.origins.units[self.rows]

    @property
    def recordings(self) -> np.ndarray:
        return self.origins.recordings[self.rows]

    @property
    def onsets(self) -> np.ndarray:
        return self.origins.onsets[self.rows]

    @property
    def key(self) -> str | None:
        """A hash of their samples, and of the batches that they come in, as those decide the rounding."""
        content = self.bank.key(self.rows)
        return content and f"{content} {self.batch_size}"

    def samples(self) -> Iterator[Tensor]:
        """Give the windows in batches of (windows, channels, time)."""
        for rows in torch.as_tensor(self.rows).to(self.bank.index_device).split(self.batch_size):
            yield self.bank[rows]

    def at(self, rows: np.ndarray) -> "Windows":
        """View other `rows` of the same bank."""
        return Windows(self.bank, self.origins, rows, self.batch_size)

    def by_unit(self) -> dict[str, "Windows"]:
        """Split them by unit. A bank's rows are sorted by unit, so the parts keep their order."""
        return {unit: self.at(self.rows[at]) for unit, at in _indices_by_name(self.units).items()}

    def by_subject(self) -> dict[str, "Windows"]:
        return {subject: self.at(self.rows[at]) for subject, at in _indices_by_name(self.subjects).items()}

    def in_turns(self, size: int) -> Iterator[list["Windows"]]:
        """Give each recording's windows in their order, `size` at a time."""
        for at in _indices_by_name(self.recordings).values():
            yield [self.at(self.rows[at[first : first + size]]) for first in range(0, len(at), size)]

    def calibrating(self, units: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Give the rows that calibrate the `units`, and their weights."""
        known = self.origins.calibrating
        rows = np.sort(np.concatenate([known.get(unit, self.rows[:0]) for unit in units]))
        return rows, self.origins.weights[rows]

    def person(self, *units: str) -> "Person":
        """Gather what a model may know of one unit, or of several as if they were one person."""
        rows, weights = self.calibrating(units)
        targets = self.origins.given_targets
        return Person(self.at(rows), weights, None if targets is None else targets[rows])


@dataclass(frozen=True, eq=False)
class Person:
    """What is known of a person: the windows that calibrate them, the weight of each, and perhaps its class."""

    windows: Windows
    weights: np.ndarray
    targets: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class LabelledWindows(Windows):
    targets: np.ndarray  # of each row

    def only(self, rows: np.ndarray) -> Self:
        """Keep those of its windows that are among the `rows`."""
        kept = np.isin(self.rows, rows)
        return replace(self, rows=self.rows[kept], targets=self.targets[kept])


def _indices_by_name(names: np.ndarray) -> dict[str, np.ndarray]:
    codes, found = pd.factorize(names)
    ends = np.bincount(codes, minlength=len(found)).cumsum()
    return dict(zip(found, np.split(np.argsort(codes, kind="stable"), ends), strict=False))
