"""All subjects of a study through the chain. Workers fill the cache side by side, and this process then opens it."""

import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import torch

from npa.errors import warn
from npa.loading.chains import Chains, learn_population
from npa.loading.preparation import Group, Prepared
from npa.loading.processes import Tell
from npa.loading.resources import release_memory, require_memory
from npa.loading.workers import Crew, hire, limited_threads, side_by_side
from npa.preprocessing.chain import Population

Progress = Callable[[str, float], None]  # what is being done, and which share of it is finished

_COPIES_WHILE_PREPARING = 3.5


def silent(task: str, share: float) -> None:
    pass


@dataclass(frozen=True)
class Cohort:
    groups: Sequence[Group]
    chains: Chains
    workers: int | None
    progress: Progress

    @property
    def peak_bytes(self) -> float:
        """Of memory, while one subject is prepared."""
        return max(host for group in self.groups for _, host, _ in _needs(group))

    def check_resources(self) -> None:
        needs = [group.bytes_needed(self.chains.main, self.chains.judge) for group in self.groups]
        missing = [group for group, need in zip(self.groups, needs, strict=True) if need]
        self.groups[0].cache.reserve(sum(needs) + max(needs) // 2)  # one group's signal is on disk twice for a while
        for group in missing:
            for purpose, host, working in _needs(group):
                for device, needed in ((torch.device("cpu"), host), (group.device, working)):
                    require_memory(needed, device, purpose, "Lower data.sfreq, or split the file.")

    def learn(self, subjects: Collection[str]) -> Population | None:
        """What the chain takes from those training `subjects`, if anything."""
        if not self.chains.per_fold:
            return None
        chain, training = self.chains.main, [group for group in self.groups if group.subject in subjects]
        with self._ahead(
            lambda group: group.cleaned(chain), [each for each in training if not each.has_cleaned(chain)]
        ):
            return learn_population(chain, training)

    def prepare(self, population: Population | None) -> dict[str, Prepared]:
        chain, judge, occasion = self.chains.main, self.chains.judge, uuid.uuid4().hex

        def build(group: Group) -> None:
            group.filtered(chain, population, occasion)
            if judge:
                group.cleaned(judge)

        prepared = {}
        with self._ahead(build, [each for each in self.groups if population or each.bytes_needed(chain, judge)]):
            for index, group in enumerate(self.groups):
                self.progress(f"Preparing subject {group.name}", index / len(self.groups))
                with group.naming():
                    prepared[group.name] = group.filtered(chain, population, occasion)
                    if judge:
                        group.cleaned(judge)
                if population:
                    prepared[group.name].leave_cache()
                for message in prepared[group.name].record.warnings:
                    warn(f"Subject {group.name}: {message}")
                release_memory()
        return prepared

    def _crew(self, missing: Sequence[Group]) -> Crew:
        effort, device = sum(group.n_samples for group in missing), self.groups[0].device
        return hire(
            self.workers, device, tasks=len(missing), of=len(self.groups), effort=effort, memory=self.peak_bytes
        )

    @contextmanager
    def _ahead(self, build: Callable[[Group], object], missing: Sequence[Group]) -> Iterator[None]:
        """Workers stop at a failure. The block, on as many threads as they had, meets it again or makes up for it."""

        def work(index: int, device: torch.device, tell: Tell) -> None:
            build(replace(missing[index], device=device))
            release_memory()

        crew = self._crew(missing)
        if len(crew.devices) > 1:
            self.chains.main.preload()
            self.progress(f"Preparing subjects on {crew}", 0)
            with closing(side_by_side(work, range(len(missing)), crew)) as outcomes:
                for done, outcome in enumerate(outcomes, 1):
                    if outcome.error:
                        break
                    self.progress(f"Preparing subjects on {crew}", done / len(missing))
        with limited_threads(crew.threads):
            yield


def _needs(group: Group) -> Iterator[tuple[str, float, float]]:
    """Per recording: what for, and the bytes on the host and on the device."""
    for source, header in zip(group.sources, group.headers, strict=True):
        native = 4 * len(group.layout.eeg) * header.n_times
        working = _COPIES_WHILE_PREPARING * native * group.layout.sfreq / header.sfreq
        yield f"Preparing {source.path}", max(2 * native, working), working
