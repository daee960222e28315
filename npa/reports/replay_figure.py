"""A replay's predictions over time, against the truth."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from npa.live.detections import Detector
from npa.reports.page import colour, literal, panels

_MOST_RECORDINGS = 8
_LONG_SECONDS = 1800.0


def replay_figure(rows: pd.DataFrame, blocks: pd.DataFrame, detections: pd.DataFrame, detector: Detector) -> Figure:
    """Each of the first recordings has a panel. A prediction stands at the time at which it was due."""
    names = list(dict.fromkeys(rows.recording))[:_MOST_RECORDINGS]
    figure, axes = panels(len(names), 1, (10, 2.6 if len(names) == 1 else 2.0))
    unit, seconds = ("minutes", 60) if rows.time.max() > _LONG_SECONDS else ("seconds", 1)
    for axis, name in zip(axes, names, strict=True):
        own = rows[rows.recording == name]
        times = own.time / seconds
        if detector.classes:
            for index, label in enumerate(detector.classes):
                style = "." if "event" in own else "-"
                axis.plot(times, own[f"p_{label}"], style, color=colour(index), linewidth=1, label=literal(label))
                spans = blocks[(blocks.recording == name) & (blocks.label == label)]
                widths = np.c_[spans.start, spans.stop - spans.start].astype(float) / seconds
                axis.broken_barh(widths.tolist(), (1.06, 0.1), color=colour(index), linewidth=0)
            _mark_detections(axis, detections[detections.recording == name], seconds)
            axis.axhline(detector.threshold, color="black", linewidth=0.8, linestyle=":")
            axis.set_yticks([0, 0.5, 1, 1.11], ["0", "0.5", "", "true"])
            axis.set(ylim=(-0.12, 1.18), ylabel="probability")
        else:
            axis.plot(times, own.predicted, color=colour(0), linewidth=1, label="predicted")
            if "true" in own:
                axis.plot(times, own.true, color="black", linewidth=1, label="true")
        missing = times[own.problem != ""]
        floor = -0.07 if detector.classes else own.predicted.min()
        axis.plot(missing, np.full(len(missing), floor), "|", color="grey", label="no decision")
        axis.set_title(literal(Path(name).name), loc="left", fontsize=10)
    axes[-1].set_xlabel(unit)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=8, frameon=False, fontsize=9)
    return figure


def _mark_detections(axis: Any, detections: pd.DataFrame, seconds: float) -> None:
    false = detections.start.isna()
    for own, marker, label in ((detections[~false], "v", "detection"), (detections[false], "x", "false alarm")):
        axis.plot(own.detected / seconds, np.ones(len(own)), marker, color="black", markersize=5, label=label)
