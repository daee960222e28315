"""A Raw to FIF, EDF, BrainVision or EEGLAB, with its events and all its channels."""

import re
import tempfile
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError, warn
from npa.recordings.events import annotated, find_events
from npa.recordings.formats.edf_export import IN_VOLTS, write_edf
from npa.storage.files import PathLike
from npa.storage.ownership import check_replaceable

_WRITTEN = {".fif": (), ".edf": (), ".vhdr": (".eeg", ".vmrk"), ".set": ()}


def check_writable(path: Path, overwrite: bool, also: tuple[Path, ...] = ()) -> None:
    """Refuse an unknown format, and any file that would be replaced without `overwrite`."""
    if path.suffix.lower() not in _WRITTEN:
        raise InputError(f"{path}: the output must end in one of {', '.join(_WRITTEN)}.")
    for file in (path, *map(path.with_suffix, _WRITTEN[path.suffix.lower()]), *also):
        if file.exists() and not overwrite:
            raise InputError(f"{file}: exists already. Choose another name, or ask to overwrite (--overwrite).")
    for file in also:  # such as a BIDS sidecar of the same name
        check_replaceable(file)


def write(raw: mne.io.BaseRaw, path: PathLike, *, overwrite: bool = False) -> None:
    """Save a recording with its events and all its channels. A warning says what the format cannot hold.

    Args:
        raw: The recording, in volts.
        path: Ends in .fif, .edf, .vhdr or .set, which chooses the format.
        overwrite: Replace the file if it exists.
    """
    path = Path(path)
    check_writable(path, overwrite)
    suffix = path.suffix.lower()
    if suffix != ".fif":
        _check_what_is_lost(raw, suffix)
    path.parent.mkdir(parents=True, exist_ok=True)
    # A header names its companions, so the files get their final names in a folder of their own first.
    scratch = tempfile.TemporaryDirectory(dir=path.parent, prefix=".npa", ignore_cleanup_errors=True)
    with scratch as folder, mne.use_log_level("error"):
        draft = Path(folder, path.stem + suffix)
        if suffix == ".fif":
            raw.save(draft)
        else:
            {".edf": write_edf, ".vhdr": _write_brainvision, ".set": _write_eeglab}[suffix](raw, draft)
        for file in sorted(Path(folder).iterdir(), key=lambda file: file == draft):
            file.replace(path if file == draft else path.with_name(file.name))


def _write_eeglab(raw: mne.io.BaseRaw, path: Path) -> None:
    from eeglabio.raw import export_set

    onsets, durations, names = zip(*events, strict=True) if (events := find_events(raw)) else ((), (), ())
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])[:, [1, 0, 2]] * [1, -1, 1]  # nose on +x
    data = raw.get_data()
    data[np.array(raw.get_channel_types()) == "stim"] *= 1e-6  # the writer takes every channel for volts
    export_set(
        str(path),
        data,
        raw.info["sfreq"],
        raw.ch_names,
        ch_locs=places if np.nan_to_num(places).any() else None,
        annotations=[list(names), np.array(onsets), np.array(durations)] if events else None,
        ch_types=[kind.upper() for kind in raw.get_channel_types()],
    )


def _write_brainvision(raw: mne.io.BaseRaw, path: Path) -> None:
    from pybv import write_brainvision

    sfreq = raw.info["sfreq"]
    markers = []
    for onset, duration, name in annotated(raw):
        kind, _, text = name.partition("/")
        start = min(round(onset * sfreq), raw.n_times - 1)
        marker = {"onset": start, "duration": min(round(duration * sfreq), raw.n_times - start)}
        if kind in ("Stimulus", "Response") and text[1:].strip().isdigit():
            markers.append(marker | {"type": kind, "description": int(text[1:])})
        else:
            text = " ".join(name.removeprefix("Comment/").splitlines()).replace(",", r"\1")
            markers.append(marker | {"type": "Comment", "description": text})
    in_volts = np.isin(raw.get_channel_types(), IN_VOLTS)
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
    # MNE puts a marker's type in front of its name, and so honours a bad span only under BrainVision's type for one.
    file = path.with_suffix(".vmrk")
    content = re.sub(r"(?im)^(Mk\d+=)Comment,(?=bad)", r"\1Bad Interval,", file.read_text(encoding="utf-8"))
    file.write_text(content, encoding="utf-8")


def _check_what_is_lost(raw: mne.io.BaseRaw, suffix: str) -> None:
    kinds = set(raw.get_channel_types())
    if kinds & {"mag", "grad", "ref_meg"}:
        raise InputError(f"{suffix} cannot hold MEG's sensors and units. Write .fif instead.")
    lost = []
    if raw.info["bads"]:
        lost.append(f"which channels are bad ({', '.join(raw.info['bads'])})")
    if deep := sorted(kinds & {"ecog", "seeg", "dbs"}):
        lost.append(f"the channel type {' and '.join(deep)}")
    if suffix != ".edf":
        band = raw.info["highpass"], raw.info["lowpass"]
        if band[0] > 0 or band[1] < raw.info["sfreq"] / 2:
            lost.append("that the signal is filtered to {:.3g}-{:.3g} Hz".format(*band))
        if any(map(len, raw.annotations.ch_names)):
            lost.append("which channels an annotation is about")
    if suffix != ".set" and any(len(name.splitlines()) > 1 for name in raw.annotations.description):
        lost.append("line breaks in annotations")
    if lost:
        warn(f"The {suffix} file does not keep {'; '.join(lost)}. A .fif would.")
