"""Welch and multitaper power spectral densities, as torch ops in bounded memory."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np
import torch
from scipy.signal.windows import dpss, hann
from torch import Tensor

from npa.errors import InputError, check_choice
from npa.machine.arrays import as_signal, check_finite, check_sfreq, chunk_size, like

N_TAPERS = 7
SEGMENT_SECONDS = {"welch": 4.0, "multitaper": 10.0}
_OVERLAP = {"welch": 0.5, "multitaper": 0.0}


def psd(
    x: Any,
    sfreq: float,
    method: str = "welch",
    *,
    n_fft: int | None = None,
    fmin: float = 0.0,
    fmax: float = float("inf"),
    n_overlap: int | None = None,
) -> tuple[Any, Any]:
    """Return the one-sided power spectral density. Segments lose their mean, are tapered, and are averaged.

    Args:
        x: (..., time), in any unit.
        sfreq: Its rate in Hz.
        method: "welch" has one Hann window. "multitaper" has 7 Slepian tapers (NW = 4), weighted by their eigenvalues.
        n_fft: Samples per segment: by default 4 s for Welch and 10 s for multitaper, or the whole signal if shorter.
        fmin, fmax: The frequencies to keep, in Hz.
        n_overlap: Samples that segments share: by default half for Welch, and none for multitaper.

    Returns:
        The frequencies (F,) in Hz, and the power (..., F) in x's unit squared per Hz.
    """
    check_choice("method", method, SEGMENT_SECONDS)
    check_sfreq(sfreq)
    signal = as_signal(x)
    n_times = signal.shape[-1]
    if n_fft is None:
        n_fft = min(n_times, round(SEGMENT_SECONDS[method] * sfreq))
    freqs, power = pooled_psd([signal], sfreq, method, n_fft, fmin, fmax, n_overlap)
    return like(torch.as_tensor(freqs, device=power.device), x), like(power, x)


def pooled_psd(
    pieces: Iterable[Tensor],
    sfreq: float,
    method: str,
    n_fft: int,
    fmin: float = 0.0,
    fmax: float = float("inf"),
    n_overlap: int | None = None,
    weights: Iterable[float] | None = None,
) -> tuple[np.ndarray, Tensor]:
    """Return the mean over the segments of all `pieces` (..., time), each at the weight of its piece.

    No segment crosses from one piece to the next.
    """
    if n_overlap is None:
        n_overlap = int(n_fft * _OVERLAP[method])
    shortest = 2 if method == "welch" else N_TAPERS + 2
    if n_fft < shortest or not 0 <= n_overlap < n_fft:
        raise InputError(f"Need n_fft >= {shortest} and 0 <= n_overlap < n_fft; got {n_fft} and {n_overlap}.")
    freqs = np.arange(n_fft // 2 + 1) * sfreq / n_fft
    bins = np.flatnonzero((freqs >= fmin) & (freqs <= fmax))
    if not len(bins):
        raise InputError(f"No frequency lies in {fmin:g}-{fmax:g} Hz; the spectrum ends at {sfreq / 2:g} Hz.")

    total: Any = 0.0
    count, longest = 0.0, 0
    for piece, weight in zip(pieces, weights or repeat(1.0), strict=False):
        longest = max(longest, piece.shape[-1])
        if piece.shape[-1] >= n_fft:
            segments = piece.unfold(-1, n_fft, n_fft - n_overlap)
            total = total + weight * _summed_power(segments, method).narrow(-1, int(bins[0]), len(bins))
            count += weight * segments.shape[-2]
    if not count:
        raise InputError(
            f"The longest usable segment is {longest / sfreq:.3g} s ({longest} samples), "
            f"and the spectrum needs {n_fft / sfreq:.3g} s ({n_fft} samples)."
        )
    check_finite(total)
    sides = np.where((bins == 0) | (2 * bins == n_fft), 1.0, 2.0)
    return freqs[bins], total * torch.as_tensor(sides / (sfreq * count), dtype=total.dtype, device=total.device)


def count_segments(lengths: np.ndarray, method: str, n_fft: int) -> np.ndarray:
    """How many `pooled_psd` takes from pieces of those lengths, at the method's usual overlap."""
    return (lengths - n_fft) // (n_fft - int(n_fft * _OVERLAP[method])) + 1


@lru_cache(maxsize=16)
def tapers(method: str, n_fft: int) -> np.ndarray:
    """Give the windows (tapers, n_fft), weighted so that their energies add up to one."""
    if method == "welch":
        window = hann(n_fft, sym=False)[None]
        return window / np.linalg.norm(window)
    windows, concentrations = dpss(n_fft, (N_TAPERS + 1) / 2, N_TAPERS, sym=False, return_ratios=True)
    return windows * np.sqrt(concentrations / concentrations.sum())[:, None]


def _summed_power(segments: Tensor, method: str) -> Tensor:
    """Squared spectra of `segments` (..., segments, n_fft), summed over segments and tapers."""
    *leading, n_segments, n_fft = segments.shape
    rows = segments.reshape(-1, n_segments, n_fft)
    windows = tapers(method, n_fft)
    # Two segments ride on one complex FFT Z, which is faster: their powers add up to (|Z(f)|² + |Z(-f)|²) / 2.
    paired = len(windows) > 1 and n_segments > 1
    weights = torch.as_tensor(windows.repeat(1 + paired, 1), dtype=rows.dtype, device=rows.device)
    at_once = max(2, chunk_size(rows.device) // n_fft)
    totals = []
    for block in rows.split(max(1, at_once // n_segments)):
        total: Any = 0
        for part in block.split(at_once, dim=1):
            part = part - part.mean(-1, keepdim=True)
            if paired:
                even = torch.nn.functional.pad(part, (0, 0, 0, 1)) if part.shape[1] % 2 else part
                part = torch.view_as_real(torch.complex(*even.chunk(2, dim=1))).flatten(2)
            for window in weights:  # one by one, which stays in the cache
                total = total + torch.view_as_real(_transform(part * window, paired)).flatten(2).square_().sum(1)
        totals.append(total)
    power = torch.cat(totals).unflatten(1, (-1, 2)).sum(-1)
    if paired:
        power = ((power + power.flip(1).roll(1, 1)) / 2).narrow(1, 0, n_fft // 2 + 1)
    return power.reshape(*leading, -1)


def _transform(values: Tensor, interleaved: bool) -> Tensor:
    """Return the FFT of real values, or of real and imaginary parts in turn."""
    return (
        torch.fft.fft(torch.view_as_complex(values.unflatten(-1, (-1, 2)))) if interleaved else torch.fft.rfft(values)
    )
