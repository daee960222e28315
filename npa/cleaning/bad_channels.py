"""Flat and noisy channels."""

from collections.abc import Iterable, Sequence

import mne
import numpy as np
from torch import Tensor

from npa.errors import InputError
from npa.recordings.channels.standard import positioned

_FLAT_RATIO = 1e-3
_NOISY_RATIO = 5.0
_SMOOTHER = 0.85
_SAMPLES_FOR_ROUGHNESS = 4096
_BLOCKS_AT_ONCE = 16


def flat_and_noisy(
    pieces: Iterable[Tensor], weights: Sequence[float], sfreq: float, spare_rhythms: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Masks over channels, from the size of their steps between samples against the median channel's.

    Flat in one piece is flat in all: a channel that is silent in just one class's file would give the class away.
    With `spare_rhythms`, a large channel that is smoother than the median one is not noisy: it has a strong rhythm,
    or it is one of the few that touch the scalp.
    """
    sizes = []
    bends = []
    lengths = []
    shares = []
    for piece, weight in zip(pieces, weights, strict=True):
        if piece.shape[1] > 2:
            size = piece.new_empty(len(piece))  # results that were kept one by one would pin each row's freed memory
            for at, row in enumerate(piece):
                size[at] = row.diff().abs_().mean()
            sizes.append(size.cpu().numpy())
            start = piece[:, :_SAMPLES_FOR_ROUGHNESS]
            bends.append((start.diff(2).abs().mean(1) / start.diff().abs().mean(1)).nan_to_num().cpu().numpy())
            lengths.append(piece.shape[1])
            shares.append(weight * piece.shape[1])
    ratios = np.array([size / np.median(size[size > 0]) if size.any() else size for size in sizes])
    long = np.array(lengths) >= min(2 * sfreq, max(lengths))
    noisy = np.average(ratios, 0, shares) > _NOISY_RATIO
    roughness = np.average(bends, 0, shares)
    if spare_rhythms:
        noisy &= roughness >= _SMOOTHER * np.median(roughness)
    return ratios[long].min(0) < _FLAT_RATIO, noisy


def odd_blocks(eeg: np.ndarray, length: int) -> np.ndarray:
    """Mark (channels, blocks) where a channel is flat or noisy by the same rules, in blocks of `length` samples."""
    blocks = eeg[:, : eeg.shape[1] // length * length].reshape(len(eeg), -1, length)
    flags = []
    for first in range(0, blocks.shape[1], _BLOCKS_AT_ONCE):
        steps = np.diff(blocks[:, first : first + _BLOCKS_AT_ONCE])
        sizes = np.abs(steps).mean(2)
        usual = np.median(sizes, axis=0)
        noisy = sizes > _NOISY_RATIO * usual
        if noisy.any():
            roughness = np.abs(np.diff(steps)).mean(2) / np.where(sizes > 0, sizes, np.inf)
            noisy &= roughness >= _SMOOTHER * np.median(roughness, axis=0)
        flags.append(noisy | (sizes <= _FLAT_RATIO * usual))
    return np.hstack(flags)


def interpolation(info: mne.Info, bads: Sequence[str]) -> np.ndarray:
    """Return the matrix that replaces `bads` by MNE's spherical splines through the other channels."""
    if unplaced := [name for name in info["ch_names"] if name not in positioned(info)]:
        raise InputError(f"Bad channels cannot be interpolated, as {', '.join(unplaced)} have no known position.")
    identity = mne.io.RawArray(np.eye(len(info["ch_names"])), info.copy(), verbose="error")
    identity.info["bads"] = list(bads)
    return identity.interpolate_bads(origin=(0.0, 0.0, 0.04), verbose="error").get_data()
