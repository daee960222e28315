"""The contract for the user's scikit-learn estimator on (windows, channels, times)."""

import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import mne
import numpy as np
import sklearn
import torch
from scipy.special import softmax
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from torch import Tensor

from npa.batching.split import Seed, TrainingView
from npa.batching.windows import Windows
from npa.config.model import Training
from npa.config.user_code import UserDecoder
from npa.decoding.predictors.predictor import Cost, OnEpoch, Parameters, Predictor, State, ignore_epoch
from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.machine.memory import require_memory

_CODED = "npa_coded_"  # on a fitted estimator that got the classes' places, and not their labels
_NEGLIGIBLE = 1e-10  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class EstimatorPredictor(Predictor):
    """It has no parameters: a fitted estimator could only be stored as a pickle, which would run code when opened."""

    fitted: Any = None

    @property
    def estimator(self) -> Any:
        return self.fitted

    @property
    def _given(self) -> UserDecoder:
        return cast(UserDecoder, self.model.own)

    @property
    def _template(self) -> Any:
        """The estimator as it was given, with the parameters that were chosen from a grid."""
        chosen = {key: value for key, value in self.model.options.items() if key != "estimator"}
        try:
            return clone(self._given.template).set_params(**chosen) if chosen else self._given.template
        except ValueError as error:
            raise InputError(f"The estimator {self.name} does not take these settings: {error}") from error

    @property
    def classes(self) -> Sequence[str]:
        return self.task.classes

    def fit(self, view: TrainingView, seed: Seed, on_epoch: OnEpoch = ignore_epoch) -> Self:
        """Fit a clone, with the classes' labels as the user gave them. Random states left open follow `seed`.

        Some libraries take only classes that count from 0. One that fails on the labels gets those.
        """
        train = view.train
        labels = typed_labels(self.classes, self._given.labels)
        x = _array(train.samples())
        with self._explained(x):
            if self.task.is_number:
                return replace(self, fitted=_fitted(self._template, x, train.targets, train.subjects, seed.value))
            try:
                fitted = _fitted(self._template, x, np.array(labels)[train.targets], train.subjects, seed.value)
            except Exception as error:  # each library refuses in its own way
                if set(labels) == set(range(len(labels))):
                    raise
                try:
                    fitted = _fitted(self._template, x, train.targets, train.subjects, seed.value)
                except Exception:
                    raise error from None
                setattr(fitted, _CODED, True)
                warn_of("refused_labels", classes=list(self.classes), error=str(error))
        return replace(self, fitted=fitted)

    def parameters(self) -> Parameters:
        return Parameters({self.name: {}})

    def restore(self, parameters: Parameters) -> Self:
        """The user has given the fitted estimator again, in the place of its template."""
        return replace(self, fitted=self._given.template)

    def check(self, learnable: bool) -> None:
        template = self._template
        if self.task.is_number and hasattr(template, "__sklearn_tags__") and is_classifier(template):
            raise InputError(f"The target is a number, and {self.name} is a classifier. Give a regressor.")
        self._refuse_learnable(learnable)

    def cost(self, n_windows: int, settings: Training, device: torch.device) -> Cost:
        memory = 12 * self._n_samples(n_windows)
        require_memory(memory, torch.device("cpu"), "The estimator's array of windows", "Lower data.sfreq.")
        return Cost(self._n_samples(n_windows), memory)

    def preload(self, device: torch.device) -> None:
        """The user has imported all that it needs."""

    def decide(self, windows: Windows) -> np.ndarray | None:
        """Give the decisions of its own `predict`, as places in the classes."""
        if self._given.coded:
            return None
        with self._explained(x := _array(windows.samples())):
            return self._places(np.ravel(self.estimator.predict(x)))

    def predict(self, windows: Windows, states: Mapping[str, State]) -> np.ndarray:
        """Give its probabilities for the AUC, or else a softmax of its scores, or its decisions."""
        x = _array(windows.samples())
        if self.task.is_number:
            with self._explained(x):
                return np.asarray(self.estimator.predict(x), float).reshape(len(x), 1)
        count = len(self.classes)
        known = getattr(self.estimator, "classes_", None)
        trained = count if known is None else len(known)
        with self._explained(x):
            scores = _scores(self.estimator, x, trained)
            if scores is None or scores.shape != (len(x), trained):
                return np.eye(count)[self._places(np.ravel(self.estimator.predict(x)))]
            if np.isnan(scores).any():
                raise ValueError("its scores are NaN")
        ordered = np.zeros((len(x), count), scores.dtype)
        ordered[:, self._places(known) if known is not None else self._by_label()] = scores
        return ordered

    def _by_label(self) -> np.ndarray:
        """scikit-learn's order of the classes."""
        numeric = all(_number(name) is not None for name in self.classes) and not self._is_coded
        return np.argsort([float(name) for name in self.classes]) if numeric else np.arange(len(self.classes))

    @property
    def _is_coded(self) -> bool:
        return self._given.coded or getattr(self.estimator, _CODED, False)

    def _places(self, labels: Iterable[Any]) -> np.ndarray:
        names = list(map(str, range(len(self.classes)))) if self._is_coded else self.classes
        known: dict[Any, int] = {_number(name): at for at, name in enumerate(names) if _number(name) is not None}
        known |= {name: at for at, name in enumerate(names)}
        places = [known.get(str(label), known.get(_number(label))) for label in labels]
        if None in places:
            odd = list(labels)[places.index(None)]
            raise InputError(f"The estimator predicts {odd!r}, and the classes are {', '.join(self.classes)}.")
        return np.array(places)

    @contextmanager
    def _explained(self, x: np.ndarray) -> Iterator[None]:
        """Return the library's own words, and what npa did to the windows that may lie behind them."""
        try:
            with mne.use_log_level("error"):
                yield
        except InputError:
            raise
        except ValueError as error:
            cause = ""
            values = np.linalg.eigvalsh(np.cov(x[-1]).reshape(len(x[-1]), -1))
            zero = np.ravel(np.any(~x.any(2), 0))
            if dead := np.array(self.task.layout.channels)[zero].tolist():
                cause = (
                    f" Note that {', '.join(dead)} is zero in some subjects, as npa zeroes bad channels. "
                    "data.bad_channels=interpolate or data.channels avoids that, and a shrunk covariance copes with it."
                )
            elif values[0] < _NEGLIGIBLE * values[-1]:
                cause = " Note that the channels lack full rank, as after a removed component or a new reference."
            raise InputError(
                f"The estimator refused windows of shape {x.shape}: {str(error).rstrip('.')}.{cause}"
            ) from error


