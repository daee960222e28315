"""Simulated people with eyes open and closed, or with cued trials, for the tests of fitted decoders."""

import mne
import numpy as np

import npa
from tests.nulls import HALVES
from tests.signals import NAMES, make_raw

BRIEF = {"trainer.max_epochs": 2, "trainer.batches_per_epoch": 4, "folds.workers": 1}
ALPHA = {"open": 0.0, "closed": 1.2}


def state(person, label, seconds=24, names=NAMES, sfreq=128):
    return make_raw(seconds, sfreq, 10 * person + len(label), ALPHA[label], names)


def eyes(people=range(4), seconds=(30, 20), **options):
    """A long file with open eyes, and a shorter one with closed eyes."""
    return [
        npa.Recording(state(person, label, length, **options), f"person{person}", label=label)
        for person in people
        for label, length in zip(ALPHA, seconds, strict=True)
    ]


def cued(person, n_trials=30, codes=None, sign=1):
    """A target is followed by a slow wave at the back of the head."""
    raw = make_raw(2 * n_trials + 2, seed=person, names=NAMES[-4:])
    names = np.random.default_rng(person).permutation(np.resize(["target", "other"], n_trials))
    onsets = 1 + 2 * np.arange(n_trials)
    for onset in onsets[names == "target"]:
        raw._data[2:, onset * 128 : (onset + 1) * 128] += sign * 4e-5 * np.hanning(128) * np.sin(np.arange(128) / 5)
    return raw.set_annotations(mne.Annotations(onsets, 0, [(codes or {}).get(name, name) for name in names]))


def trials(people=range(4), **options):
    events = {"target": "target", "other": "other"}
    return [npa.Recording(cued(person, **options), f"person{person}", events=events) for person in people]


def as_files(recordings, folder):
    """Write the recordings and their manifest. Returns the manifest, and the same recordings by their paths."""
    lines, written = ["path,subject,label,events"], []
    for number, each in enumerate(recordings):
        path = folder / f"{each.subject}_{number}.fif"
        npa.write(each.data, path)
        events = "; ".join(f"{event}={label}" for event, label in (each.events or {}).items())
        lines.append(f"{path.name},{each.subject},{each.label or ''},{events}")
        written.append(npa.Recording(path, each.subject, label=each.label, events=each.events))
    (folder / "manifest.csv").write_text("\n".join(lines))
    return folder / "manifest.csv", written


def study(recordings, settings=None, **given):
    plain = {} if "experiment" in given else {"preprocess": "bandpass", "model": "bandpower"}
    return npa.train(recordings, settings=BRIEF | (settings or {}), **HALVES | plain | given)


def probabilities(table):
    return table.filter(like="p_").to_numpy()
