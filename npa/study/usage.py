"""What a run's decoders used: the drop in held-out score when a part of the signal is taken away."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from torch import Tensor

from npa.decoding.decoders import Samples, predictor
from npa.decoding.occlusion import Part, parts_of
from npa.errors import InputError, collect_warnings
from npa.loading.cache import Cache
from npa.loading.cohort import Progress, silent
from npa.loading.folds import Fold
from npa.loading.sources import find_sources
from npa.loading.study_data import StudyData
from npa.ownership import check_replaceable
from npa.recordings.source import Source
from npa.storage import PathLike
from npa.study.records import UsedPart
from npa.study.scores import balanced_accuracy
from npa.study.stored import StoredRun

DRAWS = 3  # of the windows that stand in
_SAME_WITHIN = 0.01  # between stored and new probabilities, on average: another device rounds otherwise


def recordings_of(stored: StoredRun, root: PathLike | None, trust: bool) -> list[Source]:
    """Where the run found them, or under `root`."""
    data, path = stored.run.data, stored.folder.path
    if data.finder and not data.finder.startswith("npa.recordings.sets.") and not trust:
        raise InputError(f"{path}: its data.finder is {data.finder}. If you trust that code, add --trust.")
    if "." in str(data.options.get("dataset") or "") and not trust:
        raise InputError(f"{path}: its data.dataset is {data.options['dataset']}. If you trust that code, add --trust.")
    if root is None and data.root and not Path(data.root).expanduser().exists():
        raise InputError(f"{path}: its recordings are no longer at {data.root}. Say where they are with --data-root.")
    return find_sources(data if root is None else data.model_copy(update={"root": str(root)}))


def measure_usage(
    stored: StoredRun, sources: Sequence[Source], device: str, cache: Cache | None, progress: Progress = silent
) -> None:
    """Leaves usage.json in the run's folder."""
    plan, folder = stored.plan, stored.folder
    check_replaceable(folder.path / "usage.json")
    with collect_warnings():  # the run has stored them
        data = stored.data(sources, device, cache, progress)
        if [each.digest for each in data.sources] != [each["digest"] for each in plan["recordings"]]:
            raise InputError(f"{folder.path}: was trained on other recordings than those that are there now.")
        parts = parts_of(data.layout, data.n_times, data.tmin if data.event_locked else None)
        data.progress, tallies = silent, []
        for index in range(len(plan["folds"])):
            progress(f"Fold {index + 1} of {len(plan['folds'])}", index / len(plan["folds"]))
            tallies.append(_decisions(stored, index, data, parts))
    rows, decisions = (np.concatenate(each) for each in zip(*tallies, strict=True))
    by_subject, scores = bool(plan["subject_classes"]), {}
    for subject, own in data.windows.iloc[rows].groupby("subject", sort=False).indices.items():
        confusions = np.einsum("wt,wpc->ptc", np.eye(len(data.classes))[data.targets[rows[own]]], decisions[own])
        scores[subject] = [balanced_accuracy(confusion, by_subject) for confusion in confusions]
    table = pd.DataFrame(scores, dtype=float).T.dropna()
    folder.save_usage(
        [
            UsedPart(kind=part.kind, name=part.name, detail=part.detail, drops=(table[0] - table[at]).to_dict())
            for at, part in enumerate(parts, 1)
        ]
    )


def _decisions(stored: StoredRun, index: int, data: StudyData, parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
    """A fold's test rows, and how often each class is chosen for them (rows, 1 + parts, classes): first intact."""
    members = stored.decoders(index, stored.folder.checkpoint(index), data)
    if not stored.run.folds.across_subjects and "part" not in data.windows:
        data.split_within(stored.run.folds)
    rows = data.test_rows(Fold(**stored.plan["folds"][index]))
    predictors = [predictor(member.decoder, data, rows) for member in members]

    def predicted(samples: Samples) -> np.ndarray:
        return np.average([each(samples) for each in predictors], 0, [member.weight for member in members])

    intact, record = predicted(data.samples), stored.folder.fold(index)
    before = np.array(record["probabilities"] if record else [])
    if before.shape != intact.shape or np.abs(before - intact).mean() > _SAME_WITHIN:
        raise InputError(
            f"{stored.folder.path}: the decoder of fold {index + 1} no longer gives its stored predictions."
        )
    rng, one_hot = np.random.default_rng([stored.run.seed, index]), np.eye(len(data.classes))
    chosen = np.zeros((len(rows), 1 + len(parts), len(one_hot)))
    chosen[:, 0] = one_hot[intact.argmax(1)]
    for _ in range(DRAWS):
        donors = _donors(data, rows, rng, anyones=bool(stored.plan["subject_classes"]))
        for at, part in enumerate(parts, 1):
            chosen[:, at] += one_hot[predicted(partial(_without, data, part, donors)).argmax(1)]
    return rows, chosen


def _donors(data: StudyData, rows: np.ndarray, rng: np.random.Generator, anyones: bool) -> np.ndarray:
    """For each row, one of the same subject's test windows, of any class with the same chance.

    Where the class belongs to the subject, their own windows would all tell it, so `anyones` are taken.
    """
    donors, tested = np.arange(len(data.windows)), data.windows.iloc[rows]
    for _, own in tested.groupby("subject", sort=False):
        pool = data.windows if anyones else own
        chances = 1 / pool.label.map(pool.label.value_counts()).to_numpy(float)
        donors[own.index] = rng.choice(pool.index, len(own), p=chances / chances.sum())
    return donors


def _without(data: StudyData, part: Part, donors: np.ndarray, rows: np.ndarray) -> Iterator[Tensor]:
    return map(part.exchanged, data.samples(rows), data.samples(donors[rows]))
