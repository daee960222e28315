"""One run: a data set, a condition and a model, over all folds."""

from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npa
from npa.decoding.cache import Cache
from npa.decoding.datamodule import EEGDataModule, Progress
from npa.decoding.decoders import build_decoder, probabilities
from npa.decoding.folds import Fold, check_enough, make_folds
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.resources import require_memory
from npa.decoding.training import starting_filter, train_decoder
from npa.decoding.windows import subject_labels
from npa.errors import InputError, collect_warnings, warn
from npa.spectra.fit import SpectralFit
from npa.storage import PathLike, digest, plain, save_csv, write_json
from npa.study.folder import RunFolder
from npa.study.scores import score_subjects, summarise
from npa.study.settings import Run
from npa.study.signals import describe_signals
from npa.study.tracking import Tracker, check_logger, tracking

_LIBRARIES = ("torch", "lightning", "braindecode", "mne", "specparam", "numpy", "scipy", "scikit-learn")


def run_study(
    run: Run,
    output_dir: PathLike,
    progress: Progress = lambda task, share: None,
    on_warnings: Callable[[list[str]], None] | None = None,
) -> dict[str, Any] | None:
    """Train the unfinished folds, and return what results.json holds; None while other parts are unfinished.

    Everything that can be refused is refused before training starts. Warnings go to `on_warnings` at that point.
    """
    folder = RunFolder(Path(output_dir))
    check_logger(run)
    if not run.overwrite:
        folder.check(run)
    with collect_warnings() as messages:
        data, folds = _prepare(run, progress)
    (on_warnings or (lambda held: list(map(warn, held))))(messages)
    folder.claim(run, _plan(run, data, folds) | {"warnings": messages})
    for name, prepared in data.prepared.items():
        if prepared.record["filter"]:
            folder.save_filter(name, prepared.record["filter"])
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


def _prepare(run: Run, progress: Progress) -> tuple[EEGDataModule, list[Fold]]:
    cache = Cache(run.cache.dir, run.cache.max_gb)
    data = EEGDataModule(run.data, run.preprocess, run.trainer, align=run.align, cache=cache, progress=progress)
    check_enough(data.subjects, run.folds)
    stand_in = SpectralFit(0, 0, 1) if run.preprocess.learnable else None
    decoders = [build_decoder(each, data.layout, data.n_times, 2, stand_in) for each in run.model.decoders.values()]
    data.setup()
    if len(data.classes) < 2:
        raise InputError(f"Decoding needs 2 classes at least, and all windows are {data.classes[0]!r}.")
    if lost := set(data.classes) - set(data.windows.label):
        raise InputError(f"No window of the class {min(lost)!r} is usable. Check data.window and data.reject_uv.")
    batch = min(run.trainer.batch_size, len(data.windows)) * max(len(data.layout.channels), 64) * data.n_times
    require_memory(4 * 8 * batch, data.device, "A training step", "Lower trainer.batch_size.")
    for decoder in decoders:
        if isinstance(decoder, FeatureRegression):  # the table, its copies and scikit-learn's
            size = 16 * decoder.dense.in_features * len(data.windows)
            require_memory(size, data.device, "The feature table", "Choose fewer data.channels.")

    if run.control == "shuffle_labels":
        data.shuffle_labels(run.seed)
    classes_of = {subject: set(labels) for subject, labels in data.windows.groupby("subject", sort=False).label}
    if subject_labels(data.windows):
        warn(
            "Each subject has one class, so scores are computed across subjects. The fit, the scaling and the "
            "standardised features are per subject, and may remove the very difference between the groups."
        )
    elif partial := [subject for subject, classes in classes_of.items() if len(classes) < len(data.classes)]:
        warn(f"Subject {', '.join(partial)} lacks a class, and is scored on the others alone.")
    return data, make_folds(classes_of, run.folds)


