"""From `adapt=` and `data.balance` to a subject's selection. This is the one place that decides who sees what."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from npa.config.adaptation import TIMED, Adaptation
from npa.errors import InputError
from npa.preparing.apart import CalibrationApart
from npa.preparing.selection import EqualAmounts, Everything, LeadingAmounts, Weighted
from npa.preparing.subject import Subject
from npa.recordings.source import Source
from npa.spectra.calibration import MIN_SECONDS
from npa.windowing.blocks import Block, find_blocks
from npa.windowing.clock import has_untimed_trials, recorded_order
from npa.windowing.headers import Header

S = TypeVar("S", bound=Subject)


def with_selection(
    subject: S, adaptation: Adaptation, limits: Sequence[int] | None = None, every_window: bool = False
) -> S:
    """Decide which of a subject's signal is used, and which of that calibrates.

    `limits` has the most windows of each recording, where groups are made alike in length. With `every_window`, those
    that a study would leave out of equal amounts are kept too.
    """
    if adaptation.apart:
        return replace(subject, selection=_apart(subject, adaptation))
    return replace(subject, selection=_selection(subject, adaptation, limits, every_window))


def for_calibrating(subject: Subject, adaptation: Adaptation) -> Subject:
    """Select only what calibrates, where no window is to be scored."""
    if adaptation.apart:
        return replace(subject, selection=replace(_apart(subject, adaptation), scores=False))
    return with_selection(subject, adaptation)


def is_interleaved(subject: Subject) -> bool:
    """Tell whether a subject's classes are trials in mixed order, and not files or blocks."""
    return subject.has_trials and find_blocks(subject.windows, subject.sources, subject.data) is None


def _apart(subject: Subject, adaptation: Adaptation) -> CalibrationApart:
    data, sources, windows = subject.data, subject.sources, subject.windows
    blocks = find_blocks(windows, sources, data)
    planned = _in_blocks(windows, blocks or _runs_of_one_class(windows), sources, subject.headers)
    sessions = list(dict.fromkeys(source.session for source in sources))
    planned["eligible"] = planned.session == sessions[0] if adaptation.first_session else True
    kinds = planned.kind[planned.eligible]
    by_class = not (is_interleaved(subject) or adaptation.from_start)
    seconds = adaptation.seconds if adaptation.level in TIMED else None
    baseline = None
    if adaptation.baseline is not None:
        if (found := kinds[(windows.label == adaptation.baseline).to_numpy() & planned.eligible]).empty:
            raise InputError(
                f"Subject {subject.name} has no {adaptation.baseline!r} to calibrate on, at adapt=baseline."
            )
        baseline = int(found.iloc[0])
    elif seconds is not None and by_class:
        seconds /= kinds.nunique() or 1
    if adaptation.fits_filter and seconds is not None and seconds < MIN_SECONDS:
        enough = MIN_SECONDS * adaptation.seconds / seconds
        raise InputError(
            f"Subject {subject.name} would calibrate on {seconds:g} s of a class, and a fit needs {MIN_SECONDS:g} s. "
            f"Set preprocess.calibration={enough:g} or more."
        )
    return CalibrationApart(
        seconds,
        planned=planned,
        n_times=subject.n_times,
        timed=not any(map(has_untimed_trials, subject.headers)),
        by_class=by_class,
        equal=data.equal_amounts and blocks is not None,
        baseline=baseline,
        gap=adaptation.gap,
        whole_session=adaptation.first_session,
    )


def _runs_of_one_class(windows: pd.DataFrame) -> list[Block]:
    """Take each run of interleaved trials that have one class for a block."""
    ordered = windows.sort_values(["source", "time"], kind="stable")
    begins = (ordered.label != ordered.label.shift()) | (ordered.source != ordered.source.shift())
    kinds = list(dict.fromkeys(ordered.label))
    return [
        Block(int(run.source.iloc[0]), 0, None, kinds.index(run.label.iloc[0]), run.index.tolist())
        for _, run in ordered.groupby(begins.cumsum())
    ]


def _selection(
    subject: Subject, adaptation: Adaptation, limits: Sequence[int] | None, every_window: bool
) -> Everything:
    data, sources, windows = subject.data, subject.sources, subject.windows
    if data.balance == "all" or (every_window and not adaptation.calibrates):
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
