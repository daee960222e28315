"""The finished runs in a folder, and a pipeline with its runs."""

import json
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from npa.comparison.names import CONDITIONS, DECODERS, spelled, with_settings
from npa.config.adaptation import TIMED, Adaptation
from npa.config.composing import compose
from npa.config.knowledge import knowledge_of
from npa.config.parsing import parse_config
from npa.config.run import Run
from npa.errors import InputError, naming
from npa.findings.record import Finding
from npa.kinds.deciding import stored_kind
from npa.kinds.kind import Kind
from npa.kinds.targets import Target, stored_target
from npa.statistics.inference import DIFFERENCE_RESOLUTION, Interval, mean_interval
from npa.statistics.people import People
from npa.study.folder import LEVELS_FOLDER, RunFolder
from npa.study.records import FoldRecord, Results, findings_in, is_interleaved
from npa.study.versions import Conventions, conventions_of, stored_adaptation

CONDITION = ("preprocess.",)
DECODER = ("model.", "trainer.")
_RECIPE = (*CONDITION, *DECODER, "folds.validation")
_REPEAT = ("control", "seed")
FOLDER = "model.run"  # stands in for a setting, where nothing else tells two runs apart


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
        details = [f"{adaptation.seconds:g} s"] if adaptation.level in TIMED else []
        if adaptation.first_session:
            details.append("first session")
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
        return {key: value for key, value in self.essence.items() if is_surrounding(key)}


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
        own = {key: value for key, value in self.settings.items() if not key.startswith(DECODER)}
        return with_settings(CONDITIONS.get(name, name), own)

    @property
    def model_title(self) -> str:
        name = self.runs[0].run.model.name
        own = {key: value for key, value in self.settings.items() if key.startswith(DECODER)}
        has_trees = name == "best" and self.target.form == "number"
        return with_settings("the ensemble" if has_trees else DECODERS.get(name, name), own)

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        if (self.condition, self.model) == ("bandpass", "plain"):
            return self.model_title
        return f"{self.condition_title} with {self.model_title}"

    @cached_property
    def spelling(self) -> str | None:
        """Its name in a command, if it has one, with the settings that differ from the defaults or from its peers'."""
        run = self.runs[0].run
        if run.preprocess.name not in CONDITIONS or run.model.name not in DECODERS:
            return None
        chosen = {"preprocess": run.preprocess.name, "model": run.model.name}
        usual = parse_config(compose(chosen, None, {}))
        defaults = _as_text(usual.essence())
        own = {key: value for key, value in self.runs[0].essence.items() if key.startswith(_RECIPE)}
        changed = {key: value for key, value in own.items() if defaults.get(key, value) != value}
        changed |= {f"model.members.{name}": "null" for name in usual.model.members if name not in run.model.members}
        words = chosen | changed | {key: value for key, value in self.settings.items() if key != FOLDER}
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

    @property
    def scores_people(self) -> bool:
        """Whether its score is that of the decisions for whole people, which then need no second interval."""
        if not self.people:
            return False
        score = self.kind.summary(self.subjects, self.results.get("sites"))[self.target.metric]["mean"]
        return bool(np.isclose(score, self.people["balanced_accuracy"]["mean"]))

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


def is_surrounding(key: str) -> bool:
    return not key.startswith(CONDITION + DECODER + _REPEAT)


def find_runs(directory: Path, only: Collection[Path] | None = None) -> tuple[list[FinishedRun], list[str]]:
    """Return the finished runs under `directory`, or `only` some, and a line about each unfinished one."""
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
