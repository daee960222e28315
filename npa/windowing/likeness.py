"""Which windows a larger class gives, so that it is as like the smallest class in time as it can be.

Electrodes settle after each start and drift through a session, so two times count: that within the file, and the
file's turn among the subject's files.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

_TILTS = 16  # on each side of the nearest windows
_WORTH_A_DETOUR = 0.05  # Any other way must leave the classes that much more alike than the nearest windows do.
_MOST_ORDERS = 6  # in which the classes choose
_LEEWAY = 0.02  # in the share of pairs in which one class is the earlier


class _Windows(NamedTuple):
    """Some windows of one class, in the order of their files and times."""

    rows: np.ndarray
    files: np.ndarray
    blocks: np.ndarray
    times: np.ndarray
    turns: np.ndarray

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def clocks(self) -> tuple[np.ndarray, np.ndarray]:
        return self.times, self.turns

    def at(self, places: np.ndarray) -> "_Windows":
        return _Windows(*(values[places] for values in self))


class _Choice(NamedTuple):
    everything: _Windows
    chosen: _Windows


def most_alike(windows: pd.DataFrame) -> list[np.ndarray]:
    """Choose as many `windows` of each `kind` as the smallest has, and return their rows, the smallest class first.

    Each window has a `source` with its `time` there, a `block`, and its file's `turn`, which is the same for all if
    the order of the files is unknown. No two classes end up further apart in time than they were.
    """
    ordered = windows.sort_values(["turn", "source", "time"], kind="stable")
    classes = [_windows_of(own) for _, own in ordered.groupby("kind")]
    classes.sort(key=lambda each: each.size)
    smallest, *others = classes
    for order in islice(permutations(others), _MOST_ORDERS):
        if choices := _one_by_one(smallest, order):
            return [choice.chosen.rows for choice in choices]
    return [choice.chosen.rows for choice in _as_they_were(classes)]


def _one_by_one(smallest: _Windows, others: Sequence[_Windows]) -> list[_Choice] | None:
    """Let each class in turn take its best way. That fails if a later one can only move away from an earlier."""
    choices = [_Choice(smallest, smallest)]
    for own in others:
        ways = [_Choice(own, own.at(places)) for places in _ways(smallest, own)]
        costs = np.array([_unlikeness(way, smallest) for way in ways])
        costs[1:] += _WORTH_A_DETOUR
        ranked = (ways[at] for at in np.argsort(costs, kind="stable"))
        best = next((way for way in ranked if _adds_no_difference(way, choices)), None)
        if best is None:
            return None
        choices.append(best)
    return choices


def _as_they_were(classes: Sequence[_Windows]) -> list[_Choice]:
    """Thin every class evenly, in runs that are as long as they can be without moving it in time."""
    count = longest = classes[0].size
    while True:
        choices = [_Choice(own, own.at(_middles(own, count, longest))) for own in classes]
        if longest == 1 or all(_adds_no_difference(choice, choices[:at]) for at, choice in enumerate(choices)):
            return choices
        longest //= 2


def _windows_of(table: pd.DataFrame) -> _Windows:
    columns = [table[name].to_numpy() for name in ("source", "block", "time", "turn")]
    return _Windows(table.index.to_numpy(), *columns)


def _ways(smallest: _Windows, own: _Windows) -> Iterator[np.ndarray]:
    """Propose places among the `own` windows: first the nearest, then those a little earlier or later."""
    if own.size == smallest.size:
        yield np.arange(own.size)
        return
    tilts = np.unique(np.linspace(-smallest.size, smallest.size, 2 * _TILTS + 1).round())
    for files in _dealings(smallest, own):
        aims = {}
        for file in np.unique(files):
            places = np.flatnonzero(own.files == file)
            aims[file] = places, _positions(np.sort(smallest.times[files == file]), own.times[places])
        for tilt in sorted(tilts, key=abs):
            chosen = [places[_nearest(positions + tilt, len(places))] for places, positions in aims.values()]
            yield np.sort(np.concatenate(chosen))
    yield _middles(own, smallest.size, smallest.size)


def _dealings(smallest: _Windows, own: _Windows) -> Iterator[np.ndarray]:
    """Propose, for each window of the smallest class, the file in which to find its counterpart."""
    files = np.full(smallest.size, -1)
    spare = np.ones(own.size, bool)
    for file in np.intersect1d(smallest.files, own.files):  # A window's own file comes first.
        here = np.flatnonzero(smallest.files == file)
        there = np.flatnonzero(own.files == file)
        files[here[: len(there)]] = file
        spare[there[: len(here)]] = False
    waiting = files < 0
    if not waiting.any():
        yield files
        return
    slots = own.at(spare)
    evenly = slots.files[_spread(waiting.sum(), slots.size)]
    dealings = [evenly]
    if len(set(evenly)) > 1:  # A short file has only early times to give.
        dealings.append(evenly[np.argsort(np.bincount(own.files)[evenly], kind="stable")])
    if np.ptp(slots.turns):
        dealings.insert(0, slots.files[_nearest(_positions(smallest.turns[waiting], slots.turns), slots.size)])
    for dealt in dealings:
        files[waiting] = dealt
        yield files.copy()


def _positions(aims: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Say where each of the `aims` falls among the sorted `times`, as a fractional index."""
    if np.diff(times).all():
        return np.interp(aims, times, np.arange(len(times)))
    return (np.searchsorted(times, aims, "left") + np.searchsorted(times, aims, "right") - 1) / 2


