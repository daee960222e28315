"""A study of states or responses: each person goes through several classes, and every window is scored."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npa.config.data import Folds
from npa.config.model import Model
from npa.config.preprocess import Preprocess
from npa.kinds.kind import Kind, Scores, Sites
from npa.statistics.scores import Estimate, balanced_accuracy, independent, summarise
from npa.storage.files import digest

_MOST_FOR_STACKING = 24  # For a handful of weights, more subjects would only take longer.


@dataclass(frozen=True)
class States(Kind):
    unit = "window"
    own_scale = True
    own_stand_ins = True

    def resolve_adapt(self, adapt: str, preprocess: Preprocess) -> str:
        return "subject" if adapt == "auto" else adapt

    def controls(self, folds: Folds) -> set[str]:
        suited = {"noise", "shuffle_labels", "removed", "time"}
        if folds.across_subjects:  # Within a subject, swapped classes are as easy as the true ones.
            suited.add("swap_classes")
        return suited

    def _suits(self, member: Model) -> bool:
        return member.by_subject is not True

    def limits(self, windows: pd.DataFrame) -> None:
        return None

    def shuffled(self, windows: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
        return windows.groupby("subject").label.transform(lambda own: rng.permutation(own.to_numpy()))

    def units(self, subjects: np.ndarray) -> np.ndarray:
        return np.arange(len(subjects))

    def drawn_evenly(self, subjects: np.ndarray) -> None:
        return None

    def for_stacking(self, subjects: np.ndarray, targets: np.ndarray) -> list[str]:
        everyone = list(dict.fromkeys(subjects))
        chosen = sorted(everyone, key=digest)[:_MOST_FOR_STACKING]  # Most of them are then the same in every fold.
        return [subject for subject in everyone if subject in chosen]

    def score(self, confusion: np.ndarray) -> float | None:
        return balanced_accuracy(confusion)

    def summary(self, scores: Scores, sites: Sites = None) -> dict[str, Estimate]:
        return summarise(scores, None, sites)

    def independent(self, values: Mapping[str, float], sites: Sites = None) -> np.ndarray:
        return independent(values, None, sites)
