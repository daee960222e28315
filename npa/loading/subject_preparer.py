"""The chain on one subject's recordings, one piece at a time and through the cache.

Each cleaning step has an entry of its own, which all conditions with those steps share. The filter and the scale then
have one together.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from npa.config.data import Data
from npa.design.balance import Cut
from npa.design.headers import Header
from npa.design.layout import Layout
from npa.design.sources import how_to_exclude
from npa.errors import InputError, NoSignalError
from npa.findings.raising import collect_findings, pass_on, warn_of
from npa.loading.first_cleaning import clean_apart, clean_together
from npa.loading.prepared import SIGNAL, Prepared, Record, mean_spectrum, report_spectra
from npa.loading.reader import Reader
from npa.loading.selection import Everything, Kept
from npa.machine.cache import Cache
from npa.machine.signal_file import DiskStore
from npa.preprocessing.calibration import Calibration, Channels, Stretch
from npa.preprocessing.chain import Chain, Passage
from npa.preprocessing.pieces import Piece
from npa.preprocessing.step import Stage
from npa.recordings.channels.names import standard_name
from npa.recordings.source import Source
from npa.storage.records import dumped, restored

Build = Callable[[DiskStore, Chain], Record]  # It leaves the signal in the store.


@dataclass(frozen=True)
class SubjectPreparer:
    """Prepares the recordings that share one calibration: a subject's, or a session's."""

    name: str
    sources: Sequence[Source]
    headers: Sequence[Header]
    windows: pd.DataFrame  # as planned, with `source` counted within `sources`
    layout: Layout
    data: Data
    cache: Cache
    device: torch.device
    selection: Everything
    frugal: bool = field(default=False, kw_only=True)  # The cache keeps no cleaned signal that is quick to make again.

    @property
    def id(self) -> str:
        """The subject's name, without the session."""
        return self.sources[0].subject

    @property
    def n_samples(self) -> float:
        """The number of samples in all channels together."""
        return sum(header.seconds for header in self.headers) * self.layout.sfreq * len(self.layout.eeg)

    @cached_property
    def channels(self) -> Channels:
        headers = self.headers
        layout = self.layout
        if self.data.eog is None:
            eog = [name for name in headers[0].eog if all(name in header.eog for header in headers)]
        else:
            eog = [standard_name(name) for name in self.data.eog]
        bads = [name for name in layout.eeg if any(name in header.bads for header in headers)]
        highpass = max(header.band[0] for header in headers)
        lowpass = min(layout.sfreq / 2, *(header.band[1] for header in headers))
        return Channels(layout.sfreq, layout.eeg, eog, bads, layout.positions, (highpass, lowpass), layout.sensor)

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
        cleaning = _cleaning_of(chain)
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

    def bytes_needed(self, chain: Chain, judge: Chain | None) -> int:
        """Add up the sizes of the entries that the cache still lacks, and mark those that it has as in use."""
        n_chans_of = {}
        if chain.fixed > chain.shared:
            entry = self.cache.path("filtered", self.input_key(chain.until(chain.fixed)))
            n_chans_of[entry] = len(self.layout.channels)
        kept = (judge,) if self._skips_cleaned(chain) else (chain, judge)
        for cleaning in map(_cleaning_of, filter(None, kept)):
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
        recordings = [(each.digest, each.context, each.noise.key() if each.noise else None) for each in self.sources]
        # No hash of a user's step could see every helper or constant that it uses, so its output serves one job.
        job = self.cache.job if chain.has_users_steps else None
        return recordings, outputs, vars(self.channels), self.selection.key(), chain.to_dict(), job

    def _clean(self, store: DiskStore, chain: Chain) -> Record:
        """Read the recordings, keep what the selection wants of them, and clean that."""
        reader, signal = self._read(store, chain)
        kept = self._kept(reader.pieces)
        if kept.cuts:
            signal = store(_cut_out(signal, kept.cuts, kept.pieces))
        channels = self.channels.with_bads([name for bads in reader.bads for name in bads])
        calibration = Calibration(signal, self.selection.stretches(kept), channels)
        freqs, before = report_spectra(calibration)
        if chain.by_recording:
            cleaned = clean_apart(chain, calibration, store, kept.pieces, reader.bads, self.selection.evens_channels)
        else:
            cleaned = clean_together(chain, calibration, store, len(self.sources))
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

    def _read(self, store: DiskStore, chain: Chain) -> tuple[Reader, Iterable[Tensor]]:
        """Read the recordings into `store`. If a channel is faulty in one class above all, do so again without it."""
        reader = Reader(self.sources, self.headers, self.channels, chain)
        signal = store(reader.samples())
        if lopsided := self.selection.lopsided_channels(reader.pieces, reader.marks, self.layout.sfreq):
            warn_of("bad_in_one_class", channels=lopsided)
            reader = Reader(self.sources, self.headers, self.channels, chain, lopsided)
            signal = store(reader.samples())
        return reader, signal

    def _kept(self, recorded: Sequence[Piece]) -> Kept:
        sfreq = self.layout.sfreq
        cuts = self.selection.cuts(recorded, sfreq)
        if cuts is None:
            return Kept(recorded, None, sfreq)
        if not cuts:
            raise NoSignalError(f"There is no usable window of {self.data.window:g} s. Shorten data.window.")
        return Kept([recorded[cut.piece].part(cut.start, cut.stop, sfreq) for cut in cuts], cuts, sfreq)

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
        cleaning = _cleaning_of(chain)
        quick = len(cleaning.steps) == 1 and not getattr(cleaning.steps[0], "blinks", True)
        if not (self.frugal and quick and chain.fixed > chain.shared):
            return False
        return not self.cache.path("cleaned", self._key(cleaning)).exists()

    def _cleaned_in(self, store: DiskStore, chain: Chain) -> Prepared:
        """Clean the signal within another entry's `store`, where that entry's own signal will replace it."""
        return Prepared(store.folder / SIGNAL, self._clean(store, _cleaning_of(chain)))


def _cut_out(signal: Iterable[Tensor], cuts: Sequence[Cut], parts: Sequence[Piece]) -> Iterator[Tensor]:
    """Give the samples of each cut, without their own mean."""
    wanted = defaultdict(list)
    for cut, part in zip(cuts, parts, strict=True):
        wanted[cut.piece].append((cut, part))
    for index, samples in enumerate(signal):
        for cut, part in wanted[index]:
            yield part.centred(samples[:, cut.start : cut.stop])


def _cleaning_of(chain: Chain) -> Chain:
    """Give the shared steps of `chain`, in a form that does not depend on what follows them."""
    return replace(chain.until(chain.shared), pooled_from=chain.shared if chain.by_recording else None)
