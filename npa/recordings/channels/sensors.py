"""Which channels of a recording are its brain signal: those of one sensor type."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, NotRequired, TypedDict

import mne
import numpy as np

from npa.errors import SEE_INSPECT, InputError, check_choice


class Unit(NamedTuple):
    name: str
    factor: float  # from MNE's SI unit

    @property
    def power(self) -> str:
        return f"({self.name})²" if "/" in self.name else f"{self.name}²"

    @property
    def density(self) -> str:
        return f"{self.power}/Hz"


_MICROVOLTS = Unit("µV", 1e6)
# In the order in which they are chosen, where a recording has several.
UNITS = dict.fromkeys(("eeg", "ecog", "seeg", "dbs"), _MICROVOLTS) | {
    "mag": Unit("fT", 1e15),
    "grad": Unit("fT/cm", 1e13),
}


class Notes(TypedDict):
    """What reading found out and MNE's Info has no field for. It travels in `info["temp"]`, in plain types."""

    settled: bool  # names and types have been judged, so any later change is the user's
    sensor: str | None
    reasons: dict[str, str]  # why a channel is not brain signal
    bands: dict[str, tuple[float, float]]  # what each channel holds, in Hz
    references: NotRequired[dict[str, str]]  # those that were part of the channels' names in the file
    trial: NotRequired[tuple[float, float]]  # where it was cut into trials: the times from their events that all have
    stretches: NotRequired[list[tuple[float, float]]]  # while reading: their starts in the signal and on the clock
    fraction: NotRequired[float]  # while reading: the seconds from the whole second of its date to its first sample
    origins: NotRequired[list[float]]  # where each trial began in the recording that it was cut from, in seconds


def notes(info: mne.Info) -> Notes:
    """Give the notes of `info`, which gets some if it has none. Whatever else the user keeps there stays."""
    blank = Notes(settled=False, sensor=None, reasons={}, bands={})
    if info.get("temp") is None:
        info["temp"] = {}
    return info["temp"].setdefault("npa", blank) if isinstance(info["temp"], dict) else blank


def sensors_in(info: mne.Info) -> list[str]:
    present = set(info.get_channel_types()) if info["nchan"] else set()
    return [sensor for sensor in UNITS if sensor in present]


def sensor_of(info: mne.Info) -> str:
    present = sensors_in(info)
    chosen = notes(info)["sensor"]
    return chosen if chosen in present else next(iter(present), "eeg")


def choose_sensor(info: mne.Info, sensor: str | None) -> None:
    if sensor is not None:
        check_choice("sensor", sensor, UNITS)
        if sensor not in (present := sensors_in(info)):
            raise InputError(
                f"There is no {sensor} channel; the sensors are {', '.join(present) or 'none'}. {SEE_INSPECT}"
            )
        notes(info)["sensor"] = sensor


def signal_names(info: mne.Info) -> list[str]:
    """Return the channels of the recording's sensor type, bad ones included."""
    sensor = sensor_of(info)
    return [name for name, kind in zip(info["ch_names"], info.get_channel_types(), strict=True) if kind == sensor]


def required_signal_names(info: mne.Info) -> list[str]:
    if not (names := signal_names(info)):
        raise InputError(
            f"There is no EEG, iEEG or MEG among the channels {', '.join(info['ch_names'])}. {SEE_INSPECT}"
        )
    return names


def rows_of(raw: mne.io.BaseRaw, names: Iterable[str]) -> list[int]:
    """Give the rows of channels, as MNE's picks refuse a name such as `stim` or `eog` that is also a type."""
    return [raw.ch_names.index(name) for name in names]


def sizes_in(raw: mne.io.BaseRaw, names: Sequence[str]) -> Iterator[float]:
    """Give the median standard deviation of the channels `names` at a few places, in µV or fT. Flat ones give none."""
    factor = UNITS[sensor_of(raw.info)].factor
    reach = round(2 * raw.info["sfreq"])
    for share in (0.5, 0.1, 0.3, 0.7, 0.9):
        middle = round(share * (raw.n_times - 1))
        spread = raw.get_data(rows_of(raw, names), max(0, middle - reach), middle + reach).std(1) * factor
        if (spread > 0).any():
            yield float(np.median(spread[spread > 0]))


def usual_size(raw: mne.io.BaseRaw, names: Sequence[str]) -> float | None:
    sizes = list(islice(sizes_in(raw, names), 3))
    return float(np.median(sizes)) if sizes else None
