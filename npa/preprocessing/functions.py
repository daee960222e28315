"""The public functions from a Raw or Epochs to a new one. Each builds a chain and runs it.

Trials are pieces of their own: they share every estimate, and nothing is filtered from one into the next.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
import torch

from npa.config.preprocess import FitOptions, Preprocess
from npa.errors import InputError, check_choice, warn
from npa.filters.amplifier import DESIGNS
from npa.preprocessing.baseline import baseline_samples
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.raws import Processed, mark_bad_spans, process, standard_info
from npa.preprocessing.trends import detrended, peak_to_peak
from npa.recordings.channels.sensors import UNITS, choose_sensor, required_signal_names, sensor_of
from npa.recordings.formats.trials import T, as_raw, like
from npa.recordings.spans import blank_dead_channels, is_fault, usable_spans
from npa.storage.files import PathLike

_DEFAULT = Preprocess()


def preprocess(
    raw: T,
    condition: str | Preprocess,
    *,
    reference: str | None = None,
    bad_channels: str = "keep",
    detrend: bool = False,
    reject_uv: float | None = None,
    fit_range: tuple[float, float] | None = None,
    bad_spans: bool = True,
    sensor: str | None = None,
) -> T:
    """Return a new Raw or Epochs under a condition, cleaning included: the chain of a study, without its scaling.

    Args:
        raw: The recording, in volts. Channels that are not EEG pass unchanged.
        condition: A name such as "bandpass", "npa" or "iclabel", or its settings, from `Preprocess.named`.
        reference: "average" to re-reference.
        bad_channels: "keep", "zero", or "interpolate", which finds noisy ones too.
        detrend: Take a straight line from each continuous stretch first.
        reject_uv: A second in which a channel spans more µV is annotated BAD_amplitude, and stays out of the fit.
        fit_range: (low, high) of the fit in Hz. By default 0.1-45, clear of the recording's own filters.
        bad_spans: Find rails, flat stretches, steps and glitches. They are annotated, and stay out of all estimates.
        sensor: The channel type to work on, as in `read`. The others pass unchanged.

    Example:
        >>> filtered = npa.preprocess(raw, "bandpass", reference="average")
    """
    check_choice("reference", reference, (None, "average"))
    check_choice("bad_channels", bad_channels, ("keep", "zero", "interpolate"))
    settings = Preprocess.named(condition)
    chain = build_chain(
        settings, reference=reference, bad_channels=bad_channels, bad_spans=bad_spans, fit_range=fit_range
    )
    span = _baseline(raw, settings)
    given = _detrended_and_marked(as_raw(raw), detrend, reject_uv, sensor) if detrend or reject_uv else raw
    return _as_given(process([given], chain, sensor=sensor), raw, span)


def amplify(
    raw: T,
    out: PathLike | None = None,
    *,
    design: str = "exact",
    fit_range: tuple[float, float] | None = None,
    bad_spans: bool = True,
    sensor: str | None = None,
    overwrite: bool = False,
    line_noise: bool | float = False,
    blinks: bool = False,
    drift: float | None = _DEFAULT.drift,
    psd: str = _DEFAULT.psd,
    fit: FitOptions = _DEFAULT.fit,
    per_channel: bool = _DEFAULT.per_channel,
    aperiodic: bool = _DEFAULT.aperiodic,
    peaks: float = _DEFAULT.peaks,
    without: str | tuple[float, float] | None = _DEFAULT.without,
    time_varying: bool = _DEFAULT.time_varying,
    varying_window: float = _DEFAULT.varying_window,
    causal: bool = _DEFAULT.causal,
    calibration: float = _DEFAULT.calibration,
    colour: str = _DEFAULT.colour,
    peak_boost: float = _DEFAULT.peak_boost,
    steps: Sequence[Mapping[str, Any]] = (),
    function: None = None,
    name: str = _DEFAULT.name,
    l_freq: float | None = None,
    h_freq: float | None = None,
    learnable: bool = False,
) -> T:
    """Return a new Raw or Epochs with its EEG freed of drift and amplified. Line noise and blinks stay unless you ask.

    Args:
        raw: The recording, in volts. Channels that are not EEG pass unchanged.
        out: A .fif, .edf, .vhdr or .set file to write as well, with the filter's JSON beside it.
        design: "exact", "paper" or "whiten"; or "spatial", which mixes the channels.
        fit_range: (low, high) of the fit in Hz. By default 0.1-45, clear of the recording's own filters.
        bad_spans: Find rails, flat stretches, steps and glitches. They are annotated, and stay out of all estimates.
        sensor: The channel type to work on, as in `read`. The others pass unchanged.
        overwrite: Replace `out` if it exists.
        line_noise: True to detect and remove the mains, or its frequency in Hz.
        blinks: Remove the blink component.
        drift: The corner in Hz of the high-pass that goes first, or None.
        psd: "multitaper" or "welch", for the spectrum that is fitted.
        fit: Settings of `fit_spectrum`, such as {"mode": "fixed"}.
        per_channel: A fit and a kernel for each channel.
        aperiodic: False leaves the peaks alone in the response.
        peaks: A factor on the gain of all peaks.
        without: A band, by name or as (low, high) in Hz, whose peaks get no gain.
        time_varying: Refit in sliding windows.
        varying_window: Their length in seconds.
        causal: Filter with minimum phase.
        calibration: The seconds at the start that a causal filter is fitted to.
        l_freq, h_freq: The band that passes, in Hz. The spatial design has 1-45 by default.
        peak_boost: For that design, a factor on the gains of the peaks.
        steps: Further steps of the chain, each with a "_target_".
        name, colour, learnable, function: The remaining fields of `Preprocess`. They have no use here.

    Example:
        >>> amplified = npa.amplify(raw, per_channel=True)
    """
    check_choice("design", design, (*DESIGNS, "spatial"))
    settings = Preprocess.among(locals() | {"filter": design})
    result = process([raw], build_chain(settings, bad_spans=bad_spans, fit_range=fit_range), sensor=sensor)
    if out is not None:
        result.save(out, overwrite)
    return like(result.raws[0], raw)


def remove_line_noise(raw: T, mains: float | None = None, *, bad_spans: bool = True) -> T:
    """Return a new Raw or Epochs whose EEG lacks the mains frequency and its harmonics.

    Args:
        raw: The recording, in volts.
        mains: In Hz. By default 50 or 60 Hz is detected.
        bad_spans: As in `preprocess`.
    """
    result = process([raw], build_chain(Preprocess.named("raw", line_noise=mains or True), bad_spans=bad_spans))
    if result.passage.outline()["mains"] is None:
        warn("No line noise removed: neither 50 nor 60 Hz stands out from its flanks.")
    return like(result.raws[0], raw)


def remove_blinks(raw: T, eog: str | None = None, *, bad_spans: bool = True) -> T:
    """Return a new Raw or Epochs whose EEG lacks the blink component.

    Args:
        raw: The recording, in volts, with 8 EEG channels or more.
        eog: The channel that shows the blinks. By default the EOG channels, or else the frontal ones.
        bad_spans: As in `preprocess`.
    """
    chain = build_chain(Preprocess.named("raw", blinks=True), bad_spans=bad_spans)
    return like(process([raw], chain, None if eog is None else [eog]).raws[0], raw)


def find_bad_spans(raw: mne.io.BaseRaw) -> mne.Annotations:
    """Find the spans in which an EEG channel of `raw` is saturated, flat, or hit by a step or a glitch.

    They are named BAD_rail, BAD_flat, BAD_step and BAD_glitch, and have their channels in `ch_names`.

    Example:
        >>> raw.set_annotations(npa.find_bad_spans(raw)).plot()
    """
    if isinstance(raw, mne.BaseEpochs):
        raise InputError("Bad spans are annotations of a continuous recording, so this takes a Raw and no Epochs.")
    copy = as_raw(raw)
    mark_bad_spans(copy)
    marks = copy.annotations
    found = marks[np.flatnonzero(list(map(is_fault, marks.description, marks.ch_names)))].copy()
    if found.orig_time is None:  # `set_annotations` then counts from the first sample
        found.onset -= raw.first_time
    return found


def _baseline(given: T, settings: Preprocess) -> slice | None:
    if settings.baseline is None:
        return None
    tmin = given.tmin if isinstance(given, mne.BaseEpochs) else None
    return slice(*baseline_samples(settings.baseline, tmin, len(given.times), given.info["sfreq"]))


def _as_given(result: Processed, given: T, baseline: slice | None) -> T:
    output = like(result.raws[0], given)
    if baseline:
        rows = [
            standard_info(result.raws[0])["ch_names"].index(name) for name in result.passage.calibration.channels.names
        ]
        output.apply_function(lambda x: x - x[..., baseline].mean(-1, keepdims=True), rows, channel_wise=False)
    return output


def _detrended_and_marked(
    raw: mne.io.BaseRaw, detrend: bool, reject_uv: float | None, sensor: str | None
) -> mne.io.BaseRaw:
    raw.load_data(verbose="error")
    choose_sensor(raw.info, sensor)
    info = standard_info(raw)
    sfreq = raw.info["sfreq"]
    rows = [info["ch_names"].index(name) for name in required_signal_names(info) if name not in info["bads"]]
    data = raw.get_data(rows)
    blank_dead_channels(data)
    for start, stop in usable_spans(raw, data):
        piece = torch.from_numpy(data[:, start:stop])
        if detrend:
            raw[rows, start:stop] = detrended(piece).numpy()
        for index, second in enumerate(piece.split(round(sfreq), dim=1)):
            if reject_uv and peak_to_peak(second) * UNITS[sensor_of(info)].factor > reject_uv:
                onset = raw.first_time + (start + index * round(sfreq)) / sfreq
                raw.annotations.append(onset, second.shape[1] / sfreq, "BAD_amplitude")
    return raw
