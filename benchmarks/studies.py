"""The studies behind the docs. They share one folder of runs, so a run that two of them need is made once."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import npa
from benchmarks import baseline, designs, explanations, levels, of_numbers, sets, streaming, validity
from npa.comparison.compare import Section, compare_runs
from npa.comparison.pipelines import find_runs
from npa.storage.files import write_text

Sweep = dict[str, Any]  # the arguments of npa.sweep

SETS = [name for name in sets.SETS if name not in sets.LARGE]
GROUPS = ("adhd", "epilepsy")
CUT_OFFS = (4.0, 8.0)  # besides the band-pass's own
TUNED_CUT_OFF = (*SETS, "dreams")
FORMS = ["npa", "npa_aperiodic", "npa_peaks", "npa_causal", "npa_welch", "npa_paper"]
RECIPES = ("best", "best_network")
LAST_TUNED_ON = "060"  # of the people who imagine movements
IMAGERY_SET = "eegmmidb_imagery"
_BEHIND_THE_FOREHEAD = [
    *(f"{row}{place}" for row in ("FC", "C", "CP", "P") for place in "531z246"),
    *("T7", "T8", "T9", "T10", "TP7", "TP8", "P7", "P8", "PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2", "Iz"),
]
_HIGH_PASS = {"_target_": "npa.preprocessing.steps.filtering.Passband", "l_freq": 8.0, "h_freq": None, "causal": False}
IMAGERY: dict[str, dict[str, Any]] = {
    "All of the signal": {},
    "Without Fp, AF, F and FT": {"data.channels": _BEHIND_THE_FOREHEAD},
    "From 8 Hz up": {"preprocess.steps": [_HIGH_PASS]},
}
HEADLINES: list[tuple[str, str, dict[str, Any]]] = [  # the LSTM's largest gains, and one without its cause
    ("headset", "npa", {}),
    ("headset", "npa_spatial", {}),
    ("eegmat", "npa_spatial", {}),
    ("adhd", "raw", {}),
    ("adhd", "raw", {"preprocess.line_noise": True}),
]


def _on(name: str, **sweep: Any) -> Sweep:
    return {"data": name, "folds": "kfold"} | sweep


def _seeds_of_noise(name: str) -> list[int]:
    """Groups have one score per person, so luck is large, and they need more seeds."""
    return list(range(40 if name in GROUPS else 5))


def _filters_on(name: str) -> list[Sweep]:
    """The tuned band-pass is left out where it would take longest, and so is the slower network for a number."""
    variants: list[Sweep] = [{"preprocess": ["bandpass", "npa", "npa_spatial", "raw", "highpass"]}]
    if name in TUNED_CUT_OFF:
        variants.append({"preprocess": "bandpass", "vary": {"preprocess.l_freq": CUT_OFFS}})
    settings = {"model.context": [0, 0]} if name == "dreams" else {}
    models = ["lstm"] if name in sets.OF_NUMBERS else ["lstm", "shallow"]
    return [_on(name, model=models, settings=settings, **variant) for variant in variants]


SWEEPS: dict[str, list[Sweep]] = {
    "best": [
        *(_on(name, experiment="best") for name in SETS),
        *(_on(name, experiment="best", control="noise", seeds=_seeds_of_noise(name)) for name in SETS),
        *(_on(name, experiment="best", adapt="none") for name in SETS if name not in GROUPS),
        *(_on(name, experiment="best", control="time") for name in SETS if name not in GROUPS),
    ],
    "networks": [
        _on(name, experiment=recipe, folds="loso" if name in sets.FEW_PEOPLE else "kfold")
        for name in sets.SETS
        for recipe in RECIPES
    ],
    "imagery": [
        _on(IMAGERY_SET, experiment=recipe, settings={"data.tmin": 0} | settings)
        for settings in IMAGERY.values()
        for recipe in RECIPES
    ],
    "filters": [sweep for name in sets.SETS for sweep in _filters_on(name)],
    "filters_of_numbers": [
        *(sweep for name in sets.OF_NUMBERS for sweep in _filters_on(name)),
        *(sweep | {"settings": {"model.latent_alignment": False}} for sweep in _filters_on("anaesthesia")),
    ],
    "alignment": [
        _on(
            "headset",
            model=["lstm", "shallow"],
            preprocess=["bandpass", "npa", "npa_spatial"],
            settings={"model.latent_alignment": False},
        )
    ],
    "headlines": [
        _on(name, model="lstm", preprocess=condition, control=["none", "noise"], settings=settings)
        for name, condition, settings in HEADLINES
    ],
    "unseen": [_on("graz", experiment=recipe, folds="loso") for recipe in RECIPES],
    "sites": [
        {"data": "two_sites", "experiment": "best", "folds": folds}
        | {"settings": {"data.channels": "common", "data.blocks": True}}
        for folds in ("site", "kfold")
    ],
    "forms": [_on("headset", model="lstm", preprocess=FORMS)],
    "paper": [{"experiment": "paper", "vary": {"data": ["simulated", "muse_n170"]}}],
    "multiverse": [{"experiment": "multiverse", "data": "eegmat"}],
}
TRIALS: dict[str, Callable[[Path, Path], Iterable[str]]] = {  # from the folders of the data and of the results
    "against_plain": baseline.against_plain,
    "error_rates": lambda data, folder: validity.error_rates(data, 400, folder / "error_rates"),
    "levels_of_states": levels.of_states,
    "levels_of_trials": levels.of_trials,
    "number_error_rates": lambda data, folder: of_numbers.error_rates(),
    "numbers": of_numbers.errors,
    "permutation_error_rates": lambda data, folder: explanations.error_rates(),
    "streaming": streaming.scores,
    "shares": explanations.shares,
    "null_designs": lambda data, folder: designs.null_designs(),
}


def run(name: str, data: Path, folder: Path) -> None:
    """Leaves `name`.json in `folder`: the names of a sweep's runs, or the lines of a trial's table."""
    if name in TRIALS:
        lines = list(TRIALS[name](data, folder))
    else:
        lines = []
        for sweep in SWEEPS[name]:
            own = sweep.get("data", "")
            study = sets.study_of("imagery" if own == IMAGERY_SET else own, data, folder)
            settings = study["settings"] | sweep.get("settings", {})
            sweep = sweep | ({"data": study["data"]} if own else {})
            done = npa.sweep(**sweep | {"settings": settings}, output_dir=folder / "runs", progress=False)
            lines += [result.folder.name for result in done.runs]
    write_text(folder / f"{name}.json", json.dumps(lines))


def stored(name: str, folder: Path) -> list[str]:
    return json.loads((folder / f"{name}.json").read_text())


@cache
def sections(name: str, folder: Path) -> list[Section]:
    runs, unfinished = find_runs(folder / "runs", {folder / "runs" / each for each in stored(name, folder)})
    return compare_runs(runs, unfinished, None).sections
