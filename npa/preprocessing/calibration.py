"""The signal that steps learn from. Who may see what is decided by whoever makes a Calibration, and nowhere else."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from torch import Tensor

from npa.spectra.density import pooled_psd

SHORTEST_SECONDS = 0.25  # of a stretch
EXCERPT_SECONDS = 240.0  # the paper's 39 s may hold too few blinks
_SHORTEST_EXCERPT = 4.0


@dataclass(frozen=True)
class Channels:
    """What the rows of a piece are: the EEG channels `names`, then the channels `eog`."""

    sfreq: float
    names: list[str]
    eog: list[str]
    bads: list[str]  # of `names`, those that stay out of every estimate
    positions: dict[str, list[float]]  # head coordinates in metres, where known
    band: tuple[float, float]  # what the recording's own filters passed, in Hz
    sensor: str = "eeg"  # the type of `names`

    @property
    def good(self) -> list[int]:
        return [row for row, name in enumerate(self.names) if name not in self.bads]

    @property
    def bad(self) -> list[int]:
        return [row for row, name in enumerate(self.names) if name in self.bads]

    def with_bads(self, more: Collection[str]) -> Self:
        return replace(self, bads=[name for name in self.names if name in self.bads or name in more])


class Stretch(NamedTuple):
    """Samples `start` to `stop` of a piece. Each of them counts `weight` times in an estimate."""

    piece: int
    start: int
    stop: int
    weight: float = 1.0
    recording: int = 0
    faulty: Sequence[tuple[int, int]] = ()  # spans of the piece in which a few channels are bridged

    @property
    def length(self) -> int:
        return self.stop - self.start

    def unbridged(self) -> list["Stretch"]:
        """Return its parts outside `faulty`, which together weigh what it does."""
        edges = np.clip([self.start, *np.ravel(self.faulty), self.stop], self.start, self.stop).astype(int)
        parts = [(start, stop) for start, stop in edges.reshape(-1, 2).tolist() if stop > start]
        left = sum(stop - start for start, stop in parts)
        return [
            Stretch(self.piece, start, stop, self.weight * self.length / left, self.recording) for start, stop in parts
        ]


@dataclass(frozen=True)
class Calibration:
    """Iterating gives each stretch as (channels, time) in volts; `lengths` and `weights` are in the same order.

    A step sees no labels. `population` is what its `pool` made of the fold's training subjects.
    """

    signal: Iterable[Tensor]  # the whole pieces; can be gone through many times
    stretches: Sequence[Stretch]  # in the order of their pieces
    channels: Channels
    population: np.ndarray | None = None
    measured: Any = None  # what the step's `measure` gives for it, where that is known already

    def __iter__(self) -> Iterator[Tensor]:
        spans = defaultdict(list)
        for stretch in self.stretches:
            spans[stretch.piece].append(slice(stretch.start, stretch.stop))
        for index, piece in zip(range(max(spans) + 1), self.signal, strict=False):
            for span in spans[index]:
                yield piece[:, span]

    @property
    def lengths(self) -> list[int]:
        return [stretch.length for stretch in self.stretches]

    @property
    def weights(self) -> list[float]:
        return [stretch.weight for stretch in self.stretches]

    def unbridged(self) -> Self:
        """Leave out the time in which other channels stand in for a faulty one, for estimates of each channel's own."""
        parts = [part for stretch in self.stretches for part in stretch.unbridged()]
        long = [part for part in parts if part.length >= SHORTEST_SECONDS * self.channels.sfreq]
        return replace(self, stretches=long or self.stretches)

    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the frequencies, and Welch's power (EEG channels, F) in µV²/Hz."""
        calibration = self.unbridged()
        n_fft = min(round(2 * self.channels.sfreq), max(calibration.lengths))
        freqs, power = pooled_psd(calibration, self.channels.sfreq, "welch", n_fft, n_overlap=0)
        return freqs, (power[: len(self.channels.names)] * 1e12).cpu().numpy()

    def excerpts(self, seconds: float = EXCERPT_SECONDS) -> list[Tensor]:
        """Copies of about that many `seconds`: from the middle of every stretch, a share that goes with its weight."""
        sfreq = self.channels.sfreq
        weights = np.array(self.weights)
        per_weight = min(1 / weights.max(), seconds * sfreq / (weights @ self.lengths))
        excerpts = []
        for stretch, weight in zip(self, weights, strict=True):
            n_times = stretch.shape[1]
            wanted = max(round(per_weight * weight * n_times), round(_SHORTEST_EXCERPT * sfreq))
            start = max(0, (n_times - wanted) // 2)
            excerpts.append(stretch[:, start : start + wanted].clone())
        return excerpts

    def first(self, seconds: float) -> Self:
        """Keep only its first `seconds`."""
        return replace(self, stretches=leading(self.stretches, round(seconds * self.channels.sfreq)))

    def starts(self, seconds: float) -> Self:
        """Keep only the first `seconds` of each recording, which then weigh what the whole of it did."""
        kept = []
        for own in by_recording(self.stretches):
            start = leading(own, round(seconds * self.channels.sfreq))
            factor = total_weight(own) / total_weight(start)
            kept += [stretch._replace(weight=stretch.weight * factor) for stretch in start]
        return replace(self, stretches=kept)


def leading(stretches: Sequence[Stretch], n_samples: int) -> list[Stretch]:
    kept = []
    for stretch in stretches:
        if n_samples > 0:
            kept.append(stretch._replace(stop=min(stretch.stop, stretch.start + n_samples)))
        n_samples -= stretch.length
    return kept


def by_recording(stretches: Sequence[Stretch]) -> list[list[Stretch]]:
    return [list(own) for _, own in groupby(stretches, lambda stretch: stretch.recording)]


def total_weight(stretches: Sequence[Stretch]) -> float:
    return sum(stretch.weight * stretch.length for stretch in stretches)


def equalised(shares: Sequence[Sequence[Stretch]]) -> list[Stretch]:
    """Return the stretches of all `shares` in order, scaled so that each share weighs the same.

    The mean weight is 1.
    """
    shares = [share for share in shares if share]
    samples = sum(stretch.length for share in shares for stretch in share)
    scaled = []
    for share in shares:
        factor = samples / len(shares) / total_weight(share)
        scaled += [stretch._replace(weight=stretch.weight * factor) for stretch in share]
    return sorted(scaled, key=lambda stretch: (stretch.piece, stretch.start))
