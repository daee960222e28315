"""All subjects of a study through the chain. Workers fill the cache side by side, and this process then opens it."""

import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import torch

from npa.config.preprocess import Preprocess
from npa.design.design import Design, unit_of
from npa.errors import InputError, warn
from npa.loading.chains import Chains, learn_population
from npa.loading.selection import choose_selection
from npa.loading.subject_preparer import Prepared, SubjectPreparer
from npa.machine.cache import Cache
from npa.machine.memory import release_memory, require_memory
from npa.machine.processes import Notify
from npa.machine.terminal import Progress, silent
from npa.machine.workers import Pool, choose_pool, limited_threads, run_tasks
from npa.preprocessing.chain import Population

_COPIES_WHILE_PREPARING = 3.5


@dataclass(frozen=True)
class StudyPreparer:
    subjects: Sequence[SubjectPreparer]
    chains: Chains
    adapt: str
    workers: int | None = 1
    progress: Progress = silent

    @classmethod
    def of(
        cls, design: Design, chains: Chains, preprocess: Preprocess, adapt: str, cache: Cache, device: torch.device
    ) -> Self:
        if preprocess.time_varying and adapt in ("first", "none"):
            raise InputError(
                f"A time-varying filter is fitted to all of a subject's signal, which adapt={adapt} forbids."
            )
        subjects, data = [], design.data
        for name, members in groupby(range(len(design.sources)), lambda index: unit_of(design.sources[index], data)):
            indices = list(members)
            sources, headers = [design.sources[at] for at in indices], [design.headers[at] for at in indices]
            windows = design.windows[design.windows.source.isin(indices)].reset_index(drop=True)
            windows = windows.assign(source=windows.source - indices[0])
            selection = choose_selection(windows, sources, design, preprocess, adapt)
            subjects.append(
                SubjectPreparer(name, sources, headers, windows, design.layout, data, cache, device, selection)
            )
        return cls(subjects, chains, adapt)

    @property
    def device(self) -> torch.device:
        return self.subjects[0].device

    def on(self, device: torch.device) -> Self:
        """For work that shows no progress of its own."""
        return replace(self, subjects=[replace(each, device=device) for each in self.subjects], progress=silent)

    @property
    def peak_bytes(self) -> float:
        """Of memory, while one subject is prepared."""
        return max(host for subject in self.subjects for _, host, _ in _needs(subject))

    def check_resources(self) -> None:
        needs = [subject.bytes_needed(self.chains.main, self.chains.judge) for subject in self.subjects]
        missing = [subject for subject, need in zip(self.subjects, needs, strict=True) if need]
        self.subjects[0].cache.reserve(
            sum(needs) + max(needs) // 2
        )  # one subject's signal is on disk twice for a while
        for subject in missing:
            for purpose, host, working in _needs(subject):
                for device, needed in ((torch.device("cpu"), host), (subject.device, working)):
                    require_memory(needed, device, purpose, "Lower data.sfreq, or split the file.")

    def learn(self, trained: Collection[str]) -> Population | None:
        """What the chain takes from the subjects who are `trained` on, if anything."""
        if not self.chains.per_fold:
            return None
        chain, training = self.chains.main, [subject for subject in self.subjects if subject.id in trained]
        with self._ahead(
            lambda subject: subject.cleaned(chain), [each for each in training if not each.has_cleaned(chain)]
        ):
            return learn_population(chain, training)

    def prepare(self, population: Population | None) -> dict[str, Prepared]:
        chain, judge, occasion = self.chains.main, self.chains.judge, uuid.uuid4().hex

        def build(subject: SubjectPreparer) -> None:
            subject.filtered(chain, population, occasion)
            if judge:
                subject.cleaned(judge)

        prepared = {}
        with self._ahead(build, [each for each in self.subjects if population or each.bytes_needed(chain, judge)]):
            for index, subject in enumerate(self.subjects):
                self.progress(f"Preparing subject {subject.name}", index / len(self.subjects))
                with subject.naming():
                    prepared[subject.name] = subject.filtered(chain, population, occasion)
                    if judge:
                        subject.cleaned(judge)
                if population:
                    prepared[subject.name].leave_cache()
                for message in prepared[subject.name].record.warnings:
                    warn(f"Subject {subject.name}: {message}")
                release_memory()
        return prepared

    def _pool(self, missing: Sequence[SubjectPreparer]) -> Pool:
        effort, device = sum(subject.n_samples for subject in missing), self.device
        return choose_pool(
            self.workers, device, tasks=len(missing), of=len(self.subjects), effort=effort, memory=self.peak_bytes
        )

    @contextmanager
    def _ahead(self, build: Callable[[SubjectPreparer], object], missing: Sequence[SubjectPreparer]) -> Iterator[None]:
        """Workers stop at a failure. The block, on as many threads as they had, meets it again or makes up for it."""

        def work(index: int, device: torch.device, notify: Notify) -> None:
            build(replace(missing[index], device=device))
            release_memory()

        pool = self._pool(missing)
        if len(pool.devices) > 1:
            self.chains.main.preload()
            self.progress(f"Preparing subjects on {pool}", 0)
            with closing(run_tasks(work, range(len(missing)), pool)) as outcomes:
                for done, outcome in enumerate(outcomes, 1):
                    if outcome.error:
                        break
                    self.progress(f"Preparing subjects on {pool}", done / len(missing))
        with limited_threads(pool.threads):
            yield


def _needs(subject: SubjectPreparer) -> Iterator[tuple[str, float, float]]:
    """Per recording: what for, and the bytes on the host and on the device."""
    for source, header in zip(subject.sources, subject.headers, strict=True):
        native = 4 * len(subject.layout.eeg) * header.n_times
        working = _COPIES_WHILE_PREPARING * native * subject.layout.sfreq / header.sfreq
        yield f"Preparing {source.path}", max(2 * native, working), working
