"""Which stretches of a recording are continuous, usable signal."""

from itertools import pairwise

import mne
import numpy as np

from npa.recordings.events import annotated

_CONSTANT_SECONDS = 0.1
_JOINS = ("boundary", "edge", "new segment")


def usable_spans(raw: mne.io.BaseRaw, eeg: np.ndarray, keep_bad: bool = False) -> list[tuple[int, int]]:
    """(start, stop) samples between joins, without constant padding, NaN and BAD annotations.

    `eeg` is (channels, time). With `keep_bad`, a BAD stretch is a span of its own instead of a hole.
    """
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
    for onset, duration, name in annotated(raw):
        start, stop = (max(0, int(np.floor(time * sfreq + 0.501))) for time in (onset, onset + duration))
        name = name.lower().removeprefix("comment/")
        if name.startswith("bad"):
            cuts |= {start, stop}
            usable[start:stop] &= keep_bad
        elif name.startswith(_JOINS):  # EEGLAB's duration is that of the data removed, not of any that are left
            cuts.add(start)
    return [
        span
        for start, stop in runs(usable)
        for span in pairwise([start, *sorted(cut for cut in cuts if start < cut < stop), stop])
    ]


def blank_dead_channels(data: np.ndarray) -> None:
    """Zero the channels that are mostly NaN, in place: they count as flat rather than spoil all the others."""
    missing = np.array([np.mean(~np.isfinite(channel)) for channel in data])
    data[missing > np.median(missing) + 0.5] = 0


def runs(mask: np.ndarray) -> list[list[int]]:
    """[start, stop] of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
