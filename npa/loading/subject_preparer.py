"""The chain on one subject's recordings, one piece at a time and through the cache.

Each cleaning step has an entry of its own, which all conditions with those steps share. The filter and the scale then
have one together.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch

from npa.design.sources import how_to_exclude
from npa.errors import InputError, NoSignalError
from npa.findings.raising import collect_findings, pass_on
from npa.loading.prepared import SIGNAL, Prepared, Record, mean_spectrum
from npa.machine.cache import Cache
from npa.machine.signal_file import DiskStore
from npa.preparing.subject import Subject
from npa.preprocessing.calibration import Calibration, Stretch
from npa.preprocessing.chain import Chain, Passage
from npa.preprocessing.step import Stage
from npa.storage.records import dumped, restored

Build = Callable[[DiskStore, Chain], Record]  # It leaves the signal in the store.


@dataclass(frozen=True, kw_only=True)
class SubjectPreparer(Subject):
    """A subject of a study, whose prepared signal the cache keeps."""

    cache: Cache
    device: torch.device
    frugal: bool = False  # The cache keeps no cleaned signal that is quick to make again.

    def filtered(self, chain: Chain) -> Prepared:
        """Give the signal after the part of `chain` that no fold changes."""
        if chain.fixed == chain.shared < len(chain.steps):
            return self.unfiltered(chain)
        fixed = chain.until(chain.fixed)
        return self.fetch("filtered", self.input_key(fixed), fixed, self._filter)

    def unfiltered(self, chain: Chain) -> Prepared:
        """Give the signal that the filter gets. A control may put another in place of the cleaned one."""
        return self.cleaned(chain)

    def cleaned(self, chain: Chain) -> Prepared:
        """Give the signal after the part of `chain` that conditions and folds share."""
        cleaning = chain.cleaning
        builds_on_another = len(cleaning.steps) > 1 and not cleaning.by_recording
        build = self._clean_further if builds_on_another else self._clean
        return self.fetch("cleaned", self._key(cleaning), cleaning, build)

    def input_key(self, chain: Chain) -> Any:
        """Give the cache's key for what `chain` makes of the unfiltered signal."""
        return self._key(chain)

    def fetch(self, kind: str, key: Any, chain: Chain, build: Build) -> Prepared:
        """Open an entry of the cache, and `build` it first if it is not there."""
        folder, stored = self.cache.fetch(kind, key, lambda draft: dumped(build(DiskStore(draft, self.device), chain)))
        if chain.has_users_steps:
            self.cache.discard_later(folder)
        return Prepared(folder / SIGNAL, restored(Record, stored))

    def stretches(self, prepared: Prepared) -> list[Stretch]:
        """Say which parts of a prepared signal may calibrate."""
        return self.selection.stretches(prepared.record.kept)

    def passage(self, prepared: Prepared) -> Passage:
        """Start a prepared signal on its way through the next steps of the chain."""
        return Passage(Calibration(prepared.signal(self.device), self.stretches(prepared), prepared.record.channels))

    def bytes_needed(self, chain: Chain, rejection: Chain | None) -> int:
        """Add up the sizes of the entries that the cache still lacks, and mark those that it has as in use."""
        n_chans_of = {}
        if chain.fixed > chain.shared:
            entry = self.cache.path("filtered", self.input_key(chain.until(chain.fixed)))
            n_chans_of[entry] = len(self.layout.channels)
        kept = (rejection,) if self._skips_cleaned(chain) else (chain, rejection)
        for cleaning in (each.cleaning for each in kept if each):
            for count in range(1, len(cleaning.steps) + 1):
                entry = self.cache.path("cleaned", self._key(cleaning.until(count)))
                n_chans_of[entry] = len(self.layout.eeg)
        self.cache.use(n_chans_of)
        missing = sum(n_chans for entry, n_chans in n_chans_of.items() if not entry.exists())
        return round(4 * self.n_samples / len(self.layout.eeg) * missing)

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Name the subject in any error. One that says too little is usable also says how to go on without them."""
        try:
            yield
        except NoSignalError as error:
            message = f"Subject {self.name}: {error}"
            if self.selection.cuts_classes:
                message += " Every class is cut to the shortest one; data.balance=all keeps all signal."
            raise InputError(f"{message} Or {how_to_exclude(self.id)}.") from error
        except InputError as error:
            raise InputError(f"Subject {self.name}: {error}") from error

    @contextmanager
    def named_warnings(self) -> Iterator[None]:
        """Name the subject in any finding."""
        with collect_findings() as findings:
            yield
        pass_on(finding.about(self.name) for finding in findings)

    def _key(self, chain: Chain) -> Any:
        outputs = [source.processed.stem for source in self.sources if chain.function and source.processed]
        recordings = [
            (each.digest, each.context, each.reader_code, each.noise.key() if each.noise else None)
            for each in self.sources
        ]
        # No hash of a user's step could see every helper or constant that it uses, so its output serves one job.
        job = self.cache.job if chain.has_users_steps else None
        return recordings, outputs, vars(self.channels), self.selection.key(), chain.to_dict(), job

    def _clean(self, store: DiskStore, chain: Chain) -> Record:
        """Read the recordings, keep what the selection wants of them, and clean that."""
        reading = self.read(store, chain)
        reader, kept = reading.reader, reading.kept
        freqs, before = reading.calibration.spectra()
        cleaned = self.clean(reading, chain, store)
        store.finish(cleaned.calibration.signal, SIGNAL)
        return Record(
            pieces=list(kept.pieces),
            recorded=reader.pieces,
            cuts=None if kept.cuts is None else list(kept.cuts),
            marks=reader.marks,
            bads=cleaned.bads,
            symptoms=reader.symptoms,
            channels=cleaned.calibration.channels,
            outline=cleaned.outline,
            freqs=freqs,
            before=before,
            after=before.mean(0),
        )

    def _clean_further(self, store: DiskStore, chain: Chain) -> Record:
        """Run the last step of `chain` on what the steps before it gave."""
        last = len(chain.steps) - 1
        before = self.cleaned(chain.until(last))
        passage = chain.run(self.passage(before), store, last)
        store.finish(passage.calibration.signal, SIGNAL)
        return before.record.updated(passage, before.record.after)

    def _filter(self, store: DiskStore, chain: Chain) -> Record:
        """Run the steps after the cleaning, and measure the spectrum between the filter and the scale."""
        cleaned = self._cleaned_in(store, chain) if self._skips_cleaned(chain) else self.unfiltered(chain)
        unscaled = chain.end_of(Stage.FILTER)
        passage = chain.until(unscaled).run(self.passage(cleaned), store, chain.shared)
        spectrum = mean_spectrum(passage)
        passage = chain.run(passage, store, unscaled)
        store.finish(passage.calibration.signal, SIGNAL)
        return cleaned.record.updated(passage, spectrum)

    def _skips_cleaned(self, chain: Chain) -> bool:
        """Tell whether the filter's entry is made straight from the recordings."""
        cleaning = chain.cleaning
        quick = len(cleaning.steps) == 1 and not getattr(cleaning.steps[0], "blinks", True)
        if not (self.frugal and quick and chain.fixed > chain.shared):
            return False
        return not self.cache.path("cleaned", self._key(cleaning)).exists()

    def _cleaned_in(self, store: DiskStore, chain: Chain) -> Prepared:
        """Clean the signal within another entry's `store`, where that entry's own signal will replace it."""
        return Prepared(store.folder / SIGNAL, self._clean(store, chain.cleaning))
