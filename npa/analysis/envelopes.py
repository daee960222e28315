"""Coupling between amplitude envelopes. Signals should be narrow-band, and time is the last axis."""

from typing import Any

import numpy as np
import torch
from scipy.fft import next_fast_len
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks
from scipy.stats import pearsonr
from torch import Tensor

from npa.analysis.recording import Recording
from npa.errors import InputError
from npa.filters.kernels import passband_kernel
from npa.filters.overlap_save import convolve
from npa.machine.arrays import as_signal, check_finite, chunk_size, like

PEAK_DISTANCE = 32


def aec(a: Any, b: Any) -> Any:
    """Return the Pearson correlation (...) of the Hilbert amplitudes of `a` and `b`, which broadcast to (..., time)."""
    first, second = _pair(a, b)
    return like((_unit(_analytic(first).abs()) * _unit(_analytic(second).abs())).sum(-1), a)


def esc(a: Any, b: Any) -> Any:
    """Return the Pearson correlation (...) of the signal `a` with the Hilbert amplitude of `b`. It is not symmetric.

    Both broadcast to (..., time).
    """
    first, second = _pair(a, b)
    return like((_unit(first) * _unit(_analytic(second).abs())).sum(-1), a)


def aec_matrix(x: Any, orthogonalize: bool = True) -> Any:
    """Return the AEC of all pairs of `x` (..., channels, time): (..., channels, channels).

    With `orthogonalize`, each signal first loses what is in phase with the other, which is what volume conduction
    adds (Hipp et al. 2012). As in mne-connectivity, the result is the mean absolute value of the two directions.
    """
    signal = as_signal(x)
    if signal.ndim < 2:
        raise InputError(f"Expected (..., channels, time); got shape {tuple(signal.shape)}.")
    if not orthogonalize:
        amplitudes = _unit(_analytic(signal).abs())
        return like(amplitudes @ amplitudes.mT, x)
    epochs = signal.detach().reshape(-1, *signal.shape[-2:])
    matrices = [_orthogonalized(_analytic(epoch, next_fast_len(epoch.shape[1], real=True))) for epoch in epochs]
    return like(torch.stack(matrices).reshape(*signal.shape[:-1], -1).to(signal.dtype), x)


def upper_envelope(x: Any, distance: int = PEAK_DISTANCE) -> Any:
    """Return a cubic spline through the peaks of `x` (..., time), level before and after them, in x's shape and unit.

    Peaks are at least `distance` samples apart.
    """
    signal = as_signal(x).detach()
    check_finite(signal, wait=True)
    rows = signal.reshape(-1, signal.shape[-1]).cpu().numpy()
    envelopes = np.empty_like(rows)
    for row, envelope in zip(rows, envelopes, strict=True):
        peaks, _ = find_peaks(row, distance=distance)
        if len(peaks) < 2:
            raise InputError(f"An envelope needs 2 peaks {distance} samples apart, and a signal has {len(peaks)}.")
        envelope[:] = CubicSpline(peaks, row[peaks])(np.arange(len(row)).clip(peaks[0], peaks[-1]))
    return like(torch.from_numpy(envelopes).reshape(signal.shape).to(signal.device), x)


def envelope_correlation(a: Any, b: Any, distance: int = PEAK_DISTANCE) -> tuple[Any, Any]:
    """r and p of the upper envelopes of `a` and `b` (..., time), per epoch. `distance` is `upper_envelope`'s.

    p treats the samples as independent. An envelope's are not, so p is far too small.
    """
    first, second = _pair(a, b)
    result = pearsonr(*(upper_envelope(each, distance).cpu().numpy() for each in (first, second)), axis=-1)
    r, p = (like(torch.as_tensor(value, device=first.device), a) for value in (result.statistic, result.pvalue))
    return r, p


