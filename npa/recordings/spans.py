"""Which stretches of a recording are continuous, usable signal."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np

from npa.recordings.events import Event, annotated
from npa.recordings.masks import runs

FAULT_KINDS = ("rail", "flat", "step", "glitch")  # npa annotates them as BAD_<kind>, with their channels
_CONSTANT_SECONDS = 0.1
TRIAL_EDGE = "EDGE trial"  # a join between two trials of an epoched file
_JOINS = ("boundary", "edge", "new segment")
_ORDINARY_WORDS = ("badminton", "badge")  # Any other name is an event too once it has been given a class.


class Span(NamedTuple):
    start: int
    stop: int
    marked: bool  # by a BAD annotation


def usable_spans(
    raw: mne.io.BaseRaw, eeg: np.ndarray, faults_of: Collection[str] | None = None
) -> list[tuple[int, int]]:
    """List the (start, stop) of the continuous spans that are not annotated as BAD."""
    return [(start, stop) for start, stop, marked in continuous_spans(raw, eeg, faults_of) if not marked]


def continuous_spans(raw: mne.io.BaseRaw, eeg: np.ndarray, faults_of: Collection[str] | None = None) -> list[Span]:
    """Return the samples of `eeg` (channels, time) between joins, without constant padding and NaN.

    A stretch that is annotated as BAD is a span of its own. Of the faults that npa has marked, only those on the
    channels `faults_of` count: by default, on any that is not a bad channel.
    """
    watched = set(raw.ch_names) - set(raw.info["bads"]) if faults_of is None else set(faults_of)
    sfreq, n_times = raw.info["sfreq"], eeg.shape[1]
    usable = np.ones(n_times, bool)
    still = np.ones(n_times - 1, bool)
    for channel in eeg:
        usable &= np.isfinite(channel)
        still &= channel[1:] == channel[:-1]
    for start, stop in runs(still):
        if stop - start >= _CONSTANT_SECONDS * sfreq:
            usable[start : stop + 1] = False

    cuts = set()
    marked = np.zeros(n_times, bool)
    for event, channels in zip(annotated(raw), raw.annotations.ch_names, strict=True):
        if is_fault(event.name, channels) and watched.isdisjoint(channels):
            continue
        start, stop = samples_of(event, sfreq)
        if is_bad(event.name):
            cuts |= {start, stop}
            marked[start:stop] = True
        elif is_join(event.name):  # EEGLAB's duration is that of the data removed, not of any that are left
            cuts.add(start)
    spans = []
    for start, stop in runs(usable):
        edges = [start, *sorted(cut for cut in cuts if start < cut < stop), stop]
        spans += [Span(first, last, bool(marked[first])) for first, last in pairwise(edges)]
    return spans


def is_join(description: str) -> bool:
    return description.lower().removeprefix("comment/").startswith(_JOINS)


def is_bad(description: str) -> bool:
    name = description.lower().removeprefix("comment/")
    return name.startswith("bad") and not name.startswith(_ORDINARY_WORDS)


def is_fault(description: str, channels: Sequence[str]) -> bool:
    return len(channels) > 0 and description.removeprefix("BAD_") in FAULT_KINDS and description.startswith("BAD_")


def samples_of(event: Event, sfreq: float) -> tuple[int, int]:
    start, stop = (max(0, int(np.floor(time * sfreq + 0.501))) for time in (event.onset, event.onset + event.duration))
    return start, stop


def blank_dead_channels(data: np.ndarray) -> None:
    """Zero the channels that are mostly NaN, in place: they count as flat rather than spoil all the others."""
    missing = np.array([np.mean(~np.isfinite(channel)) for channel in data])
    data[missing > np.median(missing) + 0.5] = 0
