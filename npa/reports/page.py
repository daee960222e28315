"""Self-contained HTML pages, and the figures in them. Users' text is escaped on both."""

import base64
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import mne
import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from npa.errors import plural
from npa.recordings.channels.standard import info_from
from npa.reports.figure_numbers import COLUMNS, numbers_of
from npa.storage.files import replacing, save_csv, write_text
from npa.storage.ownership import CREATOR

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DPI = 110
_MIN_MAP_CHANNELS = 4


class Picture(Figure):
    """A notebook shows it, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=_DPI)
        return buffer.getvalue()


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def literal(text: object) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics, and hide labels that start with `_`."""
    return str(text).replace("$", r"\$").replace("_", " _", str(text).startswith("_"))


def without_articles(title: str) -> str:
    return re.sub(r"\bthe ", "", title)


def label(title: str, width: int = 34) -> str:
    """Return a pipeline's title for a figure: without articles, and in lines of `width` characters."""
    return literal(textwrap.fill(without_articles(title), width, break_on_hyphens=False))


def panels(
    count: int, columns: int = 4, size: tuple[float, float] = (3.4, 2.7), **options: Any
) -> tuple[Figure, list[Any]]:
    """Make a figure with `count` axes, row by row."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Picture(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    for axis in axes[count:]:
        axis.remove()
    return figure, axes[:count]


def scalp_map(
    axis: Any, values: Mapping[str, float | None] | None, positions: Mapping[str, Any], title: str, signed: bool = False
) -> None:
    """Draw a map with its colour bar. `signed` centres the colours on zero."""
    axis.set_title(literal(title), fontsize=10)
    shown = {
        name: value
        for name, value in (values or {}).items()
        if name in positions and value is not None and np.isfinite(value)
    }
    places = {name: positions.get(name, (None, None)) for name in values or {}}
    axis.numbers = [(name, [{"x": at[0], "y": at[1], "value": (values or {})[name]}]) for name, at in places.items()]
    if len(shown) < _MIN_MAP_CHANNELS:
        axis.text(
            0.5,
            0.5,
            "too few known positions" if values else "unavailable",
            ha="center",
            color="grey",
            transform=axis.transAxes,
        )
        axis.set_axis_off()
        return
    data = np.array(list(shown.values()))
    limits = (-np.abs(data).max(), np.abs(data).max()) if signed else (data.min(), data.max())
    info = info_from(list(shown), 1.0, positions)
    spread = np.ptp([channel["loc"][:2] for channel in info["chs"]], axis=0).min()
    whole_head = len(shown) >= 8 and spread > 0.1  # otherwise most of the colour would be made up
    with mne.use_log_level("error"):
        image, _ = mne.viz.plot_topomap(
            data,
            info,
            axes=axis,
            show=False,
            vlim=limits,
            contours=0,
            cmap="RdBu_r" if signed else "viridis",
            extrapolate="head" if whole_head else "local",
        )
    axis.figure.colorbar(image, ax=axis, shrink=0.7)


def heat_map(axis: Any, matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str], **options: Any) -> Any:
    image = axis.imshow(matrix, **options)
    size = min(9, 420 / len(rows))
    axis.set_yticks(range(len(rows)), map(literal, rows), fontsize=size)
    axis.set_xticks(range(len(columns)), map(literal, columns), fontsize=size, rotation=90 if len(columns) > 4 else 0)
    return image


def shown_width(figure: Figure) -> int:
    """Give the width in CSS pixels at which the text of all figures has one size."""
    return round(figure.get_figwidth() * _DPI)


def _dpi(figure: Figure) -> int:
    """A narrow figure fills a phone's screen, which has many pixels."""
    return _DPI * (2 if figure.get_figwidth() < 5 else 1)


def save_figure(figure: Figure, path: Path) -> None:
    """Save a figure as `path`.png and `path`.svg, whose text stays editable."""
    for suffix in (".png", ".svg"):
        with (
            replacing(path.with_name(path.name + suffix)) as temporary,
            matplotlib.rc_context({"svg.fonttype": "none"}),
        ):
            figure.savefig(temporary, dpi=_dpi(figure), metadata={"Creator": CREATOR})
            figure.set_layout_engine("none")  # the layout is settled, and takes as long as the drawing


def embedded(figure: Figure, path: Path | None = None) -> str:
    """Return the figure as a data URL. With `path`, it is saved there too, with its numbers in `path`.csv."""
    if path is None:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=_dpi(figure))
        content = buffer.getvalue()
    else:
        save_figure(figure, path)
        save_csv(numbers_of(figure) or [dict.fromkeys(COLUMNS)], path.with_name(path.name + ".csv"))
        content = path.with_name(path.name + ".png").read_bytes()
    return "data:image/png;base64," + base64.b64encode(content).decode()


def write_page(path: Path, template: str, **values: Any) -> None:
    write_text(path, render(template, **values))


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("npa.reports"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["without_articles"] = without_articles
    environment.filters["plural"] = plural
    environment.filters["number"] = lambda value, form=".3f": "n/a" if value is None else format(value, form)
    return environment
