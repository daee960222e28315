"""What is predicted: one of several classes, or a number. Each has its metric, its table and its words."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from npa.statistics.errors import ERRORS, scale_of, score_errors
from npa.statistics.scores import METRICS, score_subjects

Scores = Mapping[str, Mapping[str, Any]]  # those of each subject, by their names


@dataclass(frozen=True)
class Target(ABC):
    """A model has an output for each of the `names`. The outputs of some windows are an array (windows, names)."""

    form: ClassVar[str]
    metric: ClassVar[str]  # the key of the headline score
    title: ClassVar[str]  # its name in a sentence
    sign: ClassVar[int]  # 1 if a higher score is better, and otherwise -1
    baseline: ClassVar[str]  # what a score has to beat
    baseline_has: ClassVar[str]  # the words in front of its score
    beats: ClassVar[str]  # what a good score is, compared with that
    top: ClassVar[str]  # what the best score is
    averaged: ClassVar[tuple[str, ...]]  # a subject's scores that are averaged over seeds
    columns: ClassVar[Mapping[str, str]]  # the scores of a run's table, with their headings

    names: Sequence[str]

    @abstractmethod
    def described(self) -> str:
        """Say what is predicted, for a sentence."""

    @abstractmethod
    def with_outputs(
        self, table: pd.DataFrame, outputs: np.ndarray, decisions: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Add `predicted` to a table of windows, and whatever else the `outputs` say."""

    @abstractmethod
    def score(self, predictions: pd.DataFrame, own_rule: bool = False) -> Mapping[str, Any]:
        """Score each subject of a run's table. With `own_rule`, an estimator made its decisions."""

    @abstractmethod
    def chance(self, subjects: Scores) -> float:
        """Give the score of a decoder that knows nothing."""

    @abstractmethod
    def scale(self, subjects: Scores) -> float:
        """Give the usual size of a score. The tests' least errors are shares of it."""

    @property
    @abstractmethod
    def largest(self) -> float:
        """The highest that a score can be."""

    @abstractmethod
    def text(self, score: float, digits: int = 3, signed: bool = False) -> str:
        """Write a score, or a difference of two."""

    def span(self, low: float, high: float, digits: int = 3, signed: bool = False) -> str:
        return f"{self.text(low, digits, signed)} to {self.text(high, digits, signed)}"


@dataclass(frozen=True)
class Classes(Target):
    form = "classes"
    metric = "balanced_accuracy"
    title = "balanced accuracy"
    sign = 1
    baseline = "chance"
    baseline_has = "chance is"
    beats = "above"
    top = "highest"
    averaged = (*METRICS, "confusion", "mean_probability", "votes")
    columns: ClassVar = {"balanced_accuracy": "balanced accuracy", "accuracy": "accuracy", "auc": "AUC"}

    def described(self) -> str:
        return " against ".join(self.names)

    def with_outputs(
        self, table: pd.DataFrame, outputs: np.ndarray, decisions: np.ndarray | None = None
    ) -> pd.DataFrame:
        """Each class gets a column `p_<class>`. Without `decisions`, the likeliest class is predicted."""
        decisions = outputs.argmax(1) if decisions is None else decisions
        columns = {f"p_{name}": outputs[:, index] for index, name in enumerate(self.names)}
        return table.assign(predicted=np.array(self.names)[decisions], **columns).reset_index(drop=True)

    def score(self, predictions: pd.DataFrame, own_rule: bool = False) -> Mapping[str, Any]:
        probabilities = predictions[[f"p_{name}" for name in self.names]].to_numpy(float)
        decisions = np.asarray(pd.Categorical(predictions.predicted, self.names).codes) if own_rule else None
        return score_subjects(predictions, probabilities, self.names, decisions)

    def chance(self, subjects: Scores) -> float:
        return 1 / len(self.names)

    def scale(self, subjects: Scores) -> float:
        return 1.0

    @property
    def largest(self) -> float:
        return 1.0

    def text(self, score: float, digits: int = 3, signed: bool = False) -> str:
        return f"{score:{'+' * signed}.{digits}f}"


@dataclass(frozen=True)
class Number(Target):
    form = "number"
    metric = "mae"
    title = "mean absolute error"
    sign = -1
    baseline = "the dummy"
    baseline_has = "the dummy has"
    beats = "better than"
    top = "best"
    averaged = (*ERRORS, "r")
    columns: ClassVar = {"mae": "mean absolute error", "dummy_mae": "the dummy's", "r": "correlation"}

    def described(self) -> str:
        return self.names[0]

    def with_outputs(
        self, table: pd.DataFrame, outputs: np.ndarray, decisions: np.ndarray | None = None
    ) -> pd.DataFrame:
        return table.assign(predicted=outputs[:, 0]).reset_index(drop=True)

    def score(self, predictions: pd.DataFrame, own_rule: bool = False) -> Mapping[str, Any]:
        return score_errors(predictions)

    def chance(self, subjects: Scores) -> float:
        return scale_of(subjects)

    def scale(self, subjects: Scores) -> float:
        return scale_of(subjects)

    @property
    def largest(self) -> float:
        return math.inf

    def text(self, score: float, digits: int = 3, signed: bool = False) -> str:
        """It has three significant digits, whatever its unit."""
        decimals = 2 - math.floor(math.log10(abs(score))) if score and math.isfinite(score) else 0
        return f"{score:{'+' * signed}.{max(0, decimals)}f}" if decimals < 9 else f"{score:{'+' * signed}.2e}"


def target_for(names: Sequence[str], is_number: bool) -> Target:
    return Number(names) if is_number else Classes(names)


def stored_target(plan: Mapping[str, Any]) -> Target:
    """Read it from what run.json or results.json holds."""
    return target_for(plan["classes"], bool(plan["config"]["data"].get("target")))
