"""Decoders of whole people, where the label belongs to the subject, or of recordings that have one value.

All windows of such a person or recording get one prediction.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from npa.decoding.models.bands import Bands, band_bins
from npa.decoding.models.linear import WindowStream
from npa.decoding.models.penalty import Penalty, Problem, check_penalty
from npa.decoding.models.powers import LogPowers
from npa.spectra.matrices import inverse_sqrt, matrix_function

_QUIET = 0.8  # of a person's windows; the louder ones are left out
_FEATURE_SIZE = 0.22  # that of the unscaled features in real groups
_LEAST_SPREAD = 1e-3
_FARTHEST = 4.0  # standard deviations. One dead channel must not decide for a person.
_RIDGE = 1e-6  # of a band's mean power, for a flat channel or an average reference


class SubjectRegression(nn.Module):
    """Logistic regression on one summary per person. `forward` takes a stack of those."""

    def __init__(self, n_features: int, n_outputs: int, C: Penalty) -> None:
        super().__init__()
        check_penalty(C)
        self.C = C
        self.dense = nn.Linear(n_features, n_outputs)

    def summary(self, windows: WindowStream) -> Tensor:
        raise NotImplementedError

    def centre(self, summaries: Tensor, targets: np.ndarray) -> None:
        """Take from the training subjects what `features` are relative to. It goes into buffers."""
        raise NotImplementedError

    def features(self, summaries: Tensor) -> Tensor:
        raise NotImplementedError

    def fit(self, summaries: Tensor, targets: np.ndarray, weights: np.ndarray | None = None) -> None:
        self.centre(summaries, targets)
        Problem(self.features(summaries), targets, weights).fit(self.dense, self.C)

    def forward(self, summaries: Tensor) -> Tensor:
        return self.dense(self.features(summaries))


class SubjectTangentSpace(SubjectRegression):
    """A person's channel covariance per band, in the tangent space at the training subjects' mean.

    Their overall gain owes most to the skull and the electrodes. It is taken out, and counts as a single feature.
    Features are divided by the root of their spread within the groups, which so few people measure only roughly.
    With two groups only the direction of a person's features counts, so that an unusual one decides no more.

    For a number it is the model of Engemann et al. (2022): the gain stays in, and the features are standardised.
    """

    whitener: Tensor
    mean: Tensor
    spread: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        bands: Bands = ((1, 4), (4, 8), (8, 10), (10, 13), (13, 20), (20, 30), (30, 45)),
        shrinkage: float = 0.3,
        C: Penalty | None = None,
    ) -> None:
        if C is None:  # with small weights, a group that lies between two others would never win
            C = "auto" if n_outputs == 1 else 0.01 if n_outputs == 2 else 1.0
        bins = band_bins(bands, n_times, sfreq)
        super().__init__(len(bins) * n_chans * (n_chans + 1) // 2 + 1, n_outputs, C)
        self.bins = bins
        self.shrinkage = shrinkage
        self.of_number = n_outputs == 1
        self.register_buffer("whitener", torch.zeros(len(bins), n_chans, n_chans))
        self.register_buffer("mean", torch.zeros(self.dense.in_features))
        self.register_buffer("spread", torch.ones(self.dense.in_features))

    def summary(self, windows: WindowStream) -> Tensor:
        """Give a person's covariances (bands, channels, channels)."""
        last = max(bins.stop for bins in self.bins)
        spectra = torch.cat([torch.view_as_real(torch.fft.rfft(x)[..., :last]).flatten(2) for x in windows()])
        power = spectra.square().sum(1)
        bands = [slice(2 * bins.start, 2 * bins.stop) for bins in self.bins]
        loudness = torch.stack([power[:, band].sum(1).add(1e-30).log() for band in bands]).mean(0)
        quiet = loudness.argsort()[: max(1, round(_QUIET * len(loudness)))]
        columns = spectra[quiet].permute(2, 0, 1).to(torch.float64, memory_format=torch.contiguous_format)
        rows = [columns[band].flatten(0, 1) for band in bands]
        covariances = torch.stack([each.T @ each for each in rows]) / len(quiet)
        floor = _RIDGE * covariances.diagonal(0, 1, 2).mean(1, keepdim=True) + 1e-20
        return covariances + floor.expand(-1, covariances.shape[1]).diag_embed()

    def centre(self, summaries: Tensor, targets: np.ndarray) -> None:
        logarithms = matrix_function(summaries / self._removed(_gains(summaries)), torch.log)
        self.whitener.copy_(inverse_sqrt(matrix_function(logarithms.mean(0), torch.exp)))
        vectors = self._vectors(summaries)
        self.mean = vectors.mean(0)
        if self.of_number:
            self.spread = vectors.std(0, correction=0).add(_LEAST_SPREAD)
            return
        peers = torch.as_tensor(targets[:, None] == targets).to(vectors)
        within = vectors - peers @ vectors / peers.sum(1, keepdim=True)
        self.spread = within.std(0, correction=0).add(_LEAST_SPREAD).sqrt()

    def features(self, summaries: Tensor) -> Tensor:
        scaled = (self._vectors(summaries) - self.mean) / self.spread
        if self.dense.out_features != 2:  # Values, or groups such as mild and severe, may lie in one direction.
            return scaled * _FEATURE_SIZE**0.5
        return _FEATURE_SIZE * scaled / scaled.square().mean(1, keepdim=True).add(1e-12).sqrt()

    def _removed(self, gains: Tensor) -> Tensor | float:
        return 1.0 if self.of_number else gains

    def _vectors(self, summaries: Tensor) -> Tensor:
        whitener = self.whitener.double()
        gains = _gains(summaries)
        relative = whitener @ (summaries / self._removed(gains)) @ whitener
        logarithm = matrix_function(relative, lambda values: (values.clamp(min=0) + self.shrinkage).log())
        row, column = torch.triu_indices(*whitener.shape[1:], device=whitener.device)
        vectors = logarithm[..., row, column] * torch.where(row == column, 1, 2**0.5)
        return torch.cat([vectors.flatten(1), gains.flatten(1).log()], 1).float()


