"""Which of a subject's signal is used, and which of that calibrates the chain. No step gets a class from it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xxhash

from npa.preparing.faults import faulty_windows
from npa.preprocessing.calibration import SHORTEST_SECONDS, Stretch, by_recording, equalised, leading
from npa.preprocessing.marking import Mark
from npa.preprocessing.pieces import Piece, good_stretches
from npa.spectra.calibration import MIN_SECONDS
from npa.windowing.balance import Cut, equal_cuts, overlapping, starting_cuts
from npa.windowing.blocks import Block
from npa.windowing.leading import leading_cuts

_LOPSIDED = 0.25  # between the shares of two classes' windows in which a channel is faulty


class Kept(NamedTuple):
    """The `pieces` that go through the chain, and where their `cuts` lay if the `recorded` ones were cut."""

    pieces: Sequence[Piece]
    cuts: Sequence[Cut] | None
    sfreq: float
    recorded: Sequence[Piece]


@dataclass(frozen=True)
class Everything:
    """All good signal, which counts by time."""

    first: float | None = None  # seconds from the start of each recording, if no more may calibrate
    every_window: bool = False  # Nothing is scored, so the windows that a study would leave out are wanted too.

    def key(self) -> Any:
        return self.first

    @property
    def apart(self) -> bool:
        """Whether other signal calibrates than is scored."""
        return self.first is not None

    @property
    def has_blocks(self) -> bool:
        """Whether it evens out classes that come as files or blocks."""
        return type(self) is not Everything

    @property
    def cuts_classes(self) -> bool:
        """Whether it cuts several classes to one amount."""
        return False

    @property
    def evens_channels(self) -> bool:
        """Whether a channel that is bad in one class is bad in all."""
        return self.cuts_classes

    def cuts(self, pieces: Sequence[Piece], sfreq: float) -> list[Cut] | None:
        """What the recorded `pieces` are cut to, if they are."""
        return None

    def lopsided_channels(self, pieces: Sequence[Piece], marks: Sequence[Sequence[Mark]], sfreq: float) -> list[str]:
        """Find the channels that are bridged in one class far more than in another, by each recording's `marks`."""
        return []

    def stretches(self, kept: Kept) -> list[Stretch]:
        """Give the calibration."""
        good = good_stretches(kept.pieces)
        if self.first is None:
            return good
        return [stretch for own in by_recording(good) for stretch in leading(own, round(self.first * kept.sfreq))]

    def spent(self, windows: pd.DataFrame, kept: Kept) -> pd.Series:
        """Mark the `windows`, as placed in the recorded pieces, that the first seconds' calibration has used up."""
        ends = {each.recording: kept.pieces[each.piece].onset + each.stop / kept.sfreq for each in self.stretches(kept)}
        return ~(windows.onset >= windows.source.map(ends) - 1e-6)


