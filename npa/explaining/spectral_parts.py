"""The parts of a held-out person's spectra, and how each goes with the target.

A cell is a set of windows that get one spectrum: a person's class, a quarter of their range of a number, or, where the
target does not vary within them, the person or the recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d
from torch import Tensor

from npa.config.base import BANDS
from npa.explaining.people import HeldOutPerson
from npa.preprocessing.steps.filtering import clear_range
from npa.preprocessing.trends import detrended
from npa.spectra.batch_fit import SpectralFits, fit_spectra
from npa.spectra.density import pooled_psd

FEWEST_WINDOWS = 4  # of a cell
_N_RANGES = 4  # of a number
_FIT_RANGE = (1.0, 45.0)
_PEAK_WIDTHS = (1.0, 12.0)
_LOWEST_PEAK = 0.1  # in log10 power
_MOST_PEAKS = 6
_PEAK_REACH = 2.5  # standard deviations
_PEAK_BLUR = 1.5  # Hz
_FAINT_PEAK = 0.03  # in log10 power
_SMOOTHING = 5.0  # Hz, beyond the fitted range
# No EEG falls by so much log10 power within that factor in frequency, above so many Hz. A filter does.
_CLIFF, _FALL_SPAN, _LOWEST_CLIFF = 1.2, 1.3, 20.0
_LEAST_WEIGHT = 0.02  # of a frequency under a peak
_LEAST_POWER = 1e-12  # µV²/Hz


@dataclass(frozen=True)
class Cells:
    """Every array but the frequencies has an item for each cell."""

    freqs: np.ndarray
    fitted: np.ndarray  # whether each frequency lies in the fitted range
    regressors: np.ndarray  # (cells, outputs): the class as one-hot, or the mean value
    curves: dict[str, np.ndarray]  # (cells, channels, F) in log10 power: "all", "background", "offset" and each band
    evoked: np.ndarray | None  # (cells, channels, time with margins): the mean of trials
    misfits: np.ndarray  # (cells, channels): the fit's error in log10 power, beyond what sampling explains

    @classmethod
    def joined(cls, several: Sequence[Self]) -> Self:
        first = several[0]
        return cls(
            first.freqs,
            np.mean([each.fitted for each in several], 0) >= 0.5,
            np.concatenate([each.regressors for each in several]),
            {name: np.concatenate([each.curves[name] for each in several]) for name in first.curves},
            None if first.evoked is None else np.concatenate([each.evoked for each in several]),
            np.concatenate([each.misfits for each in several]),
        )


@dataclass(frozen=True)
class Contrast:
    """How each part changes with the regressors, as (outputs, channels, F or time)."""

    freqs: np.ndarray
    centre: np.ndarray  # the regressors that everybody is moved toward
    curves: dict[str, np.ndarray]  # "background", "offset", "exponent", "rhythms" and each band
    evoked: np.ndarray | None

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """Regress the cells' parts on their target."""
        is_number = cells.regressors.shape[1] == 1
        present = cells.regressors.any(0)
        centre = cells.regressors.mean(0) if is_number else present / present.sum()
        deviations = cells.regressors - centre
        with_intercept = np.c_[deviations / np.abs(deviations).max(), np.ones(len(deviations))]
        solution = np.linalg.pinv(with_intercept, rcond=1e-9)[:-1] / np.abs(deviations).max()
        curves = {name: np.tensordot(solution, values, 1) for name, values in cells.curves.items()}
        # Beyond the fitted range, the backgrounds are carried on only as far as the spectra really differ.
        seen = uniform_filter1d(curves.pop("all"), max(1, round(_SMOOTHING / cells.freqs[1])), mode="nearest")
        bounded = curves["background"].clip(np.minimum(seen, 0), np.maximum(seen, 0))
        curves["background"] = np.where(cells.fitted, curves["background"], bounded)
        curves["exponent"] = curves["background"] - curves["offset"]
        curves["rhythms"] = np.sum([curves[band] for band in BANDS], 0)
        evoked = None if cells.evoked is None else np.tensordot(solution, cells.evoked, 1)
        return cls(cells.freqs, centre, curves, evoked)


