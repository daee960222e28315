"""The keys of what the resting-state functions return and store. See docs/how-to/resting-state.md."""

from typing import Any, TypedDict


class Exponent(TypedDict, total=False):
    """Where `error` is set, only the first five keys are there."""

    file: str
    exponent: Any  # a float, or None beside an error; so are the next two
    r_squared: Any
    fit_quality: Any
    error: str | None
    offset: float
    peaks: list[Any]
    n_channels: int
    dropped_channels: list[str]
    sensor: str
    seconds: float
    sfreq: float
    settings: dict[str, Any]
    warnings: list[str]
    notice: str


class Placement(Exponent, total=False):
    position: list[float] | None
    distances: dict[str, float]


class PopulationSummary(TypedDict):
    n: int
    exponent_mean: float
    exponent_sd: Any  # None for a population of one
    source: str
    fit_range: list[float]
    scored: bool


class Manifest(TypedDict):
    format_version: int
    notice: str
    settings: dict[str, Any]
    populations: dict[str, PopulationSummary]
    left_out: list[str]


class Embedding(TypedDict):
    format_version: int
    umap: dict[str, Any]
    files: list[str]
    populations: list[str]
    features: list[list[float]]
    points: list[list[float]]


class Spectra(TypedDict):
    """One recording's measures. The inner keys are channels, bands or pairs."""

    file: str
    sfreq: float
    seconds: float
    channels: list[str]
    positions: dict[str, list[float]]
    units: dict[str, str]
    freqs: list[float]
    psd: dict[str, list[float]]
    band_power: dict[str, dict[str, Any]]
    aperiodic: dict[str, dict[str, Any]]
    asymmetry: dict[str, dict[str, dict[str, Any]]]
    missing_pairs: list[str]
    alpha_channels: list[str]
    alpha_peak_hz: float | None


class Reactivity(TypedDict):
    channels: list[str]
    eyes_open: float
    eyes_closed: float
    ratio: float
    suppression: float


class SpectralResult(Spectra):
    condition: str
    format_version: int
    notice: str
    settings: dict[str, Any]
    warnings: list[str]
    alpha_reactivity: Reactivity | None


class Change(TypedDict):
    freqs: list[float]
    psd: dict[str, Any]
    bands: dict[str, dict[str, float] | None]
    exponent: dict[str, float | None]
    asymmetry: dict[str, dict[str, dict[str, Any]]]
