"""Fit one decoder on the training subjects of the selected fold."""

from collections.abc import Callable
from functools import partial

import torch
from torch import nn

from npa.decoding.decoders import build_decoder, reference_of, subject_features
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.settings import Model
from npa.filters.learnable import LearnableAmplifier
from npa.loading.study_data import StudyData
from npa.spectra.fit import SpectralFit


def starting_filter(data: StudyData) -> SpectralFit | None:
    """Where a learnable filter starts: from the fits of the training subjects alone."""
    if not data.preprocess.learnable:
        return None
    names = [group.name for group in data.groups if group.subject in data.fold.train_subjects]
    fits = [SpectralFit(**data.prepared[name].record.filter["fit"]) for name in names]
    return LearnableAmplifier.from_fits(fits, data.layout.sfreq).fit


def train_decoder(
    model: Model, data: StudyData, seed: int, on_epoch: Callable[[dict[str, float]], None] = lambda scores: None
) -> nn.Module:
    """The test subjects' windows and labels are never touched here."""
    torch.manual_seed(seed)
    decoder = build_decoder(model, data.layout, data.n_times, len(data.classes), starting_filter(data))
    rows = data.training_rows()
    if isinstance(decoder, EstimatorDecoder):
        decoder.fit(data.samples(rows), data.targets[rows], seed)
        return decoder
    if isinstance(decoder, FeatureRegression):
        decoder.to(data.device).learn(partial(data.samples, rows), torch.as_tensor(data.targets[rows]).to(data.device))
        if data.adapt == "none":
            decoder.pooled = reference_of(decoder, data, data.windows.group[rows].unique())
        decoder.fit(subject_features(decoder, data, rows), data.targets[rows])
        return decoder
    from npa.decoding.descent import fit_network  # imports Lightning, which the decoders above do without

    fit_network(decoder, model, data, on_epoch)
    return decoder