def regressors_of(person: HeldOutPerson) -> np.ndarray:
    """Give the target of each tested window as a row: one-hot, or the number."""
    design = person.design
    return person.targets[:, None] if design.data.target else np.eye(len(design.classes))[person.targets]


def cell_numbers(person: HeldOutPerson) -> np.ndarray:
    """Number the cell of each tested window, with -1 where it would have too few."""
    design = person.design
    keys = person.targets
    if design.kind.unit == "recording":
        keys = design.windows.source.to_numpy()[person.tested]
    elif design.data.target:
        n_ranges = np.clip(len(keys) // (2 * FEWEST_WINDOWS), 2, _N_RANGES)
        keys = (pd.Series(keys).rank(pct=True).to_numpy() * n_ranges - 1e-9).astype(int)
    codes, counts = np.unique(keys, return_inverse=True, return_counts=True)[1:]
    ample = counts >= FEWEST_WINDOWS
    return np.where(ample, np.cumsum(ample) - 1, -1)[codes]


def cells_of(person: HeldOutPerson, numbers: np.ndarray) -> Cells:
    """Fit the spectrum of each cell and channel. Trials first lose their mean, which is the evoked response."""
    unmixed = person.unmixed
    n_fft = min(unmixed.n_times, round(unmixed.sfreq * (4 if unmixed.n_times >= 8 * unmixed.sfreq else 2)))
    freqs = np.fft.rfftfreq(n_fft, 1 / unmixed.sfreq)
    members = [numbers == cell for cell in range(numbers.max() + 1)]
    evoked = [_evoked(person, person.scored[own]) for own in members] if person.design.kind.event_locked else None
    spectra = [
        _log_spectrum(person, person.scored[own], n_fft, evoked[cell] if evoked else None)
        for cell, own in enumerate(members)
    ]
    logs, variances = (torch.stack(each).double().cpu().numpy() for each in zip(*spectra, strict=True))
    stated = clear_range(person.signal.cleaned.calibration.channels, _FIT_RANGE)
    low, high = person.design.data.fit_range or _pass_band(freqs, np.median(logs, (0, 1)), *stated)
    low = max(low, 2 * freqs[1])  # The taper smears a steep fall into the first bin.
    fitted = (freqs >= low) & (freqs <= high)
    widths = max(_PEAK_WIDTHS[0], 2 * freqs[1]), max(_PEAK_WIDTHS[1], 4 * freqs[1])
    fits = fit_spectra(
        freqs,
        10**logs,
        freq_range=(low, high),
        peak_width_limits=widths,
        max_n_peaks=_MOST_PEAKS,
        min_peak_height=_LOWEST_PEAK,
    )
    curves, errors = _parts(fits, freqs, fitted, logs)
    misfits = np.sqrt((errors**2 - variances)[..., fitted].mean(2).clip(0))
    regressors = regressors_of(person)
    means = np.array([regressors[own].mean(0) for own in members])
    responses = torch.stack(evoked).cpu().numpy() if evoked else None
    return Cells(freqs, fitted, means, curves, responses, np.where(fits.ok, misfits, np.inf))


def _pass_band(freqs: np.ndarray, logs: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """Narrow a range to what a spectrum shows of it. Many files do not state the filters that they went through."""
    smooth = median_filter(logs, round(_SMOOTHING / freqs[1]) | 1, mode="nearest")
    falls = smooth - np.interp(_FALL_SPAN * freqs, freqs, smooth)
    cliffs = freqs[(falls > _CLIFF) & (freqs >= _LOWEST_CLIFF)]
    passed = freqs[(smooth > smooth.max() - _CLIFF / 2) & (freqs >= low)]
    has_high_pass = len(passed) and (smooth[(freqs >= low) & (freqs < passed[0])] < smooth.max() - 2 * _CLIFF).any()
    return passed[0] + 1 if has_high_pass else low, cliffs.min(initial=high)


def _evoked(person: HeldOutPerson, rows: np.ndarray) -> Tensor:
    return torch.stack([detrended(x).sum(0) for _, x in person.unmixed.batches(rows)]).sum(0) / len(rows)


def _log_spectrum(person: HeldOutPerson, rows: np.ndarray, n_fft: int, evoked: Tensor | None) -> tuple[Tensor, Tensor]:
    """Give the mean of the windows' log spectra, which a few artefacts do not move, and its sampling variance."""
    unmixed = person.unmixed
    parts = []
    for _, x in unmixed.batches(rows):
        if evoked is not None:  # The factor gives back the share of the noise that went with the mean.
            x = (x - evoked) * (len(rows) / (len(rows) - 1)) ** 0.5
        power = pooled_psd([detrended(x[..., unmixed.core])], unmixed.sfreq, "welch", n_fft)[1]
        parts.append((power + _LEAST_POWER).log10())
    logs = torch.cat(parts)
    return logs.mean(0), logs.var(0) / len(logs)


def _parts(
    fits: SpectralFits, freqs: np.ndarray, fitted: np.ndarray, logs: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Split the `logs` (cells, channels, F), and give what the model leaves of them.

    A rhythm is all that stands over the background near a peak of any of the cells, and has the band of that peak.
    The offset is the background's level at 1 Hz.
    """
    usable = fits.ok.all(0)[:, None]
    offset, knee, exponent = (np.nan_to_num(each)[..., None] for each in (fits.offset, fits.knee, fits.exponent))
    background = offset - np.log10(knee + freqs.clip(freqs[1]) ** exponent)
    peaks = np.concatenate([fits.peaks, np.full((*fits.ok.shape, 1, 3), np.nan)], 2)
    centre, height, std = np.moveaxis(peaks, 3, 0)[..., None]
    distance = np.abs(freqs - centre) / std
    bumps = np.nan_to_num(height * np.exp(-(distance**2) / 2))  # (cells, channels, peaks, F)
    near = np.where(distance <= _PEAK_REACH, bumps, 0) * fitted
    errors = logs - background - bumps.sum(2)
    correction = _correction(freqs, fitted, errors, bumps.sum(2).max(0))
    background = background + correction
    level = offset - np.log10(knee + 1) + correction[..., [np.abs(freqs - 1).argmin()]]
    bands = np.searchsorted([low for low, _ in BANDS.values()][1:], centre, "right")
    strengths = np.array([np.where(bands == band, near, 0).max((0, 2)) for band in range(len(BANDS))])
    band_of = np.where(strengths.any(0), strengths.argmax(0), -1)
    curves = {name: (logs - background) * (band_of == band) for band, name in enumerate(BANDS)}
    curves |= {"all": logs, "background": background, "offset": level + np.zeros(len(freqs))}
    return {name: values * usable for name, values in curves.items()}, errors


def _correction(freqs: np.ndarray, fitted: np.ndarray, errors: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Fit a parabola in log frequency to the `errors` (cells, channels, F), away from the `peaks` of any cell.

    specparam's background rises a little under a broad peak, and would otherwise take some of that rhythm's share.
    """
    broadened = gaussian_filter1d(peaks, _PEAK_BLUR / freqs[1], mode="nearest")
    weights = fitted * np.maximum(_LEAST_WEIGHT, 1 / (1 + (broadened / _FAINT_PEAK) ** 2))
    basis = np.vander(np.log(freqs.clip(*freqs[fitted][[0, -1]])), 3)
    solutions = np.linalg.pinv(np.sqrt(weights)[..., None] * basis) * np.sqrt(weights)[:, None]
    return np.einsum("fb,hbg,chg->chf", basis, solutions, np.nan_to_num(errors), optimize=True)
