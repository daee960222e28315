"""Mains interference, removed by fitting sinusoids in sliding windows. Unlike a notch, this spares the flanks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from npa.errors import InputError
from npa.spectra.density import pooled_psd

_CANDIDATES = (50.0, 60.0)
_WINDOWS = (8.0, 4.0, 2.0, 1.0)
_LEAST_PROMINENCE = 2.0  # 3 dB above the flanks
_NEAR_HZ = 0.51


class Line(NamedTuple):
    nominal: float  # Hz
    power: float  # above its flanks
    prominent: bool


class Mains(NamedTuple):
    freq: float
    window: float  # seconds over which the line's amplitude and phase count as steady


def fit_mains(pieces: Sequence[Tensor], sfreq: float, nominal: float | None = None) -> Mains | None:
    """Return the line in `pieces` (channels, time) near `nominal`, or near 50 or 60 Hz. None if neither stands out.

    A long window takes the least EEG with it, so the window is the longest that brings the line down to its flanks.
    """
    if nominal is not None and nominal + 2 >= sfreq / 2:
        raise InputError(f"Line noise at {nominal:g} Hz cannot be fitted in a signal sampled at {sfreq:g} Hz.")
    candidates = [each for each in ([nominal] if nominal else _CANDIDATES) if each + 2 < sfreq / 2]
    if not candidates or max(piece.shape[1] for piece in pieces) < sfreq:
        return None
    prominence, freq = max(_lines(pieces, sfreq, candidates))
    if prominence < _LEAST_PROMINENCE:
        return Mains(nominal, _WINDOWS[0]) if nominal else None
    for window in _WINDOWS:
        rest = [subtract_mains(piece, sfreq, Mains(freq, window)) for piece in pieces]
        if _lines(rest, sfreq, [freq])[0][0] < _LEAST_PROMINENCE:
            break
    return Mains(freq, window)


def lines_in(freqs: np.ndarray, power: np.ndarray) -> list[Line]:
    """Measure the line at 50 and at 60 Hz, as far as the spectrum `power` (channels, F) shows them.

    The line's own power is taken, and not its ratio to the flanks, as those are EEG. The median channel counts, so
    that one loose electrode does not.
    """
    lines = []
    for nominal in _CANDIDATES:
        if freqs[-1] > nominal + 2 and freqs[1] <= 1:
            near = power[:, np.abs(freqs - nominal) <= _NEAR_HZ]
            flanks = _flanks(freqs, power, nominal)
            excess = np.median((near - flanks.mean(0)[:, None]).sum(1)) * freqs[1]
            prominent = np.mean(near.max(1) > _LEAST_PROMINENCE * flanks.max(0)) >= 0.5
            lines.append(Line(nominal, float(excess), bool(prominent)))
    return lines


def subtract_mains(x: Tensor, sfreq: float, mains: Mains, in_place: bool = False) -> Tensor:
    """`x` (channels, time) without the line and its harmonics, fitted in windows that overlap by half."""
    n_times = x.shape[-1]
    length = min(round(mains.window * sfreq), n_times)
    if length < sfreq / 4:
        return x
    harmonics = np.arange(mains.freq, sfreq / 2 - 0.5, mains.freq)
    phases = 2 * np.pi * harmonics[:, None] * np.arange(length) / sfreq
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    # Offset and drift are fitted too, so that they do not leak into the sinusoids, but they are not subtracted.
    design = np.vstack([waves, np.ones(length), np.linspace(-1, 1, length)])
    solver = np.linalg.solve(design @ design.T, design)[: len(waves)].T

    starts = np.unique(np.r_[np.arange(0, n_times - length, length // 2), n_times - length]).tolist()
    fade = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    coverage = np.zeros(n_times)
    for start in starts:
        coverage[start : start + length] += fade
    solve, faded, share = (
        torch.as_tensor(values, dtype=x.dtype, device=x.device) for values in (solver, waves * fade, 1 / coverage)
    )
    windows = [slice(start, start + length) for start in starts]
    amplitudes = [x[:, window] @ solve for window in windows]
    out = x if in_place else x.clone()
    for window, own in zip(windows, amplitudes, strict=True):
        out[:, window].addmm_(own, faded * share[window], alpha=-1)
    return out


def _lines(pieces: Sequence[Tensor], sfreq: float, candidates: Sequence[float]) -> list[tuple[float, float]]:
    """Give each candidate's highest power within 0.5 Hz as a multiple of its flanks, and its exact frequency."""
    n_fft = min(round(4 * sfreq), max(piece.shape[1] for piece in pieces))
    freqs, power = pooled_psd(pieces, sfreq, "welch", n_fft)
    spectrum = power.mean(0).cpu().double().numpy() + 1e-300
    lines = []
    for nominal in candidates:
        near = np.flatnonzero(np.abs(freqs - nominal) <= _NEAR_HZ)
        top = near[spectrum[near].argmax()]
        # Against the higher flank, so that the slope of a low-pass filter does not count as a line.
        flanks = _flanks(freqs, spectrum, nominal)
        # Under a Hann window, the amplitudes of three bins place a sinusoid between them.
        left, centre, right = np.sqrt(np.maximum(spectrum[top - 1 : top + 2] - min(flanks), 1e-300))
        shift = 2 * (right - left) / (left + 2 * centre + right)
        lines.append((float(spectrum[top] / max(flanks)), float(freqs[top] + shift * freqs[1])))
    return lines


def _flanks(freqs: np.ndarray, power: np.ndarray, nominal: float) -> np.ndarray:
    """Return the level of `power` (..., F) from 1 to 4 Hz below `nominal`, and above it: (2, ...)."""
    away = freqs - nominal
    return np.array([np.median(power[..., (side * away > 1) & (side * away < 4)], axis=-1) for side in (-1, 1)])
