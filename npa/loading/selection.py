"""Which of a subject's signal is used, and which of that calibrates the chain. No step gets a class from it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npa.config.preprocess import Preprocess
from npa.design.balance import Cut, equal_cuts
from npa.design.blocks import Block, find_blocks
from npa.design.design import Design, unit_of
from npa.errors import InputError
from npa.preprocessing.calibration import SHORTEST_SECONDS, Stretch, by_recording, equalised, leading
from npa.preprocessing.pieces import Piece, good_stretches
from npa.recordings.source import Source
from npa.spectra.calibration import MIN_SECONDS


@dataclass(frozen=True)
class Everything:
    """All good signal, which counts by time."""

    first: float | None = None  # seconds from the start of each recording, if no more may calibrate

    def key(self) -> Any:
        return vars(self)

    def cuts(self, pieces: Sequence[Piece], sfreq: float) -> list[Cut] | None:
        """What the recorded `pieces` are cut to, if they are."""
        return None

    def stretches(self, pieces: Sequence[Piece], cuts: Sequence[Cut] | None, sfreq: float) -> list[Stretch]:
        """The calibration."""
        good = good_stretches(pieces)
        if self.first is None:
            return good
        return [stretch for own in by_recording(good) for stretch in leading(own, round(self.first * sfreq))]


@dataclass(frozen=True, kw_only=True)
class EqualAmounts(Everything):
    """The same amount of every class. `first` counts from the start of each class."""

    planned: pd.DataFrame  # the windows, each with its `source`, `onset`, `block`, `kind` and `session`
    n_times: int
    limits: Sequence[int] | None = None  # of each recording's windows, where groups of subjects are made alike

    def key(self) -> Any:
        return self.first, self.n_times, self.limits, self.planned.reset_index().to_dict("list")

    def cuts(self, pieces: Sequence[Piece], sfreq: float) -> list[Cut]:
        windows = self.planned.join(place_windows(self.planned, pieces, self.n_times, sfreq))
        windows = windows[windows.usable]
        if self.limits is not None:
            windows = windows[
                windows.groupby("source").onset.rank(method="first") <= np.array(self.limits)[windows.source]
            ]
        return equal_cuts(windows, self.n_times)

    def stretches(self, pieces: Sequence[Piece], cuts: Sequence[Cut] | None, sfreq: float) -> list[Stretch]:
        by_kind = defaultdict(list)
        for at, cut in sorted(enumerate(cuts or []), key=lambda each: each[1].rank):
            by_kind[cut.kind].append(Stretch(at, 0, pieces[at].length, 1.0, cut.block, pieces[at].faulty))
        shares = list(by_kind.values())
        if self.first is not None:  # scraps give no spectrum, so they come last
            shares = [sorted(own, key=lambda each: each.length < MIN_SECONDS * sfreq) for own in shares]
            shares = [leading(own, round(self.first * sfreq)) for own in shares]
        return sorted((stretch for share in shares for stretch in share), key=lambda stretch: stretch.piece)


@dataclass(frozen=True, kw_only=True)
class Weighted(Everything):
    """What runs of format version 2 did, and still do when they predict: each class weighs the same."""

    blocks: Sequence[Block]

    def stretches(self, pieces: Sequence[Piece], cuts: Sequence[Cut] | None, sfreq: float) -> list[Stretch]:
        good = super().stretches(pieces, cuts, sfreq)
        if self.first is not None and any(block.stop for block in self.blocks):
            return good  # the start of a recording need not reach any block
        shares = defaultdict(list)
        for block in self.blocks:
            for stretch in good:
                if stretch.recording == block.recording:
                    onset = pieces[stretch.piece].onset
                    start = max(stretch.start, round((block.start - onset) * sfreq))
                    stop = min(stretch.stop, round((block.stop - onset) * sfreq)) if block.stop else stretch.stop
                    if stop - start >= SHORTEST_SECONDS * sfreq:
                        shares[block.kind].append(stretch._replace(start=start, stop=stop))
        return equalised(list(shares.values())) or good


def place_windows(planned: pd.DataFrame, pieces: Sequence[Piece], n_times: int, sfreq: float) -> pd.DataFrame:
    """Each planned window's `piece`, its `start` there, and the number of its `stretch` between bad spans.

    It is not `usable` if it touches padding, NaN, a bad span, a join or an end.
    """
    before = np.cumsum([0, *(len(piece.lost) + 1 for piece in pieces)]).tolist()
    rows = {}
    for index, onsets in planned.groupby("source").onset:
        own = [at for at, piece in enumerate(pieces) if piece.recording == index]
        begun = np.searchsorted([pieces[at].onset for at in own], onsets + 0.5 / sfreq)
        for (row, onset), count in zip(onsets.items(), begun, strict=True):
            at = own[max(0, count - 1)]
            start, lost = round((onset - pieces[at].onset) * sfreq), pieces[at].lost
            inside = 0 <= start <= pieces[at].length - n_times
            spoiled = any(first < start + n_times and start < last for first, last in lost)
            rows[row] = at, start, before[at] + sum(last <= start for _, last in lost), inside and not spoiled
    places = pd.DataFrame(list(rows.values()), list(rows), ["piece", "start", "stretch", "usable"])
    return places.reindex(planned.index).astype({"piece": int, "start": int, "stretch": int, "usable": bool})


def choose_selection(
    windows: pd.DataFrame,
    sources: Sequence[Source],
    limits: Sequence[int] | None,
    design: Design,
    preprocess: Preprocess,
    adapt: str,
) -> Everything:
    """For one subject's planned `windows`, whose `source` counts within their `sources` and their `limits`."""
    balance = design.data.balance
    blocks = None if balance == "all" else find_blocks(windows, sources, design.data)
    if limits is not None:
        blocks = [Block(at, 0, None, 0, windows.index[windows.source == at].tolist()) for at in range(len(sources))]
    equal, first = blocks if balance == "equal" else None, None
    if adapt == "first":
        count = len({block.kind for block in equal if block.rows}) or 1 if equal else len(sources)
        first = preprocess.calibration / count
        if preprocess.fitted and first < MIN_SECONDS:
            raise InputError(
                f"Subject {unit_of(sources[0], design.data)} has {count} {'classes' if equal else 'recordings'}, and a "
                f"fit needs {MIN_SECONDS:g} s from each. Set preprocess.calibration={MIN_SECONDS * count:g} or more."
            )
    if equal:
        return EqualAmounts(first, planned=_in_blocks(windows, equal, sources), n_times=design.n_times, limits=limits)
    return Weighted(first, blocks=blocks) if blocks else Everything(first)


def _in_blocks(windows: pd.DataFrame, blocks: Sequence[Block], sources: Sequence[Source]) -> pd.DataFrame:
    """Without their labels."""
    rows = {
        row: (number, block.kind, sources[block.recording].session)
        for number, block in enumerate(blocks)
        for row in block.rows
    }
    places = pd.DataFrame(list(rows.values()), list(rows), ["block", "kind", "session"])
    return windows[["source", "onset"]].join(places)
