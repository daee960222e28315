"""What a run used of each held-out subject, in words."""

from npa.config.adaptation import Adaptation
from npa.config.data import Data

_EQUAL = "their labels chose equal amounts of each class where classes came as files or blocks"
_AMOUNTS = {
    "equal": _EQUAL,
    "leading": _EQUAL,
    "all": "all of it counted, however much each class had",
    "weighted": "each class weighed the same where classes came as files or blocks",
}
_ALWAYS = "Bad channels, bad spans and line noise were found in their own recordings"


def knowledge_of(adaptation: Adaptation, data: Data, interleaved: bool, pooled_scale: bool) -> str:
    """Give a sentence or two. With `pooled_scale`, the scale came from the training subjects at every level."""
    gives = adaptation.gives(data, interleaved)
    amounts = "all of it counted" if data.target or (interleaved and adaptation.as_in_use) else _AMOUNTS[data.balance]
    used = {
        "none": "no calibration, as the filter, the scale and the model came from the training subjects",
        "running": "the earlier windows of the same recording, without labels",
        "baseline": f"{gives}, which were not scored",
        "first": f"{gives}, which were not scored; no model learned from the labels",
        "labelled": f"{gives}, which were not scored",
        "subject": f"the signal that was scored; {amounts}",
        "duration": "all their signal, calibrated by duration, which inflates scores where classes differ in size",
    }[adaptation.level]
    if adaptation.first_session and adaptation.level == "subject":
        used = f"their first session, which was not scored; {amounts}"
    elif adaptation.first_session:
        used += "; only their later sessions were scored"
    if pooled_scale and adaptation.calibrates:
        used += ", for their cleaning and filter only, as the scale came from the training subjects"
    trimmed = ", and their labels decided where those were trimmed" if data.trim else ""
    return f"Used of each held-out subject (adapt={adaptation.level}): {used}. {_ALWAYS}{trimmed}."
