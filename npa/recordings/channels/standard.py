"""A recording's channels, given standard names, types and positions."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import mne
import numpy as np

from npa.errors import check_choice
from npa.findings.raising import warn_of
from npa.recordings.channels.kinds import kind_of, type_from_name, type_from_values
from npa.recordings.channels.names import bare_name, contacts, derivation, is_site, standard_name, standard_names
from npa.recordings.channels.positions import add_positions
from npa.recordings.channels.sensors import UNITS, notes, rows_of, sensor_of, signal_names

__all__ = [
    "check_doubtful",
    "info_from",
    "kind_of",
    "normalise_channels",
    "positioned",
    "set_aside_slow",
    "standard_name",
]

TYPES = (*UNITS, "eog", "ecg", "emg", "stim", "misc")
_NUMBERED = re.compile(r"(eeg|exg channel|ch|chan|channel|electrode|[a-h])?[ _-]?\d+", re.IGNORECASE)
_SECONDS_TO_JUDGE = 60.0
_SLOWEST_EEG = 16.0  # Hz


def normalise_channels(raw: mne.io.BaseRaw, types: Mapping[str, str] | None = None) -> None:
    """Rename, retype and position the channels of `raw`, in place. What the file declares as other than EEG is kept.

    `types` are the user's, by a channel's name in the file, its standard name, or a pattern such as `G*`.
    """
    found = notes(raw.info)
    declared = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    chosen = _chosen(raw.ch_names, types or {})
    deep = {name for name, kind in (declared | chosen).items() if kind in UNITS and kind != "eeg"}
    others = [name for name in raw.ch_names if name not in deep]
    renamed = dict(zip(others, standard_names(others), strict=True)) | {name: name for name in deep}
    shafts = contacts(others)
    if any(kind_of(name, others) == "eeg" for name in shafts):  # else they are sensors, such as Resp1 to Resp4
        deep |= shafts

    kinds = {}
    names = list(renamed.values())
    for old, new in renamed.items():
        kind, what = type_from_name(new, names) if old not in deep else ("eeg", "")
        # BrainVision has no type for triggers, and reads any channel that is not in volts as misc.
        if (declared[old] == "eeg" and kind != "eeg") or (declared[old] == "misc" and kind == "stim"):
            kinds[old] = kind
            found["reasons"][old] = f"its name is that of {what}"
    found["reasons"] |= dict.fromkeys(chosen, "you set its type")
    if changed := {name: kind for name, kind in (kinds | chosen).items() if kind != declared[name]}:
        raw.set_channel_types(changed, on_unit_change="ignore")
    if moved := {old: new for old, new in renamed.items() if old != new}:
        raw.rename_channels(moved)
    found["reasons"] = {renamed.get(name, name): reason for name, reason in found["reasons"].items()}
    found["bands"] = {renamed.get(name, name): band for name, band in found["bands"].items()}
    stated = {new: derivation(old).reference for old, new in renamed.items() if old not in deep and old != new}
    known = {renamed.get(name, name): reference for name, reference in found.get("references", {}).items()}
    found["references"] = known | {name: reference for name, reference in stated.items() if reference}
    found["settled"] = True
    if sensor_of(raw.info) == "eeg":
        add_positions(raw, set(signal_names(raw.info)) - {renamed[name] for name in deep}, positioned(raw.info))


def set_aside_slow(raw: mne.io.BaseRaw, file: str) -> None:
    """Beside real EEG, a channel that holds only a few Hz is a sensor or an offset, unless it is named as a site."""
    found = notes(raw.info)
    names = signal_names(raw.info) if sensor_of(raw.info) == "eeg" else []
    tops = {name: found["bands"][name][1] for name in names if name in found["bands"]}
    limit = min(_SLOWEST_EEG, max(tops.values(), default=0) / 2)
    slow = [name for name, top in tops.items() if top <= limit and name not in found["reasons"] and not is_site(name)]
    if verdicts := {name: f"it holds nothing above {tops[name]:g} Hz" for name in slow}:
        _set_aside(raw, verdicts, file)


def _set_aside(raw: mne.io.BaseRaw, verdicts: Mapping[str, str], file: str) -> None:
    raw.set_channel_types(dict.fromkeys(verdicts, "misc"), on_unit_change="ignore")
    notes(raw.info)["reasons"] |= verdicts
    warn_of("not_eeg", file=file, verdicts="; ".join(f"{name} ({why})" for name, why in verdicts.items()))


def check_doubtful(raw: mne.io.BaseRaw, file: str) -> None:
    """EEG channels whose names say nothing are judged by their values, and reported if those do not settle it."""
    found = notes(raw.info)
    names = signal_names(raw.info) if sensor_of(raw.info) == "eeg" else []
    names = [name for name in names if name not in found["reasons"]]
    if deep := contacts(names):
        warn_of("depth_contacts", file=file, count=len(deep))
    unknown = [name for name in names if not (name in deep or is_site(name) or _NUMBERED.fullmatch(bare_name(name)))]
    unknown = [name for name in unknown if not name.upper().startswith("EEG")]
    if not unknown:
        return
    values = raw.get_data(rows_of(raw, unknown), 0, min(raw.n_times, round(_SECONDS_TO_JUDGE * raw.info["sfreq"])))
    verdicts = {name: reason for name, reason in zip(unknown, map(type_from_values, values), strict=True) if reason}
    if verdicts and len(verdicts) < len(names):
        _set_aside(raw, verdicts, file)
    doubtful = [name for name in unknown if name not in verdicts]
    if doubtful and len(unknown) < len(names):
        warn_of("doubtful_eeg", file=file, channels=doubtful)


def positioned(info: mne.Info) -> dict[str, list[float]]:
    """Head coordinates of the scalp electrodes that have any."""
    scalp = set(signal_names(info)) if sensor_of(info) == "eeg" else set()
    places = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"] if channel["ch_name"] in scalp}
    return {name: place.tolist() for name, place in places.items() if np.isfinite(place).all() and place.any()}


def info_from(names: Sequence[str], sfreq: float, positions: Mapping[str, Sequence[float]]) -> mne.Info:
    """EEG channels with stored `positions`."""
    info = mne.create_info(list(names), sfreq, "eeg")
    if known := {name: np.array(positions[name]) for name in names if name in positions}:
        info.set_montage(mne.channels.make_dig_montage(known, coord_frame="head"), on_missing="ignore", verbose="error")
    return info


def _chosen(names: Sequence[str], types: Mapping[str, str]) -> dict[str, str]:
    spellings = dict(zip(names, standard_names(names), strict=True))
    chosen: dict[str, str] = {}
    missing = []
    for wanted, kind in types.items():
        check_choice(f"The type of {wanted}", kind, TYPES)
        exact = [name for name, standard in spellings.items() if wanted in (name, standard)]
        matching = exact or [name for name in names if fnmatchcase(name, wanted)]
        chosen |= dict.fromkeys(matching, kind)
        missing += [] if matching else [wanted]
    if missing:
        warn_of("type_without_channel", channels=list(missing))
    return chosen
