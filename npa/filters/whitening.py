"""The gains of the spatial amplifier: C(f)^-1/2, held back wherever it would lift noise."""

import numpy as np
import torch
from scipy.ndimage import median_filter
from torch import Tensor

from npa.errors import InputError, NoSignalError
from npa.spectra.cross import CrossSpectra
from npa.spectra.matrices import matrix_sqrt

# A sample covariance underestimates its small eigenvalues, the more so the fewer seconds there are per channel. Both
# remedies grow with the channels per second. Their factors were chosen on eegmat and eegmmidb.
_SHRINKAGE = 0.1
_SMOOTHING = 8.0  # the variance of a Gaussian over frequency, in Hz²
_WIDEST_HZ = 3.0
_LOUDEST = 30.0  # times the median channel's power; a louder one counts no more towards the mean
_LEAST_SHRINKAGE = 1e-3
_STEEPEST = 4.0  # a background that falls faster than this exponent has met a low-pass
_DIP = 0.25  # of the expected power; below it, a frequency has been filtered out
_MEDIAN_BINS = 9


def shrinkage(n_chans: int, seconds: float) -> float:
    """What is added to every eigenvalue, as a share of their mean."""
    return max(_LEAST_SHRINKAGE, _SHRINKAGE * n_chans / seconds)


def whitening_gains(spectra: CrossSpectra, freq_range: tuple[float, float], colour: Tensor | None) -> Tensor:
    """Design gains (F, channels, channels) that give the signal the cross-spectra `colour` of that shape, or else white
    ones.

    Only `freq_range` passes. The median power in it stays the same, so the output keeps its unit.
    """
    freqs = spectra.freqs
    matrices = spectra.matrices
    level = spectra.level()
    inside = (freqs > 0) & (freqs >= freq_range[0]) & (freqs <= freq_range[1])
    if not inside.any():
        raise InputError(f"No frequency of the spectrum lies in {freq_range[0]:g}-{freq_range[1]:g} Hz.")
    if not (level[inside] > 0).all():
        raise NoSignalError("The signal is constant, so it has no spectrum to design a filter from.")
    amplitude = np.sqrt(np.median(level[inside])) * _trust(freqs[inside], level[inside])

    def on_device(values: np.ndarray) -> Tensor:
        return torch.as_tensor(values, device=matrices.device)

    bins = slice(inside.argmax(), inside.argmax() + inside.sum())
    n_chans = matrices.shape[1]
    width = min(_WIDEST_HZ, np.sqrt(_SMOOTHING * n_chans / spectra.seconds))
    smoothed = torch.tensordot(on_device(_smoother(freqs[bins], level[bins], width)), matrices[bins], 1)
    power = smoothed.diagonal(dim1=1, dim2=2).minimum(_LOUDEST * on_device(level[bins, None]))
    floor = shrinkage(n_chans, spectra.seconds) * power.mean(1, keepdim=True)
    values, vectors = torch.linalg.eigh(smoothed)
    factors = on_device(amplitude[:, None]) * (values.clamp(min=0) + floor).rsqrt()
    gains = torch.zeros_like(matrices)
    gains[bins] = (vectors * factors.unsqueeze(1)) @ vectors.mT
    if colour is not None:
        usual = np.median(spectra._replace(matrices=colour).level()[inside])
        gains[bins] = matrix_sqrt(colour[bins].to(gains.device) / usual) @ gains[bins]
        if bins.start == 1:  # much of a slow response lies below 1 Hz
            gains[0] = gains[1]
    return gains


def _smoother(freqs: np.ndarray, level: np.ndarray, width: float) -> np.ndarray:
    """Make the matrix (F, F) of a Gaussian mean over neighbouring frequencies that leaves the background's power law as
    it is.
    """
    weights = np.exp(-0.5 * ((freqs[:, None] - freqs) / width) ** 2)
    slope = np.polyfit(np.log(freqs), np.log(level), 1)[0] if len(freqs) > 1 else 0.0
    return weights / weights.sum(1, keepdims=True) * (freqs[:, None] / freqs) ** np.clip(slope, -_STEEPEST, 0)


def _trust(freqs: np.ndarray, level: np.ndarray) -> np.ndarray:
    """1, except where a notch, a low-pass or a high-pass has taken the signal away. It falls with what is left."""
    smooth = median_filter(level, _MEDIAN_BINS, mode="mirror")
    top = int(smooth.argmax())
    background = np.minimum.accumulate(smooth[top:])  # without the peaks
    tilt = freqs[top:] ** _STEEPEST
    expected = np.r_[np.full(top, np.median(level)), np.maximum.accumulate(background * tilt) / tilt]
    return np.minimum(1, level / (_DIP * expected))
