"""Stretches in which a channel holds no brain signal: at the rail, flat, or hit by a step or a glitch.

Each channel is judged in short blocks against what is usual for it, so the rules need no units. The limits are far
above blinks, muscle and alpha, which are signal.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import binary_dilation, binary_opening, binary_propagation

from npa.recordings.masks import runs

JUMP = 25.0  # times the usual largest step between two samples of a block
SWING = 60.0  # times the usual range of a block
TAIL = 0.2  # a fault lasts while this share of either limit is exceeded
FLAT = 0.01  # of the usual range
_BLOCK_SECONDS = 0.1
_CLIPPED_SECONDS = 0.02
_SHORTEST_GAP = 1.0  # seconds; good signal between two faults must last this long
_MOST_ABOVE_OTHERS = 10.0  # a channel that is faulty nearly throughout cannot set its own standard
_EOG_LEEWAY = 5.0
_ROUNDING = 1e-8  # of a channel's largest value
_EEG_VOLTS = (1e-6, 5e-4)  # the range of a block
_OTHER_REGIME = 30.0
_VALUES_AT_ONCE = 1 << 21


class Fault(NamedTuple):
    row: int
    start: int
    stop: int
    kind: str  # one of FAULT_KINDS


class _Blocks(NamedTuple):
    """Each is (channels, blocks)."""

    low: np.ndarray
    high: np.ndarray
    jump: np.ndarray


def find_faults(data: np.ndarray, spans: Sequence[tuple[int, int]], sfreq: float, n_eeg: int) -> list[Fault]:
    """Return the faults within the continuous `spans` of `data` (channels, time), whose rows from
    `n_eeg` on are EOG.
    """
    size = max(4, round(_BLOCK_SECONDS * sfreq))
    scraps = [(start, stop) for start, stop in spans if stop - start <= size]
    spans = [(start, stop) for start, stop in spans if stop - start > size]
    if not spans:
        return []
    measured = [_measure(data[:, start:stop], size) for start, stop in spans]
    low, high, jump = (np.hstack(each) for each in zip(*measured, strict=True))
    usual_swing, usual_jump = _usual(low, high, jump)
    swing_limit = SWING * standard_of(usual_swing, n_eeg)
    jump_limit = JUMP * standard_of(usual_jump, n_eeg)
    flat_limit = FLAT * np.minimum(usual_swing, standard_of(usual_swing, n_eeg))
    rails = low.min(1), high.max(1)

    faults = []
    for start, stop in scraps:
        wild = np.ptp(data[:, start:stop], axis=1) > jump_limit
        faults += [Fault(row, start, stop, "glitch") for row in np.flatnonzero(wild).tolist()]
    for (start, stop), blocks in zip(spans, measured, strict=True):
        swing = blocks.high - blocks.low
        excess = np.maximum(swing / swing_limit[:, None], blocks.jump / jump_limit[:, None])
        flat = binary_opening(swing <= flat_limit[:, None], np.ones((1, 2), bool))
        clipped = _clipped(data[:, start:stop], blocks, rails, size, max(3, round(_CLIPPED_SECONDS * sfreq)))
        seeds = (excess > 1) | flat | clipped
        for row in np.flatnonzero(seeds.any(1)).tolist():
            bad = binary_dilation(binary_propagation(seeds[row], mask=seeds[row] | (excess[row] > TAIL)))
            for first, last in _joined(runs(bad), _SHORTEST_GAP * sfreq / size):
                begin = start + first * size
                end = min(stop, start + last * size)
                shift = abs(data[row, end - 1] - data[row, begin])
                if clipped[row, first:last].any():
                    kind = "rail"
                elif flat[row, first:last].any():
                    kind = "rail" if excess[row, first:last].max() > 1 else "flat"
                else:
                    kind = "step" if shift > 0.5 * np.ptp(data[row, begin:end]) else "glitch"
                faults.append(Fault(row, begin, end, kind))
    return faults


def _measure(data: np.ndarray, size: int) -> _Blocks:
    """A block reaches to the first sample of the next, so that no jump falls between two."""
    parts = []
    for rows in torch.from_numpy(data).split(max(1, _VALUES_AT_ONCE // data.shape[1])):
        steps = rows.diff().abs_()
        whole = rows.unfold(1, size + 1, size)
        last = rows[:, -size - 1 :]
        inner = torch.stack([whole.amin(2), whole.amax(2), steps.unfold(1, size, size).amax(2)])
        end = torch.stack([last.amin(1), last.amax(1), steps[:, -size:].amax(1)])
        parts.append(torch.cat([inner, end[..., None]], dim=2))
    return _Blocks(*torch.cat(parts, dim=1).numpy())


def _usual(low: np.ndarray, high: np.ndarray, jump: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's usual range and largest step in a block.

    The lower quartile holds when most blocks are faulty.
    """
    usual = np.zeros((2, len(low)))
    for row, swing in enumerate(high - low):
        live = swing > _ROUNDING * max(-low[row].min(), high[row].max())
        # A dead amplifier's noise, or a wild one's, can fill the lower quartile. Only volts tell which part is EEG.
        like_eeg = (swing > _EEG_VOLTS[0]) & (swing < _EEG_VOLTS[1])
        if like_eeg.mean() > 0.05:
            ratio = swing / np.median(swing[like_eeg])
            near = (ratio > 1 / _OTHER_REGIME) & (ratio < _OTHER_REGIME)
            if near.mean() < 0.8:
                live &= near
        if live.any():
            usual[:, row] = np.quantile([swing[live], jump[row, live]], 0.25, axis=1)
    return usual[0], usual[1]


def standard_of(usual: np.ndarray, n_eeg: int) -> np.ndarray:
    """What each channel is held to. A quiet one gets the median channel's leeway."""
    alive = usual[:n_eeg][usual[:n_eeg] > 0]
    typical = np.median(alive) if len(alive) else np.inf
    standard = usual.clip(typical, _MOST_ABOVE_OTHERS * typical)
    standard[n_eeg:] = _EOG_LEEWAY * np.maximum(usual[n_eeg:], typical)
    return standard


def _clipped(data: np.ndarray, blocks: _Blocks, rails: Sequence[np.ndarray], size: int, least: int) -> np.ndarray:
    """Blocks in which a channel stays at its smallest or largest value for `least` samples."""
    clipped = np.zeros(blocks.low.shape, bool)
    for extremes, rail in zip((blocks.low, blocks.high), rails, strict=True):
        varies = rails[0] < rails[1]
        rows, columns = np.nonzero((extremes == rail[:, None]) & varies[:, None])
        starts = np.minimum(columns * size, data.shape[1] - size)
        at_rail = data[rows[:, None], starts[:, None] + np.arange(size)] == rail[rows, None]
        held = binary_opening(at_rail, np.ones((1, least), bool)).any(1)
        clipped[rows[held], columns[held]] = True
    return clipped


def _joined(spans: Sequence[Sequence[int]], gap: float) -> Iterator[tuple[int, int]]:
    first, last = spans[0]
    for start, stop in spans[1:]:
        if start - last >= gap:
            yield first, last
            first = start
        last = stop
    yield first, last
