"""The chain on one subject's recordings, one piece at a time and through the cache.

Every estimate is pooled over the subject's files, so that file boundaries cannot write a label into the signal.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.config.data import Data
from npa.design.balance import Cut
from npa.design.headers import Header
from npa.design.layout import Layout, check_channels
from npa.design.sources import how_to_exclude
from npa.errors import InputError, NoSignalError
from npa.findings.raising import collect_findings, pass_on, warn_of
from npa.findings.record import Finding
from npa.loading.faults import Examination, Symptoms
from npa.loading.selection import EqualAmounts, Everything, Kept
from npa.loading.user_function import load_processed
from npa.machine.cache import Cache
from npa.machine.signal_file import DiskStore, SignalFile
from npa.preprocessing.calibration import Calibration, Channels, Stretch, by_recording
from npa.preprocessing.chain import Chain, Passage
from npa.preprocessing.marking import Mark, as_marks
from npa.preprocessing.pieces import Cutter, Piece, good_stretches
from npa.preprocessing.step import Outline, Stage
from npa.preprocessing.steps.scaling import Scaling
from npa.recordings.channels.names import standard_name
from npa.recordings.channels.sensors import rows_of
from npa.recordings.source import Source
from npa.spectra.density import pooled_psd
from npa.storage.records import Array, dumped, restored

SIGNAL = "signal.f32"


@dataclass(frozen=True)
class Record:
    """What the cache keeps beside a signal. Spectra are for the report, in µV²/Hz."""

    pieces: list[Piece]
    recorded: list[Piece]  # the same, before the cut to equal amounts
    cuts: list[Cut] | None  # where each of the `pieces` lay in those
    marks: list[list[Mark]]  # the bad spans, per recording
    bads: list[list[str]]  # the channels that the cleaning took for bad, per recording
    symptoms: list[Symptoms]  # per recording
    channels: Channels
    outline: Any  # an Outline, with whatever keys a user's steps add
    freqs: Array
    before: Array  # (EEG channels, F), ahead of cleaning
    after: Array  # (F,), ahead of scaling; of a signal that is only cleaned, the mean of `before`
    filter: Any = None  # a StoredFilter
    scaling: Array | None = None
    warnings: list[Finding] = field(default_factory=list)

    @property
    def kept(self) -> Kept:
        return Kept(self.pieces, self.cuts, self.channels.sfreq)


@dataclass(frozen=True)
class Prepared:
    """A signal in the cache at `path`, or one that serves a single fold and is only `held`."""

    path: Path | None
    record: Record
    held: list[Tensor] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy maps the file again."""
        return {"path": self.path, "record": self.record, "held": None}

    def signal(self, device: torch.device | str = "cpu") -> SignalFile:
        lengths, channels = [piece.length for piece in self.record.pieces], self.record.channels
        return SignalFile(cast(Path, self.path), len(channels.names) + len(channels.eog), lengths, device)

    @cached_property
    def pieces(self) -> list[Tensor]:
        return self.held or self.signal().mapped()


@dataclass
class _Found:
    pieces: list[Piece] = field(default_factory=list)
    marks: list[list[Mark]] = field(default_factory=list)
    bads: list[list[str]] = field(default_factory=list)  # per recording
    symptoms: list[Symptoms] = field(default_factory=list)


