"""The contract of a model: it is fitted, adapts to a person, predicts their windows, and is stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.batching.split import Seed, TrainingView
from npa.batching.windows import Person, Windows
from npa.config.adaptation import Statistics
from npa.config.model import Model, Training
from npa.decoding.building import Task
from npa.decoding.predictors.inner_folds import InnerFolds
from npa.errors import InputError
from npa.storage.records import Array
from npa.windowing.context import NO_CONTEXT, Reach

State = dict[str, Tensor]  # What a model has learned of one person. It is empty if the model does not adapt.
OnEpoch = Callable[[str, dict[str, float]], None]  # It gets a network's name and its scores after each epoch.


def ignore_epoch(name: str, scores: dict[str, float]) -> None:
    pass


class Cost(NamedTuple):
    """What one fit takes, roughly."""

    effort: float  # samples to go through
    memory: float  # bytes


@dataclass(frozen=True)
class Choices:
    """What the training subjects decided about a model, besides the weights of its members."""

    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each member that was tuned
    centring: Literal["person", "session", "training"] = "person"
    usual_gain: Array | None = None  # of the training subjects' chains, if their means serve for everyone
    reach: Reach = NO_CONTEXT
    context: list[float] = field(default_factory=list)  # the weights of a window and of each ring of its neighbours
    scale: tuple[float, float] | None = None  # the mean and the standard deviation of a number


@dataclass
class Parameters:
    """All that a fitted model has learned, in tensors and plain values. The tables have an item for each member."""

    weights: dict[str, dict[str, Tensor]] = field(default_factory=dict)
    frozen: dict[str, dict[str, Tensor]] = field(default_factory=dict)  # the weights that no fit changes
    blueprints: dict[str, dict[str, Any]] = field(default_factory=dict)  # options that need no pretrained files
    stacking: dict[str, float] = field(default_factory=dict)
    statistics: Statistics = "personal"  # A model that pools them says so in its weights too.
    initial_filter: Any = None  # the fields of the SpectralFit that a learnable amplifier started from
    choices: Choices = field(default_factory=Choices)


@dataclass(frozen=True, eq=False)
class Predictor(ABC):
    """A model, fitted or not. `fit` and `restore` give a fitted copy, so a predictor never changes."""

    name: str
    model: Model
    task: Task

    @abstractmethod
    def fit(self, view: TrainingView, seed: Seed, on_epoch: OnEpoch = ignore_epoch) -> Self:
        """Fit it to the training windows of `view`."""

    def fit_features(self, view: TrainingView, seed: Seed) -> Self:
        """Fit only what comes before the classifier. Folds with most subjects in common can share that."""
        return self

    @property
    def features_use_labels(self) -> bool:
        return False

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Give the unfitted model with some other `settings`."""
        return type(self)(self.name, self.model.with_settings(settings), self.task)

    @property
    def tunes_itself(self) -> bool:
        """Whether it has a setting, outside any grid, that `trials` tries several values of."""
        return False

    def trials(self, folds: InnerFolds, seed: Seed) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        """Fit it in each of the inner `folds`. Give the settings that were tried, each with its probabilities."""
        yield {}, np.concatenate([self.fit(fold.view, seed).probabilities(fold.held_out) for fold in folds])

    @property
    def reach(self) -> Reach:
        """How many neighbours a window's prediction uses."""
        return NO_CONTEXT

    def without_context(self) -> Self:
        """Give the model that predicts each window by itself."""
        return self

    def in_context(self, outputs: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Combine that model's `outputs`. `places` is as `Windows.with_neighbours` gives it."""
        return outputs[places[:, 0]]

    @property
    def adapts(self) -> bool:
        """Whether its predictions depend on the state of the person."""
        return False

    @property
    def pools_windows(self) -> bool:
        """Whether it gives all windows of a person one prediction."""
        return False

    def adapt(self, person: Person) -> State:
        """Learn from what is known of a `person`."""
        return {}

    def follow(self, state: State, turn: Windows, n_before: int) -> State:
        """Under `adapt=running`, update a `state` by a stream's latest `turn` of windows, after `n_before` others."""
        return state

    @abstractmethod
    def predict(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        """Give the probabilities (windows, classes) or the values (windows, 1), under the state of each unit."""

    def cases(self, windows: Windows) -> np.ndarray:
        """Number the case of each window, for a model that pools them: its person, or for a number its recording."""
        return pd.factorize(windows.recordings if self.task.is_number else windows.subjects)[0]

    def head_inputs(self, windows: Windows, states: Mapping[str, State]) -> Tensor:
        """Give the features (windows, features) that its last layer gets, for a refit to a person's labels."""
        raise InputError(f"adapt=labelled refits a model's last layer, and {self.name} has none that npa can reach.")

    def decide(self, windows: Windows) -> np.ndarray | None:
        """Give each window's class, if the model has a rule other than taking the likeliest."""
        return None

    def states(self, windows: Windows) -> dict[str, State]:
        """Adapt to each unit of the `windows`, by the rows that calibrate it."""
        return {unit: self.adapt(windows.person(unit)) for unit in dict.fromkeys(windows.units)}

    def probabilities(self, windows: Windows) -> np.ndarray:
        """Adapt to each unit of the `windows`, and predict them."""
        return self.predict(windows, self.states(windows))

    @abstractmethod
    def parameters(self) -> Parameters:
        """Give what it has learned, on the CPU."""

    @abstractmethod
    def restore(self, parameters: Parameters) -> Self:
        """Give the fitted model that those `parameters` came from."""

    @property
    def estimator(self) -> Any:
        """The user's estimator as it was fitted, which `parameters` cannot hold. Other models have None."""
        return None

    def learned_filters(self) -> list[dict[str, Any]]:
        """Give the fields of the SpectralFit at which each learnable amplifier ended."""
        return []

    # The rest serves a study's planning, before anything is fitted.

    @abstractmethod
    def check(self, learnable: bool) -> None:
        """Refuse windows that it cannot take, or a `learnable` amplifier in front of it."""

    @abstractmethod
    def cost(self, n_windows: int, settings: Training, device: torch.device) -> Cost:
        """Estimate what a fit to that many windows takes, and refuse one that cannot fit into memory."""

    @abstractmethod
    def preload(self, device: torch.device) -> None:
        """Import what fitting it imports late, so that each worker need not."""

    def cache_features(self, windows: Windows) -> None:  # noqa: B027
        """Compute those features of the `windows` that no training subject has a say in, for every fold to use."""

    @property
    def has_lasting_features(self) -> bool:
        """Whether `cache_features` has anything to do."""
        return False

    def _n_samples(self, n_windows: int) -> int:
        return len(self.task.layout.channels) * self.task.n_times * n_windows

    def _refuse_learnable(self, learnable: bool) -> None:
        if learnable:
            raise InputError(f"A learnable filter needs a decoder that is trained by gradients, unlike {self.name}.")

    def _with_blueprint(self, parameters: Parameters) -> Model:
        """Give its settings in the form that builds the stored module without any other file."""
        return self.model.model_copy(update={"options": parameters.blueprints.get(self.name, self.model.options)})


def on_cpu(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {key: value.cpu() for key, value in tensors.items()}


def with_prefix(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {prefix + key: value for key, value in tensors.items()}


def under_prefix(prefix: str, tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {key.removeprefix(prefix): value for key, value in tensors.items() if key.startswith(prefix)}


def outputs_of(scores: Tensor) -> np.ndarray:
    """Turn logits into probabilities. A single column is a number, and stays as it is."""
    return (scores.double().softmax(1) if scores.shape[1] > 1 else scores.double()).cpu().numpy()
