"""The recordings that share one calibration, and the first pass over them: read, cut and cleaned."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from npa.config.data import Data
from npa.errors import NoSignalError
from npa.findings.raising import collect_findings, warn_of
from npa.preparing.first_cleaning import Cleaned, clean_apart, clean_together
from npa.preparing.reader import Reader
from npa.preparing.selection import Everything, Kept
from npa.preparing.user_function import Function
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.chain import Chain, Store
from npa.preprocessing.pieces import Piece
from npa.recordings.channels.names import standard_name
from npa.recordings.source import Source
from npa.windowing.balance import Cut
from npa.windowing.headers import Header
from npa.windowing.layout import Layout
from npa.windowing.planning import with_gaps_filled


class Reading(NamedTuple):
    """A subject's signal as it was read and cut, ahead of every step."""

    reader: Reader  # with the bad spans and bad channels that it found
    kept: Kept
    calibration: Calibration


@dataclass(frozen=True, kw_only=True)
class Subject:
    """All recordings of a subject, or under `data.fit_scope=session` those of one session."""

    name: str
    sources: Sequence[Source]
    headers: Sequence[Header]
    windows: pd.DataFrame  # as planned, with `source` counted within `sources`
    layout: Layout
    data: Data
    selection: Everything = field(default_factory=Everything)
    function: Function | None = None  # the user's own, where the sources do not come with its output
    offset_seconds: float | None = None  # from the start of a piece, whose mean it loses in place of its whole mean

    @property
    def n_times(self) -> int:
        return round(self.data.window * self.layout.sfreq)

    @property
    def has_trials(self) -> bool:
        """Whether its windows are locked to events."""
        return not self.data.blocks and all(source.label is None for source in self.sources)

    def only(self, indices: Sequence[int]) -> "Subject":
        """Narrow it to the recordings at some `indices`, with all their signal and without any cache."""
        windows = self.windows[self.windows.source.isin(indices)].reset_index(drop=True)
        return Subject(
            name=self.name,
            sources=[self.sources[index] for index in indices],
            headers=[self.headers[index] for index in indices],
            windows=windows.assign(source=np.searchsorted(indices, windows.source)),
            layout=self.layout,
            data=self.data,
            function=self.function,
        )

    def throughout(self) -> "Subject":
        """Give a single recording of blocks windows between its blocks too."""
        if not (self.data.blocks and self.sources[0].events):
            return self
        windows = with_gaps_filled(self.windows, self.sources[0], self.headers[0], self.data)
        return replace(self, windows=windows.assign(unit=self.name))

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
        bands = [header.band_of(layout.channels if layout.band_of_chosen else header.eeg) for header in headers]
        highpass = max(low for low, _ in bands)
        lowpass = min(layout.sfreq / 2, *(high for _, high in bands))
        return Channels(layout.sfreq, layout.eeg, eog, bads, layout.positions, (highpass, lowpass), layout.sensor)

    def read(self, store: Store, chain: Chain, also_bad: Sequence[str] = ()) -> Reading:
        """Read the recordings into `store`, and keep what the selection wants of them.

        If a channel is faulty in one class above all, they are read again without it.
        """
        reader = Reader(self.sources, self.headers, self.channels, chain, also_bad, self.function)
        signal = store(reader.samples())
        if lopsided := self.selection.lopsided_channels(reader.pieces, reader.marks, self.layout.sfreq):
            warn_of("bad_in_one_class", channels=lopsided)
            reader = Reader(self.sources, self.headers, self.channels, chain, [*also_bad, *lopsided], self.function)
            signal = store(reader.samples())
        kept = self._kept(reader.pieces)
        if kept.cuts:
            signal = store(_cut_out(signal, kept.cuts, kept.pieces))
        elif self.offset_seconds:
            length = round(self.offset_seconds * self.layout.sfreq)
            signal = store(piece.centred(samples, length) for piece, samples in zip(kept.pieces, signal, strict=True))
        channels = self.channels.with_bads([name for bads in reader.bads for name in bads])
        return Reading(reader, kept, Calibration(signal, self.selection.stretches(kept), channels))

    def calibrating_recordings(self, chain: Chain) -> list[int]:
        """Find the recordings that its selection takes the calibration from. That depends on their bad spans."""
        reader = Reader(self.sources, self.headers, self.channels, chain, function=self.function)
        with collect_findings():  # They come again when those recordings are read for good.
            deque(reader.samples(), maxlen=0)
        kept = self._kept(reader.pieces)
        return sorted({kept.pieces[stretch.piece].recording for stretch in self.selection.stretches(kept)})

    def clean(self, reading: Reading, chain: Chain, store: Store) -> Cleaned:
        """Calibrate a `chain` of cleaning steps on what was read, and apply it."""
        if not chain.by_recording:
            return clean_together(chain, reading.calibration, store, len(self.sources))
        pieces, bads = reading.kept.pieces, reading.reader.bads
        return clean_apart(chain, reading.calibration, store, pieces, bads, self.selection.evens_channels)

    def _kept(self, recorded: Sequence[Piece]) -> Kept:
        sfreq = self.layout.sfreq
        cuts = self.selection.cuts(recorded, sfreq)
        if cuts is None:
            return Kept(recorded, None, sfreq, recorded)
        if not cuts:
            raise NoSignalError(f"There is no usable window of {self.data.window:g} s. Shorten data.window.")
        return Kept([recorded[cut.piece].part(cut.start, cut.stop, sfreq) for cut in cuts], cuts, sfreq, recorded)


def _cut_out(signal: Iterable[Tensor], cuts: Sequence[Cut], parts: Sequence[Piece]) -> Iterator[Tensor]:
    """Give the samples of each cut, without their own mean."""
    wanted = defaultdict(list)
    for cut, part in zip(cuts, parts, strict=True):
        wanted[cut.piece].append((cut, part))
    for index, samples in enumerate(signal):
        for cut, part in wanted[index]:
            yield part.centred(samples[:, cut.start : cut.stop])