@dataclass(frozen=True)
class SubjectPreparer:
    """For the recordings that share one calibration: a subject's, or a session's."""

    name: str
    sources: Sequence[Source]
    headers: Sequence[Header]
    windows: pd.DataFrame  # as planned, with `source` counted within `sources`
    layout: Layout
    data: Data
    cache: Cache
    device: torch.device
    selection: Everything

    @property
    def id(self) -> str:
        """The subject's name, without the session."""
        return self.sources[0].subject

    @property
    def n_samples(self) -> float:
        """Of all channels together."""
        return sum(header.seconds for header in self.headers) * self.layout.sfreq * len(self.layout.eeg)

    @cached_property
    def channels(self) -> Channels:
        headers, names = self.headers, self.layout.eeg
        if self.data.eog is None:
            eog = [name for name in headers[0].eog if all(name in header.eog for header in headers)]
        else:
            eog = [standard_name(name) for name in self.data.eog]
        bads = [name for name in names if any(name in header.bads for header in headers)]
        highpass = max(header.band[0] for header in headers)
        lowpass = min(self.layout.sfreq / 2, *(header.band[1] for header in headers))
        return Channels(
            self.layout.sfreq, names, eog, bads, self.layout.positions, (highpass, lowpass), self.layout.sensor
        )

    @contextmanager
    def naming(self) -> Iterator[None]:
        """An error names the subject. One that says too little is usable also says how to go on without them."""
        try:
            yield
        except NoSignalError as error:
            cut = isinstance(self.selection, EqualAmounts) and self.selection.planned.kind.nunique() > 1
            hint = " Every class is cut to the shortest one; data.balance=all keeps all signal." * cut
            raise InputError(f"Subject {self.name}: {error}{hint} Or {how_to_exclude(self.id)}.") from error
        except InputError as error:
            raise InputError(f"Subject {self.name}: {error}") from error

    def bytes_needed(self, chain: Chain, judge: Chain | None) -> int:
        """Of cache, for the entries that are not there yet. Those that are there are marked as in use."""
        samples = self.n_samples / len(self.layout.eeg)
        entries = {}
        if chain.fixed > chain.shared:
            entries[self.cache.path("filtered", self.input_key(chain.until(chain.fixed)))] = len(self.layout.channels)
        for each in map(_cleaning, filter(None, (chain, judge))):
            for count in range(1, len(each.steps) + 1):
                entries[self.cache.path("cleaned", self._key(each.until(count)))] = len(self.layout.eeg)
        self.cache.use(entries)
        return round(4 * samples * sum(n_chans for entry, n_chans in entries.items() if not entry.exists()))

    def cleaned(self, chain: Chain) -> Prepared:
        """After the part of `chain` that conditions and folds share. Each of those steps is cached by itself."""
        chain = _cleaning(chain)
        build = self._clean_further if len(chain.steps) > 1 and not chain.by_recording else self._clean
        return self.fetch("cleaned", self._key(chain), chain, lambda folder: build(folder, chain))

    def unfiltered(self, chain: Chain) -> Prepared:
        """What the filter gets."""
        return self.cleaned(chain)

    def input_key(self, chain: Chain) -> Any:
        """Of what `chain` makes of that."""
        return self._key(chain)

    def filtered(self, chain: Chain) -> Prepared:
        """After the part of `chain` that no fold changes."""
        if chain.fixed == chain.shared < len(chain.steps):
            return self.unfiltered(chain)
        fixed = chain.until(chain.fixed)
        return self.fetch("filtered", self.input_key(fixed), fixed, lambda folder: self._filter(folder, fixed))

    @contextmanager
    def named_warnings(self) -> Iterator[None]:
        with collect_findings() as findings:
            yield
        pass_on(finding.about(self.name) for finding in findings)

    def after(self, record: Record, passage: Passage, spectrum: np.ndarray) -> Record:
        """`record`, brought up to the steps that `passage` has been through since."""
        scaling, channels = passage.find(Scaling), passage.calibration.channels
        found = {key: value for key, value in passage.outline().items() if value or key not in record.outline}
        return replace(
            record,
            channels=channels,
            outline=record.outline | found | {"bad_channels": record.outline["bad_channels"]},
            before=record.before[[record.channels.names.index(name) for name in channels.names]],
            after=spectrum,
            filter=passage.exported() or record.filter,
            scaling=scaling.matrix if scaling else record.scaling,
        )

    def stretches(self, prepared: Prepared) -> list[Stretch]:
        return self.selection.stretches(prepared.record.kept)

    def passage(self, prepared: Prepared) -> Passage:
        """For the next steps of the chain."""
        return Passage(Calibration(prepared.signal(self.device), self.stretches(prepared), prepared.record.channels))

    def _key(self, chain: Chain) -> Any:
        own = [source.processed.stem for source in self.sources if chain.function and source.processed]
        recordings = [(source.digest, source.noise and source.noise.key()) for source in self.sources]
        # No hash of a user's step could see every helper or constant that it uses, so its output serves one job.
        job = self.cache.job if chain.has_users_steps else None
        return recordings, own, vars(self.channels), self.selection.key(), chain.to_dict(), job

    def fetch(self, kind: str, key: Any, chain: Chain, build: Callable[[Path], dict[str, Any]]) -> Prepared:
        folder, stored = self.cache.fetch(kind, key, build)
        if chain.has_users_steps:
            self.cache.discard_later(folder)
        return Prepared(folder / SIGNAL, restored(Record, stored))

    def _clean(self, folder: Path, chain: Chain) -> dict[str, Any]:
        store = DiskStore(folder, self.device)
        found = _Found()
        signal = store(self._read(found, chain))
        if lopsided := self.selection.lopsided_channels(found.pieces, found.marks, self.layout.sfreq):
            warn_of("bad_in_one_class", channels=lopsided)
            found = _Found()
            signal = store(self._read(found, chain, lopsided))
        channels = self.channels.with_bads([name for bads in found.bads for name in bads])
        recorded, cuts = found.pieces, self.selection.cuts(found.pieces, channels.sfreq)
        if cuts == []:
            raise NoSignalError(f"There is no usable window of {self.data.window:g} s. Shorten data.window.")
        if cuts:
            found.pieces = [recorded[each.piece].part(each.start, each.stop, channels.sfreq) for each in cuts]
            signal = store(_cut(signal, cuts, found.pieces))
        calibration = Calibration(signal, self.selection.stretches(Kept(found.pieces, cuts, channels.sfreq)), channels)
        freqs, before = _spectra(calibration)
        if not chain.by_recording:
            passage = chain.run(Passage(calibration), store)
            calibration, outline = passage.calibration, passage.outline()
            found.bads = [outline.get("bad_channels", [])] * len(self.sources)
        else:
            calibration, outline = _each_by_itself(chain, calibration, found, store, self.selection.evens_classes)
        store.finish(calibration.signal, SIGNAL)
        places = found.pieces, recorded, cuts, found.marks, found.bads, found.symptoms
        return dumped(Record(*places, calibration.channels, outline, freqs, before, before.mean(0)))

    def _clean_further(self, folder: Path, chain: Chain) -> dict[str, Any]:
        store, last = DiskStore(folder, self.device), len(chain.steps) - 1
        before = self.cleaned(chain.until(last))
        passage = chain.run(self.passage(before), store, last)
        store.finish(passage.calibration.signal, SIGNAL)
        return dumped(self.after(before.record, passage, before.record.after))

    def _read(self, found: _Found, chain: Chain, also_bad: Sequence[str] = ()) -> Iterator[Tensor]:
        """The usable pieces of all recordings. All else that turns up goes into `found`."""
        names = [*self.channels.names, *self.channels.eog]
        for index, source in enumerate(self.sources):
            with collect_findings():  # the header has them
                raw = source.open()
            check_channels(source, raw.ch_names, names)
            channels = self.channels
            if chain.by_recording:  # no recording may depend on another
                channels = replace(channels, bads=[]).with_bads(self.headers[index].bads)
            channels = channels.with_bads(also_bad)
            cutter = Cutter(raw, rows_of(raw, names), channels, chain.marking, np.float32)
            if source.noise:
                cutter.substitute(source.noise.samples(raw, names))
            if chain.function:
                cutter.substitute(load_processed(source, channels.names))
            found.marks.append(as_marks(cutter.faults, self.channels.names, raw.info["sfreq"]))
            found.bads.append([*channels.bads, *cutter.given_up])
            examination = Examination(channels.names, channels.sfreq)
            for piece, samples in cutter.pieces(index):
                if piece.usable:
                    examination.add(piece, samples)
                    found.pieces.append(piece)
                    yield samples
                del samples
            del cutter  # before the next recording is read
            found.symptoms.append(examination.symptoms())
            if not any(piece.good for piece in found.pieces if piece.recording == index):
                raise NoSignalError(
                    f"{source.path}: has no usable signal; it is constant, NaN, faulty or marked BAD throughout. "
                    "Remove the file from the study."
                )

    def _filter(self, folder: Path, chain: Chain) -> dict[str, Any]:
        store, unscaled, cleaned = DiskStore(folder, self.device), chain.end_of(Stage.FILTER), self.unfiltered(chain)
        passage = chain.until(unscaled).run(self.passage(cleaned), store, chain.shared)
        spectrum = mean_spectrum(passage)
        passage = chain.run(passage, store, unscaled)
        store.finish(passage.calibration.signal, SIGNAL)
        return dumped(self.after(cleaned.record, passage, spectrum))


