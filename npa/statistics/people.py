"""One decision per person, where the label belongs to the subject, and how good those decisions are."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from scipy import stats

from npa.statistics.inference import ALPHA, WIDENING
from npa.statistics.positive import positive_class
from npa.statistics.scores import summarise


class Rate(TypedDict):
    mean: float
    ci95: list[float]


class People(TypedDict):
    """With two classes, `positive` is the one whose recall is the sensitivity, and the other's the specificity."""

    table: list[dict[str, Any]]  # subject, label, decision, and a `p_<class>` per class
    hit_rates: dict[str, Rate]  # per class
    balanced_accuracy: Rate
    auc: Rate
    positive: str | None
    sensitivity: Rate | None
    specificity: Rate | None


def decide_people(
    subjects: Mapping[str, Mapping[str, Any]],
    groups: Mapping[str, int],
    classes: Sequence[str],
    sites: Mapping[str, str] | None = None,
    positive: str | None = None,
) -> People:
    """A person's decision is the class with the highest mean probability over their windows.

    Unless the `positive` class is given, the names decide it, if they can.
    """
    table = [
        {
            "subject": name,
            "label": classes[groups[name]],
            "decision": classes[decided(own.get("votes"), own["mean_probability"])],
        }
        | {f"p_{label}": value for label, value in zip(classes, own["mean_probability"], strict=True)}
        for name, own in subjects.items()
    ]
    rates = {}
    for label in classes:
        own = [row for row in table if row["label"] == label]
        count = len({sites[row["subject"]] for row in own}) if sites else len(own)
        rates[label] = _wilson(float(np.mean([row["decision"] == label for row in own])), count / WIDENING**2)
    # The mean of independent rates has the root sum of squares of their margins (Zou and Donner's method).
    means, ends = (np.array([rate[key] for rate in rates.values()]) for key in ("mean", "ci95"))
    margins = np.linalg.norm(ends - means[:, None], axis=0) / len(means) * [-1, 1]
    auc = summarise(subjects, groups, sites)["auc"]
    positive = positive or positive_class(classes)
    return People(
        table=table,
        hit_rates=rates,
        balanced_accuracy=Rate(mean=float(means.mean()), ci95=(means.mean() + margins).tolist()),
        auc=Rate(mean=auc["mean"], ci95=auc["ci95"]),
        positive=positive,
        sensitivity=rates[positive] if positive else None,
        specificity=next(rate for label, rate in rates.items() if label != positive) if positive else None,
    )


def decided(votes: Any, probability: Any) -> int:
    """Return the class with most `votes`, where an estimator cast any, and among those the likeliest."""
    return int(np.argmax(np.where(True if votes is None else np.equal(votes, np.max(votes)), probability, -1)))


def _wilson(rate: float, count: float) -> Rate:
    """SciPy's takes whole counts, and the correction for shared training subjects halves them."""
    pull = stats.norm.ppf(1 - ALPHA / 2) ** 2 / count
    centre = rate + pull / 2
    margin = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    return Rate(
        mean=rate, ci95=np.clip([(centre - margin) / (1 + pull), (centre + margin) / (1 + pull)], 0, 1).tolist()
    )
