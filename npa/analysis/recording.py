"""Recordings as the resting-state measures take them: under a condition, in usable pieces."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import torch
from torch import Tensor

from npa.config.base import DRIFT_CORNER
from npa.config.preprocess import Preprocess
from npa.errors import InputError, naming, plural, warn
from npa.filters.drift import drift_kernel
from npa.filters.overlap_save import convolve
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.raws import eeg_pieces, mark_bad_spans, process
from npa.recordings.channels.sensors import UNITS, Unit, rows_of, sensor_of, signal_names
from npa.recordings.formats.trials import as_raw
from npa.recordings.reading import read, tidied
from npa.recordings.recording import Signal, file_of
from npa.recordings.spans import is_fault
from npa.spectra.density import pooled_psd
from npa.storage.files import PathLike

_LARGE_DRIFT = 3.0  # times the rest of the signal


class Reading(NamedTuple):
    """The arguments of `read`."""

    sfreq: float | None = None
    types: Mapping[str, str] | None = None
    sensor: str | None = None
    variable: str | None = None


@dataclass(frozen=True)
class Recording:
    path: Path
    raw: mne.io.BaseRaw
    info: mne.Info  # of the good EEG channels
    drift: float | None  # the corner in Hz at which large drift is removed

    def pieces(self, names: Sequence[str] | None = None) -> list[Tensor]:
        """(channels, time) in volts, where all of the channels `names` are good; by default, all that there are."""
        with naming(self.path):
            pieces = eeg_pieces(self.raw, names or self.info["ch_names"])
        if self.drift is None:
            return pieces
        return [_without_large_drift(piece, self.info["sfreq"], self.drift) for piece in pieces]

    @property
    def unit(self) -> Unit:
        return UNITS[sensor_of(self.info)]

    @property
    def seconds(self) -> float:
        """The seconds in which all channels are good."""
        return sum(piece.shape[1] for piece in eeg_pieces(self.raw, self.info["ch_names"])) / self.info["sfreq"]

    def welch(self, n_fft: int, overlap: float) -> tuple[np.ndarray, np.ndarray]:
        """Hann-windowed, in `unit`²/Hz. Each channel's spectrum is from all the time in which that channel is good."""
        marks = self.raw.annotations
        alike = defaultdict(list)
        for name in self.info["ch_names"]:
            alike[tuple(name in hit for hit in marks.ch_names)].append(name)
        spectra: dict[str, np.ndarray] = {}
        for names in alike.values():
            with naming(self.path):
                pieces = self.pieces(names)
                freqs, power = pooled_psd(pieces, self.info["sfreq"], "welch", n_fft, n_overlap=int(n_fft * overlap))
            spectra |= dict(zip(names, power.numpy() * self.unit.factor**2, strict=True))
        return freqs, np.array([spectra[name] for name in self.info["ch_names"]])


def load(
    paths: Sequence[PathLike | Signal],
    preprocess: str | Preprocess,
    reading: Reading,
    bad_spans: bool = True,
    drift: float | None = DRIFT_CORNER,
) -> list[Recording]:
    """Load one person's recordings. They share one cleaning model and filter, so their difference survives."""
    settings = Preprocess.named(preprocess)
    if settings.fitted:
        settings = Preprocess.named(settings, drift=drift)
    names = [Path(name_of(each)) for each in paths]
    raws = [
        tidied(as_raw(each), str(name), reading.types, reading.sensor)
        if isinstance(each, Signal)
        else read(each, **reading._asdict())
        for each, name in zip(paths, names, strict=True)
    ]
    if settings.changes_signal:
        with naming(names[0]):
            raws = process(raws, build_chain(settings, bad_spans=bad_spans)).raws
    recordings = []
    for path, raw in zip(names, raws, strict=True):
        with naming(path):
            if bad_spans and not settings.changes_signal:
                mark_bad_spans(raw)
            good = _good_channels(raw)
        if left_out := [name for name in signal_names(raw.info) if name not in good]:
            warn(f"{path.name}: flat or bad channels left out: {', '.join(left_out)}.")
        if count := sum(map(is_fault, raw.annotations.description, raw.annotations.ch_names)):
            warn(f"{path.name}: {plural(count, 'bad span')} left out. npa.find_bad_spans lists them.")
        info = mne.pick_info(raw.info, rows_of(raw, good), verbose="error")
        recordings.append(Recording(path, raw, info, drift if settings.filter == "none" else None))
    return recordings


def name_of(given: PathLike | Signal) -> str:
    """Return a path, or for an object in memory its file or its kind."""
    if isinstance(given, Signal):
        return str(file_of(given) or type(given).__name__)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected a path, or an MNE Raw or Epochs; got {type(given).__name__}.")
    return str(given)


def _good_channels(raw: mne.io.BaseRaw) -> list[str]:
    varies = np.any([(piece.amax(1) > piece.amin(1)).numpy() for piece in eeg_pieces(raw)], axis=0)
    alive = [name for name, is_alive in zip(signal_names(raw.info), varies, strict=True) if is_alive]
    good = [name for name in alive if name not in raw.info["bads"]]
    if not good:
        raise InputError("Every EEG channel is flat or marked bad.")
    return good


def _without_large_drift(piece: Tensor, sfreq: float, corner: float) -> Tensor:
    """Only channels whose drift would leak into the lowest bins are filtered. The others stay exactly as they are."""
    steady = convolve(piece, drift_kernel(sfreq, corner))
    drifting = (piece - steady).std(1, correction=0) > _LARGE_DRIFT * steady.std(1, correction=0)
    return torch.where(drifting[:, None], steady, piece)


def warn_if_filtered(recording: Recording, freq_range: Sequence[float]) -> None:
    passed = recording.info["highpass"], recording.info["lowpass"]
    if freq_range[0] < passed[0] or freq_range[1] > passed[1]:
        warn(
            f"{recording.path.name} holds {passed[0]:g}-{passed[1]:g} Hz only, so a fit over "
            f"{freq_range[0]:g}-{freq_range[1]:g} Hz is biased. Narrow the range."
        )
