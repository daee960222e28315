"""The preprocessing chain on Raw objects in memory. The input is never changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch

from npa.cleaning.cleaner import Cleaner, fit_cleaner
from npa.decoding.conditions import ConditionFilter, default_fit_range, design_filter
from npa.decoding.scaling import detrended, peak_to_peak
from npa.decoding.settings import Preprocess
from npa.errors import InputError, check_choice, warn
from npa.filters.amplifier import DESIGNS
from npa.recordings.channels import eeg_names, normalise_channels
from npa.recordings.spans import blank_dead_channels, usable_spans
from npa.recordings.writing import check_writable, write
from npa.storage import PathLike, write_json


@dataclass(frozen=True)
class Processed:
    raws: list[mne.io.BaseRaw]
    info: mne.Info  # of the EEG channels, with standard names
    cleaner: Cleaner
    filter: ConditionFilter

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the first recording, and the filter's JSON beside it."""
        path = Path(path)
        check_writable(path, overwrite, also=(path.with_suffix(".json"),))
        write(self.raws[0], path, overwrite=overwrite)
        extras = {"channels": self.info["ch_names"], "cleaning": self.cleaner.summary()}
        write_json(path.with_suffix(".json"), (self.filter.to_dict() or {}) | extras)


def eeg_pieces(raw: mne.io.BaseRaw) -> list[torch.Tensor]:
    """The usable stretches of all EEG channels."""
    if not (names := eeg_names(raw.info)):
        raise InputError(f"There is no EEG among the channels {', '.join(raw.ch_names)}.")
    data = raw.get_data(names)
    blank_dead_channels(data)
    if not (spans := usable_spans(raw, data)):
        raise InputError("No usable signal: every sample is constant, NaN or marked BAD.")
    return [torch.from_numpy(data[:, start:stop]) for start, stop in spans]


def process(
    raws: Sequence[mne.io.BaseRaw],
    settings: Preprocess,
    *,
    fit_range: tuple[float, float] | None = None,
    eog: Sequence[str] | None = None,
    **cleaning: Any,
) -> Processed:
    """Clean and filter one person's recordings with one pooled model, so that differences between them survive."""
    if settings.learnable:
        raise InputError("A learnable filter exists only inside a decoder. Use preprocess npa here.")
    outputs = [raw.copy().load_data(verbose="error") for raw in raws]
    layouts = [_layout(raw) for raw in outputs]
    first = layouts[0]
    names, sfreq = eeg_names(first.info), first.info["sfreq"]
    if not names:
        raise InputError(f"There is no EEG among the channels {', '.join(first.ch_names)}.")
    if any(set(eeg_names(each.info)) != set(names) or each.info["sfreq"] != sfreq for each in layouts):
        raise InputError("Recordings that share one filter need the same EEG channels and sampling rate.")
    if eog is None:
        eog = [name for name, kind in zip(first.ch_names, first.get_channel_types(), strict=True) if kind == "eog"]
        eog = [name for name in eog if all(name in each.ch_names for each in layouts)]
    elif missing := [name for name in eog if any(name not in each.ch_names for each in layouts)]:
        raise InputError(f"There is no channel {missing[0]!r}; the channels are {', '.join(first.ch_names)}.")
    info = mne.pick_info(first.info, [first.ch_names.index(name) for name in names], verbose="error")
    info["bads"] = [name for name in names if any(name in each.info["bads"] for each in layouts)]

    pieces, usable, places = [], [], []
    for raw, layout in zip(outputs, layouts, strict=True):
        picks = [layout.ch_names.index(name) for name in (*names, *eog)]
        data = raw.get_data(picks)
        blank_dead_channels(data)
        np.nan_to_num(data[len(names) :], copy=False)
        good = usable_spans(raw, data[: len(names)])
        for start, stop in usable_spans(raw, data[: len(names)], keep_bad=True):
            pieces.append(torch.from_numpy(data[:, start:stop]))
            usable.append((start, stop) in good)
            places.append((raw, picks[: len(names)], slice(start, stop)))
    if not any(usable):
        raise InputError("No usable signal: every sample is constant, NaN or marked BAD.")

    def fitted_on(stretches: list[torch.Tensor]) -> tuple[list[torch.Tensor], list[int]]:
        kept = [piece for piece, good in zip(stretches, usable, strict=True) if good]
        return kept, [piece.shape[1] for piece in kept]

    cleaning = {"bad_channels": "keep", **cleaning}
    cleaner = fit_cleaner(
        *fitted_on(pieces), info, eog, line_noise=settings.line_noise, blinks=settings.blinks, **cleaning
    )
    offsets = [piece[: len(names)].mean(1, keepdim=True) for piece in pieces]
    pieces = [cleaner(piece[: len(names)] - offset) for piece, offset in zip(pieces, offsets, strict=True)]
    if fit_range is None:
        fit_range = default_fit_range(info["highpass"], info["lowpass"])
    condition = design_filter(*fitted_on(pieces), sfreq, names, settings, fit_range, cleaner.bads)

    keep_offset = condition.kernel is None and not cleaning.get("reference")
    if not keep_offset:  # padding at the old offset would be a step beside the filtered signal
        for raw, layout in zip(outputs, layouts, strict=True):
            raw.apply_function(lambda x: x * 0, [layout.ch_names.index(name) for name in names], channel_wise=False)
    for piece, offset, (raw, picks, span) in zip(pieces, offsets, places, strict=True):
        raw[picks, span] = (piece + offset if keep_offset else condition(piece)).numpy()
    return Processed(outputs, info, cleaner, condition)


