"""scikit-learn's logistic regression as a dense layer, at one penalty or along a path of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

_NEVER = 30.0  # A logit that lies so far below the mean of the others gives no probability to speak of.
_PATH_TOLERANCE = 1e-3  # The path only ranks the penalties.


def fit_logistic(dense: nn.Linear, features: Tensor, targets: np.ndarray, weights: np.ndarray | None, C: float) -> None:
    """Without `weights` for the windows, the classes weigh the same."""
    model = _regression(weights, C=C).fit(features.cpu().numpy(), targets, weights)
    dense.load_state_dict(_as_layer(model, dense.out_features))


def logistic_path(
    features: Tensor,
    targets: np.ndarray,
    weights: np.ndarray | None,
    penalties: Sequence[float],
    n_classes: int,
    tested: Tensor,
) -> Iterator[np.ndarray]:
    """Give the probabilities of the `tested` features at each penalty. Each fit starts from the one before."""
    if weights is None:  # scikit-learn would work these out anew for every penalty.
        weights = len(targets) / len(set(targets.tolist())) / np.bincount(targets)[targets]
    model = _regression(weights, warm_start=True, tol=_PATH_TOLERANCE)
    table = features.cpu().numpy()
    tested = tested.cpu()
    for C in penalties:
        layer = _as_layer(model.set_params(C=C).fit(table, targets, weights), n_classes)
        yield nn.functional.linear(tested, *(each.to(tested) for each in layer.values())).double().softmax(1).numpy()


def _regression(weights: np.ndarray | None, **settings: Any) -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(class_weight="balanced" if weights is None else None, max_iter=2000, **settings)


def _as_layer(model: Any, n_classes: int) -> dict[str, Tensor]:
    weight = torch.as_tensor(model.coef_)
    bias = torch.as_tensor(model.intercept_)
    if len(weight) == 1:  # two classes share one score
        weight = torch.cat([-weight, weight]) / 2
        bias = torch.cat([-bias, bias]) / 2
    if len(weight) < n_classes:  # A class that the training lacks is never predicted.
        trained = torch.as_tensor(model.classes_)
        weight = weight.mean(0).repeat(n_classes, 1).index_copy(0, trained, weight)
        bias = (bias.mean() - _NEVER).repeat(n_classes).index_copy(0, trained, bias)
    return {"weight": weight, "bias": bias}
