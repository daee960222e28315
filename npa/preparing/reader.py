"""One subject's recordings, read piece by piece, with all that turns up on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor

from npa.errors import NoSignalError
from npa.findings.raising import collect_findings
from npa.preparing.faults import Examination, Symptoms
from npa.preparing.user_function import Function, processed_samples
from npa.preprocessing.calibration import Channels
from npa.preprocessing.chain import Chain
from npa.preprocessing.marking import Mark, as_marks
from npa.preprocessing.pieces import Cutter, Piece
from npa.recordings.channels.sensors import rows_of
from npa.recordings.source import Source
from npa.windowing.headers import Header
from npa.windowing.layout import check_channels


@dataclass
class Reader:
    """Gives the samples of the usable pieces once. Its lists are complete when the last of them has been taken."""

    sources: Sequence[Source]
    headers: Sequence[Header]
    channels: Channels
    chain: Chain
    also_bad: Sequence[str] = ()
    function: Function | None = None  # the user's own, for sources that do not come with its output
    pieces: list[Piece] = field(default_factory=list)
    marks: list[list[Mark]] = field(default_factory=list)  # These three have an item for each recording.
    bads: list[list[str]] = field(default_factory=list)
    symptoms: list[Symptoms] = field(default_factory=list)

    def samples(self) -> Iterator[Tensor]:
        """Read the recordings in turn, so that only one is in memory."""
        for index in range(len(self.sources)):
            yield from self._samples_of(index)
            if not any(piece.good for piece in self.pieces if piece.recording == index):
                raise NoSignalError(
                    f"{self.sources[index].path}: has no usable signal; it is constant, NaN, faulty or marked BAD "
                    "throughout. Remove the file from the study."
                )

    def _samples_of(self, index: int) -> Iterator[Tensor]:
        cutter = self._open(index)
        examination = Examination(self.channels.names, self.channels.sfreq)
        for piece, samples in cutter.pieces(index):
            if piece.usable:
                examination.add(piece, samples)
                self.pieces.append(piece)
                yield samples
            del samples  # before the next piece is resampled
        self.symptoms.append(examination.symptoms())

    def _open(self, index: int) -> Cutter:
        """Load one recording, and note its bad spans and its bad channels."""
        source = self.sources[index]
        with collect_findings():  # The header has them.
            raw = source.open()
        names = [*self.channels.names, *self.channels.eog]
        check_channels(source, raw.ch_names, names)
        channels = self.channels
        if self.chain.by_recording:  # No recording may depend on another.
            channels = replace(channels, bads=[]).with_bads(self.headers[index].bads)
        channels = channels.with_bads(self.also_bad)
        cutter = Cutter(raw, rows_of(raw, names), channels, self.chain.marking, np.float32)
        if source.noise:
            cutter.substitute(source.noise.samples(raw, names))
        if self.chain.function:
            cutter.substitute(processed_samples(source, channels.names, self.function))
        self.marks.append(as_marks(cutter.faults, channels.names, raw.info["sfreq"]))
        self.bads.append([*channels.bads, *cutter.given_up])
        return cutter
