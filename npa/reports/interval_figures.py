"""Estimates with their intervals, one to a line. They are narrow, so that they can be read on a phone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from npa.comparison.breakdowns.effects import Effects
from npa.comparison.breakdowns.importance import KINDS, Importance
from npa.comparison.breakdowns.shares import Share
from npa.comparison.compare import Section
from npa.comparison.pipelines import Pipeline
from npa.comparison.rows import gain_in
from npa.reports.page import Picture, colour, label, literal
from npa.statistics.inference import ALPHA

_LABEL_WIDTH = 60  # characters to a line


class Line(NamedTuple):
    label: str
    values: np.ndarray  # per subject
    detected: bool
    interval: Sequence[float] | None = None  # by default that of the `values`


def paired_differences(section: Section) -> tuple[str, Figure]:
    """Draw the differences, with a caption.

    Without a reference, lines are against the best pipeline; a single one is against chance.
    """
    best, best_row = section.best
    lines = []
    for pipeline, row in zip(section.pipelines, section.rows, strict=True):
        if row["p_holm"] is not None:
            base = next(
                each for each in section.pipelines if (each.model, each.condition) == (pipeline.model, row["reference"])
            )
            name = f"{pipeline.condition_title} minus {base.condition_title}"
            name = name if len({each.model for each in section.pipelines}) == 1 else f"{pipeline.model_title}: {name}"
            lines.append(Line(name, pipeline.differences(base), row["p_holm"] < ALPHA))
    target = section.target
    caption = f"Differences in {target.title}, paired by subject"
    if not lines and len(section.pipelines) > 1:
        others = [(each.pipeline, each.is_behind) for each in section.standings[1:]]
        lines = [
            Line(f"{pipeline.title} minus {best.title}", pipeline.differences(best), behind)
            for pipeline, behind in others
        ]
    elif not lines:
        chances = [own.get("dummy_mae", best_row["chance"]) for own in best.subjects.values()]
        scores = np.array([own[target.metric] for own in best.subjects.values()]) - chances
        mean, *ends = (target.sign * end for end in gain_in(best_row))  # the table's, which is a bootstrap for groups
        name = f"{best.title} minus {target.baseline}"
        lines = [Line(name, scores, bool(best_row["above_chance"]), [mean, *sorted(ends)])]
        caption = f"{target.title.capitalize()} minus {target.baseline}"

    corrected = len(section.pipelines) > 1 and any(line.detected for line in lines)
    blue = " Blue ones hold after the correction for several comparisons." if corrected else ""
    unit = "site" if best_row["n_sites"] and len(section.pipelines) > 1 else "subject"
    return f"{caption}: means with 95 % intervals, and a grey dot per {unit}.{blue}", _lines(lines, best)


def effects_figure(effects: Effects, like: Pipeline) -> tuple[str, Figure]:
    lines = [Line(each.label, each.values, each.detected) for each in effects.main]
    return (
        f"Each setting's effect on {like.target.title} over all the others: means with 95 % intervals, and a grey dot "
        "per subject. Blue ones hold after the correction for their number.",
        _lines(lines, like),
    )


def _lines(lines: Sequence[Line], like: Pipeline) -> Figure:
    height = 0.3 + 0.16 * max(label(line.label, _LABEL_WIDTH).count("\n") + 1 for line in lines)  # inches to a line
    figure = Picture(figsize=(4.8, 0.85 + height * len(lines)), layout="constrained")
    axis = figure.subplots()
    target = like.target
    ranked = sorted(lines, key=lambda line: -target.sign * line.values.mean())
    vars(axis)["row_names"] = {at + step: line.label for at, line in enumerate(ranked) for step in (0, 0.17)}
    for at, line in enumerate(ranked):
        mean, low, high = np.clip(line.interval or like.interval(line.values), -target.largest, target.largest)
        under_the_line = np.full(len(line.values), at + 0.17)
        axis.plot(
            line.values, under_the_line, "o", color="grey", alpha=0.4, markeredgewidth=0, markersize=3.5, label="each"
        )
        _estimate(axis, at, mean, low, high, line.detected)
        axis.text(
            0, at - 0.13, label(line.label, _LABEL_WIDTH), va="bottom", fontsize=9,
            transform=axis.get_yaxis_transform(),
            bbox={"facecolor": "white", "linewidth": 0, "pad": 0.5}, in_layout=False,
        )  # fmt: skip
    axis.set(yticks=[], ylim=(len(lines) - 0.6, -0.85), xlabel=f"{target.title}, difference")
    _bare(axis)
    return figure


def importance_figure(drops: Sequence[Importance]) -> Figure:
    kinds = {kind: own for kind in KINDS if (own := [each for each in drops if each.kind == kind])}
    figure = Picture(figsize=(4.8, 0.5 + 0.4 * len(kinds) + 0.22 * len(drops)), layout="constrained")
    axes = figure.subplots(len(kinds), sharex=True, squeeze=False, height_ratios=list(map(len, kinds.values())))[:, 0]
    for axis, (kind, own) in zip(axes, kinds.items(), strict=True):
        for at, each in enumerate(own):
            _estimate(axis, at, each.drop, each.low, each.high, each.low > 0)
        axis.set_yticks(range(len(own)), [literal(each.label) for each in own], fontsize=9)
        axis.set_ylim(len(own) - 0.4, -0.6)
        axis.set_title(f"without a {KINDS[kind]}", loc="left", fontsize=10, fontweight="bold")
        _bare(axis)
    axes[-1].set_xlabel("drop in balanced accuracy")
    return figure


def shares_figure(shares: Sequence[Share]) -> Figure:
    figure = Picture(figsize=(4.8, 0.7 + 0.25 * len(shares)), layout="constrained")
    axis = figure.subplots()
    for at, each in enumerate(shares):
        _estimate(axis, at, each.share, each.low, each.high, each.low > 0)
    axis.set_yticks(range(len(shares)), [each.part for each in shares], fontsize=9)
    for each, tick in zip(shares, axis.get_yticklabels(), strict=True):
        tick.set_fontweight("normal" if each.within else "bold")
    axis.set(ylim=(len(shares) - 0.4, -0.6), xlabel="share of the separation")
    _bare(axis)
    return figure


def _estimate(axis: Any, at: int, mean: float, low: float, high: float, detected: bool) -> None:
    shade = colour(0) if detected else "#444444"
    axis.plot([low, high], [at, at], color=shade, linewidth=2.2, label="95 % interval")
    axis.plot(mean, at, "D", color=shade, markerfacecolor=shade if detected else "white", markersize=6, label="mean")


def _bare(axis: Any) -> None:
    axis.axvline(0, color="black", linewidth=0.8, linestyle=":", zorder=0)
    axis.spines[["top", "right", "left"]].set_visible(False)
    axis.tick_params(axis="y", length=0)
    axis.locator_params("x", nbins=6)
