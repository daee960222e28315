"""Views of some windows of a bank. None of them holds a label that it was not given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.batching.bank import WindowBank
from npa.windowing.context import Reach

_ROUNDING = 0.02  # seconds by which an onset may have moved to the nearest sample


class Spectrum(NamedTuple):
    freqs: np.ndarray  # (F,) in Hz
    power: np.ndarray  # (channels, F) in µV²/Hz


@dataclass(frozen=True, eq=False)
class Origins:
    """Where each row of a bank comes from. A unit is what shares a calibration: a subject, or one of their sessions."""

    subjects: np.ndarray
    units: np.ndarray
    sessions: np.ndarray
    recordings: np.ndarray
    onsets: np.ndarray  # in seconds from the recording's first sample
    weights: np.ndarray  # in the calibration of the unit, or NaN for a window that does not calibrate
    spectra: Mapping[str, Spectrum]  # of each unit's calibration, as it was recorded
    given_targets: np.ndarray | None = None  # the targets of the calibrating windows, if a model may learn from them
    spans: np.ndarray | None = None  # (rows, 2): the first and the last onset that a row's neighbours may have

    @classmethod
    def of(cls, places: pd.DataFrame, spectra: Mapping[str, Spectrum], given_targets: np.ndarray | None = None) -> Self:
        """Take them from the columns `subject`, `unit`, `session`, `recording`, `onset` and `weight`."""
        names = (places[column].to_numpy() for column in ("subject", "unit", "session", "recording"))
        subjects, units, sessions, recordings = names
        onsets = places.onset.to_numpy(float)
        weights = places.weight.to_numpy(float)
        return cls(subjects, units, sessions, recordings, onsets, weights, spectra, given_targets)

    @cached_property
    def by_session(self) -> "Origins":
        """The same rows, with each session as a unit of its own."""
        return replace(self, units=self.units.astype(object) + "/" + self.sessions.astype(object))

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
    def sessions(self) -> np.ndarray:
        return self.origins.sessions[self.rows]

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

    def with_neighbours(self, reach: Reach) -> tuple["Windows", np.ndarray]:
        """Add their neighbours. Also give the place in the result of each window, and then of its neighbours.

        That table is (windows, 1 + steps of the `reach`), and has -1 for a neighbour that there is not.
        """
        if not any(reach):
            return self.at(self.rows), np.arange(len(self.rows))[:, None]
        rows = np.c_[self.rows, self.bank.shifted(self.rows, reach.steps)]
        if self.origins.spans is not None:
            first, last = self.origins.spans[self.rows].T[..., None]
            onsets = self.origins.onsets[rows[:, 1:]]
            rows[:, 1:][(onsets < first - _ROUNDING) | (onsets > last + _ROUNDING)] = -1
        wanted = self.bank.in_order(np.unique(rows[rows >= 0]))
        return self.at(wanted), pd.Index(wanted).get_indexer(rows.ravel()).reshape(rows.shape)

    def by_unit(self) -> dict[str, "Windows"]:
        """Split them by unit. A bank's rows are sorted by unit, so the parts keep their order."""
        return self.grouped(self.units)

    def grouped(self, names: np.ndarray) -> dict[str, "Windows"]:
        """Split them by a name for each."""
        return {name: self.at(self.rows[at]) for name, at in _indices_by_name(names).items()}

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
