"""One run: a data set, a condition and a model, over all folds."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npa.errors import collect_warnings, warn
from npa.loading.cohort import Progress
from npa.loading.folds import Fold
from npa.loading.study_data import StudyData
from npa.recordings.source import Source
from npa.storage import PathLike, save_csv, write_json
from npa.study.fold_training import Assignment, repeats, train_folds
from npa.study.folder import RunFolder
from npa.study.plan import make_plan, prepare
from npa.study.records import Results
from npa.study.scores import score_subjects, summarise
from npa.study.settings import Run
from npa.study.signals import describe_signals
from npa.study.tracking import check_logger, tracking


def run_study(
    run: Run,
    output_dir: PathLike,
    progress: Progress = lambda task, share: None,
    on_warnings: Callable[[list[str]], None] | None = None,
    sources: Sequence[Source] | None = None,
) -> Results | None:
    """Train the unfinished folds of a run. Everything that can be refused is refused before training starts.

    Args:
        run: Its settings.
        output_dir: Its folder. Finished folds in there are kept.
        progress: Called with what is being done, and the share of it that is finished.
        on_warnings: Gets the warnings about the data before training. By default they are raised as NpaWarnings.
        sources: The recordings, in place of those that `run.data` would find.

    Returns:
        What results.json holds, or None while other parts of the run are unfinished.
    """
    folder = RunFolder(Path(output_dir))
    check_logger(run)
    if not run.overwrite:
        folder.check(run)
    with collect_warnings() as messages:
        data, folds, demand = prepare(run, progress, sources)
    if on_warnings:
        on_warnings(messages)
    else:
        for message in messages:
            warn(message)
    assignment = Assignment(run, data, folds, folder)
    folder.claim(run, make_plan(run, data, folds, messages), partial(repeats, assignment, demand, progress))
    for name, prepared in data.prepared.items():
        if prepared.record.filter:
            folder.save_filter(name, prepared.record.filter)
    if spans := _bad_spans(data):
        save_csv(spans, folder.path / "bad_spans.csv")
    if not (folder.path / "signals.npz").exists():
        folder.save_signals(describe_signals(data))

    mine = range(run.folds.part, len(folds), run.folds.parts)
    with tracking(run, folder, mine) as tracker:
        train_folds(assignment, mine, demand, tracker, progress)
        with folder.lock():
            tracker.results = _gather(data, folds, folder)
    return tracker.results


def _bad_spans(data: StudyData) -> list[dict[str, Any]]:
    return [
        {"subject": source.subject, "recording": str(source.path), **mark._asdict()}
        for group in data.groups
        for source, marks in zip(group.sources, data.prepared[group.name].record.marks, strict=True)
        for mark in marks
    ]


def _gather(data: StudyData, folds: list[Fold], folder: RunFolder) -> Results | None:
    """Whichever job finishes the last fold writes the results."""
    probability, fold_of = np.zeros((len(data.windows), len(data.classes))), np.zeros(len(data.windows), int)
    records = list(filter(None, map(folder.fold, range(len(folds)))))
    if len(records) < len(folds):
        return None
    for index, (fold, record) in enumerate(zip(folds, records, strict=True)):
        rows = data.test_rows(fold)
        probability[rows], fold_of[rows] = record["probabilities"], index
    table = data.windows[["subject", "recording", "onset", "label"]].assign(fold=fold_of)
    save_csv(with_probabilities(table, probability, data.classes), folder.path / "predictions.csv")
    plan = folder.plan()
    subjects = score_subjects(table, probability, data.classes)
    validation: list[Any] = [record.get("validation_score") for record in records]
    outcome = {
        "device": "+".join(sorted({record.get("device", plan["device"]) for record in records})),
        "subjects": subjects,
        "summary": summarise(subjects, plan["subject_classes"]),
        "validation_score": None if None in validation else np.mean(validation),
    }
    write_json(folder.path / "results.json", {**plan, **outcome})
    return folder.results()


def with_probabilities(table: pd.DataFrame, probability: np.ndarray, classes: list[str]) -> list[dict[str, Any]]:
    columns = {f"p_{name}": probability[:, index] for index, name in enumerate(classes)}
    return table.assign(predicted=np.array(classes)[probability.argmax(1)], **columns).to_dict("records")
