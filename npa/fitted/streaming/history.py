"""The recent past of a live signal, at the decoder's rate, and the part of it around a window that is sound."""

from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from npa.fitted.streaming.faults import BLOCK_SECONDS, GAP, find_faults, measure_blocks
from npa.fitted.streaming.resampling import Resampler

MEMORY_SECONDS = 60.0  # ahead of a window: its offset is their mean, and they say what is usual for each channel
_BLOCKS_AT_ONCE = 256


class Sound(NamedTuple):
    """Continuous signal without a fault. It is empty if the window has a `problem`."""

    samples: np.ndarray
    first: int = 0  # the number of its first sample
    problem: str = ""


class History:
    """Places are samples at the decoder's rate, and counts are samples as they arrive.

    What it says of a window depends on the samples up to that window's `due` count, and on nothing else.
    """

    def __init__(
        self, names: Sequence[str], ignored: Sequence[str], rates: tuple[float, float], size: float, kept: int
    ) -> None:
        """`rates` are the signal's and the decoder's. It keeps the `kept` latest places, and a minute before those."""
        self._watched = [row for row, name in enumerate(names) if name not in ignored]
        self._names = [names[row] for row in self._watched]
        self._size = size
        self.ratio = Fraction(rates[1] / rates[0]).limit_denominator(20_000)
        self._resampler = Resampler(self.ratio)
        self._block = max(4, round(BLOCK_SECONDS * rates[0]))
        self._memory = round(MEMORY_SECONDS * rates[1])
        self._kept = kept + self._memory + self.place_at(4 * self._block + 2 * self._resampler.lag)
        self._samples = _Tail((len(names),), self._kept, np.float64)
        self._measures = _Tail((2, len(self._watched)), self._blocks_for(self._kept) + 1, np.float32)
        self._waiting: deque[np.ndarray] = deque()
        self._last = np.full(len(names), np.nan)
        self._cuts: deque[int] = deque()
        self.count = 0

    @property
    def lag(self) -> int:
        """The most samples that a window waits for beyond its look-ahead."""
        return self._resampler.lag + self._block

    def place_at(self, count: int) -> int:
        return ceil(count * self.ratio)

    def _blocks_for(self, place: int) -> int:
        return ceil(place / self.ratio / self._block)

    def due(self, place: int) -> int:
        """Count the samples that must have arrived before all up to a `place` is known."""
        return -(-self._resampler.inputs_for(place) // self._block) * self._block

    def add(self, chunk: np.ndarray) -> None:
        self._waiting.append(chunk)
        self.count += chunk.shape[1]

    def cut(self) -> None:
        """Note that the next sample does not continue the signal."""
        self._cuts.append(self.count)

    def continue_flat(self, count: int) -> None:
        """End the signal with a cut, after which its last sample is held for a `count`."""
        last = self._waiting[-1][:, -1] if self._waiting else self._last
        self.cut()
        self.add(np.broadcast_to(last[:, None], (len(last), count)))

    @property
    def waiting(self) -> int:
        """The count of samples that it has not taken in."""
        return self.count - self._measures.stop * self._block

    def take_in(self, count: int) -> None:
        """Resample and measure the whole blocks up to a `count`."""
        while (n_blocks := min(count // self._block - self._measures.stop, _BLOCKS_AT_ONCE)) > 0:
            chunk = self._next(n_blocks * self._block)
            blocks = chunk[self._watched].reshape(len(self._watched), n_blocks, -1)
            with np.errstate(invalid="ignore"):
                self._measures.add(measure_blocks(blocks, self._last[self._watched]))
            self._last = chunk[:, -1]
            self._samples.add(self._resampler(np.nan_to_num(chunk, nan=0, posinf=0, neginf=0)))
        while self._cuts and self._cuts[0] < self._measures.start * self._block:
            self._cuts.popleft()

    def _next(self, count: int) -> np.ndarray:
        parts = []
        while count:
            chunk = self._waiting.popleft()
            if chunk.shape[1] > count:
                self._waiting.appendleft(chunk[:, count:])
            parts.append(chunk[:, :count])
            count -= parts[-1].shape[1]
        return np.hstack(parts)

    def around(self, start: int, stop: int, ahead: int) -> Sound:
        """Give the sound signal around a window: up to a minute before its `start`, and `ahead` beyond its `stop`."""
        due = self.due(stop + ahead)
        self.take_in(due)
        first = max(0, start - self._memory)
        last = stop + ahead
        if start < 0 or first < self._samples.start:
            return self._nothing("too early" if start < 0 else "late marker")
        blocks = range(floor(first / self.ratio / self._block), due // self._block)
        for cut in (cut for cut in self._cuts if cut < due):
            place = self.place_at(cut)
            if start + 1 < place < stop - 1:
                return self._nothing(GAP)
            if place <= start + 1:
                first = max(first, min(place, start))
                blocks = range(max(blocks.start, cut // self._block + 1), blocks.stop)
            else:
                last = min(last, max(place, stop))
                blocks = range(blocks.start, min(blocks.stop, cut // self._block))
        if not blocks:
            return Sound(self._samples.between(first, last), first)
        faults = find_faults(self._measures.between(blocks.start, blocks.stop), self._size)
        counts = (blocks.start + np.flatnonzero(faults.any)) * self._block
        # The resampling spreads a fault a little to either side.
        begins = np.floor((counts - self._resampler.lag) * float(self.ratio))
        ends = np.ceil((counts + self._block + self._resampler.lag) * float(self.ratio))
        if (touching := (begins < stop) & (ends > start)).any():
            found = counts[touching] // self._block - blocks.start
            return self._nothing(faults.named(slice(found[0], found[-1] + 1), self._names))
        first = int(ends[ends <= start].max(initial=first))
        last = int(begins[begins >= stop].min(initial=last))
        return Sound(self._samples.between(first, last), first)

    def _nothing(self, problem: str) -> Sound:
        return Sound(np.zeros((len(self._last), 0)), problem=problem)


class _Tail:
    """The end of an array that grows along its last axis. At least `kept` items ahead of the latest ones stay."""

    def __init__(self, shape: tuple[int, ...], kept: int, dtype: type) -> None:
        self._values: np.ndarray = np.zeros((*shape, 2 * kept), dtype)
        self._kept = kept
        self._origin = self.stop = 0

    @property
    def start(self) -> int:
        return max(0, self.stop - self._kept)

    def add(self, values: np.ndarray) -> None:
        for first in range(0, values.shape[-1], self._kept):
            part = values[..., first : first + self._kept]
            if self.stop + part.shape[-1] - self._origin > self._values.shape[-1]:
                self._values[..., : self._kept] = self.between(self.start, self.stop).copy()
                self._origin = self.start
            self.between(self.stop, self.stop + part.shape[-1])[...] = part
            self.stop += part.shape[-1]

    def between(self, start: int, stop: int) -> np.ndarray:
        return self._values[..., start - self._origin : stop - self._origin]
