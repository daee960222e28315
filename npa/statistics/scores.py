"""Scores per held-out subject, and their mean and interval over subjects."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import confusion_matrix

from npa.statistics.inference import (
    SCORE_RESOLUTION,
    WIDENING,
    critical,
    detectable,
    least_error,
    mean_interval,
    per_site,
)

METRICS = ("balanced_accuracy", "accuracy", "auc")
_BOOTSTRAPS = 2000


class Estimate(TypedDict):
    mean: Any  # None where the metric is not defined
    ci95: list[Any]
    ci95_uncorrected: list[Any]  # as if the folds shared no training subjects: too narrow
    above_chance: bool | None  # whether ci95 lies above it
    detectable: float | None  # the distance from chance that the study would find 4 times in 5, if there is any


class SubjectScores(TypedDict):
    balanced_accuracy: float | None  # None for a subject with one class, where others have several
    accuracy: float
    auc: float | None
    n_windows: int
    confusion: list[list[float]]
    mean_probability: list[float]
    votes: NotRequired[list[float]]  # each class's share of the decisions, where those are an estimator's own


def score_subjects(
    predictions: pd.DataFrame, probability: np.ndarray, classes: Sequence[str], decisions: np.ndarray | None = None
) -> dict[str, SubjectScores]:
    """Where the label belongs to the subject, their balanced accuracy is their recall. AUC needs two classes."""
    by_subject = (predictions.groupby("subject").label.nunique() == 1).all()
    targets = pd.Categorical(predictions.label, classes).codes
    folds = predictions.fold.to_numpy() if "fold" in predictions else np.zeros(len(predictions))
    decided = probability.argmax(1) if decisions is None else decisions
    scores: dict[str, SubjectScores] = {}
    for subject, rows in predictions.groupby("subject", sort=False).indices.items():
        confusion = confusion_matrix(targets[rows], decided[rows], labels=range(len(classes)))
        scores[subject] = {
            "balanced_accuracy": balanced_accuracy(confusion, by_subject),
            "accuracy": float(confusion.trace() / len(rows)),
            "auc": _mean_auc(targets[rows], probability[rows], folds[rows]),
            "n_windows": len(rows),
            "confusion": confusion.tolist(),
            "mean_probability": probability[rows].mean(0).tolist(),
        }
        if decisions is not None:
            scores[subject]["votes"] = (confusion.sum(0) / len(rows)).tolist()
    return scores


def balanced_accuracy(confusion: np.ndarray, by_subject: bool = False) -> float | None:
    """Return the mean recall, from one subject's `confusion` (true, predicted).

    None if they have no classes to tell apart.

    The mean recall of some of the classes would reward a decoder for favouring them. So there a class counts by how
    much more often it is predicted for its own windows than for the subject's others, from chance at 0 to 1 at 1.
    With all classes that is the mean recall again.
    """
    present = confusion.sum(1) > 0
    shares = (confusion[present] / confusion[present].sum(1, keepdims=True))[:, present]
    count = len(shares)
    recall = float(np.mean(shares.diagonal()))
    chance = 1 / len(confusion)
    if by_subject or present.all():
        return recall
    if count < 2:
        return None
    mistaken = float(shares.sum() - shares.trace()) / count / (count - 1)
    return chance + (1 - chance) * (recall - mistaken)


def summarise(
    subjects: Mapping[str, Mapping[str, Any]], groups: Mapping[str, int] | None, sites: Mapping[str, str] | None = None
) -> dict[str, Estimate]:
    """Mean and corrected 95 % interval of each metric, with the subject as the unit.

    Where the label belongs to the subject, `groups` has each one's class. Then every class weighs the same, AUC
    ranks the subjects by their mean probability, and the interval is a bootstrap within classes. With `sites` that
    were held out, the interval is at least as wide as with the site as the unit.
    """
    summary = _over_subjects(subjects, groups)
    names = list(subjects)
    for metric, chance in zip(METRICS, (1 / len(subjects[names[0]]["mean_probability"]), None, 0.5), strict=True):
        if sites and summary[metric]["mean"] is not None:
            scored = [name for name in names if groups or subjects[name][metric] is not None]
            values = per_site(partial(_metric, subjects, scored, groups, metric), [sites[name] for name in scored])
            low, high = summary[metric]["ci95"]
            _, *ends = mean_interval(values, resolution=SCORE_RESOLUTION)
            ends = [min(low, ends[0]), max(high, ends[1])]
            summary[metric] = _estimate(
                summary[metric]["mean"], ends, summary[metric]["ci95_uncorrected"], len(values), chance
            )
    return summary


def independent(
    values: Mapping[str, float], groups: Mapping[str, int] | None, sites: Mapping[str, str] | None
) -> np.ndarray:
    """Turn a value per subject into one per subject or per site, such that their mean is the class-balanced one."""
    names = np.array(list(values))
    array = np.array(list(values.values()))
    if not sites or not values:
        return array * subject_weights(list(values), groups)
    return per_site(
        lambda rows: float(np.mean(array[rows] * subject_weights(names[rows].tolist(), groups))) if len(rows) else 0.0,
        [sites[name] for name in values],
    )


def _metric(
    subjects: Mapping[str, Mapping[str, Any]],
    names: list[str],
    groups: Mapping[str, int] | None,
    metric: str,
    rows: np.ndarray,
) -> float:
    chosen = [names[row] for row in rows]
    if groups and metric == "auc":
        targets = np.array([groups[name] for name in chosen])
        by_seed = _probabilities([subjects[name] for name in chosen])
        return float(_areas(targets, by_seed).mean()) if len(set(targets)) > 1 else 0.0
    weights = subject_weights(chosen, groups if metric == "balanced_accuracy" else None)
    return float(np.mean(weights * [subjects[name][metric] for name in chosen])) if chosen else 0.0


def _over_subjects(subjects: Mapping[str, Mapping[str, Any]], groups: Mapping[str, int] | None) -> dict[str, Estimate]:
    chances = {"balanced_accuracy": 1 / len(next(iter(subjects.values()))["mean_probability"]), "auc": 0.5}
    if groups is None:
        scores = {name: [each[name] for each in subjects.values() if each[name] is not None] for name in METRICS}
        return {name: _student(values, chances.get(name)) for name, values in scores.items()}
    targets = np.array([groups[subject] for subject in subjects])
    recall = np.array([each["accuracy"] for each in subjects.values()])
    by_seed = _probabilities(list(subjects.values()))
    weights = subject_weights(list(subjects), groups)

    rng = np.random.default_rng(0)
    members = [np.flatnonzero(targets == each) for each in np.unique(targets)]
    drawn = ([own[rng.integers(len(own), size=len(own))] for own in members] for _ in range(_BOOTSTRAPS))
    rows = np.array([np.concatenate(each) for each in (members, *drawn)])  # the first are the subjects as they are
    aucs = np.full(len(rows), np.nan)
    if len(members) > 1:
        aucs = np.mean([_areas(targets[rows[0]], probability[rows]) for probability in by_seed], axis=0)
    measured = np.c_[(weights * recall)[rows].mean(1), recall[rows].mean(1), aucs]
    limits = np.percentile(measured[1:], [2.5, 97.5], axis=0).T
    # A bootstrap of few subjects is too narrow, by about the ratio of Student's quantile to the normal one.
    size = max(2, len(targets) - len(members) + 1)
    widening = WIDENING * critical(size) / stats.norm.ppf(0.975) * np.sqrt(len(targets) / (size - 1))
    summary = {}
    for name, mean, ends in zip(METRICS, measured[0], limits, strict=True):
        # A bootstrap of people who were all decided rightly has no spread, though the next may go the other way.
        other_way = max(2 * abs(mean - chances.get(name, 0.5)), SCORE_RESOLUTION)
        least = stats.norm.ppf(0.975) * least_error(len(targets), min(other_way, 1))
        margins = np.maximum(np.abs(ends - mean), least) * [-1, 1]
        summary[name] = _estimate(float(mean), mean + widening * margins, mean + margins, size, chances.get(name))
    return summary


def _probabilities(subjects: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """Give the mean probabilities (seeds, subjects, classes). Each seed is ranked by itself.

    Their mean would be an ensemble, which scores higher than any run, and on noise keeps all the luck of one.
    """
    return np.array([each.get("by_seed") or [each["mean_probability"]] for each in subjects]).swapaxes(0, 1)


def mean_balanced_accuracy(windows: pd.DataFrame, predicted: np.ndarray, classes: Sequence[str]) -> float:
    """Return each class's recall as a mean over subjects, and the mean of those.

    `predicted` are indices into `classes`.
    """
    hits = windows.label == np.array(classes)[predicted]
    return float(hits.groupby([windows.label, windows.subject]).mean().groupby(level=0).mean().mean())


def subject_weights(subjects: Sequence[str], groups: Mapping[str, int] | None) -> np.ndarray:
    """Weights with a mean of 1, under which the mean of the subjects' scores is the balanced accuracy."""
    if groups is None:
        return np.ones(len(subjects))
    sizes = Counter(groups[subject] for subject in subjects)
    return np.array([len(subjects) / len(sizes) / sizes[groups[subject]] for subject in subjects])


