"""What `mne.io.read_raw` reads, with help where it gives up on a whole file."""

import tempfile
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError, warn
from npa.recordings.formats.integrity import check_samples, companions
from npa.recordings.formats.trials import from_epochs


def read_with_mne(path: Path) -> mne.io.BaseRaw:
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".vmrk", ".fdt"):
        header = path.with_suffix(".set" if suffix == ".fdt" else ".vhdr")
        if header.exists():
            raise InputError(f"{path}: is one part of a recording. Give its header, {header.name}.")
    if suffix == ".cnt":
        return _read_cnt(path)
    files = [path, *companions(path)]
    if suffix not in (".vhdr", ".ahdr", ".set", ".fif") or all(file.suffix.islower() for file in files):
        return _read_raw_or_epochs(path)
    # These readers insist on a lower-case extension.
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            for name in {file.name, file.stem + file.suffix.lower()}:
                Path(folder, name).symlink_to(file.resolve())
        raw = _read_raw_or_epochs(Path(folder, path.stem + suffix))
        check_samples(path, raw)
        return raw.load_data()


def _read_raw_or_epochs(path: Path) -> mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw(path)
    except (ValueError, TypeError) as error:
        if path.suffix == ".set" and "number of trials" in str(error):
            return from_epochs(mne.read_epochs_eeglab(path))
        if ".fif" in path.suffixes and "No raw data" in str(error):
            if (content := mne.what(path)) != "epochs":
                raise InputError(
                    f"{path}: is a FIF file of the kind {content!r}. Give a recording or epochs."
                ) from error
            return from_epochs(mne.read_epochs(path))
        if "Unsupported file type" in str(error):
            raise InputError(
                f"{path}: npa does not know the format {path.suffix!r}. It reads EDF, BDF, BrainVision, EEGLAB, FIF, "
                "XDF, MATLAB, NumPy, HDF5, text exports and what mne.io.read_raw reads."
            ) from error
        raise
    # BrainVision's own marker for a bad span, which npa writes with the annotation's name in it.
    marks = [name for name in set(raw.annotations.description) if name.lower().startswith("bad interval/bad")]
    raw.annotations.rename({name: name.partition("/")[2] for name in marks})
    return raw


def _read_cnt(path: Path) -> mne.io.BaseRaw:
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if "data_format" not in str(error) and "bytes" not in str(error):
            raise
    # The header does not say how wide a sample is. At the wrong width, the channels are scrambled into noise.
    readings = {width: mne.io.read_raw_cnt(path, data_format=width) for width in ("int16", "int32")}
    roughness = {}
    for width, raw in readings.items():
        start = raw.get_data(stop=min(raw.n_times, 5000))
        roughness[width] = np.nanmean(np.diff(start).var(1) / start.var(1))
    width = min(roughness, key=roughness.__getitem__)
    warn(f"{path.name}: its header does not say whether samples are int16 or int32; {width} gives the smoother signal.")
    return readings[width]
