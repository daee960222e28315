"""A recording as the chain takes it: continuous pieces, each without its mean."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import mne
import numpy as np
import torch
from scipy.signal import resample_poly
from torch import Tensor

from npa.preprocessing.calibration import Channels, Stretch
from npa.recordings.spans import blank_dead_channels, continuous_spans

_SHORTEST_SECONDS = 0.25
_VALUES_PER_READ = 1 << 24


@dataclass(frozen=True)
class Piece:
    """Where a continuous piece of signal lies."""

    recording: int  # its place among the subject's recordings
    onset: float  # seconds from the recording's first sample
    length: int  # samples
    usable: bool  # for estimates and windows: not marked BAD, and not too short


def cut(
    raw: mne.io.BaseRaw, rows: Sequence[int], channels: Channels, recording: int, dtype: type = np.float64
) -> Iterator[tuple[Piece, Tensor]]:
    """The stretches between joins, NaN and padding, at the rate of `channels`, which are the `rows` of `raw`."""
    data: np.ndarray = np.empty((len(rows), raw.n_times), dtype)
    step = _VALUES_PER_READ // len(rows)
    for start in range(0, raw.n_times, step):
        data[:, start : start + step] = raw.get_data(rows, start, min(start + step, raw.n_times))
    blank_dead_channels(data)
    eeg, eog = np.split(data, [len(channels.names)])
    np.nan_to_num(eog, copy=False, posinf=0, neginf=0)

    native = raw.info["sfreq"]
    ratio = Fraction(channels.sfreq / native).limit_denominator(20_000)
    for start, stop, marked in continuous_spans(raw, eeg):
        usable = not marked and stop - start >= _SHORTEST_SECONDS * native
        samples = data[:, start:stop]
        samples -= samples.mean(1, keepdims=True, dtype=np.float64).astype(dtype)
        if ratio != 1:
            if not usable:  # only a study resamples, and it has no use for these
                continue
            samples = resample_poly(samples, ratio.numerator, ratio.denominator, axis=1, padtype="antireflect")
        yield Piece(recording, start / native, samples.shape[1], usable), torch.from_numpy(samples)


def usable_stretches(pieces: Sequence[Piece]) -> list[Stretch]:
    """All usable signal, weighed by time."""
    return [Stretch(index, 0, piece.length) for index, piece in enumerate(pieces) if piece.usable]
