"""The contract for several models together: by their mean, or stacked with weights from the training subjects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from torch import Tensor

from npa.batching.split import Seed, Split, TrainingView
from npa.batching.windows import Person, Windows
from npa.config.model import Training
from npa.decoding.predictors.predictor import (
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

_INNER_FOLDS = 3
_LEAST_WEIGHT = 0.01  # where nothing works, the members still break the tie
_NEGLIGIBLE = 0.01  # of all stacking weights together


@dataclass(frozen=True, eq=False)
class Ensemble(Predictor):
    """A single model is an ensemble of one.

    The `weights` are known once the features are fitted. A member without a weight takes no part from then on.
    """

    members: Mapping[str, Predictor]
    weights: Mapping[str, float] | None = None
    stacked: bool = False  # The weights are exponents of a product, and not shares of a mean.

    @property
    def active(self) -> dict[str, Predictor]:
        return {name: self.members[name] for name in self.weights or self.members}

    def fit_features(self, view: TrainingView, seed: Seed) -> Self:
        """Fit the members' features, and find their weights."""
        view.train.bank.features.start_fit()
        seeds = self._seeds(seed)
        # A member is weighed on subjects whose classes it has not seen, so features that use labels must wait.
        members = {
            name: member if member.features_use_labels else member.fit_features(view, seeds[name])
            for name, member in self.members.items()
        }
        weights = {name: member.model.weight for name, member in members.items()}
        stacked = self.model.combine == "stacked" and len(members) > 1
        if stacked:
            found = stacking_weights(list(members.values()), view, list(seeds.values())[-1])
            least = _NEGLIGIBLE * sum(found)
            weights = {name: weight for name, weight in zip(members, found, strict=True) if weight >= least}
        for name in weights:
            if members[name].features_use_labels:
                members[name] = members[name].fit_features(view, seeds[name])
        return replace(self, members=members, weights=weights, stacked=stacked)

    def fit(self, view: TrainingView, seed: Seed, on_epoch: OnEpoch = ignore_epoch) -> Self:
        ready = self if self.weights else self.fit_features(view, seed)
        seeds = self._seeds(seed)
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
        state: State = {}
        for name, member in self.active.items():
            state |= with_prefix(f"{name}/", member.adapt(person))
        if person.targets is None:
            return state
        states = dict.fromkeys(person.windows.units, state)
        features = self._head_inputs(person.windows, states)
        shares = list((self.weights or {}).values())
        return state | refit(features, shares, self._combined(person.windows, states), person.targets)

    def predict(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        probabilities = self._combined(windows, states)
        for unit, state in states.items():
            if "refit" in state and (own := windows.units == unit).any():
                features = self._head_inputs(windows.at(windows.rows[own]), states)
                probabilities[own] = refitted(features, probabilities[own], state["refit"])
        return probabilities

    def _head_inputs(self, windows: Windows, states: Mapping[str, State]) -> list[Tensor]:
        return [member.head_inputs(windows, _states_of(name, states)) for name, member in self.active.items()]

    def _combined(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        probabilities = [member.predict(windows, _states_of(name, states)) for name, member in self.active.items()]
        weights = list((self.weights or {}).values())
        if self.stacked:
            return softmax(np.tensordot(weights, _logarithms(probabilities), 1), axis=1)
        return np.average(probabilities, 0, weights)

    def decide(self, windows: Windows) -> np.ndarray | None:
        return self._first.decide(windows)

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
        stored = Parameters(stacking=dict(self.weights or {}) if self.stacked else {})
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
        members = {name: self.members[name].restore(parameters) for name in parameters.weights}
        weights = parameters.stacking or {name: member.model.weight for name, member in members.items()}
        return replace(self, members=members, weights=weights, stacked=bool(parameters.stacking))

    def check(self, learnable: bool) -> None:
        for member in self.members.values():
            member.check(learnable)

    def cost(self, n_windows: int, settings: Training, device: torch.device) -> Cost:
        costs = [member.cost(n_windows, settings, device) for member in self.members.values()]
        return Cost(sum(cost.effort for cost in costs), max(cost.memory for cost in costs))

    def preload(self, device: torch.device) -> None:
        for member in self.members.values():
            member.preload(device)


def _states_of(member: str, states: Mapping[str, State]) -> dict[str, State]:
    return {unit: under_prefix(f"{member}/", state) for unit, state in states.items()}


def stacking_weights(members: Sequence[Predictor], view: TrainingView, seed: Seed) -> list[float]:
    """Find the weights that predict best across the training subjects. With few of those, each model keeps its own."""
    usual = np.array([member.model.weight for member in members])
    splits = list(inner_splits(view))
    if not splits:
        return usual.tolist()
    held_out = [
        [member.fit(view.under(split), seed).probabilities(view.train.at(split.test)) for member in members]
        for split in splits
    ]
    tested = np.searchsorted(view.train.rows, np.concatenate([split.test for split in splits]))
    scores = _logarithms(np.concatenate(held_out, 1))
    truth = np.eye(view.n_classes)[view.train.targets[tested]]
    weights = view.kind.as_evidence(view.weights[tested], view.train.subjects[tested])

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        combined = log_softmax(np.tensordot(w, scores, 1), axis=1)
        gradient = np.tensordot(scores, (np.exp(combined) - truth) * weights[:, None], 2)
        return -weights @ (combined * truth).sum(1) + (w - usual) @ (w - usual) / 2, gradient + w - usual

    return minimize(loss, usual, jac=True, bounds=[(_LEAST_WEIGHT, None)] * len(usual), tol=1e-12).x.tolist()


def inner_splits(view: TrainingView) -> Iterator[Split]:
    """Split the training windows by subject, or for a single subject, by time within each class."""
    train = view.train
    windows = pd.DataFrame({"subject": train.subjects, "target": train.targets})
    if windows.subject.nunique() == 1:
        by_class = windows.groupby("target").target
        folds = (by_class.cumcount() * _INNER_FOLDS // by_class.transform("size")).to_numpy()
    else:
        people = view.kind.for_stacking(train.subjects, train.targets)
        folds = windows.subject.map(pd.Series(np.arange(len(people)) % _INNER_FOLDS, people)).to_numpy()
    for fold in range(_INNER_FOLDS):
        trains = (folds >= 0) & (folds != fold)
        if (folds == fold).any() and len(set(train.targets[trains])) == view.n_classes:
            yield Split(train.rows[trains], view.validation.rows, train.rows[folds == fold])


def _logarithms(probabilities: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    return np.log(np.maximum(probabilities, 1e-12))