def _nearest(positions: np.ndarray, available: int) -> np.ndarray:
    """Find the rising, distinct indices below `available` with the least squared distance from the `positions`.

    Less their own rank, such indices only have to be sorted, which makes this an isotonic regression.
    """
    ranks = np.arange(len(positions))
    offsets = isotonic_regression(positions - ranks).x.round(6)
    return ranks + np.clip(offsets.round(), 0, available - len(positions)).astype(int)


def _spread(count: int, available: int) -> np.ndarray:
    return ((np.arange(count) + 0.5) * available / count).astype(int)


def _middles(own: _Windows, count: int, longest: int) -> np.ndarray:
    """Take each block's share of `count` in runs of at most `longest` windows, from the middles of equal parts."""
    blocks, shares = np.unique(own.blocks[_spread(count, own.size)], return_counts=True)
    chosen = []
    for block, share in zip(blocks, shares, strict=True):
        places = np.flatnonzero(own.blocks == block)
        for run in np.array_split(np.arange(share), -(-share // longest)):
            passed_over = (run.mean() + 0.5) / share * (len(places) - share)
            chosen.append(places[run + round(passed_over)])
    return np.sort(np.concatenate(chosen))


def _unlikeness(choice: _Choice, smallest: _Windows) -> float:
    """Add up how far two classes differ in their order, their mean time and their spread over time."""
    total = 0.0
    for chosen, before, target in zip(choice.chosen.clocks, choice.everything.clocks, smallest.clocks, strict=True):
        if spread := np.concatenate([before, target]).std():
            transport = np.abs(np.sort(chosen) - np.sort(target)).mean()
            total += _precedence(chosen, target) + (_gap(chosen, target) + transport) / spread
    return total


def _adds_no_difference(choice: _Choice, earlier: list[_Choice]) -> bool:
    """Check that a class precedes no other more than it did, and is no further from the smallest on average."""
    count = choice.chosen.size
    for other in earlier:
        after = zip(choice.chosen.clocks, other.chosen.clocks, strict=True)
        before = zip(choice.everything.clocks, other.everything.clocks, strict=True)
        for now, then in zip(after, before, strict=True):
            if _precedence(*now) > _precedence(*then) + _LEEWAY + 1 / count:
                return False
            one_window = np.ptp(np.concatenate(then)) / (choice.everything.size + count)
            if other is earlier[0] and _gap(*now) > _gap(*then) + one_window:
                return False
    return True


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    return abs(first.mean() - second.mean())


def _precedence(first: np.ndarray, second: np.ndarray) -> float:
    """Give 1 where one class wholly precedes the other, and 0 where each is the earlier in as many pairs."""
    others = np.sort(second)
    earlier = np.searchsorted(others, first, "left")
    later = len(others) - np.searchsorted(others, first, "right")
    return abs(float(np.mean(earlier - later))) / len(others)
