"""Is one condition better than another? Paired differences over subjects, with a sentence for each."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from npa.comparison.breakdowns.effects import Effects, effects_of
from npa.comparison.choosing import chosen_by_validation
from npa.comparison.pipelines import FinishedRun, Pipeline, find_runs
from npa.comparison.rows import CombinedRow, ComparisonRow, EffectRow, gain_in, score_in
from npa.comparison.sections import split_into_sections
from npa.comparison.standings import Standing, planned_p
from npa.comparison.verdicts import (
    chance_sentence,
    combined_sentence,
    difference_sentence,
    validated_sentence,
    winner_sentence,
)
from npa.config.run import Run
from npa.errors import InputError
from npa.kinds.targets import Target
from npa.statistics.agreement import agreement
from npa.statistics.errors import estimate_of, gains_over
from npa.statistics.inference import (
    SCORE_RESOLUTION,
    Interval,
    chosen_without,
    combined_z,
    corrected_p,
    detectable,
    effect_size,
    holm,
    mean_interval,
    sign_flip_p,
    two_sided_p,
)
from npa.storage.files import PathLike

_PREFIXES = {"balanced_accuracy": "", "auc": "auc_", "mae": ""}  # of the columns of each metric that is compared
_PAIRED = ("difference", "difference_low", "difference_high", "effect_size", "p", "p_holm")
_MORE_PAIRED = ("detectable_difference", "p_uncorrected")


@dataclass(frozen=True)
class Section:
    title: str
    pipelines: list[Pipeline]
    rows: list[ComparisonRow]  # one per pipeline, as in comparison.csv
    expected: Interval | None  # the score that choosing the best pipeline gives on a new subject
    validated: Interval | None = None  # the same, where each fold chooses by its own validation subjects

    @property
    def run(self) -> Run:
        """Any one of its runs."""
        return self.pipelines[0].runs[0].run

    @property
    def target(self) -> Target:
        return self.pipelines[0].target

    @property
    def heading(self) -> str:
        """Its `title` for a reader."""
        first = self.pipelines[0].runs[0]
        return first.study_name + self.title.removeprefix(first.set_title)

    @property
    def best(self) -> tuple[Pipeline, ComparisonRow]:
        return max(zip(self.pipelines, self.rows, strict=True), key=lambda pair: gain_in(pair[1]).mean)

    @cached_property
    def standings(self) -> list[Standing]:
        """Its pipelines, the best first."""
        ranked = sorted(zip(self.pipelines, self.rows, strict=True), key=lambda pair: -gain_in(pair[1]).mean)
        return [Standing(pipeline, row, ranked[0][1]) for pipeline, row in ranked]

    @property
    def has_steady_winner(self) -> bool:
        """Whether the same pipeline is the best whichever subject is left out of the choice."""
        return self.expected is None or math.isclose(self.expected.mean, score_in(self.best[1]).mean, rel_tol=1e-6)

    @property
    def has_references(self) -> bool:
        """Whether any condition was tested against another under the same decoder."""
        return any(row["p"] is not None for row in self.rows)

    @cached_property
    def effects(self) -> Effects | None:
        """The plain baseline makes no grid of a sweep over one setting."""
        swept = [each for each in self.pipelines if each.model != "plain"]
        with_baseline = 0 < len(swept) == len(self.pipelines) - 1
        if self.run.control != "none" or (with_baseline and not effects_of(self.title, swept)):
            return None
        return effects_of(self.title, self.pipelines)

    @property
    def sentences(self) -> list[str]:
        """What the table means: what was known, which scores are above chance, each difference, and the winner."""
        lines = list(dict.fromkeys(each.runs[0].knowledge for each in self.pipelines))
        lines.append(chance_sentence(self.rows, self.target))
        lines += [row["verdict"] for row in self.rows if row["verdict"]]
        if self.expected and not self.has_steady_winner:
            lines.append(winner_sentence(self.best[1], len(self.rows), self.expected, self.target))
        lines += [validated_sentence(self.validated, self.target)] if self.validated else []
        if len({run.results.get("code") for each in self.pipelines for run in each.runs}) > 1:
            lines.append("These runs were made by different code, which may account for a difference between them.")
        return lines


@dataclass(frozen=True)
class Comparison:
    sections: list[Section]
    unfinished: list[str]
    combined: list[CombinedRow]  # for conditions that ran on several data sets
    folder: Path = Path()

    def __repr__(self) -> str:
        lines = [
            f"{row['data']}, {row['model']}, {row['condition']}: {section.target.text(score_in(row).mean)}"
            for section in self.sections
            for row in section.rows
        ]
        titles = " or ".join(dict.fromkeys(section.target.title for section in self.sections))
        return "\n  ".join([f"Comparison, by {titles}:", *lines])

    @property
    def rows(self) -> list[ComparisonRow]:
        return [row for section in self.sections for row in section.rows]

    @property
    def effect_rows(self) -> list[EffectRow]:
        return [row for section in self.sections if section.effects for row in section.effects.rows]

    @property
    def combined_sentences(self) -> list[str]:
        return list(map(combined_sentence, self.combined))


def compare(directory: PathLike, reference: str | None = None) -> Comparison:
    """Compare each condition with a reference under the same model.

    Args:
        directory: A folder with runs anywhere below it.
        reference: The name of a condition. By default, the plainest one present.
    """
    return compare_runs(*find_runs(Path(directory)), reference, Path(directory))


def compare_alone(folder: Path) -> Comparison:
    """Compare one run with the controls that its report asked for."""
    controls = [plan.parent for plan in folder.glob("controls/*/run.json")]
    return compare_runs(*find_runs(folder, [folder, *controls]), None, folder)


def compare_runs(
    runs: list[FinishedRun], unfinished: list[str], reference: str | None, folder: Path = Path()
) -> Comparison:
    sections = split_into_sections(runs)
    names = list(dict.fromkeys(pipeline.condition for pipelines in sections.values() for pipeline in pipelines))
    if reference is not None and not any(reference in (name, name.split()[0]) for name in names):
        raise InputError(f"There is no condition {reference!r}; there are {', '.join(names)}.")
    compared = [_section(title, pipelines, reference) for title, pipelines in sections.items()]
    return Comparison(compared, unfinished, _combined(compared), folder)


def paired_difference(differences: np.ndarray, base: float = 0.0, like: Pipeline | None = None) -> dict[str, Any]:
    """Give the columns for one difference per subject, from a pipeline whose score is `base`.

    They are in balanced accuracy, or in the unit of the scores of `like`.
    """
    scale, largest = (like.scale, like.target.largest) if like else (1.0, 1.0)
    shares = differences / scale
    mean, low, high = mean_interval(shares)
    reach = detectable(high - mean, len(shares), min(largest - base, 1))
    return {
        "difference": scale * mean,
        "difference_low": max(scale * low, -largest),
        "difference_high": min(scale * high, largest),
        "effect_size": effect_size(shares),
        "p": corrected_p(shares),
        "detectable_difference": reach and scale * reach,
        "p_uncorrected": sign_flip_p(shares),
    }


def _section(title: str, pipelines: list[Pipeline], reference: str | None) -> Section:
    first = pipelines[0]
    target = first.target
    rows = [_row(title, pipeline, _base(pipeline, pipelines, reference)) for pipeline in pipelines]
    for prefix in reversed(_compared(target).values()):
        tested = [row for row in rows if row[f"{prefix}p"] is not None]
        for row, adjusted in zip(tested, holm([row[f"{prefix}p"] for row in tested]), strict=True):
            row[f"{prefix}p_holm"] = adjusted
    for row in rows:
        row["verdict"] = difference_sentence(cast(ComparisonRow, row), len(tested), target)

    _compare_with_the_best(pipelines, cast(list[ComparisonRow], rows))

    expected = validated = None
    if len(pipelines) > 1:
        best = max(rows, key=lambda row: target.sign * row[target.metric])
        merits = target.sign * np.array([each.scores for each in pipelines]) / first.scale
        expected = _score_interval(target.sign * first.scale * chosen_without(merits), first)
        best["expected_if_chosen"] = expected.mean
        if (scores := chosen_by_validation(pipelines)) is not None:
            validated = _score_interval(scores, first)
    return Section(title, pipelines, cast(list[ComparisonRow], rows), expected, validated)


def _compare_with_the_best(pipelines: Sequence[Pipeline], rows: Sequence[ComparisonRow]) -> None:
    """Fill in each row's `from_best` columns.

    The best was chosen after the fact, so p is corrected for all pairs, unless the pair was a planned comparison.
    """
    pairs = list(zip(pipelines, rows, strict=True))
    best = max(pairs, key=lambda pair: gain_in(pair[1]).mean)
    for pipeline, row in pairs:
        paired = _paired(pipeline, best[0], pipeline.target.metric)
        row["from_best"] = paired.get("difference")
        row["from_best_low"] = paired.get("difference_low")
        row["from_best_high"] = paired.get("difference_high")
        row["from_best_p"] = None
        if paired:
            planned = planned_p([best, (pipeline, row)])
            row["from_best_p"] = min(1.0, math.comb(len(pairs), 2) * paired["p"]) if planned is None else planned


def _compared(target: Target) -> dict[str, str]:
    return {metric: prefix for metric, prefix in _PREFIXES.items() if metric in target.columns}


def _score_interval(scores: np.ndarray, like: Pipeline) -> Interval:
    mean, low, high = like.interval(scores, SCORE_RESOLUTION)
    return Interval(mean, max(0.0, low), min(like.target.largest, high))


def _base(pipeline: Pipeline, pipelines: Sequence[Pipeline], reference: str | None) -> Pipeline | None:
    """Return the reference under the same model, and where there is one, with the same settings
    outside the condition.
    """
    peers = [each for each in pipelines if each.model == pipeline.model]
    named = [each for each in peers if reference in (None, each.condition, each.condition.split()[0])]
    same = [each for each in named if each.runs[0].surroundings == pipeline.runs[0].surroundings]
    alike = [each for each in named if each.runs[0].adapt == pipeline.runs[0].adapt]
    return next((own[0] for own in (same, alike) if own and own[0] is not pipeline), next(iter(named), None))


def _row(title: str, pipeline: Pipeline, base: Pipeline | None) -> dict[str, Any]:
    row: dict[str, Any] = {"data": title, "model": pipeline.model, "condition": pipeline.condition}
    row |= {"n_subjects": len(pipeline.subjects), "n_seeds": len(pipeline.runs)}
    sites = pipeline.results.get("sites")
    summary = pipeline.kind.summary(pipeline.subjects, sites)
    target = pipeline.target
    metrics = _compared(pipeline.target)
    for metric in (name for name in summary if name != "accuracy"):
        low, high = summary[metric]["ci95"]
        row |= {metric: summary[metric]["mean"], f"{metric}_low": low, f"{metric}_high": high}
    if "dummy_mae" in summary:
        gain = estimate_of(gains_over(pipeline.subjects, "dummy_mae", sites), pipeline.scale, 0)
        row |= {"gain": gain["mean"], "gain_low": gain["ci95"][0], "gain_high": gain["ci95"][1]}
    row["reference"] = base.condition if base else None
    paired = {prefix: _paired(pipeline, base, metric) for metric, prefix in metrics.items()}
    row |= {prefix + name: values.get(name) for prefix, values in paired.items() for name in _PAIRED}
    row |= {
        "verdict": "",
        "adapt": pipeline.runs[0].run.adapt,
        "scheme": pipeline.runs[0].run.folds.scheme,
        "chance": target.chance(pipeline.subjects),
    }
    row |= {f"{prefix}above_chance": summary[metric]["above_chance"] for metric, prefix in metrics.items()}
    row["detectable_above_chance"] = summary[target.metric]["detectable"]
    row |= {prefix + name: values.get(name) for prefix, values in paired.items() for name in _MORE_PAIRED}
    row["expected_if_chosen"] = None
    row["n_sites"] = len({sites[name] for name in pipeline.subjects}) if sites else None
    return row | agreement(pipeline.subjects, pipeline.results["classes"])


def _paired(pipeline: Pipeline, base: Pipeline | None, metric: str) -> dict[str, Any]:
    if base is None or base is pipeline:
        return {}
    differences = pipeline.differences(base, metric)
    if len(differences) < 2:
        return {}
    scores = {name: own[metric] for name, own in base.subjects.items() if own[metric] is not None}
    return paired_difference(differences, float(base.independent(scores).mean()), base)


def _combined(sections: Sequence[Section]) -> list[CombinedRow]:
    """As in MOABB's meta-analysis, a data set weighs the root of its number of subjects. Controls stay out.

    Numbers have different units, so there a difference is the share of the dummy's error that is gained.
    """
    found: dict[tuple[str, ...], dict[str, Any]] = defaultdict(dict)
    for section in sections:
        for pipeline, row in zip(section.pipelines, section.rows, strict=True):
            run = pipeline.runs[0].run
            if run.control == "none" and row["p"] is not None:
                adapt = run.adapt + run.folds.suffix + (", numbers" if run.data.target else "")
                sign, size = pipeline.target.sign, row["effect_size"]
                gain = {
                    "difference": sign * (row["difference"] or 0) / pipeline.scale,
                    "effect_size": size and sign * size,
                }
                sets = found[row["model"], row["condition"], str(row["reference"]), adapt]
                sets.setdefault(pipeline.runs[0].set_title, {**row, **gain})
    rows: list[CombinedRow] = []
    for (model, condition, reference, adapt), sets in found.items():
        if len(sets) < 2:
            continue
        sizes, differences, effects, p_values = (
            [row[key] for row in sets.values()] for key in ("n_subjects", "difference", "effect_size", "p")
        )
        z = combined_z(p_values, differences, sizes)
        rows.append(
            CombinedRow(
                model=model,
                condition=condition,
                reference=reference,
                adapt=adapt,
                data=list(sets),
                n_subjects=sum(sizes),
                difference=float(np.average(differences, weights=np.sqrt(sizes))),
                effect_size=None if None in effects else float(np.average(effects, weights=np.sqrt(sizes))),
                z=z,
                p=two_sided_p(z),
                p_holm=1.0,
            )
        )
    for each, adjusted in zip(rows, holm([each["p"] for each in rows]), strict=True):
        each["p_holm"] = adjusted
    return rows
