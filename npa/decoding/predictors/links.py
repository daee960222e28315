"""How the outputs of several models or windows are added up: as log probabilities, or as standardised values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, softmax


class LogProbabilities:
    """Scores are evidence, so a missing one is zero, and timid ones may be sharpened."""

    is_evidence = True

    def scores(self, outputs: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(outputs, 1e-12))

    def outputs(self, scores: np.ndarray) -> np.ndarray:
        return softmax(scores, axis=1)

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each window's loss, and its gradient with respect to the `scores`."""
        logarithms = log_softmax(np.asfortranarray(scores), axis=1)  # NumPy is slow to sum along short rows.
        true_classes = np.arange(len(targets)), targets
        gradients = np.exp(logarithms)
        gradients[true_classes] -= 1
        return -logarithms[true_classes], gradients


@dataclass(frozen=True)
class StandardValues:
    """Scores are estimates of one quantity, so their weights add up to about 1."""

    mean: float
    spread: float
    is_evidence = False

    def scores(self, outputs: np.ndarray) -> np.ndarray:
        return (outputs - self.mean) / self.spread

    def outputs(self, scores: np.ndarray) -> np.ndarray:
        return self.mean + self.spread * scores

    def losses(self, scores: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors = scores - self.scores(targets[:, None])
        return errors[:, 0] ** 2, 2 * errors


Link = LogProbabilities | StandardValues


def link_for(scale: tuple[float, float] | None) -> Link:
    """A number has the `scale` of its training values."""
    return LogProbabilities() if scale is None else StandardValues(*scale)
