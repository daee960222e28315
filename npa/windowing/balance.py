"""Equal amounts of each class, where classes come as files or blocks.

A class with more signal lies nearer to every mean and drifts further, and a weight that makes up for it lets an
estimate fit the other class better. Only equal amounts make the classes alike in all but their signal. So every class
gives as many windows as the smallest has, and those are cut out in stretches of the same lengths.

The functions here take one subject's usable windows. Each has a `piece` with its `start` there, a `stretch` between
bad spans, and a `block` with its `kind` and `session`, besides what `most_alike` needs.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from npa.windowing.likeness import most_alike


class Cut(NamedTuple):
    """Samples `start` to `stop` of a piece, which become a piece of their own. Each class has one of every `rank`."""

    piece: int
    start: int
    stop: int
    block: int  # Cuts with the same number follow each other in one block, and so do their counterparts.
    kind: int  # the same for all cuts of a class
    rank: int
    rows: list[int]  # its windows
    calibrates: bool = True


def equal_cuts(windows: pd.DataFrame, n_times: int) -> list[Cut]:
    """Cut equal amounts out of `windows` of `n_times` samples. If every session has every class, each does so alone."""
    windows = windows.sort_values(["piece", "start"])
    windows = windows.assign(number=windows.groupby("block").cumcount())
    sessions = [own for _, own in windows.groupby("session")]
    if any(own.kind.nunique() < windows.kind.nunique() for own in sessions):
        sessions = [windows]
    cuts: list[Cut] = []
    block = 0
    for own in sessions:
        classes = [_in_matching_order(own.loc[rows]) for rows in most_alike(own)]
        new_block = np.any([each.block.diff() != 0 for each in classes], axis=0)
        for first, last in pairwise(_breaks(classes)):
            rank = len(cuts) // len(classes)
            block += len(classes) * int(new_block[first])
            for offset, each in enumerate(classes):
                cuts.append(_cut_of(each.iloc[first:last], n_times)._replace(block=block + offset, rank=rank))
    return sorted(cuts)


def starting_cuts(windows: pd.DataFrame, n_times: int, n_samples: int, shortest: float) -> list[Cut]:
    """Take the first `n_samples` of each class, for a calibration. Stretches under `shortest` samples come last."""
    cuts: list[Cut] = []
    for _, own in windows.sort_values(["turn", "source", "time"]).groupby("kind"):
        runs = [_cut_of(run, n_times) for _, run in own.groupby(["block", "stretch"], sort=False)]
        runs.sort(key=lambda run: run.stop - run.start < shortest)
        cuts.extend(_leading(runs, n_samples))
    return sorted(cuts)


def covering_cuts(windows: pd.DataFrame, n_times: int) -> list[Cut]:
    """Cover some `windows` of `n_times` samples with one cut for each stretch that they lie in."""
    return [_cut_of(run, n_times) for _, run in windows.sort_values(["piece", "start"]).groupby("stretch")]


def overlapping(windows: pd.DataFrame, cuts: Sequence[Cut], n_times: int) -> pd.Series:
    """Mark the `windows` that share a sample with any of the `cuts`."""
    touched = pd.Series(False, windows.index)
    for cut in cuts:
        touched |= (windows.piece == cut.piece) & (windows.start < cut.stop) & (windows.start + n_times > cut.start)
    return touched


def _leading(runs: Sequence[Cut], n_samples: int) -> Iterator[Cut]:
    for run in runs:
        length = min(n_samples, run.stop - run.start)
        if length > 0:
            yield run._replace(stop=run.start + length, rows=[])
        n_samples -= length


def _cut_of(run: pd.DataFrame, n_times: int) -> Cut:
    """Make the cut that just holds a `run` of windows."""
    starts = run.start.to_numpy()
    piece, block, kind = (int(run[column].iat[0]) for column in ("piece", "block", "kind"))
    return Cut(piece, int(starts[0]), int(starts[-1]) + n_times, block, kind, 0, run.index.tolist())


def _in_matching_order(chosen: pd.DataFrame) -> pd.DataFrame:
    """Sort a class's files so that those which give the same times as another class's come in the same place."""
    _, file, counts = np.unique(chosen.source, return_inverse=True, return_counts=True)
    earliest = np.full(len(counts), np.inf)
    np.minimum.at(earliest, file, chosen.time.to_numpy())
    return chosen.iloc[np.lexsort([chosen.time, file, -counts[file], earliest[file]])]


def _breaks(classes: Sequence[pd.DataFrame]) -> list[int]:
    """Find the places at which a cut must end in any class, and therefore ends in all, with both ends included."""
    steps = np.array([np.diff(each.start) for each in classes])
    advances = np.array([np.diff(each.number) for each in classes])
    apart = np.array([(np.diff(each.block) != 0) | (np.diff(each.stretch) != 0) for each in classes])
    # A fast run of trials passes over some to keep pace with a slow one. Only a longer leap is a gap.
    pace = np.where(advances == 1, steps, 0).max(0)
    own_step = steps / np.maximum(advances, 1)
    leaps = (advances > 1) & (steps - pace >= own_step - 1)
    inner = np.flatnonzero((apart | leaps).any(0)) + 1
    return [0, *inner.tolist(), len(classes[0])]
