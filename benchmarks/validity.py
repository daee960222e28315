"""Do the intervals and p-values mean what they say? Many studies whose truth is known, as a Markdown table."""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from joblib import Parallel, delayed
from torch import Tensor, nn

import npa
from benchmarks.manifests import MANIFESTS
from npa.comparison.compare import paired_difference
from npa.config.data import Folds
from npa.decoding.models.linear import BandPower, FeatureRegression, Waveform
from npa.decoding.models.lstm import LSTMDecoder
from npa.decoding.models.subjects import SubjectTangentSpace
from npa.design.folds import make_folds
from npa.kinds.deciding import kind_of
from npa.statistics.scores import score_subjects
from npa.storage.files import write_text

_CLASSES = ["a", "b"]


def _regression(features: Tensor, targets: np.ndarray) -> nn.Module:
    decoder = FeatureRegression(features.shape[1], 2, C=1.0, standardise=False)
    decoder.fit(features, targets)
    return decoder


def _network(windows: Tensor, targets: np.ndarray) -> nn.Module:
    """npa's LSTM in a bare loop, as thousands of them are needed."""
    decoder = LSTMDecoder(windows.shape[1], windows.shape[2], 2, 1.0, n_units=8, n_bins=2)
    labels = torch.as_tensor(targets)
    optimizer = torch.optim.Adam(decoder.parameters(), 0.02, fused=True)
    weights = 1 / labels.bincount()
    for rows in torch.randint(len(labels), (40, 64)):
        optimizer.zero_grad()
        nn.functional.cross_entropy(decoder(windows[rows]), labels[rows], weights).backward()
        optimizer.step()
    return decoder.eval()


def _of_people(summaries: Tensor, targets: np.ndarray) -> nn.Module:
    n_bands, n_chans = summaries.shape[1:3]
    decoder = SubjectTangentSpace(n_chans, 2, 2, 2.0, bands=[(0, 1)] * n_bands)  # the bands' edges enter no fit
    decoder.fit(summaries, targets)
    return decoder


@dataclass(frozen=True)
class Study:
    windows: pd.DataFrame  # subject and label
    features: Sequence[np.ndarray]  # (windows, ...) for each of two pipelines, of the type that the decoder takes
    fit: Callable[[Tensor, np.ndarray], nn.Module] = _regression


def simulated(rng: np.random.Generator, effects: tuple[float, float], by_subject: bool = False) -> Study:
    """8 to 24 subjects with 60 windows of 10 features. Each subject has their own level and their own effect."""
    subjects = np.repeat(np.arange(rng.integers(8, 25)), 60)
    targets = subjects % 2 if by_subject else np.arange(len(subjects)) % 2
    features = []
    for effect in effects:
        level, own = rng.normal(0, 0.5, (2, subjects[-1] + 1, 10))
        contrast = effect * (np.eye(10)[0] + 0.5 * own[subjects])
        values = rng.normal(size=(len(subjects), 10)) + level[subjects] + (targets[:, None] - 0.5) * contrast
        features.append(values.astype(np.float32))
    return Study(pd.DataFrame({"subject": subjects.astype(str), "label": np.array(_CLASSES)[targets]}), features)


def for_a_network(rng: np.random.Generator, effects: tuple[float, float], by_subject: bool = False) -> Study:
    """The features of `simulated` as 2 channels of 5 samples."""
    study = simulated(rng, effects, by_subject)
    return Study(study.windows, [each.reshape(-1, 2, 5) for each in study.features], _network)


def real_groups(manifest: Path) -> Study:
    """A row per person, for the decoder that `experiment=best` has for groups: from 1 to 10 Hz, and from 10 to 30."""
    module = npa.EEGDataModule(npa.Data(name="files", root=str(manifest)), "bandpass")
    module.setup()
    decoder = SubjectTangentSpace(len(module.layout.channels), module.n_times, 2, module.layout.sfreq)
    subjects = module.signal.windows(np.arange(len(module.windows))).by_unit().values()
    summaries = torch.stack([decoder.summary(windows.samples) for windows in subjects]).cpu().numpy()
    people = module.windows[["subject"]].assign(label=np.array(_CLASSES)[module.targets]).drop_duplicates()
    return Study(people.reset_index(drop=True), [summaries[:, :3], summaries[:, 3:6]], _of_people)


def with_shuffled_groups(study: Study, rng: np.random.Generator) -> Study:
    return replace(study, windows=study.windows.assign(label=rng.permutation(study.windows.label.to_numpy())))


def real(data: npa.Data, preprocess: str, *models: Callable[..., FeatureRegression]) -> Study:
    module = npa.EEGDataModule(data, preprocess)
    module.setup()
    subjects = module.signal.windows(np.arange(len(module.windows))).by_unit().values()
    size = (len(module.layout.channels), module.n_times, 2, module.layout.sfreq)
    features = [
        torch.cat([model(*size).features(windows.samples) for windows in subjects]).float().cpu().numpy()
        for model in models
    ]
    return Study(module.windows[["subject"]].assign(label=np.array(_CLASSES)[module.targets]), features)


