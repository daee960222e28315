"""What may be exchanged in a design if the signal says nothing about the target, for permutation tests."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from npa.design.design import Design

_FEW_CHANGES = 0.5  # of those that a random order has. Trials whose class changes less often come in blocks.


def permuted_targets(design: Design, seed: int) -> Iterator[np.ndarray]:
    """Give the targets of all windows under one random exchange after another."""
    rng = np.random.default_rng(seed)
    rows = np.arange(len(design.windows))
    if design.kind.unit != "window":
        sets = _people(design)
        while True:
            drawn = rows.copy()
            for people in sets:
                for person, other in zip(people, rng.permutation(len(people)), strict=True):
                    for own, theirs in zip(person, people[other], strict=True):
                        drawn[own] = theirs[0]
            yield design.targets[drawn]
    blocks, sequences = _within_people(design)
    while True:
        drawn = rows.copy()
        for person in blocks:
            for own, other in zip(person, rng.permutation(len(person)), strict=True):
                drawn[own] = person[other][0]
        for own in sequences:
            drawn[own] = np.roll(own, rng.integers(len(own)))
        yield design.targets[drawn]


def described(design: Design) -> str:
    """Say what `permuted_targets` exchanges, for a sentence."""
    if design.kind.unit != "window":
        return "the targets were exchanged between whole people"
    blocks, sequences = _within_people(design)
    clauses = {
        "the classes were exchanged between each person's blocks or files": blocks,
        "the sequence of targets was rotated within each recording": sequences,
    }
    return ", or ".join(clause for clause, used in clauses.items() if used)


def _people(design: Design) -> list[list[list[np.ndarray]]]:
    """Give sets of people who may take each other's targets, each person as the rows of their recordings.

    They have as many recordings. They also share a test fold, as the folds were balanced for the true targets.
    """
    windows = design.windows
    apart = any(len(fold.test_subjects) > 1 for fold in design.folds)
    fold_of = {subject: at for at, fold in enumerate(design.folds) for subject in fold.test_subjects if apart}
    sets: dict[tuple[int, int], list[list[np.ndarray]]] = {}
    for subject, rows in windows.groupby("subject", sort=False).indices.items():
        cases = windows.source.to_numpy()[rows] if design.kind.unit == "recording" else np.zeros(len(rows))
        person = [rows[cases == case] for case in np.unique(cases)]
        sets.setdefault((fold_of.get(subject, -1), len(person)), []).append(person)
    return list(sets.values())


def _within_people(design: Design) -> tuple[list[list[np.ndarray]], list[np.ndarray]]:
    """Give the blocks of each person who has blocks, and the rows of every other recording in their order.

    Neighbouring windows are alike, so they are never exchanged one by one. A rotation keeps the order of the targets.
    """
    table = design.windows[["subject", "source", "onset"]].assign(target=design.targets).reset_index(drop=True)
    blocks, sequences = [], []
    for _, own in table.sort_values(["source", "onset"], kind="stable").groupby("subject", sort=False):
        starts = own.target.ne(own.target.shift()) | own.source.ne(own.source.shift())
        if _come_in_blocks(design, own, starts):
            blocks.append([block.index.to_numpy() for _, block in own.groupby(starts.cumsum())])
        else:
            sequences += [recording.index.to_numpy() for _, recording in own.groupby("source")]
    return blocks, sequences


def _come_in_blocks(design: Design, own: pd.DataFrame, starts: pd.Series) -> bool:
    if design.data.target or design.has_stages:
        return False
    if not design.kind.event_locked or (own.groupby("source").target.nunique() == 1).all():
        return True
    by_chance = len(own) * (1 - (own.target.value_counts(normalize=True) ** 2).sum())
    return bool(starts.sum() < _FEW_CHANGES * by_chance)