def typed_labels(classes: Sequence[str], given: Iterable[Any]) -> list[Any]:
    """Return the `classes` as they were `given` in Python.

    Those from a table are numbers if all of them read as such.
    """
    known = {str(label): label for label in given}
    if set(classes) <= set(known):
        labels = [known[name] for name in classes]
        return labels if len({isinstance(each, str) for each in labels}) == 1 else list(classes)
    numbers = [_number(name) for name in classes]
    if None in numbers or len(set(numbers)) < len(classes) or not all(float(name).is_integer() for name in classes):
        return list(classes)
    return [int(float(name)) for name in classes]


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def _fitted(template: Any, x: np.ndarray, y: np.ndarray, groups: np.ndarray, seed: int) -> Any:
    estimator = clone(template)
    open_states = [
        key for key, value in estimator.get_params().items() if key.endswith("random_state") and value is None
    ]
    estimator.set_params(**dict.fromkeys(open_states, seed))
    with sklearn.config_context(enable_metadata_routing=True):
        if _routes_groups(estimator):
            estimator.fit(x, y, groups=groups)
            return estimator
    with sklearn.config_context(enable_metadata_routing=False):
        estimator.fit(x, y, **dict.fromkeys(_group_keys(estimator), groups))
    return estimator


def _routes_groups(estimator: Any) -> bool:
    try:
        return bool(get_routing_for_object(estimator).consumes("fit", ["groups"]))
    except NotImplementedError:  # a part of it has no routing
        return False


def _group_keys(estimator: Any) -> list[str]:
    """Find the keys for the estimators that take `groups` without having asked for them."""
    if isinstance(estimator, Pipeline):
        return [f"{name}__{key}" for name, step in estimator.steps if hasattr(step, "fit") for key in _group_keys(step)]
    splitter = getattr(estimator, "cv", None) if hasattr(estimator, "refit") else None
    own_splitter = hasattr(splitter, "split") and not type(splitter).__module__.startswith("sklearn.")
    return ["groups"] if own_splitter or "groups" in inspect.signature(estimator.fit).parameters else []


def _scores(estimator: Any, x: np.ndarray, count: int) -> np.ndarray | None:
    if hasattr(estimator, "predict_proba"):
        scores = np.asarray(estimator.predict_proba(x), float)
        proper = scores.ndim < 2 or (scores.min() >= 0 and np.allclose(scores.sum(1), 1, atol=1e-3))
        return scores if proper else softmax(scores, axis=1)
    if not hasattr(estimator, "decision_function"):
        return None
    scores = np.asarray(estimator.decision_function(x), float)
    settings = getattr(estimator, "best_estimator_", estimator).get_params().items()
    if count > 2 and any(key.endswith("decision_function_shape") and value == "ovo" for key, value in settings):
        first, second = np.triu_indices(count, 1)  # a score per pair, for the first of the two
        scores = scores @ (np.eye(count)[first] - np.eye(count)[second])
    return softmax(np.c_[-scores, scores] / 2 if scores.ndim == 1 else scores, axis=1)


def _array(windows: Iterable[Tensor]) -> np.ndarray:
    return np.concatenate([x.cpu().numpy() for x in windows], dtype=np.float64)
