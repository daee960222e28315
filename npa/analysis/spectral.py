"""The resting-state spectral report: band power, fits per channel, asymmetry and alpha reactivity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from npa.analysis.recording import Reading, Recording, load, warn_if_filtered
from npa.analysis.results import Change, Reactivity, Spectra, SpectralResult
from npa.analysis.settings import NOTICE, SpectralSettings
from npa.errors import InputError, NoFitError, naming, warn
from npa.findings.raising import collect_findings, pass_on
from npa.recordings.channels.names import standard_name
from npa.recordings.channels.standard import positioned
from npa.spectra.fit import fit_spectrum
from npa.storage.files import PathLike

FORMAT_VERSION = 1

_DEFAULT = SpectralSettings()


def spectral(
    files: Mapping[str, PathLike],
    *,
    sfreq: float | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    variable: str | None = None,
    preprocess: str = _DEFAULT.preprocess,
    bad_spans: bool = _DEFAULT.bad_spans,
    drift: float | None = _DEFAULT.drift,
    overlap: float = _DEFAULT.overlap,
    freq_range: Sequence[float] = _DEFAULT.freq_range,
    peak_width_limits: Sequence[float] = _DEFAULT.peak_width_limits,
    max_n_peaks: int = _DEFAULT.max_n_peaks,
    min_peak_height: float = _DEFAULT.min_peak_height,
    peak_threshold: float = _DEFAULT.peak_threshold,
    fmin: float = _DEFAULT.fmin,
    fmax: float = _DEFAULT.fmax,
    n_fft: int = _DEFAULT.n_fft,
    bands: Mapping[str, Sequence[float]] = _DEFAULT.bands,
    min_peak_spacing: float = _DEFAULT.min_peak_spacing,
    min_relative_peak_power: float = _DEFAULT.min_relative_peak_power,
    r_squared_threshold: float = _DEFAULT.r_squared_threshold,
    pairs: Sequence[str] = _DEFAULT.pairs,
    asymmetry_threshold: float = _DEFAULT.asymmetry_threshold,
    alpha_channels: Sequence[str] = _DEFAULT.alpha_channels,
) -> dict[str, SpectralResult]:
    """Band power, fits and asymmetry of one person's recordings. What cannot be measured is None, never 0.

    Args:
        files: A recording per condition. With both "eo" and "ec", each result has the alpha reactivity.
        sfreq: Their rate in Hz, for an export without a time column.
        types, sensor, variable: As in `read`.
        preprocess: A condition to apply first, with one filter for all files.
        bad_spans: Leave out rails, flat stretches, steps and glitches.
        drift: Drift below this many Hz is removed where it dwarfs the EEG. None leaves it.
        n_fft, overlap: Samples per Welch segment, and the share by which segments overlap.
        fmin, fmax: The range of the spectrum and of the total power, in Hz.
        freq_range, peak_width_limits, max_n_peaks, min_peak_height, peak_threshold: As in `fit_spectrum`.
        bands: Each name's (low, high) in Hz.
        min_peak_spacing: Of two peaks that are fewer Hz apart, the higher stays.
        min_relative_peak_power: Peaks under this share of the highest are left out.
        r_squared_threshold: Fits under this r² are flagged.
        pairs: Channels to compare, as "LEFT-RIGHT".
        asymmetry_threshold: A larger |ln(right / left)| is flagged.
        alpha_channels: Where alpha's reactivity and peak frequency are measured.
    """
    chosen = SpectralSettings.among(locals())
    if wrong := [name for name, (low, high) in chosen.bands.items() if low >= high]:
        raise InputError(f"The band {wrong[0]} must run from low to high; got {chosen.bands[wrong[0]]}.")
    if wrong := [pair for pair in chosen.pairs if pair.count("-") != 1]:
        raise InputError(f"A pair is LEFT-RIGHT, such as F3-F4; got {wrong[0]!r}.")
    with collect_findings() as findings:
        loaded = load(
            list(files.values()),
            chosen.preprocess,
            Reading(sfreq, types, sensor, variable),
            chosen.bad_spans,
            chosen.drift,
        )
        recordings = dict(zip(files, loaded, strict=True))
        results = {condition: _describe(recording, chosen) for condition, recording in recordings.items()}
    reactivity = _reactivity(results["eo"], results["ec"]) if {"eo", "ec"} <= set(results) else None
    pass_on(findings)
    return {
        name: {
            "condition": name,
            "format_version": FORMAT_VERSION,
            "notice": NOTICE,
            "settings": chosen.model_dump(mode="json"),
            "warnings": list(map(str, findings)),
            **result,
            "alpha_reactivity": reactivity,
        }
        for name, result in results.items()
    }


def _describe(recording: Recording, settings: SpectralSettings) -> Spectra:
    names, sfreq = recording.info["ch_names"], recording.info["sfreq"]
    warn_if_filtered(recording, settings.freq_range)
    step = sfreq / settings.n_fft
    if step > 1:
        warn(f"{recording.path.name}: n_fft {settings.n_fft} resolves only {step:.2g} Hz at {sfreq:g} Hz. Raise n_fft.")
    freqs, power = recording.welch(settings.n_fft, settings.overlap)
    shown = (freqs >= settings.fmin) & (freqs <= settings.fmax)
    freqs, power = freqs[shown], power[:, shown]

    def band_power(low: float, high: float) -> np.ndarray:
        """Half-open, so that no bin is in two neighbouring bands and sub-bands add up."""
        return power[:, (freqs >= low) & (freqs < high)].sum(1) * step

    total = band_power(settings.fmin, settings.fmax)
    top = min(sfreq / 2, settings.fmax)
    bands: dict[str, Any] = {}
    for band, (low, high) in sorted(settings.bands.items(), key=lambda item: (item[1][0], -item[1][1])):
        values = band_power(low, high)
        available = settings.fmin <= low and high <= top and bool(values.all())
        bands[band] = {
            "range": [low, high],
            "available": available,
            "absolute": dict(zip(names, values.tolist(), strict=True)) if available else None,
            "relative": dict(zip(names, (values / total).tolist(), strict=True)) if available else None,
        }
    with naming(recording.path):
        fits = {name: _fit(freqs, each, settings) for name, each in zip(names, power, strict=True)}
    if flagged := [name for name, fit in fits.items() if fit["flagged"]]:
        warn(f"{recording.path.name}: no fit, or R² under {settings.r_squared_threshold}, at {', '.join(flagged)}.")

    pairs = {pair: [standard_name(side) for side in pair.split("-")] for pair in settings.pairs}
    posterior = [name for name in map(standard_name, settings.alpha_channels) if name in names] or names
    return {
        "file": str(recording.path),
        "sfreq": sfreq,
        "seconds": recording.seconds,
        "channels": names,
        "positions": positioned(recording.info),
        "units": {"psd": recording.unit.density, "absolute": recording.unit.power},
        "freqs": freqs.tolist(),
        "psd": dict(zip(names, power.tolist(), strict=True)),
        "band_power": bands,
        "aperiodic": fits,
        "asymmetry": {
            pair: {
                band: _asymmetry(each["absolute"], sides, settings.asymmetry_threshold) for band, each in bands.items()
            }
            for pair, sides in pairs.items()
            if set(sides) <= set(names)
        },
        "missing_pairs": [pair for pair, sides in pairs.items() if not set(sides) <= set(names)],
        "alpha_channels": posterior,
        "alpha_peak_hz": _alpha_peak(_fit(freqs, power[np.isin(names, posterior)].mean(0), settings), settings),
    }


def _fit(freqs: np.ndarray, power: np.ndarray, settings: SpectralSettings) -> dict[str, Any]:
    try:
        fit = fit_spectrum(freqs, power, poor_r_squared=0, **settings.fitting())
    except NoFitError:
        return {"offset": None, "exponent": None, "r_squared": None, "flagged": True, "peaks": [], "all_peaks": []}
    return {
        "offset": fit.offset,
        "exponent": fit.exponent,
        "r_squared": fit.r_squared,
        "flagged": (fit.r_squared or 0) < settings.r_squared_threshold,
        "peaks": distinct_peaks(fit.peaks, settings.min_peak_spacing, settings.min_relative_peak_power),
        "all_peaks": [list(peak) for peak in fit.peaks],
    }


def distinct_peaks(peaks: Sequence[Sequence[float]], spacing: float, share: float) -> list[list[float]]:
    """Of two peaks closer than `spacing` the higher stays, and none stays under `share` of the highest."""
    kept: list[list[float]] = []
    for peak in sorted(peaks, key=lambda peak: -peak[1]):
        if not kept or (peak[1] >= share * kept[0][1] and all(abs(peak[0] - other[0]) >= spacing for other in kept)):
            kept.append(list(peak))
    return sorted(kept)


def _alpha_peak(fit: dict[str, Any], settings: SpectralSettings) -> float | None:
    low, high = settings.bands.get("alpha", (0, 0))
    inside = [peak for peak in fit["peaks"] if low <= peak[0] <= high]
    return max(inside, key=lambda peak: peak[1])[0] if inside else None


def _asymmetry(power: dict[str, float] | None, sides: list[str], threshold: float) -> dict[str, Any]:
    left, right = sides
    index = None if power is None else float(np.log(power[right] / power[left]))
    return {"index": index, "flagged": index is not None and abs(index) > threshold}


def _reactivity(opened: Spectra, closed: Spectra) -> Reactivity | None:
    channels = [name for name in opened["alpha_channels"] if name in closed["alpha_channels"]]
    powers: list[Any] = [each["band_power"].get("alpha", {}).get("absolute") for each in (opened, closed)]
    if not channels or None in powers:
        return None
    eo, ec = (float(np.mean([power[name] for name in channels])) for power in powers)
    return {"channels": channels, "eyes_open": eo, "eyes_closed": ec, "ratio": ec / eo, "suppression": 1 - eo / ec}


def difference(opened: Spectra, closed: Spectra) -> Change:
    """Eyes closed against eyes open, on the channels that both have: power in dB, the rest by subtraction."""
    names = [name for name in opened["channels"] if name in closed["channels"]]
    if not names:
        raise InputError(f"{opened['file']} and {closed['file']} have no EEG channel in common.")

    def minus(after: float | None, before: float | None) -> float | None:
        return None if after is None or before is None else after - before

    def decibels(after: Any, before: Any) -> Any:
        return 10 * np.log10(np.divide(after, before))

    freqs = opened["freqs"]
    both = {
        band: (closed["band_power"][band]["absolute"], each["absolute"]) for band, each in opened["band_power"].items()
    }
    return {
        "freqs": freqs,
        "psd": {
            name: decibels(np.interp(freqs, closed["freqs"], closed["psd"][name], right=np.nan), opened["psd"][name])
            for name in names
        },
        "bands": {
            band: ec and eo and {name: decibels(ec[name], eo[name]) for name in names}
            for band, (ec, eo) in both.items()
        },
        "exponent": {
            name: minus(closed["aperiodic"][name]["exponent"], opened["aperiodic"][name]["exponent"]) for name in names
        },
        "asymmetry": {
            pair: {
                band: {"index": minus(closed["asymmetry"][pair][band]["index"], each["index"])}
                for band, each in bands.items()
            }
            for pair, bands in opened["asymmetry"].items()
            if pair in closed["asymmetry"]
        },
    }
