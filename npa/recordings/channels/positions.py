"""Positions for the electrodes to which a file gives none, from the cap that their names point to."""

import re
from collections.abc import Mapping, Sequence

import mne
import numpy as np
from scipy.linalg import orthogonal_procrustes

from npa.recordings.channels.names import MONTAGES, montage

_BANK = 32  # BioSemi's electrodes are A1 to A32, B1 to B32 and so on, at other places on each cap.
_BIOSEMI_CAPS = (16, 32, 64, 128, 160, 256)
_FEWEST_TO_ALIGN = 4


def add_positions(raw: mne.io.BaseRaw, names: set[str], given: Mapping[str, Sequence[float]]) -> None:
    """Place the scalp electrodes `names`, in place. Those that the file has `given` a position keep theirs."""
    if names <= set(given) or (cap := _cap(names)) is None:
        return
    if given:
        _place_among(raw, names, given, cap.get_positions()["ch_pos"])
    elif known := names & set(cap.ch_names):
        raw.set_montage(_part_of(cap, known), on_missing="ignore")


def _cap(names: set[str]) -> mne.channels.DigMontage | None:
    if names <= set(montage(MONTAGES[0]).ch_names):
        return montage(MONTAGES[0])
    best = max(map(montage, MONTAGES), key=lambda each: len(names & set(each.ch_names)))
    if "B1" in best.ch_names:
        return _biosemi_cap(names)
    # E1, E2, ... on a smaller net are at other places than on the large ones.
    if "E1" in best.ch_names and not any(f"E{number}" in names for number in range(66, 129)):
        return None
    return best


def _biosemi_cap(names: set[str]) -> mne.channels.DigMontage | None:
    """Take the smallest cap that has the highest of the `names`, unless a large part of its end would be missing."""
    banked = [found for name in names if (found := re.fullmatch(r"([A-H])(\d\d?)", name)) and int(found[2]) <= _BANK]
    if not any(found[1] == "A" for found in banked):
        return None
    highest = max(_BANK * (ord(found[1]) - ord("A")) + int(found[2]) for found in banked)
    size = next(size for size in _BIOSEMI_CAPS if size >= highest)
    if highest <= 0.75 * size:
        return None
    cap = montage(f"biosemi{size}").copy()
    labels = [f"{chr(ord('A') + at // _BANK)}{at % _BANK + 1}" for at in range(size)]
    cap.rename_channels(dict(zip(cap.ch_names, labels, strict=True)))
    return cap


def _place_among(
    raw: mne.io.BaseRaw, names: set[str], given: Mapping[str, Sequence[float]], standard: Mapping[str, np.ndarray]
) -> None:
    """Turn, shift and scale the `standard` cap onto the `given` positions, and take the missing ones from it."""
    common = [name for name in given if name in standard]
    if len(common) < _FEWEST_TO_ALIGN:
        return
    source = np.array([standard[name] for name in common])
    target = np.array([given[name] for name in common])
    centred = source - source.mean(0)
    rotation, overlap = orthogonal_procrustes(centred, target - target.mean(0))
    scale = overlap / np.square(centred).sum()
    for channel in raw.info["chs"]:
        if (name := channel["ch_name"]) in names and name in standard and name not in given:
            channel["loc"][:3] = scale * (standard[name] - source.mean(0)) @ rotation + target.mean(0)


def _part_of(whole: mne.channels.DigMontage, names: set[str]) -> mne.channels.DigMontage:
    places = whole.get_positions()
    places["ch_pos"] = {name: place for name, place in places["ch_pos"].items() if name in names}
    return mne.channels.make_dig_montage(**places)
