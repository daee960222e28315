"""Labels under which nothing should be decodable, or only drift."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.loading.windows import subject_labels


def shuffle_labels(windows: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Labels permuted within each subject, or between subjects where each has just one."""
    rng = np.random.default_rng(seed)
    if labels := subject_labels(windows):
        shuffled = dict(zip(labels, rng.permutation(list(labels.values())).tolist(), strict=True))
        return windows.assign(label=windows.subject.map(shuffled))
    return windows.assign(label=windows.groupby("subject").label.transform(lambda own: rng.permutation(own.to_numpy())))


def swap_classes(windows: pd.DataFrame, seed: int, folds: Sequence[Sequence[str]]) -> pd.DataFrame:
    """Two classes exchanged in half of the subjects. More than two get a random order in every subject.

    The half is dealt evenly over the test subjects of the `folds`. Otherwise the test subjects' majority would be the
    training subjects' minority, and the score would lie below chance.
    """
    rng, classes = np.random.default_rng(seed), sorted(set(windows.label))
    dealt = [subject for index in rng.permutation(len(folds)) for subject in rng.permutation(folds[index]).tolist()]
    renamed = {}
    for turn, subject in enumerate(dealt, int(rng.integers(2))):
        order = rng.permutation(classes).tolist() if len(classes) > 2 else classes[:: -1 if turn % 2 else 1]
        renamed[subject] = dict(zip(classes, order, strict=True))
    return windows.assign(
        label=[renamed[subject][label] for subject, label in zip(windows.subject, windows.label, strict=True)]
    )


def early_and_late(planned: pd.DataFrame, seconds: float) -> pd.DataFrame:
    """The halves of the commonest class in each subject, as two classes whose windows of `seconds` do not overlap."""
    commonest = planned.label.value_counts().sort_index().idxmax()
    if lacking := sorted(set(planned.subject) - set(planned.subject[planned.label == commonest])):
        raise InputError(f"control=time splits the class {commonest!r}, which subject {lacking[0]} lacks.")
    halves = []
    for _, own in planned[planned.label == commonest].groupby("subject", sort=False):
        own = own.sort_values(["source", "onset"], kind="stable")
        early, late = own.iloc[: len(own) // 2], own.iloc[len(own) // 2 :]
        if len(early):
            last = early.iloc[-1]
            late = late[(late.source > last.source) | (late.onset >= last.onset + seconds - 1e-6)]
        halves += [early.assign(label="early"), late.assign(label="late")]
    return pd.concat(halves, ignore_index=True)
