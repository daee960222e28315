"""A run's folds, trained side by side. Each has its own seed, so it comes out the same wherever it runs."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from npa.config.run import Run
from npa.decoding.decoders import build_decoder, stored_state
from npa.decoding.ensemble import Ensemble, stacking_weights
from npa.decoding.features import table_of
from npa.decoding.models.braindecode import Braindecode, Frozen
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.models.linear import FeatureRegression
from npa.decoding.training import starting_filter, train_decoder
from npa.errors import InputError, NpaWarning
from npa.findings.raising import collect_findings
from npa.loading.study import Study
from npa.machine.processes import Notify
from npa.machine.terminal import Milestone, Progress
from npa.machine.workers import Pool, choose_pool, limited_threads, run_tasks
from npa.statistics.scores import mean_balanced_accuracy
from npa.storage.files import plain
from npa.storage.records import dumped
from npa.study.checkpoints import save_fold
from npa.study.folder import RunFolder
from npa.study.plan import FoldCost
from npa.study.records import Checkpoint, FoldRecord
from npa.study.tracking import Tracker

_GIVE_UP_AFTER = 3  # failed folds: the cause is then no accident
_SAME_WITHIN = 1e-4  # between two trainings' probabilities
_CERTAIN = 0.99


class Epoch(NamedTuple):
    member: str
    scores: dict[str, float]
    share: float  # of the fold


class _Trained(NamedTuple):
    record: FoldRecord
    checkpoint: Checkpoint
    frozen: dict[str, Any]  # the weights of networks that no fold changes
    estimator: Any  # the user's as it was fitted, which cannot be stored


@dataclass(frozen=True)
class FoldJob:
    run: Run
    study: Study
    cost: FoldCost
    folder: RunFolder


def train_folds(job: FoldJob, mine: Sequence[int], tracker: Tracker, show: Progress) -> None:
    """Those of `mine` that are unfinished. One that fails does not stop the others."""
    run, study, count = job.run, job.study, len(job.study.design.folds)
    shares = {index: float(job.folder.fold(index) is not None) for index in mine}
    left = [index for index in mine if not shares[index]]
    pool, placed = _pool(job, len(left)), {}
    if left and pool.shares_memory:
        placed[study.signal.device] = study = study.on(study.signal.device)
        if not study.preparer.chains.per_fold:
            _share_features(run, study, pool)

    def work(index: int, device: torch.device, notify: Notify) -> Any:
        if device not in placed:  # a new interpreter. On a CPU it is the mapped files that those share.
            placed[device] = study.on(device, 0 if device.type == "cpu" else 1 / pool.devices.count(device))
        with job.folder.lock(f"fold-{index}"):  # the same command may be running twice
            if job.folder.fold(index):
                return None
            with collect_findings(also=UserWarning if run.model.is_estimator else NpaWarning) as findings:
                trained = _train(run, placed[device], index, notify)
            trained.record["warnings"] = list(map(str, findings))
            trained.record["findings"] = list(map(dumped, findings))
            save_fold(job.folder, index, trained.checkpoint, trained.record, trained.frozen)
            return trained.estimator

    def report() -> None:
        current = min((index for index in mine if shares[index] < 1), default=mine[-1])
        show(Milestone(f"Fold {current + 1} of {count}, on {pool}"), sum(shares.values()) / len(mine))

    def on_note(index: int, epoch: Epoch) -> None:
        tracker.epoch(index, epoch.member, epoch.scores)
        shares[index] = min(epoch.share, 0.999)
        report()

    failures = {}
    if left:
        report()
    with closing(run_tasks(work, left, pool, on_note)) as outcomes:
        for index, estimator, error in outcomes:
            shares[index] = 1
            report()
            if estimator is not None and run.model.own:
                run.model.own.fitted[index] = estimator
            if error:
                failures[index] = error
            if len(failures) >= _GIVE_UP_AFTER:
                break
    if failures:
        index, error = min(failures.items())
        if not isinstance(error, InputError):
            raise error
        raise InputError(f"Fold {index + 1} of {count} failed: {error} Finished folds are kept.") from error


def _share_features(run: Run, study: Study, pool: Pool) -> None:
    """The bank and the features that no fold changes are made once, for all forks."""
    design, known = study.design, study.signal.bank.features
    if len(pool.devices) == 1 or not run.folds.across_subjects or study.preparer.adapt == "none" or design.by_subject:
        return
    members = run.model.decoders_for(design.event_locked, design.by_subject).values()
    built = (build_decoder(each, design.layout, design.n_times, design.classes) for each in members)
    if not (fixed := [each for each in built if isinstance(each, FeatureRegression) and not each.learns]):
        return

    def work(share: int, device: torch.device, notify: Notify) -> Any:
        before = set(known)
        for decoder in fixed:
            table_of(decoder, study.signal.windows(design.rows(design.subjects[share :: len(pool.devices)])))
        return {key: value for key, value in known.items() if key not in before}

    for outcome in run_tasks(work, range(len(pool.devices)), pool):
        known.update(outcome.value or {})  # a fold meets a failure again, and reports it


def repeats(job: FoldJob, show: Progress) -> bool:
    """Whether a finished fold comes out the same when it is trained again.

    No hash of a user's code could see every helper, constant or file that it depends on. Certain predictions can agree
    by luck, so after those the next fold is tried too.
    """
    if not job.run.has_users_code:
        return True
    study = job.study.on(job.study.signal.device)
    for index in range(len(study.design.folds)):
        if record := job.folder.fold(index):
            show(f"Repeating fold {index + 1}, to see that your code is the same", 0)
            with limited_threads(_pool(job, 1).threads):
                again = _train(job.run, study, index, lambda note: None).record
            now = np.array(again["probabilities"])
            if np.abs(now - record["probabilities"]).max() > _SAME_WITHIN or again.get("decisions") != record.get(
                "decisions"
            ):
                return False
            if now.max(1).mean() < _CERTAIN and np.ptp(now, axis=0).max() > 10 * _SAME_WITHIN:
                break
    return True


def _pool(job: FoldJob, tasks: int) -> Pool:
    run, device, count = job.run, job.study.signal.device, len(job.study.design.folds)
    if run.folds.workers is None and run.model.is_estimator:
        return Pool([device], torch.get_num_threads())  # it may have its own jobs, or refuse to be pickled
    effort = job.cost.effort * tasks
    return choose_pool(run.folds.workers, device, tasks=tasks, of=count, effort=effort, memory=job.cost.memory)


def _train(run: Run, study: Study, index: int, notify: Notify) -> _Trained:
    design = study.design
    view, members = study.view(design.folds[index]), run.model.decoders_for(design.event_locked, design.by_subject)
    start, validation = starting_filter(view.training) if run.preprocess.learnable else None, view.training.validation
    curves: list[dict[str, Any]] = []
    decoders = {}
    for number, (name, model) in enumerate(members.items()):

        def on_epoch(scores: dict[str, float], name: str = name, number: int = number) -> None:
            curves.append({"model": name, **scores})
            notify(Epoch(name, scores, (number + scores["epoch"] / run.trainer.max_epochs) / len(members)))

        seed = int(np.random.SeedSequence([run.seed, index, number]).generate_state(1)[0])
        decoders[name] = train_decoder(model, view.training, seed, on_epoch, start)
    models, trained = list(members.values()), list(decoders.values())
    ensemble = Ensemble(trained, [model.weight for model in models])
    if run.model.combine == "stacked" and len(models) > 1:
        ensemble = Ensemble(trained, stacking_weights(models, trained, view.training, seed), stacked=True)
    tested = ensemble.probabilities(view.test)
    if not np.isfinite(tested).all():
        raise InputError("The decoder's predictions are not finite.")
    initial, learned = (plain(start.to_dict()), [each[0].fit.to_dict() for each in trained]) if start else (None, [])  # type: ignore[index]
    record: FoldRecord = {
        "probabilities": tested.tolist(),
        "curves": curves,
        "initial_filter": initial,
        "learned_filters": learned,
        "device": study.signal.device.type,
    }
    if (decisions := ensemble.own_decisions(view.test.samples())) is not None:
        record["decisions"] = decisions.tolist()
    if len(validation.rows):
        predicted = ensemble.decisions(validation.samples(), ensemble.probabilities(validation))
        record["validation_score"] = mean_balanced_accuracy(
            design.windows.iloc[validation.rows], predicted, design.classes
        )
    population = dumped(view.population) if view.population else None
    weights = {name: stored_state(decoder) for name, decoder in decoders.items()}
    checkpoint: Checkpoint = {"weights": weights, "initial_filter": initial, "population": population}
    if blueprints := {
        name: each.blueprint for name, each in decoders.items() if isinstance(each, Braindecode | Frozen)
    }:
        checkpoint["blueprints"] = blueprints
    if ensemble.stacked:
        checkpoint["stacking"] = record["stacking"] = dict(zip(members, ensemble.weights, strict=True))
    frozen = {name: each.network.state_dict() for name, each in decoders.items() if isinstance(each, Frozen)}
    return _Trained(
        record, checkpoint, frozen, trained[0].estimator if isinstance(trained[0], EstimatorDecoder) else None
    )
