"""The parametric model of one spectrum, fitted by specparam."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from npa.config.base import POOR_R_SQUARED
from npa.errors import InputError, NoFitError, check_choice
from npa.findings.raising import warn_of
from npa.machine.arrays import as_tensor, like

# The paper's settings
FREQ_RANGE = (0.1, 45.0)
PEAK_WIDTH_LIMITS = (3.0, 15.0)
MIN_PEAK_HEIGHT = 0.05
PEAK_THRESHOLD = 2.0

STEEPEST = 6.0  # our real recordings have exponents of up to 4, above a knee
_MIN_BINS = 6
_ROUNDING = 0.3  # of a step


@dataclass(frozen=True)
class SpectralFit:
    """log10 P(f) = offset - log10(knee + f^exponent) + a Gaussian per peak.

    Args:
        offset: In log10 of the spectrum's unit.
        knee: In Hz^exponent; 0 for a straight line in log-log.
        exponent: Of the background's fall.
        peaks: Each is (centre in Hz, height in log10 power, standard deviation in Hz).
        freq_range: (low, high) that was fitted, in Hz.
        r_squared: Of the model against the log spectrum.
    """

    offset: float
    knee: float
    exponent: float
    peaks: Sequence[tuple[float, float, float]] = ()
    freq_range: tuple[float, float] = FREQ_RANGE
    r_squared: float | None = None

    def __post_init__(self) -> None:
        peaks = [tuple(map(float, peak)) for peak in self.peaks]
        object.__setattr__(self, "peaks", peaks)
        object.__setattr__(self, "freq_range", tuple(map(float, self.freq_range)))
        if not all(map(math.isfinite, (self.offset, self.knee, self.exponent))) or self.knee < 0:
            raise InputError(f"A fit needs finite parameters and a knee of at least 0; got {self}.")
        for peak in peaks:
            if len(peak) != 3 or not all(map(math.isfinite, peak)) or peak[0] < 0 or peak[2] <= 0:
                raise InputError(f"A peak is (centre >= 0 Hz, height, std > 0 Hz); got {peak}.")

    def aperiodic(self, freqs: Any) -> Any:
        """log10 power (F,) of the background alone, at `freqs` (F,) in Hz."""
        return _as_given(self.offset - np.log10(self.knee + _on_host(freqs) ** self.exponent), freqs)

    def model(self, freqs: Any) -> Any:
        """log10 power (F,) of the background and the peaks, at `freqs` (F,) in Hz."""
        grid = _on_host(freqs)
        bumps = (height * np.exp(-0.5 * ((grid - centre) / std) ** 2) for centre, height, std in self.peaks)
        return _as_given(sum(bumps, self.aperiodic(grid)), freqs)

    def summary(self) -> str:
        peaks = ", ".join(f"{peak[0]:.1f}" for peak in self.peaks)
        return f"exponent {self.exponent:.2f}, knee {self.knee:.3g}, " + (
            f"peaks at {peaks} Hz" if peaks else "no peak"
        )

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def fit_spectrum(
    freqs: Any,
    power: Any,
    *,
    freq_range: Sequence[float] = FREQ_RANGE,
    mode: str = "knee",
    peak_width_limits: Sequence[float] = PEAK_WIDTH_LIMITS,
    max_n_peaks: float = math.inf,
    min_peak_height: float = MIN_PEAK_HEIGHT,
    peak_threshold: float = PEAK_THRESHOLD,
    poor_r_squared: float = POOR_R_SQUARED,
    plausible: bool = True,
) -> SpectralFit:
    """Fit one spectrum with specparam. Raises InputError if there is no fit.

    Args:
        freqs: (F,) in Hz, in equal steps but for rounding.
        power: (F,), linear, in any unit.
        freq_range: (low, high) to fit, in Hz.
        mode: "knee" or "fixed". A negative knee is refitted as 0.
        peak_width_limits: (least, most) in Hz; a width is two standard deviations.
        max_n_peaks: The most peaks to look for.
        min_peak_height: In log10 power over the background.
        peak_threshold: In standard deviations of what the background leaves.
        plausible: Refit without a knee, and warn, if the exponent is over 6 or the knee lies beyond `freq_range`.
        poor_r_squared: A fit under this r² gets a warning.

    Example:
        >>> npa.fit_spectrum(*npa.psd(x, 256), freq_range=(1, 40)).exponent
    """
    from specparam import SpectralModel  # imports matplotlib, which takes a second

    freqs, power = (as_tensor(values).detach().cpu().double().numpy() for values in (freqs, power))
    if power.ndim != 1:
        raise InputError(f"power must be one spectrum; got shape {power.shape}. Average it, or use fit_spectra.")
    bins, fitted_range = select_bins(freqs, len(power), freq_range, mode, peak_width_limits)
    freqs = evened(freqs[bins])
    power = power[bins]
    if not (np.isfinite(power) & (power > 0)).all():
        raise InputError("The spectrum has zero, negative or NaN power. Pass linear power of a signal that varies.")

    for attempt in dict.fromkeys((mode, "fixed")):
        model = SpectralModel(
            aperiodic_mode=attempt,
            peak_width_limits=tuple(peak_width_limits),
            max_n_peaks=max_n_peaks,
            min_peak_height=min_peak_height,
            peak_threshold=peak_threshold,
            verbose=False,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the optimiser tries negative knees on its way
            model.fit(freqs, power)
        if model.results.has_model:
            offset, *knee, exponent = map(float, model.get_params("aperiodic"))
            if not knee:
                break
            if knee[0] < 0:
                continue
            if not plausible or is_plausible(np.float64(knee[0]), np.float64(exponent), freqs[-1]):
                break
            warn_of("implausible_knee", knee=knee[0], exponent=exponent)
        elif attempt == "knee":
            warn_of("no_knee")
    else:
        raise NoFitError(f"The spectrum could not be fitted over {freqs[0]:g}-{freqs[-1]:g} Hz. Try another range.")

    if plausible and exponent > STEEPEST:
        warn_of("steep_exponent", exponent=exponent)
    r_squared = float(np.nan_to_num(model.get_metrics("gof", "rsquared")))
    if r_squared < poor_r_squared:
        warn_of("poor_fit", r_squared=r_squared, low=fitted_range[0], high=fitted_range[1])
    peaks = np.reshape(model.results.params.periodic.get_params("fit"), (-1, 3))
    peaks = peaks[np.isfinite(peaks).all(1)].tolist()
    return SpectralFit(offset, knee[0] if knee else 0.0, exponent, peaks, fitted_range, r_squared)


def is_plausible(knee: Any, exponent: Any, top: float) -> Any:
    """Check, for numbers or tensors, that the fall is not too steep, and the bend lies below the frequency `top`."""
    return (exponent <= STEEPEST) & (knee <= top ** abs(exponent))


def evened(freqs: np.ndarray) -> np.ndarray:
    """Return a grid that was rounded, or held in float32, with its equal steps back. specparam insists on them."""
    steps = np.arange(len(freqs))
    even = np.polyval(np.polyfit(steps, freqs, 1), steps)
    return freqs if np.allclose(freqs, even, rtol=0, atol=1e-10) else even


def select_bins(
    freqs: np.ndarray, n_power: int, freq_range: Sequence[float], mode: str, peak_width_limits: Sequence[float]
) -> tuple[slice, tuple[float, float]]:
    """Check a fit's settings. Returns the bins to fit, and `freq_range` narrowed to what the spectrum covers."""
    check_choice("mode", mode, ("knee", "fixed"))
    if not 0 < peak_width_limits[0] < peak_width_limits[1]:
        raise InputError(f"peak_width_limits must be (low, high) with 0 < low < high; got {peak_width_limits}.")
    if freqs.shape != (n_power,):
        raise InputError(f"freqs has shape {freqs.shape}, but power has {n_power} frequencies on its last axis.")
    low, high = freq_range
    bins = np.flatnonzero((freqs > 0) & (freqs >= low) & (freqs <= high))
    if len(bins) < _MIN_BINS:
        raise InputError(
            f"The spectrum has {len(bins)} frequencies in {low:g}-{high:g} Hz, and a fit needs {_MIN_BINS}. "
            "Widen the range, or use longer segments."
        )
    chosen = freqs[bins]
    step = (freqs[bins[-1]] - freqs[bins[0]]) / (len(bins) - 1)
    if step <= 0 or np.abs(chosen - evened(chosen)).max() > _ROUNDING * step:
        raise InputError("freqs must rise in equal steps.")
    return slice(int(bins[0]), int(bins[-1]) + 1), (max(low, float(freqs[0])), min(high, float(freqs[-1])))


def _on_host(freqs: Any) -> np.ndarray:
    return as_tensor(freqs).detach().cpu().double().numpy()


def _as_given(values: np.ndarray, freqs: Any) -> Any:
    """Put `values` on the device and into the library of `freqs`."""
    return like(as_tensor(values).to(as_tensor(freqs).device), freqs)
