"""The runs in a folder, sorted into what may be compared."""

import json
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from npa.comparison.names import CONDITIONS, DECODERS, spelled, with_settings
from npa.config.adaptation import TIMED, Adaptation
from npa.config.base import natural
from npa.config.composing import compose
from npa.config.knowledge import knowledge_of
from npa.config.parsing import parse_config
from npa.config.run import CONTROLS, Run
from npa.errors import InputError, naming
from npa.findings.record import Finding
from npa.kinds.deciding import stored_kind
from npa.kinds.kind import Kind
from npa.kinds.targets import Target, stored_target
from npa.statistics.inference import DIFFERENCE_RESOLUTION, Interval, mean_interval
from npa.statistics.people import People
from npa.study.folder import LEVELS_FOLDER, RunFolder
from npa.study.levels import on_common_windows
from npa.study.records import FoldRecord, Results, findings_in, is_interleaved
from npa.study.versions import Conventions, conventions_of, stored_adaptation

_CONDITION = ("preprocess.",)
_DECODER = ("model.", "trainer.")
_RECIPE = (*_CONDITION, *_DECODER, "folds.validation")
_REPEAT = ("control", "seed")
CALIBRATION_KEYS = ("adapt", "preprocess.calibration", "data.baseline", "data.fit_scope")
_FOLDER = "model.run"  # stands in for a setting, where nothing else tells two runs apart
CONDITION_ORDER = ("raw", "highpass", "bandpass", "npa", "npa_paper", "whiten", "monge", "stma", "npa_spatial")


@dataclass(frozen=True)
class FinishedRun:
    folder: RunFolder
    results: Results
    rescored: bool = False  # on the windows that it has in common with runs at other levels of `adapt=`
    own_title: str = ""  # of its data set, where another in the comparison would have the same

    @cached_property
    def run(self) -> Run:
        with naming(self.folder.path):
            return Run.parse(self.results["config"])

    @cached_property
    def kind(self) -> Kind:
        return stored_kind(self.results)

    @cached_property
    def target(self) -> Target:
        return stored_target(self.results)

    @property
    def conventions(self) -> Conventions:
        return conventions_of(self.results)

    @cached_property
    def adaptation(self) -> Adaptation:
        return stored_adaptation(self.results)

    @property
    def adapt(self) -> str:
        """Its level, with what else decides which windows calibrate."""
        adaptation = self.adaptation
        details = [f"{adaptation.seconds:g} s"] * (adaptation.level in TIMED) + [
            "first session"
        ] * adaptation.first_session
        return f"{adaptation.level} ({', '.join(details)})" if details else adaptation.level

    @property
    def gives(self) -> str:
        """What a new person must give to get its score."""
        return self.adaptation.gives(self.run.data, is_interleaved(self.results))

    @property
    def seconds_behind(self) -> str:
        """A sentence on how much signal each of its decisions rests on."""
        window = self.run.data.window
        before, after = self.results.get("context", (0, 0))
        if not (before or after):
            return f"Each decision rests on one window of {window:g} s."
        later = f"up to {after:g} s after it" if after else "nothing after it"
        return (
            f"Each decision rests on up to {before + window + after:g} s: a window of {window:g} s, up to {before:g} s "
            f"before it, and {later}."
        )

    @property
    def set_title(self) -> str:
        return self.own_title or self.run.data.title

    @property
    def study_name(self) -> str:
        return self.own_title or self.results.get("study_name") or self.run.data.study_name(resolve=False)

    @property
    def knowledge(self) -> str:
        pooled_scale = not self.kind.own_scale and self.conventions.pools_groups
        return knowledge_of(self.adaptation, self.run.data, is_interleaved(self.results), pooled_scale)

    @cached_property
    def signals(self) -> dict[str, np.ndarray]:
        return self.folder.signals()

    @cached_property
    def folds(self) -> list[FoldRecord]:
        return list(filter(None, map(self.folder.fold, range(len(self.results["folds"])))))

    @cached_property
    def curves(self) -> list[list[dict[str, Any]]]:
        """The epochs of each fold and ensemble member."""
        return [list(epochs) for fold in self.folds for _, epochs in groupby(fold["curves"], itemgetter("model"))]

    @cached_property
    def essence(self) -> dict[str, str]:
        return _as_text(self.run.essence())

    @property
    def recipe(self) -> dict[str, str]:
        """The settings that it shares with its controls and its other seeds."""
        return {key: value for key, value in self.essence.items() if key not in _REPEAT}

    @property
    def surroundings(self) -> dict[str, str]:
        """Its settings besides the condition, the decoder, the control and the seed."""
        return {key: value for key, value in self.essence.items() if _is_surrounding(key)}


