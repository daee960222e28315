"""Logistic or ridge regression on features that are taken relative to a reference: by default, the subject's own."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from npa.config.base import BANDS
from npa.decoding.models.bands import Bands, band_bins
from npa.decoding.models.penalty import Penalty, Problem, check_penalty
from npa.decoding.models.powers import LogPowers
from npa.errors import InputError
from npa.spectra.matrices import inverse_sqrt, matrix_function

WindowStream = Callable[[], Iterable[Tensor]]  # goes through one subject's windows, batch by batch
Reference = dict[str, Tensor]  # the means and spreads that features are relative to
Shrinkage = float | Literal["auto"]  # what is added to each eigenvalue, once the mean covariance is the identity

_AMPLE_SHRINKAGE = 0.1  # From here on, single precision's error in a small eigenvalue is of no account.
_USUAL_SHRINKAGE = 0.3
_SOURCES_PER_SECOND = 4.0  # With more, a window has too few samples in a band to estimate its covariance.


class FeatureRegression(nn.Module):
    """Fitted by scikit-learn, and stored as a dense layer. `forward` takes what `features` gives."""

    supervised = False  # whether `learn` looks at the classes
    only_to_update: tuple[str, ...] = ()  # large parts of a centre that `recentre` needs, and `extract` does not

    def __init__(self, n_features: int, n_outputs: int, C: Penalty, standardise: bool) -> None:
        super().__init__()
        check_penalty(C)
        self.C, self.standardise = C, standardise
        self.dense = nn.Linear(n_features, n_outputs)

    @property
    def learns(self) -> bool:
        """Whether `extract` depends on who the training subjects are, other than through its reference."""
        return type(self).learn is not FeatureRegression.learn

    @property
    def centres(self) -> bool:
        """Whether `extract` needs anything of a calibration."""
        return type(self).centre is not FeatureRegression.centre

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        raise NotImplementedError

    def frozen_weights(self) -> dict[str, Tensor]:
        """Give the weights of `extract` that no fit changes, which a run stores once for all its folds."""
        return {}

    def load_frozen_weights(self, weights: dict[str, Tensor]) -> None:
        pass

    def learn(self, windows: WindowStream, targets: Tensor) -> None:
        """Keep in buffers whatever `extract` takes from the training subjects' `windows` and their classes."""

    def centre(self, windows: WindowStream, weights: Tensor) -> Reference:
        """What `extract` needs of the calibration. `weights` (windows,) add up to 1."""
        return {}

    def recentre(self, means: Reference) -> Reference:
        """Derive the rest of a centre from its means over windows, after those were averaged with another centre's."""
        return means

    def reference(self, windows: WindowStream, weights: Tensor) -> Reference:
        """Take the reference from the `windows` of a calibration, and their `weights` (windows,)."""
        weights = (weights / weights.sum()).float()
        reference = self.centre(windows, weights)
        return reference | (self.moments(self.extract(windows, reference), weights) if self.standardise else {})

    def moments(self, values: Tensor, weights: Tensor) -> Reference:
        """Take the mean and the spread of what `extract` gave for the calibration."""
        mean = weights @ values
        return {"mean": mean, "spread": (weights @ (values - mean).square()).sqrt()}

    def standardised(self, values: Tensor, reference: Reference) -> Tensor:
        return (values - reference["mean"]) / (reference["spread"] + 1e-4) if self.standardise else values

    def features(self, windows: WindowStream, reference: Reference | None = None) -> Tensor:
        """Give (windows, features). Without a `reference`, the windows are their own, and all weigh the same."""
        if reference is None:
            reference = self.reference(windows, torch.cat([x.new_ones(len(x)) for x in windows()]))
        return self.standardised(self.extract(windows, reference), reference)

    def fit(self, features: Tensor, targets: np.ndarray, weights: np.ndarray | None = None) -> None:
        """Without `weights` for the windows, the classes weigh the same."""
        Problem(features, targets, weights).fit(self.dense, self.C)

    def forward(self, features: Tensor) -> Tensor:
        return self.dense(features)


