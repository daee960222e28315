"""Simulated people whose classes differ in one known part of the spectrum, or in one known source."""

import mne
import numpy as np

import npa
from tests.signals import NAMES

RATE = 128
EFFECTS = {"exponent": 0.35, "offset": 0.3, "alpha": 0.5, "beta": 0.4, "knee": 1.0, "nothing": 0.0}


def spectrum(freqs, person, part, amount, knee):
    """Give the log power of specparam's model, with so much more of one `part`."""
    rng = np.random.default_rng(person)
    values = {"exponent": rng.uniform(1.2, 1.8) + 0.5 * knee, "offset": rng.uniform(-0.2, 0.2), "knee": 1.5}
    values |= {"alpha": rng.uniform(0.3, 0.6), "beta": 0.1, "nothing": 0.0}
    values[part] += amount * EFFECTS[part]
    peaks = (("alpha", rng.uniform(9, 11), 1.2), ("beta", rng.uniform(18, 22), 2.0))
    bumps = sum(values[name] * np.exp(-0.5 * ((freqs - centre) / std) ** 2) for name, centre, std in peaks)
    return values["offset"] - np.log10(knee * 10 ** values["knee"] + freqs.clip(0.3) ** values["exponent"]) + bumps


def signal(person, part, amount, knee=False, seconds=60, n_chans=4, mixed=False):
    freqs = np.fft.rfftfreq(seconds * RATE, 1 / RATE)
    white = np.random.default_rng([person, round(1000 * abs(amount))]).standard_normal((n_chans, seconds * RATE))
    x = np.fft.irfft(np.fft.rfft(white) * 10 ** (spectrum(freqs, person, part, amount, knee) / 2))
    return 1e-4 * (np.eye(n_chans) + 0.4 * mixed) @ x


def as_raw(x):
    return mne.io.RawArray(x, mne.create_info(NAMES[-len(x) :], RATE, "eeg"), verbose="error")


def two_states(part, people=8, **options):
    return [
        npa.Recording(as_raw(signal(person, part, amount, **options)), f"person{person}", label=label)
        for person in range(people)
        for amount, label in enumerate(["less", "more"])
    ]


def two_groups(part, people=16, **options):
    return [
        npa.Recording(as_raw(signal(at, part, 3 * (at % 2), seconds=20, **options)), at, label="ab"[at % 2])
        for at in range(people)
    ]


def blob(centre, width):
    """Give a smooth map over the ten channels of `NAMES`, which lie in five rows of two."""
    places = np.array([(row, column) for row in range(5) for column in (-1, 1)])
    return np.exp(-((places - centre) ** 2).sum(1) / 2 / width**2)


SOURCE, NOISE = blob((3.5, -0.7), 1.2), blob((2.0, 0.3), 2.0)


def with_a_source(person, evoked, n_trials=80, noise=3):
    """In half of the trials, the source has a wave at 0.3 s or more alpha. The `noise` is so many times as strong."""
    rng = np.random.default_rng(person)
    classes = rng.permutation(np.arange(n_trials) % 2)
    times = np.arange(2 * RATE) / RATE
    if evoked:
        source = 4 * classes[:, None] * np.exp(-0.5 * ((times - 0.3) / 0.05) ** 2)
    else:
        source = (1 + 2 * classes[:, None]) * np.sin(2 * np.pi * (10 * times + rng.uniform(size=(n_trials, 1))))
    x = np.outer(SOURCE, np.r_[np.zeros(RATE), source.ravel()])
    x += np.outer(NOISE, noise * source.max() * rng.standard_normal(x.shape[1])) + rng.standard_normal(x.shape)
    marks = mne.Annotations(1 + 2 * np.arange(n_trials), 0, np.array(["other", "target"])[classes])
    return npa.Recording(
        as_raw(1e-6 * x).set_annotations(marks), person, events={name: name for name in marks.description}
    )
