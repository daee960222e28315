"""A study of groups, such as patients against controls: each person has one class, and counts once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npa.config.data import Folds
from npa.config.model import Model
from npa.config.preprocess import Preprocess
from npa.errors import InputError
from npa.kinds.kind import Kind, Scores, Sites
from npa.statistics.people import People, decide_people
from npa.statistics.scores import Estimate, balanced_accuracy, independent, summarise


@dataclass(frozen=True)
class Groups(Kind):
    unit = "person"
    own_scale = False
    own_stand_ins = False

    groups: Mapping[str, int]  # the index of each subject's class

    def resolve_adapt(self, adapt: str, preprocess: Preprocess) -> str:
        return adapt_between_people(adapt, preprocess)

    def controls(self, folds: Folds) -> set[str]:
        return {"noise", "shuffle_labels", "swap_classes", "removed"}

    def _suits(self, member: Model) -> bool:
        return member.by_subject is not False

    def limits(self, windows: pd.DataFrame) -> dict[int, int]:
        """Cut a person to the shortest that any group has at their own rank, so that the groups are alike in length.

        A short file then costs only its counterparts. That is done for everyone's longest recording, then for their
        second longest, and so on.
        """
        sizes = windows.groupby(["subject", "label", "source"], sort=False).size().rename("size").reset_index()
        sizes["turn"] = sizes.groupby("subject")["size"].rank(method="first", ascending=False)
        table = sizes.pivot(index=["label", "subject"], columns="turn", values="size").fillna(0)
        for turn in table:
            groups = table[turn].groupby("label")
            shares = (groups.rank(method="first") - 0.5) / groups.transform("size")
            table[turn] = np.min([np.quantile(own, shares, method="inverted_cdf") for _, own in groups], 0)
        return {row.source: int(table.loc[(row.label, row.subject), row.turn]) for row in sizes.itertuples()}

    def shuffled(self, windows: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
        labels = windows.groupby("subject", sort=False).label.first()
        drawn = rng.permutation(labels.tolist()).tolist()
        return windows.subject.map(dict(zip(labels.index, drawn, strict=True)))

    def units(self, subjects: np.ndarray) -> np.ndarray:
        return pd.factorize(subjects)[0]

    def drawn_evenly(self, subjects: np.ndarray) -> np.ndarray:
        return subjects

    def for_stacking(self, subjects: np.ndarray, targets: np.ndarray) -> list[str]:
        class_of = dict(zip(subjects, targets, strict=True))
        return sorted(class_of, key=class_of.__getitem__)

    def score(self, confusion: np.ndarray) -> float | None:
        return balanced_accuracy(confusion, by_subject=True)

    def summary(self, scores: Scores, sites: Sites = None) -> dict[str, Estimate]:
        return summarise(scores, self.groups, sites)

    def independent(self, values: Mapping[str, float], sites: Sites = None) -> np.ndarray:
        return independent(values, self.groups, sites)

    def regroups(self, control: str) -> bool:
        return control != "noise"

    def as_evidence(self, weights: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        return weights * len(set(subjects)) / weights.sum()

    def people(
        self, scores: Scores, classes: Sequence[str], sites: Sites = None, positive: str | None = None
    ) -> People:
        return decide_people(scores, self.groups, classes, sites, positive)

    def class_of_each_subject(self) -> dict[str, int]:
        return dict(self.groups)


def adapt_between_people(adapt: str, preprocess: Preprocess) -> str:
    """Normalising each person would remove what differs between people, so only a cleaner adapts."""
    if adapt != "auto":
        return adapt
    if not preprocess.personal:
        return "none"
    if preprocess.equalises:
        raise InputError(
            f"The cleaning needs adapt=subject, under which {preprocess.name} erases what differs between groups "
            "of people. Choose another filter, such as preprocess=iclabel, or set adapt=subject yourself."
        )
    return "subject"
