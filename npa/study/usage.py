"""What a run's decoders used: the drop in held-out score when a part of the signal is taken away."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from npa.batching.windows import Windows
from npa.decoding.occlusion import Occlusion, occluded, occlusions
from npa.decoding.predictors.predictor import Predictor
from npa.design.design import Design
from npa.design.folds import Fold
from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.machine.arithmetic import repeatable
from npa.machine.cache import Cache
from npa.machine.devices import own_generators
from npa.machine.terminal import Milestone, Progress, silent
from npa.preprocessing.chain import same_population
from npa.recordings.source import Source
from npa.storage.ownership import check_replaceable
from npa.study.held_out import HeldOut, held_out
from npa.study.records import UsedPart
from npa.study.stored import StoredRun

DRAWS = 3  # of the windows that stand in
_SAME_WITHIN = 0.01  # between stored and new probabilities, on average: another device rounds otherwise


@own_generators()
def measure_usage(
    stored: StoredRun, sources: Sequence[Source], device: str, cache: Cache, progress: Progress = silent
) -> None:
    """Leaves usage.json in the run's folder."""
    plan = stored.plan
    folder = stored.folder
    tallies = []
    check_replaceable(folder.path / "usage.json")
    with collect_findings():  # the run has stored them
        study = stored.study(sources, device, cache)
        design = study.design if stored.run.folds.across_subjects else study.design.with_folds(stored.run.folds)
        study = replace(study, design=design)
        parts = occlusions(design.layout, design.n_times, design.tmin if design.kind.event_locked else None)
        signal = study.signal
        for index, fold in enumerate(plan["folds"]):
            progress(Milestone(f"Fold {index + 1} of {len(plan['folds'])}"), index / len(plan["folds"]))
            pipeline = stored.pipeline(index)
            if pipeline.population and not same_population(pipeline.population, signal.population):
                signal = study.signal_with(pipeline.population)
            rows = design.test_rows(Fold(**fold))
            with repeatable(signal.device):
                test = held_out(study, signal, pipeline, rows, stored.run.control)
                tallies.append((rows, _decisions(stored, index, design, rows, test, pipeline.predictor, parts)))
    rows, decisions = (np.concatenate(each) for each in zip(*tallies, strict=True))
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


def _decisions(
    stored: StoredRun,
    index: int,
    design: Design,
    rows: np.ndarray,
    test: HeldOut,
    predictor: Predictor,
    parts: Sequence[Occlusion],
) -> np.ndarray:
    """How often each class is chosen for a fold's test `rows` (windows, 1 + parts, classes): first intact."""
    windows, scored = test
    states = predictor.states(windows)  # A person stays calibrated by their true windows.
    intact = predictor.predict(windows, states)[scored]
    record = stored.folder.fold(index)
    before = np.array(record["probabilities"] if record else [])
    if before.shape != intact.shape or np.abs(before - intact).mean() > _SAME_WITHIN:
        raise InputError(
            f"{stored.folder.path}: the decoder of fold {index + 1} no longer gives its stored predictions."
        )
    rng = np.random.default_rng([stored.run.seed, index])
    one_hot = np.eye(len(design.classes))
    chosen = np.zeros((len(rows), 1 + len(parts), len(one_hot)))

    def decided(version: Windows) -> np.ndarray:
        decisions = predictor.decide(version)
        return one_hot[predictor.predict(version, states).argmax(1) if decisions is None else decisions][scored]

    chosen[:, 0] = decided(windows)
    bank_rows = np.arange(len(design.windows))  # They differ only where the test subjects have a bank of their own.
    bank_rows[rows] = windows.rows[scored]
    for _ in range(DRAWS):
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
