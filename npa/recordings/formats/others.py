"""What `mne.io.read_raw` reads, with help where it gives up on a whole file."""

from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
from mne.io._read_raw import split_name_ext

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.recordings.events import silence_triggers
from npa.recordings.formats.integrity import named_files
from npa.recordings.formats.linking import read_linked
from npa.recordings.formats.trials import from_epochs


def read_with_mne(path: Path) -> mne.io.BaseRaw:
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".vmrk", ".fdt"):
        header = path.with_suffix(".set" if suffix == ".fdt" else ".vhdr")
        if header.exists():
            raise InputError(f"{path}: is one part of a recording. Give its header, {header.name}.")
    if suffix == ".cnt":
        return _read_cnt(path)
    if suffix in (".mff", ".raw"):
        return _read_egi(path)
    if suffix in (".vhdr", ".ahdr", ".lay", ".fif"):
        return read_linked(_read_raw_or_epochs, path, named_files(path))
    return _read_raw_or_epochs(path)


def _read_raw_or_epochs(path: Path) -> mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw(path)
    except (ValueError, TypeError) as error:
        if ".fif" in path.suffixes and (content := mne.what(path)) not in ("raw", "unknown"):
            if content != "epochs":
                raise InputError(
                    f"{path}: is a FIF file of the kind {content!r}. Give a recording or epochs."
                ) from error
            return from_epochs(mne.read_epochs(path))
        if split_name_ext(path.name.lower())[1] is None:
            raise InputError(
                f"{path}: npa does not know the format {path.suffix!r}. It reads EDF, BDF, BrainVision, EEGLAB, FIF, "
                "XDF, MATLAB, NumPy, HDF5, text exports and what mne.io.read_raw reads."
            ) from error
        raise
    # BrainVision's own marker for a bad span, which npa writes with the annotation's name in it.
    marks = [name for name in set(raw.annotations.description) if name.lower().startswith("bad interval/bad")]
    raw.annotations.rename({name: name.partition("/")[2] for name in marks})
    return raw


def _read_egi(path: Path) -> mne.io.BaseRaw:
    """MNE gives each event as an annotation, and again on a channel, under a number that differs between files."""
    raw = mne.io.read_raw_egi(path)
    silence_triggers(raw, "its events are annotations already")
    return raw


def _read_cnt(path: Path) -> mne.io.BaseRaw:
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return mne.io.read_raw_ant(path)
    with suppress(RuntimeError):  # Any other cause comes up again below.
        return mne.io.read_raw_cnt(path)
    # The header does not say how wide a sample is. At the wrong width, the channels are scrambled into noise.
    readings = {width: mne.io.read_raw_cnt(path, data_format=width) for width in ("int16", "int32")}
    roughness = {}
    for width, raw in readings.items():
        start = raw.get_data(stop=min(raw.n_times, 5000))
        roughness[width] = np.nanmean(np.diff(start).var(1) / start.var(1))
    width = min(roughness, key=roughness.__getitem__)
    warn_of("sample_width", file=path.name, width=width)
    return readings[width]
