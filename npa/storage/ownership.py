"""npa replaces its own output without asking, and never a file that something else wrote.

Its files are known by what they have begun with in every release.
"""

import base64
import re
from collections.abc import Sequence
from pathlib import Path

from npa.errors import InputError

CREATOR = "neural-power-amplifier"  # in the metadata of a figure
_MARKS = {
    ".json": [['"format_version"'], ['{\n "channels": [', '"cleaning": {']],  # the second goes with a band-passed file
    ".html": [['<link rel="icon" href="data:,">', "color: #1c2128"]],
    ".png": [[CREATOR]],
    ".svg": [[CREATOR]],
}
_HEAD_BYTES = 1 << 16


def is_own(path: Path, columns: Sequence[str] = ()) -> bool:
    """A table is known by some of its `columns`."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).decode(errors="replace")
    if columns:
        return set(columns) <= set(head.partition("\n")[0].strip().split(","))
    return any(all(mark in head for mark in marks) for marks in _MARKS.get(path.suffix, []))


def check_new_manifest(path: Path) -> None:
    """A manifest is edited by hand, so not even npa's own is replaced."""
    if path.expanduser().exists():
        raise InputError(f"{path}: exists already. Choose another name for the manifest.")
    if path.suffix.lower() == ".xlsx":
        raise InputError(f"{path}: a manifest is written as CSV, so give it that ending.")


def check_replaceable(path: Path, columns: Sequence[str] = (), figure: Path | None = None) -> None:
    """`figure` is the stem of a PNG and an SVG that are written with `path`, and are npa's if that is."""
    if is_own(path, columns):
        return
    pictures = [figure.with_name(figure.name + suffix) for suffix in (".png", ".svg")] if figure else []
    for each in (path, *pictures):
        if each.is_dir() or (each.is_file() and each.stat().st_size and not (each in pictures and is_own(each))):
            raise InputError(f"{each}: exists already, and is not npa's. Move it, or write somewhere else.")


def check_figures(folder: Path, names: Sequence[str], page: Path) -> None:
    """Check the figures whose stems match one of the patterns `names`.

    A figure without the mark is npa's if `page` shows it.
    """
    for path in folder.glob("*"):
        if re.fullmatch(rf"({'|'.join(names)})\.csv", path.name):
            check_replaceable(path, ("panel", "series"))
        if re.fullmatch(rf"({'|'.join(names)})\.(png|svg)", path.name) and not is_own(path):
            picture = path.with_suffix(".png")
            if not (picture.is_file() and is_own(page) and base64.b64encode(picture.read_bytes()) in page.read_bytes()):
                check_replaceable(path)
