"""The landscape plot and the coupling heat map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from npa.analysis.results import Embedding, Manifest, Placement
from npa.analysis.settings import NOTICE
from npa.reports.page import colour, heat_map, literal, panels

_MOST_NAMED = 12


def landscape_figure(manifest: Manifest, embedding: Embedding | None, placed: Sequence[Placement] = ()) -> Figure:
    """Draw the map, if there is one, and the exponents that the distances come from."""
    figure, axes = panels(2 if embedding else 1, size=(5.6, 4.4))
    populations, scale = manifest["populations"], axes[-1]
    good = [each for each in placed if not each["error"]]
    labels = [literal(name) + ("" if each.get("scored") else "\n(display only)") for name, each in populations.items()]
    for index, (name, each) in enumerate(populations.items()):
        if each.get("exponent_mean") is not None:
            scale.errorbar(
                each["exponent_mean"], index, xerr=each.get("exponent_sd"), fmt="o", color=colour(index), capsize=4
            )
        if embedding:
            own = np.array(embedding["points"])[np.array(embedding["populations"]) == name]
            axes[0].scatter(*own.T, color=colour(index), alpha=0.7, s=22, label=f"{literal(name)} (n = {len(own)})")
    for new in good:
        scale.axvline(new["exponent"], color="black", linewidth=0.8, linestyle="--")
        name = literal(Path(new["file"]).name) if len(good) <= _MOST_NAMED else ""
        scale.text(
            new["exponent"], 0.01, name, rotation=90, ha="right", fontsize=8, transform=scale.get_xaxis_transform()
        )
        if new["position"]:
            axes[0].scatter(*new["position"], marker="*", s=160, color="black")
            axes[0].annotate(name, new["position"], xytext=(6, 6), textcoords="offset points", fontsize=8)
    scale.set_yticks(range(len(labels)), labels)
    scale.set(xlabel="aperiodic exponent (mean ± SD)", ylim=(-1, len(labels) - 0.5))
    if embedding:
        axes[0].set(xlabel="UMAP 1", ylabel="UMAP 2", xticks=[], yticks=[])
        axes[0].legend(fontsize=9)
    figure.suptitle(NOTICE, fontsize=10)
    return figure


def coupling_figure(matrix: np.ndarray, names: Sequence[str], title: str) -> Figure:
    figure, (axis,) = panels(1, size=(8.6, 7.6))
    shown = np.where(np.eye(len(names), dtype=bool), np.nan, matrix)
    reach = np.abs(np.nan_to_num(shown)).max()
    signed = np.nan_to_num(shown).min() < 0
    image = heat_map(
        axis, shown, names, names, cmap="RdBu_r" if signed else "viridis", vmin=-reach * signed, vmax=reach
    )
    figure.colorbar(image, shrink=0.7, label="r")
    axis.set_title(f"{literal(title)}\n{NOTICE}", fontsize=11)
    return figure
