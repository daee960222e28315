"""Columns of hours, minutes and seconds: times of day, or the time since the recording began."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from npa.errors import InputError
from npa.recordings.clock import DAY, Clock

_TIME = re.compile(r"(\d+)[:.](\d\d?)[:.](\d\d?(?:[.,]\d+)?)\s*(?:([ap])\.?\s?m\.?)?", re.IGNORECASE)
_ELAPSED = re.compile(r"elapsed|relative|recording")
_OF_DAY = re.compile(r"clock|of_day")


def are_times(cells: pd.Series) -> bool:
    return any(":" in text or re.fullmatch(r"\d\d?\.\d\d\.\d\d([.,]\d+)?", text) for text in cells.dropna().head(1))


def in_seconds(cells: pd.Series, file: Path) -> np.ndarray:
    """The index has the file's lines."""
    seconds = {}
    for line, text in cells.dropna().items():
        parts = _TIME.fullmatch(text)
        if not parts or int(parts[2]) > 59 or float(parts[3].replace(",", ".")) > 60:
            raise InputError(
                f"{file}, line {line}: {text!r} is no time such as 22:00:30 or 2020-01-31 22:00:30. If a spreadsheet "
                "has dropped its hours or its seconds, or changed its date, export it again."
            )
        hours = int(parts[1]) % 12 + 12 * (parts[4].lower() == "p") if parts[4] else int(parts[1])
        seconds[line] = 3600 * hours + 60 * int(parts[2]) + float(parts[3].replace(",", "."))
    return pd.Series(seconds, dtype=float).reindex(cells.index).to_numpy()


def from_times(clock: Clock, cells: pd.Series, title: str, file: Path) -> np.ndarray:
    """Give the times on the recording's clock. Unless the column's `title` says which kind they are, one must fit."""
    elapsed = in_seconds(cells, file)
    says_day = bool(_OF_DAY.search(title)) or cells.str.contains(r"(?i)m\.?$").any()
    if not says_day and (_ELAPSED.search(title) or np.nanmax(elapsed) > 1.5 * DAY):
        return elapsed

    def inside(times: np.ndarray) -> int:
        return int(np.sum((times > -1) & (times < clock.span)))

    if clock.start is None:
        if says_day or np.nanmin(elapsed) > clock.span:
            raise InputError(f"{file}: has times of day, and its recording has no start time. Give onsets in seconds.")
        return elapsed
    of_day = clock.from_times_of_day(elapsed)
    if says_day or np.allclose(of_day, elapsed, rtol=0, atol=1, equal_nan=True):
        return of_day
    # A night's scoring begins with its recording, under the right reading, and never under both.
    starts = [abs(np.nanmin(each)) < 1 and inside(each) > len(each) / 2 for each in (of_day, elapsed)]
    goes_back = np.nanmin(np.diff(elapsed[np.isfinite(elapsed)], prepend=0)) < -DAY / 2  # at midnight
    if goes_back or starts[0]:
        return of_day
    if starts[1]:
        return elapsed
    if min(inside(of_day), inside(elapsed)) > 0.5 * np.isfinite(elapsed).sum():
        raise InputError(
            f"{file}: its times could be times of day, or count from the recording's start at {clock.start:%H:%M:%S}. "
            "Name their column `time of day` or `elapsed time`."
        )
    return max(of_day, elapsed, key=inside)
