"""From stretches of signal to the spectra and fits that a filter is designed from."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from npa.config.base import POOR_R_SQUARED
from npa.errors import NoSignalError, check_choice
from npa.findings.raising import collect_findings, warn_of
from npa.spectra.batch_fit import fit_spectra
from npa.spectra.density import SEGMENT_SECONDS, count_segments, pooled_psd
from npa.spectra.fit import SpectralFit

MIN_SECONDS = 4.0
_SHORTEST_TRIAL = 0.4  # seconds
_SEGMENTS_AT_ONCE = 30
_EMPHASIS_HZ = 0.05
_SMEARED_BINS = {"welch": 2, "multitaper": 5}


def channel_spectra(
    pieces: Iterable[Tensor],
    lengths: Sequence[int],
    sfreq: float,
    method: str = "multitaper",
    weights: Sequence[float] | None = None,
) -> tuple[np.ndarray, Tensor]:
    """Return the PSD (channels, F), pooled over `pieces` (channels, time) of the given `lengths` and `weights`.

    The last Slepian taper leaks 6 % of a frequency's power all over the spectrum, enough for slow drift to bury a
    steep background. So the signal is tilted by a first difference, and the tilt divided out of the result.
    The lowest bins are left out: the tapers reach from there down to 0 Hz, so they show the drift too.
    """
    check_choice("method", method, SEGMENT_SECONDS)
    longest = max(lengths, default=0)
    shortest = round(MIN_SECONDS * sfreq)
    if longest < shortest and longest >= _SHORTEST_TRIAL * sfreq and sum(lengths) >= 4 * shortest:
        # Trials. Seven tapers would smear their spectrum over 8 Hz or more.
        method = "welch"
        shortest = round(_SHORTEST_TRIAL * sfreq)
    if longest < shortest:
        raise NoSignalError(
            f"The longest usable stretch is {longest / sfreq:.3g} s, and a fit needs {MIN_SECONDS:g} s. "
            "Use a longer recording."
        )
    # Segments shrink where most of the signal lies in short pieces, which would otherwise be left out.
    sizes = np.array(lengths)
    shares = sizes * np.array(weights or 1.0) * (sizes >= shortest)
    typical = int(np.quantile(sizes, 0.2, weights=shares, method="inverted_cdf"))
    n_fft = min(round(SEGMENT_SECONDS[method] * sfreq), typical)
    if weights and len(set(weights)) > 1:  # a piece keeps its share, however much of its end fills no segment
        weights = (shares / np.maximum(1, count_segments(sizes, method, n_fft))).tolist()
    fmin = (_SMEARED_BINS[method] - 0.5) * sfreq / n_fft
    if method == "welch":
        return pooled_psd(pieces, sfreq, method, n_fft, fmin, weights=weights)

    pole = math.exp(-2 * math.pi * _EMPHASIS_HZ / sfreq)

    span = _SEGMENTS_AT_ONCE * n_fft  # whole segments, so that a long piece need not be copied whole

    def tilted() -> Iterator[Tensor]:
        for piece in pieces:
            for start in range(0, piece.shape[-1], span):
                out = piece[..., start : start + span].clone()
                out[..., 1:].sub_(piece[..., start : start + out.shape[-1] - 1], alpha=pole)
                out[..., 0] -= pole * piece[..., max(start - 1, 0)]
                yield out

    weights = np.repeat(weights, -(-sizes // span)).tolist() if weights else None
    freqs, power = pooled_psd(tilted(), sfreq, method, n_fft, fmin, weights=weights)
    tilt = np.abs(1 - pole * np.exp(-2j * np.pi * freqs / sfreq)) ** 2
    return freqs, power / torch.as_tensor(tilt, dtype=power.dtype, device=power.device)


def fit_each(
    freqs: np.ndarray, power: Tensor, fallback: Sequence[SpectralFit], names: Sequence[str], **settings: Any
) -> tuple[list[SpectralFit], list[int]]:
    """Return a fit per row of `power`, and the rows that failed and took their `fallback`.

    Warns about those, by name.
    """
    with collect_findings():
        fits = fit_spectra(freqs, power, **settings)
    usable = (fits.ok & (fits.exponent > 0) & (fits.r_squared >= 0.5)).tolist()
    failed = [row for row, good in enumerate(usable) if not good]
    poor = [row for row, good in enumerate(usable) if good and fits.r_squared[row] < POOR_R_SQUARED]
    if failed:
        warn_of("unusable_fits", spectra=_listed(names, failed))
    if poor:
        warn_of("poor_fits", limit=POOR_R_SQUARED, spectra=_listed(names, poor))
    return [fits[row] if good else fallback[row] for row, good in enumerate(usable)], failed


def _listed(names: Sequence[str], rows: list[int]) -> str:
    return ", ".join(names[row] for row in rows[:12]) + (f" and {len(rows) - 12} more" if len(rows) > 12 else "")
