"""The errors of a predicted number, for each held-out subject and over subjects, beside those of a dummy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from npa.statistics.inference import WIDENING, detectable, mean_interval, per_site
from npa.statistics.scores import Estimate, independent

ERRORS = ("mae", "dummy_mae", "median_mae", "mse", "dummy_mse")
Scores = Mapping[str, Mapping[str, Any]]
Sites = Mapping[str, str] | None


def dummies(values: np.ndarray, subjects: np.ndarray) -> tuple[float, float]:
    """Give the mean and the median of training `values`, in which every subject weighs the same."""
    codes = pd.factorize(subjects)[0]
    weights = 1 / np.bincount(codes)[codes]
    median = np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    return float(np.average(values, weights=weights)), float(median)


def score_errors(predictions: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Score the columns `predicted`, `dummy` and `median` against `target`, for each `subject`.

    Where every recording has one value, its windows' mean prediction is scored, and there is no correlation.
    """
    columns = ["target", "predicted", "dummy", "median"]
    recordings = predictions.groupby(["subject", "recording"], sort=False)
    varies = bool((recordings.target.nunique() > 1).any())
    table = predictions if varies else recordings[columns].mean().reset_index()
    n_windows = predictions.subject.value_counts()
    scores = {}
    values = table[columns].to_numpy(float)
    folds = table.fold.to_numpy() if varies else None
    for subject, rows in table.groupby("subject", sort=False).indices.items():
        error, of_dummy, of_median = (values[rows, 1:] - values[rows, :1]).T
        scores[subject] = {
            "mae": float(np.abs(error).mean()),
            "dummy_mae": float(np.abs(of_dummy).mean()),
            "median_mae": float(np.abs(of_median).mean()),
            "mse": float(np.square(error).mean()),
            "dummy_mse": float(np.square(of_dummy).mean()),
            "r": None if folds is None else _correlation(values[rows, :2], folds[rows]),
            "n_windows": int(n_windows[subject]),
        }
    return scores


def _correlation(pairs: np.ndarray, folds: np.ndarray) -> float | None:
    """Correlate true and predicted values within each fold's part, as different decoders have different offsets."""
    parts = [pairs[folds == fold] for fold in np.unique(folds)]
    true_varies, predicted_varies = np.any([np.ptp(part, axis=0) > 0 for part in parts], axis=0)
    if len(pairs) < 3 or not true_varies:
        return None
    centred = np.concatenate([part - part.mean(0) for part in parts])
    return float(np.corrcoef(centred.T)[0, 1]) if predicted_varies else 0.0


def summarise_errors(subjects: Scores, sites: Sites = None) -> dict[str, Estimate]:
    """Give `mae`, `dummy_mae`, `r2` and `r`. The first is `above_chance` if it is lower than that of the dummy.

    On a skewed target, a constant near the median has a lower absolute error than the mean has. So a pipeline must also
    beat the training subjects' median.
    """
    own = {key: {name: each[key] for name, each in subjects.items()} for key in ERRORS}
    scale = scale_of(subjects)
    gains = [estimate_of(gains_over(subjects, key, sites), scale, 0) for key in ("dummy_mae", "median_mae")]
    mae, dummy = (estimate_of(independent(own[key], None, sites), scale, None, 0) for key in ("mae", "dummy_mae"))
    mae |= {"above_chance": all(gain["above_chance"] for gain in gains), "detectable": gains[0]["detectable"]}
    mse, dummy_mse = (np.array(list(own[key].values())) for key in ("mse", "dummy_mse"))
    units = [sites[name] if sites else name for name in subjects]
    r2 = per_site(lambda rows: 1 - mse[rows].sum() / max(dummy_mse[rows].sum(), 1e-300), units)
    r = independent({name: each["r"] for name, each in subjects.items() if each["r"] is not None}, None, sites)
    return {
        "mae": mae,
        "dummy_mae": dummy,
        "r2": estimate_of(r2, 1, 0, highest=1),
        "r": estimate_of(r, 1, 0, -1, 1),
    }


def scale_of(subjects: Scores) -> float:
    """Give the dummy's mean error, which is the unit in which errors are tested."""
    return max(float(np.mean([each["dummy_mae"] for each in subjects.values()])), 1e-300)


def gains_over(subjects: Scores, key: str, sites: Sites = None) -> np.ndarray:
    """Give how much lower the error is than the one under `key`, for each subject or held-out site."""
    return independent({name: each[key] - each["mae"] for name, each in subjects.items()}, None, sites)


def estimate_of(
    values: Sequence[float] | np.ndarray,
    scale: float,
    chance: float | None,
    lowest: float = -np.inf,
    highest: float = np.inf,
) -> Estimate:
    """Give the mean of independent `values`, whose usual size is `scale`. A single one has no interval."""
    if len(values) < 2:
        mean = float(values[0]) if len(values) else None
        return Estimate(mean=mean, ci95=[None, None], ci95_uncorrected=[None, None], above_chance=None, detectable=None)
    (mean, *ends), (_, *narrow) = (
        scale * np.array(mean_interval(np.divide(values, scale), widening)) for widening in (WIDENING, 1)
    )
    reach = detectable((ends[1] - mean) / scale, len(values), 1)
    return Estimate(
        mean=float(mean),
        ci95=np.clip(ends, lowest, highest).tolist(),
        ci95_uncorrected=np.clip(narrow, lowest, highest).tolist(),
        above_chance=None if chance is None else bool(ends[0] > chance),
        detectable=None if chance is None or reach is None else reach * scale,
    )
