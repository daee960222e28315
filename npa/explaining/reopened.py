"""A finished run whose signal is prepared again, and work on each of its folds."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
import torch

from npa.design.folds import Fold
from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.loading.study import Study
from npa.machine.cache import Cache
from npa.machine.processes import Notify
from npa.machine.terminal import Milestone, Progress
from npa.machine.workers import Pool, choose_pool, run_tasks
from npa.recordings.source import Source
from npa.study.stored import StoredRun

T = TypeVar("T")

_SAME_WITHIN = 0.01  # between stored and new outputs, on average: another device rounds otherwise
_PASSES = 20  # over the signal, roughly, that any of the work takes


@dataclass(frozen=True)
class Reopened:
    stored: StoredRun
    study: Study  # Its design has the run's folds.
    progress: Progress

    @classmethod
    def of(cls, stored: StoredRun, sources: Sequence[Source], device: str, cache: Cache, progress: Progress) -> Self:
        progress("Preparing the recordings", 0)
        with collect_findings():  # The run has stored them.
            study = stored.study(sources, device, cache)
        design = study.design if stored.run.folds.across_subjects else study.design.with_folds(stored.run.folds)
        design = replace(design, folds=[Fold(**fold) for fold in stored.plan["folds"]], sites=stored.plan.get("sites"))
        return cls(stored, replace(study, design=design), progress)

    def by_fold(self, task: str, work: Callable[[int], T]) -> list[T]:
        """Do the `work` for the index of each fold, side by side where this process can fork."""

        def quietly(index: int, device: torch.device, notify: Notify) -> T:
            with collect_findings():
                return work(index)

        count = len(self.study.design.folds)
        results: dict[int, T] = {}
        self.progress(Milestone(f"{task}: fold 1 of {count}"), 0)
        with closing(run_tasks(quietly, range(count), self._pool(count))) as outcomes:
            for index, result, error in outcomes:
                if error:
                    raise error
                results[index] = result
                self.progress(
                    Milestone(f"{task}: fold {min(count, len(results) + 1)} of {count}"), len(results) / count
                )
        return [results[index] for index in range(count)]

    def _pool(self, count: int) -> Pool:
        run, preparer = self.stored.run, self.study.preparer
        samples = sum(subject.n_samples for subject in preparer.subjects)
        wanted = 1 if run.model.is_estimator or run.folds.workers == 1 else None
        memory = 4 * preparer.peak_bytes + 8 * samples
        pool = choose_pool(wanted, preparer.device, tasks=count, of=count, effort=_PASSES * samples, memory=memory)
        return pool if pool.shares_memory else Pool([preparer.device], pool.threads)

    def check_outputs(self, index: int, outputs: np.ndarray) -> None:
        """Refuse to explain a decoder whose `outputs` for a fold's test windows are not the ones that were scored."""
        record = self.stored.folder.fold(index)
        before = np.array(record["probabilities"] if record else [])
        scale = self.study.design.targets.std() if self.stored.run.data.target else 1
        if before.shape != outputs.shape or np.abs(before - outputs).mean() > _SAME_WITHIN * scale:
            raise InputError(
                f"{self.stored.folder.path}: the decoder of fold {index + 1} no longer gives its stored predictions."
            )
