"""Predictions as a table, with the same columns for a study, a stored run and a decoder."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.statistics.people import decided


def with_probabilities(
    table: pd.DataFrame, probabilities: np.ndarray, classes: Sequence[str], decisions: np.ndarray | None = None
) -> pd.DataFrame:
    """Add `predicted` and a `p_<class>` for each class. Without `decisions`, the likeliest class is predicted."""
    decisions = probabilities.argmax(1) if decisions is None else decisions
    columns = {f"p_{name}": probabilities[:, index] for index, name in enumerate(classes)}
    return table.assign(predicted=np.array(classes)[decisions], **columns).reset_index(drop=True)


def with_decisions(table: pd.DataFrame, subjects: Sequence[str], classes: Sequence[str], by_vote: bool) -> pd.DataFrame:
    """Add each row's `subject`, and the `decision` for that person: by their windows' votes, or their probabilities."""
    table = table.assign(subject=subjects, decision="", decision_probability=np.nan)
    for _, rows in table.groupby("subject"):
        mean = rows[[f"p_{name}" for name in classes]].mean().to_numpy()
        chosen = decided([(rows.predicted == name).sum() for name in classes] if by_vote else None, mean)
        table.loc[rows.index, ["decision", "decision_probability"]] = classes[chosen], mean[chosen]
    return table


def as_annotations(predictions: pd.DataFrame, duration: float | None = None) -> mne.Annotations:
    """Turn one recording's predictions into annotations, whose onsets count from its first sample.

    Args:
        predictions: Its rows of what `predict` gave.
        duration: Of each annotation, in seconds. By default that of the run's windows, which `predict` has noted.
    """
    if predictions.recording.nunique() > 1:
        raise InputError("Annotations belong to one recording. Give the rows of each by themselves.")
    seconds = predictions.attrs.get("window", 0.0) if duration is None else duration
    return mne.Annotations(predictions.onset, seconds, predictions.predicted.tolist())
