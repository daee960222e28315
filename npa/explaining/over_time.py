"""A linear decoder at each time of a trial, trained on some people and tested on the others.

It is a ridge regression of the number, or gives the class with the nearest mean after whitening. Both are linear in the
targets, so hundreds of permutations take little longer than the true arrangement.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npa.batching.split import Split

_RIDGE = 0.1  # of each feature's variance


@dataclass(frozen=True)
class TimeDecoding:
    features: np.ndarray  # (times, trials, features), each of about unit variance
    subjects: np.ndarray  # a number for each trial, from 0
    splits: Sequence[Split]
    n_classes: int  # 1 for a number

    def scores(self, targets: np.ndarray) -> np.ndarray:
        """Score each arrangement of the `targets` (trials, arrangements). Gives (times, subjects, arrangements)."""
        coded = self._coded(targets)
        scorer = _Scorer(self, targets)
        scores = []
        for x in self.features:
            sums = _Sums(x, coded)
            scores.append(scorer.scores([sums.fitted(split.train).outputs(x[split.test]) for split in self.splits]))
        return np.array(scores)

    def generalisation(self, targets: np.ndarray) -> np.ndarray:
        """Score the true `targets` as (training times, test times, subjects)."""
        coded = self._coded(targets[:, None])
        n_times = len(self.features)
        scorer = _Scorer(self, np.repeat(targets[:, None], n_times, 1))
        scores = []
        for x in self.features:
            sums = _Sums(x, coded)
            outputs = [sums.fitted(split.train).outputs(self.features[:, split.test]) for split in self.splits]
            scores.append(scorer.scores([each[:, :, 0].swapaxes(0, 1) for each in outputs]).T)
        return np.array(scores)

    def _coded(self, targets: np.ndarray) -> np.ndarray:
        if self.n_classes == 1:
            return targets[..., None].astype(float)
        return np.eye(self.n_classes)[targets]


@dataclass(frozen=True)
class _Linear:
    centre: np.ndarray
    weights: np.ndarray  # (features, arrangements, outputs)
    intercepts: np.ndarray

    def outputs(self, x: np.ndarray) -> np.ndarray:
        return np.tensordot(x - self.centre, self.weights, 1) + self.intercepts


class _Sums:
    """The products of all trials. A fold that trains on most of them takes the others away."""

    def __init__(self, x: np.ndarray, coded: np.ndarray) -> None:
        self._x = np.c_[x, np.ones(len(x))]
        self._coded = coded
        self._all = self._of(slice(None))

    def _of(self, rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self._x[rows]
        return x.T @ x, np.tensordot(x.T, self._coded[rows], 1)

    def fitted(self, rows: np.ndarray) -> _Linear:
        if 2 * len(rows) < len(self._x):
            squares, products = self._of(rows)
        else:
            others = self._of(np.delete(np.arange(len(self._x)), rows))
            squares, products = self._all[0] - others[0], self._all[1] - others[1]
        centre = squares[-1, :-1] / len(rows)
        covariance = squares[:-1, :-1] / len(rows) - np.outer(centre, centre)
        inverse = np.linalg.inv(covariance + _RIDGE * np.eye(len(centre)))
        totals = products[-1]
        centred = products[:-1] - centre[:, None, None] * totals
        if totals.shape[1] == 1:
            return _Linear(centre, np.tensordot(inverse, centred, 1) / len(rows), totals / len(rows))
        means = centred / totals.clip(1)
        weights = np.tensordot(inverse, means, 1)
        return _Linear(centre, weights, np.where(totals > 0.5, -(weights * means).sum(0) / 2, -np.inf))


class _Scorer:
    """Gives each subject's balanced accuracy, or for a number how much less their error is than a dummy's."""

    def __init__(self, decoding: TimeDecoding, targets: np.ndarray) -> None:
        tested = np.concatenate([split.test for split in decoding.splits])
        self._order = np.argsort(decoding.subjects[tested], kind="stable")
        subjects = decoding.subjects[tested][self._order]
        self._firsts = np.flatnonzero(np.r_[True, np.diff(subjects) > 0])
        self._targets = targets[tested][self._order]
        self._dummy_errors = None
        if decoding.n_classes == 1:
            means = [np.tile(targets[split.train].mean(0), (len(split.test), 1)) for split in decoding.splits]
            self._dummy_errors = np.abs(np.concatenate(means)[self._order] - self._targets)
            self._weights = 1 / np.bincount(subjects)[subjects, None] / self._dummy_errors.mean(0)
            return
        self._weights = np.zeros(self._targets.shape)
        for column, own in enumerate(self._targets.T):
            counts = np.bincount(subjects * decoding.n_classes + own, minlength=(subjects[-1] + 1) * decoding.n_classes)
            counts = counts.reshape(-1, decoding.n_classes)
            self._weights[:, column] = 1 / counts[subjects, own] / (counts > 0).sum(1)[subjects]

    def scores(self, by_split: Sequence[np.ndarray]) -> np.ndarray:
        if self._dummy_errors is None:
            gains = np.concatenate([outputs.argmax(2) for outputs in by_split])[self._order] == self._targets
        else:
            gains = self._dummy_errors - np.abs(np.concatenate(by_split)[self._order, :, 0] - self._targets)
        return np.add.reduceat(gains * self._weights, self._firsts)