def with_shuffled_labels(study: Study, rng: np.random.Generator) -> Study:
    labels = kind_of(study.windows, _CLASSES).shuffled(study.windows, np.random.default_rng(rng.integers(1 << 30)))
    return Study(study.windows.assign(label=labels), study.features)


def subset(study: Study, rng: np.random.Generator) -> Study:
    kept = study.windows.subject.isin(rng.permutation(study.windows.subject.unique().tolist())[:14]).to_numpy()
    return Study(study.windows[kept].reset_index(drop=True), [each[kept] for each in study.features])


def outcome(draw: Callable[[np.random.Generator], Study], seed: int) -> list[bool]:
    """Does the first pipeline's interval miss chance, and do the two differ? Uncorrected, then corrected."""
    study = draw(np.random.default_rng(seed))
    windows = study.windows
    targets = (study.windows.label == "b").to_numpy().astype(int)
    kind = kind_of(windows, _CLASSES)
    classes_of = {subject: set(labels) for subject, labels in windows.groupby("subject", sort=False).label}
    one_out = seed % 2 == 0 and study.fit is _regression  # the others would take too long
    folds = make_folds(classes_of, Folds(name="loso" if one_out else "kfold", validation=0, seed=seed))
    torch.manual_seed(seed)
    scores = []
    for features in map(torch.as_tensor, study.features):
        probability = np.zeros((len(windows), 2))
        for fold in folds:
            test = windows.subject.isin(fold.test_subjects).to_numpy(copy=True)
            decoder = study.fit(features[~test], targets[~test])
            probability[test] = decoder(features[test]).detach().softmax(1).numpy()
        scores.append(score_subjects(windows, probability, _CLASSES))
    summary = kind.summary(scores[0])["balanced_accuracy"]
    first, second = (np.array([each["balanced_accuracy"] for each in pipeline.values()]) for pipeline in scores)
    paired = paired_difference(kind.independent(dict(zip(scores[0], first - second, strict=True))))
    misses = [not low <= 0.5 <= high for low, high in (summary["ci95_uncorrected"], summary["ci95"])]
    return [*misses, paired["p_uncorrected"] < 0.05, paired["p"] < 0.05]


def error_rates(data: Path, draws: int, folder: Path) -> Iterator[str]:
    """The share of studies with a finding. It is in bold where there is something to find.

    Each finished row is kept in `folder`, so that a stopped run goes on where it was.
    """
    # A design's studies, whether its first pipeline has an effect, and whether the two differ.
    designs: dict[str, tuple[Callable[[np.random.Generator], Study], bool, bool]] = {
        "simulated, no effect": (partial(simulated, effects=(0, 0)), False, False),
        "simulated, no effect, a class per subject": (
            partial(simulated, effects=(0, 0), by_subject=True),
            False,
            False,
        ),
        "simulated, no effect, LSTM": (partial(for_a_network, effects=(0, 0)), False, False),
        "simulated, no effect, a class per subject, LSTM": (
            partial(for_a_network, effects=(0, 0), by_subject=True),
            False,
            False,
        ),
        "simulated, the same effect in both pipelines, LSTM": (partial(for_a_network, effects=(1, 1)), True, False),
        "simulated, the same effect in both pipelines": (partial(simulated, effects=(1, 1)), True, False),
        "simulated, a larger effect in one": (partial(simulated, effects=(1, 0.6)), True, True),
    }
    if data.is_dir():
        eegmat = npa.Data(name="eegmat", root=str(data / "eegmat"))
        p300 = npa.Data(name="files", root=str(data / "p300"), window=1.0)
        rhythms = real(eegmat, "bandpass", BandPower, partial(BandPower, bands=[(13, 30)]))
        responses = real(p300, "highpass", partial(Waveform, step=0.1), BandPower)
        with tempfile.TemporaryDirectory() as scratch:
            people = real_groups(MANIFESTS["epilepsy"](data, Path(scratch, "epilepsy.csv")))
        designs |= {
            "epilepsy, shuffled groups": (partial(with_shuffled_groups, people), False, False),
            "eegmat, shuffled labels": (partial(with_shuffled_labels, rhythms), False, False),
            "p300, shuffled labels": (partial(with_shuffled_labels, responses), False, False),
            "p300, true labels, 14 of its subjects": (partial(subset, responses), True, True),
        }
    yield "| Studies | Interval misses chance | uncorrected | Pipelines differ | uncorrected |"
    yield "|---|---|---|---|---|"
    for name, (draw, effect, differ) in sorted(designs.items(), key=lambda item: item[1][1:]):
        kept = folder / f"{name}, {draws} studies.json"
        if not kept.exists():
            outcomes = Parallel(-1)(delayed(outcome)(draw, seed) for seed in range(draws))
            write_text(kept, json.dumps(np.mean(outcomes, axis=0).tolist()))
        rates = np.array(json.loads(kept.read_text()))
        shares = zip(100 * rates[[1, 0, 3, 2]], (effect, effect, differ, differ), strict=True)
        cells = (f"**{share:.1f} %**" if power else f"{share:.1f} %" for share, power in shares)
        yield f"| {name} | {' | '.join(cells)} |"
