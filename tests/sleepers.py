"""Short nights in memory. A stage is a weak rhythm in noise, so that one page alone often misleads."""

import mne
import numpy as np

import npa
from tests.nulls import RATE

HERTZ = {"W": 10, "N2": 14, "N3": 3}
PAGE = 10
BY_PAGES = {"data.blocks": True, "data.window": PAGE}


def runs_of_stages(rng, n_runs=6, lengths=(6, 12)):
    order = np.concatenate([rng.permutation(list(HERTZ)) for _ in range(n_runs // 3)])
    return np.repeat(order, rng.integers(*lengths, len(order))).tolist()


def sleeper(seed, stages, strength=0.09, names=("C3",)):
    rng = np.random.default_rng(seed)
    phases = 2 * np.pi * np.repeat([HERTZ[stage] for stage in stages], PAGE * RATE).cumsum() / RATE
    x = rng.standard_normal((len(names), len(phases))) + strength * np.sin(phases)
    return mne.io.RawArray(2e-5 * x, mne.create_info(list(names), RATE, "eeg"), verbose="error")


def scored(raw, stages, name, shift=0.0):
    """Give a copy with a block for each run of `stages`. Those that are None stay unscored."""
    firsts = [at for at, stage in enumerate(stages) if at == 0 or stage != stages[at - 1]]
    runs = [(first, last) for first, last in zip(firsts, [*firsts[1:], len(stages)], strict=True) if stages[first]]
    marks = [(PAGE * first + shift, PAGE * (last - first), stages[first]) for first, last in runs]
    raw = raw.copy().set_annotations(mne.Annotations(*zip(*marks, strict=True)), emit_warning=False)
    return npa.Recording(raw, name, events={stage: stage for stage in HERTZ})


def nights(people=range(6), n_runs=6, **options):
    hypnograms = {person: runs_of_stages(np.random.default_rng([person, 1]), n_runs) for person in people}
    return [scored(sleeper(at, stages, **options), stages, f"person{at}") for at, stages in hypnograms.items()]
