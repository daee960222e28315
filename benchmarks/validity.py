"""Do the scores and p-values mean what they say? Studies whose truth is known, as Markdown tables.

python -m benchmarks.validity error_rates
python -m benchmarks.validity long_short --draws 12 experiment=best
"""

import argparse
import contextlib
import io
import json
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import torch
from joblib import Parallel, delayed

import npa
from npa.cli.main import main as command
from npa.comparison.compare import paired_difference
from npa.config.data import Folds
from npa.decoding.features import table_of
from npa.decoding.models.linear import BandPower, FeatureRegression, Waveform
from npa.design.controls import shuffled
from npa.design.folds import make_folds
from npa.design.windows import subject_labels
from npa.statistics.scores import score_subjects, subject_weights, summarise

_CLASSES = ["a", "b"]


@dataclass(frozen=True)
class Study:
    windows: pd.DataFrame  # subject and label
    features: Sequence[np.ndarray]  # (windows, features) for each of two pipelines


def simulated(rng: np.random.Generator, effects: tuple[float, float], by_subject: bool = False) -> Study:
    """8 to 24 subjects with 60 windows of 10 features. Each subject has their own level and their own effect."""
    subjects = np.repeat(np.arange(rng.integers(8, 25)), 60)
    targets = subjects % 2 if by_subject else np.arange(len(subjects)) % 2
    features = []
    for effect in effects:
        level, own = rng.normal(0, 0.5, (2, subjects[-1] + 1, 10))
        contrast = effect * (np.eye(10)[0] + 0.5 * own[subjects])
        features.append(rng.normal(size=(len(subjects), 10)) + level[subjects] + (targets[:, None] - 0.5) * contrast)
    return Study(pd.DataFrame({"subject": subjects.astype(str), "label": np.array(_CLASSES)[targets]}), features)


def real(data: npa.Data, preprocess: str, *models: Callable[..., FeatureRegression]) -> Study:
    module = npa.EEGDataModule(data, preprocess)
    module.setup()
    rows, size = np.arange(len(module.windows)), (len(module.layout.channels), module.n_times, 2, module.layout.sfreq)
    features = [table_of(model(*size), module.signal.windows(rows)).values.cpu().numpy() for model in models]
    return Study(module.windows[["subject"]].assign(label=np.array(_CLASSES)[module.targets]), features)


def with_shuffled_labels(study: Study, rng: np.random.Generator) -> Study:
    return Study(shuffled(study.windows, int(rng.integers(1 << 30))), study.features)


def subset(study: Study, rng: np.random.Generator) -> Study:
    kept = study.windows.subject.isin(rng.permutation(study.windows.subject.unique().tolist())[:14]).to_numpy()
    return Study(study.windows[kept].reset_index(drop=True), [each[kept] for each in study.features])


def outcome(draw: Callable[[np.random.Generator], Study], seed: int) -> list[bool]:
    """Does the first pipeline's interval miss chance, and do the two differ? Uncorrected, then corrected."""
    study = draw(np.random.default_rng(seed))
    windows, targets = study.windows, (study.windows.label == "b").to_numpy().astype(int)
    own = subject_labels(windows)
    groups = {subject: _CLASSES.index(label) for subject, label in own.items()} if own else None
    classes_of = {subject: set(labels) for subject, labels in windows.groupby("subject", sort=False).label}
    folds = make_folds(classes_of, Folds(name="kfold" if seed % 2 else "loso", validation=0, seed=seed))
    scores = []
    for features in map(torch.as_tensor, study.features):
        probability = np.zeros((len(windows), 2))
        for fold in folds:
            test = windows.subject.isin(fold.test_subjects).to_numpy(copy=True)
            decoder = FeatureRegression(features.shape[1], 2, C=1.0, standardise=False)
            decoder.fit(features[~test], targets[~test])
            probability[test] = decoder(features[test].float()).detach().softmax(1).numpy()
        scores.append(score_subjects(windows, probability, _CLASSES))
    summary = summarise(scores[0], groups)["balanced_accuracy"]
    first, second = (np.array([each["balanced_accuracy"] for each in pipeline.values()]) for pipeline in scores)
    paired = paired_difference((first - second) * subject_weights(list(scores[0]), groups))
    misses = [not low <= 0.5 <= high for low, high in (summary["ci95_uncorrected"], summary["ci95"])]
    return [*misses, paired["p_uncorrected"] < 0.05, paired["p"] < 0.05]


