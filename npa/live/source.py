"""A live EEG stream in volts, on a clock of its own that keeps counting through gaps."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np

from npa.errors import InputError, check_choice, naming, warn
from npa.fitted.channels import arrange
from npa.fitted.inputs import Inputs
from npa.recordings.channels.standard import TYPES
from npa.recordings.channels.units import VOLTS_PER_UNIT, assumed_scale, volts_per
from npa.recordings.lsl import POLL_SECONDS, Chunk, Inlet, LostError
from npa.recordings.reading import tidied

_SHORTEST_GAP = 0.1  # seconds by which time stamps may jump without a sample being lost
_JITTER_SECONDS = 2.0  # over which the latest time stamps are remembered
_SILENT_SECONDS = 2.0
_PREVIEW_SECONDS = 0.5


class Arrival(NamedTuple):
    gap: float  # seconds that were lost before it
    samples: np.ndarray  # (the stream's channels, samples) in volts
    events: list[tuple[float, str]]  # in seconds on the source's clock


class LiveSource:
    """Its clock counts samples, those of gaps too. A stream that is lost is waited for."""

    def __init__(
        self, inlet: Inlet, markers: Inlet | None, units: str | None, timeout: float, say: Callable[[str], None]
    ) -> None:
        if units is not None:
            check_choice("--units", units, VOLTS_PER_UNIT)
        self.sfreq: float = inlet.info.sfreq
        self.count = 0
        self._inlet = inlet
        self._markers = markers
        self._say = say
        self._offsets: deque[tuple[int, float]] = deque()  # of recent chunks: a count, and its stamp minus its time
        self._first = self._preview(timeout)
        self._scale = self._volts_per_unit(units)

    @property
    def seconds(self) -> float:
        return self.count / self.sfreq

    def stamp_at(self, seconds: float) -> float:
        """Give the LSL time of a recent time on its own clock."""
        return seconds + self._offsets[-1][1]

    def _preview(self, timeout: float) -> Chunk:
        """Wait for a little signal, by whose values the channels' types and units can be judged."""
        deadline = time.monotonic() + timeout
        chunks = [self._inlet.pull()]
        while sum(len(chunk.stamps) for chunk in chunks) < _PREVIEW_SECONDS * self.sfreq:
            if time.monotonic() > deadline + _PREVIEW_SECONDS:
                raise InputError(
                    f"The stream {self._inlet.name!r} has sent nothing for {timeout:g} s. Check its source."
                )
            time.sleep(POLL_SECONDS)
            chunks.append(self._inlet.pull())
        return Chunk(*map(np.concatenate, zip(*chunks, strict=True)))

    def _volts_per_unit(self, units: str | None) -> np.ndarray:
        count = self._inlet.info.n_channels
        if units:
            return np.full((count, 1), VOLTS_PER_UNIT[units])
        stated = [_factor(unit or "") for unit in self._inlet.described["units"] or [None] * count]
        unknown = [row for row, factor in enumerate(stated) if factor is None]
        usual = assumed_scale(self._first.samples.T[unknown], self._inlet.name) if len(unknown) == count else 1e-6
        return np.array([usual if factor is None else factor for factor in stated])[:, None]

    def as_raw(self, samples: np.ndarray, names: Sequence[str] | None) -> mne.io.BaseRaw:
        """Make a recording of some of its `samples`. `names` take the place of the stream's own."""
        described = self._inlet.described
        labels = names or described["names"]
        if not labels or not all(labels) or len(labels) != len(samples):
            raise InputError(
                f"The stream {self._inlet.name!r} has {len(samples)} channels, and each needs a name. Give them in "
                "their order with --channels NAME,..."
            )
        declared = [(kind or "eeg").lower() for kind in described["types"] or [None] * len(samples)]
        kinds = [kind if kind in TYPES else "misc" if "eeg" in declared else "eeg" for kind in declared]
        with mne.use_log_level("error"):
            return tidied(mne.io.RawArray(samples, mne.create_info(list(labels), self.sfreq, kinds)), self._inlet.name)

    def mixing(
        self, inputs: Inputs, names: Sequence[str] | None, interpolate: bool
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Match its channels to a decoder's, as a file's are. Gives the function from its samples to the decoder's."""
        raw = self.as_raw(self._first.samples.T * self._scale, names)
        with naming(f"The stream {self._inlet.name!r}"):
            mixtures = arrange(raw, inputs.layout, inputs.needed, interpolate).mixtures
        rows = [[raw.ch_names.index(source) for source in mixtures[name]] for name in inputs.needed]
        weights = [np.array(list(mixtures[name].values())) for name in inputs.needed]
        return lambda samples: np.array([own @ samples[at] for at, own in zip(rows, weights, strict=True)])

    def arrivals(self) -> Iterator[Arrival]:
        """Give what arrives, for ever. While nothing does, an empty arrival comes now and then."""
        chunk = self._first
        heard = time.monotonic()
        waiting = False
        while True:
            if len(chunk.stamps):
                if waiting:
                    self._say(f"{self._inlet.name} is back.")
                heard = time.monotonic()
                waiting = False
                yield from self._on_the_clock(chunk)
            elif time.monotonic() - heard > _SILENT_SECONDS:
                if not waiting:
                    self._say(f"{self._inlet.name} sends nothing. Waiting for it; Ctrl-C ends this.")
                waiting = True
                yield Arrival(0.0, np.zeros((len(self._scale), 0)), [])
            time.sleep(POLL_SECONDS)
            chunk = self._pull()

    def _pull(self) -> Chunk:
        try:
            return self._inlet.pull()
        except LostError:
            with suppress(LostError):
                again = Inlet.of_signal(self._inlet.name, _SILENT_SECONDS, self._inlet.info.stype or None)
                same = again.described == self._inlet.described and again.info.n_channels == len(self._scale)
                if not same or again.info.sfreq != self.sfreq:
                    raise InputError(
                        f"The stream {again.name!r} came back with other channels or another rate."
                    ) from None
                self._inlet = again
            return Chunk(np.zeros((0, len(self._scale))), np.zeros(0))

    def _on_the_clock(self, chunk: Chunk) -> Iterator[Arrival]:
        """Split a chunk where its stamps are later than any of late, which the jitter of a transport is not."""
        offsets = chunk.stamps - (self.count + np.arange(len(chunk.stamps))) / self.sfreq
        recent = max((offset for _, offset in self._offsets), default=offsets[0])
        latest = np.maximum.accumulate(np.r_[recent, offsets])
        jumps = np.diff(latest)
        gaps = np.where(jumps > max(_SHORTEST_GAP, 3 / self.sfreq), jumps, 0)
        edges = np.union1d([0, len(gaps)], np.flatnonzero(gaps)).tolist()
        for start, stop in pairwise(edges):
            missing = round(gaps[start] * self.sfreq)
            self.count += missing + stop - start
            if missing:
                self._offsets.clear()
            self._offsets.append((self.count, chunk.stamps[stop - 1] - (self.count - 1) / self.sfreq))
            while self._offsets[0][0] < self.count - _JITTER_SECONDS * self.sfreq:
                self._offsets.popleft()
            events = self._events() if stop == len(gaps) else []
            yield Arrival(missing / self.sfreq, chunk.samples[start:stop].T * self._scale, events)

    def _events(self) -> list[tuple[float, str]]:
        if self._markers is None:
            return []
        try:
            return [(stamp - self.stamp_at(0), name) for stamp, name in self._markers.pull_markers()]
        except LostError:
            warn(f"The markers {self._markers.name!r} were lost, and are looked for again.")
            with suppress(LostError):
                self._markers = Inlet.of_markers(self._markers.name, 10 * POLL_SECONDS)
            return []


def _factor(unit: str) -> float | None:
    """mne-lsl states a unit as a power of ten."""
    return 10.0 ** int(unit) if unit.removeprefix("-").isdecimal() else volts_per(unit)
