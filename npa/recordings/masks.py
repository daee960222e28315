"""Runs in a mask."""

import numpy as np


def runs(mask: np.ndarray) -> list[list[int]]:
    """[start, stop] of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
