"""A run's folds, trained side by side. Each has its own seed, so it comes out the same wherever it runs."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch

from npa.config.run import Run
from npa.decoding.predictors.predictor import Cost, Predictor
from npa.design.design import Design
from npa.errors import InputError, NpaWarning
from npa.findings.raising import collect_findings
from npa.loading.study import Study
from npa.machine.arithmetic import repeatable
from npa.machine.processes import Notify
from npa.machine.terminal import Milestone, Progress
from npa.machine.workers import Pool, choose_pool, limited_threads, run_tasks
from npa.study.checkpoints import save_fold
from npa.study.fitting import SharedFits, unfitted_predictor
from npa.study.fold_records import Epoch, fit_fold
from npa.study.folder import RunFolder
from npa.study.records import FoldRecord, stored_findings
from npa.study.tracking import Tracker

_GIVE_UP_AFTER = 3  # failed folds: the cause is then no accident
_SAME_WITHIN = 1e-4  # between two trainings' probabilities
_CERTAIN = 0.99
_MEMORY_KEYS = "trainer.batch_size, trainer.memory_gb or folds.workers"


@dataclass(frozen=True)
class FoldJob:
    run: Run
    study: Study
    cost: Cost
    folder: RunFolder

    def pool(self, n_tasks: int) -> Pool:
        """Choose the workers for that many of its folds."""
        device = self.study.signal.device
        wanted = self.run.folds.workers
        if wanted is None and self.run.model.is_estimator:  # It may have its own jobs, or refuse to be pickled.
            return Pool([device], torch.get_num_threads())
        n_folds = len(self.study.design.folds)
        effort = self.cost.effort * n_tasks
        small = not self.study.preparer.subjects[0].frugal
        return choose_pool(
            wanted, device, tasks=n_tasks, of=n_folds, effort=effort, memory=self.cost.memory, small=small
        )


@dataclass(frozen=True)
class _FoldWorker:
    """Trains and stores one fold at a time. Each process has a copy, which places the study on its device once."""

    job: FoldJob
    pool: Pool
    placed: dict[torch.device, Study] = field(default_factory=dict)
    shared: SharedFits = field(default_factory=SharedFits)

    def prepare_for_forks(self) -> None:
        """Make the bank and the features that no fold changes in this process, so that its forks share them."""
        device = self.job.study.signal.device
        self.placed[device] = self.job.study.on(device)
        if not self.job.study.preparer.chains.per_fold:
            _share_features(self.job.run, self.placed[device], self.pool)

    def __call__(self, index: int, device: torch.device, notify: Notify) -> Any:
        """Return the user's fitted estimator, if the run has one."""
        run, folder = self.job.run, self.job.folder
        with folder.lock(f"fold-{index}"):  # The same command may be running twice.
            if folder.fold(index):
                return None
            with collect_findings(also=UserWarning if run.model.is_estimator else NpaWarning) as findings:
                study = self._study_on(device)
                pipeline, record = fit_fold(run, study, index, notify, self.shared)
            record.update(stored_findings(findings))
            save_fold(folder, index, pipeline, record)
            return pipeline.predictor.estimator

    def _study_on(self, device: torch.device) -> Study:
        if device not in self.placed:
            # This is a new interpreter. On a CPU, those share the mapped files and copy nothing.
            share = 0 if device.type == "cpu" else 1 / self.pool.devices.count(device)
            self.placed[device] = self.job.study.on(device, share)
        return self.placed[device]


@dataclass(frozen=True)
class _FoldProgress:
    """Keeps the finished share of each of this job's folds, and shows their mean."""

    shares: dict[int, float]
    n_folds: int
    pool: Pool
    tracker: Tracker
    display: Progress

    def show(self) -> None:
        unfinished = [index for index, share in self.shares.items() if share < 1]
        current = min(unfinished, default=max(self.shares))
        task = Milestone(f"Fold {current + 1} of {self.n_folds}, on {self.pool}")
        self.display(task, sum(self.shares.values()) / len(self.shares))

    def after_epoch(self, index: int, epoch: Epoch) -> None:
        self.tracker.epoch(index, epoch.member, epoch.scores)
        self.shares[index] = min(epoch.share, 0.999)
        self.show()

    def after_fold(self, index: int) -> None:
        self.shares[index] = 1
        self.show()