def error_rates(data: Path, draws: int) -> Iterator[str]:
    """The share of studies with a finding. It is in bold where there is something to find."""
    # A design's studies, whether its first pipeline has an effect, and whether the two differ.
    designs: dict[str, tuple[Callable[[np.random.Generator], Study], bool, bool]] = {
        "simulated, no effect": (partial(simulated, effects=(0, 0)), False, False),
        "simulated, no effect, a class per subject": (
            partial(simulated, effects=(0, 0), by_subject=True),
            False,
            False,
        ),
        "simulated, the same effect in both pipelines": (partial(simulated, effects=(1, 1)), True, False),
        "simulated, a larger effect in one": (partial(simulated, effects=(1, 0.6)), True, True),
    }
    if data.is_dir():
        eegmat = npa.Data(name="eegmat", root=str(data / "eegmat"))
        p300 = npa.Data(name="files", root=str(data / "p300"), window=1.0)
        rhythms = real(eegmat, "bandpass", BandPower, partial(BandPower, bands=[(13, 30)]))
        responses = real(p300, "highpass", partial(Waveform, step=0.1), BandPower)
        designs |= {
            "eegmat, shuffled labels": (partial(with_shuffled_labels, rhythms), False, False),
            "p300, shuffled labels": (partial(with_shuffled_labels, responses), False, False),
            "p300, true labels, 14 of its subjects": (partial(subset, responses), True, True),
        }
    yield "| Studies | Interval misses chance | uncorrected | Pipelines differ | uncorrected |"
    yield "|---|---|---|---|---|"
    for name, (draw, effect, differ) in sorted(designs.items(), key=lambda item: item[1][1:]):
        rates = np.mean(Parallel(-1)(delayed(outcome)(draw, seed) for seed in range(draws)), axis=0)
        shares = zip(100 * rates[[1, 0, 3, 2]], (effect, effect, differ, differ), strict=True)
        cells = (f"**{share:.1f} %**" if power else f"{share:.1f} %" for share, power in shares)
        yield f"| {name} | {' | '.join(cells)} |"


def long_short(data: Path, draws: int, overrides: list[str]) -> str:
    """Labels that mean only the length of a file: rest is the long one in a random half of eegmat's subjects."""
    scores = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subjects = sorted(path.name[7:9] for path in (data / "eegmat").glob("Subject*_1.edf"))
        for subject in subjects:
            for state in (1, 2):
                raw = npa.read(data / f"eegmat/Subject{subject}_{state}.edf")
                for label, seconds in (("long", 60), ("short", 20)):
                    npa.write(
                        raw.copy().crop(0, seconds, include_tmax=False), folder / f"{subject}_{state}_{label}.fif"
                    )
        for draw in range(draws):
            lines = ["path,subject,label"]
            for turn, subject in enumerate(np.random.default_rng(draw).permutation(subjects)):
                for state, label in enumerate(["long", "short"][:: 1 if turn % 2 else -1], 1):
                    lines.append(f"{subject}_{state}_{label}.fif,{subject},{label}")
            (folder / "manifest.csv").write_text("\n".join(lines))
            common = ["data=files", f"data.root={folder}", "data.fit_range=[1,40]", "folds=kfold", f"seed={draw}"]
            places = [f"cache.dir={folder}/cache", f"output_dir={folder}/{draw}"]
            with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
                failed = command(["train", *common, *overrides, *places])
            if failed:
                raise SystemExit(errors.getvalue())
            scores.append(
                json.loads((folder / f"{draw}/results.json").read_text())["summary"]["balanced_accuracy"]["mean"]
            )
    return f"| `{' '.join(overrides)}` | {draws} | {np.mean(scores):.3f} ({min(scores):.2f} to {max(scores):.2f}) |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=["error_rates", "long_short"])
    parser.add_argument("overrides", nargs="*", help="for long_short, as for train.py")
    parser.add_argument("--draws", type=int, help="default: 400 studies of each kind, or 12 draws of long_short")
    parser.add_argument("--data", type=Path, default=os.environ.get("NPA_TEST_DATA", "../shared/data"))
    options = parser.parse_intermixed_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    if options.check == "error_rates":
        for line in error_rates(options.data, options.draws or 400):
            print(line, flush=True)
    else:
        print(long_short(options.data, options.draws or 12, options.overrides))


if __name__ == "__main__":
    main()
