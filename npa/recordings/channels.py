"""Channel names, types and positions."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

import mne
import numpy as np

VOLTS_PER_UNIT = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "nV": 1e-9}

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_MONTAGES = ("colin27_1005", "biosemi128", "biosemi256", "GSN-HydroCel-129", "GSN-HydroCel-257")
_EARS = ("A1", "A2", "M1", "M2")
_REFERENCE = re.compile(r"\s*[-:_/]\s*(ref|le|re|ar|avg?|car|[am][12]|a1a2|m1m2)$", re.IGNORECASE)
_KINDS = {
    "eog": r".*eog.*|(loc|roc)\b.*|eyes?\b.*|[hv]eo[glru]?|[lsi]o[12]|e[12]-m[12]",
    "ecg": r".*(ecg|ekg).*",
    "emg": r".*emg.*|chin.*",
    "stim": r"status|sti ?\d+|stim.*|trig.*|markers?\d*|events?\d*|trg",
    "misc": r".*aux.*|exg ?\d+|misc.*|erg\d|gsr.*|eda|resp.*|temp.*|plet.*|ppg.*|pulse.*|s[ap]o2.*|hr|acc.*|gyr.*"
    r"|mag[ _]?[xyz]|[xyz](_dir)?|photi?[co].*|dc ?\d+|bip ?\d+|batt.*|counter|packet.*|time.*|ibi|bursts|suppr"
    r"|(air)?flow.*|snor.*|thor.*|abd.*|light|audio|mic|cq_.*|hsi_.*|interpolated|.*quality.*|pol \$?(dc|a\d|e$).*"
    r"|ref|gnd|cms|drl|(delta|theta|alpha|beta|gamma)_.*|headbandon",
}


@cache
def _montage(name: str) -> mne.channels.DigMontage:
    return mne.channels.make_standard_montage(name)


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in _montage(_MONTAGES[0]).ch_names} | _OLD_NAMES


def standard_name(name: str) -> str:
    """`EEG Fp1-Ref`, `FP1` and `Fp1.` become `Fp1`, and `T3` becomes `T7`. Other names are only trimmed."""
    bare = re.sub(r"^(eeg|raw)[\s._-]+", "", name.strip(), flags=re.IGNORECASE).strip(". ")
    site = _REFERENCE.sub("", bare).upper()
    if site in _EARS and site != bare.upper() and bare[-2:].upper() in _EARS:
        return bare.upper()  # one ear against the other
    if site in _spellings():
        return _spellings()[site]
    ends = bare.upper().split("-")
    if len(ends) == 2 and all(end in _spellings() for end in ends):
        return "-".join(_spellings()[end] for end in ends)
    return name.strip()


def kind_of(name: str, all_names: Sequence[str]) -> str:
    """The MNE channel type that `name` suggests. Ears and mastoids are references, not scalp EEG."""
    if all(end in _EARS for end in name.split("-")):
        return "eeg" if f"{name[0]}3" in all_names else "misc"  # BioSemi numbers its electrodes A1, A2, A3, ...
    bare = re.sub(r"^eeg[\s._-]+", "", name.lower())
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, bare)), "eeg")


def normalise_channels(raw: mne.io.BaseRaw) -> None:
    """Rename, retype and position the channels of `raw`, in place. What the file itself declares is kept."""
    wanted = [standard_name(name) for name in raw.ch_names]
    raw.rename_channels({old: new for old, new in zip(raw.ch_names, wanted, strict=True) if wanted.count(new) == 1})
    kinds = {name: kind_of(name, raw.ch_names) for name in eeg_names(raw.info)}
    # BrainVision has no type for triggers, and reads any channel that is not in volts as misc.
    unitless = [raw.ch_names[index] for index in mne.pick_types(raw.info, misc=True, exclude=[])]
    kinds |= {name: "stim" for name in unitless if kind_of(name, ()) == "stim"}
    raw.set_channel_types({name: kind for name, kind in kinds.items() if kind != "eeg"}, on_unit_change="ignore")

    names = set(eeg_names(raw.info))
    if names and not positioned(raw.info):
        best = _montage(_MONTAGES[0])
        if not names <= set(best.ch_names):
            best = max(map(_montage, _MONTAGES), key=lambda montage: len(names & set(montage.ch_names)))
        # E1, E2, ... on a smaller net are at other places than on the large ones.
        if best is _montage(_MONTAGES[0]) or "E1" not in best.ch_names or any(f"E{n}" in names for n in range(66, 129)):
            raw.set_montage(best, on_missing="ignore")


def eeg_names(info: mne.Info) -> list[str]:
    return [info["ch_names"][index] for index in mne.pick_types(info, eeg=True, exclude=[])]


def positioned(info: mne.Info) -> dict[str, list[float]]:
    """Head coordinates of the EEG channels that have any."""
    places = {name: info["chs"][info["ch_names"].index(name)]["loc"][:3] for name in eeg_names(info)}
    return {name: place.tolist() for name, place in places.items() if np.isfinite(place).all() and place.any()}


def info_from(names: Sequence[str], sfreq: float, positions: Mapping[str, Sequence[float]]) -> mne.Info:
    """EEG channels with stored `positions`."""
    info = mne.create_info(list(names), sfreq, "eeg")
    if known := {name: np.array(positions[name]) for name in names if name in positions}:
        info.set_montage(mne.channels.make_dig_montage(known, coord_frame="head"), on_missing="ignore", verbose="error")
    return info
