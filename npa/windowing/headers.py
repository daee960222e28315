"""What can be known of a recording without reading it whole."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import mne
import numpy as np

from npa.errors import naming
from npa.findings.record import Finding
from npa.recordings.channels.sensors import notes, required_signal_names, rows_of, sensor_of, usual_size
from npa.recordings.channels.standard import positioned
from npa.recordings.events import Event, annotated, find_events
from npa.recordings.source import Source
from npa.recordings.spans import TRIAL_EDGE
from npa.storage.records import Array

_FINGERPRINT_SAMPLES = 16
_FINGERPRINT_CHANNELS = 8
_SAME_WITHIN = 0.03  # of the signal's SD: wide enough for another format's rounding


@dataclass(frozen=True)
class Header:
    eeg: list[str]
    sensor: str
    eog: list[str]
    bads: list[str]
    positions: dict[str, list[float]]
    n_times: int
    sfreq: float
    band: tuple[float, float]  # what the recording's own filters passed, in Hz
    events: list[Event]
    annotations: list[Event]  # those of them that come from no trigger channel
    n_channels: int  # of all types
    date: str  # of the recording in ISO form, or empty
    fingerprint: Array  # a few samples, in units of their SD
    trial: tuple[float, float] | None = None  # where it holds trials: their first and last time from their events
    origins: list[float] | None = None  # where its trials are timed: when each began, in seconds
    start: float = 0.0  # of its first sample, in seconds since its date's epoch or since the acquisition began
    references: dict[str, str] = field(default_factory=dict)  # of the channels whose names in the file stated one
    size: float | None = None  # the usual standard deviation of a few seconds, in µV or fT
    bands: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the channels that differ from `band`
    warnings: list[Finding] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return self.n_times / self.sfreq

    @property
    def trial_edges(self) -> list[float]:
        """The onsets of all its trials but the first. A continuous recording has none."""
        return [event.onset for event in self.events if event.name.endswith(TRIAL_EDGE)]

    def band_of(self, names: Sequence[str]) -> tuple[float, float]:
        """Give the frequencies that all of those channels hold."""
        lows, highs = zip(*(self.bands.get(name, self.band) for name in names), strict=True)
        return max(lows), min(highs)

    def events_of(self, source: Source) -> list[Event]:
        """Give the events at their true times. Trials that do not include theirs are annotated elsewhere."""
        events = self.events if source.triggers else self.annotations
        lag = float(np.clip(0, *self.trial or (0, 0)))
        return [
            each if each.name.endswith(TRIAL_EDGE) else Event(each.onset - lag, each.duration + lag, each.name)
            for each in events
        ]


def header_of(source: Source, raw: mne.io.BaseRaw | None = None) -> Header:
    """Open a recording and describe it. `raw` is the same recording, if it is open already."""
    raw = source.open() if raw is None else raw
    with naming(source.path):
        eeg = required_signal_names(raw.info)
    return Header(
        eeg=eeg,
        sensor=sensor_of(raw.info),
        eog=[name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "eog"],
        bads=list(raw.info["bads"]),
        positions=positioned(raw.info),
        n_times=int(raw.n_times),
        sfreq=raw.info["sfreq"],
        band=(raw.info["highpass"], raw.info["lowpass"]),
        events=find_events(raw),
        annotations=sorted(annotated(raw)),
        n_channels=len(raw.ch_names),
        date=raw.info["meas_date"].strftime("%Y-%m-%d %H:%M") if raw.info["meas_date"] else "",
        fingerprint=fingerprint_of(raw, eeg),
        trial=notes(raw.info).get("trial"),
        origins=notes(raw.info).get("origins"),
        references=dict(notes(raw.info).get("references", {})),
        size=usual_size(raw, eeg),
        bands=_own_bands(raw.info, eeg),
        start=raw.first_time + (raw.info["meas_date"].timestamp() if raw.info["meas_date"] else 0.0),
    )


def _own_bands(info: mne.Info, eeg: Sequence[str]) -> dict[str, tuple[float, float]]:
    """`info` has the narrowest band of the channels `eeg`. If it is narrower still, the user has filtered them."""
    stated = notes(info)["bands"]
    band = info["highpass"], info["lowpass"]
    lows, highs = zip(*[stated[name] for name in eeg if name in stated] or [band], strict=True)
    own = {
        name: (band[0] if band[0] > max(lows) else low, band[1] if band[1] < min(highs) else high)
        for name, (low, high) in stated.items()
    }
    return {name: each for name, each in own.items() if each != band}


def fingerprint_of(raw: mne.io.BaseRaw, names: Sequence[str]) -> np.ndarray:
    """Take a few samples at places that do not depend on the length, as (places, samples) in units of their SD."""
    rows = rows_of(raw, sorted(names))[:: -(-len(names) // _FINGERPRINT_CHANNELS)]
    blocks = [np.zeros((len(rows), _FINGERPRINT_SAMPLES))]  # so that even the shortest recording has one
    start = _FINGERPRINT_SAMPLES
    while start + _FINGERPRINT_SAMPLES <= raw.n_times:
        samples = np.nan_to_num(raw.get_data(rows, start, start + _FINGERPRINT_SAMPLES))
        samples -= samples[:, :1].copy()
        blocks.append(samples / (samples.std() or 1))
        start *= 4
    return np.reshape(blocks, (len(blocks), -1)).astype(np.float32)


def same_samples(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell by their fingerprints whether two recordings are the same, though one may be padded or cut short."""
    last = min(len(first), len(second)) - 1
    if first.shape[1] != second.shape[1] or abs(first[last, -1] - second[last, -1]) >= _SAME_WITHIN:  # settles most
        return False
    # Many recordings of one amplifier begin with the same calibration, so a far shorter one proves nothing.
    comparable = abs(len(first) - len(second)) <= 1 and first[last - 1 : last + 1].any()
    return bool(comparable and np.abs(first[: last + 1] - second[: last + 1]).max() < _SAME_WITHIN)
