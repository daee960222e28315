"""Predictions as a table, with the same columns for a study, a stored run and a decoder."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.statistics.people import decided


def with_recording_means(table: pd.DataFrame) -> pd.DataFrame:
    """Add the `estimate` for each row's recording, which is the mean of its windows' predictions."""
    return table.assign(estimate=table.groupby("recording").predicted.transform("mean"))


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
    return mne.Annotations(predictions.onset, seconds, predictions.predicted.astype(str).tolist())
