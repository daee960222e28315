"""What a new person gets at each level of `adapt=`. A row's levels are scored on the windows in common."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import npa
from benchmarks.sets import study_of
from npa.study.folder import RunFolder
from npa.study.levels import on_common_windows

_RECIPES: dict[str, dict[str, Any]] = {
    "`best`": {"experiment": "best"},
    "`best_network`": {"experiment": "best_network"},
    "LSTM under `npa`": {"preprocess": "npa", "model": "lstm"},
}
_OF_STATES = {
    "`none`": ("none", 30),
    "`baseline`, 30 s": ("baseline", 30),
    "`first`, 10 s of each class": ("first", 20),
    "`subject`": ("subject", 30),
}
_OF_TRIALS = {  # A trial lasts 4 s.
    "`none`": ("none", 30),
    "`labelled`, 10 trials": ("labelled", 40),
    "`labelled`, 80 trials": ("labelled", 320),
    "`running`": ("running", 30),
    "`subject`": ("subject", 30),
}
TUNED_ON = ("B01", "B02", "B03", "B04", "B05")


def of_states(data: Path, folder: Path) -> Iterator[str]:
    """Give the lines of the table for the two sets whose classes are files or blocks."""
    yield from _header(["Pipeline", "Set", *_OF_STATES])
    for title, recipe in _RECIPES.items():
        for name in ("eegmat", "headset"):
            scores = _scores(_OF_STATES, folder, **study_of(name, data, folder), **recipe)
            yield _line([title, name, *(f"{sum(each.values()) / len(each):.3f}" for each in scores)])


def of_trials(data: Path, folder: Path) -> Iterator[str]:
    """Give the lines of the table for graz, whose trials are interleaved."""
    scores = _scores(_OF_TRIALS, folder, **study_of("graz", data, folder), experiment="best")
    everybody = list(scores[0])
    others = [subject for subject in everybody if subject not in TUNED_ON]
    yield from _header(["People", *_OF_TRIALS])
    for title, subjects in (("All nine", everybody), ("The four whom nothing was tuned on", others)):
        yield _line([title, *(f"{sum(each[name] for name in subjects) / len(subjects):.3f}" for each in scores)])


def _scores(
    levels: Mapping[str, tuple[str, float]], folder: Path, settings: dict[str, Any], **study: Any
) -> list[dict[str, float]]:
    """Give each subject's balanced accuracy at each of the `levels`."""
    runs = []
    for adapt, seconds in levels.values():
        given = settings | {"preprocess.calibration": seconds}
        (result,) = npa.sweep(adapt=adapt, settings=given, output_dir=folder / "runs", progress=False, **study).runs
        runs.append((RunFolder(result.folder), result.results))
    return [
        {name: score for name, each in results["subjects"].items() if (score := each["balanced_accuracy"]) is not None}
        for results in on_common_windows(runs) or []
    ]


def _header(cells: list[str]) -> list[str]:
    return [_line(cells), "|---" * len(cells) + "|"]


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"
