"""Paired tests over subjects."""

from collections.abc import Sequence

import numpy as np

_EXACT_UP_TO = 22
_RESAMPLES = 200_000


def sign_flip_p(differences: np.ndarray) -> float:
    """The two-sided p-value of a mean difference of 0: exact up to 22 subjects, and Monte Carlo beyond.

    It equals scipy.stats.permutation_test's, which walks the 2^n sign patterns in a Python loop.
    """
    if len(differences) <= _EXACT_UP_TO:
        sums, extra = np.zeros(1), 0
        for difference in differences:
            sums = np.concatenate([sums + difference, sums - difference])
    else:
        rng, extra = np.random.default_rng(0), 1
        sums = np.concatenate(
            [rng.choice([-1, 1], (_RESAMPLES // 100, len(differences))) @ differences for _ in range(100)]
        )
    observed = differences.sum()
    tail = min(np.sum(sums >= observed - 1e-12), np.sum(sums <= observed + 1e-12))
    return min(1.0, float(2 * (tail + extra) / (len(sums) + extra)))


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1).tolist()


def effect_size(differences: np.ndarray) -> float | None:
    """Cohen's d_z: the mean difference over its standard deviation. None where that is zero."""
    spread = differences.std(ddof=1) if len(differences) > 1 else 0
    return float(differences.mean() / spread) if spread > 1e-12 else None
