"""The field's standard for event-locked responses, from pyRiemann."""

import numpy as np
import torch
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.spatialfilters import Xdawn as XdawnFilters
from torch import Tensor

from npa.decoding.models.linear import FeatureRegression, Reference, WindowStream, channel_covariance
from npa.decoding.models.penalty import Penalty
from npa.errors import InputError

_RIDGE = 1e-4  # of the mean power: a reference or a removed blink leaves the channels' covariance singular


class Xdawn(FeatureRegression):
    """xDAWN covariances into the tangent space at the calibration's mean, and then logistic regression.

    Each class gets `n_filters` spatial filters and its mean response, from the training subjects. They are kept as
    tensors, so that a stored decoder is no pickle. Where that would be more than `most_filters`, the classes share that
    many filters and principal responses, so that the covariances do not grow with the classes.

    The Riemannian mean of a calibration is refined until its gradient is below the `tolerance`.
    """

    supervised = True
    filters: Tensor
    evoked: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        n_filters: int = 3,
        C: Penalty = 0.1,
        most_filters: int | None = None,
        tolerance: float = 1e-8,
    ) -> None:
        if n_outputs == 1:
            raise InputError("xDAWN needs classes. For a number that trials have, there is model=waveform.")
        for name, count in (("n_filters", n_filters), ("most_filters", most_filters)):
            if count is not None and count < 1:
                raise InputError(f"model.{name} must be positive; got {count}.")
        size = n_signals = n_outputs * min(n_filters, n_chans)
        shared = False
        if most_filters is not None and size > most_filters:
            shared = True
            size = min(most_filters, n_times)
            n_signals = min(size, n_chans)
        super().__init__((size + n_signals) * (size + n_signals + 1) // 2, n_outputs, C, standardise=False)
        self.shared = shared
        self.tolerance = tolerance
        self.register_buffer("filters", torch.zeros(n_signals, n_chans))
        self.register_buffer("evoked", torch.zeros(size, n_times))

    def learn(self, windows: WindowStream, targets: Tensor) -> None:
        """xDAWN needs only the classes' means and the channels' covariance, so the windows are never all in memory."""
        n_classes = self.dense.out_features
        sums = self.evoked.new_zeros(n_classes, self.filters.shape[1], self.evoked.shape[1])
        done = 0
        for x in windows():
            sums.index_add_(0, targets[done : done + len(x)], x)
            done += len(x)
        counts = targets.bincount(minlength=n_classes)[:, None, None]  # A class without windows gets the mean of all.
        means = torch.where(counts > 0, sums / counts, sums.sum(0) / len(targets)).double().cpu().numpy()
        baseline = channel_covariance(windows).cpu().numpy()
        baseline += _RIDGE * baseline.diagonal().mean() * np.eye(len(baseline))
        if self.shared:
            filters, evoked = _shared_by_the_classes(means, baseline, len(self.filters), len(self.evoked))
        else:
            xdawn = XdawnFilters(len(self.filters) // n_classes, baseline_cov=baseline).fit(means, np.arange(n_classes))
            filters, evoked = xdawn.filters_, xdawn.evokeds_
        self.filters.copy_(torch.as_tensor(filters))
        self.evoked.copy_(torch.as_tensor(evoked))

    def centre(self, windows: WindowStream, weights: Tensor) -> Reference:
        shares = weights.double().cpu().numpy()
        mean = mean_riemann(self._covariances(windows), sample_weight=shares, tol=self.tolerance)
        return {"centre": torch.as_tensor(mean).to(weights.device)}

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        vectors = tangent_space(self._covariances(windows), reference["centre"].cpu().numpy())
        return torch.as_tensor(vectors).to(self.filters)

    def _covariances(self, windows: WindowStream) -> np.ndarray:
        stacked = (torch.cat([self.evoked.expand(len(x), -1, -1), self.filters @ x], 1) for x in windows())
        return torch.cat([oas_covariances(each.double()) for each in stacked]).cpu().numpy()


def _shared_by_the_classes(
    means: np.ndarray, baseline: np.ndarray, n_filters: int, n_responses: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give xDAWN's filters for all `means` (classes, channels, time) together, and their principal time courses."""
    filters = XdawnFilters(n_filters, baseline_cov=baseline).fit(np.hstack(list(means))[None], np.zeros(1)).filters_
    _, sizes, courses = np.linalg.svd(np.vstack(list(filters @ means)), full_matrices=False)
    return filters, (sizes[:, None] * courses)[:n_responses] / len(means) ** 0.5


def oas_covariances(x: Tensor) -> Tensor:
    """scikit-learn's `oas` for a batch (windows, channels, time). Window by window, it took two thirds of a run."""
    n_chans, n_times = x.shape[1:]
    centred = x - x.mean(2, keepdim=True)
    sample = centred @ centred.mT / n_times
    alpha = sample.square().mean((1, 2), keepdim=True)
    mu = sample.diagonal(0, 1, 2).mean(1)[:, None, None]
    spread = (n_times + 1) * (alpha - mu.square() / n_chans)
    shrinkage = torch.where(spread > 0, (alpha + mu.square()) / spread, 1).clamp(max=1)
    return (1 - shrinkage) * sample + shrinkage * mu * torch.eye(n_chans, dtype=x.dtype, device=x.device)
