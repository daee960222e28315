"""Fit one decoder on the training subjects of a fold."""

from collections.abc import Callable

import torch
from torch import nn

from npa.config.model import Model
from npa.decoding.decoders import build_decoder, reference_of, subject_features
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.models.linear import FeatureRegression
from npa.filters.learnable import LearnableAmplifier
from npa.loading.signal import TrainingView
from npa.spectra.fit import SpectralFit


def starting_filter(view: TrainingView) -> SpectralFit:
    """Where a learnable filter starts: from the fits of the training subjects alone."""
    return LearnableAmplifier.from_fits([SpectralFit(**each["fit"]) for each in view.filters], view.layout.sfreq).fit


def train_decoder(
    model: Model,
    view: TrainingView,
    seed: int,
    on_epoch: Callable[[dict[str, float]], None] = lambda scores: None,
    start: SpectralFit | None = None,
) -> nn.Module:
    """With `start`, a learnable amplifier goes in front."""
    torch.manual_seed(seed)
    train, device = view.train, view.train.bank.device
    decoder = build_decoder(model, view.layout, train.bank.n_times, len(view.classes), start)
    if isinstance(decoder, EstimatorDecoder):
        decoder.fit(train.samples(), train.targets, seed)
    elif isinstance(decoder, FeatureRegression):
        decoder.to(device).learn(train.samples, torch.as_tensor(train.targets).to(device))
        if view.pooled:
            decoder.pooled = reference_of(decoder, train, list(dict.fromkeys(train.units)))
        decoder.fit(subject_features(decoder, train), train.targets)
    else:
        from npa.decoding.trainer import fit_network  # imports Lightning, which the decoders above do without

        fit_network(decoder, model, view, seed, on_epoch)
    return decoder
