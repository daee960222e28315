"""Detections in a stream of probabilities, held against the true blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npa.errors import InputError

IDLE = ""  # the truth of time that no block covers
COLUMNS = ["label", "start", "stop", "detected", "delay"]


@dataclass(frozen=True)
class Detector:
    """A class is detected once its probability has been at the `threshold` or above for `dwell` seconds.

    The `baseline` class is never detected. Idle time counts as that class.
    """

    classes: Sequence[str]
    baseline: str | None
    threshold: float
    dwell: float

    def __post_init__(self) -> None:
        if not 0 < self.threshold <= 1 or not 0 <= self.dwell < np.inf:
            raise InputError(
                f"The threshold must lie between 0 and 1, and the dwell time must be 0 or more seconds; got "
                f"{self.threshold} and {self.dwell}."
            )

    def runs(self, rows: pd.DataFrame, label: str) -> list[pd.DataFrame]:
        """Give the rows of each detection of a class, from when it fires. Each trial is a detection of its own."""
        above = rows[f"p_{label}"] >= self.threshold
        if "event" in rows:
            return [rows.loc[[row]] for row in rows.index[above]]
        runs = (run for _, run in rows[above].groupby((~above).cumsum()[above]))
        fired = (run[run.onset >= run.onset.iloc[0] + self.dwell - 1e-9] for run in runs)
        return [run for run in fired if len(run)]

    def events(self, rows: pd.DataFrame, blocks: pd.DataFrame, window: float) -> pd.DataFrame:
        """Give a row for each true block with when it was `detected`, if it was, and one for each false alarm.

        A detection is true if the window on which it fires overlaps a block of its class. For a trial, it must be that
        trial's. A false alarm has no `start`.
        """
        found = []
        for label in (name for name in self.classes if name != self.baseline):
            own = blocks[blocks.label == label]
            runs = self.runs(rows, label)
            active = pd.concat([rows.iloc[:0], *runs])
            for block in own.itertuples():
                times = active.time[_overlap(active, block.start, block.stop, window)]
                found.append((label, block.start, block.stop, times.min(), times.min() - block.start))
            for run in runs:
                first = run.iloc[:1]
                if not any(_overlap(first, block.start, block.stop, window).any() for block in own.itertuples()):
                    found.append((label, np.nan, np.nan, first.time.iloc[0], np.nan))
        return pd.DataFrame(found, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[1:], float))

    def balanced_accuracy(self, rows: pd.DataFrame) -> float:
        """Average the recalls of the classes in the column `true`. A row without a decision is wrong.

        Without a baseline, idle time is one more class, which is right where no class reaches the threshold.
        """
        true = rows.true.replace(IDLE, self.baseline) if self.baseline else rows.true
        quiet = rows[[f"p_{name}" for name in self.classes]].max(axis=1) < self.threshold
        right = (rows.predicted == true).where(true != IDLE, quiet).astype(float)
        return float(right.groupby(true).mean().mean())


def _overlap(rows: pd.DataFrame, start: float, stop: float, window: float) -> pd.Series:
    if "event" in rows:
        return (rows.onset + window - stop).abs() < 1e-6
    return (rows.onset < stop) & (rows.onset + window > start)
