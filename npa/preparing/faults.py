"""What is wrong with each recording as it is read, and which windows that reaches. It is known without the classes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from torch import Tensor

from npa.cleaning.bad_channels import odd_blocks
from npa.cleaning.line_noise import Line, lines_in
from npa.preprocessing.marking import Mark
from npa.preprocessing.pieces import Piece, good_stretches
from npa.recordings.masks import runs
from npa.spectra.density import pooled_psd

_BLOCK_SECONDS = 2.0
_SECONDS_FOR_THE_MAINS = 120.0


@dataclass(frozen=True)
class Symptoms:
    """What one recording shows besides its bad spans."""

    odd: list[Mark]  # where a channel is flat or noisy beside the others
    lines: list[Line]  # its mains


@dataclass
class Examination:
    """Looks at one recording piece by piece. The first rows of a piece are the EEG channels `names`."""

    names: Sequence[str]
    sfreq: float
    odd: list[Mark] = field(default_factory=list)
    excerpts: list[Tensor] = field(default_factory=list)

    def add(self, piece: Piece, samples: Tensor) -> None:
        eeg = samples[: len(self.names)]
        length = min(round(_BLOCK_SECONDS * self.sfreq), piece.length)
        flags = odd_blocks(eeg.numpy(), length)
        seconds = length / self.sfreq
        for row in np.flatnonzero(flags.any(1)).tolist():
            for first, last in runs(flags[row]):
                self.odd.append(Mark(piece.onset + first * seconds, (last - first) * seconds, "", [self.names[row]]))
        wanted = round(_SECONDS_FOR_THE_MAINS * self.sfreq) - sum(each.shape[1] for each in self.excerpts)
        for stretch in good_stretches([piece]):
            for part in stretch.unbridged():
                if min(wanted, part.length) >= self.sfreq:
                    self.excerpts.append(eeg[:, part.start : part.start + min(wanted, part.length)].clone())
                    wanted -= part.length

    def symptoms(self) -> Symptoms:
        if not self.excerpts:
            return Symptoms(self.odd, [])
        n_fft = min(round(_BLOCK_SECONDS * self.sfreq), max(each.shape[1] for each in self.excerpts))
        freqs, power = pooled_psd(self.excerpts, self.sfreq, "welch", n_fft, n_overlap=0)
        return Symptoms(self.odd, lines_in(freqs, power.double().numpy() * 1e12))


def faulty_windows(
    windows: pd.DataFrame, seconds: float, marks: Sequence[Sequence[Mark]], names: Sequence[str]
) -> np.ndarray:
    """Mark (windows, names) where a window of that many `seconds` meets one of the `marks` of its `source`."""
    faulty = np.zeros((len(windows), len(names)), bool)
    column_of = {name: column for column, name in enumerate(names)}
    onsets = windows.onset.to_numpy()
    for source, rows in windows.groupby("source").indices.items():
        for mark in marks[source]:
            met = rows[
                (onsets[rows] < mark.onset + mark.duration - 1e-6) & (onsets[rows] + seconds > mark.onset + 1e-6)
            ]
            faulty[np.ix_(met, [column_of[name] for name in mark.channels if name in column_of])] = True
    return faulty
