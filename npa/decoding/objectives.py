"""What a network is trained on: the cross-entropy of classes, or the squared error of a standardised number."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

TARGET_SCALE = "target_scale"  # A network of a number has this buffer, with the mean and the standard deviation.


class Evaluation(NamedTuple):
    """Each has an item for every window."""

    losses: Tensor
    scores: Tensor
    classes: Tensor  # Scores are averaged within these first.


class CrossEntropy:
    metric = "balanced_accuracy"

    def evaluate(self, network: nn.Module, logits: Tensor, y: Tensor) -> Evaluation:
        return Evaluation(functional.cross_entropy(logits, y, reduction="none"), (logits.argmax(1) == y).float(), y)

    def outputs(self, network: nn.Module, logits: Tensor) -> Tensor:
        return logits.softmax(1)


class SquaredError:
    """It aims at the mean. The absolute error would aim at the median, which beats the dummy on any skewed target."""

    metric = "mae"

    def evaluate(self, network: nn.Module, logits: Tensor, y: Tensor) -> Evaluation:
        errors = in_target_units(network, logits).select(1, 0) - y
        spread = network.get_buffer(TARGET_SCALE).select(0, 1)
        return Evaluation((errors / spread).square(), errors.detach().abs(), torch.zeros_like(y, dtype=torch.long))

    def outputs(self, network: nn.Module, logits: Tensor) -> Tensor:
        return in_target_units(network, logits)


def objective_of(network: nn.Module) -> CrossEntropy | SquaredError:
    return SquaredError() if hasattr(network, TARGET_SCALE) else CrossEntropy()


def in_target_units(network: nn.Module, outputs: Tensor) -> Tensor:
    mean, spread = network.get_buffer(TARGET_SCALE).unbind()
    return mean + spread * outputs
