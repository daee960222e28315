"""The Neural Power Amplifier as a torch module."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NotRequired, Self, TypedDict

import numpy as np
import torch
from torch import Tensor, nn

from npa.config.base import POOR_R_SQUARED, arguments_besides
from npa.errors import InputError, check_choice, naming
from npa.filters.kernels import frequency_response, minimum_phase, sampled_kernel
from npa.filters.overlap_save import convolve
from npa.filters.published import log_stages, published_kernel
from npa.filters.response import log_gain, peak_gains, r_squared, whitening_gain
from npa.filters.stream import Stream
from npa.findings.raising import warn_of
from npa.machine.arrays import as_signal, as_tensor, check_sfreq, like
from npa.spectra.calibration import channel_spectra, fit_each
from npa.spectra.fit import FREQ_RANGE, MIN_PEAK_HEIGHT, PEAK_THRESHOLD, PEAK_WIDTH_LIMITS, SpectralFit, fit_spectrum
from npa.storage.files import PathLike, read_json, write_json

FORMAT_VERSION = 1
DESIGNS = ("exact", "paper", "whiten")
_LEAST_EXPONENT = 0.01


class StoredFilter(TypedDict):
    """What a filter's JSON holds."""

    format_version: int
    design: str
    sfreq: float
    fit: Any  # the fields of a SpectralFit, or a list of those with one per channel
    multipliers: float | list[float]
    aperiodic: bool
    without: Sequence[float] | None
    fit_settings: dict[str, Any]
    fallback_channels: list[int]
    r_squared: float
    pieces: NotRequired[list[dict[str, Any]]]  # a time-varying filter per continuous piece