@dataclass(frozen=True)
class Pipeline:
    """One condition and model, with a run per seed."""

    condition: str
    model: str
    runs: list[FinishedRun]
    settings: Mapping[str, str] = field(default_factory=dict)  # what tells it from its peers, under the whole keys

    @property
    def name(self) -> str:
        return f"{self.condition} with {self.model}"

    @property
    def recipe(self) -> dict[str, str]:
        """What it shares with its controls."""
        return self.runs[0].recipe

    @property
    def condition_title(self) -> str:
        name = self.runs[0].run.preprocess.name
        own = {key: value for key, value in self.settings.items() if not key.startswith(_DECODER)}
        return with_settings(CONDITIONS.get(name, name), own)

    @property
    def model_title(self) -> str:
        name = self.runs[0].run.model.name
        own = {key: value for key, value in self.settings.items() if key.startswith(_DECODER)}
        return with_settings(DECODERS.get(name, name), own)

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return f"{self.condition_title} with {self.model_title}"

    @cached_property
    def spelling(self) -> str | None:
        """Its name in a command, if it has one, with the settings that differ from the defaults or from its peers'."""
        run = self.runs[0].run
        if run.preprocess.name not in CONDITIONS or run.model.name not in DECODERS:
            return None
        chosen = {"preprocess": run.preprocess.name, "model": run.model.name}
        defaults = _as_text(parse_config(compose(chosen, None, {})).essence())
        own = {key: value for key, value in self.runs[0].essence.items() if key.startswith(_RECIPE)}
        changed = {key: value for key, value in own.items() if defaults.get(key, value) != value}
        words = chosen | changed | {key: value for key, value in self.settings.items() if key != _FOLDER}
        return shlex.join(f"{spelled(key)}={value}" for key, value in words.items())

    @cached_property
    def subjects(self) -> dict[str, dict[str, Any]]:
        """The scores of each subject who has any, averaged over seeds."""

        def mean(subject: str, key: str) -> Any:
            values: list[Any] = [dict(each.results["subjects"][subject]).get(key) for each in self.runs]
            return None if None in values else np.mean(values, axis=0).tolist()

        keys = self.target.averaged
        scores = {subject: {key: mean(subject, key) for key in keys} for subject in self.runs[0].results["subjects"]}
        for subject, own in scores.items():
            own["by_seed"] = [each.results["subjects"][subject].get("mean_probability") for each in self.runs]
        return {subject: own for subject, own in scores.items() if own[self.target.metric] is not None}

    @property
    def results(self) -> Results:
        """The results of its first seed, which stand for all that the seeds share."""
        return self.runs[0].results

    @property
    def kind(self) -> Kind:
        return self.runs[0].kind

    @property
    def target(self) -> Target:
        return self.runs[0].target

    @property
    def scale(self) -> float:
        """The usual size of its scores: 1, or for a number the dummy's error."""
        return self.target.scale(self.subjects)

    @cached_property
    def findings(self) -> list[Finding]:
        return findings_in(self.results)

    def independent(self, values: Mapping[str, float]) -> np.ndarray:
        """Turn a value per subject into those that intervals and tests count: one per subject, or per held-out site."""
        return self.kind.independent(values, self.results.get("sites"))

    @property
    def scores(self) -> np.ndarray:
        """Its `independent` headline scores."""
        return self.independent({name: own[self.target.metric] for name, own in self.subjects.items()})

    @property
    def merit(self) -> float:
        """Its mean score, with the sign under which the highest is the best."""
        return self.target.sign * float(self.scores.mean())

    def interval(self, values: np.ndarray, resolution: float = DIFFERENCE_RESOLUTION) -> Interval:
        """Give the mean and the corrected interval of `independent` values in the unit of its scores."""
        return Interval(*(self.scale * end for end in mean_interval(values / self.scale, resolution=resolution)))

    def differences(self, base: "Pipeline", metric: str | None = None) -> np.ndarray:
        metric = metric or self.target.metric
        scored = {name: own[metric] for name, own in self.subjects.items() if own[metric] is not None}
        return self.independent({name: value - base.subjects[name][metric] for name, value in scored.items()})

    @cached_property
    def people(self) -> People | None:
        """The decision for each person, from their mean probability over all seeds."""
        pooled = {name: own | {"by_seed": None} for name, own in self.subjects.items()}
        positive = self.runs[0].run.data.positive
        return self.kind.people(pooled, self.results["classes"], self.results.get("sites"), positive)

    @cached_property
    def confusion(self) -> np.ndarray:
        """Pooled over subjects and seeds, as shares of each true class."""
        counts = np.sum([each["confusion"] for run in self.runs for each in run.results["subjects"].values()], axis=0)
        return counts / counts.sum(1, keepdims=True)


