"""Intervals and tests over subjects.

Folds share their training subjects, so the subjects' scores are correlated, and their mean varies more than its plain
standard error says. Nadeau and Bengio's (2003) correction adds the ratio of test to training size to 1 / n. With the
subject as the unit that doubles the variance. docs/explanation/validity.md has the error rates.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import stats

ALPHA = 0.05
POWER = 0.8
WIDENING = 2**0.5
SCORE_RESOLUTION = 0.05
DIFFERENCE_RESOLUTION = 0.01
_LEAST_ERROR = 0.0006  # An interval then shows its width in three decimals.
_EXACT_UP_TO = 22
_RESAMPLES = 200_000


class Interval(NamedTuple):
    mean: float
    low: float
    high: float


def standard_error(values: Sequence[float] | np.ndarray, resolution: float = DIFFERENCE_RESOLUTION) -> float:
    """Give that of the mean, but no less than if one of several equal values had been off by `resolution`.

    A few coarse scores can agree by luck, or all be perfect, and that is no certainty about the next person.
    """
    return max(float(np.std(values, ddof=1) / np.sqrt(len(values))), least_error(len(values), resolution))


def least_error(count: int, resolution: float) -> float:
    return max(resolution / count, _LEAST_ERROR)


def mean_interval(
    values: Sequence[float] | np.ndarray, widening: float = WIDENING, resolution: float = DIFFERENCE_RESOLUTION
) -> Interval:
    """Return the mean and the ends of its corrected 95 % Student interval."""
    mean = float(np.mean(values))
    half = widening * critical(len(values)) * standard_error(values, resolution) if len(values) > 1 else np.inf
    return Interval(mean, mean - half, mean + half)


def above_p(scores: np.ndarray, chance: float) -> float:
    """Test one-sidedly, with the correction, whether the subjects' `scores` lie above `chance`."""
    if len(scores) < 2:
        return 1.0
    error = WIDENING * standard_error(scores, SCORE_RESOLUTION)
    return float(stats.t.sf((scores.mean() - chance) / error, len(scores) - 1))


def per_site(statistic: Callable[[np.ndarray], float], sites: Sequence[str]) -> np.ndarray:
    """Return a value per site, with the mean and the standard error that `statistic` of some subjects' rows has over
    sites.

    These are the jackknife's. For a mean over sites of one size, they are the sites' own means.
    """
    names = np.array(sites)
    without = np.array([statistic(np.flatnonzero(names != site)) for site in dict.fromkeys(sites)])
    return statistic(np.arange(len(names))) + (len(without) - 1) * (without.mean() - without)


def critical(n_subjects: int) -> float:
    return float(stats.t.ppf(1 - ALPHA / 2, n_subjects - 1))


def detectable(half_width: float, n_subjects: int, room: float = np.inf) -> float | None:
    """Return the true effect that an interval of this `half_width` would tell from zero with the probability POWER.

    There is none if it would exceed the `room` that is left below a perfect score.
    """
    if n_subjects < 2 or not half_width > 1e-12:
        return None
    effect = float(half_width * (1 + stats.t.ppf(POWER, n_subjects - 1) / critical(n_subjects)))
    return effect if effect <= room else None


def corrected_p(differences: np.ndarray) -> float:
    """Return the two-sided p-value of the corrected t-test, or the sign-flip test's where that is larger.

    A few coarse scores can agree by luck, and a t-test takes their small spread for certainty.
    """
    error = WIDENING * standard_error(differences)
    student = 2 * stats.t.sf(abs(differences.mean()) / error, len(differences) - 1)
    return max(float(student), sign_flip_p(differences))


def combined_z(p_values: Sequence[float], signs: Sequence[float], n_subjects: Sequence[int]) -> float:
    """Stouffer's, from two-sided tests on data sets that each weigh the root of their size. Opposite effects cancel."""
    one_sided = [p / 2 if sign > 0 else 1 - p / 2 for p, sign in zip(p_values, signs, strict=True)]
    return float(stats.combine_pvalues(one_sided, "stouffer", np.sqrt(n_subjects)).statistic)


def two_sided_p(z: float) -> float:
    return float(2 * stats.norm.sf(abs(z)))


def chosen_without(scores: np.ndarray) -> np.ndarray:
    """Return each subject's score under the pipeline that is best on the others, from `scores`
    (pipelines, subjects).
    """
    on_others = scores.sum(1, keepdims=True) - scores
    best = np.isclose(on_others, on_others.max(0))
    return (scores * best).sum(0) / best.sum(0)


def sign_flip_p(differences: np.ndarray) -> float:
    """Return the two-sided p-value of a mean of 0, were subjects independent: exact up to 22, and Monte Carlo beyond.

    It equals scipy.stats.permutation_test's, which walks the 2^n sign patterns in a Python loop.
    """
    return _sign_flip_p(tuple(differences))


@lru_cache(maxsize=256)  # the table and the answer ask for the same ones
def _sign_flip_p(values: tuple[float, ...]) -> float:
    differences = np.array(values)
    if len(differences) <= _EXACT_UP_TO:
        sums = np.zeros(1)
        extra = 0
        for difference in differences:
            sums = np.concatenate([sums + difference, sums - difference])
    else:
        rng = np.random.default_rng(0)
        extra = 1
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