def _cut(signal: Iterable[Tensor], cuts: Sequence[Cut], parts: Sequence[Piece]) -> Iterator[Tensor]:
    """Each cut without its own mean."""
    wanted = defaultdict(list)
    for cut, part in zip(cuts, parts, strict=True):
        wanted[cut.piece].append((cut, part))
    for index, samples in enumerate(signal):
        for cut, part in wanted[index]:
            yield part.centred(samples[:, cut.start : cut.stop])


def _each_by_itself(
    chain: Chain, whole: Calibration, found: _Found, store: DiskStore, same_channels: bool
) -> tuple[Calibration, Outline]:
    """Run `chain`, which must treat every piece alike, with a calibration of its own for each recording.

    With `same_channels`, a channel that is bad in one recording is bad in all.
    """
    with collect_findings() as findings:
        learned = _calibrate_each(chain, whole, found)
    everywhere = whole.channels.with_bads([name for bads in found.bads for name in bads]).bads
    lopsided = [name for name in everywhere if not all(name in found.bads[index] for index in learned)]
    if same_channels and lopsided:
        warn_of("bad_in_one_class", channels=lopsided)
        found.bads = [everywhere] * len(found.bads)
        learned = _calibrate_each(chain, whole, found)
    else:
        pass_on(findings)

    def applied(piece: Piece, samples: Tensor) -> Tensor:
        return reduce(lambda x, step: step(x), learned[piece.recording].learned, samples)

    outline: dict[str, Any] = {}
    found_in: list[Any] = [passage.outline() for passage in learned.values()]
    for key, value in (item for each in found_in for item in each.items()):
        outline[key] = (
            list(dict.fromkeys([*outline.get(key, []), *value])) if key == "bad_channels" else outline.get(key) or value
        )
    channels = replace(learned[min(learned)].calibration.channels, bads=[])
    return replace(whole, signal=store(map(applied, found.pieces, whole.signal)), channels=channels), cast(
        Outline, outline
    )


def _calibrate_each(chain: Chain, whole: Calibration, found: _Found) -> dict[int, Passage]:
    """Calibrate `chain` on each recording, and note in `found` which channels it took for bad."""
    learned = {}
    for stretches in by_recording(good_stretches(found.pieces)):
        index = stretches[0].recording
        channels = replace(whole.channels, bads=[]).with_bads(found.bads[index])
        learned[index] = chain.run(Passage(Calibration(whole.signal, stretches, channels)), lambda pieces: pieces)
        found.bads[index] = learned[index].outline().get("bad_channels", [])
    return learned


def _cleaning(chain: Chain) -> Chain:
    """Whatever follows it, so that conditions share the result."""
    return replace(chain.until(chain.shared), pooled_from=chain.shared if chain.by_recording else None)


def mean_spectrum(passage: Passage) -> np.ndarray:
    return _spectra(passage.calibration)[1].mean(0)


def _spectra(calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    calibration, channels = calibration.unbridged(), calibration.channels
    n_fft = min(round(2 * channels.sfreq), max(calibration.lengths))
    freqs, power = pooled_psd(calibration, channels.sfreq, "welch", n_fft, n_overlap=0)
    return freqs, (power[: len(channels.names)] * 1e12).cpu().numpy()
