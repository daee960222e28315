"""Choosing a model's settings on the inner folds."""

from typing import Any, NamedTuple

import numpy as np

from npa.batching.split import Seed, TrainingView
from npa.decoding.predictors.inner_folds import InnerFolds
from npa.decoding.predictors.predictor import Predictor


class Tuned(NamedTuple):
    predictor: Predictor  # Its features are fitted, unless they use labels.
    settings: dict[str, Any]  # those that were chosen
    probabilities: np.ndarray | None  # on the inner folds


def is_tunable(predictor: Predictor) -> bool:
    return bool(predictor.model.grid) or predictor.tunes_itself


def with_unlabelled_features(predictor: Predictor, view: TrainingView, seed: Seed) -> Predictor:
    """Inner folds score subjects whose classes the model has not seen, so features that use labels must wait."""
    return predictor if predictor.features_use_labels else predictor.fit_features(view, seed)


def tuned(predictor: Predictor, view: TrainingView, folds: InnerFolds | None, seed: Seed) -> Tuned:
    """Take the candidate with the least loss on the inner `folds`. Without those, and in a tie, the first one wins."""
    best = None
    least_loss = np.inf
    for candidate in predictor.model.candidates:
        ready = with_unlabelled_features(predictor.with_settings(candidate) if candidate else predictor, view, seed)
        if not folds:
            return Tuned(ready, candidate, None)
        for settings, probabilities in ready.trials(folds, seed):
            loss = folds.loss(probabilities) if is_tunable(predictor) else 0.0
            if best is None or loss < least_loss:
                best = Tuned(ready.with_settings(settings) if settings else ready, candidate | settings, probabilities)
                least_loss = loss
    assert best is not None  # A model has one candidate at least.
    return best