def _student(values: Sequence[float], chance: float | None) -> Estimate:
    if not values:
        return {
            "mean": None,
            "ci95": [None, None],
            "ci95_uncorrected": [None, None],
            "above_chance": None,
            "detectable": None,
        }
    mean, *ends = mean_interval(values, resolution=SCORE_RESOLUTION)
    return _estimate(mean, ends, mean_interval(values, 1, SCORE_RESOLUTION)[1:], len(values), chance)


def _estimate(mean: float, ends: Any, uncorrected: Any, n_subjects: int, chance: float | None) -> Estimate:
    return {
        "mean": mean,
        "ci95": np.clip(ends, 0, 1).tolist(),
        "ci95_uncorrected": np.clip(uncorrected, 0, 1).tolist(),
        "above_chance": None if chance is None else bool(ends[0] > chance + 1e-9),
        "detectable": detectable((ends[1] - ends[0]) / 2, n_subjects, 1 - (chance or 0)),
    }


def _mean_auc(targets: np.ndarray, probability: np.ndarray, folds: np.ndarray) -> float | None:
    """Average the AUC over the folds that tested a subject.

    The probabilities of different decoders do not rank together.
    """
    each = [area_under_roc(targets[folds == fold], probability[folds == fold]) for fold in np.unique(folds)]
    defined = [auc for auc in each if auc is not None]
    return float(np.mean(defined)) if defined else None


def area_under_roc(targets: np.ndarray, probability: np.ndarray) -> float | None:
    """Give the AUC of one class against the rest, averaged over the classes present."""
    return float(_areas(targets, probability)) if len(np.unique(targets)) > 1 else None


def _areas(targets: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Give the AUC of any number of tables (..., rows, classes). It goes by ranks, to be quick in the bootstrap."""
    present = np.unique(targets)
    ranks = stats.rankdata(probability[..., present], axis=-2)
    member = targets[:, None] == present
    count = member.sum(0)
    return np.mean(((ranks * member).sum(-2) / count - (count + 1) / 2) / (len(targets) - count), axis=-1)
