"""From `adapt=` and `data.balance` to a subject's selection. This is the one place that decides who sees what."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from npa.config.preprocess import Preprocess
from npa.errors import InputError
from npa.preparing.selection import EqualAmounts, Everything, LeadingAmounts, Weighted
from npa.preparing.subject import Subject
from npa.recordings.source import Source
from npa.spectra.calibration import MIN_SECONDS
from npa.windowing.blocks import Block, find_blocks
from npa.windowing.clock import has_untimed_trials, recorded_order
from npa.windowing.headers import Header

S = TypeVar("S", bound=Subject)


@dataclass(frozen=True)
class Adaptation:
    """How a decoder is calibrated for a person."""

    level: str  # a value of `adapt=`
    seconds: float  # of the calibration, at the levels that limit it
    fits_filter: bool  # whether a spectrum is fitted, which needs a few seconds in one piece

    @classmethod
    def of(cls, level: str, preprocess: Preprocess) -> Self:
        return cls(level, preprocess.calibration, preprocess.fitted)


def with_selection(
    subject: S, adaptation: Adaptation, limits: Sequence[int] | None = None, every_window: bool = False
) -> S:
    """Decide which of a subject's signal is used, and which of that calibrates.

    `limits` has the most windows of each recording, where groups are made alike in length. With `every_window`, those
    that a study would leave out are kept too.
    """
    return replace(subject, selection=_selection(subject, adaptation, limits, every_window))


def _selection(
    subject: Subject, adaptation: Adaptation, limits: Sequence[int] | None, every_window: bool
) -> Everything:
    data, sources, windows = subject.data, subject.sources, subject.windows
    if data.balance == "all" or (every_window and adaptation.level == "none"):
        blocks = None
    elif limits is None:
        blocks = find_blocks(windows, sources, data)
    else:
        blocks = [Block(at, 0, None, 0, windows.index[windows.source == at].tolist()) for at in range(len(sources))]
    equal = blocks if data.equal_amounts else None
    first = None
    if adaptation.level == "first":
        count = len({block.kind for block in equal if block.rows}) or 1 if equal else len(sources)
        first = adaptation.seconds / count
        if adaptation.fits_filter and first < MIN_SECONDS:
            raise InputError(
                f"Subject {subject.name} has {count} {'classes' if equal else 'recordings'}, and a fit needs "
                f"{MIN_SECONDS:g} s from each. Set preprocess.calibration={MIN_SECONDS * count:g} or more."
            )
    if not equal:
        return Weighted(first, blocks=blocks) if blocks else Everything(first, every_window)
    rule = LeadingAmounts if data.balance == "leading" else EqualAmounts
    return rule(
        first,
        every_window,
        planned=_in_blocks(windows, equal, sources, subject.headers),
        n_times=subject.n_times,
        limits=limits,
        timed=not any(map(has_untimed_trials, subject.headers)),
    )


def _in_blocks(
    windows: pd.DataFrame, blocks: Sequence[Block], sources: Sequence[Source], headers: Sequence[Header]
) -> pd.DataFrame:
    """Describe the windows by their places in time and in blocks, without their labels."""
    numbers = np.zeros(len(windows), int)
    for number, block in enumerate(blocks):
        numbers[block.rows] = number
    order = recorded_order(headers)
    columns = {name: windows[name].to_numpy() for name in ("source", "onset", "time")}
    columns["turn"] = np.zeros(len(windows), int) if order is None else order[columns["source"]]
    columns["block"] = numbers
    columns["kind"] = np.array([block.kind for block in blocks])[numbers]
    columns["session"] = np.array([sources[block.recording].session for block in blocks])[numbers]
    return pd.DataFrame(columns)
