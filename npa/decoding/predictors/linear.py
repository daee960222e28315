"""The contract for a logistic regression on features of each window."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor

from npa.batching.features import content_of
from npa.batching.split import Seed, TrainingView
from npa.batching.windows import Person, Windows
from npa.config.adaptation import Statistics
from npa.config.model import Training
from npa.decoding.building import build_module
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.models.penalty import Problem
from npa.decoding.predictors import updating
from npa.decoding.predictors.inner_folds import InnerFolds
from npa.decoding.predictors.path import along_the_path
from npa.decoding.predictors.predictor import (
    Cost,
    OnEpoch,
    Parameters,
    Predictor,
    State,
    ignore_epoch,
    on_cpu,
    outputs_of,
    under_prefix,
    with_prefix,
)
from npa.decoding.predictors.updating import share_of, shares_in_turn
from npa.machine.memory import require_memory
from npa.storage.files import digest

_POOLED = "pooled."
_PRIOR = "prior."
_MOMENTS = ("mean", "spread")


@dataclass(frozen=True, eq=False)
class LinearPredictor(Predictor):
    """Features are taken relative to a reference: the person's own, or the `pooled` one of the training subjects."""

    fitted: FeatureRegression | None = None  # once it has learned its features
    statistics: Statistics = "personal"
    pooled: State | None = None
    prior: State | None = None  # the mean of the training subjects' own references, which a person's starts from
    keeps_means: bool = False  # Its references also hold the module's `only_to_update`, as a prior needs them.

    @cached_property
    def module(self) -> FeatureRegression:
        return self.fitted or cast(FeatureRegression, build_module(self.model, self.task))

    def fit_features(self, view: TrainingView, seed: Seed) -> Self:
        train = view.train
        torch.manual_seed(seed.value)
        module = cast(FeatureRegression, build_module(self.model, self.task)).to(train.bank.device)
        module.learn(train.samples, torch.as_tensor(train.targets).to(train.bank.device))
        learned = replace(self, fitted=module, statistics="personal", pooled=None, prior=None)
        if view.statistics == "pooled":
            everyone = train.person(*dict.fromkeys(train.units))
            return replace(learned, statistics="pooled", pooled=learned._reference(everyone, lasting=False))
        if view.statistics == "personal" or not learned.adapts:
            return learned
        references = list(replace(learned, keeps_means=True).states(train).values())
        means = {key: torch.stack([each[key] for each in references]).mean(0) for key in references[0]}
        return replace(learned, statistics=view.statistics, prior=means)

    def fit(self, view: TrainingView, seed: Seed, on_epoch: OnEpoch = ignore_epoch) -> Self:
        learned = self if self.fitted else self.fit_features(view, seed)
        features = learned.head_inputs(view.train, learned.states(view.train))
        module = copy.deepcopy(learned.module)
        module.fit(features, view.train.targets, _weights_of(view))
        return replace(learned, fitted=module)

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Its features do not depend on the penalty, and are kept."""
        if self.fitted is None or set(settings) != {"C"}:
            return super().with_settings(settings)
        module = copy.deepcopy(self.fitted)
        module.C = settings["C"]
        return replace(self, model=self.model.with_settings(settings), fitted=module)

    @property
    def tunes_itself(self) -> bool:
        return self.module.C == "auto"

    def trials(self, folds: InnerFolds, seed: Seed) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        if not self.tunes_itself:
            return super().trials(folds, seed)
        problems = []
        for view, held_out in folds:
            learned = self if self.fitted else self.fit_features(view, seed)
            features, tested = (learned.head_inputs(each, learned.states(each)) for each in (view.train, held_out))
            problems.append((Problem(features, view.train.targets, _weights_of(view)), tested))
        return along_the_path(problems, folds)

    @property
    def features_use_labels(self) -> bool:
        return self.module.supervised

    @property
    def adapts(self) -> bool:
        return self.pooled is None and (self.module.standardise or self.module.centres)

    def adapt(self, person: Person) -> State:
        if not self.adapts or self.statistics == "running":
            return {}
        windows = person.windows
        known = self._extractor, windows.key, content_of({"weights": torch.tensor(person.weights)})
        if self.prior is not None:
            priors = updating.PRIORS[self.statistics], updating.PRIOR_WINDOWS_OF_SPREAD
            shares = [share_of(person, prior) for prior in priors]
            shrunk = partial(self._updated, self.prior, person, shares[0], shares[1])
            return windows.bank.features.get((self.statistics, *known, self._prior_key), shrunk, lasting=False)
        lasting = not self.module.learns
        reference = partial(self._reference, person, lasting)
        return windows.bank.features.get(("means" if self.keeps_means else "reference", *known), reference, lasting)

    def follow(self, state: State, turn: Windows, n_before: int) -> State:
        if self.statistics != "running":
            return state
        priors = updating.PRIOR_WINDOWS, updating.PRIOR_WINDOWS_OF_SPREAD
        share, of_spread = (updating.share_after(n_before, prior) for prior in priors)
        past = Person(turn, np.ones(len(turn.rows)))
        return self._updated(state or self.prior or {}, past, share, of_spread, drifts=True)

    @torch.no_grad()
    def predict(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        features = self.head_inputs(windows, states)
        return outputs_of(self.module(features))

    def head_inputs(self, windows: Windows, states: Mapping[str, State]) -> Tensor:
        if self.statistics == "running" and not any(states.values()):
            return torch.cat([self._running_features(turns) for turns in windows.in_turns(updating.TURN)])
        lasting = not self.module.learns and self.statistics == "personal"
        parts = []
        for unit, own_windows in windows.by_unit().items():
            reference = states[unit] if self.pooled is None else self.pooled
            reference = {key: value.to(windows.bank.device) for key, value in reference.items()}
            parts.append(self.module.standardised(self._extracted(own_windows, reference, lasting), reference))
        return torch.cat(parts)

    def _running_features(self, turns: Sequence[Windows]) -> Tensor:
        """Take each turn of one recording relative to the turns before it."""

        def compute() -> Tensor:
            reference = {key: value.to(whole.bank.device) for key, value in (self.prior or {}).items()}
            module = self.module.to(whole.bank.device)
            parts = []
            priors = updating.PRIOR_WINDOWS, updating.PRIOR_WINDOWS_OF_SPREAD
            for windows, share, of_spread in zip(
                turns, *(shares_in_turn(turns, prior) for prior in priors), strict=True
            ):
                parts.append(module.standardised(module.extract(windows.samples, reference), reference))
                past = Person(windows, np.ones(len(windows.rows)))
                reference = self._updated(reference, past, share, of_spread, drifts=True)
            return torch.cat(parts)

        whole = turns[0].at(np.concatenate([windows.rows for windows in turns]))
        return whole.bank.features.get(("running", self._extractor, whole.key, self._prior_key), compute, lasting=False)

    def _updated(self, reference: State, person: Person, share: float, of_spread: float, drifts: bool = False) -> State:
        """Average a `reference` with that of a person's windows, whose means have that `share` of the weight.

        If the reference is the same person's and `drifts`, the step between the two means is part of their spread.
        """
        windows = person.windows
        module = self.module.to(windows.bank.device)
        weights = torch.as_tensor(person.weights / person.weights.sum()).float().to(windows.bank.device)
        before = {key: value.to(windows.bank.device) for key, value in reference.items()}
        means = {key: before[key].lerp(value, share) for key, value in module.centre(windows.samples, weights).items()}
        centre = module.recentre(means) if means else {}
        if not module.standardise:
            return centre
        moments = module.moments(module.extract(windows.samples, centre), weights)
        step = moments["mean"] - before["mean"]
        variance = moments["spread"].square() + (1 - share) * step.square() * drifts
        spread = before["spread"].square().lerp(variance, of_spread).sqrt()
        return centre | {"mean": before["mean"] + share * step, "spread": spread}

    @cached_property
    def _prior_key(self) -> str:
        return content_of(self.prior or {})

    def _reference(self, person: Person, lasting: bool) -> State:
        windows = person.windows
        module = self.module.to(windows.bank.device)
        weights = torch.as_tensor(person.weights / person.weights.sum()).float().to(windows.bank.device)
        centre = module.centre(windows.samples, weights)
        centre = {key: value for key, value in centre.items() if self.keeps_means or key not in module.only_to_update}
        if not module.standardise:
            return centre
        values = torch.cat([self._extracted(part, centre, lasting) for part in windows.by_unit().values()])
        return centre | module.moments(values, weights)

    def _extracted(self, windows: Windows, reference: State, lasting: bool) -> Tensor:
        """Give the features before they are standardised. They are `lasting` if no training subject has a say."""
        module = self.module.to(windows.bank.device)
        centre = {key: value for key, value in reference.items() if key not in _MOMENTS}
        key = "features", self._extractor, windows.key, content_of(centre)
        lasting = lasting or not (module.learns or module.centres)
        return windows.bank.features.get(key, lambda: module.extract(windows.samples, centre), lasting)

    @cached_property
    def _extractor(self) -> str:
        """A hash of all that decides how a window becomes features."""
        module = self.module
        learned = {key: value for key, value in module.state_dict().items() if not key.startswith("dense.")}
        code = None if str(self.model.target).startswith("npa.") else id(type(module))  # A user's may be redefined.
        options = {key: value for key, value in self.model.options.items() if key != "C"}
        settings = self.model.target, options, self.task.classes, self.task.layout.sfreq, code
        return digest(settings, content_of(learned), content_of(module.frozen_weights()))

    def parameters(self) -> Parameters:
        module = self.module
        references = with_prefix(_POOLED, self.pooled or {}) | with_prefix(_PRIOR, self.prior or {})
        stored = Parameters({self.name: on_cpu(module.state_dict() | references)}, statistics=self.statistics)
        if frozen := module.frozen_weights():
            stored.frozen[self.name] = on_cpu(frozen)
        if blueprint := getattr(module, "blueprint", None):
            stored.blueprints[self.name] = blueprint
        return stored

    def restore(self, parameters: Parameters) -> Self:
        weights = parameters.weights[self.name]
        module = cast(FeatureRegression, build_module(self._with_blueprint(parameters), self.task))
        module.load_state_dict({key: value for key, value in weights.items() if not key.startswith((_POOLED, _PRIOR))})
        module.load_frozen_weights(parameters.frozen.get(self.name, {}))
        pooled, prior = (under_prefix(prefix, weights) or None for prefix in (_POOLED, _PRIOR))
        statistics = "pooled" if pooled else parameters.statistics if prior else "personal"
        return replace(self, fitted=module, statistics=statistics, pooled=pooled, prior=prior)

    def check(self, learnable: bool) -> None:
        _ = self.module
        self._refuse_learnable(learnable)

    def cost(self, n_windows: int, settings: Training, device: torch.device) -> Cost:
        table = 4 * self.module.dense.in_features * n_windows
        for place, copies in ((device, 2), (torch.device("cpu"), 4)):  # scikit-learn's are on the host
            require_memory(copies * table, place, "The feature table", "Choose fewer data.channels.")
        return Cost(self._n_samples(n_windows), 4 * table)

    def preload(self, device: torch.device) -> None:
        import_module("sklearn.linear_model")

    @property
    def has_lasting_features(self) -> bool:
        return not self.module.learns

    def cache_features(self, windows: Windows) -> None:
        self.head_inputs(windows, self.states(windows))


def _weights_of(view: TrainingView) -> np.ndarray | None:
    """Where each person has several classes, the classes weigh the same. Otherwise the people do."""
    return None if view.kind.unit == "window" and view.kind.predicts == "classes" else view.weights
