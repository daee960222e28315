"""Whether a subject's classes come as files or blocks, and where those lie."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from npa.config.data import Data
from npa.recordings.source import Source
from npa.spectra.calibration import MIN_SECONDS

_FEW_CHANGES = 0.25  # of those that trials in random order would have
_SHORT_RUN = 2  # windows; classes that change as often as that are interleaved, however long a window is
_BREAK = 3.0  # times the usual step between windows


class Block(NamedTuple):
    """A part of a recording that has one class, in seconds."""

    recording: int
    start: float
    stop: float | None  # None for the end
    kind: int  # blocks of one class have the same number, which goes by their order and not by the label
    rows: list[int]  # its planned windows


def find_blocks(windows: pd.DataFrame, sources: Sequence[Source], data: Data) -> list[Block] | None:
    """Where each class lies in one subject's `sources`, or None if their trials are interleaved.

    `windows` are that subject's planned ones, with `source` counted within `sources`. A recording whose label is
    empty is of a class of its own.
    """
    whole = all(source.label is not None for source in sources)
    if whole and set(windows.label) <= {source.label for source in sources}:
        kinds = [source.label or index for index, source in enumerate(sources)]
        return [
            Block(index, 0.0, None, kinds.index(kind), windows.index[windows.source == index].tolist())
            for index, kind in enumerate(kinds)
        ]

    if data.balance == "equal":  # Trials count in the order in which they took place, however they were saved.
        windows = windows.assign(onset=windows.time)
    windows = windows.sort_values(["source", "onset"], kind="stable")
    changes = (windows.label != windows.label.shift()).to_numpy()
    by_chance = len(windows) * (1 - windows.label.value_counts(normalize=True).pow(2).sum())
    declared = whole or data.blocks or any(len(offsets) > 1 for offsets in data.offsets.values())
    if not by_chance or not (declared or changes[1:].sum() <= _FEW_CHANGES * by_chance):
        return None
    runs = np.bincount(changes.cumsum())[1:]
    alternating = (
        len(runs) > windows.label.nunique()
        and np.quantile(runs, 0.5, weights=runs, method="inverted_cdf") <= _SHORT_RUN
    )
    if alternating and not whole and data.equal_amounts:
        return None
    steps = windows.groupby("source").onset.diff()
    sliding = data.blocks and data.equal_amounts
    longest = 1.001 * max(data.window, data.stride or 0) if sliding else _BREAK * steps.median()
    begins = changes | steps.isna() | (steps > longest)
    kinds = list(dict.fromkeys(windows.label))
    blocks = []
    for _, run in windows.groupby(begins.cumsum()):
        start = run.onset.iloc[0]
        stop = run.onset.iloc[-1] + data.window
        kind = kinds.index(run.label.iloc[0])
        blocks.append(Block(int(run.source.iloc[0]), start, stop, kind, run.index.tolist()))
    seconds = [block.stop - block.start for block in blocks if block.stop]
    if data.balance == "weighted":
        return blocks if np.median(seconds) >= MIN_SECONDS else None
    # Short ones are trials, and give no spectrum. Most of the time counts, so that a few scraps do not decide.
    return blocks if np.quantile(seconds, 0.5, weights=seconds, method="inverted_cdf") >= MIN_SECONDS else None
