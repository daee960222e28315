"""Activation patterns (Haufe et al. 2014): how each unmixed channel covaries with the decoder's output.

A decoder's weights are large wherever a channel cancels noise. A covariance shows where the decoded activity is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.stats import trim_mean

from npa.config.base import BANDS
from npa.design.design import Design
from npa.explaining.people import HeldOutPerson
from npa.preprocessing.trends import detrended
from npa.spectra.density import pooled_psd
from npa.statistics.positive import target_class
from npa.study.explanations import AMPLITUDE, Pattern

_HIGHEST_SHARE = 0.95  # Powers above this quantile are clipped, as a few artefacts would own a covariance.
_TRIMMED = 0.2  # of the people at either end, as one loose electrode would own a mean
_SEGMENT_SECONDS = 2.0

Features = dict[str, np.ndarray]  # (observations or outputs, channels, times) for each band and the amplitude


class Observed(NamedTuple):
    """Within a person it holds their patterns. Between people it holds their means, and the `scores` of those."""

    subject: str
    features: Features
    scores: np.ndarray | None = None


def observed(person: HeldOutPerson) -> Observed:
    design = person.design
    features = _band_powers(person)
    if design.kind.event_locked:
        features[AMPLITUDE] = person.unmixed.amplitudes(person.scored, design.tmin).cpu().numpy()
    scores = person.scores(person.outputs)
    if design.kind.unit == "window":
        return Observed(person.subject, _covariances(features, scores))
    cases = pd.factorize(design.windows[{"person": "subject"}.get(design.kind.unit, "source")].iloc[person.tested])[0]
    averaging = np.eye(cases.max() + 1)[cases].T / np.bincount(cases)[:, None]
    means = {name: np.tensordot(averaging, _clipped(name, values), 1) for name, values in features.items()}
    return Observed(person.subject, means, averaging @ scores)


def patterns_of(design: Design, people: Sequence[Observed]) -> list[Pattern]:
    """Give one for each feature. With more than two classes, there is one for each class too."""
    names = list(people[0].features)
    if design.kind.unit == "window":
        subjects = dict.fromkeys(each.subject for each in people)
        by_subject = [[each.features for each in people if each.subject == subject] for subject in subjects]
        maps = {}
        for name in names:
            means = [np.mean([features[name] for features in parts], 0) for parts in by_subject]
            maps[name] = trim_mean(means, _TRIMMED)
    else:
        features = {name: np.concatenate([each.features[name] for each in people]) for name in names}
        maps = _covariances(features, np.concatenate([each.scores for each in people]))
    classes = design.classes
    shown = [target_class(design.windows.label.tolist(), design.data.positive)] if len(classes) == 2 else classes
    return [
        Pattern(feature=name, output=output, values=values[classes.index(output)].tolist())
        for output in shown
        for name, values in maps.items()
    ]


def _band_powers(person: HeldOutPerson) -> Features:
    unmixed = person.unmixed
    n_fft = min(unmixed.n_times, round(_SEGMENT_SECONDS * unmixed.sfreq))
    freqs = np.fft.rfftfreq(n_fft, 1 / unmixed.sfreq)
    below_the_mains = freqs <= 45
    masks = {name: (freqs >= low) & (freqs < high) & below_the_mains for name, (low, high) in BANDS.items()}
    masks = {name: mask for name, mask in masks.items() if mask.any()}
    summing = torch.tensor(np.array(list(masks.values())).reshape(len(masks), len(freqs)).T)
    parts = []
    for _, x in unmixed.batches(person.scored):
        power = pooled_psd([detrended(x[..., unmixed.core])], unmixed.sfreq, "welch", n_fft)[1]
        parts.append(power @ summing.to(power))
    powers = torch.cat(parts).double().cpu().numpy()
    return {name: powers[..., [band]] for band, name in enumerate(masks)}


def _clipped(name: str, values: np.ndarray) -> np.ndarray:
    return values if name == AMPLITUDE else np.minimum(values, np.quantile(values, _HIGHEST_SHARE, axis=0))


def _covariances(features: Features, scores: np.ndarray) -> Features:
    """Give the change per standard deviation of each score: in µV, or as a share of the band's mean power."""
    spread = scores.std(0)
    standard = (scores - scores.mean(0)) / np.where(spread > 0, spread, np.inf)
    patterns = {}
    for name, values in features.items():
        clipped = _clipped(name, values)
        unit = 1 if name == AMPLITUDE else clipped.mean() or 1
        patterns[name] = np.tensordot(standard.T, clipped, 1) / len(scores) / unit
    return patterns
