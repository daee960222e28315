"""What a new person gives at each level of `adapt=`, and which levels their recordings allow."""

from collections.abc import Mapping

from npa.errors import InputError
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline
from npa.fitted.provenance import Provenance
from npa.preparing.choosing import Adaptation
from npa.preparing.subject import Subject


def what_to_give(adaptation: Adaptation, inputs: Inputs) -> str:
    if adaptation.level == "none":
        return "nothing"
    return f"{adaptation.seconds:g} s with every class" if adaptation.level == "first" else "a session with every class"


def best_level(
    pipelines: Mapping[str, FittedPipeline], subject: Subject, inputs: Inputs, trained: Provenance, wanted: str | None
) -> str:
    """Choose the level with the best score."""
    if unknown := set(subject.windows.label) - {"", *inputs.classes}:
        raise InputError(f"The decoder has no class {min(unknown)!r}; its classes are {', '.join(inputs.classes)}.")
    return wanted or max(pipelines, key=lambda level: pipelines[level].score or (0,))
