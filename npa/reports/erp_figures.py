"""Event-related potentials: each class in µV, and what each condition makes of their difference. Positive is up."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, sosfiltfilt

from npa.comparison.pipelines import Pipeline
from npa.recordings.channels.sensors import UNITS
from npa.reports.page import COLOURS, colour, label, literal, panels

_N_CHANNELS = 3
_LOW_PASS = 30.0  # Hz
_N170 = 0.17  # seconds


def class_responses(pipeline: Pipeline) -> tuple[str, Figure | None]:
    """Draw the channels at which the classes differ most, with a caption."""
    signals, results = pipeline.runs[0].signals, pipeline.results
    if "responses" not in signals:
        return "", None
    layout = results["layout"]
    responses = signals["responses"][: len(COLOURS)]
    if layout["sfreq"] > 2.5 * _LOW_PASS:
        responses = sosfiltfilt(butter(4, _LOW_PASS, fs=layout["sfreq"], output="sos"), responses, padlen=0)
    channels = np.argsort(-np.nanvar(responses, 0).max(1))[:_N_CHANNELS]
    figure, axes = panels(len(channels), size=(3.6 if len(channels) > 1 else 5.5, 3.0), sharey=True)
    for axis, channel in zip(axes, channels, strict=True):
        for index, (name, response) in enumerate(zip(results["classes"], responses, strict=False)):
            axis.plot(signals["times"], response[channel], color=colour(index), label=literal(name))
        _mark_times(axis, signals["times"], results["classes"])
        axis.set(title=literal(layout["channels"][channel]), xlabel="s from the event")
    axes[0].set_ylabel(UNITS[layout.get("sensor", "eeg")].name)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    caption = (
        f"The mean response of {signals['n_responding']} subjects to each class, where the classes differ most. "
        f"It is taken after the cleaning and ahead of the filter, minus a baseline of 0.2 s, up to {_LOW_PASS:g} Hz."
    )
    return caption, figure


def erp_differences(conditions: Sequence[Pipeline]) -> tuple[str, Figure | None]:
    first = conditions[0].runs[0]
    if "erp" not in first.signals:
        return "", None
    classes = first.results["classes"]
    figure, axes = panels(len(conditions), 2, (5.5, 2.8))
    pair = first.signals.get("contrasted", (0, 1))
    for axis, pipeline in zip(axes, conditions, strict=True):
        signals = pipeline.runs[0].signals
        erp = signals["erp"] * (1 if signals.get("contrasted", (0, 1))[0] == pair[0] else -1)
        for rank, channel in enumerate(np.argsort(-np.abs(erp).max(1))):
            style = {"color": colour(rank), "zorder": 3} if rank < _N_CHANNELS else {"color": "0.75", "linewidth": 0.6}
            axis.plot(
                signals["times"], erp[channel], label=literal(pipeline.results["layout"]["channels"][channel]), **style
            )
        axis.margins(y=0.2)
        axis.legend(handles=axis.lines[:_N_CHANNELS], loc="upper left", frameon=False, fontsize=8, ncols=_N_CHANNELS)
        _mark_times(axis, signals["times"], classes)
        axis.set(title=label(pipeline.condition_title), xlabel="s from the event", ylabel="mean / variance")
    caption = (
        f"What the decoder gets under each condition: the variance-normalised response to {classes[pair[0]]} minus "
        f"that to {classes[pair[1]]}, averaged over subjects, with a line for each channel."
    )
    return caption, figure


def _mark_times(axis: Any, times: np.ndarray, classes: Sequence[str]) -> None:
    of_faces = any(re.search(r"(?<![a-z])faces?(?![a-z])", name, re.IGNORECASE) for name in classes)
    if times[0] <= 0 <= times[-1]:
        axis.axvline(0, color="black", linewidth=0.8, linestyle=":")
    if of_faces and times[0] <= _N170 <= times[-1]:
        axis.axvline(_N170, color="grey", linewidth=0.8, linestyle="--")
        axis.text(_N170, 0.02, " N170", color="grey", fontsize=8, transform=axis.get_xaxis_transform())
