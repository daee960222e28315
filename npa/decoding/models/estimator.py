"""The user's scikit-learn estimator on (windows, channels, times), in the place of a network."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from torch import Tensor, nn

from npa.errors import InputError


class EstimatorDecoder(nn.Module):
    """It has no weights: a fitted estimator could only be stored as a pickle, which would run code when opened."""

    def __init__(self, estimator: Any, n_outputs: int) -> None:
        super().__init__()
        self.estimator, self.n_outputs = estimator, n_outputs

    def fit(self, windows: Iterable[Tensor], targets: np.ndarray, seed: int) -> None:
        """On a clone. Random states that the user left open follow `seed`."""
        self.estimator = clone(self.estimator)
        settings = self.estimator.get_params()
        self.estimator.set_params(
            **{key: seed for key, value in settings.items() if key.endswith("random_state") and value is None}
        )
        x = _array(windows)
        try:
            with mne.use_log_level("error"):
                self.estimator.fit(x, targets)
        except ValueError as error:
            raise InputError(f"The estimator refused windows of shape {x.shape}: {error}") from error

    def probabilities(self, windows: Iterable[Tensor]) -> np.ndarray:
        """(windows, classes). Without probabilities of its own, a softmax of its scores, or else its decisions."""
        x = _array(windows)
        with mne.use_log_level("error"):
            if hasattr(self.estimator, "predict_proba"):
                return self.estimator.predict_proba(x)
            if hasattr(self.estimator, "decision_function"):
                scores = self.estimator.decision_function(x)
                return softmax(np.c_[-scores, scores] / 2 if scores.ndim == 1 else scores, axis=1)
            return np.eye(self.n_outputs)[self.estimator.predict(x)]


def _array(windows: Iterable[Tensor]) -> np.ndarray:
    return np.concatenate([x.cpu().numpy() for x in windows], dtype=np.float64)
