"""One fold: its decoders are trained, and then it is written down what they were and what they predicted."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor, nn

from npa.config.run import Run
from npa.decoding.decoders import stored_state
from npa.decoding.ensemble import Ensemble
from npa.decoding.models.braindecode import Braindecode, Frozen
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.training import fitted_copy, starting_filter, train_decoder
from npa.design.folds import member_seed
from npa.errors import InputError
from npa.filters.learnable import LearnableAmplifier
from npa.loading.study import FoldView, Study
from npa.machine.processes import Notify
from npa.spectra.fit import SpectralFit
from npa.statistics.scores import mean_balanced_accuracy
from npa.storage.files import plain
from npa.storage.records import dumped
from npa.study.lessons import Lessons
from npa.study.records import Checkpoint, CurvePoint, FoldRecord


class Epoch(NamedTuple):
    """What a fold reports each time that one of its members has finished an epoch."""

    member: str
    scores: dict[str, float]
    share: float  # of the fold


@dataclass(frozen=True)
class FittedFold:
    """The trained members of a fold. Its methods give what a run stores of them."""

    study: Study
    view: FoldView
    decoders: dict[str, nn.Module]
    ensemble: Ensemble
    curves: list[CurvePoint]
    start: SpectralFit | None  # where a learnable filter began

    def record(self) -> FoldRecord:
        """Predict the test windows, and score the validation subjects if there are any."""
        probabilities = self.ensemble.probabilities(self.view.test)
        if not np.isfinite(probabilities).all():
            raise InputError("The decoder's predictions are not finite.")
        record = FoldRecord(
            probabilities=probabilities.tolist(),
            curves=self.curves,
            initial_filter=self._initial_filter(),
            learned_filters=self._learned_filters(),
            device=self.study.signal.device.type,
        )
        decisions = self.ensemble.own_decisions(self.view.test.samples())
        if decisions is not None:
            record["decisions"] = decisions.tolist()
        if len(self.view.training.validation.rows):
            record["validation_score"] = self._validation_score()
        if self.ensemble.stacked:
            record["stacking"] = self._stacking()
        return record

    def checkpoint(self) -> Checkpoint:
        """Gather all that `npa predict` needs to build the fold again."""
        population = self.view.population
        checkpoint = Checkpoint(
            weights={name: stored_state(decoder) for name, decoder in self.decoders.items()},
            initial_filter=self._initial_filter(),
            population=dumped(population) if population else None,
        )
        blueprints = {
            name: decoder.blueprint
            for name, decoder in self.decoders.items()
            if isinstance(decoder, Braindecode | Frozen)
        }
        if blueprints:
            checkpoint["blueprints"] = blueprints
        if self.ensemble.stacked:
            checkpoint["stacking"] = self._stacking()
        return checkpoint

    def frozen_weights(self) -> dict[str, dict[str, Tensor]]:
        """Give the weights of the networks that no fold changes."""
        return {name: each.network.state_dict() for name, each in self.decoders.items() if isinstance(each, Frozen)}

    def estimator(self) -> Any:
        """Give the user's estimator as it was fitted, if there is one. It cannot be stored."""
        first = self.ensemble.decoders[0]
        return first.estimator if isinstance(first, EstimatorDecoder) else None

    def _initial_filter(self) -> Any:
        return plain(self.start.to_dict()) if self.start else None

    def _learned_filters(self) -> list[dict[str, Any]]:
        layers = [layer for decoder in self.decoders.values() for layer in decoder.children()] if self.start else []
        return [layer.fit.to_dict() for layer in layers if isinstance(layer, LearnableAmplifier)]

    def _stacking(self) -> dict[str, float]:
        return dict(zip(self.decoders, self.ensemble.weights, strict=True))

    def _validation_score(self) -> float:
        design = self.study.design
        validation = self.view.training.validation
        predicted = self.ensemble.decisions(validation.samples(), self.ensemble.probabilities(validation))
        return mean_balanced_accuracy(design.windows.iloc[validation.rows], predicted, design.classes)


@dataclass
class _Curves:
    """Collects the epochs of a fold's members, and passes each one on."""

    members: list[str]
    n_epochs: int
    notify: Notify
    points: list[CurvePoint]

    def add(self, member: str, scores: dict[str, float]) -> None:
        self.points.append({"model": member, **scores})
        members_done = self.members.index(member) + scores["epoch"] / self.n_epochs
        self.notify(Epoch(member, scores, members_done / len(self.members)))


def fit_fold(run: Run, study: Study, index: int, notify: Notify, lessons: Lessons | None = None) -> FittedFold:
    """Train each member that counts on the fold with that `index`. `notify` gets every `Epoch`.

    The `lessons` of its team are learned here, unless they are given.
    """
    lessons = lessons or Lessons.of(run, study, index)
    view = study.view(study.design.folds[index], lessons.signal)
    start = starting_filter(view.training) if run.preprocess.learnable else None
    curves = _Curves(list(lessons.weights), run.trainer.max_epochs, notify, [])
    decoders: dict[str, nn.Module] = {}
    for number, (name, model) in enumerate(study.design.kind.decoders(run.model).items()):
        if name in lessons.features:
            decoders[name] = fitted_copy(lessons.features[name], view.training)
        elif name in lessons.weights:
            seed = member_seed(run.seed, index, number)
            decoders[name] = train_decoder(model, view.training, seed, partial(curves.add, name), start)
    ensemble = Ensemble(list(decoders.values()), list(lessons.weights.values()), lessons.stacked)
    return FittedFold(study, view, decoders, ensemble, curves.points, start)
