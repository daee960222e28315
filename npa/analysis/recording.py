"""Recordings as the resting-state measures take them: under a condition, in usable pieces."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from torch import Tensor

from npa.errors import InputError, naming, warn
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.raws import eeg_pieces, process
from npa.preprocessing.settings import Preprocess
from npa.recordings.channels import eeg_names
from npa.recordings.reading import read
from npa.spectra.density import pooled_psd
from npa.storage import PathLike


@dataclass(frozen=True)
class Recording:
    path: Path
    info: mne.Info  # of the good EEG channels
    pieces: list[Tensor]  # (channels, time), in volts

    @property
    def seconds(self) -> float:
        return sum(piece.shape[1] for piece in self.pieces) / self.info["sfreq"]

    def welch(self, n_fft: int, overlap: float) -> tuple[np.ndarray, np.ndarray]:
        """Hann-windowed, in µV²/Hz."""
        with naming(self.path):
            freqs, power = pooled_psd(self.pieces, self.info["sfreq"], "welch", n_fft, n_overlap=int(n_fft * overlap))
        return freqs, power.numpy() * 1e12


def load(paths: Sequence[PathLike], preprocess: str | Preprocess, sfreq: float | None = None) -> list[Recording]:
    """One person's recordings. They share one cleaning model and filter, so their difference survives."""
    settings = Preprocess.named(preprocess)
    raws = [read(path, sfreq=sfreq) for path in paths]
    if settings.filter != "none" or settings.line_noise or settings.blinks or settings.steps:
        with naming(paths[0]):
            raws = process(raws, build_chain(settings)).raws
    recordings = []
    for path, raw in zip(map(Path, paths), raws, strict=True):
        with naming(path):
            pieces, names = eeg_pieces(raw), eeg_names(raw.info)
            varies = np.any([(piece.amax(1) > piece.amin(1)).numpy() for piece in pieces], axis=0)
            good = [index for index, name in enumerate(names) if varies[index] and name not in raw.info["bads"]]
            if not good:
                raise InputError("Every EEG channel is flat or marked bad.")
        if len(good) < len(names):
            warn(f"{path.name}: flat or bad channels left out: {', '.join(np.delete(names, good))}.")
            pieces = [piece[good] for piece in pieces]
        info = mne.pick_info(raw.info, [raw.ch_names.index(names[index]) for index in good], verbose="error")
        recordings.append(Recording(path, info, pieces))
    return recordings


def warn_if_filtered(recording: Recording, freq_range: Sequence[float]) -> None:
    passed = recording.info["highpass"], recording.info["lowpass"]
    if freq_range[0] < passed[0] or freq_range[1] > passed[1]:
        warn(
            f"{recording.path.name} holds {passed[0]:g}-{passed[1]:g} Hz only, so a fit over "
            f"{freq_range[0]:g}-{freq_range[1]:g} Hz is biased. Narrow the range."
        )
