"""The chains of a study, from its design and its condition."""

from typing import Any

from npa.config.preprocess import Preprocess
from npa.design.design import Design
from npa.errors import InputError
from npa.preparing.chains import Chains
from npa.preprocessing.baseline import baseline_samples
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.steps.scaling import InUnits, Scale


def chains_for(design: Design, preprocess: Preprocess, align: str, adapt: str, volts: float | None = None) -> Chains:
    """With `volts`, the signal is in that unit, and is not scaled."""
    if volts and align != "none":
        raise InputError("model.units keeps the signal's size, and align=euclidean changes it. Leave one out.")
    data, layout = design.data, design.layout
    shared: dict[str, Any] = {
        "reference": data.reference,
        "bad_channels": data.bad_channels,
        "bad_spans": data.bad_spans,
        "pooled": adapt == "none",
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
