"""Figures of what each condition did to the signal."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from npa.comparison.pipelines import Pipeline
from npa.config.base import BANDS
from npa.filters.amplifier import Amplifier
from npa.recordings.channels.sensors import UNITS
from npa.reports.page import colour, label, literal, panels, scalp_map
from npa.reports.score_figures import draw_confusion, draw_subject_scores
from npa.spectra.fit import SpectralFit

_OCCIPITAL = ("Oz", "E70", "O1", "O2")


def fit_quality(conditions: Sequence[Pipeline]) -> Figure | None:
    fitted = [pipeline for pipeline in conditions if pipeline.runs[0].run.preprocess.parametric]
    if not fitted:
        return None
    figure, axes = panels(2, size=(6, 3.2))
    titles = {"fit_r_squared": "fit against the spectrum", "filter_r_squared": "filter against its ideal"}
    for axis, (key, title) in zip(axes, titles.items(), strict=True):
        for index, pipeline in enumerate(fitted):
            outlines = pipeline.results["preparation"]
            places = np.arange(len(outlines)) + 0.5 * ((index + 0.5) / len(fitted) - 0.5)
            axis.plot(
                places,
                [each.get(key) for each in outlines.values()],
                "o",
                color=colour(index),
                markersize=4,
                label=label(pipeline.condition_title),
            )
        axis.set_xticks(
            range(len(outlines)), map(literal, outlines), rotation=90 if len(outlines) > 8 else 0, fontsize=8
        )
        axis.set(title=title, xlabel="subject", ylabel="r²", ylim=(min(axis.get_ylim()[0], 0.95), 1.005))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def spectra(conditions: Sequence[Pipeline]) -> Figure:
    figure, axes = panels(len(conditions), 3 if len(conditions) in (5, 6) else 4, sharey=True)
    for axis, pipeline in zip(axes, conditions, strict=True):
        signals = pipeline.runs[0].signals
        for stage, shade in (("before", "black"), ("after", colour(0))):
            axis.loglog(signals["freqs"][1:-1], signals[stage][1:-1], color=shade, label=stage)
        axis.set(title=label(pipeline.condition_title), xlabel="Hz")
    before = signals["before"][1:-1]
    axes[0].set(ylabel=_density_unit(conditions[0]), ylim=(np.nanpercentile(before, 10) / 100, np.nanmax(before) * 5))
    axes[0].legend(frameon=False)
    return figure


def class_contrast(pipeline: Pipeline) -> Figure | None:
    """Draw the occipital spectrum by class, the alpha difference on the scalp, the subjects' scores
    and the confusion.
    """
    results, signals = pipeline.results, pipeline.runs[0].signals
    if "class_power" not in signals:
        return None
    names = results["layout"]["channels"]
    classes = [literal(name) for name in results["classes"]]
    freqs, power = signals["class_freqs"], signals["class_power"]
    channel = next((name for name in _OCCIPITAL if name in names), names[-1])
    figure, axes = panels(4, 2, (5, 3.4))
    shown = (freqs >= 1) & (freqs <= 40)
    for index, each in enumerate(power[:, names.index(channel)]):
        axes[0].semilogy(freqs[shown], each[shown], color=colour(index), label=classes[index])
    axes[0].axvspan(*BANDS["alpha"], color="grey", alpha=0.15)
    axes[0].set(title=f"spectrum at {literal(channel)}", xlabel="Hz", ylabel=_density_unit(pipeline))
    axes[0].legend(frameon=False)
    title = "alpha, {} over {} (dB)".format(*results["classes"])
    scalp_map(
        axes[1],
        dict(zip(names, signals["alpha_contrast"], strict=True)),
        results["layout"]["positions"],
        title,
        signed=True,
    )
    draw_subject_scores(axes[2], pipeline)
    draw_confusion(axes[3], pipeline)
    axes[3].set(xlabel="predicted", ylabel="true")
    figure.suptitle(label(pipeline.title, 90))
    return figure


def learned_filters(pipelines: Sequence[Pipeline]) -> Figure | None:
    learning = [pipeline for pipeline in pipelines if pipeline.runs[0].run.preprocess.learnable]
    if not learning:
        return None
    figure, axes = panels(len(learning), 2, (5.5, 3.2))
    for axis, pipeline in zip(axes, learning, strict=True):
        sfreq = pipeline.results["layout"]["sfreq"]
        freqs = np.linspace(0, min(60, sfreq / 2), 300)
        for record in pipeline.runs[0].folds:
            for fit, shade in [
                (record["initial_filter"], "grey"),
                *((each, colour(0)) for each in record["learned_filters"]),
            ]:
                axis.plot(freqs, Amplifier(SpectralFit(**fit), sfreq).ideal(freqs), color=shade, alpha=0.7, linewidth=1)
        axis.set(title=label(pipeline.title, 50), xlabel="Hz", ylabel="gain")
    return figure


def _density_unit(pipeline: Pipeline) -> str:
    return UNITS[pipeline.results["layout"].get("sensor", "eeg")].density
