"""Any recording to an mne.io.Raw with standard channel names and types."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError, check_choice, naming
from npa.findings.raising import warn_of
from npa.recordings.channels.sensors import (
    UNITS,
    choose_sensor,
    notes,
    rows_of,
    sensor_of,
    sensors_in,
    signal_names,
    sizes_in,
)
from npa.recordings.channels.standard import check_doubtful, normalise_channels, set_aside_slow
from npa.recordings.channels.units import VOLTS_PER_UNIT
from npa.recordings.clock import forget_clock
from npa.recordings.formats import containers
from npa.recordings.formats.arrays import ArrayChoices, listed, read_array
from npa.recordings.formats.bids_files import apply_channels, channels_file, read_tsv
from npa.recordings.formats.edf import read_edf
from npa.recordings.formats.eeglab import read_eeglab
from npa.recordings.formats.event_files import add_events_beside, replace_events
from npa.recordings.formats.gdf import read_gdf
from npa.recordings.formats.integrity import EDF_SUFFIXES, check_samples, check_whole, header_for
from npa.recordings.formats.others import read_with_mne
from npa.recordings.formats.text.export import read_text_export
from npa.recordings.formats.xdf import read_xdf
from npa.recordings.triggers import as_codes
from npa.storage.files import PathLike

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_PLAUSIBLE = (0.05, 1e4)  # the SD of a few seconds, in µV or fT
_READERS = re.compile(r"pyxdf|mffpy|curryreader|antio")  # in the extra `formats`


def read(
    path: PathLike,
    *,
    sfreq: float | None = None,
    units: str | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    preload: bool = True,
    channels: str | Sequence[str] | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    event_file: PathLike | None = None,
    page_seconds: float | None = None,
    target: str | None = None,
) -> mne.io.BaseRaw:
    """Open a recording, with standard channel names and types. The data are in volts, or tesla for MEG.

    Args:
        path: A file in one of the formats of docs/reference/formats.md. Trials are joined, with boundaries marked.
        sfreq: The rate in Hz, for an array, or an export without a time column.
        units: V, mV, uV or nV: what the numbers of an export are in. For another format, what the numbers that it
            passes off as volts really are; in an EDF that leaves some units blank, only those.
        types: MNE channel types by name or pattern, such as {"X1": "eeg", "G*": "ecog"}, where npa's are wrong.
        sensor: Which type npa works on, where there are several: eeg, ecog, seeg, dbs, mag or grad. By default the
            first of those. The choice stays with the Raw.
        preload: False leaves the samples on disk, where the format allows.
        channels: Their names, for an array or a table without a header.
        variable: Which array of the file, or which stream of an XDF, is the signal, where several could be. It may
            hold a `*`.
        axes: That array's, such as "time,channels,trials", where several orders fit.
        event_file: A table, a hypnogram or MNE's list of events, in place of the recording's own. Its path starts at
            the recording's folder.
        page_seconds: The length of a page, for a hypnogram that does not state it.
        target: A column of numbers in the `event_file`. Each becomes an annotation, such as "value:0.45".
    """
    path = header_for(Path(path).expanduser())
    if units is not None:
        check_choice("units", units, VOLTS_PER_UNIT)
    if sfreq is not None and not 0 < sfreq < np.inf:
        raise InputError(f"sfreq must be a positive rate in Hz; got {sfreq}.")
    if page_seconds is not None and not (0 < page_seconds < np.inf and event_file):
        raise InputError(f"page_seconds must be the positive length of a page of the event_file; got {page_seconds}.")
    choices = ArrayChoices(listed(channels), variable, listed(axes))

    def add_events(raw: mne.io.BaseRaw) -> None:
        if event_file is None:
            add_events_beside(raw, path)
        else:
            replace_events(raw, path.parent / Path(event_file).expanduser(), page_seconds, target)

    return opened(path, lambda: load_as_listed(path, sfreq, units, choices), preload, types, sensor, add_events)


def load_as_listed(
    path: Path, sfreq: float | None = None, units: str | None = None, choices: ArrayChoices | None = None
) -> mne.io.BaseRaw:
    """Load a recording, with the types, the units and the bad channels of its channels.tsv if BIDS gives it one."""
    listed = channels_file(path)
    rows = read_tsv(listed) if listed else []
    hints = {} if units else {row.get("name", ""): row.get("units", "") for row in rows}
    raw = load(path, sfreq, units, hints, choices)
    if listed:
        apply_channels(raw, rows, listed)
    return raw


def load(
    path: Path,
    sfreq: float | None = None,
    units: str | None = None,
    unit_hints: Mapping[str, str] | None = None,
    choices: ArrayChoices | None = None,
) -> mne.io.BaseRaw:
    """Load a recording with the file's own channel names."""
    suffix = path.suffix.lower()
    choices = choices or ArrayChoices()
    unknown: list[str] = []
    if path.name.lower().removesuffix(".gz").endswith(TEXT_SUFFIXES):
        return read_text_export(path, sfreq, units, choices.channels)
    if choices.channels and suffix not in containers.SUFFIXES:
        warn_of("own_channel_names", file=path.name)
    if suffix in containers.SUFFIXES:
        raw = read_array(path, sfreq, units is None, choices)
    elif suffix in EDF_SUFFIXES:
        raw, unknown = read_edf(path, units is None, unit_hints or {})
    elif suffix == ".xdf":
        raw = read_xdf(path, units is None, choices.variable)
    elif suffix == ".set":
        raw = read_eeglab(path)
    elif suffix == ".gdf":
        raw = read_gdf(path, units is None)
    else:
        raw = read_with_mne(path)
    if units is not None:
        kinds = dict.fromkeys(("eeg", "ecog", "seeg", "dbs", "eog", "ecg", "emg"), True)
        picks = rows_of(raw, unknown or ()) or mne.pick_types(raw.info, **kinds, exclude=[])
        raw.load_data().apply_function(lambda x: x * VOLTS_PER_UNIT[units], picks, channel_wise=False)
    return raw


