"""What a run's decoders used: the drop in held-out score when a part of the signal is taken away."""

from collections.abc import Sequence
from functools import partial
from math import ceil

import numpy as np
import pandas as pd

from npa.batching.windows import Windows
from npa.design.design import Design
from npa.explaining.occlusion import Occlusion, occluded, occlusions
from npa.explaining.reopened import Reopened
from npa.machine.devices import own_generators
from npa.preprocessing.chain import same_population
from npa.storage.ownership import check_replaceable
from npa.study.held_out import held_out
from npa.study.records import UsedPart

_MOST_DRAWS = 3  # of the windows that stand in
_ENOUGH_WINDOWS = 1000  # over all draws


@own_generators()
def measure_usage(reopened: Reopened) -> None:
    """Leaves usage.json in the run's folder."""
    stored, design = reopened.stored, reopened.study.design
    folder = stored.folder
    check_replaceable(folder.path / "usage.json")
    parts = occlusions(design.layout, design.n_times, design.tmin if design.kind.event_locked else None)
    rows = np.concatenate([design.test_rows(fold) for fold in design.folds])
    decisions = np.concatenate(reopened.by_fold("Occluding", partial(_decisions, reopened, parts)))
    scores = {}
    for subject, own in design.windows.iloc[rows].groupby("subject", sort=False).indices.items():
        confusions = np.einsum("wt,wpc->ptc", np.eye(len(design.classes))[design.targets[rows[own]]], decisions[own])
        scores[subject] = [stored.kind.score(confusion) for confusion in confusions]
    table = pd.DataFrame(scores, dtype=float).T.dropna()
    folder.save_usage(
        [
            UsedPart(kind=part.kind, name=part.name, detail=part.detail, drops=(table[0] - table[at]).to_dict())
            for at, part in enumerate(parts, 1)
        ]
    )


def _decisions(reopened: Reopened, parts: Sequence[Occlusion], index: int) -> np.ndarray:
    """Count how often each class is chosen for a fold's test windows: (windows, 1 + parts, classes), first intact."""
    stored, study = reopened.stored, reopened.study
    design, signal = study.design, study.signal
    pipeline = stored.pipeline(index)
    if pipeline.population and not same_population(pipeline.population, signal.population):
        signal = study.signal_with(pipeline.population)
    rows = design.test_rows(design.folds[index])
    windows, scored = held_out(study, signal, pipeline, rows, stored.run.control)
    predictor = pipeline.predictor
    states = predictor.states(windows)  # A person stays calibrated by their true windows.
    reopened.check_outputs(index, predictor.predict(windows, states)[scored])
    rng = np.random.default_rng([stored.run.seed, index])
    one_hot = np.eye(len(design.classes))
    chosen = np.zeros((len(rows), 1 + len(parts), len(one_hot)))

    def decided(version: Windows) -> np.ndarray:
        decisions = predictor.decide(version)
        return one_hot[predictor.predict(version, states).argmax(1) if decisions is None else decisions][scored]

    chosen[:, 0] = decided(windows)
    bank_rows = np.arange(len(design.windows))  # They differ only where the test subjects have a bank of their own.
    bank_rows[rows] = windows.rows[scored]
    for _ in range(min(_MOST_DRAWS, ceil(_ENOUGH_WINDOWS / len(design.windows)))):
        drawn = _donors(design, rows, rng, anyones=not stored.kind.own_stand_ins)[rows]
        donors = np.arange(len(windows.origins.units))
        if any(predictor.reach):  # A neighbour must not give the part back.
            donors[:] = rng.choice(bank_rows[drawn], len(donors))
        donors[bank_rows[rows]] = bank_rows[drawn]
        for at, part in enumerate(parts, 1):
            chosen[:, at] += decided(occluded(windows, part, donors))
    return chosen


def _donors(design: Design, rows: np.ndarray, rng: np.random.Generator, anyones: bool) -> np.ndarray:
    """Draw for each row one of the same subject's test windows, of any class with the same chance.

    Where the class belongs to the subject, their own windows would all tell it, so `anyones` are taken.
    """
    donors = np.arange(len(design.windows))
    tested = design.windows.iloc[rows]
    for _, own in tested.groupby("subject", sort=False):
        pool = design.windows if anyones else own
        chances = 1 / pool.label.map(pool.label.value_counts()).to_numpy(float)
        donors[own.index] = rng.choice(pool.index, len(own), p=chances / chances.sum())
    return donors
