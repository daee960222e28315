"""EDF and BDF. MNE reads the samples; units, filters, triggers and discontinuous files need the header too."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.channels.kinds import kind_of
from npa.recordings.channels.names import is_site, standard_names
from npa.recordings.channels.sensors import notes
from npa.recordings.channels.units import volts_per
from npa.recordings.clock import Clock
from npa.recordings.events import Event
from npa.recordings.triggers import is_analogue, pulses

_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "low": 8,
    "high": 8,
    "least": 8,
    "most": 8,
    "filters": 80,
    "count": 8,
}
_KNOWN_TO_MNE = {"\u00b5V": 1e-6, "\x83\xcaV": 1e-6, "uV": 1e-6, "mV": 1e-3}
_VOLTAGES = ("eeg", "ecog", "seeg", "eog", "ecg", "emg")
_TOO_LARGE_FOR_VOLTS = 20.0
_MANY_LEVELS = 20
_ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class Signal:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    filters: str
    offset: int  # of its samples in a record
    count: int

    @property
    def is_annotations(self) -> bool:
        return "DF Annotations" in self.label


@dataclass(frozen=True)
class EdfFile:
    path: Path
    signals: list[Signal]
    record_seconds: float
    width: int  # bytes per sample
    discontinuous: bool

    @classmethod
    def open(cls, path: Path) -> "EdfFile":
        with path.open("rb") as file:
            fixed = file.read(256).replace(b"\0", b" ")
            count = int(fixed[252:])
            fields = {
                name: [file.read(width).replace(b"\0", b" ").strip().decode("latin-1") for _ in range(count)]
                for name, width in _FIELDS.items()
            }
        limits = np.array(
            [[float(text.replace(",", ".")) for text in fields[key]] for key in ("low", "high", "least", "most")]
        )
        counts = [int(text) for text in fields["count"]]
        signals = [
            Signal(
                fields["label"][at],
                fields["unit"][at],
                (low, high),
                (least, most),
                fields["filters"][at],
                sum(counts[:at]),
                counts[at],
            )
            for at, (low, high, least, most) in enumerate(limits.T.tolist())
        ]
        return cls(path, signals, float(fixed[244:252]) or 1.0, 3 if fixed[0] == 255 else 2, fixed[195:197] == b"+D")

    def content(self, signal: Signal, n_records: int | None = None) -> np.ndarray:
        """Return the bytes (records, samples * width) of one signal."""
        size = self.width * sum(each.count for each in self.signals)
        everything = np.memmap(self.path, np.uint8, "r", 256 * (len(self.signals) + 1))
        records = everything[: len(everything) // size * size].reshape(-1, size)
        return np.array(records[:n_records, self.width * signal.offset : self.width * (signal.offset + signal.count)])

    def annotations(self, n_records: int | None = None) -> tuple[list[float], list[Event]]:
        """Give each record's start and all annotations, in seconds from the start that the header states."""
        starts, events = [], []
        channels = [self.content(each, n_records) for each in self.signals if each.is_annotations]
        for record in zip(*channels, strict=True):
            lists = _ANNOTATION.findall(b"\0".join(part.tobytes() for part in record) + b"\0")
            if lists and (self.discontinuous or lists[0][2].startswith(b"\x14")):
                starts.append(float(lists[0][0]))
            events += [
                Event(float(onset), float(length or 0), _text(text))
                for onset, length, texts in lists
                for text in texts.split(b"\x14")
                if text
            ]
        return starts, events

    def physical(self, signal: Signal) -> np.ndarray:
        parts = self.content(signal).reshape(-1, self.width).astype(np.int64)
        unsigned = parts @ 256 ** np.arange(self.width)
        sign = 1 << (8 * self.width - 1)
        (low, high), (least, most) = signal.physical, signal.digital
        return low + ((unsigned ^ sign) - sign - least) * (high - low) / (most - least or 1)


