"""The controls that relabel. Each is a function from a design to another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from npa.design.design import Design
from npa.design.folds import Fold
from npa.errors import InputError


def shuffle_labels(design: Design, seed: int) -> Design:
    """Permute the labels within each subject, or between subjects where each has just one."""
    shuffled = design.kind.shuffled(design.windows, np.random.default_rng(seed))
    return replace(design, windows=design.windows.assign(**{"value" if design.data.target else "label": shuffled}))


def swap_classes(design: Design, seed: int, folds: Sequence[Fold]) -> Design:
    """Two classes exchanged in half of the subjects. More than two get a random order in every subject.

    The half is dealt evenly over the test subjects of the `folds`. Otherwise the test subjects' majority would be the
    training subjects' minority, and the score would lie below chance.
    """
    rng = np.random.default_rng(seed)
    windows = design.windows
    tests = [fold.test_subjects for fold in folds]
    dealt = [subject for index in rng.permutation(len(tests)) for subject in rng.permutation(tests[index]).tolist()]
    classes = sorted(set(windows.label))
    renamed = {}
    for turn, subject in enumerate(dealt, int(rng.integers(2))):
        order = rng.permutation(classes).tolist() if len(classes) > 2 else classes[:: -1 if turn % 2 else 1]
        renamed[subject] = dict(zip(classes, order, strict=True))
    labels = [renamed[subject][label] for subject, label in zip(windows.subject, windows.label, strict=True)]
    return replace(design, windows=windows.assign(label=labels))


def early_and_late(design: Design) -> Design:
    """Return the halves of the commonest class in each subject, as two classes whose windows do not overlap."""
    planned, seconds = design.windows, design.data.window
    commonest = planned.label.value_counts().sort_index().idxmax()
    if lacking := sorted(set(planned.subject) - set(planned.subject[planned.label == commonest])):
        raise InputError(f"control=time splits the class {commonest!r}, which subject {lacking[0]} lacks.")
    halves = []
    for _, own in planned[planned.label == commonest].groupby("subject", sort=False):
        own = own.sort_values(["source", "onset"], kind="stable")
        early = own.iloc[: len(own) // 2]
        late = own.iloc[len(own) // 2 :]
        if len(early):
            last = early.iloc[-1]
            late = late[(late.source > last.source) | (late.onset >= last.onset + seconds - 1e-6)]
        halves += [early.assign(label="early"), late.assign(label="late")]
    # Halves of trials would pass for blocks, and be cut where the study is not.
    data = design.data.model_copy(update={"balance": "all"}) if design.kind.event_locked else design.data
    return replace(
        design, data=data, windows=pd.concat(halves, ignore_index=True), classes=["early", "late"], limits=None
    )
