"""The numbers that a figure shows, read from what is drawn, so that they cannot differ from it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.figure import Figure

COLUMNS = ("panel", "series", "x", "y")
Row = dict[str, Any]


def numbers_of(figure: Figure) -> list[Row]:
    """Give a row for each point, with the names that its place has on the axes. A cell of an image has a `value`."""
    rows = []
    for number, axis in enumerate((each for each in figure.axes if each.get_label() != "<colorbar>"), 1):
        title = axis.get_title() or axis.get_title("left") or str(number)
        names = {key: _tick_names(own) for key, own in (("x", axis.xaxis), ("y", axis.yaxis))}
        names["y"] |= getattr(axis, "row_names", {})
        for series, points in getattr(axis, "numbers", None) or _drawn(axis):
            for point in points:
                named = {f"{key}_name": own[point[key]] for key, own in names.items() if point[key] in own}
                rows.append({"panel": _text(title), "series": _text(series), **point, **named})
    return rows


def _text(label: str) -> str:
    return " ".join(label.replace(r"\$", "$").split())


def _tick_names(axis: Any) -> dict[float, str]:
    """Only ticks whose labels were given have names."""
    if type(axis.get_major_formatter()).__name__ not in ("FuncFormatter", "FixedFormatter"):
        return {}
    return {at: _text(label.get_text()) for at, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)}


def _drawn(axis: Axes) -> Iterator[tuple[str, list[Row]]]:
    lines = [line for line in axis.lines if line.get_transform() is axis.transData]
    for number, artist in enumerate([*lines, *axis.collections, *axis.containers, *axis.images], 1):
        label = str(artist.get_label() or "_")
        yield str(number) if label.startswith("_") else label, _points(artist)


def _points(artist: Any) -> list[Row]:
    if isinstance(artist, QuadMesh):
        corners = np.asarray(artist.get_coordinates())
        return _cells((corners[1:, 1:] + corners[:-1, :-1]) / 2, artist.get_array())
    if hasattr(artist, "get_extent"):
        values = artist.get_array()
        return _cells(np.stack(np.meshgrid(range(values.shape[1]), range(len(values))), 2), values)
    if isinstance(artist, PathCollection):
        pairs = artist.get_offsets()
    elif isinstance(artist, LineCollection | PolyCollection):
        pairs = [vertex for path in artist.get_paths() for vertex in path.vertices]
    elif hasattr(artist, "datavalues"):
        upright = artist.orientation == "vertical"
        places = [bar.get_center()[0 if upright else 1] for bar in artist]
        pairs = np.c_[places, artist.datavalues][:, :: 1 if upright else -1]
    else:
        pairs = artist.get_xydata() if hasattr(artist, "get_xydata") else []
    return [{"x": x, "y": y} for x, y in np.asarray(pairs, float).reshape(-1, 2).tolist()]


def _cells(places: np.ndarray, values: Any) -> list[Row]:
    pairs = places.reshape(-1, 2).tolist()
    flat = np.ma.filled(np.ma.ravel(values).astype(float), np.nan).tolist()
    return [{"x": x, "y": y, "value": value} for (x, y), value in zip(pairs, flat, strict=True)]
