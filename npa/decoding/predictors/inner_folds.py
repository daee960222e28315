"""Cross-validation within a fold's training subjects. Every choice of settings and weights rests on it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize, minimize_scalar

from npa.batching.split import Split, TrainingView
from npa.batching.windows import Windows
from npa.decoding.predictors.links import link_for

_N_FOLDS = 3
_FEW_SUBJECTS = 6  # Up to so many are left out one at a time, as two thirds of them would be too few to learn from.
_MOST_SHARPENING = 3.0  # of the logits, for the loss


class InnerFold(NamedTuple):
    view: TrainingView
    held_out: Windows  # with their neighbours


class InnerFolds(list[InnerFold]):
    """The folds of a training set. There are none if it is too small to split.

    The methods take a row for each held-out window of all folds, in their order, with the neighbours among them.
    """

    def __init__(self, view: TrainingView) -> None:
        splits = list(_splits(view))
        tables = [np.zeros((0, 1 + sum(view.reach)), int)]
        n_rows = 0
        for split in splits:
            held_out, places = view.train.at(split.test).with_neighbours(view.reach)
            self.append(InnerFold(view.under(split), held_out))
            tables.append(np.where(places < 0, -1, places + n_rows))
            n_rows += len(held_out.rows)
        self.places = np.concatenate(tables)  # of each labelled window, and then of its neighbours
        tested = np.searchsorted(view.train.rows, np.concatenate([view.train.rows[:0], *(s.test for s in splits)]))
        self.rows = view.train.rows[tested]  # of the labelled windows
        self.link = link_for(view.target_scale if view.kind.predicts == "number" else None)
        self._targets = view.train.targets[tested]
        self._subjects = pd.factorize(view.train.subjects[tested])[0]
        self._weights = view.weights[tested]
        if splits:
            self._weights = view.kind.as_evidence(self._weights, view.train.subjects[tested])

    def labelled(self, outputs: np.ndarray) -> np.ndarray:
        """Keep the rows of the windows that have a target, as scores."""
        return self.link.scores(outputs[self.places[:, 0]])

    def losses(self, outputs: np.ndarray) -> np.ndarray:
        """Give each subject's weighted loss. For classes it is that at the best temperature: timidity costs nothing."""
        scores = self.labelled(outputs)

        def of_windows(sharpness: float) -> np.ndarray:
            return self._weights * self.link.losses(sharpness * scores, self._targets)[0]

        sharpness = 1.0
        if self.link.is_evidence:
            bounds = 0, _MOST_SHARPENING
            sharpness = minimize_scalar(lambda x: of_windows(x).sum(), bounds=bounds, options={"xatol": 0.01}).x
        return np.bincount(self._subjects, of_windows(sharpness))

    def loss(self, outputs: np.ndarray) -> float:
        return float(self.losses(outputs).sum())

    def weights_for(self, scores: Sequence[np.ndarray], usual: Sequence[float], least: float) -> list[float]:
        """Weigh several `scores` (labelled windows, classes) for a sum that predicts best, near the `usual` weights."""
        stacked = np.array(scores)
        prior = np.array(usual)

        def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
            losses, gradients = self.link.losses(np.tensordot(weights, stacked, 1), self._targets)
            gradient = np.tensordot(stacked, gradients * self._weights[:, None], 2)
            return self._weights @ losses + (weights - prior) @ (weights - prior) / 2, gradient + weights - prior

        return minimize(objective, prior, jac=True, bounds=[(least, None)] * len(prior), tol=1e-12).x.tolist()


def clearly_lower(losses: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether the subjects' `losses` lie more than one standard error under the `others`."""
    gains = others - losses
    return bool(gains.mean() > (gains.std(ddof=1) / len(gains) ** 0.5 if len(gains) > 1 else 0))


def _splits(view: TrainingView) -> Iterator[Split]:
    """Split the training windows by subject, or for a single subject, by time within each class."""
    train = view.train
    classes = train.targets if view.kind.predicts == "classes" else np.zeros(len(train.rows))
    windows = pd.DataFrame({"subject": train.subjects, "target": classes})
    n_folds = _N_FOLDS
    if windows.subject.nunique() == 1:
        by_class = windows.groupby("target").target
        folds = (by_class.cumcount() * n_folds // by_class.transform("size")).to_numpy()
    else:
        people = view.kind.for_stacking(train.subjects, train.targets)
        if len(people) <= _FEW_SUBJECTS and view.kind.unit == "window":
            n_folds = len(people)
        folds = windows.subject.map(pd.Series(np.arange(len(people)) % n_folds, people)).to_numpy()
    for fold in range(n_folds):
        trains = (folds >= 0) & (folds != fold)
        if (folds == fold).any() and set(classes[trains]) == set(classes):
            yield Split(train.rows[trains], view.validation.rows, train.rows[folds == fold])
