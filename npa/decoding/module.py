"""The LightningModule that trains, validates, tests and applies any network."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.nn.utils import parametrize

from npa.batching.people_batches import HeldOutBatch
from npa.config.model import Model, Training
from npa.decoding.alignment import adapts_to_people, as_person, calibrate, grouped, personal_layers
from npa.decoding.models.linear import WindowStream
from npa.decoding.models.personal import Grouping
from npa.decoding.objectives import Evaluation, objective_of
from npa.errors import InputError
from npa.filters.learnable import LearnableAmplifier

_FILTER_LR = 0.02  # the filter's few parameters have farther to go than a network's weights
_CHANNEL_DROPOUT = 0.1
_GAIN_JITTER = 0.2
_STAGES = ("train", "val", "test")


class DecoderModule(LightningModule):
    """Cross-entropy with `class_weights`. Scores add up on the device, and come to the host once per epoch.

    It logs `train_loss`, `val_loss` and `test_loss`, each the mean over the classes, and the `_balanced_accuracy` of
    the same three stages. Predicting gives probabilities (windows, classes). `rebuild` makes another such network.

    For a number, the loss is the squared error in standard deviations, the score is `_mae`, and it predicts values.
    """

    class_weights: Tensor
    tally: Tensor

    def __init__(
        self,
        decoder: nn.Module,
        model: Model,
        training: Training,
        class_weights: Tensor,
        on_epoch: Callable[[dict[str, float]], None] | None = None,
        rebuild: Callable[[], nn.Module] | None = None,
    ) -> None:
        super().__init__()
        self.decoder = decoder
        self.recipe = model
        self.budget = training
        self._on_epoch = on_epoch
        self.register_buffer("class_weights", class_weights)
        # (stage, windows or hits or loss, class)
        self.register_buffer("tally", class_weights.new_zeros(len(_STAGES), 3, len(class_weights)))
        self._rebuild = rebuild
        self._objective = objective_of(decoder)
        self._find_layers()
        self.adapts_to_people = adapts_to_people(decoder)  # The DataModule then gives a PeopleBatch.
        self.best_loss, self.best_epoch = math.inf, 0
        self.best_state: dict[str, Tensor] | None = None
        self._validation_scores: dict[str, float] = {}
        self._person: tuple[WindowStream, list[Tensor]] | None = None  # who is being tested, and their statistics

    def _find_layers(self) -> None:
        decoder = self.decoder
        self._constraints: list[Any] = [each.constrain for each in decoder.modules() if hasattr(each, "constrain")]
        self._recurrent_layers = [layer for layer in decoder.modules() if isinstance(layer, nn.RNNBase)]
        self._personal_layers = personal_layers(decoder)

    def __getstate__(self) -> dict[str, Any]:
        """Torch pickles no network with parametrised weights, as EEGNet has, so such a one is built again."""
        state = super().__getstate__()
        if self._rebuild is None or not any(map(parametrize.is_parametrized, self.decoder.modules())):
            return state
        layers = dict.fromkeys(("_constraints", "_recurrent_layers", "_personal_layers"))
        return state | layers | {"_modules": {}, "weights": self.decoder.state_dict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        weights = state.pop("weights", None)
        super().__setstate__(state)
        if weights is not None and self._rebuild is not None:
            with torch.random.fork_rng([]):
                self.decoder = self._rebuild().to(self.device).train(self.training)
            self.decoder.load_state_dict(weights)
            self._find_layers()

    def forward(self, windows: Tensor) -> Tensor:
        """Give the logits (windows, classes). A network that adapts takes the training subjects' statistics here."""
        with _recurrence_in_float32(self._recurrent_layers, windows.device):
            return self.decoder(windows)

    def on_fit_end(self) -> None:
        if self.best_state is not None:
            self.decoder.load_state_dict(self.best_state)

    def training_step(self, batch: tuple[Tensor, Tensor], _: int = 0) -> Tensor:
        x, y = batch
        if self.budget.augment:  # heads differ in how strongly each electrode picks up the signal
            draw = x.new_empty(*x.shape[:-1], 1)
            x = x * (torch.randn_like(draw) * _GAIN_JITTER).exp() * (torch.rand_like(draw) > _CHANNEL_DROPOUT)
        evaluation = self._evaluated(self._logits(x, y), y, "train")
        weights = self.class_weights.index_select(0, evaluation.classes)
        return (evaluation.losses * weights).sum() / weights.sum()

    def validation_step(self, batch: tuple[Tensor, Tensor], _: int = 0) -> None:
        self._evaluated(self._logits(*batch), batch[1], "val")

    def test_step(self, batch: tuple[Tensor, Tensor] | HeldOutBatch, _: int = 0) -> None:
        self._evaluated(self._held_out_logits(batch), batch[1], "test")

    def predict_step(self, batch: Tensor | tuple[Tensor, ...] | HeldOutBatch, _: int = 0) -> Tensor:
        return self._objective.outputs(self.decoder, self._held_out_logits(batch).float())

    def on_validation_epoch_end(self) -> None:
        scores = self._logged_scores("val")
        self._validation_scores = {} if self.trainer.sanity_checking else scores

    def on_test_epoch_end(self) -> None:
        self._logged_scores("test")

    def teardown(self, stage: str) -> None:
        self._person = None

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        for constrain in self._constraints:
            constrain()

    def on_train_epoch_end(self) -> None:
        scores = {"epoch": self.current_epoch + 1, **self._logged_scores("train"), **self._validation_scores}
        self._validation_scores = {}
        if not math.isfinite(scores["train_loss"]):
            raise InputError(f"Training diverged in epoch {scores['epoch']}: the loss is not finite. Lower model.lr.")
        if scores.get("val_loss", math.inf) < self.best_loss:
            self.best_loss = scores["val_loss"]
            self.best_epoch = self.current_epoch
            if self.budget.keep == "best":
                self.best_state = copy.deepcopy(self.decoder.state_dict())
        elif "val_loss" in scores and self.current_epoch - self.best_epoch >= (self.budget.patience or math.inf):
            self.trainer.should_stop = True
        if self._on_epoch:
            self._on_epoch(scores)

    def _logged_scores(self, stage: str) -> dict[str, float]:
        """Sum up the epoch of that `stage`, log its scores, and start its tally anew."""
        tally = self.tally.select(0, _STAGES.index(stage))
        count, hits, loss = tally.cpu().numpy().copy()
        tally.zero_()
        if not (seen := count > 0).any():
            return {}
        scores = {
            f"{stage}_loss": float(np.mean(loss[seen] / count[seen])),
            f"{stage}_{self._objective.metric}": float(np.mean(hits[seen] / count[seen])),
        }
        if not self.trainer.barebones:
            self.log_dict(scores, prog_bar=True, sync_dist=True)
        return scores

    def configure_optimizers(self) -> Any:
        filters = [each.unbounded for each in self.decoder.modules() if isinstance(each, LearnableAmplifier)]
        groups: list[dict[str, Any]] = [
            {"params": [p for p in self.decoder.parameters() if all(p is not f for f in filters)]}
        ]
        if filters:
            groups.append({"params": filters, "lr": _FILTER_LR, "weight_decay": 0.0})
        method = torch.optim.SGD if self.recipe.optimizer == "sgd" else torch.optim.AdamW
        clips = self._trainer is not None and bool(self.trainer.gradient_clip_val)
        # A fused optimiser unscales the gradients within its step, which is too late to clip them.
        optimizer = method(groups, lr=self.recipe.lr, weight_decay=self.recipe.weight_decay, fused=not clips)
        if self.device.type == "cpu":  # Torch would search for a GPU's driver at every step.
            vars(optimizer)["_accelerator_graph_capture_health_check"] = lambda: None
        if self.budget.schedule == "constant":
            return optimizer
        return [optimizer], [torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, self.budget.max_epochs)]

    def _evaluated(self, logits: Tensor, y: Tensor, stage: str) -> Evaluation:
        evaluation = self._objective.evaluate(self.decoder, logits.float(), y.flatten())
        with torch.no_grad():
            rows = torch.stack([torch.ones_like(evaluation.losses), evaluation.scores, evaluation.losses])
            self.tally.select(0, _STAGES.index(stage)).index_add_(1, evaluation.classes, rows)
        return evaluation

    def _logits(self, x: Tensor, y: Tensor) -> Tensor:
        """Give a row for each window that has a class in `y`, whose values play no part."""
        if y.ndim == 1:
            return self(x)
        n_people, n_windows = y.shape
        with grouped(self._personal_layers, Grouping(n_people, n_windows)):
            logits = self(x.flatten(0, 1))
        return logits.unflatten(0, x.shape[:2])[:, :n_windows].flatten(0, 1)

    def _held_out_logits(self, batch: Tensor | tuple[Tensor, ...] | HeldOutBatch) -> Tensor:
        """A network that adapts is calibrated once for each person, as in a run."""
        if not isinstance(batch, HeldOutBatch):
            return self(batch if isinstance(batch, Tensor) else batch[0])
        if self._person is None or self._person[0] is not batch.calibration:
            self._person = batch.calibration, calibrate(self, lambda: (x.to(self.device) for x in batch.calibration()))
        with as_person(self, self._person[1]):
            return self(batch.windows)


@contextmanager
def _recurrence_in_float32(layers: Sequence[nn.RNNBase], device: torch.device) -> Iterator[None]:
    """Autocast runs cuDNN's recurrent layers in float16 even when asked for bfloat16, which has no loss scaler.

    On a CPU without bfloat16 they fail.
    """

    def forward(layer: nn.RNNBase, x: Any, hx: Any = None) -> Any:
        if isinstance(hx, Tensor | tuple):
            hx = hx.float() if isinstance(hx, Tensor) else tuple(each.float() for each in hx)
        with torch.autocast(device.type, enabled=False):
            return type(layer).forward(layer, x.float(), hx)

    layers = layers if layers and torch.is_autocast_enabled(device.type) else []
    for layer in layers:
        vars(layer)["forward"] = partial(forward, layer)
    try:
        yield
    finally:
        for layer in layers:
            del vars(layer)["forward"]
