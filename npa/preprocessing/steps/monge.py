"""Convolutional Monge mapping (Gnassounou, Flamary and Gramfort 2023): every channel to the subjects' barycentre."""

from collections.abc import Sequence

import numpy as np
import torch

from npa.filters.kernels import kernel_through
from npa.preprocessing.calibration import Calibration
from npa.preprocessing.power_limit import power_limited
from npa.preprocessing.step import Outline, Step
from npa.preprocessing.steps.filtering import Convolution
from npa.spectra.cross import SEGMENT_SECONDS, segment_length
from npa.spectra.density import pooled_psd


class MongeMap(Step):
    """The gain is the mean root spectrum of the training subjects over the subject's own."""

    def survey(self, calibration: Calibration) -> np.ndarray:
        """Give the root spectra (channels, F), with NaN for a bad channel."""
        channels = calibration.channels
        calibration = power_limited(calibration.unbridged())
        n_fft = round(SEGMENT_SECONDS * channels.sfreq)
        length = segment_length(calibration.lengths, channels.sfreq)
        freqs, power = pooled_psd(calibration, channels.sfreq, "welch", length, weights=calibration.weights)
        roots = power.double().sqrt().cpu().numpy()
        if length < n_fft:  # All subjects must have the same frequencies.
            roots = np.array([np.interp(np.fft.rfftfreq(n_fft, 1 / channels.sfreq), freqs, row) for row in roots])
        roots[channels.bad] = np.nan
        return np.where(roots > 0, roots, np.nan)

    def pool(self, surveys: np.ndarray) -> np.ndarray:
        return np.ma.masked_invalid(surveys).mean(0).filled(np.nan)

    def calibrate(self, calibration: Calibration) -> Convolution:
        gains = np.nan_to_num(calibration.population / self.survey(calibration), nan=1.0)
        gains[:, 0] = gains[:, 1]  # segments lose their mean, so the first bin says little
        n_fft = round(SEGMENT_SECONDS * calibration.channels.sfreq)
        return Convolution.of(kernel_through(torch.from_numpy(gains.T), n_fft), causal=False)

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        return (
            "convolutional Monge mapping (Gnassounou, Flamary and Gramfort 2023) of each channel to the barycentre of "
            "the training subjects' Welch spectra (1 s Hann segments)"
        )