def _layout(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """The channels as `npa.read` would see them, so that an ECG typed as EEG stays out of a Raw from elsewhere."""
    layout = mne.io.RawArray(np.zeros((len(raw.ch_names), 1)), raw.info.copy(), verbose="error")
    with mne.use_log_level("error"):
        normalise_channels(layout)
    return layout


def preprocess(
    raw: mne.io.BaseRaw,
    condition: str | Preprocess,
    *,
    reference: str | None = None,
    bad_channels: str = "keep",
    detrend: bool = False,
    reject_uv: float | None = None,
    fit_range: tuple[float, float] | None = None,
) -> mne.io.BaseRaw:
    """A new Raw under a condition such as "bandpass" or "npa", cleaning included.

    `reference` may be "average". `bad_channels` may be "zero", or "interpolate", which finds noisy ones too.
    `detrend` takes a line from each continuous stretch. A second in which a channel spans over `reject_uv` is
    annotated BAD_amplitude, and so stays out of the fit.
    """
    check_choice("reference", reference, (None, "average"))
    check_choice("bad_channels", bad_channels, ("keep", "zero", "interpolate"))
    if detrend or reject_uv:
        raw = raw.copy().load_data(verbose="error")
        picks, sfreq = mne.pick_types(_layout(raw).info, eeg=True), raw.info["sfreq"]
        data = raw.get_data(picks)
        blank_dead_channels(data)
        for start, stop in usable_spans(raw, data):
            piece = torch.from_numpy(data[:, start:stop])
            if detrend:
                raw[picks, start:stop] = detrended(piece).numpy()
            for index, block in enumerate(piece.split(round(sfreq), dim=1)):
                if reject_uv and peak_to_peak(block) > reject_uv * 1e-6:
                    onset = raw.first_time + (start + index * round(sfreq)) / sfreq
                    raw.annotations.append(onset, block.shape[1] / sfreq, "BAD_amplitude")
    settings = Preprocess.named(condition)
    return process([raw], settings, fit_range=fit_range, reference=reference, bad_channels=bad_channels).raws[0]


def amplify(
    raw: mne.io.BaseRaw,
    out: PathLike | None = None,
    *,
    design: str = "exact",
    fit_range: tuple[float, float] | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> mne.io.BaseRaw:
    """A new Raw with its EEG channels amplified. With `out`, it is also written there, with the filter's JSON.

    `settings` are those of `Preprocess`, such as `per_channel=True`. Cleaning is off unless they ask for it with
    `line_noise=True` or `blinks=True`.
    """
    check_choice("design", design, DESIGNS)
    chosen = Preprocess.named("raw", filter=design, **settings)
    result = process([raw], chosen, fit_range=fit_range)
    if out is not None:
        result.save(out, overwrite)
    return result.raws[0]


def remove_line_noise(raw: mne.io.BaseRaw, mains: float | None = None) -> mne.io.BaseRaw:
    """A new Raw whose EEG lacks the mains frequency and its harmonics. 50 or 60 Hz is detected unless given."""
    result = process([raw], Preprocess.named("raw", line_noise=mains or True))
    if result.cleaner.mains is None:
        warn("No line noise removed: neither 50 nor 60 Hz stands out from its flanks.")
    return result.raws[0]


def remove_blinks(raw: mne.io.BaseRaw, eog: str | None = None) -> mne.io.BaseRaw:
    """A new Raw whose EEG lacks the blink component. `eog` names the reference; by default, EOG or frontal channels."""
    return process([raw], Preprocess.named("raw", blinks=True), eog=None if eog is None else [eog]).raws[0]
