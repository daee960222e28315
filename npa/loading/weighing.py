"""Which of a subject's signal calibrates the chain, and at what weight.

A mean lies nearer to the class that has more signal, so after alignment "far from the mean" would tell the rarer
class. Classes are therefore given the same weight here. The steps get those weights, and never a class.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from npa.preprocessing.calibration import SHORTEST_SECONDS, Stretch, by_recording, equalised, leading
from npa.preprocessing.pieces import Piece, good_stretches


class Block(NamedTuple):
    """A part of a recording that has one class, in seconds."""

    recording: int
    start: float
    stop: float | None  # None for the end
    share: int  # blocks of one class have the same number, which goes by their order and not by the label


@dataclass(frozen=True)
class Weighing:
    """By default, all good signal counts by time."""

    blocks: Sequence[Block] | None = None
    first: float | None = None  # seconds from the start of each recording, if no more may be used

    def stretches(self, pieces: Sequence[Piece], sfreq: float) -> list[Stretch]:
        good = good_stretches(pieces)
        if self.first is not None:
            good = [stretch for own in by_recording(good) for stretch in leading(own, round(self.first * sfreq))]
        if self.blocks is None or (self.first is not None and any(block.stop for block in self.blocks)):
            return good  # the start of a recording need not reach any block
        shares = defaultdict(list)
        for block in self.blocks:
            for stretch in good:
                if stretch.recording == block.recording:
                    onset = pieces[stretch.piece].onset
                    start = max(stretch.start, round((block.start - onset) * sfreq))
                    stop = min(stretch.stop, round((block.stop - onset) * sfreq)) if block.stop else stretch.stop
                    if stop - start >= SHORTEST_SECONDS * sfreq:
                        shares[block.share].append(stretch._replace(start=start, stop=stop))
        return equalised(list(shares.values())) or good
