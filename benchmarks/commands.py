"""Whole commands beside the last release, each from a cold cache and with its start-up."""

import json
import sys
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

import npa
from benchmarks.measure import Row, Setting, agreeing, in_python, timed
from benchmarks.release import RELEASE, unpacked
from npa.storage.files import save_csv

_PEER = f"commit {RELEASE}"


class Trained(NamedTuple):
    seconds: float
    score: float
    folder: Path


def _command(setting: Setting, *words: object, source: Path | None = None) -> float:
    return timed(lambda: in_python(setting, uuid.uuid4().hex, "-m", "npa", *words, source=source), 1)[0]


def _train(setting: Setting, *words: str, source: Path | None = None) -> Trained:
    folder = setting.scratch / uuid.uuid4().hex
    places = f"output_dir={folder}", f"trainer.accelerator={setting.device.type}"
    seconds = _command(setting, "train", *words, *places, source=source)
    summary = json.loads((folder / "results.json").read_text())["summary"]
    return Trained(seconds, summary["balanced_accuracy"]["mean"], folder)


@cache
def _compiled_release(setting: Setting) -> Path:
    """Unpack the release, and let Python and Numba compile both it and this code, as a user's first run does."""
    release = unpacked(setting.scratch)
    for source in (None, release):
        _train(setting, "model=lstm", "data.n_subjects=3", "data.n_trials=16", "trainer.max_epochs=1", source=source)
    return release


def mission(setting: Setting) -> Iterator[Row]:
    words = "preprocess=npa", "model=lstm", "data=eegmat", f"data.root={setting.data / 'eegmat'}", "folds=kfold"
    release = _compiled_release(setting)
    ours, theirs = _train(setting, *words), _train(setting, *words, source=release)
    agreement = agreeing(abs(ours.score - theirs.score), 0.01, "score differs by")
    yield Row("`preprocess=npa model=lstm` on eegmat, five folds", _PEER, ours.seconds, theirs.seconds, agreement)


def predicting(setting: Setting) -> Iterator[Row]:
    root = setting.data / "eegmat"
    release = _compiled_release(setting)
    words = "experiment=best", "data=eegmat", f"data.root={root}", "folds=kfold"
    ours, theirs = _train(setting, *words), _train(setting, *words, source=release)
    agreement = agreeing(abs(ours.score - theirs.score), 0.01, "score differs by")
    yield Row("`best` on eegmat, five folds", _PEER, ours.seconds, theirs.seconds, agreement)
    yield Row("`npa explain` of that run", "its training", _command(setting, "explain", ours.folder), ours.seconds, "")

    decoder = setting.scratch / "best.npa"
    _command(setting, "fit", ours.folder, "--levels", "none", "--out", decoder)
    files = *sorted(root.glob("Subject00_*.edf")), "--out", setting.scratch / "predictions.csv", "--overwrite"
    from_file = _command(setting, "predict", decoder, *files)
    from_run = _command(setting, "predict", theirs.folder, *files, source=release)
    yield Row("`npa predict FILE` of two recordings", f"`npa predict RUN` at {RELEASE}", from_file, from_run, "")
    imports = timed(lambda: in_python(setting, "none", "-c", "import torch, pandas, mne.io.base"), 1)[0]
    yield Row("the same", "importing torch, pandas and MNE's readers", from_file, imports, "")


def graz(setting: Setting) -> Iterator[Row]:
    if not (setting.data / "graz").is_dir():
        print("Skipped graz: the folder of recordings does not have it.", file=sys.stderr)
        return
    words = "experiment=best", "data=files", f"data.root={setting.data / 'graz'}"
    release = _compiled_release(setting)
    ours, theirs = _train(setting, *words), _train(setting, *words, source=release)
    yield Row("`best` on graz", _PEER, ours.seconds, theirs.seconds, f"scores {ours.score:.3f} and {theirs.score:.3f}")


def classes(setting: Setting) -> Iterator[Row]:
    words = "experiment=best", "data=files", "data.window=1"
    many, few = (_train(setting, *words, f"data.root={_trials(setting.scratch, count)}") for count in (40, 4))
    scores = f"scores {many.score:.2f} and {few.score:.2f}"
    yield Row("`best` on 720 trials of 4 channels, in 40 classes", "4 classes", many.seconds, few.seconds, scores)


def _trials(scratch: Path, n_classes: int) -> Path:
    """Write six people in whom each class evokes a waveform of its own, and give their manifest."""
    rng = np.random.default_rng(0)
    rate, n_trials = 128, 120
    names = [f"class{index}" for index in range(n_classes)]
    waveforms = mne.filter.filter_data(rng.standard_normal((n_classes, 2, rate)), rate, None, 12)
    responses = rng.standard_normal((4, 2)) @ waveforms
    rows = []
    for person in range(6):
        order = rng.permutation(np.arange(n_trials) % n_classes)
        x = np.hstack(list(np.pad(responses[order], ((0, 0), (0, 0), (rate // 2, rate // 2)))))
        info = mne.create_info(["C3", "Cz", "C4", "Pz"], rate, "eeg")
        raw = mne.io.RawArray(1e-5 * (0.5 * x + rng.standard_normal(x.shape)), info)
        raw.set_annotations(mne.Annotations(0.5 + 2 * np.arange(n_trials), 0, np.array(names)[order]))
        path = scratch / f"{n_classes}-{person}.fif"
        npa.write(raw, path)
        rows.append({"path": str(path), "subject": person, "events": "; ".join(f"{name}={name}" for name in names)})
    save_csv(rows, scratch / f"{n_classes}.csv")
    return scratch / f"{n_classes}.csv"
