"""Which levels of `adapt=` a person's recordings allow, and which of those is best."""

from collections.abc import Mapping

import pandas as pd

from npa.config.adaptation import TIMED, Adaptation
from npa.errors import InputError, warn
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline, PersonalCalibration
from npa.fitted.provenance import Provenance
from npa.preparing.subject import Subject

_ENOUGH = 0.9  # of a level's seconds
_ENOUGH_USABLE = 0.7  # of them, without bad spans and without what is left beyond the last whole window
_SESSION = 0.75  # of what the median training subject gave


def best_level(
    pipelines: Mapping[str, FittedPipeline], subject: Subject, inputs: Inputs, trained: Provenance, wanted: str | None
) -> str:
    """Choose the best of the levels that the recordings allow, or check that they allow the `wanted` one."""
    given = {source.label for source in subject.sources if source.label} | set(subject.windows.label)
    if unknown := given - {"", *inputs.classes}:
        raise InputError(f"The decoder has no class {min(unknown)!r}; its classes are {', '.join(inputs.classes)}.")
    seconds = _seconds_by_class(subject, inputs)
    if wanted == "subject" and len(subject.windows) and ((seconds > 0).sum() != 1 or inputs.data.target):
        if not seconds.all():
            warn(
                "adapt=subject assumes that the recordings hold the classes in about the shares of the training, and "
                "their labels do not show that. If they do not, the predictions are biased."
            )
        return wanted
    levels = [wanted] if wanted else [level for level, each in pipelines.items() if each.adaptation.calibrates]
    allowed = [level for level in levels if _allows(pipelines[level].adaptation, subject, seconds, inputs, trained)]
    if not allowed:
        have = ", ".join(f"{amount:.0f} s of {label}" for label, amount in seconds.items() if amount)
        needs = (
            f"adapt={level} needs {pipelines[level].adaptation.gives(inputs.data, inputs.interleaved)}"
            for level in levels
        )
        advice = (
            ""
            if have
            else " Say what each recording holds, as in rest=FILE, or npa.Recording(raw, name, label='rest')."
        )
        raise InputError(
            f"The recordings are too short, or lack a class: they hold {have or 'no window of a known class'}, and "
            f"{'; '.join(needs)}.{advice}"
        )
    allowed += ["none"] if "none" in pipelines and not wanted else []
    return max(allowed, key=lambda level: inputs.target.sign * score.common if (score := pipelines[level].score) else 0)


def check_usable(calibration: PersonalCalibration, adaptation: Adaptation) -> None:
    """Refuse a calibration of which too little was left once its bad spans were known."""
    if adaptation.apart and adaptation.level in TIMED and calibration.seconds < _ENOUGH_USABLE * adaptation.seconds:
        raise InputError(
            f"Only {calibration.seconds:.0f} s of the recordings are usable, as the rest is flat or faulty, "
            f"and adapt={adaptation.level} needs {adaptation.seconds:g} s. Record the calibration again."
        )


def _seconds_by_class(subject: Subject, inputs: Inputs) -> pd.Series:
    """Add up the signal that the windows of each class cover."""
    window = subject.data.window
    steps = subject.windows.sort_values("onset").groupby("source").onset.diff().fillna(window).clip(upper=window)
    if inputs.data.target:
        return pd.Series([steps.sum()], inputs.classes)
    return steps.groupby(subject.windows.label).sum().reindex(inputs.classes, fill_value=0.0)


def _allows(adaptation: Adaptation, subject: Subject, seconds: pd.Series, inputs: Inputs, trained: Provenance) -> bool:
    def fills(amount: float, needed: float) -> bool:
        return amount > 0 and amount >= min(_ENOUGH * needed, needed // subject.data.window * subject.data.window)

    if adaptation.level == "baseline":
        return fills(seconds[adaptation.baseline], adaptation.seconds)
    if adaptation.level == "labelled" and inputs.data.target and subject.windows.value.isna().all():
        return False
    if adaptation.from_start:
        return fills(len(subject.windows) * (subject.data.stride or subject.data.window), adaptation.seconds)
    if inputs.interleaved and not subject.has_trials:
        return False
    if adaptation.level not in TIMED:
        equal = inputs.data.equal_amounts and not inputs.interleaved
        return (
            seconds.all() and (seconds.min() * len(seconds) if equal else seconds.sum()) >= _SESSION * trained.seconds
        )
    if inputs.interleaved:
        return (seconds > 0).sum() >= min(2, len(seconds)) and fills(seconds.sum(), adaptation.seconds)
    return fills(seconds.min(), adaptation.seconds / len(seconds))
