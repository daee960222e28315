"""A recording's clock. The signal has no pauses and no gaps, so after one, a time on the clock lies earlier in it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import mne
import numpy as np

from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import notes
from npa.recordings.events import Event

DAY = 86400.0
_STEADY_SECONDS = 2.0  # over which the jitter of time stamps evens out


@dataclass(frozen=True)
class Clock:
    """Both kinds of time are in seconds from the first sample."""

    in_signal: np.ndarray  # where each continuous stretch begins
    on_clock: np.ndarray  # and when
    seconds: float  # of signal
    sfreq: float
    start: datetime | None  # of the first sample

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> Self:
        """Give the clock of a recording that has just been read."""
        found = notes(raw.info)
        sfreq = raw.info["sfreq"]
        date = raw.info["meas_date"]
        in_signal, on_clock = np.array(found.get("stretches", [(0.0, 0.0)])).T
        if date is not None and "fraction" in found:
            date = date.replace(microsecond=0) + timedelta(seconds=found["fraction"])
        start = None if date is None else date + timedelta(seconds=raw.first_time)
        return cls(in_signal, on_clock, raw.n_times / sfreq, sfreq, start)

    @property
    def span(self) -> float:
        """The seconds from the first sample to the last, with the pauses."""
        return float(self.on_clock[-1] + self.seconds - self.in_signal[-1])

    @property
    def has_pauses(self) -> bool:
        return len(self.on_clock) > 1

    def placed(self, events: Iterable[Event], file: str) -> list[Event]:
        """Move events from the clock to the signal. Those that lie wholly in a pause are lost, with a warning."""
        if not self.has_pauses:
            return list(events)
        kept, lost = [], 0
        for time, length, name in events:
            onset, recorded = self._place(time)
            end, _ = self._place(time + length)
            if recorded or end > onset + 0.5 / self.sfreq:
                kept.append(Event(onset, max(0.0, end - onset), name))
            else:
                lost += 1
        if lost:
            warn_of("events_in_pauses", file=file, count=lost)
        return kept

    def _place(self, time: float) -> tuple[float, bool]:
        """Give a time's place in the signal, and whether it was recorded. All of a pause lies at its join."""
        slack = 0.5 / self.sfreq
        stretch = max(0, int(np.searchsorted(self.on_clock, time + slack)) - 1)
        since = time - self.on_clock[stretch]
        place = self.in_signal[stretch] + (max(since, 0) if stretch else since)
        end = self.in_signal[stretch + 1] if stretch + 1 < len(self.in_signal) else np.inf
        return float(min(place, end)), bool(place < end + slack)

    def from_times_of_day(self, times: np.ndarray) -> np.ndarray:
        """Turn seconds since midnight into times on this clock, each on the day that brings it nearest.

        In a recording of about a day or more, the order must tell the day instead.
        """
        assert self.start is not None
        since = (times - seconds_of_day(self.start)) % DAY
        if self.span < 0.95 * DAY:
            return np.where(since > (self.span + DAY) / 2, since - DAY, since)
        known = np.isfinite(since)
        steps = (np.diff(since[known], prepend=0) + DAY / 24) % DAY - DAY / 24
        since[known] = steps.cumsum()
        return since


def seconds_of_day(moment: datetime) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def note_stretches(raw: mne.io.BaseRaw, joins: Sequence[int] | np.ndarray, stamps: np.ndarray) -> None:
    """Note when the signal went on after each of the `joins`, from a time stamp in seconds for each sample."""
    sfreq = raw.info["sfreq"]
    firsts = np.array([0, *joins], int)
    lasts = np.minimum([*joins, len(stamps)], firsts + round(_STEADY_SECONDS * sfreq)).astype(int)
    lags = np.array([np.median(stamps[a:b] - np.arange(a, b) / sfreq) for a, b in zip(firsts, lasts, strict=True)])
    times = firsts / sfreq + lags - lags[0]
    if len(joins) and (np.diff(times) > 0).all():  # A clock that was set back tells nothing.
        notes(raw.info)["stretches"] = list(zip((firsts / sfreq).tolist(), times.tolist(), strict=True))


def forget_clock(raw: mne.io.BaseRaw) -> None:
    """Once the events are in place, a user's crop or concatenation must not meet a stale clock."""
    notes(raw.info).pop("stretches", None)
    notes(raw.info).pop("fraction", None)
