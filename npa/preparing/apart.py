"""The selection at the levels whose calibration is kept apart from the windows that are scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from npa.errors import NoSignalError
from npa.preparing.selection import EqualAmounts, Kept
from npa.preprocessing.pieces import Piece
from npa.spectra.calibration import MIN_SECONDS
from npa.windowing.balance import Cut, covering_cuts, starting_cuts


@dataclass(frozen=True, kw_only=True)
class CalibrationApart(EqualAmounts):
    """The calibration is cut out and filtered by itself, so that no scored sample has a say in it.

    It comes from the windows that are `eligible`: their `first` seconds, or all of them.
    """

    by_class: bool  # The seconds count for each class, as it is a file or a block. Otherwise they count trials.
    equal: bool  # The scored windows are cut to equal amounts.
    baseline: int | None  # the only `kind` that calibrates
    gap: float  # seconds between the calibration and any scored window
    whole_session: bool  # No eligible window is scored.
    scores: bool = True  # Without it, only the calibration is kept.

    def key(self) -> Any:
        return super().key(), self.by_class, self.equal, self.baseline, self.gap, self.whole_session, self.scores

    @property
    def apart(self) -> bool:
        return True

    @property
    def has_blocks(self) -> bool:
        return self.equal

    @property
    def cuts_classes(self) -> bool:
        return self.scores and self.equal and super().cuts_classes

    def cuts(self, pieces: Sequence[Piece], sfreq: float) -> list[Cut]:
        windows = self._usable(pieces, sfreq)
        leading = self._leading(windows[windows.eligible], sfreq)
        cuts = [
            cut._replace(rows=windows.index[self._inside(windows, cut)].tolist())
            for cut in leading
            if self.baseline in (None, cut.kind)
        ]
        if not cuts:
            raise NoSignalError("There is no usable signal to calibrate on.")
        if not self.scores:
            return sorted(cuts)
        # Only the baseline calibrates, but every class loses its start. Otherwise the baseline's windows would be the
        # later ones, and the time in the file would tell the classes apart.
        left = windows[~self._near(windows, leading if self.by_class else cuts, pieces, sfreq)]
        scored = []
        if not self.equal:
            by_piece = left.groupby("piece").groups.items()
            scored = [Cut(piece, 0, pieces[piece].length, 0, 0, 0, rows.tolist()) for piece, rows in by_piece]
        elif len(left):  # A subject who has nothing left of one class still trains on the others.
            scored = self._equal_cuts(left)
        return sorted([*cuts, *(cut._replace(calibrates=False) for cut in scored)])

    def spent(self, windows: pd.DataFrame, kept: Kept) -> pd.Series:
        calibrating = [cut for cut in kept.cuts or [] if cut.calibrates]
        return self._near(self.planned, calibrating, kept.recorded, kept.sfreq)

    def _leading(self, windows: pd.DataFrame, sfreq: float) -> list[Cut]:
        if windows.empty:
            return []
        if self.first is None:
            return self._equal_cuts(windows) if self.equal else covering_cuts(windows, self.n_times)
        if self.by_class or self.baseline is not None:
            return starting_cuts(windows, self.n_times, round(self.first * sfreq), MIN_SECONDS * sfreq)
        n_trials = max(1, round(self.first * sfreq / self.n_times))
        return covering_cuts(windows.sort_values(["turn", "source", "time"]).head(n_trials), self.n_times)

    def _inside(self, windows: pd.DataFrame, cut: Cut) -> pd.Series:
        return (windows.piece == cut.piece) & windows.start.between(cut.start, cut.stop - self.n_times)

    def _near(self, windows: pd.DataFrame, cuts: Sequence[Cut], pieces: Sequence[Piece], sfreq: float) -> pd.Series:
        """Mark the `windows` that touch one of the `cuts` or the gap around it, or are in a session that calibrates."""
        near = windows.eligible & self.whole_session
        reach = self.gap - 0.5 / sfreq
        for cut in cuts:
            piece = pieces[cut.piece]
            first = piece.onset + (cut.start - self.n_times) / sfreq - reach
            last = piece.onset + cut.stop / sfreq + reach
            near = near | ((windows.source == piece.recording) & windows.onset.between(first, last))
        return near
