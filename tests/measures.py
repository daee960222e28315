"""Simulated studies of a number: an age that sets alpha's size, a level that wanders, and a reaction time."""

import mne
import numpy as np
import pandas as pd

import npa
from tests.nulls import RATE, white

NAMES = ["O1", "O2"]


def alpha(rng, sizes, n_chans=2):
    """Give white noise with a rhythm whose amplitude has one of the `sizes` in each second."""
    envelope = np.repeat(sizes, RATE)
    x = white(rng, len(sizes), n_chans) + envelope * np.sin(2 * np.pi * 10 * np.arange(len(envelope)) / RATE)
    return mne.io.RawArray(1e-5 * x, mne.create_info(NAMES[:n_chans], RATE, "eeg"), verbose="error")


def aged(people=range(16), effect=1.0, n_chans=2, seconds=12, **columns):
    recordings = []
    for person in people:
        rng = np.random.default_rng(person)
        age = round(rng.uniform(20, 80), 1)
        raw = alpha(rng, np.full(seconds, effect * age / 50), n_chans)
        known = {"age": age} | {name: value(age, rng) for name, value in columns.items()}
        recordings.append(npa.Recording(raw, f"person{person}", columns=known, target="age"))
    return recordings


def wandering(people=range(6), effect=1.0, seconds=120, step=0):
    """The level has a value for every 4 s, and lies a `step` higher in each person than in the last."""
    recordings = []
    for person in people:
        rng = np.random.default_rng(person)
        level = 50 + step * person + 30 * np.sin(rng.uniform(0, 7) + np.arange(seconds // 4) * rng.uniform(0.3, 0.6))
        spans = pd.DataFrame({"onset": 4.0 * np.arange(len(level)), "duration": 4.0, "level": level.round(2)})
        raw = alpha(rng, np.repeat(effect * level / 60, 4))
        recordings.append(npa.Recording(raw, f"person{person}", target=spans))
    return recordings


def reacting(person, n_trials=60, effect=1.0):
    """Give a recording in which a slower reaction follows a smaller wave, and its skewed reaction times."""
    rng = np.random.default_rng(person)
    times = (0.25 + rng.gamma(2, 0.08, n_trials)).round(3)
    raw = alpha(rng, np.zeros(2 * n_trials + 2))
    onsets = 1 + 2 * np.arange(n_trials)
    for onset, time in zip(onsets, times, strict=True):
        raw._data[:, onset * RATE : onset * RATE + RATE // 2] += effect * 5e-5 * (0.8 - time) * np.hanning(RATE // 2)
    return raw.set_annotations(mne.Annotations(onsets, 0, "go")), times


def reactions(people=range(6), **options):
    pairs = {person: reacting(person, **options) for person in people}
    return [npa.Recording(raw, f"person{person}", target=times) for person, (raw, times) in pairs.items()]


def gain(result):
    """Give the share of the dummy's error that is gone."""
    return 1 - result.score / result.results["summary"]["dummy_mae"]["mean"]


def beats_the_dummy(result):
    return result.results["summary"]["mae"]["above_chance"]
