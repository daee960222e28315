"""The step of the spatial amplifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from torch import Tensor

from npa.config.base import Band
from npa.filters.overlap_save import convolve
from npa.filters.spatial import SPATIAL_RANGE, SpatialAmplifier, StoredSpatialFilter
from npa.preprocessing.calibration import Calibration
from npa.preprocessing.step import Horizon, Outline, Overwriting, Step
from npa.preprocessing.steps.mixing import good_spectra, with_bad_channels
from npa.spectra.cross import CrossSpectra, mean_spectra
from npa.spectra.matrices import matrix_sqrt

_PINK_EXPONENT = 1.5  # about that of waking EEG
_COLOURS = {
    "white": "white",
    "pink": f"coloured as 1/f^{_PINK_EXPONENT:g} noise",
    "mean": "coloured as the training subjects' mean cross-spectra",
}


@dataclass(frozen=True)
class SpatialFilter(Overwriting):
    amplifier: Annotated[
        SpatialAmplifier, PlainValidator(SpatialAmplifier.from_dict), PlainSerializer(SpatialAmplifier.to_dict, dict)
    ]
    freq_range: tuple[float, float]

    takes_stacks = True

    def overwrite(self, piece: Tensor) -> Tensor:
        return convolve(piece, self.amplifier.kernel, in_place=True, band=self.amplifier.band)

    def horizon(self) -> Horizon:
        return Horizon.of_kernel(self.amplifier.kernel.shape[-1])

    def outline(self) -> Outline:
        return {"fit_range": self.freq_range, "shrinkage": self.amplifier.shrinkage}

    def exported(self) -> StoredSpatialFilter:
        return self.amplifier.to_dict()


class AmplifySpatially(Step):
    """With the colour `mean`, the output has the square of the training subjects' mean root cross-spectra.

    Without `l_freq` and `h_freq`, it passes what the recording has of `widest_range`.
    """

    colour: Literal["white", "pink", "mean"]
    peak_boost: float
    l_freq: float | None
    h_freq: float | None
    widest_range: Band = SPATIAL_RANGE

    @property
    def has_population(self) -> bool:
        return self.colour == "mean"

    @property
    def highest_frequency(self) -> float:
        return self.h_freq or self.widest_range[1]

    def survey(self, calibration: Calibration) -> np.ndarray:
        """Give the root cross-spectra (F, channels, channels), free of the subject's overall size, and NaN for a bad
        channel.
        """
        channels = calibration.channels
        spectra = self.measure(calibration)
        roots = np.full((len(spectra.freqs), len(channels.names), len(channels.names)), np.nan, np.float32)
        good = np.array(channels.good)
        roots[:, good[:, None], good] = matrix_sqrt(spectra.matrices / np.median(spectra.level())).cpu().numpy()
        return roots

    def pool(self, surveys: np.ndarray) -> np.ndarray:
        mean = np.ma.masked_invalid(surveys).mean(0)
        # A channel that no training subject has gets the others' usual size.
        usual = np.ma.median(mean.diagonal(axis1=1, axis2=2), axis=1).filled(0)
        return np.where(np.ma.getmaskarray(mean), usual[:, None, None] * np.eye(mean.shape[1]), mean).astype(np.float32)

    def calibrate(self, calibration: Calibration) -> SpatialFilter:
        channels = calibration.channels
        spectra = self.measure(calibration)
        colour: Any = "white"
        if self.colour == "pink":
            colour = spectra.freqs, np.maximum(spectra.freqs, 1) ** -_PINK_EXPONENT
        elif calibration.population is not None:
            roots = calibration.population.astype(np.float64)[:, channels.good]
            colour = spectra.freqs, roots @ roots.transpose(0, 2, 1)
        low = max(self.widest_range[0], channels.band[0])
        high = min(self.widest_range[1], channels.band[1])
        freq_range = self.l_freq or low, self.h_freq or high
        amplifier = SpatialAmplifier.from_spectra(
            spectra, channels.sfreq, freq_range=freq_range, colour=colour, peak_boost=self.peak_boost
        )
        if channels.bad:
            gains = with_bad_channels(amplifier.gains, channels.good, len(channels.names))
            floor = amplifier.shrinkage
            amplifier = SpatialAmplifier(gains, channels.sfreq)
            amplifier.shrinkage = floor
        return SpatialFilter(amplifier, freq_range)

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        ranges = " or ".join(sorted({"{:.3g}-{:.3g} Hz".format(*each["fit_range"]) for each in outlines}))
        floor = np.median([each["shrinkage"] or 0 for each in outlines])
        colour = _COLOURS[self.colour]
        target = "a white target" if self.colour == "white" else "whitening and colouring in place of the Monge map"
        boost = f", with the spectral peaks boosted by a factor of {self.peak_boost:g}" if self.peak_boost else ""
        return (
            "zero-phase spatial filtering with the inverse square root of the real cross-spectral matrix (1 s Hann "
            f"segments, {ranges}, median shrinkage {floor:.2g}), the output {colour}{boost}, a variant of "
            f"spatio-temporal Monge alignment (Gnassounou et al. 2024) with real matrices, {target}, shrinkage that "
            "follows the amount of signal, and a guard for notches"
        )

    def measure(self, calibration: Calibration) -> CrossSpectra:
        return good_spectra(calibration, self.highest_frequency)

    def combine(self, measures: Sequence[CrossSpectra]) -> CrossSpectra:
        return mean_spectra(measures)
