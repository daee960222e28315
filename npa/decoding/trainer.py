"""Gradient descent under Lightning."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import nn

from npa.batching.fold_datamodule import FoldDataModule
from npa.batching.split import TrainingView
from npa.config.model import Model
from npa.decoding.module import DecoderModule
from npa.errors import NpaWarning
from npa.machine.arithmetic import repeatable


def fit_network(
    decoder: nn.Module, model: Model, view: TrainingView, seed: int, on_epoch: Callable[[dict[str, float]], None]
) -> None:
    """Train `decoder` on one fold. This is where a run makes its DataModule, its LightningModule and its Trainer."""
    device = view.train.bank.device
    with _as_part_of_a_run(device):
        datamodule = FoldDataModule(view, seed)
        module = DecoderModule(decoder, model, view.settings, view.class_weights, on_epoch)
        trainer = Trainer(
            accelerator=device.type,
            devices=[device.index] if device.type == "cuda" else 1,
            precision=view.settings.precision,
            max_epochs=view.settings.max_epochs,
            limit_val_batches=1.0 if len(view.validation.rows) else 0,
            barebones=True,
            callbacks=_keep_sigterm_handler(),
            plugins=[LightningEnvironment()],  # on SLURM, requeueing belongs to submitit
        )
        trainer.fit(module, datamodule=datamodule)


@contextmanager
def _as_part_of_a_run(device: torch.device) -> Iterator[None]:
    """Keep Lightning quiet and repeatable, and let a job that was ended or interrupted say so."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with _quiet(), repeatable(device):
            yield
    except SIGTERMException:
        raise SystemExit(143) from None  # Lightning's own exit code would report success
    except SystemExit as leaving:
        if not isinstance(leaving.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)  # Lightning ignores any further Ctrl-C, and exits with 1.
        raise KeyboardInterrupt from None


def _keep_sigterm_handler() -> list[Callback]:
    """Lightning stops at SIGTERM whatever the handler. At pre-emption submitit's ignores it, and waits to requeue."""
    handler = signal.getsignal(signal.SIGTERM)
    if handler in (signal.SIG_DFL, None) or threading.current_thread() is not threading.main_thread():
        return []
    return [LambdaCallback(on_train_start=lambda *_: signal.signal(signal.SIGTERM, handler))]


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", NpaWarning)
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
