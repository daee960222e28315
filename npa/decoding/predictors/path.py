"""The trials of a linear model whose penalty is `auto`."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from npa.decoding.models.logistic import logistic_path, penalties_for
from npa.decoding.predictors.inner_folds import InnerFolds

_PATIENCE = 2  # steps without a lower loss


class Problem(NamedTuple):
    """One inner fold's regression."""

    features: Tensor
    targets: np.ndarray
    weights: np.ndarray | None
    held_out: Tensor  # the features of each of its held-out windows


def along_the_path(problems: Sequence[Problem], folds: InnerFolds) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Weaken the penalty in all `folds` together, step by step, until the loss has turned."""
    penalties = penalties_for(problems[0].features)
    n_classes = folds[0].view.n_classes
    paths = [logistic_path(*problem[:3], penalties, n_classes, problem.held_out) for problem in problems]
    losses = []
    for C, parts in zip(penalties, zip(*paths, strict=True), strict=True):
        probabilities = np.concatenate(parts)
        yield {"C": C}, probabilities
        losses.append(folds.loss(probabilities))
        if np.argmin(losses) < len(losses) - _PATIENCE:
            return
