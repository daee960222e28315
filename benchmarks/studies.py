"""The studies behind docs/results.md. They share one folder of runs, so a run that two of them need is made once."""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import npa
from benchmarks import validity
from benchmarks.manifests import MANIFESTS
from npa.comparison.compare import Section, compare_runs
from npa.comparison.pipelines import find_runs
from npa.storage.files import write_text

Sweep = dict[str, Any]  # the arguments of npa.sweep

_SEEDS = [0, 1, 2]
_NETWORKS: Sweep = {"model": ["lstm", "shallow"], "folds": "kfold", "seeds": _SEEDS}
_P300: Sweep = {
    "data": "p300",
    "folds": "kfold",
    "settings": {"data.window": 1.0},
}
_THREE_SETS: list[Sweep] = [{"data": "eegmat", "folds": "kfold"}, {"data": "eegmmidb", "folds": "kfold"}, _P300]

SWEEPS: dict[str, list[Sweep]] = {
    "p300": [
        _P300
        | {"model": ["waveform", "xdawn"]}
        | {"preprocess": ["raw", "highpass", "npa", "npa_paper", "whiten", "monge", "npa_spatial"]}
    ],
    "eyes": [{"experiment": "eyes", "data": "eegmmidb"}],
    "best": [
        each | {"experiment": "best"} | variant
        for each in _THREE_SETS
        for variant in ({"adapt": ["subject", "first", "none"]}, {"preprocess": "raw"})
    ],
    "best_elsewhere": [{"experiment": "best", "vary": {"data": ["simulated", "muse_n170", "eegmmidb_imagery"]}}],
    "controls": [
        *(each | {"experiment": "best", "control": "swap_classes", "seeds": _SEEDS} for each in _THREE_SETS),
        *(each | {"experiment": "best", "control": "time"} for each in _THREE_SETS),
        _NETWORKS | {"preprocess": "npa_spatial", "control": "swap_classes", "vary": {"data": ["eegmat", "eegmmidb"]}},
    ],
    "sites": [
        {"data": "two_sites", "experiment": "best", "folds": folds}
        | {"settings": {"data.channels": "common", "data.blocks": True}}
        for folds in ("site", "kfold")
    ],
    "spatial": [{"experiment": "spatial"}],
    "rivals": [
        _NETWORKS | {"data": "eegmat", "model": "lstm"} | rival
        for rival in (
            {"preprocess": "whiten", "align": "euclidean"},
            {"preprocess": "bandpass", "settings": {"preprocess.blinks": False}},
        )
    ],
    "preprocessing": [{"experiment": "preprocessing", "control": "none"}],
    "components": [{"experiment": "components"}],
    "psd": [{"experiment": "psd"}],
    "paper": [{"experiment": "paper", "vary": {"data": ["simulated", "muse_n170"]}}],
}
TRIALS: dict[str, Callable[[Path], list[str]]] = {
    "long_short": lambda data: [
        "| Pipeline | Draws | Mean (range) |",
        "|---|---|---|",
        validity.long_short(data, 3, ["preprocess=npa_spatial", "model=lstm"]),
        validity.long_short(data, 3, ["preprocess=npa_spatial", "model=shallow"]),
        validity.long_short(data, 12, ["experiment=best"]),
    ],
    "error_rates": lambda data: list(validity.error_rates(data, 400)),
}


def run(name: str, data: Path, folder: Path) -> None:
    """Leaves `name`.json in `folder`: the names of a sweep's runs, or the lines of a trial's table."""
    if name in TRIALS:
        lines = TRIALS[name](data)
    else:
        lines = []
        for sweep in SWEEPS[name]:
            settings = sweep.get("settings", {}) | {"data_dir": str(data)}
            if (own := sweep.get("data")) in MANIFESTS:
                root = str(MANIFESTS[own](data, folder / f"{own}.csv"))
                settings |= {"data.name": own, "data.finder": "npa.recordings.sets.files", "data.root": root}
                sweep = sweep | {"data": "files"}
            done = npa.sweep(**sweep | {"settings": settings}, output_dir=folder / "runs", progress=False)
            lines += [result.folder.name for result in done.runs]
    write_text(folder / f"{name}.json", json.dumps(lines))


def stored(name: str, folder: Path) -> list[str]:
    return json.loads((folder / f"{name}.json").read_text())


@cache
def sections(name: str, folder: Path) -> list[Section]:
    """The recipe keeps no validation subjects and the networks do, so the two are never paired."""
    runs, unfinished = find_runs(folder / "runs", {folder / "runs" / each for each in stored(name, folder)})
    shares = sorted({each.run.folds.validation for each in runs})
    alike = ([each for each in runs if each.run.folds.validation == share] for share in shares)
    return [section for group in alike for section in compare_runs(group, unfinished, None).sections]
