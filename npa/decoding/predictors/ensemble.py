"""The contract for a whole model: its members, their tuning and weights, its centring and its context."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from npa.batching.split import Seed, TrainingView
from npa.batching.windows import Person, Windows
from npa.config.model import Training
from npa.decoding.predictors.centring import ByPerson, centring_of, centrings_for
from npa.decoding.predictors.context import context_weights, in_context
from npa.decoding.predictors.inner_folds import InnerFolds, clearly_lower
from npa.decoding.predictors.links import Link, link_for
from npa.decoding.predictors.predictor import (
    Choices,
    Cost,
    OnEpoch,
    Parameters,
    Predictor,
    State,
    ignore_epoch,
    under_prefix,
    with_prefix,
)
from npa.decoding.predictors.refitting import refit, refitted
from npa.decoding.predictors.tuning import Tuned, is_tunable, tuned
from npa.windowing.context import NO_CONTEXT, Reach

_LEAST_WEIGHT = 0.01  # where nothing works, the members still break the tie
_NEGLIGIBLE = 0.01  # of all stacking weights together


@dataclass(frozen=True, eq=False)
class Ensemble(Predictor):
    """A single model is an ensemble of one.

    The `weights` and the `choices` are known once the features are fitted. A member without a weight takes no part
    from then on.
    """

    members: Mapping[str, Predictor]
    weights: Mapping[str, float] | None = None
    stacked: bool = False  # The weights are exponents of a product, and not shares of a mean.
    choices: Choices = field(default_factory=Choices)
    inner: tuple[np.ndarray, np.ndarray] | None = None  # some training rows, and its outputs for them in inner folds

    @property
    def active(self) -> dict[str, Predictor]:
        return {name: self.members[name] for name in self.weights or self.members}

    @property
    def reach(self) -> Reach:
        return self.choices.reach

    @property
    def _link(self) -> Link:
        return link_for(self.choices.scale)

    @cached_property
    def _centring(self) -> ByPerson:
        return centring_of(self.choices, self.task.layout.sfreq)

    def fit_features(self, view: TrainingView, seed: Seed) -> Self:
        """Fit the members' features, and make every choice that the inner folds have a say in."""
        view.train.bank.features.start_fit()
        seeds = self._seeds(seed)
        stacked = self.model.combine == "stacked" and len(self.members) > 1
        weighs = stacked or any(view.reach) or view.cross_validates
        choices, first = self._chosen_centring(view, seed)
        view = centring_of(choices, self.task.layout.sfreq).training(view)
        folds = InnerFolds(view) if weighs or any(map(is_tunable, self.members.values())) else None
        trials = {
            name: first.get(name) or tuned(member, view, folds if weighs or is_tunable(member) else None, seeds[name])
            for name, member in self.members.items()
        }
        weights = {name: member.model.weight for name, member in self.members.items()}
        if self.task.is_number:
            choices = replace(choices, scale=view.target_scale)
            weights = {name: weight / sum(weights.values()) for name, weight in weights.items()}
        held_out = {name: trial.probabilities for name, trial in trials.items() if trial.probabilities is not None}
        if stacked and folds:
            weights = stacking_weights(held_out, weights, folds)
        members = {name: trial.predictor for name, trial in trials.items()}
        for name in weights:
            if members[name].features_use_labels:
                members[name] = members[name].fit_features(view, seeds[name])
        choices = replace(choices, settings={name: trials[name].settings for name in weights if trials[name].settings})
        ready = replace(self, members=members, weights=weights, stacked=stacked, choices=choices)
        return ready._with_context(view.reach, folds if weighs else None, held_out)

    def _with_context(self, reach: Reach, folds: InnerFolds | None, held_out: Mapping[str, np.ndarray]) -> Self:
        """Weigh the neighbours by the members' `held_out` outputs, and keep what the whole model gives for those."""
        together = self._together([held_out[name] for name in self.active]) if folds else None
        weights = context_weights(folds, together, reach) if any(reach) else []
        inner = None
        if folds and together is not None:
            inner = folds.rows, in_context(together, folds.places, reach, weights or [1.0], self._link)
        return replace(self, choices=replace(self.choices, reach=reach, context=weights), inner=inner)

    def _chosen_centring(self, view: TrainingView, seed: Seed) -> tuple[Choices, dict[str, Tuned]]:
        """Let the first member decide for all, by the rule of one standard error. Also give it, if it was tuned."""
        offered = centrings_for(self.model.centring, view, self.task.layout.sfreq)
        name, member = next(iter(self.members.items()))
        chosen: tuple[Choices, dict[str, Tuned]] = offered[0], {}
        least = None
        for choices in offered if len(offered) > 1 else []:
            centred = centring_of(choices, self.task.layout.sfreq).training(view)
            folds = InnerFolds(centred)
            trial = tuned(member, centred, folds, seed)
            if trial.probabilities is None:
                break
            losses = folds.losses(trial.probabilities)
            if least is None or clearly_lower(losses, least):
                chosen, least = (choices, {name: trial}), losses
        return chosen

    def fit(self, view: TrainingView, seed: Seed, on_epoch: OnEpoch = ignore_epoch) -> Self:
        ready = self if self.weights else self.fit_features(view, seed)
        seeds = self._seeds(seed)
        view = ready._centring.training(view)
        fitted = {name: member.fit(view, seeds[name], on_epoch) for name, member in ready.active.items()}
        return replace(ready, members=fitted)

    def _seeds(self, seed: Seed) -> dict[str, Seed]:
        return {name: seed._replace(member=number) for number, name in enumerate(self.members)}

    @property
    def adapts(self) -> bool:
        return any(member.adapts for member in self.active.values())

    @property
    def pools_windows(self) -> bool:
        return any(member.pools_windows for member in self.active.values())

    def adapt(self, person: Person) -> State:
        state = self._centring.adapt(person, self._members_adapted)
        if person.targets is None:
            return state
        states = dict.fromkeys(person.windows.units, state)
        features = self._head_inputs(person.windows, states)
        shares = list((self.weights or {}).values())
        return state | refit(features, shares, self._combined(person.windows, states), person.targets, self._link)

    def _members_adapted(self, person: Person) -> State:
        state: State = {}
        for name, member in self.active.items():
            state |= with_prefix(f"{name}/", member.adapt(person))
        return state

    def follow(self, state: State, turn: Windows, n_before: int) -> State:
        followed: State = {}
        for name, member in self.active.items():
            followed |= with_prefix(f"{name}/", member.follow(under_prefix(f"{name}/", state), turn, n_before))
        return followed

    def without_context(self) -> Self:
        return replace(self, choices=replace(self.choices, reach=NO_CONTEXT))

    def in_context(self, outputs: np.ndarray, places: np.ndarray) -> np.ndarray:
        if not any(self.reach):
            return outputs[places[:, 0]]
        return in_context(outputs, places, self.reach, self.choices.context, self._link)

    def predict(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        windows, places = windows.with_neighbours(self.reach)
        windows, states = self._centring.applied(windows, states)
        probabilities = self._combined(windows, states)
        for unit, state in states.items():
            if "refit" in state and (own := windows.units == unit).any():
                features = self._head_inputs(windows.at(windows.rows[own]), states)
                probabilities[own] = refitted(features, probabilities[own], state["refit"], self._link)
        return self.in_context(probabilities, places)

    def _head_inputs(self, windows: Windows, states: Mapping[str, State]) -> list[Tensor]:
        return [member.head_inputs(windows, _states_of(name, states)) for name, member in self.active.items()]

    def _combined(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        return self._together(
            [member.predict(windows, _states_of(name, states)) for name, member in self.active.items()]
        )

    def _together(self, outputs: list[np.ndarray]) -> np.ndarray:
        weights = list((self.weights or {}).values())
        if self.stacked:
            return self._link.outputs(np.tensordot(weights, self._link.scores(np.array(outputs)), 1))
        return np.average(outputs, 0, weights)

    def decide(self, windows: Windows) -> np.ndarray | None:
        """An estimator's own rule knows nothing of the neighbours, so with context its probabilities decide."""
        if any(self.reach) or self.estimator is None or self.task.is_number:
            return None
        return self._first.decide(self._centring.applied(windows, self.states(windows))[0])

    @property
    def estimator(self) -> Any:
        return self._first.estimator

    @property
    def _first(self) -> Predictor:
        """A user's estimator is always the only member."""
        return next(iter(self.active.values()))

    def learned_filters(self) -> list[dict[str, Any]]:
        return [fit for member in self.active.values() for fit in member.learned_filters()]

    def parameters(self) -> Parameters:
        stored = Parameters(stacking=dict(self.weights or {}) if self.stacked else {}, choices=self.choices)
        for member in self.active.values():
            part = member.parameters()
            stored.weights |= part.weights
            stored.frozen |= part.frozen
            stored.blueprints |= part.blueprints
            stored.initial_filter = part.initial_filter
            if member.adapts:
                stored.statistics = part.statistics
        return stored

    def restore(self, parameters: Parameters) -> Self:
        members = {}
        for name in parameters.weights:
            settings = parameters.choices.settings.get(name)
            member = self.members[name].with_settings(settings) if settings else self.members[name]
            members[name] = member.restore(parameters)
        weights = parameters.stacking or {name: member.model.weight for name, member in members.items()}
        stacked = bool(parameters.stacking)
        return replace(self, members=members, weights=weights, stacked=stacked, choices=parameters.choices)

    def check(self, learnable: bool) -> None:
        for member in self.members.values():
            for candidate in member.model.candidates:
                (member.with_settings(candidate) if candidate else member).check(learnable)

    def cost(self, n_windows: int, settings: Training, device: torch.device) -> Cost:
        costs = [member.cost(n_windows, settings, device) for member in self.members.values()]
        return Cost(sum(cost.effort for cost in costs), max(cost.memory for cost in costs))

    def preload(self, device: torch.device) -> None:
        for member in self.members.values():
            member.preload(device)


def _states_of(member: str, states: Mapping[str, State]) -> dict[str, State]:
    return {unit: under_prefix(f"{member}/", state) for unit, state in states.items()}


def stacking_weights(
    held_out: Mapping[str, np.ndarray], usual: Mapping[str, float], folds: InnerFolds
) -> dict[str, float]:
    """Weigh the members by their probabilities on the inner `folds`, and drop those that hardly count."""
    found = folds.weights_for([folds.labelled(held_out[name]) for name in usual], list(usual.values()), _LEAST_WEIGHT)
    return {name: weight for name, weight in zip(usual, found, strict=True) if weight >= _NEGLIGIBLE * sum(found)}
