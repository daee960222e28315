"""The pipelines of a section from the best to the worst, each compared with the best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import ComparisonRow
from npa.statistics.inference import ALPHA, Interval

_LEAST_GAP = 0.03  # in balanced accuracy; what a smaller one consists of does not matter
_NODES = 40  # of the quadrature


@dataclass(frozen=True)
class Standing:
    pipeline: Pipeline
    row: ComparisonRow
    best: ComparisonRow

    @property
    def gap(self) -> Interval | None:
        """Its score minus the best one's, paired by subject."""
        row = self.row
        if row["from_best"] is None:
            return None
        return Interval(row["from_best"], row["from_best_low"] or 0.0, row["from_best_high"] or 0.0)

    @property
    def is_behind(self) -> bool:
        """Whether it is detectably worse than the best."""
        return self.row["from_best_p"] is not None and self.row["from_best_p"] < ALPHA

    @property
    def is_plain(self) -> bool:
        return self.pipeline.runs[0].run.model.name == "plain"

    @property
    def gap_is_threshold(self) -> bool:
        """Whether the AUCs account for less than half of its gap, so that a better threshold would close most of it."""
        aucs = self.best.get("auc"), self.row.get("auc")
        if self.gap is None or aucs[0] is None or aucs[1] is None or -self.gap.mean < _LEAST_GAP:
            return False
        n_classes = len(self.pipeline.results["classes"])
        return accuracy_from_auc(aucs[0], n_classes) - accuracy_from_auc(aucs[1], n_classes) < -self.gap.mean / 2


def accuracy_from_auc(auc: float, n_classes: int) -> float:
    """Give the balanced accuracy at the best threshold, if the classes' scores are normal with equal variances."""
    distance = special.ndtri(np.clip(auc, 1e-6, 1 - 1e-6)) * np.sqrt(2 * (n_classes - 1) / n_classes)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    return float(weights @ special.ndtr(nodes + distance) ** (n_classes - 1) / weights.sum())


def planned_p(pair: Sequence[tuple[Pipeline, ComparisonRow]]) -> float | None:
    """Give the Holm-corrected p of two pipelines, if one is the other's reference condition."""
    for (pipeline, row), (other, _) in (pair, pair[::-1]):
        if row["p_holm"] is not None and (pipeline.model, row["reference"]) == (other.model, other.condition):
            return row["p_holm"]
    return None
