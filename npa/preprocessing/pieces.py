"""A recording as the chain takes it: continuous pieces, each without its mean, and with their bad spans known."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import mne
import numpy as np
import torch
from scipy.signal import resample_poly
from torch import Tensor

from npa.cleaning.mending import assess, mend
from npa.errors import InputError
from npa.filters.kernels import resampling_taps
from npa.preprocessing.calibration import SHORTEST_SECONDS, Channels, Stretch
from npa.preprocessing.marking import Marking, find_damage, stopped
from npa.recordings.channels.sensors import UNITS
from npa.recordings.masks import runs
from npa.recordings.spans import blank_dead_channels, continuous_spans

_VALUES_PER_READ = 1 << 24


@dataclass(frozen=True)
class Piece:
    """Where a continuous piece of signal lies. Spans are (start, stop) in its own samples."""

    recording: int  # its place among the subject's recordings
    onset: float  # seconds from the recording's first sample
    length: int  # samples
    usable: bool  # not annotated as BAD, and not too short
    good: list[tuple[int, int]]  # what estimates may draw on
    faulty: list[tuple[int, int]]  # on any channel; within `good`, on so few that the others stand in
    lost: list[tuple[int, int]]  # what no window may touch

    def part(self, start: int, stop: int, sfreq: float) -> "Piece":
        """Return its samples `start` to `stop`, as a piece of their own."""

        def within(spans: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
            return [(max(a, start) - start, min(b, stop) - start) for a, b in spans if a < stop and start < b]

        onset = self.onset + start / sfreq
        whole = [(0, stop - start)]
        return Piece(self.recording, onset, stop - start, True, whole, within(self.faulty), within(self.lost))

    def centred(self, samples: Tensor, n_first: int | None = None) -> Tensor:
        """Return its `samples` without the mean of those that are not faulty, or of just the `n_first` of those."""
        good = np.ones(self.length, np.float32)
        for start, stop in self.faulty:
            good[start:stop] = 0
        if n_first is not None:
            good[good.cumsum(dtype=np.int64) > n_first] = 0
        weights = torch.as_tensor(good / good.sum() if good.any() else (1 - good) / self.length).to(samples)
        level = samples[:, :1]  # taken out first, so that a constant channel is exactly zero
        shifted = samples - level
        return shifted.sub_((shifted @ weights)[:, None])


class Cutter:
    """One recording in memory, marked. The `rows` of `raw` are the `channels`, whose rate the pieces get."""

    def __init__(
        self, raw: mne.io.BaseRaw, rows: Sequence[int], channels: Channels, marking: Marking, dtype: type = np.float64
    ) -> None:
        self._channels = channels
        self._marking = marking
        self._native = raw.info["sfreq"]
        self._data: np.ndarray = np.empty((len(rows), raw.n_times), dtype)
        self._gain = UNITS[channels.sensor].factor / 1e6 if dtype == np.float32 else 1
        step = _VALUES_PER_READ // len(rows)
        for start in range(0, raw.n_times, step):
            self._data[:, start : start + step] = raw.get_data(rows, start, min(start + step, raw.n_times))
        blank_dead_channels(self._data)
        if self._gain != 1:
            self._data[: len(channels.names)] *= self._gain  # squares of teslas underflow, so a study takes fT for µV
        eeg, eog = np.split(self._data, [len(channels.names)])
        np.nan_to_num(eog, copy=False, posinf=0, neginf=0)

        self._spans = continuous_spans(raw, eeg, faults_of=None if marking == "off" else ())
        self._unmarked = [(start, stop) for start, stop, marked in self._spans if not marked]
        if marking == "off":
            self._damage = assess([], np.ones(raw.n_times, bool), self._native, [])
            self.faults = []
        else:
            self._damage = find_damage(raw, rows, self._data, self._unmarked, channels)
            dead = {row for row in (*self._damage.given_up, *channels.bad) if not np.ptp(eeg[row]) > 0}
            self.faults = [fault for fault in self._damage.faults if fault.row not in dead]  # those are bad channels
            self.faults += stopped(eeg, [(start, stop) for start, stop, _ in self._spans])
        self.given_up = [channels.names[row] for row in self._damage.given_up]

    def substitute(self, samples: np.ndarray) -> None:
        """Take `samples` (channels, time) for the signal. The pieces and bad spans stay those of the recording."""
        if not all(np.isfinite(samples[:, start:stop]).all() for start, stop in self._unmarked):
            raise InputError("The function gave NaN or infinite samples where the recording has good ones.")
        self._data[: len(samples)] = np.nan_to_num(samples)
        self._data[: len(self._channels.names)] *= self._gain

    def pieces(self, recording: int) -> Iterator[tuple[Piece, Tensor]]:
        """Yield the stretches between joins, NaN and padding. This uses the samples up, so it is called once."""
        damage = self._damage
        native = self._native
        sfreq = self._channels.sfreq
        if self._marking == "mend" and damage.faults:
            mend(self._data, damage, self._unmarked, native, self._channels.good)
        ratio = Fraction(sfreq / native).limit_denominator(20_000)
        for start, stop, marked in self._spans:
            usable = not marked and stop - start >= SHORTEST_SECONDS * native
            samples = self._data[:, start:stop]
            good = ~damage.faulty[start:stop]
            counted = good if good.any() and not good.all() else True
            samples -= samples.mean(1, keepdims=True, dtype=np.float64, where=counted).astype(samples.dtype)
            if ratio != 1:
                if not usable:  # only a study resamples, and it has no use for these
                    continue
                taps = resampling_taps(ratio).astype(samples.dtype)
                samples = resample_poly(samples, ratio.numerator, ratio.denominator, 1, taps, "antireflect")
            free = runs(~damage.crowded[start:stop]) if usable else []
            kept = [(first, last) for first, last in free if last - first >= SHORTEST_SECONDS * native]
            piece = Piece(
                recording,
                start / native,
                samples.shape[1],
                usable,
                _resampled(kept, ratio),
                _resampled(runs(~good), ratio),
                _resampled(runs(damage.lost[start:stop]), ratio),
            )
            yield piece, torch.from_numpy(samples)


def good_stretches(pieces: Sequence[Piece]) -> list[Stretch]:
    """Return all good signal, weighed by time."""
    return [
        Stretch(at, start, stop, 1.0, piece.recording, piece.faulty)
        for at, piece in enumerate(pieces)
        for start, stop in piece.good
    ]


def _resampled(spans: Sequence[Sequence[int]], ratio: Fraction) -> list[tuple[int, int]]:
    return [(math.ceil(start * ratio), math.ceil(stop * ratio)) for start, stop in spans]
