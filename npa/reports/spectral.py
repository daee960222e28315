"""The page of `npa spectral`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from npa.analysis.results import Change, SpectralResult
from npa.analysis.spectral import difference
from npa.reports.page import colour, embedded, literal, panels, scalp_map, write_page
from npa.spectra.fit import SpectralFit

_TABS = {"eo": "Eyes open", "ec": "Eyes closed"}
_FITS_SHOWN = ("Fz", "F3", "Cz", "C3", "Pz", "P3", "O1", "O2")


def write_spectral_report(results: dict[str, SpectralResult], path: Path) -> None:
    tabs = [
        {"name": _TABS.get(name, "Recording"), "result": result, "figures": _figures(result)}
        for name, result in results.items()
    ]
    first = next(iter(results.values()))
    if {"eo", "ec"} <= set(results):
        change = difference(results["eo"], results["ec"])
        figures = [
            ("Change in power: every channel, and their mean.", _spectra(change, "dB")),
            (
                "Change in band power (dB), and in the aperiodic exponent.",
                _maps(change["bands"], change["exponent"], first, True),
            ),
        ]
        tabs.append(
            {"name": "Difference", "result": change, "figures": [(text, embedded(each)) for text, each in figures]}
        )
    write_page(path, "spectral.html", title="Resting-state spectral report", tabs=tabs, first=first)


def _figures(result: SpectralResult) -> list[tuple[str, str]]:
    bands = {name: band["absolute"] for name, band in result["band_power"].items()}
    exponents = {name: fit["exponent"] for name, fit in result["aperiodic"].items()}
    figures = [
        ("Every channel, and their mean.", _spectra(result, result["units"]["psd"])),
        (
            "Spectrum (black), model (orange) and background (blue) at some channels; the table below has all.",
            _fits(result),
        ),
        (
            f"Absolute band power ({result['units']['absolute']}), and the aperiodic exponent.",
            _maps(bands, exponents, result, False),
        ),
    ]
    return [(caption, embedded(figure)) for caption, figure in figures]


def _spectra(result: SpectralResult | Change, unit: str) -> Figure:
    figure, (axis,) = panels(1, size=(10, 3.4))
    power = np.array(list(result["psd"].values()))
    axis.plot(result["freqs"], power.T, color="grey", alpha=0.35, linewidth=0.6)
    axis.plot(result["freqs"], power.mean(0), color=colour(0), linewidth=2)
    axis.set(xlabel="Hz", ylabel=unit, yscale="linear" if unit == "dB" else "log")
    if unit == "dB":
        axis.axhline(0, color="black", linewidth=0.8)
    return figure


def _fits(result: SpectralResult) -> Figure:
    names = [name for name in _FITS_SHOWN if name in result["channels"]] or result["channels"][: len(_FITS_SHOWN)]
    figure, axes = panels(len(names), 4, (2.7, 2.2), sharey=True)
    freqs = np.array(result["freqs"])
    low, high = result["settings"]["freq_range"]
    inside = (freqs >= low) & (freqs <= high) & (freqs > 0)
    for axis, name in zip(axes, names, strict=True):
        axis.semilogy(freqs[inside], np.array(result["psd"][name])[inside], color="black", linewidth=0.8)
        stored = result["aperiodic"][name]
        title = "no fit"
        if stored["exponent"] is not None:
            fit = SpectralFit(stored["offset"], 0, stored["exponent"], stored["all_peaks"])
            axis.plot(freqs[inside], 10 ** fit.model(freqs[inside]), color=colour(1))
            axis.plot(freqs[inside], 10 ** fit.aperiodic(freqs[inside]), "--", color=colour(0))
            title = f"exponent {fit.exponent:.2f}, R² {stored['r_squared']:.2f}"
        axis.set_title(f"{literal(name)}: {title}", fontsize=9)
    figure.supxlabel("Hz", fontsize=10)
    figure.supylabel(result["units"]["psd"], fontsize=10)
    return figure


def _maps(bands: dict[str, Any], exponents: dict[str, Any], result: SpectralResult, signed: bool) -> Figure:
    titles = ["{} {:g}-{:g} Hz".format(name, *result["band_power"][name]["range"]) for name in bands]
    figure, axes = panels(len(bands) + 1, 4, (2.7, 2.1))
    for axis, title, values in zip(axes, [*titles, "exponent"], [*bands.values(), exponents], strict=True):
        scalp_map(axis, values, result["positions"], title, signed)
    return figure
