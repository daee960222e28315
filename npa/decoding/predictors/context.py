"""A window's prediction together with those of its neighbours, for any model.

The neighbours on either side are averaged in rings, each twice as wide as the one before: the next window, the two
beyond it, the four beyond those. The inner folds give each ring a weight.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from npa.decoding.predictors.inner_folds import InnerFolds, logarithms
from npa.windowing.context import Reach


def context_weights(folds: InnerFolds | None, probabilities: np.ndarray | None, reach: Reach) -> list[float]:
    """Weigh a window and its rings by the `probabilities` on the inner `folds`. Without those, it decides alone."""
    alone = [1.0] + [0.0] * len(set(_rings(reach)))
    if not folds or probabilities is None:
        return alone
    return folds.weights_for(_ring_means(probabilities, folds.places, reach), alone, least=0)


def in_context(probabilities: np.ndarray, places: np.ndarray, reach: Reach, weights: Sequence[float]) -> np.ndarray:
    """Give the probabilities of the windows that have a row in `places`, from `Windows.with_neighbours`."""
    return softmax(np.tensordot(weights, _ring_means(probabilities, places, reach), 1), axis=1)


def _rings(reach: Reach) -> np.ndarray:
    """Number each neighbour's ring."""
    return np.sign(reach.steps) * np.frexp(np.abs(reach.steps))[1]


def _ring_means(probabilities: np.ndarray, places: np.ndarray, reach: Reach) -> list[np.ndarray]:
    """Give the windows' own log probabilities, and the mean of each ring's. An empty ring favours no class."""
    scores = np.vstack([logarithms(probabilities), np.zeros(probabilities.shape[1])])  # The last row serves -1.
    rings = _rings(reach)
    means = [scores[places[:, 0]]]
    for ring in np.unique(rings):
        members = places[:, 1:][:, rings == ring]
        means.append(scores[members].sum(1) / (members >= 0).sum(1, keepdims=True).clip(1))
    return means
