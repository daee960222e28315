"""The questions that every kind of study answers. A new kind is a file beside this one, and a line in `deciding.py`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from npa.config.data import Folds
from npa.config.model import Model
from npa.config.preprocess import Preprocess
from npa.statistics.people import People
from npa.statistics.scores import Estimate

Scores = Mapping[str, Mapping[str, Any]]  # those of each subject, by their names
Sites = Mapping[str, str] | None  # each subject's, where sites are held out


@dataclass(frozen=True)
class Kind(ABC):
    """What a study scores, and all that follows from it. The methods take a subject and a class for each window."""

    unit: ClassVar[Literal["window", "recording", "person"]]  # what has a class or a value
    predicts: ClassVar[Literal["classes", "number"]] = "classes"
    own_scale: ClassVar[bool]  # whether a person's own signal may scale and centre them, without taking their class
    own_stand_ins: ClassVar[
        bool
    ]  # whether a person's other signal can stand in for a window, without telling its class

    event_locked: bool  # whether every window starts at one delay after its event

    @abstractmethod
    def resolve_adapt(self, adapt: str, preprocess: Preprocess) -> str:
        """Say what `adapt=auto` means under that condition. Any other level stays as it is."""

    @abstractmethod
    def controls(self, folds: Folds) -> set[str]:
        """Name the controls that suit it under those `folds`."""

    def decoders(self, model: Model, n_channels: int) -> dict[str, Model]:
        """Pick the members of `model` that suit it. If none does, all of them take part."""
        suited = {
            name: member
            for name, member in model.decoders.items()
            if (self.event_locked or not member.event_locked)
            and n_channels <= (member.most_channels or n_channels)
            and member.predicts in (None, self.predicts)
            and self._suits(member)
        }
        return suited or model.decoders

    @abstractmethod
    def _suits(self, member: Model) -> bool:
        """Tell whether a member is meant for this unit of scoring."""

    @abstractmethod
    def limits(self, windows: pd.DataFrame) -> dict[int, int] | None:
        """Say how many windows each recording may give, if equal amounts are a matter between the subjects."""

    @abstractmethod
    def shuffled(self, windows: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
        """Permute the labels among the units that could have had each other's."""

    @abstractmethod
    def units(self, subjects: np.ndarray) -> np.ndarray:
        """Number the unit that each window belongs to. Units weigh the same within their class."""

    @abstractmethod
    def drawn_evenly(self, subjects: np.ndarray) -> np.ndarray | None:
        """Give the sets of windows that come equally often in an epoch, or None if every window does."""

    @abstractmethod
    def for_stacking(self, subjects: np.ndarray, targets: np.ndarray) -> list[str]:
        """Choose the training subjects who decide an ensemble's weights, in the order in which they are dealt."""

    @abstractmethod
    def score(self, confusion: np.ndarray) -> float | None:
        """Give one subject's balanced accuracy from their `confusion` (true, predicted), if they have one."""

    @abstractmethod
    def summary(self, scores: Scores, sites: Sites = None) -> dict[str, Estimate]:
        """Give the mean and the interval of each metric."""

    @abstractmethod
    def independent(self, values: Mapping[str, float], sites: Sites = None) -> np.ndarray:
        """Turn a value per subject into those that intervals and tests count, whose mean is the class-balanced one."""

    def regroups(self, control: str) -> bool:
        """Tell whether a control gives every seed other groups of people, and so other folds."""
        return False

    def as_evidence(self, weights: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        """Scale the `weights` of some windows to the number of observations that those are."""
        return weights

    def people(
        self, scores: Scores, classes: Sequence[str], sites: Sites = None, positive: str | None = None
    ) -> People | None:
        """Make one decision for each person, if a person has a class."""
        return None

    def class_of_each_subject(self) -> dict[str, int] | None:
        """Give what a run stores as `subject_classes`."""
        return None

    def class_weights(self, subjects: np.ndarray, targets: np.ndarray, n_classes: int) -> np.ndarray:
        """Weigh each class inversely to its number of units, for a loss over batches that are drawn for this kind."""
        firsts = np.unique(self.units(subjects), return_index=True)[1]
        return len(firsts) / n_classes / np.bincount(targets[firsts], minlength=n_classes).clip(1)

    def window_weights(self, subjects: np.ndarray, targets: np.ndarray, n_classes: int) -> np.ndarray:
        """Weigh the windows, with a mean of 1, so that all classes count the same, and so do the units of a class."""
        units = self.units(subjects)
        shares = 1 / np.bincount(units)[units]
        return shares / np.bincount(targets, shares)[targets] * len(targets) / n_classes