def train_folds(job: FoldJob, mine: Sequence[int], tracker: Tracker, show: Progress) -> None:
    """Train those of the folds `mine` that are unfinished. One that fails does not stop the others."""
    unfinished = [index for index in mine if job.folder.fold(index) is None]
    if not unfinished:
        return
    folds = job.study.design.folds
    unfinished.sort(key=lambda index: folds[index].shared or [])  # Folds that share a fit follow each other.
    n_folds = len(folds)
    pool = job.pool(len(unfinished))
    worker = _FoldWorker(job, pool)
    if pool.shares_memory:
        worker.prepare_for_forks()
    progress = _FoldProgress({index: float(index not in unfinished) for index in mine}, n_folds, pool, tracker, show)
    progress.show()

    failures = {}
    with closing(run_tasks(worker, unfinished, pool, progress.after_epoch)) as outcomes:
        for index, estimator, error in outcomes:
            progress.after_fold(index)
            if estimator is not None and job.run.model.own:
                job.run.model.own.fitted[index] = estimator
            if error:
                failures[index] = error
            if len(failures) >= _GIVE_UP_AFTER:
                break
    if failures:
        index, error = min(failures.items())
        if isinstance(error, torch.OutOfMemoryError | MemoryError):
            error = InputError(f"It ran out of memory. Lower {_MEMORY_KEYS}.")
        if not isinstance(error, InputError):
            raise error
        raise InputError(f"Fold {index + 1} of {n_folds} failed: {error} Finished folds are kept.") from error


def repeats(job: FoldJob, show: Progress) -> bool:
    """Tell whether a finished fold comes out the same when it is trained again.

    No hash of a user's code could see every helper, constant or file that it depends on. Certain predictions can agree
    by luck, so after those the next fold is tried too.
    """
    study = job.study.on(job.study.signal.device)
    for index in range(len(study.design.folds)):
        if stored := job.folder.fold(index):
            show(f"Repeating fold {index + 1}, to see that the code gives the same", 0)
            with limited_threads(job.pool(1).threads), repeatable(study.signal.device):
                _, again = fit_fold(job.run, study, index, lambda epoch: None, SharedFits())
            if not _agree(again, stored):
                return False
            if _is_telling(again):
                break
    return True


def _agree(first: FoldRecord, second: FoldRecord) -> bool:
    difference = np.abs(np.subtract(first["probabilities"], second["probabilities"])).max()
    return difference <= _SAME_WITHIN and first.get("decisions") == second.get("decisions")


def _is_telling(record: FoldRecord) -> bool:
    """Tell whether other code would have given other probabilities: they are neither certain nor constant."""
    probabilities = np.array(record["probabilities"])
    return probabilities.max(1).mean() < _CERTAIN and np.ptp(probabilities, axis=0).max() > 10 * _SAME_WITHIN


def _share_features(run: Run, study: Study, pool: Pool) -> None:
    """Let the workers compute the features that no fold changes, and keep those with the study's bank."""
    known = study.signal.bank.features.lasting  # This makes the bank too.
    if len(pool.devices) == 1 or not run.folds.across_subjects or study.statistics != "personal":
        return
    design = study.design
    wanted = []
    for member in unfitted_predictor(run, design).members.values():
        if member.has_lasting_features:
            may_be_dropped = run.model.combine == "stacked" and member.model.weight < 1
            wanted.append((member, _stacking_subjects(design) if may_be_dropped else design.subjects))
    if wanted:
        work = partial(_new_features, study, wanted, len(pool.devices))
        for outcome in run_tasks(work, range(len(pool.devices)), pool):
            known.update(outcome.value or {})  # A fold meets a failure again, and reports it.


def _stacking_subjects(design: Design) -> list[str]:
    """List those who decide the members' weights in some fold."""
    chosen = set()
    for subjects in {tuple(fold.shared_subjects) for fold in design.folds}:
        rows = design.rows(subjects)
        chosen.update(design.kind.for_stacking(design.windows.subject.to_numpy()[rows], design.targets[rows]))
    return [subject for subject in design.subjects if subject in chosen]


def _new_features(
    study: Study,
    wanted: Sequence[tuple[Predictor, list[str]]],
    n_shares: int,
    share: int,
    device: torch.device,
    notify: Notify,
) -> dict[Any, Any]:
    """Compute each model's features for one `share` of its subjects, and return those that the cache did not have."""
    known = study.signal.bank.features.lasting
    before = set(known)
    for member, subjects in wanted:
        if chosen := subjects[share::n_shares]:
            member.cache_features(study.signal.windows(study.design.rows(chosen)))
    return {key: value for key, value in known.items() if key not in before}
