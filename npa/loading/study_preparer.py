"""All subjects of a study through the chain. Workers fill the cache side by side, and this process then opens it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from typing import Any, Self

import torch

from npa.config.adaptation import Adaptation
from npa.design.design import Design
from npa.findings.raising import pass_on
from npa.loading.population import FoldChain
from npa.loading.prepared import Prepared, mean_spectrum
from npa.loading.subject_preparer import SubjectPreparer
from npa.machine.cache import Cache
from npa.machine.memory import free_memory, release_memory, require_memory
from npa.machine.processes import Notify
from npa.machine.signal_file import DiskStore, SignalFile
from npa.machine.terminal import Progress, silent
from npa.machine.workers import Pool, choose_pool, limited_threads, run_tasks
from npa.preparing.chains import Chains
from npa.preparing.choosing import with_selection
from npa.preprocessing.chain import Population
from npa.preprocessing.step import Stage
from npa.windowing.sources import unit_of

_COPIES_WHILE_PREPARING = 3.5
_IN_MEMORY = 1 / 16  # of the free memory: a fold's signal is there a few times, in each of several workers
_LARGE_BYTES = 4e8  # A larger study's signal is not held twice: neither in the cache, nor for a fold in memory.


@dataclass(frozen=True)
class StudyPreparer:
    subjects: Sequence[SubjectPreparer]
    chains: Chains
    adaptation: Adaptation
    workers: int | None = 1
    progress: Progress = silent
    fixed: dict[str, Prepared] = field(default_factory=dict)  # these two are filled in once, and shared by copies
    measures: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, chains: Chains, adaptation: Adaptation, cache: Cache, device: torch.device) -> Self:
        subjects = []
        data = design.data
        for name, members in groupby(range(len(design.sources)), lambda index: unit_of(design.sources[index], data)):
            indices = list(members)
            subject = SubjectPreparer(
                name=name,
                sources=[design.sources[at] for at in indices],
                headers=[design.headers[at] for at in indices],
                windows=design.windows_of(indices),
                layout=design.layout,
                data=data,
                cache=cache,
                device=device,
            )
            limits = None if design.limits is None else [design.limits.get(at, 0) for at in indices]
            subjects.append(with_selection(subject, adaptation, limits))
        if 4 * sum(each.n_samples for each in subjects) > _LARGE_BYTES:
            subjects = [replace(each, frugal=True) for each in subjects]
        chains.main.check(subjects[0].channels)
        return cls(subjects, chains, adaptation)

    @property
    def adapt(self) -> str:
        return self.adaptation.level

    @property
    def device(self) -> torch.device:
        return self.subjects[0].device

    def on(self, device: torch.device) -> Self:
        """Move it to `device`, for work that shows no progress of its own."""
        return replace(self, subjects=[replace(each, device=device) for each in self.subjects], progress=silent)

    @property
    def peak_bytes(self) -> float:
        """The most memory that is needed while one subject is prepared."""
        return max(host for subject in self.subjects for _, host, _ in _needs(subject))

    def check_resources(self) -> None:
        needs = [subject.bytes_needed(self.chains.main, self.chains.rejection) for subject in self.subjects]
        missing = [subject for subject, need in zip(self.subjects, needs, strict=True) if need]
        twice = max(needs) // 2  # one subject's signal is on disk twice for a while
        self.subjects[0].cache.reserve(sum(needs) + twice)
        for subject in missing:
            for purpose, host, working in _needs(subject):
                for device, needed in ((torch.device("cpu"), host), (subject.device, working)):
                    require_memory(needed, device, purpose, "Lower data.sfreq, or split the file.")

    def prepare(
        self, source: Collection[str] | Population, describe: bool = False
    ) -> tuple[dict[str, Prepared], Population | None]:
        """Every subject's signal, and what the chain took from the `source`: training subjects, or a stored fold.

        Where the chain takes anything, the records have their spectra only if it is to `describe` the signal.
        """
        if not self.fixed:
            self.fixed.update(self._prepare_fixed())
        if not self.chains.per_fold:
            return self.fixed, None
        chain = self.chains.main
        population = source if isinstance(source, Population) else Population()
        size = 4 * sum(each.n_samples for each in self.subjects)
        fits = size < min(_LARGE_BYTES, _IN_MEMORY * free_memory(self.device))
        spectra = {name: each.record.after for name, each in self.fixed.items()}
        with ExitStack() as stack:
            stack.enter_context(limited_threads(self._pool([]).threads))
            stores: dict[str, Any] = dict.fromkeys(self.fixed, list)
            if not fits:  # a mapping outlives its file
                folder = stack.enter_context(self.subjects[0].cache.scratch())
                stores = {name: DiskStore(folder, self.device) for name in self.fixed}
            passages = {each.name: each.passage(self.fixed[each.name]) for each in self.subjects}
            rest = FoldChain(chain, self.subjects, passages, stores, self.measures)
            for place in range(chain.fixed, len(chain.steps)):
                if describe and place == chain.end_of(Stage.FILTER) > chain.fixed:
                    spectra = {name: mean_spectrum(passage) for name, passage in passages.items()}
                if not isinstance(source, Population):
                    rest.learn(place, source, population)
                rest.apply(place, population)
            prepared = {}
            for name in passages:
                record, signal = self.fixed[name].record, passages[name].calibration.signal
                held = signal.mapped() if isinstance(signal, SignalFile) else [piece.cpu() for piece in signal]
                if describe or self.chains.learnable:
                    record = record.updated(passages[name], spectra[name])
                prepared[name] = Prepared(None, record, held)
        return prepared, population

    def fill_cache(self) -> Pool:
        """Let workers prepare the missing subjects, if that pays. They stop at a failure, which `prepare` meets too."""
        missing = self._missing()
        work = partial(_cache_subject, missing, self.chains)  # A new interpreter cannot be sent the progress display.
        pool = self._pool(missing)
        if len(pool.devices) > 1:
            self.chains.main.preload()
            self.progress(f"Preparing subjects on {pool}", 0)
            with closing(run_tasks(work, range(len(missing)), pool)) as outcomes:
                for done, outcome in enumerate(outcomes, 1):
                    if outcome.error:
                        break
                    self.progress(f"Preparing subjects on {pool}", done / len(missing))
        return pool

    def _missing(self) -> list[SubjectPreparer]:
        return [each for each in self.subjects if each.bytes_needed(self.chains.main, self.chains.rejection)]

    def _prepare_fixed(self) -> dict[str, Prepared]:
        prepared = {}
        with limited_threads(self.fill_cache().threads):
            for index, subject in enumerate(self.subjects):
                self.progress(f"Preparing subject {subject.name}", index / len(self.subjects))
                with subject.naming():
                    prepared[subject.name] = _build(subject, self.chains)
                pass_on(finding.about(subject.name) for finding in prepared[subject.name].record.warnings)
                release_memory()
        return prepared

    def _pool(self, missing: Sequence[SubjectPreparer]) -> Pool:
        effort = sum(subject.n_samples for subject in missing)
        device = self.device
        return choose_pool(
            self.workers, device, tasks=len(missing), of=len(self.subjects), effort=effort, memory=self.peak_bytes
        )


def _build(subject: SubjectPreparer, chains: Chains) -> Prepared:
    if chains.rejection:
        subject.cleaned(chains.rejection)
    return subject.filtered(chains.main)


def _cache_subject(
    subjects: Sequence[SubjectPreparer], chains: Chains, index: int, device: torch.device, notify: Notify
) -> None:
    _build(replace(subjects[index], device=device), chains)
    release_memory()


def _needs(subject: SubjectPreparer) -> Iterator[tuple[str, float, float]]:
    """Give each recording's purpose, and the bytes that it needs on the host and on the device."""
    for source, header in zip(subject.sources, subject.headers, strict=True):
        native = 4 * len(subject.layout.eeg) * header.n_times
        working = _COPIES_WHILE_PREPARING * native * subject.layout.sfreq / header.sfreq
        yield f"Preparing {source.path}", max(2 * native, working), working
