"""From the settings of a condition to its chain. Every default is settled here, before a chain is run or stored."""

from collections.abc import Iterator, Sequence
from typing import Any

from npa.config.preprocess import Preprocess
from npa.errors import InputError
from npa.preprocessing.chain import Chain
from npa.preprocessing.marking import Marking
from npa.preprocessing.step import Stage, Step
from npa.preprocessing.steps.cleaners.asr import Reconstruct
from npa.preprocessing.steps.cleaners.iclabel import RemoveComponents
from npa.preprocessing.steps.cleaners.prep import InterpolateNoisy
from npa.preprocessing.steps.cleaners.repair import RepairChannels
from npa.preprocessing.steps.cleaning import Clean
from npa.preprocessing.steps.drift import RemoveDrift
from npa.preprocessing.steps.filtering import Amplify, Passband
from npa.preprocessing.steps.monge import MongeMap
from npa.preprocessing.steps.picking import Pick
from npa.preprocessing.steps.reference import Rereference
from npa.preprocessing.steps.spatial import AmplifySpatially
from npa.preprocessing.steps.stma import AlignCrossSpectra
from npa.spectra.fit import MIN_PEAK_HEIGHT, PEAK_THRESHOLD, PEAK_WIDTH_LIMITS

_FIT_DEFAULTS = {
    "mode": "knee",
    "peak_width_limits": PEAK_WIDTH_LIMITS,
    "min_peak_height": MIN_PEAK_HEIGHT,
    "peak_threshold": PEAK_THRESHOLD,
    "plausible": True,
}


def build_chain(
    condition: Preprocess,
    *,
    reference: str | None = None,
    bad_channels: str = "keep",
    bad_spans: bool = True,
    fit_range: tuple[float, float] | None = None,
    channels: Sequence[str] | None = None,
    scale: Step | None = None,
    pooled: bool = False,
    pooled_scale: bool = False,
    event_locked: bool = False,
) -> Chain:
    """A decoder's chain narrows to its `channels` and ends in a `scale`; any other stays in volts.

    A `pooled` chain takes nothing from the recording that it filters, except its bad channels, bad spans and
    mains. With `pooled_scale` only the scale comes from other subjects.
    `event_locked` windows want their slow responses kept, and others want a white signal.
    """
    values: dict[str, Any] = condition.model_dump()
    steps: list[Step] = [
        Clean.among(
            values | {"reference": reference, "bad_channels": bad_channels, "ica": "seeded", "spare_rhythms": True}
        )
    ]
    if pooled:
        shared = steps[0].model_copy(update={"bad_channels": "ignore", "reference": None, "line_noise": False})
        steps = [steps[0].model_copy(update={"blinks": False})]
        if condition.blinks:
            steps.append(shared)
    if pooled and condition.personal:
        raise InputError(
            "ICLabel, ASR, autoreject and PREP are calibrated on each person's own signal, which adapt=none forbids, "
            "as does adapt=running. "
            "Use adapt=subject or adapt=first."
        )
    steps += _cleaners(condition)
    if condition.reference != "recorded":
        steps.append(Rereference(to=condition.reference))
    if channels is not None:
        steps.append(Pick(names=list(channels)))
    # After the cleaning, which is blind to drift and so serves fitted and fixed filters alike.
    if condition.filter not in ("passband", "spatial") and (condition.l_freq or condition.h_freq):
        steps.append(Passband.among(values))
    if condition.fitted and condition.drift and not (condition.l_freq and condition.filter != "spatial"):
        steps.append(RemoveDrift(corner=condition.drift, causal=condition.causal))
    steps += _filter(condition, fit_range, _usual_colour(event_locked, pooled))
    if scale is not None:
        steps.append(scale)
    for step in map(Step.from_dict, condition.steps):
        if step.has_population and step.stage <= Stage.CLEAN:
            raise InputError(f"{step!r} has a population part, so its stage must come after the cleaning.")
        steps.append(step)
    untouched = not condition.changes_signal and reference is None and bad_channels != "interpolate"
    marking: Marking = "mark" if untouched else "mend"
    steps.sort(key=lambda step: step.stage)
    pooled_from = 1 if pooled else steps.index(scale) if pooled_scale and scale else None
    return Chain(steps, marking if bad_spans else "off", pooled_from, condition.function_name, pooled)


def _cleaners(condition: Preprocess) -> Iterator[Step]:
    if condition.bad_channels == "prep":
        yield InterpolateNoisy(criteria=condition.prep_criteria, bad_time=condition.prep_bad_time)
    if condition.artefacts in ("asr", "asr_iclabel"):
        yield Reconstruct(cutoff=condition.asr_cutoff)
    if condition.artefacts in ("iclabel", "asr_iclabel"):
        yield RemoveComponents(classes=condition.iclabel_classes, threshold=condition.iclabel_threshold)
    if condition.artefacts == "autoreject":
        yield RepairChannels()


def _usual_colour(event_locked: bool, pooled: bool) -> str:
    """A pooled filter is designed in every fold anyway, so only there do trials get the training subjects' colour."""
    if not event_locked:
        return "white"
    return "mean" if pooled else "pink"


def _filter(condition: Preprocess, fit_range: tuple[float, float] | None, usual_colour: str) -> list[Step]:
    values: dict[str, Any] = condition.model_dump() | {"fit_range": fit_range}
    if condition.filter == "passband":
        return [Passband.among(values)]
    if condition.filter == "monge":
        return [MongeMap()]
    if condition.filter == "stma":
        return [AlignCrossSpectra()]
    if condition.filter == "spatial":
        if condition.colour == "auto":
            values["colour"] = usual_colour
        return [AmplifySpatially.among(values)]
    if condition.parametric:
        values |= {"design": condition.filter, "fit": _FIT_DEFAULTS | values["fit"], "tame": True, "each_start": True}
        return [Amplify.among(values)]
    return []
