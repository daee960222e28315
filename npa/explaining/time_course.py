"""When in a trial the target can be decoded, from the amplitudes and from the band powers of the unmixed channels."""

from collections.abc import Sequence
from itertools import islice
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from npa.batching.split import Split
from npa.config.base import BANDS
from npa.design.design import Design
from npa.design.exchanges import described, permuted_targets
from npa.explaining.over_time import TimeDecoding
from npa.explaining.people import HeldOutPerson
from npa.preprocessing.trends import detrended
from npa.spectra.density import pooled_psd
from npa.statistics.clusters import cluster_p
from npa.statistics.inference import mean_interval
from npa.study.explanations import AMPLITUDE, POWER, TimeCourse

N_PERMUTATIONS = 199
_SHORTEST_STEP = 0.025  # seconds
_MOST_STEPS = 40
_POWER_SECONDS = 0.5
_POWER_BANDS = ("theta", "alpha", "beta")
_VALUES_AT_ONCE = 1 << 23


class Trials(NamedTuple):
    rows: np.ndarray  # in the design
    features: dict[str, np.ndarray]  # (times, trials, features)


def trials_of(person: HeldOutPerson) -> Trials:
    design, unmixed = person.design, person.unmixed
    step = _step(design, AMPLITUDE)
    amplitudes = unmixed.amplitudes(person.scored, design.tmin).unfold(2, step, step).mean(3)
    features = {AMPLITUDE: amplitudes.permute(2, 0, 1)}
    n_fft = round(_POWER_SECONDS * unmixed.sfreq)
    if design.n_times >= 2 * n_fft and 2 * BANDS["beta"][1] < unmixed.sfreq:
        features[POWER] = torch.cat([_log_powers(person, x, n_fft) for _, x in unmixed.batches(person.scored)], 1)
    arrays = {name: values.cpu().numpy() for name, values in features.items()}
    if design.kind.own_scale:
        arrays = {name: _standardised(values) for name, values in arrays.items()}
    return Trials(person.tested, arrays)


def _step(design: Design, signal: str) -> int:
    """Give the samples from one time to the next."""
    shortest = _SHORTEST_STEP if signal == AMPLITUDE else _POWER_SECONDS / 4
    return min(design.n_times, max(round(shortest * design.layout.sfreq), ceil(design.n_times / _MOST_STEPS)))


def _log_powers(person: HeldOutPerson, x: torch.Tensor, n_fft: int) -> torch.Tensor:
    unmixed = person.unmixed
    step = _step(person.design, POWER)
    segments = x[..., unmixed.margin + step // 2 - n_fft // 2 :].unfold(2, n_fft, step)[:, :, : unmixed.n_times // step]
    freqs, power = pooled_psd([detrended(segments)], unmixed.sfreq, "welch", n_fft)
    bands = [power[..., slice(*np.searchsorted(freqs, BANDS[name]))].mean(3) for name in _POWER_BANDS]
    return torch.cat(bands, 1).add(1e-12).log().permute(2, 0, 1)


def _standardised(features: np.ndarray) -> np.ndarray:
    """No label enters this. Each time loses its mean, and the spread is that of all times."""
    centred = features - features.mean(1, keepdims=True)
    spread = centred.std((0, 1))
    return centred / np.where(spread > 1e-6, spread, np.inf)


def time_courses(design: Design, people: Sequence[Trials], seed: int) -> list[TimeCourse]:
    rows = np.concatenate([each.rows for each in people])
    return [
        time_course(design, rows, np.concatenate([each.features[name] for each in people], 1), name, seed)
        for name in people[0].features
    ]


def time_course(design: Design, rows: np.ndarray, features: np.ndarray, signal: str, seed: int) -> TimeCourse:
    """Decode the `features` (times, trials, features) of those `rows` of the design, in its own folds."""
    places = pd.Index(rows)
    splits = []
    for split in map(design.split, design.folds):
        train, test = (places.get_indexer(each) for each in (np.r_[split.train, split.validation], split.test))
        splits.append(Split(train[train >= 0], test=test))
    subjects, names = pd.factorize(design.windows.subject.to_numpy()[rows])
    features = features if design.kind.own_scale else _standardised(features)
    decoding = TimeDecoding(features, subjects, splits, len(design.classes))
    targets = design.targets[rows]
    arrangements = np.array([targets, *(each[rows] for each in islice(permuted_targets(design, seed), N_PERMUTATIONS))])
    at_once = max(1, _VALUES_AT_ONCE // (len(rows) * len(design.classes)))
    batches = np.split(arrangements, range(at_once, len(arrangements), at_once))
    scores = np.concatenate([decoding.scores(batch.T) for batch in batches], 2)
    weights = np.array([_subject_weights(design, subjects, each) for each in arrangements]).T
    counted = weights[:, 0] > 0
    intervals = [
        mean_interval(design.kind.independent(dict(zip(names[counted], own, strict=True)), design.sites))
        for own in scores[:, counted, 0]
    ]
    step = _step(design, signal)
    times = design.tmin + (np.arange(len(features)) * step + (step - 1) / 2) / design.layout.sfreq
    means, lows, highs = np.clip(intervals, -np.inf if design.data.target else 0, 1).T
    return TimeCourse(
        signal=signal,
        time=times.tolist(),
        score=means.tolist(),
        low=lows.tolist(),
        high=highs.tolist(),
        cluster_p=cluster_p((scores * weights).sum(1).T).tolist(),
        matrix=(decoding.generalisation(targets) @ weights[:, 0]).tolist(),
        exchanged=described(design),
    )


def _subject_weights(design: Design, subjects: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Groups weigh the same. Among people with several classes, one who has a single class has no score."""
    if design.data.target:
        weights = np.ones(subjects.max() + 1)
    elif design.kind.unit == "person":
        groups = targets[np.unique(subjects, return_index=True)[1]]
        weights = 1 / np.bincount(groups)[groups]
    else:
        cells = np.unique(subjects * len(design.classes) + targets)
        weights = np.bincount(cells // len(design.classes)) > 1
    return weights / weights.sum()
