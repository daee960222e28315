"""All pipelines of a grid in the order of their scores, above the choices that make each one."""

import numpy as np
from matplotlib.figure import Figure

from npa.comparison.breakdowns.effects import Effects
from npa.comparison.compare import Section
from npa.comparison.rows import score_in
from npa.reports.page import Picture, colour, literal

_ROW_INCHES = 0.2


def multiverse_figure(section: Section, effects: Effects) -> Figure:
    means, lows, highs = np.transpose(list(map(score_in, section.rows)))
    places = np.argsort(np.argsort(section.target.sign * means, kind="stable"))
    heights = [2.2, *(_ROW_INCHES * (len(each.levels) + 0.3) for each in effects.factors)]
    size = (float(np.clip(2 + 0.26 * len(means), 5, 10)), sum(heights) + 0.25 * len(heights))
    figure = Picture(figsize=size, layout="constrained")
    top, *below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    top.vlines(places, lows, highs, color="#999999")
    top.plot(places, means, "D", color="black", markersize=4)
    top.axhline(section.rows[0]["chance"], color="black", linewidth=0.8, linestyle=":")
    top.set(ylabel=section.target.title, xticks=[], xlim=(-0.7, len(means) - 0.3))
    top.spines[["top", "right"]].set_visible(False)
    for index, (axis, factor) in enumerate(zip(below, effects.factors, strict=True)):
        for row, level in enumerate(factor.levels):
            own = places[np.array(factor.values) == level]
            axis.axhline(row, color="#e4e4e4", linewidth=0.8, zorder=0)
            axis.plot(own, np.full(len(own), row), "o", color=colour(index), markersize=5)
        axis.set_yticks(
            range(len(factor.levels)), [literal(factor.readable(each)) for each in factor.levels], fontsize=9
        )
        axis.set_ylim(len(factor.levels) - 0.4, -0.6)
        axis.set_title(literal(factor.title.removeprefix("the ")), loc="left", fontsize=9, fontweight="bold", pad=2)
        axis.spines[:].set_visible(False)
        axis.tick_params(length=0)
    return figure
