"""Decoders of narrow spectral lines, such as the responses to flicker."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from npa.decoding.models.bands import band_bins
from npa.decoding.models.linear import FeatureRegression, Reference, WindowStream
from npa.decoding.models.penalty import Penalty
from npa.errors import InputError
from npa.filters.whitening import shrinkage
from npa.findings.raising import warn_of
from npa.spectra.matrices import inverse_sqrt

_LONGEST_SECONDS = 4.0  # of a transform; a longer window is the mean of several
_BACKGROUND_HZ = 4.5  # the width over which a line is compared with its neighbours
_LOUD = 2.0  # times the median window's power; a louder one counts no more in a calibration
_SLOWEST_FLICKER = 3.0  # Hz; a smaller number in a class's name is a code
_SHARPNESS = 20.0  # from correlations to probabilities, which decides nothing


class FineSpectrum(FeatureRegression):
    """Log power per frequency bin, summed over channels. It needs no flicker rates.

    With `whiten`, the channels are first whitened by the calibration's background at each frequency, and then weighted
    towards the directions in which its lines stand out. No label enters that.
    """

    only_to_update = ("cross",)

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: Sequence[float] = (4, 45),
        whiten: bool = True,
        C: Penalty = 0.02,
        standardise: bool = True,
    ) -> None:
        n_fft = n_times // int(np.ceil(n_times / sfreq / _LONGEST_SECONDS))
        (bins,) = band_bins([band], n_fft, sfreq)
        super().__init__(bins.stop - bins.start, n_outputs, C, standardise)
        self.n_fft = n_fft
        self.bins = bins
        self.sfreq = sfreq
        self.whiten = whiten

    def centre(self, windows: WindowStream, weights: Tensor) -> Reference:
        if not self.whiten:
            return {}
        power = torch.cat([self._spectra(x).square().mean((0, 2, 3)) for x in windows()])
        weights = weights * (_LOUD * power.median() / power.clamp(min=1e-30)).clamp(max=1)
        cross = weights.new_zeros((), dtype=torch.float64)
        done = 0
        for spectra in map(self._spectra, windows()):
            rows = (spectra * weights[done : done + spectra.shape[1], None, None].sqrt()).flatten(1, 2)
            cross = cross + (rows.mT @ rows).double()
            done = done + spectra.shape[1]
        seconds = cross.new_full((), done * self.n_fft / self.sfreq)
        return self.recentre({"cross": cross, "seconds": seconds})

    def recentre(self, means: Reference) -> Reference:
        cross = means["cross"]
        freqs = torch.arange(len(cross), device=cross.device) * self.sfreq / self.n_fft
        near = ((freqs[:, None] - freqs).abs() <= _BACKGROUND_HZ / 2).double()
        background = torch.tensordot(near / near.sum(1, keepdim=True), cross, 1)
        share = shrinkage(cross.shape[1], float(means["seconds"].cpu()))
        floor = share * background.diagonal(0, 1, 2).mean(1, keepdim=True).expand(-1, cross.shape[1])
        root = torch.linalg.cholesky_ex(background + (floor + 1e-30).diag_embed()).L
        whitener = torch.linalg.inv_ex(root).inverse
        excess = whitener @ cross @ whitener.mT  # Multiplying by it weighs each direction by its eigenvalue.
        size = excess.square().sum((1, 2), keepdim=True).sqrt().clamp(min=1e-30)
        return means | {"filters": (whitener.mT @ excess / size).float()}

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        powers = []
        for spectra in map(self._spectra, windows()):
            mixed = (spectra.flatten(1, 2) @ reference["filters"]).view_as(spectra) if self.whiten else spectra
            powers.append(mixed.square().sum((2, 3)).T)
        return torch.cat(powers).add(1e-12).log()

    def _spectra(self, x: Tensor) -> Tensor:
        """Give the spectra as (F, windows, real and imaginary parts of each transform, channels)"""
        spectra = torch.view_as_real(torch.fft.rfft(x.unfold(2, self.n_fft, self.n_fft))[..., self.bins])
        return spectra.permute(3, 0, 2, 4, 1).flatten(2, 3).contiguous()


class CCA(FeatureRegression):
    """The largest canonical correlation of a window with sines and cosines at each flicker rate and its harmonics.

    Where every class has a rate, the largest one decides, and nothing is learned. Otherwise, as with a class for rest
    or a plain list of `frequencies`, a logistic regression on the correlations does.
    """

    bases: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        classes: Sequence[str] = (),
        frequencies: Mapping[str, float | None] | Sequence[float] | None = None,
        harmonics: int = 2,
        C: float = 1.0,
    ) -> None:
        rates = _rates(classes, frequencies)
        known = [rate for rate in rates if rate is not None]
        if harmonics < 1 or not all(0 < rate < sfreq / 2 for rate in known):
            raise InputError(f"model=cca needs harmonics of 1 or more, and rates under {sfreq / 2:g} Hz; got {known}.")
        self.trains = len(known) < len(rates) or isinstance(frequencies, Sequence)
        super().__init__(len(known), n_outputs, C, standardise=self.trains)
        freqs = np.outer(known, np.arange(1, harmonics + 1))[:, None]
        phases = 2 * np.pi * freqs * np.arange(n_times)[:, None] / sfreq
        waves = np.concatenate([np.sin(phases), np.cos(phases)], 2) * np.tile(freqs < sfreq / 2, 2)
        self.register_buffer("bases", _orthonormal(torch.as_tensor(waves).mT).float())

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        products = (_orthonormal(x.double())[:, None] @ self.bases.mT.double() for x in windows())
        return torch.cat(
            [torch.linalg.eigh(each.mT @ each)[0][..., -1].clamp(min=0).sqrt() for each in products]
        ).float()

    def fit(self, features: Tensor, targets: np.ndarray, weights: np.ndarray | None = None) -> None:
        if self.trains:
            super().fit(features, targets, weights)
        else:
            count = features.shape[1]
            self.dense.load_state_dict({"weight": _SHARPNESS * torch.eye(count), "bias": torch.zeros(count)})


def _orthonormal(x: Tensor) -> Tensor:
    """Rows that span the same as the centred rows of `x` (..., rows, time)."""
    x = x - x.mean(-1, keepdim=True)
    return inverse_sqrt(x @ x.mT) @ x


def _rates(classes: Sequence[str], given: Mapping[str, float | None] | Sequence[float] | None) -> list[float | None]:
    example = "as in 'model.frequencies={left:13,right:17}'"
    if isinstance(given, Mapping):
        given = {str(name): rate for name, rate in given.items()}
        if unknown := set(given) - set(classes):
            raise InputError(f"model.frequencies names {min(unknown)!r}; the classes are {', '.join(classes)}.")
        rates = [given.get(name) for name in classes]
    elif given is not None:
        rates = list(given) if isinstance(given, Sequence) else []
    else:
        numbers = [re.findall(r"\d+(?:[.,]\d+)?", name) for name in classes]
        rates = [float(found[0].replace(",", ".")) if len(found) == 1 else None for found in numbers]
        if any(rate is not None and rate < _SLOWEST_FLICKER for rate in rates):
            rates = []
        if any(rates) and not any("hz" in name.lower() for name in classes):
            warn_of("rates_from_names", rates=[f"{rate:g}" for rate in rates if rate])
    if not any(rates) or not all(isinstance(rate, int | float | None) for rate in rates):
        raise InputError(f"model=cca finds no flicker rates for the classes {', '.join(classes)}. Give them {example}.")
    return rates
