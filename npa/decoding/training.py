"""Fit one decoder on the training subjects of a fold."""

import copy
from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from npa.config.model import Model
from npa.decoding.alignment import pool_people
from npa.decoding.decoders import build_decoder
from npa.decoding.features import FeatureTable, Linear, reference_of, table_of
from npa.decoding.models.estimator import EstimatorDecoder, typed_labels
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.models.subjects import SubjectRegression
from npa.filters.learnable import LearnableAmplifier
from npa.loading.signal import TrainingView
from npa.spectra.fit import SpectralFit


def starting_filter(view: TrainingView) -> SpectralFit:
    """Where a learnable filter starts: from the fits of the training subjects alone."""
    return LearnableAmplifier.from_fits([SpectralFit(**each["fit"]) for each in view.filters], view.layout.sfreq).fit


def untrained_decoder(model: Model, view: TrainingView, seed: int, start: SpectralFit | None = None) -> nn.Module:
    """Seed torch, and build a decoder for the windows of `view`."""
    torch.manual_seed(seed)
    decoder = build_decoder(model, view.layout, view.train.bank.n_times, view.classes, start)
    if view.pooled:
        pool_people(decoder)
    return decoder


def train_decoder(
    model: Model,
    view: TrainingView,
    seed: int,
    on_epoch: Callable[[dict[str, float]], None] = lambda scores: None,
    start: SpectralFit | None = None,
) -> nn.Module:
    """Build a decoder and fit it in the way that suits it. With `start`, a learnable amplifier goes in front."""
    decoder = untrained_decoder(model, view, seed, start)
    train = view.train
    if isinstance(decoder, EstimatorDecoder) and model.own:
        decoder.fit(train.samples(), train.targets, typed_labels(view.classes, model.own.labels), train.subjects, seed)
    elif isinstance(decoder, Linear):
        learn_features(decoder, view)
        fit_table(decoder, table_of(decoder, train), view)
    else:
        from npa.decoding.trainer import fit_network  # imports Lightning, which the decoders above do without

        fit_network(decoder, model, view, seed, on_epoch)
    return decoder


def learn_features(decoder: Linear, view: TrainingView) -> None:
    """Let a linear decoder take from the training windows all that its features depend on."""
    train = view.train
    decoder.to(train.bank.device)
    if isinstance(decoder, FeatureRegression):
        decoder.learn(train.samples, torch.as_tensor(train.targets).to(train.bank.device))
        if view.pooled:
            decoder.pooled = reference_of(decoder, train, list(dict.fromkeys(train.units)))


def fitted_copy(decoder: Linear, view: TrainingView) -> Linear:
    """Fit a copy of a `decoder` that has learned its features. Those stay with the original, for the next copy."""
    fitted = copy.deepcopy(decoder)
    fit_table(fitted, table_of(decoder, view.train), view)
    return fitted


def fit_table(decoder: Linear, table: FeatureTable, view: TrainingView) -> None:
    """`table` is that of the view's training windows."""
    if isinstance(decoder, SubjectRegression):
        decoder.fit(table.values, view.train.targets[np.unique(table.row_of, return_index=True)[1]])
    else:
        decoder.fit(table.values, view.train.targets, view.weights if view.kind.unit == "person" else None)
