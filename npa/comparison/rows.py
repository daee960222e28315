"""The lines of a comparison's tables. docs/reference/files.md explains them."""

import math
from collections.abc import Mapping
from typing import Any, TypedDict

from npa.statistics.inference import Interval


class ComparisonRow(TypedDict, total=False):
    """A line of comparison.csv. Differences are from `reference`: in balanced accuracy, or with `auc_` in AUC.

    For a number, `mae` takes the place of the first, and there is no AUC. A negative difference is then a gain.
    """

    data: str
    model: str
    condition: str
    n_subjects: int
    n_seeds: int
    balanced_accuracy: float
    balanced_accuracy_low: float
    balanced_accuracy_high: float
    auc: float | None
    auc_low: float | None
    auc_high: float | None
    mae: float
    mae_low: float
    mae_high: float
    dummy_mae: float
    gain: float  # the dummy's error minus its own
    gain_low: float
    gain_high: float
    r2: float
    r2_low: float
    r2_high: float
    r: float | None
    r_low: float | None
    r_high: float | None
    reference: str | None
    difference: float | None
    difference_low: float | None
    difference_high: float | None
    effect_size: float | None
    p: float | None
    p_holm: float | None
    auc_difference: float | None
    auc_difference_low: float | None
    auc_difference_high: float | None
    auc_effect_size: float | None
    auc_p: float | None
    auc_p_holm: float | None
    verdict: str
    adapt: str
    scheme: str
    chance: float  # for a number, the dummy's error
    above_chance: bool | None
    auc_above_chance: bool | None
    detectable_above_chance: float | None
    detectable_difference: float | None
    auc_detectable_difference: float | None
    p_uncorrected: float | None
    auc_p_uncorrected: float | None
    expected_if_chosen: float | None  # for the best pipeline of a data set
    from_best: float | None  # its score minus that of the best pipeline of its data set
    from_best_low: float | None
    from_best_high: float | None
    from_best_p: float | None  # corrected
    n_sites: int | None  # under folds=site, where they are what intervals and tests count
    kappa: float  # These two, and a `recall_<class>` for each class, are there with more than two classes.
    macro_f1: float


class CombinedRow(TypedDict):
    """A line of combined.csv: one condition against its reference, over several data sets."""

    model: str
    condition: str
    reference: str
    adapt: str  # and the scheme, unless it is across subjects
    data: list[str]
    n_subjects: int
    difference: float
    effect_size: float | None
    z: float  # Stouffer's, which is positive where the condition is the better one
    p: float
    p_holm: float


class EffectRow(TypedDict):
    """A line of effects.csv, in the headline score. An interaction joins its two settings and levels with " x "."""

    data: str
    kind: str  # main or interaction
    setting: str
    level: str
    reference: str
    n_cells: int  # the choices of the other settings that it is a mean over
    n: int  # subjects, or held-out sites
    effect: float
    effect_low: float
    effect_high: float
    p: float
    p_holm: float


def counted(row: ComparisonRow) -> tuple[int, str]:
    """Return what the row's intervals and tests count."""
    return (row["n_sites"], "sites") if row["n_sites"] else (row["n_subjects"], "subjects")


def score_in(row: Mapping[str, Any]) -> Interval:
    """Give a row's headline score. An end that a single subject does not give is NaN."""
    key = "mae" if "mae" in row else "balanced_accuracy"
    return Interval(*(math.nan if row[key + end] is None else row[key + end] for end in ("", "_low", "_high")))


def gain_in(row: Mapping[str, Any]) -> Interval:
    """Give how much better than chance, or than the dummy, a row's score is."""
    if "gain" in row:
        return Interval(*(math.nan if end is None else end for end in (row["gain"], row["gain_low"], row["gain_high"])))
    return Interval(*(end - row["chance"] for end in score_in(row)))
