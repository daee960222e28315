"""Gradient-boosted trees on the spectrum, for a number that does not follow it linearly."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from npa.decoding.models.bands import Bands
from npa.decoding.models.linear import FeatureRegression, Reference, WindowStream
from npa.decoding.models.powers import SpectrumFeatures
from npa.errors import InputError

_N_BINS = 64
_ROWS_AT_ONCE = 4096


class BoostedTrees(FeatureRegression):
    """Gradient boosting on the `SpectrumFeatures` of each window."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        bands: Bands = "auto",
        n_trees: int = 100,
        n_leaves: int = 15,
        learning_rate: float = 0.1,
    ) -> None:
        if n_outputs != 1:
            raise InputError("The boosted trees predict a number, so they need data.target.")
        spectrum = SpectrumFeatures(n_chans, n_times, sfreq, bands)
        n_features = spectrum.n_features
        super().__init__(n_features, n_outputs, 1.0, standardise=True)
        self.dense = Forest(n_features, n_trees, n_leaves)  # type: ignore[assignment]
        self.spectrum = spectrum
        self.settings = {"max_iter": n_trees, "max_leaf_nodes": n_leaves, "learning_rate": learning_rate}

    def extract(self, windows: WindowStream, reference: Reference) -> Tensor:
        return torch.cat([self.spectrum(x) for x in windows()])

    def fit(self, features: Tensor, targets: np.ndarray, weights: np.ndarray | None = None) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        # It gets the features in bins, as its own binning takes ten times as long as the trees where rows have weights.
        table = features.double().cpu().numpy()
        edges = np.quantile(table, np.arange(1, _N_BINS) / _N_BINS, axis=0).T
        bins = np.transpose([np.searchsorted(own, column) for own, column in zip(edges, table.T, strict=True)])
        model = HistGradientBoostingRegressor(**self.settings, max_features=0.3, early_stopping=False, random_state=0)
        stored = Forest.weights_of(model.fit(bins, targets, weights), self.dense.state_dict())
        stored["threshold"] = torch.as_tensor(edges)[
            stored["feature"], stored["threshold"].long().clamp(max=_N_BINS - 2)
        ]
        self.dense.load_state_dict(stored)


class Forest(nn.Module):
    """scikit-learn's trees as tensors (trees, nodes), so that a stored decoder is no pickle. A leaf leads to itself."""

    feature: Tensor
    threshold: Tensor
    children_of: Tensor
    value: Tensor
    offset: Tensor

    def __init__(self, n_features: int, n_trees: int, n_leaves: int) -> None:
        super().__init__()
        self.in_features, self.out_features = n_features, 1
        self.depth = n_leaves - 1
        shape = n_trees, 2 * n_leaves - 1
        self.register_buffer("feature", torch.zeros(shape, dtype=torch.long))
        self.register_buffer("threshold", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("children_of", torch.zeros(*shape, 2, dtype=torch.long))
        self.register_buffer("value", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("offset", torch.zeros((), dtype=torch.float64))

    @staticmethod
    def weights_of(model: Any, like: dict[str, Tensor]) -> dict[str, Tensor]:
        """Copy a fitted HistGradientBoostingRegressor, which has no public view of its trees."""
        arrays = {name: np.zeros_like(values.cpu().numpy()) for name, values in like.items()}
        for at, (tree,) in enumerate(model._predictors):
            nodes = tree.nodes
            own = np.arange(len(nodes))
            arrays["feature"][at, own] = nodes["feature_idx"]
            arrays["threshold"][at, own] = nodes["num_threshold"]
            arrays["value"][at, own] = nodes["value"]
            arrays["children_of"][at, own] = np.where(nodes["is_leaf"], own, [nodes["left"], nodes["right"]]).T
        arrays["offset"][...] = model._baseline_prediction.item()
        return {name: torch.as_tensor(values) for name, values in arrays.items()}

    def forward(self, features: Tensor) -> Tensor:
        return torch.cat([self._summed(rows.T.double()) for rows in features.split(_ROWS_AT_ONCE)])[:, None]

    def _summed(self, columns: Tensor) -> Tensor:
        nodes = self.feature.new_zeros(len(self.feature), columns.shape[1])
        for _ in range(self.depth):
            goes_right = columns.gather(0, self.feature.gather(1, nodes)) > self.threshold.gather(1, nodes)
            nodes = self.children_of.flatten(1).gather(1, 2 * nodes + goes_right)
        return self.offset + self.value.gather(1, nodes).sum(0)
