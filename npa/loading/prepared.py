"""One subject's signal after some steps of the chain, and what is known about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor

from npa.batching.features import content_of
from npa.findings.record import Finding
from npa.machine.signal_file import SignalFile
from npa.preparing.faults import Symptoms
from npa.preparing.selection import Kept
from npa.preprocessing.calibration import Channels
from npa.preprocessing.chain import Passage
from npa.preprocessing.marking import Mark
from npa.preprocessing.pieces import Piece
from npa.preprocessing.steps.scaling import Scaling
from npa.storage.records import Array
from npa.windowing.balance import Cut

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
        return Kept(self.pieces, self.cuts, self.channels.sfreq, self.recorded)

    def updated(self, passage: Passage, spectrum: np.ndarray) -> Self:
        """Add what the steps of `passage` have found since, and the mean `spectrum` that they leave."""
        scaling = passage.find(Scaling)
        channels = passage.calibration.channels
        news = {key: value for key, value in passage.outline().items() if value or key not in self.outline}
        return replace(
            self,
            channels=channels,
            outline=self.outline | news | {"bad_channels": self.outline["bad_channels"]},
            before=self.before[[self.channels.names.index(name) for name in channels.names]],
            after=spectrum,
            filter=passage.exported() or self.filter,
            scaling=scaling.matrix if scaling else self.scaling,
        )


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
        lengths = [piece.length for piece in self.record.pieces]
        n_rows = len(self.record.channels.names) + len(self.record.channels.eog)
        return SignalFile(cast(Path, self.path), n_rows, lengths, device)

    @property
    def n_rows(self) -> int:
        return len(self.held[0]) if self.held else self.signal().n_chans

    @property
    def contents(self) -> list[str]:
        """A hash of each piece's samples. An entry of the cache is named by a hash of all that went into it."""
        if self.held:
            return [content_of({"piece": piece}) for piece in self.held]
        return [f"{cast(Path, self.path).parent.name} {index}" for index in range(len(self.record.pieces))]

    def streamed(self) -> Iterable[Tensor]:
        """Give the pieces for one reading. A file is not mapped, so its pages do not stay with this process."""
        return self.held or self.signal()

    @cached_property
    def pieces(self) -> list[Tensor]:
        return self.held or self.signal().mapped()


def mean_spectrum(passage: Passage) -> np.ndarray:
    return passage.calibration.spectra()[1].mean(0)
