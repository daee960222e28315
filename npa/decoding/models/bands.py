"""How a model divides a window: into frequency bands, and into spans of time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from npa.errors import InputError

Bands = Sequence[Sequence[float]] | Literal["auto"]

_EDGES = (1, 4, 8, 10, 13, 20, 30, 45)
_EDGES_OF_LONG_WINDOWS = (0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16, 20, 30, 45)  # Slow waves and spindles get their own.
LONG_SECONDS = 8.0
_SHORTEST_SPAN = 0.25  # seconds


def settled_bands(bands: Bands, n_times: int, sfreq: float, edges: Sequence[float] = ()) -> Sequence[Sequence[float]]:
    """Turn `auto` into the bands that such windows resolve, and that lie under half of the rate."""
    if not (isinstance(bands, str) and bands == "auto"):
        return bands
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    edges = edges or (_EDGES_OF_LONG_WINDOWS if n_times / sfreq >= LONG_SECONDS else _EDGES)
    found = [
        (low, high) for low, high in pairwise(edges) if low < freqs[-1] and np.any((freqs >= low) & (freqs <= high))
    ]
    return found or [(0, sfreq / 2)]


def band_bins(bands: Bands, n_times: int, sfreq: float) -> list[slice]:
    """Find each band in the Fourier transform of `n_times` samples."""
    bands = settled_bands(bands, n_times, sfreq)
    if np.ndim(bands) != 2 or np.shape(bands)[1] != 2:
        raise InputError(f"bands must look like [[8,13],[13,30]], or be auto; got {bands}.")
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    slices = []
    for low, high in bands:
        inside = np.flatnonzero((freqs >= low) & (freqs <= high))
        if not len(inside):
            raise InputError(
                f"Windows of {n_times / sfreq:.3g} s at {sfreq:g} Hz have no frequency in {low:g}-{high:g} Hz."
            )
        slices.append(slice(int(inside[0]), int(inside[-1]) + 1))
    return slices


def cut_samples(cuts: Sequence[float], n_times: int, sfreq: float) -> list[int]:
    """Turn seconds from a window's start into samples, without those that would leave next to nothing after them."""
    if np.ndim(cuts) != 1 or not all(earlier < later for earlier, later in pairwise([0, *cuts])):
        raise InputError(f"cuts must be rising seconds from the window's start, like [0.5,1.5]; got {cuts}.")
    samples = {round(cut * sfreq) for cut in cuts if cut + _SHORTEST_SPAN <= n_times / sfreq}
    return sorted(samples - {0})
