"""One fold: its pipeline is fitted, and what that predicted is written down."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from npa.batching.split import Seed
from npa.batching.windows import Windows
from npa.config.model import Model
from npa.config.run import Run
from npa.decoding.predictors.predictor import Choices
from npa.design.design import Design
from npa.errors import InputError
from npa.fitted.pipeline import FittedPipeline
from npa.loading.study import Study
from npa.machine.processes import Notify
from npa.statistics.scores import mean_balanced_accuracy
from npa.study.covariates import with_covariates
from npa.study.fitting import SharedFits, fit_split
from npa.study.held_out import held_out
from npa.study.records import CurvePoint, FoldRecord


class Epoch(NamedTuple):
    """What a fold reports each time that one of its members has finished an epoch."""

    member: str
    scores: dict[str, float]
    share: float  # of the fold


@dataclass
class _Curves:
    """Collects the epochs of a fold's members, and passes each one on."""

    members: list[str]
    n_epochs: int
    notify: Notify
    points: list[CurvePoint] = field(default_factory=list)

    def add(self, member: str, scores: dict[str, float]) -> None:
        self.points.append({"model": member, **scores})
        members_done = self.members.index(member) + scores["epoch"] / self.n_epochs
        self.notify(Epoch(member, scores, members_done / len(self.members)))


def fit_fold(
    run: Run, study: Study, index: int, notify: Notify, shared: SharedFits
) -> tuple[FittedPipeline, FoldRecord]:
    """Fit the fold with that `index`, and predict its test windows. `notify` gets every `Epoch`."""
    split = study.design.split(study.design.folds[index])
    features = shared.of_fold(run, study, index)
    curves = _Curves(list(features.predictor.active), run.trainer.max_epochs, notify)
    pipeline = fit_split(study, split, features, Seed(run.seed, index), curves.add)

    predictor = pipeline.predictor
    test, scored = held_out(study, features.signal, pipeline, split.test, run.control)
    probabilities = predictor.probabilities(test)[scored]
    if not np.isfinite(probabilities).all():
        raise InputError("The decoder's predictions are not finite.")
    parameters = predictor.parameters()
    record = FoldRecord(
        probabilities=probabilities.tolist(),
        curves=curves.points,
        initial_filter=parameters.initial_filter,
        learned_filters=predictor.learned_filters(),
        device=study.signal.device.type,
    )
    if (decisions := predictor.decide(test)) is not None:
        record["decisions"] = decisions[scored].tolist()
    if len(split.validation):
        record["validation_score"] = _score(pipeline, features.signal.windows(split.validation), study.design)
    if run.data.covariates:
        record["covariates"] = with_covariates(study.design, features.predictor.inner, split.test, probabilities)
    if parameters.stacking:
        record["stacking"] = parameters.stacking
    if chosen := _by_config_key(parameters.choices, run.model):
        record["choices"] = chosen
    return pipeline, record


def _score(pipeline: FittedPipeline, windows: Windows, design: Design) -> float:
    if design.data.target:
        table = (
            design.windows.iloc[windows.rows].assign(dummy=0.0, median=0.0, fold=0).rename(columns={"value": "target"})
        )
        scores = design.target.score(design.target.with_outputs(table, pipeline.predictor.probabilities(windows)))
        return float(np.mean([each["mae"] for each in scores.values()]))
    decisions = pipeline.predictor.decide(windows)
    predicted = pipeline.predictor.probabilities(windows).argmax(1) if decisions is None else decisions
    return mean_balanced_accuracy(design.windows.iloc[windows.rows], predicted, design.classes)


def _by_config_key(choices: Choices, model: Model) -> dict[str, Any]:
    """List what a fold has chosen, under the keys that would fix each setting."""
    chosen: dict[str, Any] = {"model.centring": choices.centring} if model.centring == "auto" else {}
    for member, settings in choices.settings.items():
        prefix = f"model.members.{member}" if model.members else "model"
        chosen |= {f"{prefix}.{key}": value for key, value in settings.items()}
    return chosen
