"""The chain: steps in their order, each calibrated on what the one before gave."""

import importlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.marking import Marking, describe_marking
from npa.preprocessing.step import OWN_STEPS, Calibrated, Outline, Overwriting, Stage, Step
from npa.spectra.calibration import MIN_SECONDS
from npa.storage.records import Array, dumped

_STACK_SAMPLES = 1 << 17

T = TypeVar("T", bound=Calibrated)
Store = Callable[[Iterable[Tensor]], Iterable[Tensor]]  # takes pieces once, and gives them any number of times


@dataclass(frozen=True)
class Population:
    """What the chain takes from a fold's training subjects, under each step's place in the chain."""

    parts: dict[int, Array] = field(default_factory=dict)
    learned: dict[int, dict[str, Any]] = field(default_factory=dict)  # whole calibrated steps, as `dumped` gives them


def same_population(first: Population | None, second: Population | None) -> bool:
    return (first and dumped(first)) == (second and dumped(second))


@dataclass(frozen=True)
class Passage:
    """A signal on its way through a chain, and what the steps so far have learned."""

    calibration: Calibration
    learned: Sequence[Calibrated] = ()

    def find(self, kind: type[T]) -> T | None:
        """Return the last of that kind."""
        return next((each for each in reversed(self.learned) if isinstance(each, kind)), None)

    def through(self, learned: Calibrated, store: Store | None) -> "Passage":
        """Give the passage after one more step. Without a `store`, that is applied at each reading."""
        channels = learned.after(self.calibration.channels)
        output = _Applied(learned, self.calibration.signal, len(channels.names) + len(channels.eog))
        signal = store(output) if store else output
        return Passage(replace(self.calibration, signal=signal, channels=channels), [*self.learned, learned])

    def outline(self) -> Outline:
        merged: Outline = {}
        for each in self.learned:
            merged |= each.outline()
        return merged

    def exported(self) -> Mapping[str, Any] | None:
        return next(filter(None, (each.exported() for each in self.learned)), None)


@dataclass(frozen=True)
class Chain:
    """`marking` is what happens to bad spans as a recording is cut into pieces, ahead of the `steps`.

    With `pooled_from`, the steps from that place on are calibrated on a fold's training subjects together. Those
    before it are calibrated on each subject, or if `by_recording`, on each recording by itself.
    """

    steps: Sequence[Step]
    marking: Marking = "off"
    pooled_from: int | None = None
    function: str | None = None  # the name of the user's own, whose output takes the place of each recording's samples
    by_recording: bool = False

    @property
    def shared(self) -> int:
        """How many steps, from the first, give a signal that serves all folds and several conditions."""
        return self.pooled_from or 0 if self.by_recording else self.end_of(Stage.CLEAN)

    @property
    def fixed(self) -> int:
        """How many steps, from the first, take nothing from a fold's training subjects."""
        changes = (step.has_population or (self.is_pooled(at) and step.learns) for at, step in enumerate(self.steps))
        return next((at for at, changing in enumerate(changes) if changing), len(self.steps))

    def is_pooled(self, place: int) -> bool:
        return self.pooled_from is not None and place >= self.pooled_from

    @property
    def has_users_steps(self) -> bool:
        return not all(type(step).__module__.startswith(OWN_STEPS) for step in self.steps)

    def end_of(self, stage: Stage) -> int:
        """Return the place of the first step after `stage`."""
        return sum(step.stage <= stage for step in self.steps)

    def until(self, place: int) -> Self:
        return replace(self, steps=self.steps[:place])

    @property
    def cleaning(self) -> Self:
        """Its shared steps, in a form that does not depend on what follows them."""
        return replace(self.until(self.shared), pooled_from=self.shared if self.by_recording else None)

    def check(self, channels: Channels) -> None:
        for step in self.steps:
            step.check(channels)

    def preload(self) -> None:
        """Import what the steps import late, so that each worker need not."""
        for name in (name for step in self.steps for name in step.late_imports):
            importlib.import_module(name)

    def run(self, passage: Passage, store: Store = list, start: int = 0) -> Passage:
        """Calibrate and apply the steps from the place `start` on. The subject is their own population."""
        for step in self.steps[start:]:
            part = step.pool(step.survey(passage.calibration)[None]) if step.has_population else None
            passage = passage.through(calibrated(step, passage.calibration, part), None if step.lazy else store)
        return passage

    def describe(self, outlines: Sequence[Outline], unit: str) -> list[str]:
        """Return the clauses of a methods paragraph, in the order in which the steps ran."""
        own = f"the user's function {self.function}, applied to each whole recording" if self.function else ""
        clauses = [describe_marking(self.marking), own, *(step.describe(outlines, unit) for step in self.steps)]
        return [clause for clause in clauses if clause]

    def to_dict(self) -> dict[str, Any]:
        return {
            "marking": self.marking,
            "pooled_from": self.pooled_from,
            "function": self.function,
            "by_recording": self.by_recording,
            "steps": [step.to_dict() for step in self.steps],
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            [Step.from_dict(each) for each in stored["steps"]],
            stored["marking"],
            stored.get("pooled_from"),
            stored.get("function"),
            stored.get("by_recording", stored.get("pooled_from") is not None),
        )


def calibrated(step: Step, calibration: Calibration, population: np.ndarray | None) -> Calibrated:
    longest = max(calibration.lengths) / calibration.channels.sfreq
    if step.stage == Stage.FILTER and not step.lazy and longest < MIN_SECONDS:
        warn_of("short_pieces", seconds=longest)
    return step.calibrate(replace(calibration, population=population))


@dataclass(frozen=True)
class _Applied:
    step: Calibrated
    signal: Iterable[Tensor]
    n_rows: int

    def __iter__(self) -> Iterator[Tensor]:
        step = self.step
        if not (isinstance(step, Overwriting) and step.takes_stacks):
            yield from map(self._apply, self.signal)
            return
        for group in _short_and_alike(self.signal):
            yield from [self._apply(group.pop())] if len(group) == 1 else step.overwrite(torch.stack(group))

    def _apply(self, piece: Tensor) -> Tensor:
        step = self.step
        shape = (self.n_rows, piece.shape[1])
        disposable = getattr(self.signal, "disposable", False)
        output = step.overwrite(piece) if disposable and isinstance(step, Overwriting) else step(piece)
        if not isinstance(output, Tensor) or output.shape != shape:
            got = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise InputError(f"{type(self.step).__name__} must give a tensor of shape {shape}; got {got}.")
        return output


def _short_and_alike(pieces: Iterable[Tensor]) -> Iterator[list[Tensor]]:
    """Group consecutive pieces of one shape. One at a time, short trials would spend their time in Python."""
    group: list[Tensor] = []
    for piece in pieces:
        if group and piece.shape != group[0].shape:
            yield group
            group = []
        group.append(piece)
        full = (len(group) + 1) * piece.numel() > _STACK_SAMPLES
        del piece  # A long one is used up before the next is read.
        if full:
            yield group
            group = []
    if group:
        yield group
