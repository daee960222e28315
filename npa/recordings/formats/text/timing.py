"""The sampling rate and the gaps of a recording, from a time stamp per sample.

Stamps may be rounded, shared by a packet, or taken on arrival. A late sample leaves the stamps behind for a moment,
and a lost one for good, so gaps are lasting rises of the stamps' lower envelope.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from npa.errors import InputError

USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048, 5000])
SLOWEST_RATE = 20.0
_LONGEST_BURST = 2.0  # seconds
_CATCHING_UP = 5.0  # seconds within which late samples have all arrived
_SURELY_LOST = 0.1  # seconds; wireless stamps jitter by 40 ms
_LAG = 0.25  # seconds over which a first rate is taken: longer than jitter, and shorter than between most losses
_CLOCK_ERROR = 1e-3


class SlowRowsError(InputError):
    """The rows lie too far apart to be samples."""


class Timing(NamedTuple):
    sfreq: float
    joins: np.ndarray  # the samples that follow a gap or a restart
    restarts: bool  # the time starts again at every join, as in a table of trials


def timing_of(times: np.ndarray) -> Timing:
    """Find the rate and the joins from `times` (samples,) in seconds. Raises InputError if they give no rate."""
    samples = _anchors(times)
    stamps = times[samples] - times[0]
    period = _first_period(samples, stamps)
    for _ in range(2):
        late = stamps - samples * period
        jitter = max(0.0, float(np.quantile(-np.diff(late).clip(-_SURELY_LOST), 0.999)))
        reach = max(2, round(_CATCHING_UP / period * len(samples) / len(times)))
        restarts = _restarts(late, reach)
        limit = max(0.6 * period, min(1.5 * jitter, _SURELY_LOST))
        parts = pairwise([0, *restarts, len(late)])
        gaps = [start + at for start, stop in parts for at in _rises(late[start:stop], limit, reach)]
        breaks = np.array(sorted(restarts + gaps), int)
        period = _pooled_period(samples, stamps, breaks) or period
    rate = 1 / period
    if not SLOWEST_RATE < rate < 1e5:
        raise SlowRowsError(f"its rows are {period:.3g} s apart, which is no raw signal. Export every sample.")
    longest = np.diff([0, *samples[breaks], len(times)]).max() * period
    nearest = USUAL_RATES[np.abs(USUAL_RATES - rate).argmin()]
    near = abs(rate / nearest - 1) < _CLOCK_ERROR + (0 if len(restarts) else min(jitter / longest, 0.02))
    return Timing(float(nearest if near else round(rate, 2)), samples[breaks - 1] + 1, bool(restarts) and not gaps)


def counter_gaps(counts: np.ndarray) -> np.ndarray:
    """Return the samples before which a device's own counter skips. None if it does not count samples."""
    if len(counts) < 2 or not np.isfinite(counts).all():
        return np.zeros(0, int)
    steps = np.diff(counts)
    wraps = (counts[:-1] == counts.max()) & (counts[1:] == counts.min())
    regular = (steps == 1) | wraps
    return np.flatnonzero(~regular) + 1 if regular.mean() > 0.9 else np.zeros(0, int)


def _anchors(times: np.ndarray) -> np.ndarray:
    """Return the samples whose stamps tell the time: the last of each burst, or all of them."""
    steps = np.diff(times)
    brief = steps[np.abs(steps) < _LONGEST_BURST].clip(0)
    if len(brief) and np.median(brief) < brief.mean() / 4:
        ends = np.flatnonzero(np.abs(steps) > 1.5 * brief.mean())
        if len(ends) > 4:
            return ends
    return np.arange(len(times))


def _first_period(samples: np.ndarray, stamps: np.ndarray) -> float:
    step = np.median(np.diff(stamps)) if len(stamps) > 2 else 0
    if not step > 0:
        raise InputError(
            "its time column does not give a sampling rate; a spreadsheet may have rounded it. "
            "Export the file again, or give sfreq."
        )
    # Bursts come at uneven times, so it takes several to tell their pace.
    lag = max(round(_LAG / step), 1 if samples[-1] < len(samples) else 8)
    lag = max(1, min(lag, len(stamps) // 4))
    periods = (stamps[lag:] - stamps[:-lag]) / (samples[lag:] - samples[:-lag])
    return float(np.median(periods[periods > 0])) if (periods > 0).any() else float(step)


def _restarts(late: np.ndarray, reach: int) -> list[int]:
    found = [0]
    for at in (np.flatnonzero(np.diff(late) < -_SURELY_LOST) + 1).tolist():
        if late[at] < late[max(found[-1], at - reach) : at].min() - _SURELY_LOST:
            found.append(at)
    return found[1:]


def _rises(late: np.ndarray, limit: float, reach: int) -> list[int]:
    found = [0]
    for at in (np.flatnonzero(np.diff(late) > limit) + 1).tolist():
        after = late[at : at + reach]
        # The last packets of a jittery stream have had no time to catch up.
        unsure = len(after) < reach / 5 and np.diff(late[max(0, at - reach) :]).min() < -limit / 3
        if after.min() - late[max(found[-1], at - reach) : at].min() > (_SURELY_LOST if unsure else limit):
            found.append(at)
    return found[1:]


def _pooled_period(samples: np.ndarray, stamps: np.ndarray, breaks: np.ndarray) -> float | None:
    """Fit one least-squares slope through all continuous parts, each at its own level."""
    part = np.searchsorted(breaks, np.arange(len(samples)), "right")
    x, y = (values - (np.bincount(part, values) / np.bincount(part))[part] for values in (samples, stamps))
    slope = (x * y).sum() / (x * x).sum() if x.any() else 0
    return float(slope) if slope > 0 else None
