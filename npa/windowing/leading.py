"""The cut to equal amounts that runs of format version 3 made, and still make when they predict.

Each block is matched with one of every other class, and all are cut to the same lengths, counted from their starts.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from npa.windowing.balance import Cut


class _Window(NamedTuple):
    row: int
    piece: int
    start: int
    stop: int
    stretch: int  # windows with the same number have no bad span between them


@dataclass(frozen=True)
class _Block:
    number: int
    session: str
    kind: int
    windows: list[_Window]


def leading_cuts(windows: pd.DataFrame, n_times: int) -> list[Cut]:
    """Cut one subject's usable `windows` of `n_times` samples, in the order of the signal.

    They need a `piece` with their `start` there, a `stretch`, and a `block` with its `kind` and `session`.
    """
    blocks = []
    for (number, session, kind), own in windows.groupby(["block", "session", "kind"]):
        places = own.sort_values(["piece", "start"])[["piece", "start", "stretch"]].itertuples()
        found = [_Window(row, piece, start, start + n_times, stretch) for row, piece, start, stretch in places]
        blocks.append(_Block(number, session, kind, found))
    sessions = defaultdict(list)
    for block in blocks:
        sessions[block.session].append(block)
    complete = all(len({block.kind for block in own}) == windows.kind.nunique() for own in sessions.values())
    matches = [match for own in (sessions.values() if complete else [blocks]) for match in _matched(own)]
    alike = (cuts for match in matches for cuts in _cut(match))
    return sorted(cut._replace(rank=rank) for rank, cuts in enumerate(alike) for cut in cuts)


def _matched(blocks: Sequence[_Block]) -> list[list[_Block]]:
    """Sets with a block of each class, chosen to keep the most windows, and then to lie near each other in time."""
    by_kind = defaultdict(list)
    for block in blocks:
        by_kind[block.kind].append(block)
    fewest, *others = sorted(by_kind.values(), key=lambda own: (len(own), sum(len(each.windows) for each in own)))
    matches = [[block] for block in fewest]
    span = blocks[-1].number - blocks[0].number + 1
    for candidates in others:
        room = [min(len(block.windows) for block in match) for match in matches]
        kept = np.minimum.outer(room, [len(block.windows) for block in candidates])
        apart = np.subtract.outer([block.number for block in fewest], [block.number for block in candidates]) / span
        for at, chosen in zip(*linear_sum_assignment(apart**2 / len(matches) - kept), strict=True):
            matches[at].append(candidates[chosen])
    return matches


def _cut(match: Sequence[_Block]) -> Iterator[list[Cut]]:
    """A bad span in any of the blocks ends a cut in all of them."""
    queues = [deque(block.windows) for block in match]
    while all(queues):
        runs = [[window for window in queue if window.stretch == queue[0].stretch] for queue in queues]
        room = min(run[-1].stop - run[0].start for run in runs) + 1  # onsets are rounded to samples
        count = min(sum(window.stop - run[0].start <= room for window in run) for run in runs)
        lengths = [run[count - 1].stop - run[0].start for run in runs]
        cuts = []
        for block, queue, run, own in zip(match, queues, runs, lengths, strict=True):
            stop = run[0].start + max(own, min(max(lengths), run[-1].stop - run[0].start))
            rows = [window.row for window in run[:count]]
            cuts.append(Cut(run[0].piece, run[0].start, stop, block.number, block.kind, 0, rows))
            while queue and queue[0].piece == run[0].piece and queue[0].start < stop - 1:  # no sample serves twice
                queue.popleft()
        yield cuts
