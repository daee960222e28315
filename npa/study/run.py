"""One run: a data set, a condition and a model, over all folds."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npa.decoding.decoders import probabilities, stored_state
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.training import starting_filter, train_decoder
from npa.errors import InputError, collect_warnings, warn
from npa.loading.datamodule import EEGDataModule, Progress
from npa.loading.folds import Fold
from npa.recordings.source import Source
from npa.records import dumped
from npa.storage import PathLike, plain, save_csv, write_json
from npa.study.folder import RunFolder
from npa.study.plan import make_plan, prepare
from npa.study.records import FoldRecord, Results
from npa.study.scores import score_subjects, summarise
from npa.study.settings import Run
from npa.study.signals import describe_signals
from npa.study.tracking import Tracker, check_logger, tracking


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
        data, folds = prepare(run, progress, sources)
    if on_warnings:
        on_warnings(messages)
    else:
        for message in messages:
            warn(message)
    folder.claim(run, make_plan(run, data, folds, messages))
    for name, prepared in data.prepared.items():
        if prepared.record.filter:
            folder.save_filter(name, prepared.record.filter)
    if spans := _bad_spans(data):
        save_csv(spans, folder.path / "bad_spans.csv")
    if not (folder.path / "signals.npz").exists():
        folder.save_signals(describe_signals(data))

    with tracking(run, folder.path) as tracker:
        mine = range(run.folds.part, len(folds), run.folds.parts)
        for done, index in enumerate(mine):

            def report(share: float, index: int = index, done: int = done) -> None:
                progress(f"Fold {index + 1} of {len(folds)}", (done + share) / len(mine))

            report(0)
            with folder.lock(f"fold-{index}"):  # the same command may be running twice
                if folder.fold(index) is None:
                    _train_fold(run, data, folds[index], index, folder, tracker, report)
        with folder.lock():
            results = _gather(data, folds, folder)
        if results is not None:
            tracker.results(results)
    return results


def _bad_spans(data: EEGDataModule) -> list[dict[str, Any]]:
    return [
        {"subject": source.subject, "recording": str(source.path), **mark._asdict()}
        for group in data.groups
        for source, marks in zip(group.sources, data.prepared[group.name].record.marks, strict=True)
        for mark in marks
    ]


def _train_fold(
    run: Run,
    data: EEGDataModule,
    fold: Fold,
    index: int,
    folder: RunFolder,
    tracker: Tracker,
    report: Callable[[float], None],
) -> None:
    members = run.model.decoders_for(data.event_locked)
    curves: list[dict[str, Any]] = []
    weights, outputs, learned = {}, [], []
    for number, (name, model) in enumerate(members.items()):

        def on_epoch(scores: dict[str, float], name: str = name, number: int = number) -> None:
            curves.append({"model": name, **scores})
            tracker.epoch(f"fold{index}_{name}", scores)
            report((number + scores["epoch"] / run.trainer.max_epochs) / len(members))

        # Each fold has its own seed, so a resumed or spread run gives what an undisturbed one does.
        seed = int(np.random.SeedSequence([run.seed, index, number]).generate_state(1)[0])
        data.select(fold, seed)
        decoder = train_decoder(model, data, seed, on_epoch)
        outputs.append(probabilities(decoder, data, data.test_rows(fold)))
        if isinstance(decoder, EstimatorDecoder) and model.own:
            model.own.fitted[index] = decoder.estimator
        weights[name] = stored_state(decoder)
        if run.preprocess.learnable:
            learned.append(decoder[0].fit.to_dict())  # type: ignore[index]
    if not np.isfinite(outputs).all():
        raise InputError(f"Training diverged in fold {index}: the predictions are not finite. Lower model.lr.")
    if curves:
        save_csv(curves, folder.fold_path(index) / "curves.csv")
    start = starting_filter(data)
    initial = plain(start.to_dict()) if start else None
    record: FoldRecord = {
        "probabilities": np.average(outputs, 0, [model.weight for model in members.values()]).tolist(),
        "curves": curves,
        "initial_filter": initial,
        "learned_filters": learned,
    }
    population = dumped(data.population) if data.population else None
    folder.save_fold(index, {"weights": weights, "initial_filter": initial, "population": population}, record)


def _gather(data: EEGDataModule, folds: list[Fold], folder: RunFolder) -> Results | None:
    """Whichever job finishes the last fold writes the results."""
    probability, fold_of = np.zeros((len(data.windows), len(data.classes))), np.zeros(len(data.windows), int)
    for index, fold in enumerate(folds):
        if (record := folder.fold(index)) is None:
            return None
        rows = data.test_rows(fold)
        probability[rows], fold_of[rows] = record["probabilities"], index
    table = data.windows[["subject", "recording", "onset", "label"]].assign(fold=fold_of)
    save_csv(with_probabilities(table, probability, data.classes), folder.path / "predictions.csv")
    plan = folder.plan()
    subjects = score_subjects(table, probability, data.classes)
    write_json(
        folder.path / "results.json",
        {**plan, "subjects": subjects, "summary": summarise(subjects, plan["subject_classes"])},
    )
    return folder.results()


def with_probabilities(table: pd.DataFrame, probability: np.ndarray, classes: list[str]) -> list[dict[str, Any]]:
    columns = {f"p_{name}": probability[:, index] for index, name in enumerate(classes)}
    return table.assign(predicted=np.array(classes)[probability.argmax(1)], **columns).to_dict("records")
