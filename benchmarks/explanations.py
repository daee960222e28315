"""The spectral shares on every public set, and the error rates of the cluster test and the permutation test."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

import npa
from benchmarks.sets import OF_NUMBERS, SETS, study_of
from npa.reports.page import colour, panels
from npa.statistics.inference import ALPHA

SHAPES = ("interleaved trials", "blocks of trials", "a class per person", "a value per trial", "a value per person")
_RATE = 64
_PARTS = ["background", "rhythms", "other"]


def shares(data: Path, folder: Path) -> Iterator[str]:
    """Leave the shares of `best` in shares.csv. Give the lines of a table of the part that counts most in each."""
    yield "| Set | Of the background | Of the rhythms | The evoked response |"
    yield "|---" * 4 + "|"
    tables = []
    for name in SETS | OF_NUMBERS:
        study = study_of(name, data, folder)
        study["settings"] |= {"model.context": [60, 0]} if name == "anaesthesia" else {}
        result = npa.sweep(**study, experiment="best", output_dir=folder / "runs", progress=False).runs[0]
        table = npa.spectral_shares(result, split=True, progress=False).assign(set=name)
        tables.append(table)
        yield f"| {name} | {' | '.join(_largest(table[table.within == part]) for part in _PARTS)} |"
    pd.concat(tables).to_csv(folder / "shares.csv", index=False)


def _largest(parts: pd.DataFrame) -> str:
    clear = parts[parts.low > 0].sort_values("share")
    return "".join(
        f"{row.part}, {row.share:.2f} ({row.low:.2f} to {row.high:.2f})" for row in clear.tail(1).itertuples()
    )


def shares_figure(folder: Path) -> Figure:
    table = pd.read_csv(folder / "shares.csv")
    names = list(SETS | OF_NUMBERS)
    figure, axes = panels(len(_PARTS), size=(3.0, 4.0), sharey=True, sharex=True)
    for index, (axis, part) in enumerate(zip(axes, _PARTS, strict=True)):
        own = table[table.part == part].set_index("set").reindex(names)
        errors = own.share - own.low, own.high - own.share
        axis.errorbar(own.share, range(len(names)), xerr=errors, fmt="D", color=colour(index))
        for at in np.flatnonzero(own.share.isna()):
            axis.text(0.5, at, "no shares", ha="center", va="center", color="grey", fontsize=9)
        for edge in (0, 1):
            axis.axvline(edge, color="black", linewidth=0.8, linestyle=":")
        axis.set(title=part, xlabel="share of the separation")
    axes[0].set_yticks(range(len(names)), names)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    return figure


def null_study(seed: int) -> tuple[bool, bool]:
    """Draw trials without an effect. Say whether the cluster test and the permutation test find one."""
    rng = np.random.default_rng(seed)
    shape = SHAPES[seed % len(SHAPES)]
    n_people = int(rng.integers(12, 21) if "person" in shape else rng.integers(5, 11))
    n_classes = int(rng.integers(2, 4))
    recordings = [_person(rng, person, shape, n_classes) for person in range(n_people)]
    settings: dict[str, Any] = {"data.window": 0.75, "folds.workers": 1, "folds.validation": 0}
    folds = "loso" if n_people < 7 else {"name": "kfold", "n": 3}
    result = npa.train(recordings, preprocess="raw", model="waveform", folds=folds, settings=settings, progress=False)
    cluster = npa.time_course(result, progress=False).cluster_p.min()
    return bool(cluster <= ALPHA), bool(npa.permutation_test(result, 19, progress=False).p[0] <= ALPHA)


def _person(rng: np.random.Generator, person: int, shape: str, n_classes: int) -> npa.Recording:
    """Each has a response of their own to every event, which grows or fades, in noise that drifts."""
    n_trials = 12 if "person" in shape else 36
    response = np.convolve(rng.standard_normal(2 * _RATE), np.hanning(9), "same").reshape(2, _RATE)
    sizes = rng.normal() + rng.normal() * np.linspace(-1, 1, n_trials)
    x = np.hstack([np.zeros((2, _RATE)), *(size * response for size in sizes)])
    x += rng.standard_normal(x.shape) + 0.2 * rng.standard_normal(x.shape).cumsum(1)
    raw = mne.io.RawArray(1e-5 * x, mne.create_info(["Cz", "Pz"], _RATE, "eeg"), verbose="error")
    onsets = 1.0 + np.arange(n_trials)
    if shape == "a value per trial":
        marks = mne.make_fixed_length_events(raw, start=1, duration=1.0)[:n_trials]
        values = pd.DataFrame({"value": rng.normal() + rng.standard_normal(len(marks))})
        epochs = mne.Epochs(raw, marks, tmin=0, tmax=0.8, baseline=None, metadata=values, preload=True, verbose="error")
        return npa.Recording(epochs, person, target="value")
    if shape == "a value per person":
        raw.set_annotations(mne.Annotations(onsets, 0, "cue"))
        return npa.Recording(raw, person, events={"cue": "cue"}, columns={"age": rng.normal(50, 10)}, target="age")
    classes = np.full(n_trials, person % n_classes)
    if shape == "interleaved trials":
        classes = rng.permutation(np.r_[np.arange(n_trials - 12) % n_classes, np.zeros(12, int)])
    elif shape == "blocks of trials":
        classes = np.repeat(rng.permutation(n_classes), n_trials // n_classes)
    names = np.array(["a", "b", "c"])[classes].tolist()
    return npa.Recording(raw.set_annotations(mne.Annotations(onsets, 0, names)), person, events={n: n for n in names})


def error_rates(count: int = 200) -> Iterator[str]:
    found = np.array(Parallel(-1)(delayed(_in_a_cache_of_its_own)(seed) for seed in range(count)))
    yield "| Design | Studies | With a cluster | With a significant permutation test |"
    yield "|---" * 4 + "|"
    for at, shape in enumerate(SHAPES):
        own = found[at :: len(SHAPES)]
        yield f"| {shape} | {len(own)} | {own[:, 0].sum()} | {own[:, 1].sum()} |"
    yield f"| All | {count} | {found[:, 0].mean():.1%} | {found[:, 1].mean():.1%} |"


def _in_a_cache_of_its_own(seed: int) -> tuple[bool, bool]:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NPA_CACHE"] = folder
        return null_study(seed)
