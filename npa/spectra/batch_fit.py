"""specparam's model and procedure, for thousands of spectra at once, as torch ops.

The steps are the library's, so that both give the same answer: a background fitted to the points under a first
background; peaks guessed one at a time, then fitted together; the background again, without the peaks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.machine.arrays import as_tensor, like
from npa.spectra.fit import (
    FREQ_RANGE,
    MIN_PEAK_HEIGHT,
    PEAK_THRESHOLD,
    PEAK_WIDTH_LIMITS,
    SpectralFit,
    evened,
    is_plausible,
    select_bins,
)
from npa.spectra.least_squares import levenberg_marquardt

_LN10 = math.log(10)
_MOST_GUESSES = 32
_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class SpectralFits:
    """One fit per spectrum. `fits[i]` is a SpectralFit.

    Args:
        offset, knee, exponent, r_squared: As in `SpectralFit`, with the leading shape (...) of the spectra.
        peaks: (..., most peaks, 3), padded with NaN.
        ok: (...); where it is False, the others are NaN.
        freq_range: (low, high) that was fitted, in Hz.
    """

    offset: Any
    knee: Any
    exponent: Any
    peaks: Any
    r_squared: Any
    ok: Any
    freq_range: tuple[float, float]

    def __repr__(self) -> str:
        low, high = self.freq_range
        return f"<SpectralFits of shape {tuple(self.ok.shape)} over {low:g}-{high:g} Hz: {int(self.ok.sum())} fitted>"

    def __len__(self) -> int:
        return len(self.ok)

    def __getitem__(self, index: Any) -> SpectralFit:
        if not self.ok[index]:
            raise InputError(f"Spectrum {index} has no fit; check `ok` first.")
        peaks = [peak for peak in self.peaks[index].tolist() if not math.isnan(peak[0])]
        offset, knee, exponent = (float(values[index]) for values in (self.offset, self.knee, self.exponent))
        return SpectralFit(offset, knee, exponent, peaks, self.freq_range, float(self.r_squared[index]))


def fit_spectra(
    freqs: Any,
    power: Any,
    *,
    freq_range: Sequence[float] = FREQ_RANGE,
    mode: str = "knee",
    peak_width_limits: Sequence[float] = PEAK_WIDTH_LIMITS,
    max_n_peaks: float = math.inf,
    min_peak_height: float = MIN_PEAK_HEIGHT,
    peak_threshold: float = PEAK_THRESHOLD,
    plausible: bool = True,
) -> SpectralFits:
    """Fit many spectra at once, on their device. Those that fail are flagged in `ok`, with one warning for all.

    Args:
        freqs: (F,) in Hz, in equal steps.
        power: (..., F), linear, in any unit.
        freq_range, mode, peak_width_limits, max_n_peaks, min_peak_height, peak_threshold, plausible: As in
            `fit_spectrum`.
    """
    spectra = torch.atleast_2d(as_tensor(power).detach())
    grid = as_tensor(freqs).cpu().double()
    bins, fitted_range = select_bins(grid.numpy(), spectra.shape[-1], freq_range, mode, peak_width_limits)
    grid = torch.from_numpy(evened(grid[bins].numpy())).to(spectra.device, torch.float32)
    logs = spectra[..., bins].reshape(-1, len(grid)).double().log10()
    usable = logs.isfinite().all(1)
    level = logs.mean(1, keepdim=True)
    logs = (logs - level).float()

    most = int(min(max_n_peaks, _MOST_GUESSES))
    guess = partial(
        _guess_peaks, grid, most=most, widths=peak_width_limits, min_height=min_peak_height, threshold=peak_threshold
    )
    # Columns: offset, asinh(knee), exponent, r², then the peaks.
    table = logs.new_full((len(logs), 4 + 3 * most), math.nan)
    todo = usable
    for attempt in dict.fromkeys((mode, "fixed")):
        for rows in todo.nonzero().squeeze(1).split(max(1, _VALUES_AT_ONCE // len(grid))):
            if len(rows):
                table[rows] = _fit(grid, logs[rows], attempt == "knee", guess, peak_width_limits)
        settled = (table[:, 1] >= 0) & table[:, 3].isfinite()
        if plausible and attempt == "knee":
            odd = settled & ~is_plausible(table[:, 1].sinh(), table[:, 2], fitted_range[1])
            if count := int(odd.sum()):
                warn_of("implausible_fits", count=count, total=len(odd))
            settled &= ~odd
        todo = usable & ~settled

    ok = table[:, :4].isfinite().all(1)
    if failed := int((~ok).sum()):
        warn_of("failed_fits", count=failed, total=len(ok))
    table = table.double().masked_fill(~ok[:, None], math.nan)
    peaks = table[:, 4:].reshape(len(table), most, 3)
    peaks = peaks[:, peaks[..., 0].isfinite().any(0)]
    columns = (table[:, 0] + level[:, 0], table[:, 1].sinh(), table[:, 2], peaks, table[:, 3], ok)
    offset, knee, exponent, peaks, r_squared, ok = (
        like(column.reshape(*spectra.shape[:-1], *column.shape[1:]), power) for column in columns
    )
    return SpectralFits(offset, knee, exponent, peaks, r_squared, ok, fitted_range)


def _fit(freqs: Tensor, logs: Tensor, knee: bool, guess: Any, widths: Sequence[float]) -> Tensor:
    first = _fit_background(freqs, logs, knee)
    under = (logs <= _background(freqs, first)[0] + 1e-6).float()
    flat = logs - _background(freqs, _fit_background(freqs, logs, knee, under, first))[0]

    peaks = guess(flat)
    counts = peaks[..., 0].isfinite().sum(1)
    bumps = torch.zeros_like(logs)
    for count in counts.unique().tolist():
        if count:
            rows = (counts == count).nonzero().squeeze(1)
            fitted = _fit_peaks(freqs, flat[rows], peaks[rows, :count], widths)
            bumps[rows] = _gaussians(freqs, fitted.mT.flatten(1))[0]
            peaks[rows, :count] = fitted

    final = _fit_background(freqs, logs - bumps, knee, start=first)
    model = _background(freqs, final)[0] + bumps
    r_squared = torch.cosine_similarity(model - model.mean(1, keepdim=True), logs, dim=1).square()
    return torch.cat([final, r_squared[:, None], _by_centre(peaks).flatten(1)], dim=1)


def _background(freqs: Tensor, params: Tensor) -> tuple[Tensor, Tensor]:
    """`params` are offset, asinh(knee) and exponent: knees span many decades, and may dip below zero."""
    offset, bend, exponent = params.unsqueeze(2).unbind(1)
    log_freqs = freqs.log()
    rise = (exponent * log_freqs).exp()
    total = bend.sinh() + rise
    slope = -1 / (_LN10 * total)
    jacobian = torch.stack([torch.ones_like(total), slope * bend.cosh(), slope * rise * log_freqs], dim=1)
    return offset - total.log() / _LN10, jacobian


def _fit_background(
    freqs: Tensor, logs: Tensor, knee: bool, weights: Tensor | None = None, start: Tensor | None = None
) -> Tensor:
    if start is None or not knee:  # without a knee the model is a straight line in log-log
        share = torch.ones_like(logs) if weights is None else weights
        share = share / share.sum(1, keepdim=True)
        centre = (share * freqs.log10()).sum(1)
        x = freqs.log10() - centre[:, None]
        exponent = -(share * x * logs).sum(1) / (share * x * x).sum(1)
        start = torch.stack([(share * logs).sum(1) + exponent * centre, torch.zeros_like(centre), exponent], dim=1)
    if not knee:
        return start
    bound = torch.full_like(start, math.inf)
    return levenberg_marquardt(partial(_background, freqs), start, logs, (-bound, bound), weights)


def _gaussians(freqs: Tensor, params: Tensor) -> tuple[Tensor, Tensor]:
    """`params` (n, 3 * peaks) are all centres, then all heights, then all standard deviations."""
    centre, height, std = params.unsqueeze(2).chunk(3, dim=1)
    jacobian = params.new_empty(*params.shape, len(freqs))
    by_centre, by_height, by_std = jacobian.chunk(3, dim=1)
    z = (freqs - centre).div_(std)
    shape = z.square().clamp_(max=36).mul_(-0.5).exp_()  # farther tails would lead to slow denormal numbers
    by_height.copy_(shape)
    torch.mul(shape * (height / std), z, out=by_centre)
    torch.mul(by_centre, z, out=by_std)
    return (height.mT @ shape).squeeze(1), jacobian


def _fit_peaks(freqs: Tensor, flat: Tensor, guesses: Tensor, widths: Sequence[float]) -> Tensor:
    centre, _, std = guesses.unbind(2)
    zero = torch.zeros_like(centre)
    low = torch.cat([(centre - 3 * std).clamp(min=freqs[0]), zero, zero + widths[0] / 2], dim=1)
    high = torch.cat([(centre + 3 * std).clamp(max=freqs[-1]), zero + math.inf, zero + widths[1] / 2], dim=1)
    fitted = levenberg_marquardt(partial(_gaussians, freqs), guesses.mT.flatten(1), flat, (low, high))
    return fitted.unflatten(1, (3, -1)).mT


def _guess_peaks(
    freqs: Tensor, flat: Tensor, most: int, widths: Sequence[float], min_height: float, threshold: float
) -> Tensor:
    """Guess the peaks (n, most, 3), sorted by centre and padded with NaN."""
    peaks = flat.new_full((len(flat), most, 3), math.nan)
    rows = torch.arange(len(flat), device=flat.device)
    index = torch.arange(len(freqs), device=flat.device, dtype=flat.dtype)
    for slot in range(most):
        height, top = flat.max(1)
        found = (height > threshold * flat.std(1, correction=0)) & (height > min_height)
        rows = rows[found]
        flat = flat[found]
        height = height[found]
        top = top[found]
        if not len(rows):
            break
        # The nearer half-height point gives the width, as the farther one may lie on a neighbouring peak.
        distance = (index - top[:, None]).abs().masked_fill_(flat > height[:, None] / 2, math.inf)
        std = distance[:, 1:].amin(1) * (freqs[1] - freqs[0]) / math.sqrt(2 * math.log(2))
        std = torch.where(std > widths[1] / 2, 0, std).clamp(min=widths[0] / 2)
        peaks[rows, slot] = peak = torch.stack([freqs[top], height, std], dim=1)
        flat = flat - _gaussians(freqs, peak)[0]

    centre, _, std = peaks.unbind(2)
    peaks[(centre - freqs[0] <= std) | (freqs[-1] - centre <= std)] = math.nan
    peaks = _by_centre(peaks)
    centre, height, std = peaks.unbind(2)
    overlap = (centre + 0.75 * std)[:, :-1] > (centre - 0.75 * std)[:, 1:]
    left_lower = height[:, :-1] <= height[:, 1:]
    peaks[:, :-1][overlap & left_lower] = math.nan
    peaks[:, 1:][overlap & ~left_lower] = math.nan
    return _by_centre(peaks)


def _by_centre(peaks: Tensor) -> Tensor:
    return peaks.take_along_dim(peaks[..., :1].nan_to_num(math.inf).argsort(dim=1), dim=1)
