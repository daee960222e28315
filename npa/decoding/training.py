"""Fit one decoder on the training subjects of the selected fold."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import LambdaCallback
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch import nn

from npa.decoding.decoders import build_decoder, reference_of, subject_features
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.module import DecoderModule
from npa.decoding.settings import Model
from npa.errors import NpaWarning
from npa.filters.learnable import LearnableAmplifier
from npa.loading.datamodule import EEGDataModule
from npa.spectra.fit import SpectralFit


def starting_filter(data: EEGDataModule) -> SpectralFit | None:
    """Where a learnable filter starts: from the fits of the training subjects alone."""
    if not data.preprocess.learnable:
        return None
    names = [group.name for group in data.groups if group.subject in data.fold.train_subjects]
    fits = [SpectralFit(**data.prepared[name].record.filter["fit"]) for name in names]
    return LearnableAmplifier.from_fits(fits, data.layout.sfreq).fit


def train_decoder(
    model: Model, data: EEGDataModule, seed: int, on_epoch: Callable[[dict[str, float]], None] = lambda scores: None
) -> nn.Module:
    """The test subjects' windows and labels are never touched here."""
    torch.manual_seed(seed)
    decoder = build_decoder(model, data.layout, data.n_times, len(data.classes), starting_filter(data))
    rows, training = data.training_rows(), data.training
    if isinstance(decoder, EstimatorDecoder):
        decoder.fit(data.samples(rows), data.targets[rows], seed)
        return decoder
    if isinstance(decoder, FeatureRegression):
        decoder.to(data.device).learn(partial(data.samples, rows), torch.as_tensor(data.targets[rows]).to(data.device))
        if data.adapt == "none":
            decoder.pooled = reference_of(decoder, data, data.windows.group[rows].unique())
        decoder.fit(subject_features(decoder, data, rows), data.targets[rows])
        return decoder

    weights = torch.tensor(len(rows) / len(data.classes) / np.bincount(data.targets[rows]), dtype=torch.float32)
    module = DecoderModule(decoder, model, training, weights, on_epoch)
    with _quiet():
        trainer = Trainer(
            accelerator=data.device.type,
            devices=1,
            precision=training.precision,
            max_epochs=training.max_epochs,
            limit_val_batches=1.0 if data.fold.val_subjects else 0,
            barebones=True,
            callbacks=_keep_sigterm_handler(),
            plugins=[LightningEnvironment()],  # on SLURM, requeueing belongs to submitit
        )
        torch.backends.cudnn.deterministic = True
        try:
            trainer.fit(module, datamodule=data)
        except SIGTERMException:
            raise SystemExit(143) from None  # Lightning's own exit code would report success
    if module.best_state is not None:
        decoder.load_state_dict(module.best_state)
    return decoder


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
