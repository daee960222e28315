"""The type of a channel, from its name, or failing that from its values."""

import re
from collections.abc import Sequence

import numpy as np

from npa.recordings.channels.names import EARS, bare_name, is_site, standard_name

_END = r"(?![a-z])"
# (type, what it is, pattern of the name in lower case). The first that fits counts.
_RULES = (
    (
        "misc",
        "a quality or a derived measure",
        r"(cq|eq|pow|pm|mc|fe|hsi|imp\w*|adc)[._ ].*|.*(quality|impedance).*|(raw)?cq"
        rf"|(delta|theta|(low|high)?_?(alpha|beta|gamma)){_END}.*|interpolated|valid.*"
        r"|headbandon|attention|meditation|mellow|concentration|bursts|suppr|ibi|fwbuffer.*"
        r"|.*status.+|.+status",
    ),
    ("ecog", "ECoG", r"ecog[ _-].*"),
    ("seeg", "sEEG", r"seeg[ _-].*"),
    (
        "eog",
        "an eye channel",
        r".*eog.*|(loc|roc)(\b.*|_.*|[am]?[12]|ref|fpz)|[hv]eo[glru]?|[lsi]o[12]|e[12][-:_ /]?(m[12]|a[12]|fpz)"
        r"|((l|r|left|right)[ ._-]*)?eyes?_?(l|r|left|right|up|down)?([am]?\d)?\b.*",
    ),
    ("ecg", "a heart channel", r".*(ecg|ekg).*"),
    (
        "emg",
        "a muscle channel",
        rf".*emg.*|.*chin.*|submental.*|mental.*|masset.*"
        rf"|(.*[ _.-]|[lr])?(legs?|arm|tib(ial\w*)?){_END}.*"
        r"|[lr]at[ _-]?[12]?|plm.*",
    ),
    (
        "misc",
        "a counter or a time",
        r".*(counter|index|sequence|time_?stamp).*|(sample|packe?t|package|frame|seq"
        r"|trial|epoch|block|run|subject|session)s?([ _]?(n[or]|num\w*|id|count))?"
        r"|packet.*|time.*|count|id|sync|dt|markertype",
    ),
    (
        "stim",
        "a trigger",
        r"status|sti ?\d+|stim.*|trig.*|mark(ers?)?\d*|marker[ _]?(channel|value\w*|hardware)"
        r"|events?\d*|event .*|trg|ttl.*|mrk|digi(tal)?[ _]?in.*",
    ),
    ("misc", "a class", r"class(es)?|labels?|targets?|conditions?|category|state|stage|hypnogram|eye_?detection"),
    (
        "misc",
        "a breathing, pulse or body sensor",
        r"gsr.*|eda|resp.*|temp.*|plet.*|ppg.*|optics.*|puls.*|s[ap]o2.*|o2 ?sat.*"
        rf"|ox{_END}.*|oxi.*|osat|.*co2.*|h\.?r\.?|p\.?r\.?|rr|heart.*|.*flow.*|snor.*"
        r"|thor.*|tho|abd.*|chest.*|rib.*|.*nasal.*|.*cannula.*|therm.*|ptaf|[cb]i?pap.*"
        r"|leak.*|.*press(ure)?|.*effort.*|x?sum|(body ?)?pos(ition)?|activity|bp",
    ),
    ("misc", "a motion sensor", r"mot\..*|acc.*|gyr.*|mag(netometer)?[ _]?[xyz]|[xyz](_dir)?|quat.*|q[0-3]"),
    (
        "misc",
        "an auxiliary input",
        rf".*aux.*|exg ?\d+|misc.*|erg{_END}.*|(mcg|meg|ep) .*|photi?[co].*|dc ?\d+"
        rf"|bip ?\d+|x\d|batt.*|light.*|audio.*|sound.*|mic{_END}.*|(analog|digital|other|not used|unused){_END}.*"
        r"|\$a\d|e$",
    ),
    ("misc", "a reference", r"ref|gnd|cms?|drl|le|re"),
)
_FEW_VALUES = 8


def type_from_name(name: str, all_names: Sequence[str]) -> tuple[str, str]:
    """Return the MNE channel type that `name` suggests, and what it was taken for. Ears and mastoids are references."""
    if all(end in EARS for end in name.split("-")) and f"{name[0]}3" not in all_names:  # BioSemi has A1, A2, A3, ...
        return "misc", "a reference"
    bare = bare_name(name).lower()
    if bare in ("e1", "e2") and not {"e3", "e4"} & {bare_name(each).lower() for each in all_names}:
        return "eog", "an eye channel"  # of a sleep study; a net has E3 too
    if is_site(standard_name(name)) and not bare.startswith("e"):
        return "eeg", ""
    return next(((kind, what) for kind, what, pattern in _RULES if re.fullmatch(pattern, bare)), ("eeg", ""))


def kind_of(name: str, all_names: Sequence[str]) -> str:
    return type_from_name(name, all_names)[0]


def type_from_values(values: np.ndarray) -> str | None:
    """Why a channel that has these `values` cannot be an electrode, if it cannot."""
    finite = values[np.isfinite(values)]
    if len(values) < 100 or not len(finite):
        return None
    if len(finite) < len(values) / 2:
        return "most of its values are missing"
    steps = np.diff(finite)
    usual = np.median(steps)
    if usual and np.isclose(steps, usual, rtol=1e-3, atol=0).mean() > 0.9:
        return "its values count up"
    if len(np.unique(finite)) <= _FEW_VALUES or np.mean(steps == 0) > 0.9:
        return "its values hardly change"
    return None