def read_edf(path: Path, guess_units: bool, unit_hints: Mapping[str, str]) -> tuple[mne.io.BaseRaw, list[str]]:
    """Read an EDF or BDF file, and list the voltage channels whose unit is still unknown.

    `unit_hints` stand in where the file names none.
    """
    file = EdfFile.open(path)
    signals = [each for each in file.signals if not each.is_annotations]
    if not signals:
        raise InputError(f"{path}: holds annotations and no signal, as a hypnogram does. Give the recording itself.")
    status = [each.label for each in signals if each.label.lower() == "status"][:1] or None
    try:
        raw = _read_samples(path, status, "utf8")
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = _read_samples(path, status, "latin1")

    named = dict(zip(raw.ch_names, signals, strict=True))
    standard = standard_names(raw.ch_names)
    kinds = {name: kind_of(new, standard) for name, new in zip(named, standard, strict=True)}
    electrodes = {name for name, new in zip(named, standard, strict=True) if is_site(new)}
    notes(raw.info)["bands"] = {name: _band(each, file.record_seconds) for name, each in named.items()}
    fastest = max(each.count for each in signals)
    if any(each.count < fastest and kinds[name] in _VOLTAGES for name, each in named.items()):
        raw.load_data()  # MNE resamples each part that it is asked for by itself
    triggers = [name for name, each in named.items() if kinds[name] == "stim" and [each.label] != status]
    for name in triggers:  # MNE would scale their codes by the unit, and resample them into ripples
        values = file.physical(named[name])
        if named[name].count < fastest and is_analogue(values) and len(np.unique(values)) > _MANY_LEVELS:
            values = _as_pulses(values, name)
        raw.load_data()[raw.ch_names.index(name)] = values[np.arange(raw.n_times) * named[name].count // fastest]
    voltages = {name: each for name, each in named.items() if kinds[name] in _VOLTAGES}
    unknown = _apply_units(raw, voltages, electrodes, guess_units, unit_hints, path.name)
    _keep_time(raw, file)
    return raw, unknown


def _read_samples(path: Path, status: list[str] | None, encoding: str) -> mne.io.BaseRaw:
    if path.suffix.lower() != ".rec":
        return mne.io.read_raw(path, stim_channel=status, encoding=encoding)
    with path.open("rb") as file:  # MNE refuses EDF's older extension, and does not look at an open file's.
        return mne.io.read_raw_edf(file, stim_channel=status, encoding=encoding, preload=True)


def _as_pulses(values: np.ndarray, channel: str) -> np.ndarray:
    """Turn a slow voltage into the code 1 at its pulses. Once its samples are held, they would pass for codes."""
    starts = pulses(values)
    warn_of("analogue_trigger", channel=channel, count=len(starts))
    return np.isin(np.arange(len(values)), starts).astype(float)


def _band(signal: Signal, record_seconds: float) -> tuple[float, float]:
    edges = {"HP": 0.0, "LP": signal.count / record_seconds / 2}
    for kind, number, unit in re.findall(r"(HP|LP)\s*[:=]?\s*(\d*[.,]?\d+)\s*(K?HZ|S)?", signal.filters.upper()):
        if value := float(number.replace(",", ".")):
            hertz = 1 / (2 * np.pi * value) if unit == "S" else value * (1000 if unit == "KHZ" else 1)
            edges[kind] = min(hertz, edges["LP"])
    return (edges["HP"], edges["LP"]) if edges["HP"] < edges["LP"] else (0.0, signal.count / record_seconds / 2)


def _apply_units(
    raw: mne.io.BaseRaw,
    signals: Mapping[str, Signal],
    electrodes: set[str],
    guess: bool,
    hints: Mapping[str, str],
    file: str,
) -> list[str]:
    volts = {name: volts_per(each.unit) or volts_per(hints.get(name, "")) for name, each in signals.items()}
    # EDF has no channel types, but beside channels in volts, one in another unit is no EEG.
    # An electrode's unit may be garbled, unless it says that it is arbitrary.
    measured = {name for name in electrodes if name in signals and signals[name].unit != "a.u."}
    foreign = [name for name, each in signals.items() if each.unit and not volts[name] and name not in measured]
    if foreign and any(volts.values()):
        raw.set_channel_types({name: "misc" for name in foreign if kind_of(name, ()) == "eeg"}, on_unit_change="ignore")
        notes(raw.info)["reasons"] |= {name: f"its unit is {signals[name].unit}" for name in foreign}
        volts = {name: factor for name, factor in volts.items() if name not in foreign}
    unknown = [name for name, factor in volts.items() if factor is None]
    if guess and (large := [name for name in unknown if np.ptp(signals[name].physical) > _TOO_LARGE_FOR_VOLTS]):
        warn_of("no_unit", file=file, channels=large)
        volts |= dict.fromkeys(large, 1e-6)
    for name, factor in volts.items():
        applied = _KNOWN_TO_MNE.get(signals[name].unit, 1.0)
        if factor and factor != applied:
            row = raw.ch_names.index(name)
            raw.load_data()[row] = raw.get_data([row]) * (factor / applied)
    return unknown


def _keep_time(raw: mne.io.BaseRaw, file: EdfFile) -> None:
    """Note an EDF+'s clock. MNE puts its records side by side, and leaves the annotations at their times."""
    starts, events = file.annotations(None if file.discontinuous else 1)
    if not starts:
        return
    notes(raw.info)["fraction"] = starts[0]
    if not file.discontinuous:
        return
    seconds = file.record_seconds
    resumed = np.flatnonzero(np.abs(np.diff(starts) - seconds) > 0.5 / raw.info["sfreq"]) + 1
    notes(raw.info)["stretches"] = [(float(at * seconds), starts[at] - starts[0]) for at in (0, *resumed)]
    marks = [Event(float(record * seconds), 0.0, "boundary") for record in resumed]
    marks += Clock.of(raw).placed((each._replace(onset=each.onset - starts[0]) for each in events), file.path.name)
    raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)


def _text(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
