"""`experiment=best` against `model=plain` on every set: whole, and cut to three channels and to one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import npa
from benchmarks.sets import SETS, study_of

_CUTS = {  # The first channel is the one that is left alone.
    "eegmat": ["Cz", "Fz", "Pz"],
    "eegmmidb": ["Oz", "Fz", "Cz"],
    "headset": ["O1", "F3", "P7"],
    "p300": ["Pz"],
    "ssvep": ["Oz", "O1", "O2"],
    "adhd": ["Cz", "Fz", "Pz"],
    "epilepsy": ["O1", "F3", "P7"],
    "imagery": ["C3", "Cz", "C4"],
    "graz": ["C3"],
    "dreams": [],
}
_RECIPES: list[dict[str, Any]] = [{"experiment": "best"}, {"model": "plain", "preprocess": "bandpass"}]


def against_plain(data: Path, folder: Path) -> Iterator[str]:
    """Give the lines of the table. A cut that would leave all of a set's channels stays empty."""
    yield "| Set | All channels, `best` | `plain` | Three, `best` | `plain` | One, `best` | `plain` |"
    yield "|---" * 7 + "|"
    for name in SETS:
        kept = _CUTS[name]
        cells = []
        for channels in ("all", kept if len(kept) == 3 else None, kept[:1]):
            cells += [_score(name, data, folder, recipe, channels) if channels else "" for recipe in _RECIPES]
        yield f"| {name}{', kappa' * (name == 'dreams')} | {' | '.join(cells)} |"


def _score(name: str, data: Path, folder: Path, recipe: dict[str, Any], channels: str | list[str]) -> str:
    study = study_of(name, data, folder)
    study["settings"] |= {"data.channels": channels, "folds.validation": 0}
    (result,) = npa.sweep(**study, **recipe, output_dir=folder / "runs", progress=False).runs
    return f"{result.results['agreement']['kappa'] if name == 'dreams' else result.score:.3f}"
