"""The trials of a linear model whose penalty is `auto`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from npa.decoding.models.penalty import Problem
from npa.decoding.predictors.inner_folds import InnerFolds

_PATIENCE = 2  # steps without a lower loss


def along_the_path(
    problems: Sequence[tuple[Problem, Tensor]], folds: InnerFolds
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Weaken the penalty in all `folds` together, until the loss has turned. Each has its held-out features too."""
    penalties = problems[0][0].penalties
    paths = [problem.path(penalties, folds[0].view.n_classes, held_out) for problem, held_out in problems]
    losses = []
    for C, parts in zip(penalties, zip(*paths, strict=True), strict=True):
        probabilities = np.concatenate(parts)
        yield {"C": C}, probabilities
        losses.append(folds.loss(probabilities))
        if np.argmin(losses) < len(losses) - _PATIENCE:
            return
