"""Figures of a comparison's scores and training."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from npa.comparison.breakdowns.learning import LearningCurve
from npa.comparison.breakdowns.use import LevelScore, calibration_curves
from npa.comparison.compare import Section
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import score_in
from npa.config.adaptation import TIMED
from npa.reports.page import colour, heat_map, label, literal, panels


def paired_scores(section: Section) -> Figure:
    models = list(dict.fromkeys(pipeline.model for pipeline in section.pipelines))
    figure, axes = panels(len(models), 3, (4.2, 3.8), sharey=True)
    for axis, model in zip(axes, models, strict=True):
        pipelines, rows = zip(
            *(pair for pair in zip(section.pipelines, section.rows, strict=True) if pair[0].model == model), strict=True
        )
        scores = [
            [pipeline.subjects[name][section.target.metric] for name in pipelines[0].subjects] for pipeline in pipelines
        ]
        axis.plot(scores, "o-", color="grey", alpha=0.4, linewidth=0.7, markersize=3)
        for at, row in enumerate(rows):
            mean, *ends = score_in(row)
            axis.plot([at, at], ends, color=colour(at), linewidth=2.5)
            axis.plot(at, mean, "D", color=colour(at))
        _chance(axis, pipelines[0])
        axis.set_xticks(
            range(len(pipelines)), [label(each.condition_title, 24) for each in pipelines], rotation=30, ha="right"
        )
        axis.set(title=label(pipelines[0].model_title), xlim=(-0.5, len(pipelines) - 0.5))
    axes[0].set_ylabel(section.target.title)
    return figure


def training_curves(pipelines: Sequence[Pipeline], columns: int) -> Figure | None:
    curves = [(pipeline, pipeline.runs[0].curves) for pipeline in pipelines if pipeline.runs[0].curves]
    if not curves:
        return None
    figure, axes = panels(len(curves), columns, (2.9, 2.4), sharey=True)
    for axis, (pipeline, own) in zip(axes, curves, strict=True):
        for epochs in own:
            for stage, shade in (("train", colour(0)), ("val", colour(1))):
                values = [each.get(f"{stage}_{pipeline.target.metric}", np.nan) for each in epochs]
                axis.plot(range(1, len(values) + 1), values, color=shade, alpha=0.6, linewidth=1)
        _chance(axis, pipeline)
        axis.set_title(_title(pipeline), fontsize=9)
        axis.locator_params("x", integer=True)
    figure.supxlabel("epoch", fontsize=10)
    figure.supylabel(pipelines[0].target.title, fontsize=10)
    return figure


def confusion_matrices(pipelines: Sequence[Pipeline], columns: int) -> Figure:
    figure, axes = panels(len(pipelines), columns, (2.9, 2.4))
    for axis, pipeline in zip(axes, pipelines, strict=True):
        draw_confusion(axis, pipeline)
        axis.set_title(_title(pipeline), fontsize=9)
    figure.supxlabel("predicted", fontsize=10)
    figure.supylabel("true", fontsize=10)
    return figure


def draw_confusion(axis: Any, pipeline: Pipeline) -> None:
    classes = pipeline.results["classes"]
    heat_map(axis, pipeline.confusion, classes, classes, vmin=0, vmax=1, cmap="Blues")
    for (row, column), share in np.ndenumerate(pipeline.confusion):
        axis.text(column, row, f"{share:.2f}", ha="center", va="center", color="white" if share > 0.6 else "black")


def draw_subject_scores(axis: Any, pipeline: Pipeline) -> None:
    axis.bar(
        range(len(pipeline.subjects)),
        [each[pipeline.target.metric] for each in pipeline.subjects.values()],
        color=colour(0),
    )
    axis.set_xticks(
        range(len(pipeline.subjects)),
        map(literal, pipeline.subjects),
        rotation=90 if len(pipeline.subjects) > 6 else 0,
        fontsize=8,
    )
    _chance(axis, pipeline)
    top = pipeline.target.largest
    axis.set(ylim=(0, top if np.isfinite(top) else None), xlabel="held-out subject", ylabel=pipeline.target.title)


def _chance(axis: Any, pipeline: Pipeline) -> None:
    axis.axhline(pipeline.target.chance(pipeline.subjects), color="black", linestyle=":", linewidth=1)


def _title(pipeline: Pipeline) -> str:
    return f"{label(pipeline.model_title)}\n{label(pipeline.condition_title)}"


def roc_curves(pipeline: Pipeline) -> Figure | None:
    """Draw the ROC curve over people. With more than two classes, each is set against the rest."""
    if not (people := pipeline.people):
        return None
    figure, (axis,) = panels(1, size=(4.2, 4))
    for at, name in enumerate([people["positive"]] if people["positive"] else people["hit_rates"]):
        own = np.array([row["label"] == name for row in people["table"]])
        decided = np.array([row["decision"] == name for row in people["table"]])
        false, true, _ = roc_curve(own, [row[f"p_{name}"] for row in people["table"]])
        axis.plot(false, true, color=colour(at), label=literal(name))
        axis.plot(decided[~own].mean(), decided[own].mean(), "D", color=colour(at))
    axis.plot([0, 1], [0, 1], ":", color="black", linewidth=1)
    if positive := people["positive"]:
        axis.set(xlabel="1 - specificity", ylabel=f"sensitivity for {literal(positive)}", aspect="equal")
    else:
        axis.set(xlabel="share of the others taken for it", ylabel="recall", aspect="equal")
    axis.legend(loc="lower right", frameon=False)
    return figure


def learning_figure(curves: Sequence[LearningCurve]) -> Figure | None:
    if not curves:
        return None
    figure, (axis,) = panels(1, size=(4.8, 3.4 + 0.18 * len(curves)))
    for at, curve in enumerate(curves):
        mean, low, high = np.transpose(list(map(score_in, curve.rows)))
        axis.plot(curve.sizes, mean, "o-", color=colour(at), label=literal(curve.name))
        axis.fill_between(curve.sizes, low, high, color=colour(at), alpha=0.12, linewidth=0)
    _chance(axis, curves[0].pipelines[0])
    sizes = sorted({size for curve in curves for size in curve.sizes})
    axis.set(xscale="log", xlabel="training subjects", ylabel=curves[0].pipelines[0].target.title)
    axis.set_xticks(sizes, [f"{size:g}" for size in sizes])
    axis.minorticks_off()
    figure.legend(loc="outside lower center", frameon=False, fontsize=9)
    return figure


def calibration_figure(scores: list[LevelScore]) -> Figure | None:
    """Draw the score against the seconds of calibration. A level without an amount is a horizontal line."""
    if not (curves := calibration_curves(scores)):
        return None
    figure, (axis,) = panels(1, size=(5.2, 3.8))
    for index, (level, points) in enumerate(curves.items()):
        seconds = [point.run.adaptation.seconds for point in points]
        estimates = [point.common for point in points if point.common]
        axis.plot(seconds, [each["mean"] for each in estimates], "o-", color=colour(index), label=f"adapt={level}")
        low, high = np.transpose([each["ci95"] for each in estimates])
        axis.fill_between(seconds, low, high, color=colour(index), alpha=0.12, linewidth=0)
    untimed = [each for each in scores if each.run.run.adapt not in TIMED]
    for index, each in enumerate(untimed, len(curves)):
        if each.common:
            axis.axhline(each.common["mean"], color=colour(index), linestyle="--", label=f"adapt={each.run.adapt}")
    amounts = sorted({point.run.adaptation.seconds for points in curves.values() for point in points})
    axis.set(xscale="log", xlabel="seconds of calibration", ylabel=scores[0].run.target.title)
    axis.set_xticks(amounts, [f"{amount:g}" for amount in amounts])
    axis.minorticks_off()
    figure.legend(loc="outside lower center", frameon=False, fontsize=9, ncols=2)
    return figure
