"""Between a magnitude response and the taps of an FIR filter."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from mne.filter import create_filter
from scipy.signal import firwin
from torch import Tensor

from npa.errors import InputError
from npa.filters.response import r_squared

_SECONDS = 4.0
_LONGEST_SECONDS = 128.0
_GOOD_ENOUGH = 0.9997


def zero_phase(gain: Tensor, half: int, taper: bool = True) -> Tensor:
    """Return the 2 * half + 1 symmetric taps whose response is `gain`, given evenly from 0 Hz to Nyquist."""
    impulse = torch.fft.irfft(gain)
    taps = torch.cat([impulse[1 : half + 1].flip(0), impulse[: half + 1]])
    if not taper:
        return taps
    # Tukey's window, flat over its middle half. It is made on the device, as the learnable filter needs it every step.
    outward = torch.linspace(-2, 2, len(taps), dtype=taps.dtype, device=taps.device).abs()
    return taps * ((outward - 1).clamp(min=0) * (math.pi / 2)).cos().square()


def sampled_kernel(ideal: Callable[[Tensor], Tensor], sfreq: float, narrowest: float) -> Tensor:
    """Return a zero-phase kernel for `ideal`, as long as its `narrowest` peak (std in Hz) and its bends require."""
    seconds = min(max(_SECONDS, 2 / narrowest), _LONGEST_SECONDS)
    while True:
        half = math.ceil(seconds * sfreq / 2)
        n_fft = 1 << (8 * half).bit_length()
        gain = ideal(torch.linspace(0, sfreq / 2, n_fft // 2 + 1, dtype=torch.float64))
        taps = zero_phase(gain, half)
        if gain[0] < 1e-6:  # truncation would let a thousandth of an offset through, and offsets can be millivolts
            window = torch.hann_window(len(taps), periodic=False, dtype=taps.dtype)
            taps = taps - window * taps.sum() / window.sum()
        reached = r_squared(gain.numpy(), torch.fft.rfft(taps, n_fft).abs().numpy())
        if reached >= _GOOD_ENOUGH or 2 * seconds > _LONGEST_SECONDS:
            return taps
        seconds *= 2


def kernel_through(gains: Tensor, n_fft: int) -> Tensor:
    """Zero-phase kernels (..., taps) of `n_fft` samples for `gains` (F, ...) at the first F bins of such a segment.

    The response runs smoothly through the gains, and is 0 beyond them. At 0 Hz it is exact. Complex gains give
    kernels with that phase.
    """
    half, fine = n_fft // 2, 8 * n_fft
    distance = torch.arange(fine // 2 + 1, dtype=torch.float64) / 8 - torch.arange(len(gains))[:, None]
    hats = (1 - distance.abs()).clamp(min=0)
    basis = torch.stack([zero_phase(hat, half) for hat in hats])
    window = torch.hann_window(basis.shape[1], periodic=False, dtype=basis.dtype)
    basis += (torch.eye(len(gains), 1) - basis.sum(1, keepdim=True)) * window / window.sum()
    if gains.is_complex():
        odd = torch.stack([zero_phase(1j * hat, half) for hat in hats])
        odd[:, :half] *= -1
        gains = torch.cat([gains.real, gains.imag])
        basis = torch.cat([basis, odd])
    return torch.tensordot(gains, basis.to(gains), ([0], [0]))


@lru_cache(maxsize=32)
def passband_kernel(sfreq: float, l_freq: float | None, h_freq: float | None) -> Tensor:
    """MNE's default zero-phase FIR for a high-pass, low-pass or band-pass."""
    edges = [edge for edge in (l_freq, h_freq) if edge is not None]
    if not edges or edges != sorted(set(edges)) or edges[0] <= 0 or edges[-1] >= sfreq / 2:
        raise InputError(f"A band must rise within 0-{sfreq / 2:g} Hz at this sampling rate; got {l_freq}-{h_freq}.")
    return torch.from_numpy(create_filter(None, sfreq, l_freq, h_freq, verbose="error"))


def minimum_phase(kernel: Tensor) -> Tensor:
    """Return the causal kernel of the same length and magnitude response with the least delay, by the real cepstrum.

    SciPy's routine takes one kernel at a time and sets its own floor, which leaves a long tail under a stop band.
    """
    taps = kernel.shape[-1]
    n_fft = 1 << (8 * taps).bit_length()
    gain = torch.fft.rfft(kernel.double(), n_fft).abs()
    cepstrum = torch.fft.irfft(gain.maximum(1e-3 * gain.amax(-1, keepdim=True)).log())
    cepstrum[..., 1 : n_fft // 2] *= 2
    cepstrum[..., n_fft // 2 + 1 :] = 0
    return torch.fft.irfft(torch.fft.rfft(cepstrum).exp())[..., :taps]


def frequency_response(kernel: Tensor, freqs: Tensor, sfreq: float) -> Tensor:
    """Return the complex response (..., F) of `kernel` at any `freqs` (F,)."""
    lags = torch.arange(kernel.shape[-1], dtype=torch.float64) * (-2 * np.pi / sfreq)
    taps = kernel.detach().cpu().double()
    phases = (lags[:, None] * part for part in freqs.split(max(1, (1 << 20) // len(lags))))
    return torch.cat([torch.complex(taps @ phase.cos(), taps @ phase.sin()) for phase in phases], dim=-1)


@lru_cache(maxsize=8)
def resampling_taps(ratio: Fraction) -> np.ndarray:
    """Return the low-pass that SciPy's `resample_poly` would design anew for every trial.

    That takes longer than using it.
    """
    slower = max(ratio.numerator, ratio.denominator)
    return firwin(20 * slower + 1, 1 / slower, window=("kaiser", 5.0))
