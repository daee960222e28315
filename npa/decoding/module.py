"""The LightningModule that trains any decoder."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.nn import functional

from npa.config.model import Model, Training
from npa.decoding.alignment import adapts_to_people, grouped, personal_layers
from npa.decoding.models.personal import Grouping
from npa.errors import InputError
from npa.filters.learnable import LearnableAmplifier

_FILTER_LR = 0.02  # the filter's few parameters have farther to go than a network's weights
_CHANNEL_DROPOUT = 0.1
_GAIN_JITTER = 0.2


class DecoderModule(LightningModule):
    """Cross-entropy with `class_weights`. Scores add up on the device, and come to the host once per epoch."""

    class_weights: Tensor
    tally: Tensor

    def __init__(
        self,
        decoder: nn.Module,
        model: Model,
        training: Training,
        class_weights: Tensor,
        on_epoch: Callable[[dict[str, float]], None] = lambda scores: None,
    ) -> None:
        super().__init__()
        self.decoder = decoder
        self.recipe = model
        self.budget = training
        self._on_epoch = on_epoch
        self.register_buffer("class_weights", class_weights)
        # (training or validation, windows or hits or loss, class)
        self.register_buffer("tally", class_weights.new_zeros(2, 3, len(class_weights)))
        self._constraints: list[Any] = [each.constrain for each in decoder.modules() if hasattr(each, "constrain")]
        self._personal_layers = personal_layers(decoder)
        self.adapts_to_people = adapts_to_people(decoder)  # The DataModule then gives a PeopleBatch.
        self.best_loss, self.best_epoch = math.inf, 0
        self.best_state: dict[str, Tensor] | None = None

    def on_train_start(self) -> None:
        self.tally.zero_()  # Lightning's check of the validation step counts for no epoch.

    def on_fit_end(self) -> None:
        if self.best_state is not None:
            self.decoder.load_state_dict(self.best_state)

    def training_step(self, batch: tuple[Tensor, Tensor], _: int = 0) -> Tensor:
        x, y = batch
        if self.budget.augment:  # heads differ in how strongly each electrode picks up the signal
            draw = x.new_empty(*x.shape[:-1], 1)
            x = x * (torch.randn_like(draw) * _GAIN_JITTER).exp() * (torch.rand_like(draw) > _CHANNEL_DROPOUT)
        weights = self.class_weights.index_select(0, y.flatten())
        return (self._losses(x, y, 0) * weights).sum() / weights.sum()

    def validation_step(self, batch: tuple[Tensor, Tensor], _: int = 0) -> None:
        self._losses(*batch, 1)

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        for constrain in self._constraints:
            constrain()

    def on_train_epoch_end(self) -> None:
        scores: dict[str, float] = {"epoch": self.current_epoch + 1}
        for stage, (count, hits, loss) in zip(("train", "val"), self.tally.cpu().numpy(), strict=True):
            if (seen := count > 0).any():
                scores[f"{stage}_loss"] = float(np.mean(loss[seen] / count[seen]))
                scores[f"{stage}_balanced_accuracy"] = float(np.mean(hits[seen] / count[seen]))
        self.tally.zero_()
        if not math.isfinite(scores["train_loss"]):
            raise InputError(f"Training diverged in epoch {scores['epoch']}: the loss is not finite. Lower model.lr.")
        if scores.get("val_loss", math.inf) < self.best_loss:
            self.best_loss = scores["val_loss"]
            self.best_epoch = self.current_epoch
            if self.budget.keep == "best":
                self.best_state = copy.deepcopy(self.decoder.state_dict())
        elif "val_loss" in scores and self.current_epoch - self.best_epoch >= (self.budget.patience or math.inf):
            self.trainer.should_stop = True
        self._on_epoch(scores)

    def configure_optimizers(self) -> Any:
        filters = [each.unbounded for each in self.decoder.modules() if isinstance(each, LearnableAmplifier)]
        groups: list[dict[str, Any]] = [
            {"params": [p for p in self.decoder.parameters() if all(p is not f for f in filters)]}
        ]
        if filters:
            groups.append({"params": filters, "lr": _FILTER_LR, "weight_decay": 0.0})
        kind = torch.optim.SGD if self.recipe.optimizer == "sgd" else torch.optim.AdamW
        optimizer = kind(groups, lr=self.recipe.lr, weight_decay=self.recipe.weight_decay, fused=True)
        if self.budget.schedule == "constant":
            return optimizer
        return [optimizer], [torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, self.budget.max_epochs)]

    def _losses(self, x: Tensor, y: Tensor, stage: int) -> Tensor:
        logits = self._logits(x, y).float()
        y = y.flatten()
        losses = functional.cross_entropy(logits, y, reduction="none")
        with torch.no_grad():
            rows = torch.stack([torch.ones_like(losses), (logits.argmax(1) == y).float(), losses])
            self.tally.select(0, stage).index_add_(1, y, rows)
        return losses

    def _logits(self, x: Tensor, y: Tensor) -> Tensor:
        """Give a row for each window that has a class in `y`, whose values play no part."""
        if y.ndim == 1:
            return self.decoder(x)
        n_people, n_windows = y.shape
        with grouped(self._personal_layers, Grouping(n_people, n_windows)):
            logits = self.decoder(x.flatten(0, 1))
        return logits.unflatten(0, x.shape[:2])[:, :n_windows].flatten(0, 1)
