"""A predicted number against the true one: together, as errors, and over time."""

from pathlib import PurePath

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from npa.comparison.pipelines import FinishedRun
from npa.reports.page import colour, literal, panels

_MOST_DOTS = 3000
_N_RANGES = 10
_MOST_SERIES = 6


def predicted_against_true(finished: FinishedRun) -> Figure:
    table = _scored(finished)
    name = literal(finished.target.described())
    figure, (left, right) = panels(2, size=(4.2, 3.9))
    dots = table.iloc[:: -(-len(table) // _MOST_DOTS)]
    style = {"color": colour(0), "alpha": min(0.8, 12 / len(dots) ** 0.5), "markersize": 4, "markeredgewidth": 0}
    ends = table.target.min(), table.target.max()
    left.plot(dots.target, dots.predicted, "o", **style)
    left.plot(ends, ends, ":", color="black", linewidth=1)
    left.set(xlabel=f"true {name}", ylabel=f"predicted {name}")
    right.plot(dots.target, dots.predicted - dots.target, "o", **style)
    n_ranges = min(_N_RANGES, max(2, len(table) // 10))
    means = table.groupby(pd.qcut(table.target, n_ranges, duplicates="drop"), observed=True)[
        ["target", "predicted"]
    ].mean()
    right.plot(means.target, means.predicted - means.target, "D-", color=colour(1), markersize=4)
    right.axhline(0, color="black", linestyle=":", linewidth=1)
    right.set(xlabel=f"true {name}", ylabel="predicted minus true")
    return figure


def over_time(finished: FinishedRun) -> Figure | None:
    """Draw a few recordings, evenly spaced from the one with the lowest error to the one with the highest."""
    if finished.kind.unit != "window":
        return None
    table = finished.folder.predictions()
    errors = (table.predicted - table.target).abs().groupby([table.subject, table.recording]).mean().sort_values()
    errors = errors.iloc[np.unique(np.linspace(0, len(errors) - 1, _MOST_SERIES).round().astype(int))]
    figure, axes = panels(len(errors), 2, (4.8, 2.2), sharey=True)
    for axis, ((subject, recording), error) in zip(axes, errors.items(), strict=True):
        own = table[(table.subject == subject) & (table.recording == recording)].sort_values("onset")
        steps = own.onset.diff()
        gaps = own[steps > 5 * steps.median()]
        own = pd.concat([own, pd.DataFrame({"onset": gaps.onset - 1e-6})]).sort_values("onset")
        axis.plot(own.onset / 60, own.target, color="black", linewidth=0.9)
        axis.plot(own.onset / 60, own.predicted, color=colour(0), linewidth=0.9, alpha=0.85)
        title = f"{subject}, {PurePath(recording).name}: error {finished.target.text(error)}"
        axis.set_title(literal(title), fontsize=9)
    figure.supxlabel("minutes from the start of the recording", fontsize=10)
    figure.supylabel(literal(finished.target.described()), fontsize=10)
    return figure


def _scored(finished: FinishedRun) -> pd.DataFrame:
    table = finished.folder.predictions()
    if finished.kind.unit == "window":
        return table
    return table.groupby(["subject", "recording"])[["target", "predicted"]].mean()
