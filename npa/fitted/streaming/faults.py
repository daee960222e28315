"""Faults in a live signal. The limits are those for a recording, but only the last minute says what is usual."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation

from npa.cleaning.faults import FLAT, JUMP, SWING, TAIL, standard_of

BLOCK_SECONDS = 1 / 16
GAP = "gap"
_FLAT_BLOCKS = 4
_DEAD = 1e-3  # of the training signal's size
_WILD = 300.0  # times that size, which holds even where nothing else is known of the signal
_MOST_JUDGING = 240  # blocks
_MOST_NAMED = 3  # channels


class Faults(NamedTuple):
    """Each has an item for every block."""

    gaps: np.ndarray
    flat: np.ndarray  # for each channel too
    artefacts: np.ndarray

    @property
    def any(self) -> np.ndarray:
        return self.gaps | self.flat.any(0) | self.artefacts

    def named(self, blocks: slice, channels: Sequence[str]) -> str:
        """Say what is wrong in some `blocks`."""
        if self.gaps[blocks].any():
            return GAP
        flat = [channels[row] for row in np.flatnonzero(self.flat[:, blocks].any(1)).tolist()]
        if len(flat) > _MOST_NAMED:
            return f"flat: {len(flat)} channels"
        return f"flat: {', '.join(flat)}" if flat else "artefact"


def measure_blocks(blocks: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Give the range and the largest step (2, channels, blocks) of `blocks` (channels, blocks, samples).

    `before` has each channel's sample in front of the first block.
    """
    leading = np.c_[before, blocks[:, :-1, -1]][..., None]
    return np.array([np.ptp(blocks, axis=2), np.fmax.reduce(np.abs(np.diff(blocks, prepend=leading)), 2)], np.float32)


def find_faults(measures: np.ndarray, size: float) -> Faults:
    """Judge the `measures` of some blocks. `size` is the usual standard deviation of the training signal, in volts."""
    swings, jumps = measures
    judging = measures[..., :: -(1 + measures.shape[2] // _MOST_JUDGING)]
    live = (judging[0] > _DEAD * size) & (judging[0] < _WILD * size)
    quartiles = (live.sum(1) // 4)[None, :, None]
    usual = np.take_along_axis(np.sort(np.where(live, judging, np.inf)), quartiles, 2)[..., 0]
    usual_swing, usual_jump = np.where(np.isfinite(usual), usual, 0)
    swing_limit = np.minimum(SWING * standard_of(usual_swing, len(swings)), _WILD * size)
    jump_limit = JUMP * standard_of(usual_jump, len(swings))
    excess = np.fmax.reduce(np.fmax(swings / swing_limit[:, None], jumps / jump_limit[:, None]))
    artefacts = excess > 1
    if artefacts.any():
        artefacts = binary_propagation(artefacts, mask=excess > TAIL)
    flat_limit = np.maximum(FLAT * np.minimum(usual_swing, swing_limit / SWING), _DEAD * size)
    return Faults(~np.isfinite(swings).all(0), _lasting(swings <= flat_limit[:, None]), artefacts)


def _lasting(flat: np.ndarray) -> np.ndarray:
    """Keep the runs of at least `_FLAT_BLOCKS` in each row."""
    count = flat.shape[1] - _FLAT_BLOCKS + 1
    lasting = np.zeros_like(flat)
    if count > 0 and flat.any():
        starts = np.all([flat[:, shift : shift + count] for shift in range(_FLAT_BLOCKS)], 0)
        for shift in range(_FLAT_BLOCKS):
            lasting[:, shift : shift + count] |= starts
    return lasting
