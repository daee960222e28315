"""What is known of each window without its signal: its place in time, its recording's header, and the side table."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from npa.design.design import Design
from npa.design.side_table import Reading, readings_of_dates
from npa.windowing.blocks import find_blocks
from npa.windowing.clock import numbered_order, recorded_order, share_a_clock

_MOST_LEVELS = 128  # of a number, which is rounded to so many quantiles


class Nuisance(NamedTuple):
    """A variable that might predict the target. Its `values` are integer codes, or else numbers in any columns."""

    origin: str  # Of those with one origin, only the strongest is named.
    name: str  # as it stands in a sentence
    values: np.ndarray  # a row for each window
    control: str | None = None  # the control that measures its harm, if any can
    certain: bool = True  # It is not if it rests on a guess about the recordings.


def of_recordings(design: Design, origin: str, reading: Reading) -> Nuisance:
    """Spread what is known of each recording over its windows."""
    values = reading.values.to_numpy() if reading.values.dtype == float else pd.factorize(reading.values)[0]
    return Nuisance(origin, reading.name, values[design.windows.source])


def of_headers(design: Design) -> Iterator[Nuisance]:
    headers = design.headers
    texts = {
        "the sampling rate": [f"{each.sfreq:.4g}" for each in headers],
        "the list of channels": [f"{each.n_channels} {each.eeg}" for each in headers],
        "the filters in the headers": [
            f"{each.band[0]:g} {each.band[1] if each.band[1] < each.sfreq / 2 else 0:g}" for each in headers
        ],
    }
    for name, values in texts.items():
        yield of_recordings(design, name, Reading(name, pd.Series(values)))
    for reading in readings_of_dates("in the headers", pd.Series([each.date for each in headers])):
        yield of_recordings(design, "time", reading)


def total_length(design: Design) -> Nuisance:
    """Give the length of all of each subject's recordings."""
    subjects = [source.subject for source in design.sources]
    seconds = pd.Series([header.seconds for header in design.headers]).groupby(subjects).transform("sum")
    return of_recordings(design, "length", Reading("the length of the recordings", seconds))._replace(control="noise")


def of_time(design: Design) -> Iterator[Nuisance]:
    """Give each window's time in its file, in seconds and among its subject's windows, and the classes' amounts."""
    windows = design.windows
    yield Nuisance("time", "the time in the file", windows.time.to_numpy(), "time")
    yield Nuisance("time", "the time in the file", _shares(windows.time, windows.subject), "time")
    if design.data.balance == "all" and not design.has_stages:  # Every night has more of some stages than of others.
        yield Nuisance("length", "the amount of signal that each class has", _amounts(design), "noise")


def of_order(design: Design) -> tuple[list[Nuisance], bool]:
    """Give each window's time in the session, and say whether the order of every subject's files could be told.

    Dates tell it. Failing those, the numbers in the files' names or the order of a list of objects suggest it.
    """
    windows = design.windows
    turns = np.zeros(len(design.sources))
    evidence = set()
    complete = True
    for indices in design.recordings_of.values():
        sources = [design.sources[at] for at in indices]
        headers = [design.headers[at] for at in indices]
        if len(indices) == 1 or share_a_clock(headers):
            continue
        if (order := recorded_order(headers)) is not None:
            evidence.add("dates")
        elif (order := numbered_order(sources)) is not None:
            evidence.add("list" if sources[0].generated else "numbers")
        else:
            complete = False
            continue
        turns[indices] = order
    if not evidence:
        return [], complete
    places = turns[windows.source] * (np.ptp(windows.time) + 1) + windows.time
    name = "the time in the session" if evidence == {"dates"} else "the order in which the files are numbered"
    if "list" in evidence:
        name = "the order in which the recordings are listed"
    return [Nuisance("time", name, _shares(places, windows.subject), "time", "list" not in evidence)], complete


def relative_sizes(sizes: np.ndarray, subjects: pd.Series) -> np.ndarray:
    """Compare each size with its subject's usual one, in octaves, so coarsely that a few percent make no difference."""
    octaves = pd.Series(np.log2(sizes), subjects.index)
    return (4 * (octaves - octaves.groupby(subjects).transform("mean"))).round().to_numpy() / 4


def _shares(times: pd.Series, subjects: pd.Series) -> np.ndarray:
    """Give the share of a subject's windows that come before each one."""
    own = times.groupby(subjects)
    return ((own.rank() - 0.5) / own.transform("size")).to_numpy()


def _amounts(design: Design) -> np.ndarray:
    """Where a class comes as files or blocks, a larger one lies nearer to every mean. Interleaved trials do not."""
    windows = design.windows
    amounts = windows.groupby(["subject", "label"]).label.transform("size").to_numpy(float, copy=True)
    cutting = design.data.model_copy(update={"balance": "equal"})
    for subject, indices in design.recordings_of.items():
        if find_blocks(design.windows_of(indices), [design.sources[at] for at in indices], cutting) is None:
            amounts[windows.subject == subject] = 1
    return relative_sizes(amounts, windows.subject)


def levels_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the distinct values (levels, columns), and the level of each row. Few of them make each fold quick."""
    if values.ndim == 2:
        varying = values[:, np.ptp(values, axis=0) > 0]
        return np.unique(varying, axis=0, return_inverse=True)
    levels, level_of = np.unique(values, return_inverse=True)
    if values.dtype.kind == "f" and len(levels) > _MOST_LEVELS:
        level_of = np.unique((stats.rankdata(values, "min") - 1) * _MOST_LEVELS // len(values), return_inverse=True)[1]
        levels = np.bincount(level_of, values) / np.bincount(level_of)
    return levels[:, None], level_of