@dataclass(frozen=True, kw_only=True)
class EqualAmounts(Everything):
    """The same amount of every class. `first` counts from the start of each class."""

    planned: pd.DataFrame  # the windows, each with its `source`, `onset`, `time`, `turn`, `block`, `kind` and `session`
    n_times: int
    limits: Sequence[int] | None = None  # of each recording's windows, where groups of subjects are made alike
    timed: bool = True  # Trials in a file need not say when they took place.

    def key(self) -> Any:
        settings = type(self).__name__, self.first, self.every_window, self.n_times, self.limits, self.timed
        return settings, self._planned_digest

    @cached_property
    def _planned_digest(self) -> str:
        columns = [self.planned.index, *(column for _, column in self.planned.items())]
        return xxhash.xxh3_128_hexdigest(repr([column.tolist() for column in columns]).encode())

    @property
    def cuts_classes(self) -> bool:
        return self.planned.kind.nunique() > 1

    def cuts(self, pieces: Sequence[Piece], sfreq: float) -> list[Cut]:
        usable = self._usable(pieces, sfreq)
        windows = self._within_limits(usable)
        n_kinds = windows.kind.nunique()
        cuts = []
        if self.first is not None:
            cuts = starting_cuts(windows, self.n_times, round(self.first * sfreq), MIN_SECONDS * sfreq)
            windows = windows[~overlapping(windows, cuts, self.n_times)]
        if len(windows) and windows.kind.nunique() == n_kinds:
            cuts += [cut._replace(calibrates=self.first is None) for cut in self._equal_cuts(windows)]
        if self.every_window:  # The others are read from their whole piece.
            others = usable.drop([row for cut in cuts for row in cut.rows])
            for piece, own in others.groupby("piece"):
                cuts.append(Cut(piece, 0, pieces[piece].length, 0, 0, 0, own.index.tolist(), calibrates=False))
        return sorted(cuts)

    def lopsided_channels(self, pieces: Sequence[Piece], marks: Sequence[Sequence[Mark]], sfreq: float) -> list[str]:
        names = list(dict.fromkeys(name for own in marks for mark in own for name in mark.channels))
        if not names or not self.evens_channels:
            return []
        windows = self._usable(pieces, sfreq)
        faulty = pd.DataFrame(faulty_windows(windows, self.n_times / sfreq, marks, names), windows.index, names)
        shares = faulty.groupby(windows.kind).mean()
        return [name for name in names if shares[name].max() - shares[name].min() > _LOPSIDED]

    def stretches(self, kept: Kept) -> list[Stretch]:
        return [_whole(kept, at) for at, cut in enumerate(kept.cuts or []) if cut.calibrates]

    def spent(self, windows: pd.DataFrame, kept: Kept) -> pd.Series:
        return overlapping(windows, [cut for cut in kept.cuts or [] if cut.calibrates], self.n_times)

    def _equal_cuts(self, windows: pd.DataFrame) -> list[Cut]:
        return equal_cuts(windows if self.timed else _evenly_timed(windows), self.n_times)

    def _usable(self, pieces: Sequence[Piece], sfreq: float) -> pd.DataFrame:
        windows = self.planned.join(place_windows(self.planned, pieces, self.n_times, sfreq))
        return windows[windows.usable]

    def _within_limits(self, windows: pd.DataFrame) -> pd.DataFrame:
        if self.limits is None:
            return windows
        return windows[windows.groupby("source").onset.rank(method="first") <= np.array(self.limits)[windows.source]]


@dataclass(frozen=True, kw_only=True)
class LeadingAmounts(EqualAmounts):
    """What runs of format version 3 did, and still do when they predict: each class is cut from its start."""

    @property
    def evens_channels(self) -> bool:
        return False

    def cuts(self, pieces: Sequence[Piece], sfreq: float) -> list[Cut]:
        return leading_cuts(self._within_limits(self._usable(pieces, sfreq)), self.n_times)

    def stretches(self, kept: Kept) -> list[Stretch]:
        by_kind = defaultdict(list)
        for at, cut in sorted(enumerate(kept.cuts or []), key=lambda each: each[1].rank):
            by_kind[cut.kind].append(_whole(kept, at))
        shares = list(by_kind.values())
        if self.first is not None:  # scraps give no spectrum, so they come last
            shares = [sorted(own, key=lambda each: each.length < MIN_SECONDS * kept.sfreq) for own in shares]
            shares = [leading(own, round(self.first * kept.sfreq)) for own in shares]
        return sorted((stretch for share in shares for stretch in share), key=lambda stretch: stretch.piece)

    def spent(self, windows: pd.DataFrame, kept: Kept) -> pd.Series:
        spent = pd.Series(False, windows.index)
        cuts = kept.cuts or []
        for stretch in self.stretches(kept):
            cut = cuts[stretch.piece]
            spent[cut.rows] = windows.start[cut.rows] < cut.start + stretch.stop
        return spent


