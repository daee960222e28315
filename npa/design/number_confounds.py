"""How well each nuisance predicts a number by itself, on the run's own folds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from npa.design.design import Design
from npa.design.nuisances import Nuisance, levels_of
from npa.statistics.errors import dummies
from npa.statistics.inference import ALPHA, above_p, holm

_MOST_RANGES = 8  # into which a number is split
_SMALLEST_RANGE = {"window": 0.02, "recording": 0.15}  # of the training subjects' weight


def predicting_the_number(
    design: Design, nuisances: Sequence[Nuisance]
) -> tuple[float, list[tuple[Nuisance, float, float]]]:
    """Give the dummy's mean absolute error, and those nuisances that beat it, each with its error and its p."""
    windows = design.windows
    subjects = pd.factorize(windows.subject)[0]
    weights = 1 / np.bincount(subjects)[subjects]
    splits = [(design.training_rows(fold), design.test_rows(fold)) for fold in design.folds]
    scored = windows.source.to_numpy() if design.kind.unit == "recording" else np.arange(len(windows))
    firsts = np.unique(scored, return_index=True)[1]

    def errors_of(predicted: np.ndarray) -> np.ndarray:
        errors = pd.Series(predicted - design.targets).groupby(scored).mean().abs()
        return errors.groupby(subjects[firsts]).mean().to_numpy()

    constants = np.zeros((len(windows), 2))
    for train, test in splits:
        constants[test] = dummies(design.targets[train], subjects[train])
    of_dummy, of_median = map(errors_of, constants.T)
    scale = max(of_dummy.mean(), 1e-300)
    errors = []
    for nuisance in nuisances:
        levels, level_of = levels_of(nuisance.values)
        predicted = constants[:, 0].copy()
        for train, test in splits:
            amounts = np.bincount(level_of[train], weights[train], len(levels))
            sums = np.bincount(level_of[train], (weights * design.targets)[train], len(levels))
            means = np.where(amounts > 0, sums / np.maximum(amounts, 1e-300), constants[test[0], 0])
            if nuisance.values.dtype.kind != "i":
                means = _smoothed(levels, means, amounts, _SMALLEST_RANGE[design.kind.unit])
            predicted[test] = means[level_of[test]]
        errors.append(errors_of(predicted))
    p_values = holm([max(above_p((base - own) / scale, 0) for base in (of_dummy, of_median)) for own in errors])
    outcomes = zip(nuisances, errors, p_values, strict=True)
    return float(scale), [(each, float(own.mean()), p) for each, own, p in outcomes if p < ALPHA]


def _smoothed(levels: np.ndarray, means: np.ndarray, amounts: np.ndarray, smallest: float) -> np.ndarray:
    """Fit a tree to the `means` of the levels that the training has, and let it predict all."""
    scaled = (levels - np.median(levels, axis=0)) / levels.std(0)  # The tree works in single precision.
    tree = DecisionTreeRegressor(max_leaf_nodes=_MOST_RANGES, min_weight_fraction_leaf=smallest, random_state=0)
    seen = amounts > 0
    return tree.fit(scaled[seen], means[seen], amounts[seen]).predict(scaled)
