"""scikit-learn's ridge regression as a dense layer, at one penalty or along a path of them."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn


def fit_ridge(dense: nn.Linear, features: Tensor, values: np.ndarray, weights: np.ndarray | None, C: float) -> None:
    weight, bias = _solved(features, values, weights, [C])
    dense.load_state_dict({"weight": torch.as_tensor(weight), "bias": torch.as_tensor(bias)})


def ridge_path(
    features: Tensor, values: np.ndarray, weights: np.ndarray | None, penalties: Sequence[float], tested: Tensor
) -> Iterator[np.ndarray]:
    """Give the values (windows, 1) of the `tested` features at each penalty. All share one product of the features."""
    weight, bias = _solved(features, values, weights, penalties)
    return iter((tested.double().cpu().numpy() @ weight.T + bias).T[..., None])


def _solved(
    features: Tensor, values: np.ndarray, weights: np.ndarray | None, penalties: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.linear_model import Ridge

    model = Ridge(1 / np.array(penalties), solver="cholesky")
    model.fit(features.double().cpu().numpy(), np.repeat(values[:, None], len(penalties), 1), weights)
    return model.coef_.reshape(len(penalties), -1), np.reshape(model.intercept_, -1)
