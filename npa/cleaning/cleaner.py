"""All cleaning steps, estimated once from every piece of one subject's signal."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import torch
from torch import Tensor

from npa.cleaning.bad_channels import flat_and_noisy, interpolation
from npa.cleaning.blinks import Blink, fit_blink
from npa.cleaning.line_noise import Mains, fit_mains, subtract_mains
from npa.errors import InputError, warn
from npa.recordings.channels import positioned

STRETCH_SECONDS = 240.0  # the paper's 39 s may hold too few blinks


@dataclass(frozen=True)
class Cleaner:
    """Mains regression, then one matrix that mends bad channels, re-references and removes the blink."""

    sfreq: float
    matrix: np.ndarray
    mains: Mains | None
    blink: Blink | None
    bads: list[str]

    def __call__(self, eeg: Tensor) -> Tensor:
        if self.mains is not None:
            eeg = subtract_mains(eeg, self.sfreq, self.mains)
        return _mixed(self.matrix, eeg)

    def summary(self) -> dict[str, Any]:
        blink = self.blink and {"reference": self.blink.reference, "r": self.blink.correlations[self.blink.component]}
        return {"mains": self.mains and self.mains._asdict(), "blink": blink, "bad_channels": self.bads}


def fit_cleaner(
    pieces: Iterable[Tensor],
    lengths: Sequence[int],
    info: mne.Info,
    eog: Sequence[str],
    *,
    line_noise: bool | float = False,
    blinks: bool = False,
    bad_channels: str = "zero",
    reference: str | None = None,
) -> Cleaner:
    """`pieces` hold the EEG channels of `info`, then the channels `eog`, and are gone through several times.

    `line_noise` is True to detect the mains, or its frequency. `bad_channels` says what becomes of flat and marked
    channels: `keep` them as they are, set them to `zero`, or `interpolate` them, and the noisy ones too.
    """
    names, sfreq = info["ch_names"], info["sfreq"]
    size = len(names)
    flat, noisy = flat_and_noisy((piece[:size] for piece in pieces), sfreq)
    bad = flat | np.isin(names, info["bads"]) | (noisy & (bad_channels == "interpolate"))
    bads = [name for name, is_bad in zip(names, bad, strict=True) if is_bad]
    if bad.all():
        raise InputError("Every EEG channel is flat or marked bad.")
    matrix = np.diag(~bad).astype(float)
    if bads:
        fate = {"keep": "left out of all estimates", "zero": "set to zero", "interpolate": "interpolated"}[bad_channels]
        warn(f"Bad or flat channels, {fate}: {', '.join(bads)}.")

    if bads and bad_channels == "interpolate":
        matrix = interpolation(info, bads) @ matrix
    live = matrix.any(1)
    if reference == "average":  # ahead of the ICA: what all channels share would crowd the blink out of its PCA
        matrix[live] -= matrix[live].mean(0)

    mains = blink = None
    excerpts = _excerpts(pieces, lengths, sfreq, matrix) if line_noise or blinks else []
    if line_noise:
        mains = fit_mains([each[:size] for each in excerpts], sfreq, None if line_noise is True else line_noise)
    if blinks:
        blink = fit_blink(excerpts, sfreq, names, eog, positioned(info))
    if blink:
        matrix -= np.outer(blink.pattern * live, blink.unmixing) @ matrix
    if bad_channels == "keep":
        matrix += np.diag(bad)
    return Cleaner(sfreq, matrix, mains, blink, bads)


def _mixed(matrix: np.ndarray, eeg: Tensor) -> Tensor:
    if np.array_equal(matrix, np.eye(len(eeg))):
        return eeg
    return torch.as_tensor(matrix, dtype=eeg.dtype, device=eeg.device) @ eeg


def _excerpts(pieces: Iterable[Tensor], lengths: Sequence[int], sfreq: float, matrix: np.ndarray) -> list[Tensor]:
    """The same share from the middle of every piece, with `matrix` applied to its EEG."""
    share = min(1.0, STRETCH_SECONDS * sfreq / sum(lengths))
    excerpts = []
    for piece in pieces:
        length = min(piece.shape[1], max(round(share * piece.shape[1]), round(4 * sfreq)))
        start = (piece.shape[1] - length) // 2
        excerpt = piece[:, start : start + length]
        excerpts.append(torch.cat([_mixed(matrix, excerpt[: len(matrix)]), excerpt[len(matrix) :]]))
    return excerpts
