"""The runs of a folder, sorted into sections whose scores can be paired, and into pipelines within those."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from npa.comparison.pipelines import CONDITION, DECODER, FOLDER, FinishedRun, Pipeline, is_surrounding
from npa.config.base import natural
from npa.config.run import CONTROLS
from npa.errors import InputError
from npa.study.levels import on_common_windows

CALIBRATION_KEYS = ("adapt", "preprocess.calibration", "data.baseline", "data.fit_scope")
CONDITION_ORDER = ("raw", "highpass", "bandpass", "npa", "npa_paper", "whiten", "monge", "stma", "npa_spatial")


def split_into_sections(runs: list[FinishedRun]) -> dict[str, list[Pipeline]]:
    """Make a section per data set and control. Within one, all runs must have had the same windows and folds."""
    alike: dict[str, list[FinishedRun]] = defaultdict(list)
    for each in _with_sets_apart(runs):
        title = each.set_title + each.run.folds.suffix
        if len({other.run.data.target for other in runs if other.set_title == each.run.data.title}) > 1:
            title += f", {each.run.data.target or 'classes'}"
        if each.run.control != "none":
            title += f", {CONTROLS[each.run.control]}"
            if each.kind.regroups(each.run.control):
                title += f" (seed {each.run.seed})"
        alike[title].append(each)
    sections: dict[str, list[FinishedRun]] = defaultdict(list)
    for title, members in alike.items():
        for balance, some in _apart(members, lambda each: f", balance={each.run.data.balance}").items():
            for adapt, own in _apart(_paired_across_levels(some), lambda each: f", adapt={each.adapt}").items():
                sections[title + balance + adapt] += own
    for first, *others in sections.values():
        for other in others:
            _check_paired(first, other)
    found = {title: _pipelines(sections[title]) for title in sorted(sections)}
    studied = [each for own in found.values() for each in own if each.runs[0].run.control == "none"]
    return {title: [_titled_as(studied, each) for each in own] for title, own in found.items()}


def _with_sets_apart(runs: list[FinishedRun]) -> list[FinishedRun]:
    """Two manifests are both called `files`. If they list other recordings or classes, each goes by its own name."""

    def content(each: FinishedRun) -> str:
        recordings = [(own["subject"], own["digest"], own.get("label")) for own in each.results["recordings"]]
        return json.dumps([sorted(recordings, key=str), sorted(each.results["events"].items())])

    names: dict[tuple[str, str], FinishedRun] = {}  # For each set's title and root, the first run of its content.
    firsts: dict[tuple[str, str], FinishedRun] = {}
    for each in runs:
        if (data := each.run.data).name in ("files", "bids") and data.root and (data.title, data.root) not in names:
            names[data.title, data.root] = firsts.setdefault((data.title, content(each)), each)
    titled = []
    for each in runs:
        peers = [first for (title, _), first in firsts.items() if title == each.run.data.title]
        if len(peers) > 1 and (first := names.get((each.run.data.title, str(each.run.data.root)))):
            is_unique = [peer.study_name for peer in peers].count(first.study_name) == 1
            titled.append(replace(each, own_title=first.study_name if is_unique else str(first.run.data.root)))
        else:
            titled.append(each)
    return titled


def _paired_across_levels(runs: list[FinishedRun]) -> list[FinishedRun]:
    """Score runs whose windows differ only by what calibrated on the windows that all of them have."""
    first = runs[0]
    differ = len({each.results["data_digest"] for each in runs}) > 1 and len({each.adapt for each in runs}) > 1
    dealt = {
        (folds.name, folds.n, folds.seed, folds.validation, folds.by) for folds in (each.run.folds for each in runs)
    }
    if not (differ and len(dealt) == 1 and all(each.conventions.current and same_data(first, each) for each in runs)):
        return runs
    if (common := on_common_windows([(each.folder, each.results) for each in runs])) is None:
        return runs
    for results in common:
        results["data_digest"] = first.results["data_digest"]
    return [FinishedRun(each.folder, results, True, each.own_title) for each, results in zip(runs, common, strict=True)]


def same_data(first: FinishedRun, other: FinishedRun) -> bool:
    """Tell whether two runs planned the same windows in the same recordings."""
    keys = [key for key in first.essence if key.startswith("data.") and key not in CALIBRATION_KEYS]
    recordings = [
        [(each["subject"], each["digest"], each.get("label")) for each in run.results["recordings"]]
        for run in (first, other)
    ]
    return recordings[0] == recordings[1] and all(first.essence[key] == other.essence.get(key) for key in keys)


def _titled_as(studied: list[Pipeline], pipeline: Pipeline) -> Pipeline:
    """The control of one pipeline among many says which one that is."""
    first = pipeline.runs[0]
    twins = [each for each in studied if first.run.control != "none" and each.recipe == first.recipe]
    return replace(pipeline, settings={**twins[0].settings, **pipeline.settings}) if len(twins) == 1 else pipeline


def _apart(runs: list[FinishedRun], level: Callable[[FinishedRun], str]) -> dict[str, list[FinishedRun]]:
    """Split the `runs` by the `level` of a setting that can change which windows are scored, if it has."""
    levels = defaultdict(list)
    for each in runs:
        levels[level(each)].append(each)
    return levels if len(levels) > 1 and len({each.results["data_digest"] for each in runs}) > 1 else {"": runs}


def _check_paired(first: FinishedRun, other: FinishedRun) -> None:
    if first.rescored and other.rescored:
        return
    for key, what, prefix in (("data_digest", "recordings, labels or windows", "data."), ("folds", "folds", "folds.")):
        values = [each.results.get(key) for each in (first, other)]
        if key == "folds":  # The test subjects decide the pairing, and the validation subjects if they are as many.
            ignored = ["train_subjects", "shared"]
            ignored += ["val_subjects"] if first.run.folds.validation != other.run.folds.validation else []
            values = [[fold | dict.fromkeys(ignored) for fold in each.results["folds"]] for each in (first, other)]
        if values[0] != values[1]:
            causes = ", ".join(
                f"{name.replace('.options.', '.')}={value} against {other.essence[name]}"
                for name, value in first.essence.items()
                if name.startswith(prefix) and other.essence.get(name, value) != value
            )
            difference = f"{what} ({causes})" if causes else what
            raise InputError(
                f"{first.folder.path} and {other.folder.path} ran on different {difference}, so "
                "their scores cannot be paired. Run them alike, or move them to separate folders."
            )


def _pipelines(runs: list[FinishedRun]) -> list[Pipeline]:
    """Any setting that differs goes into a name, so that runs with unlike settings are never pooled as seeds."""

    def differing(each: FinishedRun, peers: list[FinishedRun], wanted: Callable[[str], bool]) -> dict[str, str]:
        keys = dict.fromkeys(key for peer in peers for key in peer.essence if wanted(key))
        varied = [key for key in keys if len({peer.essence.get(key) for peer in peers}) > 1]
        varied = [key for key in varied if not key.endswith(".digest") or f"{key[:-6]}weights" not in varied]
        return {key: each.essence.get(key, "default") for key in varied}

    def short(settings: Mapping[str, str]) -> Iterable[str]:
        endings = Counter(key.rpartition(".")[2] for key in settings)
        for key, value in settings.items():
            name = key.rpartition(".")[2]
            yield f"{name if endings[name] == 1 else key}={value}"

    cells: dict[tuple[str, str], dict[int, FinishedRun]] = defaultdict(dict)
    settings: dict[tuple[str, str], dict[str, str]] = {}
    for each in runs:
        conditions = [other for other in runs if other.run.preprocess.name == each.run.preprocess.name]
        models = [other for other in runs if other.run.model.name == each.run.model.name]
        of_condition = differing(each, conditions, lambda key: key.startswith(CONDITION))
        of_model = differing(each, models, lambda key: key.startswith(DECODER))
        around = differing(each, runs, is_surrounding)
        condition = " ".join([each.run.preprocess.name, *short(of_condition), *short(around)])
        model = " ".join([each.run.model.name, *short(of_model)])
        own = of_condition | around | of_model
        twin = cells[condition, model].setdefault(each.run.seed, each)  # a copy counts once
        if twin.results["subjects"] != each.results["subjects"]:  # other code, or another machine
            model = f"{model} ({each.folder.path})"
            own = own | {FOLDER: str(each.folder.path)}
            cells[condition, model][each.run.seed] = each
        settings[condition, model] = own

    def order(cell: tuple[str, str]) -> tuple[Any, ...]:
        name = cell[0].split()[0]
        plain = sum(
            word.endswith(("=none", "=null", "=false", "=all", "=default", "=subject", "=recorded", "=passband"))
            for word in cell[0].split()
            if word not in ("adapt=none", "train_subjects=null")
        )
        return (
            cell[1],
            CONDITION_ORDER.index(name) if name in CONDITION_ORDER else len(CONDITION_ORDER),
            name,
            -plain,
            natural(cell[0].replace("train_subjects=null", "train_subjects=z")),
        )

    return [
        Pipeline(*cell, [cells[cell][seed] for seed in sorted(cells[cell])], settings[cell])
        for cell in sorted(cells, key=order)
    ]
