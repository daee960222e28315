"""Studies in which no class has any effect, and decoders that would find a leak in them."""

import mne
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import npa

RATE = 128
HALVES = {"folds": {"name": "kfold", "n": 2, "validation": 0}, "progress": False}


def white(rng, seconds, n_chans):
    return rng.standard_normal((n_chans, round(seconds * RATE)))


def drifting(rng, seconds, n_chans):
    return white(rng, seconds, n_chans) + 0.1 * white(rng, seconds, n_chans).cumsum(1)


def settling(rng, seconds, n_chans):
    """Electrodes that take some seconds to come to rest after each start."""
    x = white(rng, seconds, n_chans)
    return x + rng.normal(0, 10, (n_chans, 1)) * np.exp(-np.arange(x.shape[1]) / RATE / 8)


def as_raw(x):
    return mne.io.RawArray(1e-5 * x, mne.create_info([f"E{n}" for n in range(len(x))], RATE, "eeg"), verbose="error")


def as_files(make, lengths, n_subjects, n_chans, seed=0):
    """A file per subject and (label, seconds) in `lengths`."""
    rng = np.random.default_rng(seed)
    return [
        npa.Recording(as_raw(make(rng, seconds, n_chans)), subject, label=label)
        for subject in range(n_subjects)
        for label, seconds in lengths
    ]


def as_blocks(make, lengths, n_subjects, n_chans, seed=0):
    """The same as one recording per subject, for data.blocks=true."""
    rng, (labels, seconds) = np.random.default_rng(seed), zip(*lengths, strict=True)
    marks, events = mne.Annotations(np.cumsum(seconds) - seconds, seconds, labels), {label: label for label in labels}
    return [
        npa.Recording(as_raw(make(rng, sum(seconds), n_chans)).set_annotations(marks), subject, events=events)
        for subject in range(n_subjects)
    ]


def total_power(x):
    return np.log((x**2).mean((1, 2)))[:, None]


def by_power():
    return make_pipeline(FunctionTransformer(total_power), LogisticRegression(class_weight="balanced"))


def channel_power(x):
    return np.log((x**2).mean(2) + 1e-3)


def by_channel_power():
    return make_pipeline(
        FunctionTransformer(channel_power), StandardScaler(), LogisticRegression(class_weight="balanced")
    )


def is_at_chance(result):
    return not result.results["summary"]["balanced_accuracy"]["above_chance"]
