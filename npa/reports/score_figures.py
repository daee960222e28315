"""Figures of a comparison's scores and training."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from npa.reports.page import colour, heat_map, literal, panels
from npa.study.arms import Arm
from npa.study.compare import Section


def paired_scores(section: Section) -> Figure:
    models = list(dict.fromkeys(arm.model for arm in section.arms))
    figure, axes = panels(len(models), 3, (4.2, 3.8), sharey=True)
    for axis, model in zip(axes, models, strict=True):
        arms, rows = zip(
            *(pair for pair in zip(section.arms, section.rows, strict=True) if pair[0].model == model), strict=True
        )
        scores = [[arm.subjects[name]["balanced_accuracy"] for name in arms[0].subjects] for arm in arms]
        axis.plot(scores, "o-", color="grey", alpha=0.4, linewidth=0.7, markersize=3)
        for at, row in enumerate(rows):
            axis.plot(
                [at, at], [row["balanced_accuracy_low"], row["balanced_accuracy_high"]], color=colour(at), linewidth=2.5
            )
            axis.plot(at, row["balanced_accuracy"], "D", color=colour(at))
        _chance(axis, arms[0])
        axis.set_xticks(range(len(arms)), [literal(arm.condition) for arm in arms], rotation=30, ha="right")
        axis.set(title=literal(model), xlim=(-0.5, len(arms) - 0.5))
    axes[0].set_ylabel("balanced accuracy")
    return figure


def training_curves(arms: Sequence[Arm], columns: int) -> Figure | None:
    curves = [(arm, arm.runs[0].curves) for arm in arms if arm.runs[0].curves]
    if not curves:
        return None
    figure, axes = panels(len(curves), columns, (2.9, 2.4), sharey=True)
    for axis, (arm, own) in zip(axes, curves, strict=True):
        for epochs in own:
            for stage, shade in (("train", colour(0)), ("val", colour(1))):
                values = [each.get(f"{stage}_balanced_accuracy", np.nan) for each in epochs]
                axis.plot(range(1, len(values) + 1), values, color=shade, alpha=0.6, linewidth=1)
        _chance(axis, arm)
        axis.set_title(_title(arm), fontsize=9)
        axis.locator_params("x", integer=True)
    figure.supxlabel("epoch", fontsize=10)
    figure.supylabel("balanced accuracy", fontsize=10)
    return figure


def confusion_matrices(arms: Sequence[Arm], columns: int) -> Figure:
    figure, axes = panels(len(arms), columns, (2.9, 2.4))
    for axis, arm in zip(axes, arms, strict=True):
        draw_confusion(axis, arm)
        axis.set_title(_title(arm), fontsize=9)
    figure.supxlabel("predicted", fontsize=10)
    figure.supylabel("true", fontsize=10)
    return figure


def draw_confusion(axis: Any, arm: Arm) -> None:
    classes = arm.runs[0].results["classes"]
    heat_map(axis, arm.confusion, classes, classes, vmin=0, vmax=1, cmap="Blues")
    for (row, column), share in np.ndenumerate(arm.confusion):
        axis.text(column, row, f"{share:.2f}", ha="center", va="center", color="white" if share > 0.6 else "black")


def draw_subject_scores(axis: Any, arm: Arm) -> None:
    axis.bar(range(len(arm.subjects)), [each["balanced_accuracy"] for each in arm.subjects.values()], color=colour(0))
    axis.set_xticks(
        range(len(arm.subjects)), map(literal, arm.subjects), rotation=90 * (len(arm.subjects) > 6), fontsize=8
    )
    _chance(axis, arm)
    axis.set(ylim=(0, 1), xlabel="held-out subject", ylabel="balanced accuracy")


def _chance(axis: Any, arm: Arm) -> None:
    axis.axhline(1 / len(arm.runs[0].results["classes"]), color="black", linestyle=":", linewidth=1)


def _title(arm: Arm) -> str:
    return literal(f"{arm.model}\n{arm.condition}")
