"""Runs that earlier releases stored. Their files stay as they are; what they lack is filled in on reading.

The values here are those of the release that wrote the run. They never follow a change of today's defaults.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from npa.config.adaptation import Adaptation
from npa.config.preprocess import Preprocess
from npa.statistics.scores import balanced_accuracy, summarise
from npa.storage.records import dumped
from npa.study.records import Plan
from npa.study.sentences import findings_from

_STEPS = "npa.preprocessing.steps."
_AMPLIFY_KEYS = (
    *("psd", "per_channel", "aperiodic", "peaks", "without"),
    *("time_varying", "varying_window", "causal", "calibration", "learnable"),
)
_FIT = {"mode": "knee", "peak_width_limits": [3.0, 15.0], "min_peak_height": 0.05, "peak_threshold": 2.0}


@dataclass(frozen=True)
class Conventions:
    """What the release that wrote a run did. Other code asks these, and never a format's version."""

    current: bool  # It calibrated and scored as today's code does, so the run can take new folds and controls.
    measures_quality: bool  # It looked for bad spans.
    pools_groups: bool  # In a study of groups, the scale came from the training subjects, and a person got a decision.
    estimators_decide: bool  # A user's estimator got the user's labels, and its own `predict` decided.
    reads_event_files: bool  # Events were read from beside a recording, and trials were timed from their events.
    trusts_channel_types: bool  # It told EEG from other channels as today's code does.
    predicts_every_window: bool  # `npa predict` also gave the windows beyond equal amounts.
    decodes_confounds: bool  # Confounds within subjects were decoded on the run's folds, and not only permuted.


def conventions_of(stored: Mapping[str, Any]) -> Conventions:
    """Look them up for what run.json or results.json holds."""
    version = stored["format_version"]
    return Conventions(
        current=version >= 5
        or (version == 4 and (stored["config"]["adapt"] == "subject" or bool(stored["subject_classes"]))),
        measures_quality=version >= 2,
        pools_groups=version >= 3,
        estimators_decide=version >= 3,
        reads_event_files=version >= 3,
        trusts_channel_types=version >= 5,
        predicts_every_window=version >= 4,
        decodes_confounds=version >= 4,
    )


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """run.json or results.json, with the settings that did not exist yet set to what was done then."""
    if stored["format_version"] == 1:
        stored["config"]["adapt"] = "duration"
        stored["config"]["data"]["bad_spans"] = False
        stored["config"]["preprocess"]["drift"] = None
    if stored["format_version"] == 3 and stored["config"]["data"]["balance"] == "equal":
        stored["config"]["data"]["balance"] = "leading"
    if stored["format_version"] < 4:
        stored["config"]["trainer"]["usual_windows"] = None
        stored["findings"] = [dumped(each) for each in findings_from(stored.get("warnings", []))]
    if stored["format_version"] < 3:
        stored["config"]["data"]["balance"] = "all" if stored["format_version"] == 1 else "weighted"
        if "subjects" in stored and not stored["subject_classes"]:
            _rescore(stored)
    if stored["format_version"] < 5 and stored["config"]["data"].get("blocks"):
        stored["config"]["model"]["context"] = [0, 0] if stored["config"]["data"]["balance"] == "all" else None
    return stored


def _rescore(results: dict[str, Any]) -> None:
    """A subject who lacks a class had the mean recall of the others, in which a constant answer is above chance."""
    partial = [each for each in results["subjects"].values() if not all(map(sum, each["confusion"]))]
    for scores in partial:
        scores["balanced_accuracy"] = balanced_accuracy(np.array(scores["confusion"]))
    if partial:
        results["summary"] = summarise(results["subjects"], None)


def stored_adaptation(plan: Plan) -> Adaptation:
    """Say how a run calibrated. Earlier releases scored a test subject on the signal as the study had cut it."""
    if "adaptation" in plan:
        return Adaptation(**plan["adaptation"])
    condition = Preprocess.parse(plan["config"]["preprocess"])
    return Adaptation(plan["config"]["adapt"], condition.calibration, condition.fitted)


def stored_chains(plan: Plan) -> dict[str, Any]:
    """Return what `Chains.from_dict` takes."""
    return plan["chains"] if "chains" in plan else _version_1_chains(plan)


def _version_1_chains(plan: Plan) -> dict[str, Any]:
    data, condition = plan["config"]["data"], plan["config"]["preprocess"]
    clean = {
        "_target_": _STEPS + "cleaning.Clean",
        "reference": data["reference"],
        "bad_channels": data["bad_channels"],
    }
    steps = [clean | {"line_noise": condition["line_noise"], "blinks": condition["blinks"]}]
    if plan["layout"]["channels"] != plan["layout"]["eeg"]:
        steps.append({"_target_": _STEPS + "picking.Pick", "names": plan["layout"]["channels"]})
    if condition["filter"] == "passband":
        band = {key: condition[key] for key in ("l_freq", "h_freq", "causal")}
        steps.append({"_target_": _STEPS + "filtering.Passband", **band})
    elif condition["filter"] != "none":
        amplify = {key: condition[key] for key in _AMPLIFY_KEYS}
        fit = {
            "fit": _FIT | condition["fit"] | {"plausible": False},
            "fit_range": data["fit_range"],
            "widest_range": [0.1, 45.0],
        }
        steps.append({"_target_": _STEPS + "filtering.Amplify", "design": condition["filter"], **amplify, **fit})
    steps.append({"_target_": _STEPS + "scaling.Scale", "align": plan["config"]["align"], "detrend": data["detrend"]})
    rejection = (
        {"marking": "off", "steps": [clean | {"line_noise": True, "blinks": True}]} if data["reject_uv"] else None
    )
    return {"main": {"marking": "off", "steps": steps}, "judge": rejection}


def stored_methods(plan: Plan) -> list[str]:
    """Return a clause per step that ran."""
    if "methods" in plan:
        return plan["methods"]
    from npa.preprocessing.chain import Chain  # imports torch

    # Only the chain of version 1 is built here: one that the file itself lists could name any code.
    chain = Chain.from_dict(_version_1_chains(plan)["main"])
    return chain.describe(list(plan["preparation"].values()), plan["config"]["data"]["fit_scope"])