def _as_text(settings: Mapping[str, Any]) -> dict[str, str]:
    return {key: json.dumps(value, separators=(",", ":")).replace('"', "") for key, value in settings.items()}


def one_per_condition(pipelines: list[Pipeline]) -> list[Pipeline]:
    """Models and seeds share their preprocessing."""
    return list({pipeline.condition: pipeline for pipeline in pipelines}.values())


def _is_surrounding(key: str) -> bool:
    return not key.startswith(_CONDITION + _DECODER + _REPEAT)


def find_runs(directory: Path, only: Collection[Path] | None = None) -> tuple[list[FinishedRun], list[str]]:
    """The finished runs under `directory`, or `only` some, and a line about each unfinished one."""
    if not directory.is_dir():
        raise InputError(f"{directory}: is not a folder. Give the hydra.sweep.dir of a sweep.")
    finished, unfinished = [], []
    files = (file for name in ("run.json", "failed.txt") if only is None for file in directory.rglob(name))
    paths = {file.parent for file in files}
    paths -= {path for path in paths if path.parent.name == LEVELS_FOLDER and path.parent.parent in paths}
    for path in sorted(paths if only is None else only):
        folder = RunFolder(path)
        try:
            if (path / "results.json").exists():
                finished.append(FinishedRun(folder, folder.results()))
                continue
            reasons = (
                [(path / "failed.txt").read_text(encoding="utf-8").strip()] if (path / "failed.txt").exists() else []
            )
            if (path / "run.json").exists():
                count = len(folder.plan()["folds"])
                reasons.append(f"{sum(folder.fold(index) is not None for index in range(count))} of {count} folds done")
        except InputError as error:
            reasons = [str(error)]
        unfinished.append(f"{path.name}: {'; '.join(reasons)}")
    if not finished:
        raise InputError(f"{directory}: holds no finished run. " + " ".join(unfinished[:5]))
    return finished, unfinished


def split_into_sections(runs: list[FinishedRun]) -> dict[str, list[Pipeline]]:
    """A section per data set and control. Within one, all runs must have had the same windows and folds."""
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
        if key == "folds":  # The test and the validation subjects decide the pairing.
            values = [
                [fold | {"train_subjects": [], "shared": None} for fold in each.results["folds"]]
                for each in (first, other)
            ]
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
        of_condition = differing(each, conditions, lambda key: key.startswith(_CONDITION))
        of_model = differing(each, models, lambda key: key.startswith(_DECODER))
        around = differing(each, runs, _is_surrounding)
        condition = " ".join([each.run.preprocess.name, *short(of_condition), *short(around)])
        model = " ".join([each.run.model.name, *short(of_model)])
        own = of_condition | around | of_model
        twin = cells[condition, model].setdefault(each.run.seed, each)  # a copy counts once
        if twin.results["subjects"] != each.results["subjects"]:  # other code, or another machine
            model = f"{model} ({each.folder.path})"
            own = own | {_FOLDER: str(each.folder.path)}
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
