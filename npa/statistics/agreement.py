"""The scores that studies of several classes quote, above all those of sleep: kappa, macro F1 and each recall."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.metrics import cohen_kappa_score, f1_score


def agreement(subjects: Mapping[str, Mapping[str, Any]], classes: Sequence[str]) -> dict[str, Any]:
    """Score the windows of all `subjects` together, by their `confusion`. With two classes there are no such scores.

    The keys are `kappa`, `macro_f1` and a `recall_<class>` for each class, which is None if no window has it.
    """
    if len(classes) <= 2:
        return {}
    confusion = np.sum([each["confusion"] for each in subjects.values()], axis=0)
    true, predicted = np.nonzero(confusion)
    counts = confusion[true, predicted]
    one_class = len({*true, *predicted}) == 1
    scores: dict[str, Any] = {
        "kappa": None if one_class else float(cohen_kappa_score(true, predicted, sample_weight=counts)),
        "macro_f1": float(f1_score(true, predicted, average="macro", sample_weight=counts, zero_division=0)),
    }
    for at, (name, row) in enumerate(zip(classes, confusion, strict=True)):
        scores[f"recall_{name}"] = float(row[at] / row.sum()) if row.any() else None
    return scores
