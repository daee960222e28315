"""A Raw to FIF, EDF, BrainVision or EEGLAB, with its events and all its channels."""

import math
import tempfile
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError, warn
from npa.recordings.channels import kind_of
from npa.recordings.events import annotated, find_events
from npa.recordings.spans import runs
from npa.storage import PathLike

_WRITTEN = {".fif": (), ".edf": (), ".vhdr": (".eeg", ".vmrk"), ".set": ()}
_IN_VOLTS = ("eeg", "eog", "ecg", "emg")


def check_writable(path: Path, overwrite: bool, also: tuple[Path, ...] = ()) -> None:
    """Refuse an unknown format, and any file that would be replaced without `overwrite`."""
    if path.suffix.lower() not in _WRITTEN:
        raise InputError(f"{path}: the output must end in one of {', '.join(_WRITTEN)}.")
    for file in (path, *map(path.with_suffix, _WRITTEN[path.suffix.lower()]), *also):
        if file.exists() and not overwrite:
            raise InputError(f"{file}: exists already. Choose another name, or ask to overwrite (--overwrite).")


def write(raw: mne.io.BaseRaw, path: PathLike, *, overwrite: bool = False) -> None:
    """Save a recording with its events and all its channels.

    Args:
        raw: The recording, in volts.
        path: Ends in .fif, .edf, .vhdr or .set, which chooses the format.
        overwrite: Replace the file if it exists.
    """
    path = Path(path)
    check_writable(path, overwrite)
    suffix = path.suffix.lower()
    path.parent.mkdir(parents=True, exist_ok=True)
    # A header names its companions, so the files get their final names in a folder of their own first.
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".npa") as folder, mne.use_log_level("error"):
        draft = Path(folder, path.stem + suffix)
        if suffix == ".fif":
            raw.save(draft)
        else:
            {".edf": _write_edf, ".vhdr": _write_brainvision, ".set": _write_eeglab}[suffix](raw, draft)
        for file in sorted(Path(folder).iterdir(), key=lambda file: file == draft):
            file.replace(path if file == draft else path.with_name(file.name))


def _write_eeglab(raw: mne.io.BaseRaw, path: Path) -> None:
    from eeglabio.raw import export_set

    onsets, durations, names = zip(*events, strict=True) if (events := find_events(raw)) else ((), (), ())
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])[:, [1, 0, 2]] * [1, -1, 1]  # nose on +x
    export_set(
        str(path),
        raw.get_data(),
        raw.info["sfreq"],
        raw.ch_names,
        ch_locs=places if np.nan_to_num(places).any() else None,
        annotations=[list(names), np.array(onsets), np.array(durations)] if events else None,
        ch_types=[kind.upper() for kind in raw.get_channel_types()],
    )


def _write_brainvision(raw: mne.io.BaseRaw, path: Path) -> None:
    from pybv import write_brainvision

    sfreq, markers = raw.info["sfreq"], []
    for onset, duration, name in annotated(raw):
        kind, _, text = name.partition("/")
        start = min(round(onset * sfreq), raw.n_times - 1)
        marker = {"onset": start, "duration": min(round(duration * sfreq), raw.n_times - start)}
        if kind in ("Stimulus", "Response") and text[1:].strip().isdigit():
            markers.append(marker | {"type": kind, "description": int(text[1:])})
        else:
            markers.append(
                marker | {"type": "Comment", "description": name.removeprefix("Comment/").replace(",", r"\1")}
            )
    in_volts = np.isin(raw.get_channel_types(), _IN_VOLTS)
    write_brainvision(
        data=raw.get_data(),
        sfreq=sfreq,
        ch_names=raw.ch_names,
        fname_base=path.stem,
        folder_out=path.parent,
        events=markers,
        resolution=1.0,
        unit=["µV" if volts else "n/a" for volts in in_volts],
        meas_date=raw.info["meas_date"],
    )


def _write_edf(raw: mne.io.BaseRaw, path: Path) -> None:
    """MNE's exporter rescales trigger codes and refuses NaN, so this talks to edfio directly."""
    from edfio import Edf, EdfAnnotation, EdfSignal, Recording

    sfreq, data = raw.info["sfreq"], raw.get_data()
    if unfit := [name for name in raw.ch_names if len(name) > 16 or not name.isascii()]:
        raise InputError(f"EDF allows channel names of 16 ASCII characters, unlike {unfit[0]!r}. Write .fif instead.")
    events = [EdfAnnotation(*event) for event in annotated(raw)]
    missing = ~np.isfinite(data)
    events += [EdfAnnotation(a / sfreq, (b - a) / sfreq, "BAD_nan") for a, b in runs(missing[~missing.all(1)].any(0))]
    data[missing] = 0

    # A record's duration must fit 8 characters. One that divides the length avoids padding.
    exact = [n for n in range(1, 100 * math.ceil(sfreq) + 1) if len(f"{n / sfreq:.12g}") <= 8 and n / sfreq >= 1e-3]
    if not exact:
        raise InputError(f"EDF cannot hold a sampling rate of {sfreq} Hz. Write .fif instead.")
    record = min(exact, key=lambda n: (-raw.n_times % n, abs(n - sfreq)))
    if padding := -raw.n_times % record:
        warn(f"EDF holds whole records, so {padding} samples were added at the end, marked BAD_ACQ_SKIP.")
        events.append(EdfAnnotation(raw.n_times / sfreq, padding / sfreq, "BAD_ACQ_SKIP"))
        data = np.pad(data, [(0, 0), (0, padding)], "edge")

    signals = []
    for name, kind, values in zip(raw.ch_names, raw.get_channel_types(), data, strict=True):
        if kind == "stim":
            codes = (values.round().astype(np.int64) & 0xFFFF).astype(float)
            signals.append(EdfSignal(codes, sfreq, label=name, physical_range=(0, 0xFFFF)))
        elif kind in _IN_VOLTS or (kind_of(name, raw.ch_names) != "eeg" and np.abs(values).max() < 1):
            signals.append(EdfSignal(values * 1e6, sfreq, label=name, physical_dimension="uV"))
        else:
            signals.append(EdfSignal(values, sfreq, label=name, physical_dimension="a.u."))  # `read` sees no EEG in it
    began = raw.info["meas_date"]
    dated = began is not None and 1985 <= began.year <= 2084
    Edf(
        signals,
        recording=Recording(startdate=began.date() if dated else None),
        starttime=began.time().replace(microsecond=0) if dated else None,
        data_record_duration=float(f"{record / sfreq:.12g}"),
        annotations=events,
    ).write(path)