class Amplifier(nn.Module):
    """A zero-phase filter that suppresses the background of a spectrum and boosts its peaks.

    Args:
        fit: The model of the spectrum, or one per channel.
        sfreq: The rate of the signals that it will filter, in Hz.
        design: "exact", "paper" or "whiten"; docs/explanation/preprocessing.md describes them.
        multipliers: A factor on the gain of all peaks, or one per peak.
        aperiodic: False leaves the peaks alone in the response.
        without: A band (low, high) in Hz whose peaks get no gain.

    Example:
        >>> amp = npa.Amplifier(npa.SpectralFit(0, 0, 1.5, [(10, 0.8, 1.5)]), sfreq=256)
    """

    kernel: Tensor

    def __init__(
        self,
        fit: SpectralFit | Sequence[SpectralFit],
        sfreq: float,
        design: str = "exact",
        *,
        multipliers: float | Sequence[float] = 1.0,
        aperiodic: bool = True,
        without: Sequence[float] | None = None,
    ) -> None:
        super().__init__()
        check_choice("design", design, DESIGNS)
        check_sfreq(sfreq)
        self.fit = fit
        self.sfreq = float(sfreq)
        self.design = design
        self.multipliers = np.asarray(multipliers, float).tolist()
        self.aperiodic = aperiodic
        self.without = without
        self.per_channel = not isinstance(fit, SpectralFit)
        self.fits = [fit] if isinstance(fit, SpectralFit) else list(fit)
        self.average_fit = self.fits[0]  # of the channels' mean spectrum, where the filter was designed from one
        self.fallback_channels: list[int] = []
        self.fit_settings: dict[str, Any] = {"freq_range": self.fits[0].freq_range}
        if design == "whiten" and (not aperiodic or without or np.any(np.not_equal(multipliers, 1))):
            raise InputError("The whiten design is the aperiodic part alone, so it has no parts to switch or scale.")
        if any(each.exponent < _LEAST_EXPONENT for each in self.fits):
            warn_of("rising_spectrum", exponent=_LEAST_EXPONENT)

        kernels = [self._design(each) for each in self.fits]
        taps = max(map(len, kernels))
        stacked = torch.stack([nn.functional.pad(each, [(taps - len(each)) // 2] * 2) for each in kernels])
        self.register_buffer("kernel", stacked if self.per_channel else stacked[0])

    @classmethod
    def from_signal(
        cls,
        x: Any,
        sfreq: float,
        design: str = "exact",
        *,
        method: str = "multitaper",
        per_channel: bool = False,
        ch_names: Sequence[str] | None = None,
        multipliers: float | Sequence[float] = 1.0,
        aperiodic: bool = True,
        without: Sequence[float] | None = None,
        freq_range: Sequence[float] = FREQ_RANGE,
        mode: str = "knee",
        peak_width_limits: Sequence[float] = PEAK_WIDTH_LIMITS,
        max_n_peaks: float = math.inf,
        min_peak_height: float = MIN_PEAK_HEIGHT,
        peak_threshold: float = PEAK_THRESHOLD,
        poor_r_squared: float = POOR_R_SQUARED,
        plausible: bool = True,
    ) -> Self:
        """PSD, fit and design in one call.

        Args:
            x: (..., channels, time), in any unit, 4 s at least.
            sfreq: Its rate in Hz.
            method: "multitaper" or "welch".
            per_channel: A fit and a kernel per channel, instead of one for their mean spectrum.
            ch_names: (channels,), for warnings.
            design, multipliers, aperiodic, without: As in `Amplifier`.
            freq_range, mode, peak_width_limits, max_n_peaks, min_peak_height: As in `fit_spectrum`.
            peak_threshold, poor_r_squared, plausible: Likewise.

        Example:
            >>> y = npa.Amplifier.from_signal(x, sfreq=256)(x)
        """
        options = arguments_besides(locals(), "cls", "x", "method")
        check_sfreq(sfreq)
        signal = torch.atleast_2d(as_signal(x).detach())
        freqs, power = channel_spectra([signal], [signal.shape[-1]], sfreq, method)
        amplifier = cls.from_spectra(freqs, power.reshape(-1, *power.shape[-2:]).mean(0), **options)
        amplifier.fit_settings["method"] = method
        return amplifier

    @classmethod
    def from_spectra(
        cls,
        freqs: np.ndarray,
        power: Tensor,
        sfreq: float,
        design: str = "exact",
        *,
        per_channel: bool = False,
        ch_names: Sequence[str] | None = None,
        multipliers: float | Sequence[float] = 1.0,
        aperiodic: bool = True,
        without: Sequence[float] | None = None,
        freq_range: Sequence[float] = FREQ_RANGE,
        mode: str = "knee",
        peak_width_limits: Sequence[float] = PEAK_WIDTH_LIMITS,
        max_n_peaks: float = math.inf,
        min_peak_height: float = MIN_PEAK_HEIGHT,
        peak_threshold: float = PEAK_THRESHOLD,
        poor_r_squared: float = POOR_R_SQUARED,
        plausible: bool = True,
    ) -> Self:
        """Fit the channels' mean spectrum, or each one's, and design the filter.

        Args:
            freqs: (F,) in Hz.
            power: (channels, F), linear.
            per_channel: A channel whose own fit fails takes the average's, and is listed in `fallback_channels`.
            ch_names: (channels,), for warnings.
            sfreq, design, multipliers, aperiodic, without: As in `Amplifier`.
            freq_range, mode, peak_width_limits, max_n_peaks, min_peak_height: As in `fit_spectrum`.
            peak_threshold, poor_r_squared, plausible: Likewise.
        """
        fit_settings: dict[str, Any] = {
            "freq_range": freq_range,
            "mode": mode,
            "peak_width_limits": peak_width_limits,
            "max_n_peaks": max_n_peaks,
            "min_peak_height": min_peak_height,
            "peak_threshold": peak_threshold,
            "plausible": plausible,
        }
        average = fit_spectrum(freqs, power.mean(0), poor_r_squared=poor_r_squared, **fit_settings)
        fit: SpectralFit | list[SpectralFit] = average
        failed: list[int] = []
        if per_channel:
            names = ch_names or [f"channel {index}" for index in range(len(power))]
            fit, failed = fit_each(freqs, power, [average] * len(power), names, **fit_settings)
        amplifier = cls(fit, sfreq, design, multipliers=multipliers, aperiodic=aperiodic, without=without)
        amplifier.average_fit = average
        amplifier.fallback_channels = failed
        amplifier.fit_settings = fit_settings
        return amplifier.to(power.device) if power.is_cuda else amplifier

    def extra_repr(self) -> str:
        fit = f"{len(self.fits)} channels" if self.per_channel else self.fits[0].summary()
        return f"{self.design}, {self.sfreq:g} Hz, {self.kernel.shape[-1]} taps; {fit}"

    def forward(self, x: Any) -> Any:
        """Filter `x` (..., channels, time). Shape, floating dtype, device and array library are kept."""
        tensor = as_tensor(x)
        return like(convolve(as_signal(tensor), self.kernel).to(tensor.dtype), x)

    def ideal(self, freqs: Any) -> Any:
        """Return the gain that the design aims at, for `freqs` (F,) in Hz: (F,), or (channels, F)."""
        grid = torch.atleast_1d(as_tensor(freqs)).cpu().double()
        gains = torch.stack([self._ideal(fit, grid) for fit in self.fits])
        return self._for(gains if self.per_channel else gains[0], freqs)

    def response(self, freqs: Any) -> Any:
        """Return the gain that the kernel has at `freqs` (F,) in Hz: (F,), or (channels, F)."""
        grid = torch.atleast_1d(as_tensor(freqs)).cpu().double()
        return self._for(frequency_response(self.kernel, grid, self.sfreq).abs(), freqs)

    @cached_property
    def r_squared(self) -> float:
        """How well the response matches the ideal from 0 Hz to Nyquist; per channel, the worst."""
        n_fft = 1 << (2 * self.kernel.shape[-1]).bit_length()
        ideal = np.atleast_2d(self.ideal(np.fft.rfftfreq(n_fft, 1 / self.sfreq)))
        actual = np.atleast_2d(torch.fft.rfft(self.kernel.cpu(), n_fft).abs().numpy())
        return min(map(r_squared, ideal, actual))

    def stream(self, refresh: float | None = None, memory: float = 30.0, drift: float | None = None) -> Stream:
        """Return the causal, minimum-phase version, with carried state.

        With `refresh`, the filter is fitted anew every so many seconds, to the last `memory` seconds. With `drift`,
        a causal high-pass with that corner in Hz goes first.
        """

        def redesign(recent: Tensor) -> Tensor:
            options = {"per_channel": self.per_channel, **self.shaping, **self.fit_settings}
            return minimum_phase(self.from_signal(recent, self.sfreq, self.design, **options).kernel)

        if refresh is not None and isinstance(self.multipliers, list):
            raise InputError("A refreshed filter finds new peaks, so it takes one multiplier for all of them.")
        return Stream(minimum_phase(self.kernel), self.sfreq, redesign, refresh, memory, drift)

    @property
    def shaping(self) -> dict[str, Any]:
        return {"multipliers": self.multipliers, "aperiodic": self.aperiodic, "without": self.without}

    def to_dict(self) -> StoredFilter:
        """Return the fit and the design, in JSON's types."""
        return {
            "format_version": FORMAT_VERSION,
            "design": self.design,
            "sfreq": self.sfreq,
            "fit": [fit.to_dict() for fit in self.fits] if self.per_channel else self.fits[0].to_dict(),
            "multipliers": self.multipliers,
            "aperiodic": self.aperiodic,
            "without": self.without,
            "fit_settings": {key: value for key, value in self.fit_settings.items() if value != np.inf},
            "fallback_channels": self.fallback_channels,
            "r_squared": self.r_squared,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Return the amplifier whose `to_dict` gave `stored`."""
        try:
            fits = stored["fit"]
            fit = [SpectralFit(**each) for each in fits] if isinstance(fits, list) else SpectralFit(**fits)
            shaping = {key: stored[key] for key in ("multipliers", "aperiodic", "without")}
            amplifier = cls(fit, stored["sfreq"], stored["design"], **shaping)
            amplifier.fit_settings, amplifier.fallback_channels = stored["fit_settings"], stored["fallback_channels"]
        except (KeyError, TypeError) as error:
            raise InputError(f"is not a whole filter ({error!r}). Design it again.") from error
        return amplifier

    def save(self, path: PathLike) -> None:
        """Write the fit and the design to `path` as JSON; `load` builds the same kernel from them."""
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Return the filter that `save`, `npa amplify` or a run wrote to `path`."""
        stored = read_json(path, FORMAT_VERSION)
        if "gains" in stored:
            raise InputError(f"{path}: holds a spatial filter. Open it with SpatialAmplifier.load.")
        if "pieces" in stored or "centres" in stored:
            raise InputError(f"{path}: holds a time-varying filter. Open it with TimeVaryingAmplifier.load.")
        with naming(path):
            return cls.from_dict(stored)

    def boosted_peaks(self, fit: SpectralFit) -> Tensor:
        """Return the rows (centre, gain, std) that the response has for `fit`, after `multipliers` and `without`."""
        peaks = torch.tensor(fit.peaks, dtype=torch.float64).reshape(-1, 3)
        factors = torch.tensor(self.multipliers, dtype=torch.float64)
        if factors.shape not in ((), (len(peaks),)) or not (factors.isfinite() & (factors >= 0)).all():
            raise InputError(f"Give one multiplier >= 0, or one per peak ({len(peaks)}); got {self.multipliers}.")
        peaks[:, 1] *= factors
        if self.without:
            peaks = peaks[(peaks[:, 0] < self.without[0]) | (peaks[:, 0] > self.without[1])]
        return peaks[peaks[:, 1] != 0]

    def _ideal(self, fit: SpectralFit, freqs: Tensor) -> Tensor:
        exponent = max(fit.exponent, _LEAST_EXPONENT)
        if self.design == "whiten":
            return whitening_gain(freqs, fit.knee, exponent, min(fit.freq_range[1], self.sfreq / 2))
        peaks = peak_gains(freqs, self.boosted_peaks(fit)).sum(0)
        return peaks + log_gain(freqs, fit.knee, exponent, self.sfreq / 2) if self.aperiodic else peaks

    def _design(self, fit: SpectralFit) -> Tensor:
        peaks = self.boosted_peaks(fit)
        if not self.aperiodic and not len(peaks):
            warn_of("nothing_passes")
        if self.design == "paper":
            stages = log_stages(fit.knee, max(fit.exponent, _LEAST_EXPONENT), self.sfreq) if self.aperiodic else []
            return published_kernel(stages, peaks, self.sfreq)
        return sampled_kernel(lambda freqs: self._ideal(fit, freqs), self.sfreq, min(peaks[:, 2].tolist(), default=1))

    @staticmethod
    def _for(gains: Tensor, freqs: Any) -> Any:
        asked = as_tensor(freqs)
        return like((gains if asked.ndim else gains.squeeze(-1)).to(asked.device), freqs)
