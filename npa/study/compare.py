"""Is one condition better than another? Paired differences over subjects, with a sentence for each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from npa.errors import InputError
from npa.storage import PathLike
from npa.study.arms import Arm, find_runs, split_into_sections
from npa.study.records import ComparisonRow
from npa.study.scores import mean_interval, subject_weights, summarise
from npa.study.statistics import effect_size, holm, sign_flip_p

ALPHA = 0.05


@dataclass(frozen=True)
class Section:
    title: str
    arms: list[Arm]
    rows: list[ComparisonRow]  # one per arm, as in comparison.csv


@dataclass(frozen=True)
class Comparison:
    sections: list[Section]
    unfinished: list[str]

    def __repr__(self) -> str:
        lines = [
            f"{row['data']}, {row['model']}, {row['condition']}: {row['balanced_accuracy']:.3f}" for row in self.rows
        ]
        return "\n  ".join(["Comparison, by balanced accuracy:", *lines])

    @property
    def rows(self) -> list[ComparisonRow]:
        return [row for section in self.sections for row in section.rows]


def compare(directory: PathLike, reference: str | None = None) -> Comparison:
    """Compare each condition with a reference under the same model.

    Args:
        directory: A folder with runs anywhere below it.
        reference: The name of a condition. By default, the plainest one present.
    """
    runs, unfinished = find_runs(Path(directory))
    sections = split_into_sections(runs)
    names = list(dict.fromkeys(arm.condition for arms in sections.values() for arm in arms))
    if reference is not None and not any(reference in (name, name.split()[0]) for name in names):
        raise InputError(f"There is no condition {reference!r} in {directory}; there are {', '.join(names)}.")
    return Comparison(
        [Section(title, arms, _rows(title, arms, reference)) for title, arms in sections.items()], unfinished
    )


def _rows(title: str, arms: list[Arm], reference: str | None) -> list[ComparisonRow]:
    groups = arms[0].runs[0].results["subject_classes"]
    rows: list[dict[str, Any]] = []
    for arm in arms:
        rows.append({"data": title, "model": arm.model, "condition": arm.condition})
        rows[-1] |= {"n_subjects": len(arm.subjects), "n_seeds": len(arm.runs)}
        summary = summarise(arm.subjects, groups)
        for metric in ("balanced_accuracy", "auc"):
            low, high = summary[metric]["ci95"]
            rows[-1] |= {metric: summary[metric]["mean"], f"{metric}_low": low, f"{metric}_high": high}
        peers = [each for each in arms if each.model == arm.model]
        base = next((each for each in peers if reference in (None, each.condition, each.condition.split()[0])), None)
        rows[-1]["reference"] = base and base.condition
        for metric, prefix in (("balanced_accuracy", ""), ("auc", "auc_")):
            paired = _paired(arm, base, metric, groups) if base and base is not arm else {}
            names = ("difference", "difference_low", "difference_high", "effect_size", "p", "p_holm")
            rows[-1] |= {prefix + name: paired.get(name) for name in names}

    for prefix in ("auc_", ""):
        tested = [row for row in rows if row[f"{prefix}p"] is not None]
        for row, adjusted in zip(tested, holm([row[f"{prefix}p"] for row in tested]), strict=True):
            row[f"{prefix}p_holm"] = adjusted
    for row in rows:
        row["verdict"] = _sentence(row, len(tested))
    return cast(list[ComparisonRow], rows)


def _paired(arm: Arm, base: Arm, metric: str, groups: dict[str, int] | None) -> dict[str, Any]:
    subjects = [subject for subject, scores in arm.subjects.items() if scores[metric] is not None]
    if len(subjects) < 2:
        return {}
    differences = np.array([arm.subjects[subject][metric] - base.subjects[subject][metric] for subject in subjects])
    differences *= subject_weights(subjects, groups)
    interval = dict(zip(("difference", "difference_low", "difference_high"), mean_interval(differences), strict=True))
    return interval | {"effect_size": effect_size(differences), "p": sign_flip_p(differences)}


def _sentence(row: dict[str, Any], n_tests: int) -> str:
    start = f"With {row['model']}, {row['condition']}"
    if row["reference"] is None:
        return f"{start} has no run of the reference condition to be compared with."
    if row["p"] is None:
        return ""
    n = row["n_subjects"]
    size = f"{row['difference']:+.3f} (95 % interval {row['difference_low']:+.3f} to {row['difference_high']:+.3f})"
    evidence, base = f"{size}, Holm-corrected p = {row['p_holm']:.2g}.", row["reference"]
    if row["p_holm"] < ALPHA:
        return f"{start} is {'better' if row['difference'] > 0 else 'worse'} than {base}: {evidence}"
    smallest = 2.0 ** (1 - n)
    if smallest * n_tests >= ALPHA:
        corrected = "" if smallest >= ALPHA else f" after correcting for {n_tests} comparisons"
        return f"{start} differs from {base} by {size}, but with {n} subjects no test can reach {ALPHA}{corrected}."
    return f"{start} shows no detectable difference from {base}: {evidence}"
