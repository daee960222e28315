"""Studies of a number: one that varies within a recording, such as a reaction time, or one for each, such as age."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npa.config.data import Folds
from npa.config.model import Model
from npa.config.preprocess import Preprocess
from npa.kinds.groups import adapt_between_people
from npa.kinds.kind import Kind, Scores, Sites
from npa.kinds.states import States
from npa.statistics.errors import summarise_errors
from npa.statistics.scores import Estimate, independent


@dataclass(frozen=True)
class _Numbers(Kind):
    """Every person weighs the same."""

    predicts = "number"

    def controls(self, folds: Folds) -> set[str]:
        return {"noise", "shuffle_labels", "removed"}

    def regroups(self, control: str) -> bool:
        return control == "shuffle_labels"

    def limits(self, windows: pd.DataFrame) -> None:
        return None

    def units(self, subjects: np.ndarray) -> np.ndarray:
        return pd.factorize(subjects)[0]

    def drawn_evenly(self, subjects: np.ndarray) -> np.ndarray:
        return subjects

    def score(self, confusion: np.ndarray) -> None:
        return None

    def summary(self, scores: Scores, sites: Sites = None) -> dict[str, Estimate]:
        return summarise_errors(scores, sites)

    def independent(self, values: Mapping[str, float], sites: Sites = None) -> np.ndarray:
        return independent(values, None, sites)

    def class_weights(self, subjects: np.ndarray, targets: np.ndarray, n_classes: int) -> np.ndarray:
        return np.ones(1)

    def window_weights(self, subjects: np.ndarray, targets: np.ndarray, n_classes: int) -> np.ndarray:
        return super().window_weights(subjects, np.zeros(len(subjects), int), 1)


@dataclass(frozen=True)
class VaryingNumbers(_Numbers):
    unit = "window"
    own_scale = True
    own_stand_ins = False  # Noise with a person's own spectrum would still tell their mean.

    def resolve_adapt(self, adapt: str, preprocess: Preprocess) -> str:
        return "subject" if adapt == "auto" else adapt

    def _suits(self, member: Model) -> bool:
        return member.by_subject is not True

    def shuffled(self, windows: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
        """A shuffle within each person would leave them their mean, which their signal may tell."""
        return pd.Series(rng.permutation(windows.value.to_numpy()), windows.index)

    def for_stacking(self, subjects: np.ndarray, targets: np.ndarray) -> list[str]:
        return States(self.event_locked).for_stacking(subjects, targets)


@dataclass(frozen=True)
class ConstantNumbers(_Numbers):
    unit = "recording"
    own_scale = False
    own_stand_ins = False

    def resolve_adapt(self, adapt: str, preprocess: Preprocess) -> str:
        return adapt_between_people(adapt, preprocess)

    def _suits(self, member: Model) -> bool:
        return member.by_subject is not False

    def shuffled(self, windows: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
        values = windows.groupby("source", sort=False).value.first()
        return windows.source.map(pd.Series(rng.permutation(values.to_numpy()), values.index))

    def for_stacking(self, subjects: np.ndarray, targets: np.ndarray) -> list[str]:
        """They are dealt in the order of their values, so that every inner fold has the whole range."""
        return pd.Series(targets).groupby(subjects, sort=False).mean().sort_values(kind="stable").index.tolist()

    def as_evidence(self, weights: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        return weights * len(set(subjects)) / weights.sum()