@dataclass(frozen=True, kw_only=True)
class Weighted(Everything):
    """What runs of format version 2 did, and still do when they predict: each class weighs the same."""

    blocks: Sequence[Block]

    def key(self) -> Any:
        return self.first, self.blocks

    def stretches(self, kept: Kept) -> list[Stretch]:
        good = super().stretches(kept)
        if self.first is not None and any(block.stop for block in self.blocks):
            return good  # the start of a recording need not reach any block
        shares = defaultdict(list)
        for block in self.blocks:
            for stretch in good:
                if stretch.recording == block.recording:
                    onset = kept.pieces[stretch.piece].onset
                    start = max(stretch.start, round((block.start - onset) * kept.sfreq))
                    stop = min(stretch.stop, round((block.stop - onset) * kept.sfreq)) if block.stop else stretch.stop
                    if stop - start >= SHORTEST_SECONDS * kept.sfreq:
                        shares[block.kind].append(stretch._replace(start=start, stop=stop))
        return equalised(list(shares.values())) or good


@dataclass(frozen=True, kw_only=True)
class KnownCuts(Everything):
    """Every window of a recording that was cut to equal amounts when it calibrated. Each cut is filtered by itself."""

    spans: Sequence[tuple[int, int, int]]  # the piece, the start and the stop of each cut
    planned: pd.DataFrame
    n_times: int

    def cuts(self, pieces: Sequence[Piece], sfreq: float) -> list[Cut]:
        left = place_windows(self.planned, pieces, self.n_times, sfreq).query("usable")
        cuts = []
        for piece, start, stop in [*self.spans, *((at, 0, each.length) for at, each in enumerate(pieces))]:
            inside = (left.piece == piece) & (left.start >= start) & (left.start + self.n_times <= stop)
            if inside.any():
                cuts.append(Cut(piece, start, stop, 0, 0, 0, left.index[inside].tolist()))
            left = left[~inside]
        return cuts


def place_windows(planned: pd.DataFrame, pieces: Sequence[Piece], n_times: int, sfreq: float) -> pd.DataFrame:
    """Return each planned window's `piece`, its `start` there, and the number of its `stretch` between bad spans.

    It is not `usable` if it touches padding, NaN, a bad span, a join or an end.
    """
    recordings = np.array([each.recording for each in pieces])
    beginnings = np.array([each.onset for each in pieces])
    sources = planned.source.to_numpy()
    onsets = planned.onset.to_numpy()
    piece = np.zeros(len(planned), int)
    for source in np.unique(sources):
        own = np.flatnonzero(recordings == source)
        begun = np.searchsorted(beginnings[own], onsets[sources == source] + 0.5 / sfreq)
        piece[sources == source] = own[np.maximum(0, begun - 1)]
    start = ((onsets - beginnings[piece]) * sfreq).round().astype(int)
    usable = (start >= 0) & (start + n_times <= np.array([each.length for each in pieces])[piece])
    stretch = np.cumsum([0, *(len(each.lost) + 1 for each in pieces)])[piece]
    for at, each in enumerate(pieces):
        for first, last in each.lost:
            usable &= ~((piece == at) & (first < start + n_times) & (start < last))
            stretch += (piece == at) & (last <= start)
    return pd.DataFrame({"piece": piece, "start": start, "stretch": stretch, "usable": usable}, planned.index)


def _whole(kept: Kept, at: int) -> Stretch:
    """Make a stretch of all of one cut."""
    piece = kept.pieces[at]
    return Stretch(at, 0, piece.length, 1.0, (kept.cuts or [])[at].block, piece.faulty)


def _evenly_timed(windows: pd.DataFrame) -> pd.DataFrame:
    """Spread each class's trials evenly over one time. Whatever their true order, the classes then differ no more."""
    by_kind = windows.groupby("kind")
    shares = (by_kind.cumcount() + 0.5) / by_kind.kind.transform("size")
    return windows.assign(source=0, turn=0, time=shares.groupby([windows.kind, windows.piece]).transform("mean"))
