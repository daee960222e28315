"""The chains of a study and its level of adapting, from its design and its condition."""

from dataclasses import replace
from statistics import median
from typing import Any

from npa.config.adaptation import TIMED, UNCALIBRATED, Adaptation
from npa.config.preprocess import Preprocess
from npa.design.design import Design
from npa.errors import InputError
from npa.preparing.chains import Chains
from npa.preprocessing.baseline import baseline_samples
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.steps.scaling import InUnits, Scale
from npa.windowing.blocks import find_blocks


def chains_for(design: Design, preprocess: Preprocess, align: str, adapt: str, volts: float | None = None) -> Chains:
    """With `volts`, the signal is in that unit, and is not scaled."""
    if volts and align != "none":
        raise InputError("model.units keeps the signal's size, and align=euclidean changes it. Leave one out.")
    data, layout = design.data, design.layout
    shared: dict[str, Any] = {
        "reference": data.reference,
        "bad_channels": data.bad_channels,
        "bad_spans": data.bad_spans,
        # A filter from a few trials of one session fits the next session worse than the training subjects' does.
        "pooled": adapt in UNCALIBRATED or (adapt == "labelled" and not preprocess.personal),
    }
    main = build_chain(
        preprocess,
        fit_range=data.fit_range,
        event_locked=design.kind.event_locked,
        channels=None if layout.channels == layout.eeg else layout.channels,
        pooled_scale=not design.kind.own_scale,
        scale=InUnits(volts=volts) if volts else Scale.parse({"align": align, "detrend": data.detrend}),
        **shared,
    )
    tmin = design.tmin if design.kind.event_locked and not data.offsets else None
    baseline = None
    if preprocess.baseline:
        baseline = baseline_samples(preprocess.baseline, tmin, design.n_times, layout.sfreq)
    return Chains(main, build_chain(Preprocess(filter="none"), **shared) if data.reject_uv else None, baseline)


def adaptation_for(design: Design, preprocess: Preprocess, adapt: str, gap: float) -> Adaptation:
    """Settle `adapt=`, and refuse a level that the design or the condition cannot have."""
    level = design.kind.resolve_adapt(adapt, preprocess)
    if preprocess.time_varying and (level != "subject" or design.data.fit_scope == "first_session"):
        raise InputError(f"A time-varying filter is fitted to all of a subject's signal, which adapt={level} forbids.")
    if not design.kind.own_scale:
        if level not in ("none", "first", "subject") or design.data.fit_scope == "first_session":
            raise InputError(
                f"Each {design.kind.unit} has one {'value' if design.data.target else 'class'} here, so adapt={level} "
                f"with data.fit_scope={design.data.fit_scope} would give that away or remove it. Use adapt=none."
            )
        return Adaptation(level, preprocess.calibration, preprocess.fitted)
    if level == "baseline" and design.data.target:
        raise InputError("adapt=baseline calibrates on a class, and the target is a number. Use adapt=first.")
    if level == "labelled":  # No scored window may have one whose label was learned as its neighbour.
        gap += max(design.reach) * design.data.window
    adaptation = Adaptation.of(level, preprocess, design.data, design.classes, gap)
    if adaptation.first_session:
        for subject, indices in design.recordings_of.items():
            if len({design.sources[index].session for index in indices}) < 2:
                raise InputError(f"data.fit_scope=first_session needs two sessions, and subject {subject} has one.")
    return _for_recordings(adaptation, design) if adaptation.as_in_use else adaptation


def _for_recordings(adaptation: Adaptation, design: Design) -> Adaptation:
    """Settle what depends on whether the classes are files, blocks or trials."""
    data = design.data
    sources = design.recordings_of.values()
    if any(source.label is not None for source in design.sources):
        shortest = [min(design.headers[index].seconds for index in indices) for indices in sources]
        return replace(adaptation, offset_seconds=median(shortest) if data.equal_amounts else None)
    if data.target and data.blocks and adaptation.level in TIMED:
        return replace(adaptation, from_start=True)
    if adaptation.level != "first":
        return adaptation
    if data.blocks:
        return replace(adaptation, from_start=not data.equal_amounts)
    if any(find_blocks(design.windows_of(own), [design.sources[index] for index in own], data) for own in sources):
        return adaptation
    # Interleaved trials are counted, and at this level the pauses between them are part of the seconds.
    steps = design.windows.sort_values("onset").groupby("source").onset.diff().dropna()
    n_trials = round(adaptation.seconds / max(data.window, steps.median() if len(steps) else 0))
    return replace(adaptation, seconds=max(2, n_trials) * data.window)