def band_coupling(recording: Recording, band: tuple[float, float], measure: str) -> np.ndarray:
    """Return the `orthogonal`, `aec` or `esc` matrix of a recording in a band: the mean over its pieces, by their
    length.
    """
    sfreq = recording.info["sfreq"]
    kernel = passband_kernel(sfreq, *band)
    needed = max(len(kernel), round(2 * sfreq))
    usable = recording.pieces()
    pieces = [convolve(piece, kernel) for piece in usable if piece.shape[1] >= needed]
    if not pieces:
        longest = max(piece.shape[1] for piece in usable) / sfreq
        raise InputError(f"The longest usable segment is {longest:.3g} s, and this band needs {needed / sfreq:.3g} s.")
    if measure == "esc":
        matrices = [_unit(piece) @ _unit(_analytic(piece).abs()).T for piece in pieces]
    else:
        matrices = [aec_matrix(piece, measure == "orthogonal") for piece in pieces]
    return np.average(matrices, 0, [piece.shape[1] for piece in pieces])


def _pair(a: Any, b: Any) -> tuple[Tensor, Tensor]:
    first = as_signal(a)
    second = as_signal(b)
    sizes = zip(first.shape[::-1], second.shape[::-1], strict=False)
    if first.shape[-1] != second.shape[-1] or any(m != n and 1 not in (m, n) for m, n in sizes):
        raise InputError(f"The signals' shapes do not match: {tuple(first.shape)} and {tuple(second.shape)}.")
    check_finite(first, wait=True)
    return first, second.to(first.device)


def _analytic(x: Tensor, n_fft: int | None = None) -> Tensor:
    n_fft = n_fft or x.shape[-1]
    spectrum = torch.fft.rfft(x, n_fft)
    check_finite(spectrum[..., 0], wait=True)
    return torch.complex(x, torch.fft.irfft(spectrum * -1j, n_fft)[..., : x.shape[-1]])


def _unit(x: Tensor) -> Tensor:
    centred = x - x.mean(-1, keepdim=True)
    return centred / centred.norm(dim=-1, keepdim=True)


def _orthogonalized(z: Tensor) -> Tensor:
    """What is left of signal i beside signal j has the amplitude a_i |sin(phase_i - phase_j)|.

    Its correlation with a_j needs three sums over time. One is a matrix product, and the two others share the sines,
    which are made a cache-sized stretch at a time.
    """
    n_chans, n_times = z.shape
    cos = z.real.float()
    sin = z.imag.float()
    amplitude = torch.hypot(cos, sin).clamp_(min=1e-30)
    cos, sin = cos / amplitude, sin / amplitude
    amplitude /= amplitude.mean(1, keepdim=True)
    centred = amplitude - 1

    sums, products, squares = z.new_zeros(3, n_chans, n_chans, dtype=torch.float64)
    length = max(16, chunk_size(z.device) // n_chans**2)
    for start in range(0, n_times, length):
        c, s, a, d = (values[:, start : start + length].contiguous() for values in (cos, sin, amplitude, centred))
        sines = (s[:, None] * c).addcmul_(c[:, None], s, value=-1).abs_()
        sums += (a[:, None] @ sines.mT)[:, 0]
        products += (a[:, None] @ sines.mul_(d).mT)[:, 0]
    # sin² = (1 - cos(2 phase_i - 2 phase_j)) / 2, in float64 as the terms nearly cancel for channels in phase.
    for part in z.split(chunk_size(z.device) // n_chans // 4, dim=1):
        power = part.real.double().square() + part.imag.double().square()
        doubled = torch.view_as_real(part.to(torch.complex128).square())
        squares += (
            power.sum(1, keepdim=True)
            - doubled.flatten(1) @ (doubled / power.clamp_(min=1e-300)[..., None]).flatten(1).T
        )
    squares /= 2 * z.abs().double().mean(1, keepdim=True).square().clamp(min=1e-300)

    spread = (squares - sums.square() / n_times).clamp(min=0).sqrt() * centred.double().norm(dim=1)
    one_way = torch.where(spread > 1e-6 * n_times, products / spread, 0).abs().fill_diagonal_(0)
    return (one_way + one_way.T) / 2
