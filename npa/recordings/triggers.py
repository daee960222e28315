"""The events on one trigger channel."""

import numpy as np
from scipy.ndimage import binary_propagation

from npa.recordings.masks import runs

_CODE_BITS = 0xFFFF  # BioSemi keeps the amplifier's state in the higher bits
_PULSE_SECONDS = 1.0
_CLEAR = 20.0  # how many times its noise an analogue pulse must rise


def as_codes(values: np.ndarray) -> np.ndarray:
    """Codes that an exporter gave the unit µV come as millionths."""
    values = np.nan_to_num(values)
    scaled = values * 1e6
    in_microvolts = 0 < np.abs(values).max() < 0.5 and np.abs(scaled - scaled.round()).max() < 0.25
    return scaled.round() if in_microvolts else values


def is_analogue(values: np.ndarray) -> bool:
    """A voltage moves all the time, and a code only now and then."""
    return bool(np.mean(values[1:] != values[:-1]) > 0.3) if len(values) > 20 else False


def pulses(values: np.ndarray) -> list[int]:
    """Where a voltage crosses half of its way from the resting level. Noise alone has no pulses."""
    away = np.abs(values - np.median(values))
    if away.max() < _CLEAR * np.median(away):
        return []
    return [start for start, _ in runs(binary_propagation(away > 0.5 * away.max(), mask=away > 0.25 * away.max()))]


def coded_events(values: np.ndarray, sfreq: float, is_status: bool) -> list[tuple[int, int]]:
    """Give (sample, code) for each code that begins."""
    codes = values.round().astype(np.int64)
    if is_status or codes.min() < 0 or (codes > _CODE_BITS).mean() > 0.99:
        codes &= _CODE_BITS
    starts = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
    levels = codes[starts]
    lengths = np.diff(starts, append=len(codes))
    rest = _resting_level(levels, lengths, sfreq)
    if rest is None:  # each code is held until the next
        return list(zip(starts.tolist(), levels.tolist(), strict=True))
    if rest:
        return [
            (start, code) for start, code in zip(starts.tolist(), levels.tolist(), strict=True) if code not in (0, rest)
        ]
    events = []
    for first, last in runs(levels != 0):
        burst = zip(starts[first:last].tolist(), levels[first:last].tolist(), lengths[first:last].tolist(), strict=True)
        events += _untangled(list(burst))
    return events


def _resting_level(levels: np.ndarray, lengths: np.ndarray, sfreq: float) -> int | None:
    """Return the level between brief pulses; or else 0, if the line ever returns there."""
    values, which = np.unique(levels, return_inverse=True)
    time = np.bincount(which, lengths)
    usual = int(values[time.argmax()])
    others = lengths[which != time.argmax()]
    brief = not len(others) or np.median(others) < _PULSE_SECONDS * sfreq
    if time.max() > lengths.sum() / 2 and brief and (usual == 0 or time[values == 0].sum() < 0.05 * lengths.sum()):
        return usual
    return 0 if 0 in values else None


def _untangled(burst: list[tuple[int, int, int]]) -> list[tuple[int, int]]:
    """Give (sample, code) from the (sample, level, length) between two rests. Codes that overlap add their bits."""

    def inside(part: int, whole: int) -> bool:
        return part != whole and part & whole == part

    # The lines of a port do not all switch within one sample.
    if len(burst) > 1 and burst[0][2] == 1 and burst[1][2] > 2 and inside(burst[0][1], burst[1][1]):
        burst = [(burst[0][0], *burst[1][1:]), *burst[2:]]
    if len(burst) > 1 and burst[-1][2] == 1 and burst[-2][2] > 2 and inside(burst[-1][1], burst[-2][1]):
        burst = burst[:-1]
    levels = [0, *(level for _, level, _ in burst), 0]
    events = []
    remains = set()
    for index, (sample, level, _) in enumerate(burst, 1):
        before, after = levels[index - 1], levels[index + 1]
        if index in remains:
            continue
        if before and inside(before, level) and after in (before, level - before):
            events.append((sample, level - before))
            remains.add(index + 1)  # what is left when one of the two ends is no new event
        else:
            events.append((sample, level))
    return events