class SubjectPowers(SubjectRegression):
    """A person's median log power in each channel and band, standardised over the training subjects."""

    mean: Tensor
    spread: Tensor

    def __init__(
        self, n_chans: int, n_times: int, n_outputs: int, sfreq: float, bands: Bands = "auto", C: Penalty = "auto"
    ) -> None:
        powers = LogPowers(n_times, sfreq, bands, robust=True, cuts=())
        super().__init__(n_chans * powers.per_channel, n_outputs, C)
        self.powers = powers
        self.register_buffer("mean", torch.zeros(self.dense.in_features))
        self.register_buffer("spread", torch.ones(self.dense.in_features))

    def summary(self, windows: WindowStream) -> Tensor:
        powers = torch.cat([self.powers(x) for x in windows()])
        return powers.sort(0).values[len(powers) // 2]

    def centre(self, summaries: Tensor, targets: np.ndarray) -> None:
        self.mean = summaries.mean(0)
        self.spread = summaries.std(0, correction=0)

    def features(self, summaries: Tensor) -> Tensor:
        return ((summaries - self.mean) / (self.spread + _LEAST_SPREAD)).clamp(-_FARTHEST, _FARTHEST)


class SubjectSpectrum(SubjectRegression):
    """A person's mean log power in steps of `step` Hz, averaged over the channels.

    The steps are not standardised, so one in which people differ much counts for more. A narrow peak is found even
    after a filter has whitened it. Far values are clipped, so that a faulty recording is not extrapolated to.
    """

    median: Tensor
    limit: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: Sequence[float] = (1, 45),
        step: float = 1.0,
        C: Penalty = "auto",
    ) -> None:
        width = max(step, sfreq / n_times)
        lows = np.arange(band[0], max(band[0] + width, min(band[1], sfreq / 2) - width), width).tolist()
        powers = LogPowers(n_times, sfreq, [(low, low + width) for low in lows], robust=True, cuts=())
        super().__init__(powers.per_channel, n_outputs, C)
        self.powers = powers
        self.register_buffer("median", torch.zeros(self.dense.in_features))
        self.register_buffer("limit", torch.zeros(self.dense.in_features))

    def summary(self, windows: WindowStream) -> Tensor:
        powers = torch.cat([self.powers(x) for x in windows()]).unflatten(1, (len(self.median), -1))
        return powers.mean((0, 2))

    def centre(self, summaries: Tensor, targets: np.ndarray) -> None:
        self.median = summaries.median(0).values
        self.limit = _FARTHEST * (summaries - self.median).abs().median(0).values

    def features(self, summaries: Tensor) -> Tensor:
        return (summaries - self.median).clamp(-self.limit, self.limit)


class SubjectWaveform(SubjectRegression):
    """A person's mean response in steps of `step` seconds, relative to the training subjects' mean."""

    mean: Tensor
    spread: Tensor

    def __init__(
        self, n_chans: int, n_times: int, n_outputs: int, sfreq: float, step: float = 0.03, C: Penalty = 0.01
    ) -> None:
        length = min(n_times, max(1, round(step * sfreq)))
        super().__init__(n_chans * (n_times // length), n_outputs, C)
        self.length = length
        self.register_buffer("mean", torch.zeros(self.dense.in_features))
        self.register_buffer("spread", torch.ones(()))

    def summary(self, windows: WindowStream) -> Tensor:
        return torch.cat([nn.functional.avg_pool1d(x, self.length).flatten(1) for x in windows()]).mean(0)

    def centre(self, summaries: Tensor, targets: np.ndarray) -> None:
        self.mean = summaries.mean(0)
        self.spread = summaries.std(0, correction=0).median()

    def features(self, summaries: Tensor) -> Tensor:
        return (summaries - self.mean) / (self.spread + 1e-4)


def _gains(summaries: Tensor) -> Tensor:
    """Give (people, 1, 1, 1), the geometric mean of the bands' mean power."""
    return summaries.diagonal(0, 2, 3).mean(2).log().mean(1).exp()[:, None, None, None]
