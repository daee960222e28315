"""Streams of the Lab Streaming Layer, through mne-lsl."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from npa.errors import InputError
from npa.recordings.channels.sensors import UNITS

POLL_SECONDS = 0.002
_SWEEP_SECONDS = 0.8  # in which all streams of a name answer. LSL asks its known peers only after 0.5 s.
_OF_THE_BRAIN = {*UNITS, "meg", "ieeg", "exg"}
_OTHER_SENSORS = ("acc", "gyr", "ppg", "imu", "mag", "mot", "bat", "tel", "imp", "qual", "ecg", "emg", "gsr", "gaze")
_MOST_AT_ONCE = 4096  # samples


class LostError(InputError):
    """A stream's source has gone."""


class Chunk(NamedTuple):
    samples: np.ndarray  # (samples, channels)
    stamps: np.ndarray  # in seconds on this machine's LSL clock


def library() -> Any:
    try:
        from mne_lsl import lsl
    except ImportError as error:
        raise InputError("A live stream needs the extra: pip install '.[lsl]'.") from error
    return lsl


class Inlet:
    """An open stream. `described` has its channels' names, types and units, each as a list or None."""

    def __init__(self, found: Any, timeout: float, recover: bool = False) -> None:
        """With `recover`, LSL itself looks for a lost source that has an id."""
        self.name = found.name
        self._inlet = library().StreamInlet(found, recover=recover, processing_flags=["clocksync"])
        with self._unless_lost():
            self._inlet.open_stream(timeout)
            self.info = self._inlet.get_sinfo(timeout)
        self.described = _description(self.info)

    @classmethod
    def of_signal(cls, name: str, timeout: float, kind: str | None = None, recover: bool = False) -> "Inlet":
        """Open the regular stream of that `name` and type. By default it is the one with the brain's signal."""

        def suits(found: Any) -> bool:
            wanted = found.stype.lower() == kind.lower() if kind else not _is_another_sensor(found.stype)
            return bool(wanted and found.sfreq > 0 and found.dtype != "string")

        what = f"of the type {kind}" if kind else "of EEG"
        streams = _resolve(name, timeout, suits, f"{what} with a regular rate")
        streams = [found for found in streams if found.stype.lower() in _OF_THE_BRAIN] or streams
        return cls(_only_one(name, streams), timeout, recover)

    @classmethod
    def of_markers(cls, name: str, timeout: float) -> "Inlet":
        streams = _resolve(name, timeout, lambda found: found.sfreq == 0, "of markers")
        return cls(_only_one(name, streams), timeout, recover=True)

    def pull(self) -> Chunk:
        """Give all that has arrived, which may be nothing."""
        samples = [np.zeros((0, self.info.n_channels))]
        stamps = [np.zeros(0)]
        while len(stamps) == 1 or len(stamps[-1]) == _MOST_AT_ONCE:
            with self._unless_lost():
                values, times = self._inlet.pull_chunk(0.0, _MOST_AT_ONCE)
            samples.append(np.array(values, float))
            stamps.append(np.array(times))
        return Chunk(np.concatenate(samples), np.concatenate(stamps))

    def pull_markers(self) -> list[tuple[float, str]]:
        """Give each marker's time stamp and name. Where every name has a channel, that of the one that is set."""
        with self._unless_lost():
            values, stamps = self._inlet.pull_chunk(0.0)
        names = self.described["names"]
        if self.info.n_channels > 1 and self.info.dtype != "string" and names:
            return [(stamp, str(names[np.abs(row).argmax()])) for row, stamp in zip(values, stamps, strict=True)]
        texts = [row[0] if isinstance(row[0], str) else f"{row[0]:.12g}" for row in values]
        return list(zip(stamps.tolist(), texts, strict=True))

    @contextmanager
    def _unless_lost(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, TimeoutError) as error:
            raise LostError(f"The stream {self.name!r} was lost. Check its source, and start again.") from error


def _is_another_sensor(kind: str) -> bool:
    return kind.lower() not in _OF_THE_BRAIN and kind.lower().startswith(_OTHER_SENSORS)


def _resolve(name: str, timeout: float, suits: Callable[[Any], bool], what: str) -> list[Any]:
    if not timeout > 0:
        raise InputError(f"The timeout must be positive; got {timeout}.")
    deadline = time.monotonic() + timeout
    while True:
        streams = library().resolve_streams(min(timeout, _SWEEP_SECONDS), name=name, minimum=1024)
        if suited := list(filter(suits, streams)):
            return suited
        if time.monotonic() > deadline:
            kinds = ", ".join(sorted({found.stype or "none" for found in streams}))
            advice = f"The streams of that name have the types {kinds}." if streams else "Start it first."
            raise LostError(f"No LSL stream {name!r} {what} appeared within {timeout:g} s. {advice}")


def _only_one(name: str, streams: list[Any]) -> Any:
    if len(streams) > 1:
        listed = "; ".join(sorted(f"{found.stype or 'no type'} from {found.source_id or '?'}" for found in streams))
        raise InputError(f"Several streams are named {name!r}: {listed}. Choose one with --type, or rename them.")
    return streams[0]


def _description(info: Any) -> dict[str, list[str | None] | None]:
    """Of too few or too many items, nobody can tell which belongs to which channel."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        described = {field: getattr(info, f"get_channel_{field}")() for field in ("names", "types", "units")}
    for values in described.values():
        if values and len(values) != info.n_channels:
            raise InputError(
                f"The stream {info.name!r} has {info.n_channels} channels, and its description lists {len(values)}. "
                "Correct the channel list in the program that sends it."
            )
    return described
