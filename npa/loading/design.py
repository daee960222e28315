"""A study's design, from the headers alone: which windows are planned, and whether classes come in blocks."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from npa.errors import SEE_INSPECT, InputError, warn
from npa.loading.headers import Header
from npa.loading.settings import Data
from npa.recordings.events import Event, same_event
from npa.recordings.source import Source
from npa.recordings.spans import TRIAL_EDGE
from npa.spectra.calibration import MIN_SECONDS

_FEW_CHANGES = 0.25  # of those that trials in random order would have
_BREAK = 3.0  # times the usual step between windows


class Block(NamedTuple):
    """A part of a recording that has one class, in seconds."""

    recording: int
    start: float
    stop: float | None  # None for the end
    kind: int  # blocks of one class have the same number, which goes by their order and not by the label
    rows: list[int]  # its planned windows


def plan_windows(sources: Sequence[Source], headers: Sequence[Header], data: Data) -> pd.DataFrame:
    """A row per window. `source` is an index into `sources`, and `onset` is in seconds of that recording.

    An event that is there twice counts once.
    """
    rows = [
        (source.subject, str(source.path), index, onset, label)
        for index, (source, header) in enumerate(zip(sources, headers, strict=True))
        for onset, label in _planned(source, header.events_of(source), header.seconds, data)
    ]
    table = pd.DataFrame(rows, columns=["subject", "recording", "source", "onset", "label"])
    table = table.astype({"source": int, "onset": float})
    sample = (table.onset * np.array([header.sfreq for header in headers])[table.source]).round()
    once = table[~table.assign(onset=sample).duplicated(["source", "onset", "label"])]
    conflicting = once.assign(onset=sample).duplicated(["source", "onset"], keep=False)
    for recording, own in once[conflicting].groupby("recording", sort=False):
        warn(
            f"{Path(recording).name}: {own.onset.nunique()} window(s) have two classes, the first at "
            f"{own.onset.min():g} s, and are left out. {SEE_INSPECT}"
        )
    return once[~conflicting].reset_index(drop=True)


def is_event_locked(sources: Sequence[Source], data: Data) -> bool:
    """Whether every window starts at one delay after its event."""
    return all(source.label is None for source in sources) and not data.blocks and not data.offsets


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

    windows = windows.sort_values(["source", "onset"], kind="stable")
    changes = (windows.label != windows.label.shift()).to_numpy()
    by_chance = len(windows) * (1 - windows.label.value_counts(normalize=True).pow(2).sum())
    declared = whole or data.blocks or any(len(offsets) > 1 for offsets in data.offsets.values())
    if not by_chance or not (declared or changes[1:].sum() <= _FEW_CHANGES * by_chance):
        return None
    steps = windows.groupby("source").onset.diff()
    sliding = data.blocks and data.balance == "equal"
    longest = 1.001 * max(data.window, data.stride or 0) if sliding else _BREAK * steps.median()
    begins = changes | steps.isna() | (steps > longest)
    kinds = list(dict.fromkeys(windows.label))
    blocks = []
    for _, run in windows.groupby(begins.cumsum()):
        start, stop, kind = run.onset.iloc[0], run.onset.iloc[-1] + data.window, kinds.index(run.label.iloc[0])
        blocks.append(Block(int(run.source.iloc[0]), start, stop, kind, run.index.tolist()))
    seconds = [block.stop - block.start for block in blocks if block.stop]
    if data.balance == "weighted":
        return blocks if np.median(seconds) >= MIN_SECONDS else None
    # Short ones are trials, and give no spectrum. Most of the time counts, so that a few scraps do not decide.
    return blocks if np.quantile(seconds, 0.5, weights=seconds, method="inverted_cdf") >= MIN_SECONDS else None


def _planned(source: Source, events: Sequence[Event], duration: float, data: Data) -> Iterator[tuple[float, str]]:
    def sliding(begin: float, length: float) -> list[float]:
        return (begin + np.arange(0, length - data.window + 1e-6, data.stride or data.window)).tolist()

    if source.label is not None:
        edges = [0.0, *(event.onset for event in events if event.name.endswith(TRIAL_EDGE)), duration]
        onsets = [onset for begin, end in pairwise(edges) for onset in sliding(begin, end - begin)]
        if not onsets and len(edges) > 2:
            warn(f"The trials of {source.path.name} last {edges[1]:.3g} s, less than a window of {data.window:g} s.")
        elif not onsets:
            warn(f"{source.path.name} lasts {duration:.3g} s, less than a window of {data.window:g} s.")
        yield from ((onset, source.label) for onset in onsets)
        return
    names = Counter(name for _, _, name in events)
    keys = {name: key for name in names for key in source.events if same_event(name, key)}
    if not keys:
        found = ", ".join(f"{name} ({count})" for name, count in names.most_common(20)) or "none"
        raise InputError(
            f"{source.path}: has none of the events {', '.join(source.events)}. Its events: {found}. {SEE_INSPECT}"
        )
    for onset, length, name in events:
        if name in keys:
            offsets = (
                sliding(data.tmin, length - data.tmin) if data.blocks else data.offsets.get(keys[name], [data.tmin])
            )
            yield from ((onset + offset, source.events[keys[name]]) for offset in offsets)
