"""When windows and recordings took place, as far as the files tell."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from npa.config.base import natural
from npa.recordings.source import Source
from npa.windowing.headers import Header

_ROUNDING = 2.0  # seconds by which the stated start of a recording may be off


def original_times(windows: pd.DataFrame, headers: Sequence[Header]) -> np.ndarray:
    """Give each window's onset, or for timed trials, its time in the recording that they were cut from."""
    times = windows.onset.to_numpy(copy=True)
    for source, rows in windows.groupby("source").indices.items():
        header = headers[source]
        begins = np.array([0.0, *header.trial_edges])
        if header.origins and len(header.origins) == len(begins):
            trials = np.searchsorted(begins[1:], times[rows] + 0.5 / header.sfreq)
            times[rows] += np.array(header.origins)[trials] - begins[trials]
    return times


def has_untimed_trials(header: Header) -> bool:
    """Tell whether a file holds trials without saying when they took place."""
    return bool(header.trial_edges) and not header.origins


def recorded_order(headers: Sequence[Header]) -> np.ndarray | None:
    """Rank one subject's recordings by their dates. Recordings that seem to overlap have no true dates."""
    starts = np.array([header.start for header in headers])
    order = np.argsort(starts)
    for earlier, later in pairwise(order):
        gap = starts[later] - starts[earlier]
        if gap == 0 or gap < headers[earlier].seconds - _ROUNDING:
            return None
    return np.argsort(order)


def numbered_order(sources: Sequence[Source]) -> np.ndarray | None:
    """Rank one subject's recordings by their names, if those differ only in numbers, as R01 and R02 do."""
    names = [source.path.name for source in sources]
    if len(set(names)) < len(names) or len({re.sub(r"\d+", "0", name) for name in names}) > 1:
        return None
    in_order = sorted(names, key=natural)
    return np.array([in_order.index(name) for name in names])


def share_a_clock(headers: Sequence[Header]) -> bool:
    """Tell whether files of trials were cut from one recording: all are timed, and no two trials coincide."""
    origins = [origin for header in headers for origin in header.origins or []]
    return all(header.origins for header in headers) and len(set(origins)) == len(origins)
