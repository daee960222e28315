"""Cross-spectral matrices: how the channels vary together at each frequency."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from npa.errors import NoSignalError
from npa.machine.arrays import check_finite, chunk_size
from npa.spectra.density import tapers

SEGMENT_SECONDS = 1.0
_FEWEST_SEGMENTS = 3


class CrossSpectra(NamedTuple):
    freqs: np.ndarray  # (F,), from 0 Hz
    matrices: Tensor  # (F, channels, channels) in double precision, as a one-sided density; by default the real part
    seconds: float  # of equally weighted signal that would be as informative

    def level(self) -> np.ndarray:
        """Give the power (F,) of the median channel, leaving out dead ones."""
        power = self.matrices.diagonal(dim1=1, dim2=2).real.cpu().numpy()
        alive = power.any(0)
        return np.median(power[:, alive], axis=1) if alive.any() else power[:, 0]


def segment_length(lengths: Sequence[int], sfreq: float) -> int:
    """Choose the usual length in samples, unless the pieces are trials that are too short for it."""
    usual = round(SEGMENT_SECONDS * sfreq)
    sizes = np.array(lengths)
    n_segments = np.maximum(0, (sizes - usual) // (usual - usual // 2) + 1).sum()
    if n_segments >= _FEWEST_SEGMENTS or sizes.sum() < _FEWEST_SEGMENTS * usual:
        return usual
    return min(usual, int(np.quantile(sizes, 0.2, weights=sizes, method="inverted_cdf")))


def cross_spectra(
    pieces: Iterable[Tensor],
    weights: Iterable[float],
    sfreq: float,
    fmax: float,
    real: bool = True,
    length: int | None = None,
) -> CrossSpectra:
    """Welch's estimate up to `fmax` Hz, from half-overlapping Hann segments of the `pieces` (channels, time).

    Segments of a shorter `length` than the usual one are padded, so that the frequencies stay the same.
    """
    n_fft = round(SEGMENT_SECONDS * sfreq)
    length = length or n_fft
    freqs = np.fft.rfftfreq(n_fft, 1 / sfreq)
    freqs = freqs[freqs <= fmax]
    total: Any = 0.0
    count = 0
    mass = 0.0
    squares = 0.0
    for piece, weight in zip(pieces, weights, strict=True):
        if piece.shape[1] < length:
            continue
        segments = piece.unfold(1, length, length - length // 2)
        window = torch.as_tensor(tapers("welch", length), dtype=piece.dtype, device=piece.device)
        for part in segments.split(max(32, chunk_size(piece.device) // (len(piece) * n_fft)), dim=1):
            spectra = torch.fft.rfft((part - part.mean(2, keepdim=True)) * window, n_fft)[..., : len(freqs)]
            if real:
                rows = torch.view_as_real(spectra).permute(2, 0, 1, 3).flatten(2).double()
            else:
                rows = spectra.permute(2, 0, 1).cdouble()
            total = total + weight * (rows @ rows.mH)
        count += segments.shape[1]
        mass += weight * segments.shape[1]
        squares += weight**2 * segments.shape[1]
    if count < _FEWEST_SEGMENTS:
        raise NoSignalError("Cross-spectra need 2 s of continuous signal at least. Use a longer recording.")
    check_finite(total)
    seconds = mass**2 / squares * SEGMENT_SECONDS / 2 * (length / n_fft)
    return CrossSpectra(freqs, total * (2 / (sfreq * mass)), seconds)


def mean_spectra(subjects: Sequence[CrossSpectra]) -> CrossSpectra:
    """Average the spectra at the median size, so that no subject of high power dominates."""
    sizes = np.array([np.median(each.level()) for each in subjects])
    total = sum(each.matrices / size for each, size in zip(subjects, sizes, strict=True) if size > 0)
    seconds = len(subjects) ** 2 / sum(1 / each.seconds for each in subjects)
    return CrossSpectra(subjects[0].freqs, total * np.median(sizes) / len(subjects), seconds)
