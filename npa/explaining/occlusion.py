"""The parts of a window that can be taken away from a decoder: bands, scalp regions, their sides, and spans of time.

A part is replaced by the same part of another window. Zeros would be a signal that no decoder has met, at which it
fails whether or not the part told the classes apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import mne
import numpy as np
import torch
from torch import Tensor

from npa.batching.bank import WindowBank
from npa.batching.windows import Windows
from npa.config.base import BANDS
from npa.recordings.channels.standard import normalise_channels, positioned
from npa.windowing.layout import Layout

_LANDMARKS = {
    "frontal": ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8"),
    "central": ("C3", "Cz", "C4"),
    "temporal": ("T7", "T8"),
    "parietal": ("P7", "P3", "Pz", "P4", "P8"),
    "occipital": ("O1", "Oz", "O2"),
}
_MIDLINE = 0.008  # metres to either side
_MOST_SINGLE_CHANNELS = 8
_STRETCHES = {True: 8, False: 4}  # of a window that is locked to an event, and of one that slides


@dataclass(frozen=True)
class Occlusion:
    kind: Literal["band", "region", "side", "time"]
    name: str
    detail: str
    mask: Tensor  # (channels, 1), (time,), or for a band, over the frequencies of the window and its mirror image

    def exchanged(self, x: Tensor, other: Tensor) -> Tensor:
        """`x` (windows, channels, time) with this part from `other`."""
        mask = self.mask.to(x.device)
        if self.kind != "band":
            return torch.where(mask, other, x)
        change = other - x
        mirrored = torch.cat([change, change.flip(2)], 2)  # has no step at its ends, which would reach every band
        return x + torch.fft.irfft(torch.fft.rfft(mirrored) * mask)[..., : x.shape[2]]


class _OccludedBank(WindowBank):
    """Serves the windows of another bank with one `part` from their `donors`. It has no key, so nothing is cached."""

    def __init__(self, bank: WindowBank, part: Occlusion, donors: np.ndarray) -> None:
        vars(self).update(vars(bank))
        self._bank = bank
        self._part = part
        self._donors = torch.as_tensor(donors).to(bank.index_device)

    def key(self, rows: np.ndarray) -> None:
        return None

    def __getitem__(self, rows: Tensor) -> Tensor:
        return self._part.exchanged(self._bank[rows], self._bank[self._donors[rows]])


def occluded(windows: Windows, part: Occlusion, donors: np.ndarray) -> Windows:
    """Give the `windows` with that `part` from other ones. `donors` has the row of one for each row of the bank."""
    return replace(windows, bank=_OccludedBank(windows.bank, part, donors))


def occlusions(layout: Layout, n_times: int, tmin: float | None) -> list[Occlusion]:
    """`tmin` is the window's start from its event, if it is locked to one."""
    return [*_bands(layout.sfreq, n_times), *_regions(layout), *_stretches(layout.sfreq, n_times, tmin)]


def _bands(sfreq: float, n_times: int) -> Iterator[Occlusion]:
    freqs = torch.fft.rfftfreq(2 * n_times, 1 / sfreq)
    edges = [0, *(low for low, _ in list(BANDS.values())[1:]), np.inf]  # the outer bands take all beyond them
    for name, (low, high) in zip(BANDS, pairwise(edges), strict=True):
        if (mask := (freqs >= low) & (freqs < high)).any():
            yield Occlusion("band", name, f"{low:g}-{min(high, sfreq / 2):g} Hz", mask)


def _regions(layout: Layout) -> Iterator[Occlusion]:
    """A channel is in the region of its nearest landmark. A few channels without positions are each their own."""
    standard = _landmark_positions()
    region_of = {site: region for region, sites in _LANDMARKS.items() for site in sites}
    unplaced = [name for name in layout.channels if name not in layout.positions or layout.sensor != "eeg"]
    regions: dict[str, list[str]] = {region: [] for region in _LANDMARKS}
    for name in layout.channels:
        if name in unplaced:
            region = name if len(unplaced) <= _MOST_SINGLE_CHANNELS else "without a position"
        else:
            distances = {site: np.linalg.norm(np.subtract(layout.positions[name], at)) for site, at in standard.items()}
            region = region_of.get(name) or region_of[min(distances, key=distances.__getitem__)]
        regions.setdefault(region, []).append(name)
    for region, names in regions.items():
        if 0 < len(names) < len(layout.channels):
            mask = torch.tensor([[name in names] for name in layout.channels])
            yield Occlusion("region", region, ", ".join(names), mask)
        for side, sign in (("left", -1), ("right", 1)) if region in _LANDMARKS else ():
            own = [name for name in names if sign * layout.positions[name][0] > _MIDLINE]
            if 0 < len(own) < len(layout.channels):
                mask = torch.tensor([[name in own] for name in layout.channels])
                yield Occlusion("side", f"{side} {region}", ", ".join(own), mask)


def _landmark_positions() -> dict[str, list[float]]:
    sites = [site for sites in _LANDMARKS.values() for site in sites]
    raw = mne.io.RawArray(np.zeros((len(sites), 1)), mne.create_info(sites, 1.0, "eeg"), verbose="error")
    normalise_channels(raw)
    return positioned(raw.info)


def _stretches(sfreq: float, n_times: int, tmin: float | None) -> Iterator[Occlusion]:
    edges = np.unique(np.linspace(0, n_times, _STRETCHES[tmin is not None] + 1).round()).tolist()
    samples = torch.arange(n_times)
    for start, stop in pairwise(edges):
        first, last = (round((tmin or 0) + edge / sfreq, 2) + 0.0 for edge in (start, stop))
        origin = "from the window's start" if tmin is None else "from the event"
        yield Occlusion("time", f"{first:g} to {last:g} s", origin, (samples >= start) & (samples < stop))
