"""The numbers of the resting-state tools. Each is a keyword in Python, and an option of its command."""

from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from npa.config.base import BANDS, DRIFT_CORNER, Band, Corner, Settings

NOTICE = "For research use, not diagnosis."

SPECTRAL_BANDS = BANDS | {
    "alpha1": (8.0, 10.5),
    "alpha2": (10.5, 13.0),
    "beta1": (13.0, 15.0),
    "beta2": (15.0, 18.0),
    "beta3": (18.0, 25.0),
    "high_beta": (25.0, 30.0),
}


class FitSettings(Settings):
    preprocess: str = Field(default="raw", description="a condition of `npa train`, such as bandpass or npa")
    bad_spans: bool = Field(default=True, description="leave out rails, flat stretches, steps and glitches")
    drift: Corner = Field(default=DRIFT_CORNER, description="corner in Hz for removing large drift; 0 for none")
    overlap: Annotated[float, Field(ge=0, lt=1, description="of Welch's segments")] = 0.5
    freq_range: Band = Field(description="of the fit, in Hz")
    peak_width_limits: Band = Field(description="in Hz")
    max_n_peaks: NonNegativeInt = 6
    min_peak_height: NonNegativeFloat = Field(description="in log10 power")
    peak_threshold: NonNegativeFloat = Field(default=2.0, description="in standard deviations")

    def fitting(self) -> dict[str, Any]:
        """Return the arguments of `fit_spectrum` and `fit_spectra`."""
        return {
            "mode": "fixed",
            **self.model_dump(include=set(FitSettings.model_fields) - {"preprocess", "bad_spans", "drift", "overlap"}),
        }


class ExponentSettings(FitSettings):
    freq_range: Band = Field(default=(1.0, 20.0), description="of the fit, in Hz")
    peak_width_limits: Band = Field(default=(0.5, 12.0), description="in Hz")
    min_peak_height: NonNegativeFloat = Field(default=0.05, description="in log10 power")
    window: PositiveFloat = Field(default=2.0, description="seconds per Welch segment")
    outlier_ratio: float = Field(default=10.0, ge=1, description="drop channels with this many times the median power")
    high_r_squared: float = Field(default=0.90, description="least R² for the quality `high`")
    acceptable_r_squared: float = Field(default=0.70, description="least R² for the quality `acceptable`")


class SpectralSettings(FitSettings):
    freq_range: Band = Field(default=(2.0, 40.0), description="of the fit, in Hz")
    peak_width_limits: Band = Field(default=(1.0, 8.0), description="in Hz")
    min_peak_height: NonNegativeFloat = Field(default=0.1, description="in log10 power")
    fmin: NonNegativeFloat = 0.5
    fmax: PositiveFloat = 50.0
    n_fft: PositiveInt = Field(default=1024, description="samples per Welch segment")
    bands: dict[str, Band] = Field(
        default=SPECTRAL_BANDS, description="NAME=LOW-HIGH, added to the usual ones or replacing one"
    )
    min_peak_spacing: NonNegativeFloat = Field(default=2.0, description="in Hz")
    min_relative_peak_power: NonNegativeFloat = Field(
        default=0.3, description="as a share of the strongest peak's height"
    )
    r_squared_threshold: float = Field(default=0.85, description="flag fits under this R²")
    pairs: list[str] = Field(
        default=["F3-F4", "C3-C4", "P3-P4", "T3-T4", "T5-T6", "F7-F8", "O1-O2"], description="LEFT-RIGHT"
    )
    asymmetry_threshold: NonNegativeFloat = Field(default=0.15, description="flag asymmetries beyond this")
    alpha_channels: list[str] = Field(default=["O1", "Oz", "O2"], description="for alpha reactivity and peak frequency")
