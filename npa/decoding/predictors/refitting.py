"""Learning from a person's few labelled windows: the last layer is refitted toward the training subjects' weights."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from npa.decoding.predictors.links import Link
from npa.decoding.predictors.predictor import State

# The prior's variance of the change in a window's logits. It does not depend on the number or the size of the features.
FREEDOM = 0.3


def refit(
    features: Sequence[Tensor], shares: Sequence[float], outputs: np.ndarray, targets: np.ndarray, link: Link
) -> State:
    """Find the change in the last layers' weights that the `targets` ask for, under a Gaussian prior around no change.

    `features` has what enters each member's last layer, `shares` how much each member counts, and `outputs`
    what they give together. The classes weigh the same, so a calibration with one class changes nothing. A number
    may also get another offset.
    """
    if len(set(targets)) < 2:
        return {}
    arrays = [each.double().cpu().numpy() for each in _with_offset(features, link)]
    shares = list(shares) if link.is_evidence else [*shares, sum(shares)]
    variances = [
        FREEDOM * share / sum(shares) / (np.square(x).sum(1).mean() + 1e-12)
        for x, share in zip(arrays, shares, strict=True)
    ]
    design = np.hstack([x * variance**0.5 for x, variance in zip(arrays, variances, strict=True)])
    left, sizes, right = np.linalg.svd(design, full_matrices=False)  # The change lies in the span of the windows.
    reduced = left * sizes
    logits = link.scores(outputs)
    weights = np.ones(len(targets))
    if link.is_evidence:
        weights = len(targets) / len(set(targets)) / np.bincount(targets)[targets]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        change = flat.reshape(len(sizes), -1)
        losses, gradients = link.losses(logits + reduced @ change, targets)
        gradient = reduced.T @ (gradients * weights[:, None]) + change
        return weights @ losses + flat @ flat / 2, gradient.ravel()

    found = minimize(loss, np.zeros(len(sizes) * logits.shape[1]), jac=True, method="L-BFGS-B", tol=1e-12).x
    scales = np.repeat(np.sqrt(variances), [x.shape[1] for x in arrays])
    return {"refit": torch.tensor(scales[:, None] * (right.T @ found.reshape(len(sizes), -1)))}


def refitted(features: Sequence[Tensor], outputs: np.ndarray, change: Tensor, link: Link) -> np.ndarray:
    """Apply the `change` that `refit` found to the `outputs` for other windows."""
    added = torch.cat(_with_offset(features, link), 1).double().cpu() @ change.cpu()
    return link.outputs(link.scores(outputs) + added.numpy())


def _with_offset(features: Sequence[Tensor], link: Link) -> list[Tensor]:
    return list(features) if link.is_evidence else [*features, features[0].new_ones(len(features[0]), 1)]
