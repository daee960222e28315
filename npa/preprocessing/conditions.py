"""From the settings of a condition to its chain. Every default is settled here, before a chain is run or stored."""

from collections.abc import Sequence
from typing import Any

from npa.errors import InputError
from npa.preprocessing.chain import Chain
from npa.preprocessing.marking import Marking
from npa.preprocessing.settings import Preprocess
from npa.preprocessing.step import Stage, Step
from npa.preprocessing.steps.cleaning import Clean
from npa.preprocessing.steps.drift import RemoveDrift
from npa.preprocessing.steps.filtering import Amplify, Passband
from npa.preprocessing.steps.picking import Pick
from npa.preprocessing.steps.scaling import Scale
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
    scale: Scale | None = None,
    pooled: bool = False,
) -> Chain:
    """A decoder's chain narrows to its `channels` and ends in a `scale`; any other stays in volts.

    A `pooled` chain takes nothing from the recording that it filters, except which of its channels and spans are bad.
    """
    values: dict[str, Any] = condition.model_dump()
    steps: list[Step] = [Clean.among(values | {"reference": reference, "bad_channels": bad_channels, "ica": "seeded"})]
    if pooled:
        own = steps[0].model_copy(update={"line_noise": False, "blinks": False})
        steps = [own, steps[0].model_copy(update={"bad_channels": "ignore", "reference": None})]
    if channels is not None:
        steps.append(Pick(names=list(channels)))
    if condition.filter == "passband":
        steps.append(Passband.among(values))
    elif condition.fitted:
        # After the cleaning, which is blind to drift and so serves fitted and fixed filters alike.
        if condition.drift:
            steps.append(RemoveDrift(corner=condition.drift, causal=condition.causal))
        fit = _FIT_DEFAULTS | values["fit"]
        steps.append(
            Amplify.among(
                values
                | {"design": condition.filter, "fit": fit, "fit_range": fit_range, "tame": True, "each_start": True}
            )
        )
    if scale is not None:
        steps.append(scale)
    for step in map(Step.from_dict, condition.steps):
        if step.has_population and step.stage <= Stage.CLEAN:
            raise InputError(f"{step!r} has a population part, so its stage must come after the cleaning.")
        steps.append(step)
    untouched = not condition.changes_signal and reference is None and bad_channels != "interpolate"
    marking: Marking = "mark" if untouched else "mend"
    return Chain(sorted(steps, key=lambda step: step.stage), marking if bad_spans else "off", 1 if pooled else None)
