"""Which kind a study is. This is the one place that decides it, for a design and for a stored run."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from npa.kinds.groups import Groups
from npa.kinds.kind import Kind
from npa.kinds.numbers import ConstantNumbers, VaryingNumbers
from npa.kinds.states import States


def kind_of(windows: pd.DataFrame, classes: Sequence[str], event_locked: bool = False) -> Kind:
    """Decide it from the `subject` and the `label` of each window, or from its `source` and its `value`."""
    if "value" in windows:
        varies = (windows.groupby("source").value.nunique() > 1).any()
        return VaryingNumbers(event_locked) if varies else ConstantNumbers(event_locked)
    labels = windows.groupby("subject", sort=False).label
    if len(classes) > 1 and (labels.nunique() == 1).all():
        return Groups(event_locked, {subject: classes.index(label) for subject, label in labels.first().items()})
    return States(event_locked)


def stored_kind(plan: Mapping[str, Any]) -> Kind:
    """Read it from what run.json or results.json holds."""
    event_locked = plan.get("event_locked", True)
    if plan["config"]["data"].get("target"):
        return VaryingNumbers(event_locked) if plan["unit"] == "window" else ConstantNumbers(event_locked)
    groups = plan["subject_classes"]
    return Groups(event_locked, groups) if groups else States(event_locked)
