"""Learning from a person's few labelled windows: the last layer is refitted toward the training subjects' weights."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from torch import Tensor

from npa.decoding.predictors.predictor import State

# The prior's variance of the change in a window's logits. It does not depend on the number or the size of the features.
FREEDOM = 1.0


def refit(features: Sequence[Tensor], shares: Sequence[float], probabilities: np.ndarray, targets: np.ndarray) -> State:
    """Find the change in the last layers' weights that the `targets` ask for, under a Gaussian prior around no change.

    `features` has what enters each member's last layer, `shares` how much each member counts, and `probabilities`
    what they give together. The classes weigh the same, so a calibration with one class changes nothing.
    """
    if len(set(targets)) < 2:
        return {}
    arrays = [each.double().cpu().numpy() for each in features]
    variances = [
        FREEDOM * share / sum(shares) / (np.square(x).sum(1).mean() + 1e-12)
        for x, share in zip(arrays, shares, strict=True)
    ]
    design = np.hstack([x * variance**0.5 for x, variance in zip(arrays, variances, strict=True)])
    left, sizes, right = np.linalg.svd(design, full_matrices=False)  # The change lies in the span of the windows.
    reduced = left * sizes
    logits = np.log(np.maximum(probabilities, 1e-12))
    truth = np.eye(logits.shape[1])[targets]
    weights = len(targets) / len(set(targets)) / np.bincount(targets)[targets]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = flat.reshape(len(sizes), -1)
        refitted = log_softmax(logits + reduced @ change, axis=1)
        gradient = reduced.T @ ((np.exp(refitted) - truth) * weights[:, None]) + change
        return -weights @ (refitted * truth).sum(1) + flat @ flat / 2, gradient.ravel()

    found = minimize(loss, np.zeros(len(sizes) * logits.shape[1]), jac=True, method="L-BFGS-B", tol=1e-12).x
    scales = np.repeat(np.sqrt(variances), [x.shape[1] for x in arrays])
    return {"refit": torch.tensor(scales[:, None] * (right.T @ found.reshape(len(sizes), -1)))}


def refitted(features: Sequence[Tensor], probabilities: np.ndarray, change: Tensor) -> np.ndarray:
    """Apply the `change` that `refit` found to the `probabilities` of other windows."""
    added = torch.cat(list(features), 1).double().cpu() @ change.cpu()
    return softmax(np.log(np.maximum(probabilities, 1e-12)) + added.numpy(), axis=1)
