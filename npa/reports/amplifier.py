"""The paper's figures for one amplified recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from matplotlib.figure import Figure

from npa.cleaning.blinks import Blink, mean_blink
from npa.filters.amplifier import Amplifier
from npa.filters.published import log_stages, stage_gain
from npa.filters.response import peak_gains, r_squared
from npa.filters.spatial import SpatialAmplifier
from npa.findings.raising import collect_findings
from npa.preprocessing.raws import Processed, eeg_pieces, mark_bad_spans
from npa.preprocessing.steps.cleaning import Cleaner
from npa.preprocessing.steps.drift import DriftFilter
from npa.preprocessing.steps.filtering import Amplification
from npa.preprocessing.steps.spatial import SpatialFilter
from npa.recordings.channels.sensors import UNITS, sensor_of
from npa.reports.page import colour, embedded, heat_map, literal, panels, scalp_map, write_page
from npa.spectra.calibration import channel_spectra


def write_amplifier_report(
    raw: mne.io.BaseRaw, result: Processed, name: str, warnings: Sequence[str], path: Path, bad_spans: bool
) -> None:
    raw = raw.copy()
    passage = result.passage
    if bad_spans:  # the figures leave out what the estimates did
        mark_bad_spans(raw)
    facts: dict[str, str] = {}
    if step := passage.find(Amplification):
        facts, images = _parametric(raw, result.raws[0], step)
    elif spatial := passage.find(SpatialFilter):
        facts = {
            "Design": "spatial, {:g}-{:g} Hz".format(*spatial.freq_range),
            "Shrinkage": f"{spatial.amplifier.shrinkage:.2g}",
        }
        caption = "Each channel's gain on itself, the mixture at 10 Hz, and what the filter does to the spectrum."
        images = [(caption, _spatial_panels(raw, result, spatial.amplifier))]
    else:
        figure, (axis,) = panels(1, size=(6, 3.4))
        draw_before_and_after(axis, raw, result.raws[0])
        axis.set_xlabel("Hz")
        axis.legend(frameon=False)
        images = [("The mean spectrum.", figure)]
    cleaner = passage.find(Cleaner)
    drift = passage.find(DriftFilter)
    assert cleaner is not None
    if cleaner.blink:
        images.append(("The component that was removed as a blink.", _blink(raw, result, cleaner.blink)))
    facts |= {
        "Drift removed": f"below {drift.corner:g} Hz" if drift else "no",
        "Line noise removed": f"{cleaner.mains.freq:.2f} Hz and its harmonics" if cleaner.mains else "none",
        "Blinks removed": f"one component, matched to {cleaner.blink.reference}" if cleaner.blink else "none",
    }
    shown = [(caption, embedded(figure)) for caption, figure in images]
    write_page(
        path, "amplifier.html", title=f"Neural Power Amplifier: {name}", facts=facts, warnings=warnings, images=shown
    )


def _parametric(
    raw: mne.io.BaseRaw, amplified: mne.io.BaseRaw, step: Amplification
) -> tuple[dict[str, str], list[tuple[str, Figure]]]:
    used, fit = step.amplifier, step.amplifier.average_fit
    with collect_findings():  # those of the filter that was used are on the page already
        average = Amplifier(fit, used.sfreq, used.design, **used.shaping)
        images = [
            (
                "The fit, the parts of the response, their sum, and what it does to the spectrum.",
                five_panels(raw, amplified, step, average),
            ),
            ("The published approximation of the logarithm, one Chebyshev stage more in each panel.", _stages(average)),
        ]
    design = used.design
    if used.per_channel:
        design += ", per channel"
    if step.varying:
        design += ", varying in time"
    facts = {
        "Design": design,
        "Fit of the mean spectrum": "{:g}-{:g} Hz: ".format(*fit.freq_range)
        + f"exponent {fit.exponent:.2f}, knee {fit.knee:.3g}, r² {fit.r_squared:.3f}",
        "Peaks": ", ".join(f"{centre:.1f} Hz (height {height:.2f})" for centre, height, _ in fit.peaks) or "none",
        "Filter against its ideal": f"r² {used.r_squared:.4f}",
    }
    return facts, images


def _spatial_panels(raw: mne.io.BaseRaw, result: Processed, amplifier: SpatialAmplifier) -> Figure:
    figure, (own, mixture, spectrum) = panels(3, size=(4.1, 3.4))
    names = result.passage.calibration.channels.names
    freqs = np.linspace(0, min(amplifier.sfreq / 2, len(amplifier.gains) + 5), 200)
    own.plot(freqs, np.diagonal(amplifier.response(freqs)), color=colour(0), linewidth=0.6)
    own.set(title="gain of a channel on itself", xlabel="Hz", ylabel="gain")
    matrix = amplifier.response(10.0)
    reach = np.abs(matrix).max()
    figure.colorbar(heat_map(mixture, matrix, names, names, cmap="RdBu_r", vmin=-reach, vmax=reach), shrink=0.7)
    mixture.set(title="mixture at 10 Hz", xlabel="input", ylabel="output")
    draw_before_and_after(spectrum, raw, result.raws[0])
    spectrum.set(xlabel="Hz", xlim=(1, freqs[-1]), ylim=(1e-4 * spectrum.get_ylim()[1], None))
    spectrum.legend(frameon=False)
    return figure


def five_panels(raw: mne.io.BaseRaw, amplified: mne.io.BaseRaw, step: Amplification, average: Amplifier) -> Figure:
    figure, (model, logarithm, peaks, total, spectrum) = panels(5, 3, (3.9, 3))
    fit, sfreq = average.average_fit, average.sfreq
    unit = UNITS[sensor_of(amplified.info)]
    freqs = step.freqs
    power = step.power
    scale = unit.factor**2
    inside = (freqs >= fit.freq_range[0]) & (freqs <= fit.freq_range[1])
    model.semilogy(freqs[inside], power[inside] * scale, color="black", label="spectrum")
    model.semilogy(freqs[inside], scale * 10 ** fit.model(freqs[inside]), color=colour(1), label="model")
    model.semilogy(freqs[inside], scale * 10 ** fit.aperiodic(freqs[inside]), "--", color=colour(0), label="background")
    model.set(title="fit", ylabel=unit.density)

    grid = np.linspace(0, sfreq / 2, 800)
    background = Amplifier(fit, sfreq, average.design, multipliers=float(average.design == "whiten"))
    _actual_and_ideal(logarithm, grid, background.response(grid), background.ideal(grid))
    logarithm.set(title="aperiodic response", ylabel="gain")

    near = np.linspace(0, min(sfreq / 2, fit.freq_range[1] + 10), 400)
    boosted = average.boosted_peaks(fit)
    if len(boosted) and average.design != "whiten":
        alone = Amplifier(fit, sfreq, average.design, **(average.shaping | {"aperiodic": False}))
        _actual_and_ideal(peaks, near, alone.response(near), peak_gains(torch.from_numpy(near), boosted).numpy().T)
    else:
        peaks.text(0.5, 0.5, "no peak is boosted", ha="center", color="grey", transform=peaks.transAxes)
    peaks.set(title="peak responses", ylabel="gain")

    decibels = (
        20 * np.log10(np.maximum(gain, 1e-3)) for gain in (step.amplifier.response(grid).T, average.ideal(grid))
    )
    _actual_and_ideal(total, grid, *decibels)
    total.set(title="total response", ylabel="dB", ylim=(-40, None))

    draw_before_and_after(spectrum, raw, amplified)
    for axis in figure.axes:
        axis.set_xlabel("Hz")
        if entries := {label: line for line, label in zip(*axis.get_legend_handles_labels(), strict=True)}:
            axis.legend(entries.values(), entries, frameon=False, fontsize=9)
    return figure


def draw_before_and_after(axis: Any, before: mne.io.BaseRaw, after: mne.io.BaseRaw) -> None:
    unit = UNITS[sensor_of(after.info)]
    for raw, label, shade in ((before, "before", "black"), (after, "after", colour(0))):
        pieces = eeg_pieces(raw)
        freqs, power = channel_spectra(pieces, [piece.shape[1] for piece in pieces], raw.info["sfreq"], "welch")
        shown = (freqs >= 1) & (freqs < raw.info["sfreq"] / 2)
        axis.loglog(freqs[shown], power.mean(0)[shown] * unit.factor**2, color=shade, label=label)
    axis.set(title="spectrum", ylabel=unit.density)


def _actual_and_ideal(axis: Any, freqs: np.ndarray, actual: np.ndarray, ideal: np.ndarray) -> None:
    axis.plot(freqs, actual, color=colour(0), linewidth=2 if actual.ndim == 1 else 0.4, label="filter")
    axis.plot(freqs, ideal, "--", color=colour(1), linewidth=1.2, label="ideal")


def _stages(average: Amplifier) -> Figure:
    fit, sfreq = average.average_fit, average.sfreq
    freqs = np.linspace(0, sfreq / 2, 400)
    ideal = Amplifier(fit, sfreq, multipliers=0).ideal(freqs)
    sums = np.cumsum(
        [stage_gain(stage, freqs, sfreq) for stage in log_stages(fit.knee, max(fit.exponent, 0.01), sfreq)], axis=0
    )
    figure, axes = panels(len(sums), 5, (2.4, 2.4), sharey=True)
    for count, (axis, gain) in enumerate(zip(axes, sums, strict=True), 1):
        _actual_and_ideal(axis, freqs, gain, ideal)
        axis.set_xlabel("Hz")
        axis.set_title(f"{count} of {len(sums)}, r² {r_squared(ideal, gain):.2f}", fontsize=10)
    axes[0].set_ylabel("gain")
    return figure


def _blink(raw: mne.io.BaseRaw, result: Processed, blink: Blink) -> Figure:
    figure, (scalp, bars, traces) = panels(3, size=(3.9, 3))
    channels = result.passage.calibration.channels
    names = channels.names
    unit = UNITS[channels.sensor]
    scalp_map(
        scalp,
        dict(zip(names, blink.pattern * unit.factor, strict=True)),
        channels.positions,
        f"map ({unit.name} per SD)",
        signed=True,
    )
    indices = range(len(blink.correlations))
    bars.bar(indices, blink.correlations, color=[colour(1) if each == blink.component else "grey" for each in indices])
    bars.set(title=f"correlation with {literal(blink.reference)}", xlabel="component", ylabel="|r|")
    times, before, after = mean_blink(blink, eeg_pieces(raw), raw.info["sfreq"])
    traces.plot(times, before * unit.factor, color=colour(1), label="before")
    traces.plot(times, after * unit.factor, color="black", label="after")
    traces.set(title=f"mean blink at {literal(names[int(blink.pattern.argmax())])}", xlabel="s", ylabel=unit.name)
    traces.legend(frameon=False)
    return figure
