"""Small studies in which the class with the number k is a 10 Hz rhythm on the k-th channel."""

import mne
import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import npa

SITES = ["F3", "F4", "P3", "P4"]
BRIEF = {"max_epochs": 1, "batches_per_epoch": 1, "batch_size": 4}
HALVES = {"name": "kfold", "n": 2, "validation": 0}


def steady(seed, kind, seconds=16, sites=SITES, size=2.0):
    x = np.random.default_rng([seed, kind]).normal(size=(len(sites), 128 * seconds))
    x[kind] += size * np.sin(2 * np.pi * 10 * np.arange(x.shape[1]) / 128)
    return mne.io.RawArray(1e-5 * x, mne.create_info(sites, 128, "eeg"), verbose="error")


def as_files(labels=("a", "b"), count=3, **options):
    return [
        npa.Recording(steady(subject, kind, **options), subject, label=label)
        for subject in range(count)
        for kind, label in enumerate(labels)
    ]


def cued(seed, kinds, count=12, rate=128, every=3.0, span=(0.0, 2.0)):
    """`kinds` has the number for each event's name."""
    rng = np.random.default_rng(seed)
    names, onsets = rng.permutation(np.resize(list(kinds), count)), 1 + every * np.arange(count)
    times = np.arange(round((onsets[-1] + every + 2) * rate)) / rate
    x = rng.normal(size=(4, len(times)))
    for name, onset in zip(names, onsets, strict=True):
        x[kinds[name]] += 3 * np.sin(2 * np.pi * 10 * times) * (times >= onset + span[0]) * (times < onset + span[1])
    raw = mne.io.RawArray(1e-5 * x, mne.create_info(SITES, rate, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, names))


def trials(raw, tmin=0.0, tmax=2.0, codes="auto", **options):
    events, codes = mne.events_from_annotations(raw, codes, verbose="error")
    return mne.Epochs(raw, events, codes, tmin, tmax, **{"baseline": None, "preload": True} | options, verbose="error")


def log_variance(x):
    return np.log(x.var(2) + 1e-9)


def by_variance(classifier):
    return make_pipeline(FunctionTransformer(log_variance), StandardScaler(), classifier)


def quick(data, settings=None, **given):
    defaults = {"preprocess": npa.Preprocess.named("bandpass", blinks=False), "model": "bandpower", "progress": False}
    return npa.train(data, settings={"folds.workers": 1} | (settings or {}), **defaults | given)
