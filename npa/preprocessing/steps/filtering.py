"""The steps that filter each channel: a fixed band, or the amplifier of the subject's spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field, PlainSerializer, PlainValidator
from torch import Tensor

from npa.config.base import BANDS, Band
from npa.config.preprocess import FitOptions
from npa.filters.amplifier import Amplifier, StoredFilter
from npa.filters.kernels import minimum_phase, passband_kernel
from npa.filters.overlap_save import convolve
from npa.filters.varying import TimeVaryingAmplifier
from npa.findings.raising import warn_of
from npa.preprocessing.calibration import Calibration, Channels, by_recording
from npa.preprocessing.power_limit import CEILING, power_limited
from npa.preprocessing.step import Horizon, Outline, Overwriting, Step
from npa.spectra.calibration import MIN_SECONDS, channel_spectra
from npa.spectra.fit import FREQ_RANGE
from npa.spectra.outliers import listed, outlying_channels
from npa.storage.records import Array

_FIT_WORDS = {
    "mode": "{} mode",
    "max_n_peaks": "up to {} peaks",
    "min_peak_height": "a least peak height of {}",
    "peak_threshold": "a peak threshold of {} standard deviations",
}
_DESIGNS = {
    "exact": "a Neural Power Amplifier (Doyle, Toussaint and Evans), as an FIR sampled from its ideal response",
    "paper": "a Neural Power Amplifier (Doyle, Toussaint and Evans), as the published Chebyshev and Remez filters",
    "whiten": "an FIR that inverts the fitted aperiodic background",
}


@dataclass(frozen=True)
class Convolution(Overwriting):
    taps: Array
    causal: bool

    @classmethod
    def of(cls, kernel: Tensor, causal: bool) -> "Convolution":
        """Make it from a zero-phase `kernel`."""
        return cls((minimum_phase(kernel) if causal else kernel).cpu().numpy(), causal)

    def overwrite(self, piece: Tensor) -> Tensor:
        past = piece.new_zeros(len(piece), self.taps.shape[-1] - 1) if self.causal else None
        return convolve(piece, torch.from_numpy(self.taps), past, in_place=True)

    def horizon(self) -> Horizon:
        return Horizon.of_kernel(self.taps.shape[-1], self.causal)


class Passband(Step):
    learns = False

    l_freq: float | None
    h_freq: float | None
    causal: bool

    @property
    def highest_frequency(self) -> float:
        return self.h_freq or np.inf

    def calibrate(self, calibration: Calibration) -> Convolution:
        return Convolution.of(passband_kernel(calibration.channels.sfreq, self.l_freq, self.h_freq), self.causal)

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        edges = {"high-pass": self.l_freq, "low-pass": self.h_freq}
        band = " and ".join(f"{name} at {edge:g} Hz" for name, edge in edges.items() if edge)
        return f"{phase(self.causal)} FIR {band}"


@dataclass(frozen=True)
class Amplification(Overwriting):
    amplifier: Annotated[Amplifier, PlainValidator(Amplifier.from_dict), PlainSerializer(Amplifier.to_dict, dict)]
    freqs: Array
    power: Array  # the mean spectrum that was fitted
    convolution: Convolution | None  # None where the fit only starts a layer of the decoder
    varying_window: float | None
    varying: Annotated[list[Any], Field(exclude=True)] = field(default_factory=list)  # one per piece so far

    def overwrite(self, piece: Tensor) -> Tensor:
        if self.varying_window:
            self.varying.append(TimeVaryingAmplifier.following(piece, self.amplifier, self.varying_window))
            return self.varying[-1](piece)
        return self.convolution.overwrite(piece) if self.convolution else piece

    def horizon(self) -> Horizon | None:
        if self.varying_window:
            return None
        return self.convolution.horizon() if self.convolution else Horizon()

    def outline(self) -> Outline:
        fits = self.amplifier.fits
        return {
            "exponent": float(np.median([fit.exponent for fit in fits])),
            "fit_r_squared": float(np.median([fit.r_squared or 0 for fit in fits])),
            "filter_r_squared": self.amplifier.r_squared,
            "fit_range": fits[0].freq_range,
        }

    def exported(self) -> StoredFilter:
        stored = self.amplifier.to_dict()
        if self.varying:
            stored["pieces"] = [each.to_dict() for each in self.varying]
        return stored


class Amplify(Step):
    """The fields are those of `Preprocess`. Without a `fit_range`, it is what the recording has of `widest_range`."""

    late_imports = ("specparam",)

    design: Literal["exact", "paper", "whiten"]
    psd: Literal["multitaper", "welch"]
    fit: FitOptions
    fit_range: Band | None
    widest_range: Band = FREQ_RANGE
    per_channel: bool
    aperiodic: bool
    peaks: float
    without: str | Band | None
    time_varying: bool
    varying_window: float
    causal: bool
    calibration: float
    learnable: bool
    each_start: bool = False  # a causal filter's seconds are shared among the recordings, not all from the first
    tame: bool = False  # for the spectrum, loud seconds are turned down and outlying channels left out

    def calibrate(self, calibration: Calibration) -> Amplification:
        channels = calibration.channels
        if self.causal and self.each_start:
            count = len(by_recording(calibration.stretches))
            calibration = calibration.starts(max(self.calibration / count, min(self.calibration, MIN_SECONDS)))
        elif self.causal:
            calibration = calibration.first(self.calibration)
        if self.per_channel:
            calibration = calibration.unbridged()
        if self.tame:
            calibration = power_limited(calibration)
        freqs, power = channel_spectra(calibration, calibration.lengths, channels.sfreq, self.psd, calibration.weights)
        fit_range = self.fit_range or clear_range(channels, self.widest_range)
        typical = _typical(freqs, power, channels, fit_range) if self.tame else channels.good
        average = power[typical].mean(0)
        power[channels.bad if self.per_channel else [row for row in range(len(power)) if row not in typical]] = average
        amplifier = Amplifier.from_spectra(
            freqs,
            power,
            channels.sfreq,
            self.design,
            per_channel=self.per_channel,
            ch_names=channels.names,
            multipliers=self.peaks,
            aperiodic=self.aperiodic,
            without=BANDS[self.without] if isinstance(self.without, str) else self.without,
            freq_range=fit_range,
            **self.fit,
        )
        amplifier.fit_settings["method"] = self.psd
        convolution = None if self.learnable else Convolution.of(amplifier.kernel, self.causal)
        window = self.varying_window if self.time_varying else None
        return Amplification(amplifier, freqs, average.cpu().numpy(), convolution, window)

    @property
    def instead_of_streaming(self) -> str:
        return "a time-varying amplifier is fitted to the signal that follows. Train with preprocess=npa."

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        variations = {
            ", without its aperiodic part": not self.aperiodic,
            f", with peak gains times {self.peaks:g}": self.peaks != 1,
            f", without the peaks in {self.without}": self.without,
            f", refitted in windows of {self.varying_window:g} s": self.time_varying,
            f", calibrated on the first {self.calibration:g} s": self.causal and not self.each_start,
            f", calibrated on {self.calibration:g} s from the starts of the recordings": self.causal
            and self.each_start,
            ", trained with the decoder from the training subjects' fits": self.learnable,
        }
        form = _DESIGNS[self.design] + "".join(text for text, holds in variations.items() if holds)
        whose = "each channel’s" if self.per_channel else "the channel-mean"
        method = "7-taper multitaper" if self.psd == "multitaper" else "Welch"
        ranges = " or ".join(sorted({"{:.3g}-{:.3g} Hz".format(*each["fit_range"]) for each in outlines}))
        settings = ", ".join(_fit_in_words(key, value) for key, value in self.fit.items())
        if self.tame:
            settings += f"; no second counted with over {CEILING:g} times the median power"
        return (
            f"{phase(self.causal)} filtering with {form}, from the specparam model of {whose} {method} spectrum "
            f"({ranges}, {settings})"
        )


def _fit_in_words(key: str, value: Any) -> str:
    if key == "plausible":
        return "an implausible fit repeated without a knee" if value else "no check of plausibility"
    if key == "peak_width_limits":
        return "peak widths of {:g}-{:g} Hz".format(*value)
    if key == "max_n_peaks" and not (value and math.isfinite(value)):
        return "any number of peaks" if value != 0 else "no peaks"
    return _FIT_WORDS.get(key, f"{key} set to {{}}").format(value)


def _typical(freqs: np.ndarray, power: Tensor, channels: Channels, fit_range: tuple[float, float]) -> list[int]:
    inside = (freqs >= fit_range[0]) & (freqs <= fit_range[1])
    outlying = outlying_channels(freqs[inside], power[channels.good].double().cpu().numpy()[:, inside])
    if outlying:
        warn_of("outlying_channels", channels=listed(outlying, [channels.names[row] for row in channels.good]))
    return [row for index, row in enumerate(channels.good) if index not in outlying]


def clear_range(channels: Channels, widest: tuple[float, float]) -> tuple[float, float]:
    """Return the part of `widest` that is clear of the recording's own filters."""
    highpass, lowpass = channels.band
    return max(widest[0], 2 * highpass), min(widest[1], 0.9 * lowpass)


def phase(causal: bool) -> str:
    return "minimum-phase" if causal else "zero-phase"
