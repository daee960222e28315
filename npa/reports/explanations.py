"""The report's section on what a decoder used: its sentences, scalp maps and time courses."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from npa.comparison.breakdowns.importance import importances_of, usage_sentences
from npa.comparison.breakdowns.shares import shares_of
from npa.comparison.breakdowns.timing import time_sentence
from npa.comparison.pipelines import Pipeline
from npa.recordings.channels.sensors import UNITS
from npa.reports.interval_figures import importance_figure, shares_figure
from npa.reports.page import colour, literal, panels, scalp_map
from npa.statistics.inference import ALPHA
from npa.study.explanations import AMPLITUDE, Pattern, TimeCourse

FIGURE_NAMES = r"(used|shares|patterns|waves|times)(-\d+)?"
_MOST_OUTPUTS = 6
_FEWEST_FOR_A_MAP = 4  # channels with a position
_MAP_TIMES = 4
_NAMED_CHANNELS = 3


def explanation_part(pipeline: Pipeline, embed: Callable[[str, Figure], str], suffix: str) -> dict[str, Any] | None:
    """Gather what the page shows of one pipeline, or None if it has not been explained."""
    folder = pipeline.runs[0].folder
    drops = importances_of(pipeline)
    shares = shares_of(pipeline)
    patterns: list[Pattern] = folder.explanation("patterns") or []
    courses: list[TimeCourse] = folder.explanation("time_course") or []
    if not (drops or shares or patterns or courses):
        return None
    outputs = list(dict.fromkeys(each["output"] for each in patterns))[:_MOST_OUTPUTS]
    shown = [each for each in patterns if each["output"] in outputs]
    figures = {
        "used": drops and importance_figure(drops),
        "shares": shares and shares.shares and shares_figure(shares.shares),
        "patterns": band_maps(pipeline, [each for each in shown if each["feature"] != AMPLITUDE]),
        "waves": amplitude_maps(pipeline, [each for each in shown if each["feature"] == AMPLITUDE]),
        "times": courses and time_figure(pipeline, courses),
    }
    return {
        "name": pipeline.title,
        "drops": drops,
        "sentences": usage_sentences(pipeline, drops) if drops else [],
        "shares": shares,
        "outputs": outputs,
        "timing": list(map(time_sentence, courses)),
        "exchanged": courses and courses[0]["exchanged"],
        "pictures": {name: embed(name + suffix, each) for name, each in figures.items() if isinstance(each, Figure)},
    }


def band_maps(pipeline: Pipeline, patterns: Sequence[Pattern]) -> Figure | None:
    if not patterns:
        return None
    n_bands = len({each["feature"] for each in patterns})
    figure, axes = panels(len(patterns), n_bands, (2.1, 1.9))
    for axis, each in zip(axes, patterns, strict=True):
        title = each["feature"] if len(patterns) == n_bands else f"{each['feature']}, {each['output']}"
        _over_the_scalp(axis, pipeline, 100 * np.ravel(each["values"]), title)
    return figure


def amplitude_maps(pipeline: Pipeline, patterns: Sequence[Pattern]) -> Figure | None:
    """Draw each channel over time, and a map at the peak of each quarter of the trial after the event."""
    if not patterns:
        return None
    layout = pipeline.results["layout"]
    figure, _ = panels(1, size=(10.5, 2.3 * len(patterns)))
    figure.clear()
    rows = figure.subplots(len(patterns), 1 + _MAP_TIMES, squeeze=False, width_ratios=[2] + [1] * _MAP_TIMES)
    for (axis, *maps), each in zip(rows, patterns, strict=True):
        values = np.array(each["values"])
        times = pipeline.results.get("tmin", 0.0) + np.arange(values.shape[1]) / layout["sfreq"]
        for rank, channel in enumerate(np.argsort(-np.abs(values).max(1))):
            name = literal(layout["channels"][channel])
            style = (
                {"color": colour(rank), "zorder": 3} if rank < _NAMED_CHANNELS else {"color": "0.75", "linewidth": 0.6}
            )
            axis.plot(times, values[channel], label=name, **style)
        axis.margins(y=0.2)
        axis.legend(
            handles=axis.lines[:_NAMED_CHANNELS],
            loc="upper left",
            frameon=False,
            fontsize=8,
            ncols=3,
            columnspacing=0.8,
        )
        axis.set(
            title=literal(each["output"]), xlabel="s from the event", ylabel=UNITS[layout.get("sensor", "eeg")].name
        )
        axis.spines[["top", "right"]].set_visible(False)
        later = np.flatnonzero(times >= 0) if (times >= 0).sum() >= _MAP_TIMES else np.arange(len(times))
        for own, span in zip(maps, np.array_split(later, _MAP_TIMES), strict=True):
            peak = max(span, key=lambda at: np.square(values[:, at]).sum(), default=later[-1])
            _over_the_scalp(own, pipeline, values[:, peak], f"{times[peak]:.2f} s")
    return figure


def _over_the_scalp(axis: Any, pipeline: Pipeline, values: np.ndarray, title: str) -> None:
    """Too few channels for a map get a bar each."""
    layout = pipeline.results["layout"]
    names = layout["channels"]
    if len(set(names) & set(layout["positions"])) >= _FEWEST_FOR_A_MAP:
        scalp_map(axis, dict(zip(names, values.tolist(), strict=True)), layout["positions"], title, signed=True)
        return
    axis.barh(range(len(names)), values, color=colour(0))
    axis.set_yticks(range(len(names)), map(literal, names), fontsize=min(9, 100 / len(names)))
    axis.axvline(0, color="black", linewidth=0.8)
    axis.set_title(literal(title), fontsize=10)
    axis.invert_yaxis()


def time_figure(pipeline: Pipeline, courses: Sequence[TimeCourse]) -> Figure:
    is_number = pipeline.target.form == "number"
    chance = 0 if is_number else 1 / len(pipeline.results["classes"])
    score = "share of the dummy's error gone" if is_number else "balanced accuracy"
    figure, axes = panels(2 * len(courses), 2, (4.8, 3.2))
    for course, axis, square in zip(courses, axes[::2], axes[1::2], strict=True):
        times = np.array(course["time"])
        axis.fill_between(times, course["low"], course["high"], color=colour(0), alpha=0.2, lw=0, label="95 % interval")
        axis.plot(times, course["score"], color=colour(0), label=score)
        found = times[np.array(course["cluster_p"]) <= ALPHA]
        axis.plot(found, np.full(len(found), chance), "s", color=colour(1), markersize=3, label="in a cluster")
        axis.axhline(chance, color="black", linewidth=0.8, linestyle=":")
        axis.set(title=f"from the {course['signal']}", xlabel="s from the event", ylabel=score)
        reach = np.abs(np.subtract(course["matrix"], chance)).max() or 1
        limits = {"vmin": chance - reach, "vmax": chance + reach}
        figure.colorbar(square.pcolormesh(times, times, course["matrix"], cmap="RdBu_r", **limits), ax=square)
        square.set(title=f"{course['signal']}, across times", xlabel="test time (s)", ylabel="training time (s)")
    return figure
