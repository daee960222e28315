"""How the members of a model are put together: by their mean, or stacked with weights from the training subjects."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from torch import Tensor, nn

from npa.config.model import Model
from npa.decoding.decoders import from_table, probabilities
from npa.decoding.features import Linear, table_of
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.training import fitted_copy, train_decoder
from npa.loading.signal import TrainingView, Windows

_INNER_FOLDS = 3
_LEAST_WEIGHT = 0.01  # where nothing works, the members still break the tie


@dataclass(frozen=True)
class Ensemble:
    decoders: Sequence[nn.Module]
    weights: Sequence[float]
    stacked: bool = False  # the weights are exponents of a product, and not shares of a mean

    def combined(self, each: Sequence[np.ndarray]) -> np.ndarray:
        """Combine `each` member's probabilities (windows, classes)."""
        if self.stacked:
            return softmax(np.tensordot(self.weights, _logarithms(each), 1), axis=1)
        return np.average(each, 0, self.weights)

    def probabilities(self, windows: Windows) -> np.ndarray:
        return self.combined([probabilities(decoder, windows) for decoder in self.decoders])

    def own_decisions(self, windows: Iterable[Tensor]) -> np.ndarray | None:
        """A user's estimator decides by its `predict`, which need not give the likeliest class."""
        return self.decoders[0].decisions(windows) if isinstance(self.decoders[0], EstimatorDecoder) else None

    def decisions(self, windows: Iterable[Tensor], probability: np.ndarray) -> np.ndarray:
        own = self.own_decisions(windows)
        return probability.argmax(1) if own is None else own


def stacking_weights(
    models: Sequence[Model], features: Sequence[Linear | None], view: TrainingView, seed: int
) -> list[float]:
    """Find the weights that predict best across the training subjects. With few of those, each model keeps its own.

    `features` has a model's decoder where that has learned its features without the classes, and otherwise None.
    """
    usual = np.array([model.weight for model in models])
    held_out = []
    rows = []
    for train, test in _inner_folds(view):
        inner = replace(view, train=view.train.only(train))
        pairs = zip(models, features, strict=True)
        held_out.append([_refitted(model, decoder, inner, view.train.only(test), seed) for model, decoder in pairs])
        rows.append(np.flatnonzero(test))
    if not rows:
        return usual.tolist()
    tested = np.concatenate(rows)
    scores = _logarithms(np.concatenate(held_out, 1))
    truth = np.eye(len(view.classes))[view.train.targets[tested]]
    weights = view.kind.as_evidence(view.weights[tested], view.train.subjects[tested])

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        combined = log_softmax(np.tensordot(w, scores, 1), axis=1)
        slope = np.tensordot(scores, (np.exp(combined) - truth) * weights[:, None], 2)
        return -weights @ (combined * truth).sum(1) + (w - usual) @ (w - usual) / 2, slope + w - usual

    return minimize(loss, usual, jac=True, bounds=[(_LEAST_WEIGHT, None)] * len(usual), tol=1e-12).x.tolist()


def _inner_folds(view: TrainingView) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Masks of training and test windows: by subject, or for a single one, by time within each class."""
    windows = pd.DataFrame({"subject": view.train.subjects, "target": view.train.targets})
    if windows.subject.nunique() == 1:
        by_class = windows.groupby("target").target
        parts = (by_class.cumcount() * _INNER_FOLDS // by_class.transform("size")).to_numpy()
    else:
        people = view.kind.for_stacking(view.train.subjects, view.train.targets)
        parts = windows.subject.map(pd.Series(np.arange(len(people)) % _INNER_FOLDS, people)).to_numpy()
    for part in range(_INNER_FOLDS):
        train = (parts >= 0) & (parts != part)
        test = parts == part
        if test.any() and len(set(view.train.targets[train])) == len(view.classes):
            yield train, test


def _refitted(model: Model, features: Linear | None, inner: TrainingView, test: Windows, seed: int) -> np.ndarray:
    """The probabilities of the `test` windows, from a decoder that has not seen their classes."""
    if features is None:
        return probabilities(train_decoder(model, inner, seed), test)
    return from_table(fitted_copy(features, inner), table_of(features, test))


def _logarithms(each: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    return np.log(np.maximum(each, 1e-12))
