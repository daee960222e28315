"""What a run used of each held-out subject, in words."""

from npa.config.adaptation import Adaptation
from npa.config.data import Data

_EQUAL = "Where the classes came as files or blocks, their labels chose equal amounts of each."
_AMOUNTS = {
    "equal": _EQUAL,
    "leading": _EQUAL,
    "all": "All of it counted, however much each class had.",
    "weighted": "Where the classes came as files or blocks, each class weighed the same.",
}
_ALWAYS = "Bad channels, bad spans and line noise were found in their own recordings"


def knowledge_of(adaptation: Adaptation, data: Data, interleaved: bool, pooled_scale: bool) -> str:
    """Give a few sentences. With `pooled_scale`, the scale came from the training subjects at every level."""
    level = adaptation.level
    gives = f"{adaptation.gives(data, interleaved)}, which were not scored"
    calibration = {
        "running": "the earlier windows of the same recording, without labels",
        "subject": "their first session, which was not scored" if adaptation.first_session else "the scored signal",
        "duration": "all their signal by duration, which inflates scores where classes differ in size",
    }.get(level, gives)
    sentences = [f"Each held-out subject was calibrated on {calibration} (adapt={level})."]
    if level == "none":
        sentences = [
            "No held-out subject was calibrated (adapt=none): the filter, the scale and the model came from the "
            "training subjects."
        ]
    if level == "first":
        sentences.append("No model learned from their labels.")
    if level == "subject" and not (data.target or interleaved):
        sentences.append(_AMOUNTS[data.balance])
    if adaptation.first_session and level != "subject":
        sentences.append("Only their later sessions were scored.")
    if pooled_scale and adaptation.calibrates:
        sentences.append("That served only their cleaning and filter, as the scale came from the training subjects.")
    trimmed = ", and their labels decided where those were trimmed" if data.trim else ""
    return " ".join([*sentences, f"{_ALWAYS}{trimmed}."])