class BandPower(FeatureRegression):
    """Log power per channel and band. `LogPowers` explains `robust` and `cuts`."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        bands: Bands = (BANDS["alpha"],),
        C: Penalty = 1.0,
        standardise: bool = True,
        robust: bool = False,
        cuts: Sequence[float] = (),
    ) -> None:
        powers = LogPowers(n_times, sfreq, bands, robust, cuts)
        super().__init__(n_chans * powers.per_channel, n_outputs, C, standardise)
        self.powers = powers

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        return torch.cat([self.powers(x) for x in windows()])


class TangentSpace(FeatureRegression):
    """The channel covariance per band, relative to the subject's mean covariance, through the matrix logarithm.

    This is Euclidean alignment band by band. Unlike band power, it also sees how channels vary together.
    With more channels than `n_components`, it works on that many principal components of the training windows.
    """

    projection: Tensor | None

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        bands: Bands = ((1, 4), (4, 8), (8, 13), (13, 20), (20, 30), (30, 45)),
        shrinkage: Shrinkage = 0.3,
        C: Penalty = 3e-4,
        standardise: bool = False,
        n_components: int | None = None,
    ) -> None:
        if n_components is not None and n_components < 1:
            raise InputError(f"n_components must be positive or null; got {n_components}.")
        size = min(n_chans, n_components or n_chans)
        bins = band_bins(bands, n_times, sfreq)
        super().__init__(len(bins) * size * (size + 1) // 2, n_outputs, C, standardise)
        self.register_buffer("projection", torch.eye(size, n_chans) if size < n_chans else None)
        self.bins = bins
        self.shrinkage = settled_shrinkage(shrinkage, size, n_times / sfreq)

    @property
    def learns(self) -> bool:
        return self.projection is not None

    def learn(self, windows: WindowStream, targets: Tensor) -> None:
        if self.projection is not None:
            axes = torch.linalg.eigh(channel_covariance(windows))[1]
            self.projection = axes[:, -len(self.projection) :].T.float().contiguous()

    def covariances(self, x: Tensor) -> Tensor:
        """Give each band's covariance as (windows, bands, channels, channels)"""
        spectra = torch.view_as_real(torch.fft.rfft(x if self.projection is None else self.projection @ x))
        parts = [spectra[:, :, bins].flatten(2) for bins in self.bins]
        return torch.stack([part @ part.mT for part in parts], dim=1)

    def centre(self, windows: WindowStream, weights: Tensor) -> Reference:
        total = weights.new_zeros(())
        done = 0
        for x in windows():
            total = total + torch.tensordot(weights[done : done + len(x)], self.covariances(x), 1)
            done += len(x)
        return self.recentre({"covariance": total})

    def recentre(self, means: Reference) -> Reference:
        return {"covariance": means["covariance"], "whitener": inverse_sqrt(means["covariance"]).float()}

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        whitener = reference["whitener"]
        row, column = torch.triu_indices(*whitener.shape[1:], device=whitener.device)
        double = self.shrinkage < _AMPLE_SHRINKAGE or whitener.device.type != "cpu"  # cuSOLVER's eigh needs it.
        features = []
        for each in map(self.covariances, windows()):
            logarithm = matrix_function(whitener @ each @ whitener, self._logarithm, double)
            features.append(logarithm[..., row, column].flatten(1).float())
        return torch.cat(features)

    def _logarithm(self, eigenvalues: Tensor) -> Tensor:
        return (eigenvalues.clamp(min=0) + self.shrinkage).log()


class Waveform(FeatureRegression):
    """The mean of each channel in steps of `step` seconds: the classic decoder of event-locked responses."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        step: float = 0.03,
        C: Penalty = 1e-4,
        standardise: bool = True,
    ) -> None:
        length = min(n_times, max(1, round(step * sfreq)))
        super().__init__(n_chans * (n_times // length), n_outputs, C, standardise)
        self.length = length

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        return torch.cat([nn.functional.avg_pool1d(x, self.length).flatten(1) for x in windows()])


def settled_shrinkage(shrinkage: Shrinkage, n_sources: int, seconds: float) -> float:
    """Turn `auto` into what a band's covariance needs: less, the more seconds there are for each source."""
    if shrinkage == "auto":
        return _USUAL_SHRINKAGE * min(1, n_sources / seconds / _SOURCES_PER_SECOND)
    if not (isinstance(shrinkage, int | float) and shrinkage >= 0):
        raise InputError(f"model.shrinkage must be a number that is not negative, or auto; got {shrinkage!r}.")
    return shrinkage


def channel_covariance(windows: WindowStream) -> Tensor:
    """Give the covariance (channels, channels) in float64, over all samples of all windows."""
    sums, counts = zip(*(((x @ x.mT).sum(0).double(), x[:, 0].numel()) for x in windows()), strict=True)
    return torch.stack(sums).sum(0) / sum(counts)
