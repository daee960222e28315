"""A window's prediction together with those of its neighbours, for any model.

The neighbours on either side are averaged in rings, each twice as wide as the one before: the next window, the two
beyond it, the four beyond those. The inner folds give each ring a weight.
"""

from collections.abc import Sequence

import numpy as np

from npa.decoding.predictors.inner_folds import InnerFolds
from npa.decoding.predictors.links import Link
from npa.windowing.context import Reach

_LEAST_WEIGHT = 1e-3  # Where nothing works, the model still breaks the tie.


def context_weights(folds: InnerFolds | None, outputs: np.ndarray | None, reach: Reach) -> list[float]:
    """Weigh a window and its rings by the `outputs` on the inner `folds`. Without those, it decides alone."""
    alone = [1.0] + [0.0] * len(set(_rings(reach)))
    if not folds or outputs is None:
        return alone
    return folds.weights_for(_ring_means(outputs, folds.places, reach, folds.link), alone, least=_LEAST_WEIGHT)


def in_context(
    outputs: np.ndarray, places: np.ndarray, reach: Reach, weights: Sequence[float], link: Link
) -> np.ndarray:
    """Give the outputs of the windows that have a row in `places`, from `Windows.with_neighbours`."""
    scores = np.tensordot(weights, _ring_means(outputs, places, reach, link), 1)
    if link.is_evidence:  # A class that none of them allows stays impossible, however small the weights are.
        scores[~((outputs[places] > 0) & (places >= 0)[..., None]).any(1)] = -np.inf
    return link.outputs(scores)


def _rings(reach: Reach) -> np.ndarray:
    """Number each neighbour's ring."""
    return np.sign(reach.steps) * np.frexp(np.abs(reach.steps))[1]


def _ring_means(outputs: np.ndarray, places: np.ndarray, reach: Reach, link: Link) -> list[np.ndarray]:
    """Give the windows' own scores, and the mean of each ring's.

    An empty ring favours no class. For a number, the window's own value stands in.
    """
    scores = np.vstack([link.scores(outputs), np.zeros(outputs.shape[1])])  # The last row serves -1.
    rings = _rings(reach)
    means = [scores[places[:, 0]]]
    for ring in np.unique(rings):
        members = places[:, 1:][:, rings == ring]
        counts = (members >= 0).sum(1, keepdims=True)
        means.append(np.where(counts > 0, scores[members].sum(1) / counts.clip(1), 0 if link.is_evidence else means[0]))
    return means
