"""Which of a new recording's channels stand for a decoder's. They are matched by electrode and by reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np

from npa.cleaning.bad_channels import interpolation
from npa.errors import SEE_INSPECT, InputError, warn
from npa.recordings.channels.names import Derivation, derivation
from npa.recordings.channels.sensors import notes, rows_of, signal_names
from npa.recordings.channels.standard import info_from
from npa.windowing.layout import Layout

Mixture = dict[str, float]  # the weight of each of the recording's channels in one of the decoder's

_FEWEST_TO_INTERPOLATE_FROM = 4


@dataclass(frozen=True)
class Arrangement:
    """Calling it on a recording gives that recording the decoder's channels, in place."""

    layout: Layout
    mixtures: dict[str, Mixture] = field(default_factory=dict)  # for each of the decoder's channels that can be had

    def __call__(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        made = {name: mixture for name, mixture in self.mixtures.items() if mixture != {name: 1.0}}
        if not made:
            return raw
        raw.load_data(verbose="error")
        samples = [np.array(list(mixture.values())) @ raw.get_data(rows_of(raw, mixture)) for mixture in made.values()]
        bads = [name for name, mixture in made.items() if set(mixture) & set(raw.info["bads"])]
        spare = {name: f"{name} as recorded" for name in made if name in raw.ch_names}
        raw.rename_channels(spare, verbose="error")
        info = mne.create_info(list(made), raw.info["sfreq"], self.layout.sensor)
        added = mne.io.RawArray(np.array(samples), info, raw.first_samp, verbose="error")
        raw.add_channels([added], force_update_info=True)
        raw.info["bads"] = [*raw.info["bads"], *bads]
        return raw


def arrange(raw: mne.io.BaseRaw, layout: Layout, needed: Sequence[str], interpolate: bool) -> Arrangement:
    """Find as many of the `layout`'s channels in `raw` as it has, and refuse it if one of the `needed` is absent."""
    stated = notes(raw.info).get("references", {})
    present = {name: _derivation_of(name, stated) for name in raw.ch_names}
    signals = signal_names(raw.info)
    mixtures = {}
    unsure = []
    for name in layout.eeg:
        wanted = _derivation_of(name, layout.references)
        if mixture := _mixture_for(wanted, present, signals):
            mixtures[name] = mixture
        elif name in signals and not (wanted.reference and present[name].reference):  # One of the two does not say.
            mixtures[name] = {name: 1.0}
            unsure += [str(wanted)] if wanted.reference and name in needed else []
    if unsure:
        warn(
            f"The decoder was trained on {', '.join(unsure)}, and the recording does not name its reference. With "
            "another reference, the predictions may be wrong."
        )
    if missing := [name for name in needed if name not in mixtures]:
        wanted_names = ", ".join(str(_derivation_of(name, layout.references)) for name in missing)
        if others := [str(present[name]) for name in missing if name in signals]:
            raise InputError(
                f"has {', '.join(others)}, and the decoder was trained on {wanted_names}. Re-reference the recording, "
                "or train on recordings with its reference."
            )
        if not interpolate:
            raise InputError(
                f"lacks the channels {wanted_names}; it has {', '.join(signals)}. Train without them, or let a decoder "
                f"from `npa fit` estimate them, with --interpolate or interpolate=True. {SEE_INSPECT}"
            )
        mixtures |= _interpolated(missing, mixtures, layout, raw.info["bads"])
    return Arrangement(layout, mixtures)


def _derivation_of(name: str, references: Mapping[str, str]) -> Derivation:
    found = derivation(name)
    return found if found.reference else Derivation(found.electrode, references.get(name, ""))


def _mixture_for(wanted: Derivation, present: Mapping[str, Derivation], signals: Sequence[str]) -> Mixture | None:
    """Find the channel itself, or its two electrodes against one reference, whose difference it is."""
    if not wanted.reference:
        return None
    if same := [name for name in signals if present[name] == wanted]:
        return {same[0]: 1.0}
    by_derivation = {found: name for name, found in present.items()}
    for name in signals:
        other = by_derivation.get(Derivation(wanted.reference, present[name].reference))
        if present[name].electrode == wanted.electrode and other:
            return {name: 1.0, other: -1.0}
    return None


def _interpolated(
    missing: Sequence[str], mixtures: Mapping[str, Mixture], layout: Layout, bads: Sequence[str]
) -> dict[str, Mixture]:
    """Estimate the `missing` channels by spherical splines, from the decoder's other channels."""
    known = [name for name, mixture in mixtures.items() if name in layout.positions and not set(mixture) & set(bads)]
    if len(known) < _FEWEST_TO_INTERPOLATE_FROM:
        raise InputError(
            f"{', '.join(missing)} cannot be interpolated: that needs {_FEWEST_TO_INTERPOLATE_FROM} of the decoder's "
            f"other channels with known positions, and there are {len(known)}."
        )
    matrix = interpolation(info_from([*known, *missing], layout.sfreq, layout.positions), missing)
    warn(f"{', '.join(missing)} interpolated from {len(known)} other channels. The score may be lower than expected.")
    estimates: dict[str, Mixture] = {name: {} for name in missing}
    for estimate, weights in zip(estimates.values(), matrix[len(known) :, : len(known)], strict=True):
        for name, weight in zip(known, weights, strict=True):
            for channel, factor in mixtures[name].items():
                estimate[channel] = estimate.get(channel, 0.0) + weight * factor
    return estimates