def _plan(run: Run, data: EEGDataModule, folds: list[Fold]) -> dict[str, Any]:
    recordings = [(each.subject, each.session, each.digest, each.label, each.events) for each in data.sources]
    places = data.windows.onset.round(6).tolist(), run.data.window
    groups = subject_labels(data.windows)
    return {
        "config": run.model_dump(mode="json"),
        "versions": {"npa": npa.__version__} | {name: version(name) for name in _LIBRARIES},
        "device": data.device.type,
        "data_digest": digest(recordings, places),
        "recordings": [
            {"name": each.path.name} | {key: getattr(each, key) for key in ("subject", "session", "digest", "options")}
            for each in data.sources
        ],
        "events": {name: label for each in data.sources for name, label in each.events.items()},
        "classes": data.classes,
        "subject_classes": groups and {subject: data.classes.index(label) for subject, label in groups.items()},
        "layout": asdict(data.layout),
        "folds": [asdict(fold) for fold in folds],
        "windows": data.counts,
        "preparation": {name: _outline(prepared.record) for name, prepared in data.prepared.items()},
    }


def _outline(record: dict[str, Any]) -> dict[str, Any]:
    outline = dict(record["cleaning"])
    if stored := record["filter"]:
        fits = stored["fit"] if isinstance(stored["fit"], list) else [stored["fit"]]
        outline |= {
            "exponent": np.median([fit["exponent"] for fit in fits]),
            "fit_r_squared": np.median([fit["r_squared"] for fit in fits]),
            "filter_r_squared": stored["r_squared"],
            "fit_range": fits[0]["freq_range"],
        }
    return outline


def _train_fold(
    run: Run,
    data: EEGDataModule,
    fold: Fold,
    index: int,
    folder: RunFolder,
    tracker: Tracker,
    report: Callable[[float], None],
) -> None:
    members = run.model.decoders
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
        outputs.append(probabilities(decoder, data, data.rows(fold.test_subjects)))
        weights[name] = {key: value.cpu() for key, value in decoder.state_dict().items()}
        if run.preprocess.learnable:
            learned.append(decoder[0].fit.to_dict())  # type: ignore[index]
    if not np.isfinite(outputs).all():
        raise InputError(f"Training diverged in fold {index}: the predictions are not finite. Lower model.lr.")
    if curves:
        save_csv(curves, folder.fold_path(index) / "curves.csv")
    start = starting_filter(data)
    initial = plain(start.to_dict()) if start else None
    record = {
        "probabilities": np.average(outputs, 0, [model.weight for model in members.values()]),
        "curves": curves,
        "initial_filter": initial,
        "learned_filters": learned,
    }
    folder.save_fold(index, {"weights": weights, "initial_filter": initial}, record)


def _gather(data: EEGDataModule, folds: list[Fold], folder: RunFolder) -> dict[str, Any] | None:
    """Whichever job finishes the last fold writes the results."""
    probability, fold_of = np.zeros((len(data.windows), len(data.classes))), np.zeros(len(data.windows), int)
    for index, fold in enumerate(folds):
        if (record := folder.fold(index)) is None:
            return None
        rows = data.rows(fold.test_subjects)
        probability[rows], fold_of[rows] = record["probabilities"], index
    table = data.windows[["subject", "recording", "onset", "label"]].assign(fold=fold_of)
    save_csv(with_probabilities(table, probability, data.classes), folder.path / "predictions.csv")
    plan = folder.plan()
    subjects = score_subjects(table, probability, data.classes)
    write_json(
        folder.path / "results.json",
        plan | {"subjects": subjects, "summary": summarise(subjects, plan["subject_classes"])},
    )
    return folder.results()


def with_probabilities(table: pd.DataFrame, probability: np.ndarray, classes: list[str]) -> list[dict[str, Any]]:
    columns = {f"p_{name}": probability[:, index] for index, name in enumerate(classes)}
    return table.assign(predicted=np.array(classes)[probability.argmax(1)], **columns).to_dict("records")