def opened(
    path: Path,
    load: Callable[[], mne.io.BaseRaw],
    preload: bool,
    types: Mapping[str, str] | None,
    sensor: str | None,
    add_events: Callable[[mne.io.BaseRaw], None] = lambda raw: None,
) -> mne.io.BaseRaw:
    """Check the file, `load` it and tidy its channels. Whatever goes wrong becomes one message about `path`."""
    with naming(path.stem), mne.use_log_level("warning"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.filterwarnings("error", "Invalid tag with only")
        try:
            check_whole(path)
            raw = load()
            check_samples(path, raw)
            if preload:
                raw.load_data()
            notes(raw.info)["settled"] = False
            add_events(tidied(raw, path.name, types, sensor))
            forget_clock(raw)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # on a file that they cannot read, MNE's many readers raise errors of every kind
            raise _explained(path, error) from error
    return raw


def tidied(
    raw: mne.io.BaseRaw, name: str, types: Mapping[str, str] | None = None, sensor: str | None = None
) -> mne.io.BaseRaw:
    """Give `raw` standard channel names and types, in place. One that `read` gave keeps what the user did to it."""
    fresh = not notes(raw.info)["settled"]
    with mne.use_log_level("error"):
        if fresh or types:
            normalise_channels(raw, types)
        choose_sensor(raw.info, sensor)
        if fresh:
            set_aside_slow(raw, name)
            check_doubtful(raw, name)
            _settle(raw, name, sensor)
    return raw


def _explained(path: Path, error: Exception) -> InputError:
    reason = " ".join(str(error).split())[:300] or type(error).__name__
    reader = _READERS.search(reason)
    if reader and (isinstance(error, ImportError) or re.search("install|required", reason)):
        return InputError(f"{path}: its format needs {reader[0]}. Install the extra: pip install '.[formats]'.")
    if isinstance(error, FileNotFoundError) and path.suffix.lower() == ".set":
        return InputError(f"{path}: its .fdt file is missing. Keep it in the folder of the .set.")
    return InputError(
        f"{path}: cannot be read ({path.stat().st_size} bytes): {reason} If it is truncated or lacks a side file, "
        "copy it again. If its own software opens it, export it from there as EDF."
    )


def _settle(raw: mne.io.BaseRaw, file: str, sensor: str | None) -> None:
    """What can only be done once the types are known."""
    names = signal_names(raw.info)
    used = sensor_of(raw.info)
    if sensor is None and len(present := sensors_in(raw.info)) > 1:
        warn_of("several_sensors", file=file, sensors=present, used=used)
    bands = [band for name, band in notes(raw.info)["bands"].items() if name in names]
    if bands:
        with raw.info._unlock():  # MNE has taken the narrowest band of all channels, a chin EMG's included
            raw.info["highpass"] = max(low for low, _ in bands)
            raw.info["lowpass"] = min(high for _, high in bands)
    if raw.preload:
        for row in mne.pick_types(raw.info, meg=False, stim=True, exclude=[]):
            raw[row] = as_codes(raw.get_data([row])[0])
    if names:
        _check_size(raw, names, file)


def _check_size(raw: mne.io.BaseRaw, names: list[str], file: str) -> None:
    unit = UNITS[sensor_of(raw.info)]
    sizes = []
    for size in sizes_in(raw, names):  # one plausible place is enough, as the others may be at the rail
        if _PLAUSIBLE[0] < size < _PLAUSIBLE[1] * (1 if unit.name == "µV" else 100):
            return
        sizes.append(size)
    if sizes:
        warn_of("implausible_size", file=file, size=np.median(sizes), unit=unit.name)
