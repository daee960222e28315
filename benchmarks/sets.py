"""The public sets of the docs, each with the settings that describe its recordings."""

from pathlib import Path
from typing import Any

from benchmarks.manifests import MANIFESTS

SETS: dict[str, dict[str, Any]] = {
    "eegmat": {},
    "eegmmidb": {},
    "headset": {"data.blocks": True},
    "p300": {"data.window": 1.0},
    "ssvep": {"data.tmin": 2, "data.events": {"1": "rest", "2": "13", "3": "21", "4": "17"}},
    "adhd": {},
    "epilepsy": {},
    "imagery": {"data.tmin": 0},
    "graz": {},
    "dreams": {"data.blocks": True, "data.window": 20},
}
OF_NUMBERS: dict[str, dict[str, Any]] = {
    "infants": {"data.target": "age", "data.channels": "common"},
    "anaesthesia": {"data.target": "bis", "data.window": 5},
}
LARGE = ("imagery", "graz", "dreams")  # They are not among the tests' recordings.
FEW_PEOPLE = ("graz", "dreams")  # They are left out one at a time.


def study_of(name: str, data: Path, folder: Path) -> dict[str, Any]:
    """Give the arguments of `npa.sweep` for a set in the folder `data`. Its manifest is written into `folder`."""
    settings = (SETS | OF_NUMBERS).get(name, {}) | {"data_dir": str(data)}
    source = name
    if name == "imagery":
        source = "eegmmidb_imagery"
        settings["data.root"] = str(data / name)
    elif name in MANIFESTS:
        source = "files"
        root = MANIFESTS[name](data, folder / f"{name}.csv")
        settings |= {"data.name": name, "data.finder": "npa.recordings.sets.files", "data.root": str(root)}
    return {"data": source, "folds": "loso" if name in FEW_PEOPLE else "kfold", "settings": settings}
