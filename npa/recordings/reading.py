"""Any recording to an mne.io.Raw with standard channel names and types."""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError, check_choice, naming, warn
from npa.recordings.channels import VOLTS_PER_UNIT, eeg_names, kind_of, normalise_channels
from npa.recordings.integrity import check_size, check_whole, companions, edf_units
from npa.recordings.text_export import read_text_export
from npa.storage import PathLike

TEXT_SUFFIXES = (".csv", ".tsv")
_PLAUSIBLE_VOLTS = (5e-8, 1e-2)


def read(
    path: PathLike, *, sfreq: float | None = None, units: str | None = None, preload: bool = True
) -> mne.io.BaseRaw:
    """Open a recording, with standard channel names and types. The data are in volts.

    Args:
        path: A file in any format of `mne.io.read_raw`, or a CSV or TSV export.
        sfreq: The rate in Hz, for an export without a time column.
        units: V, mV, uV or nV: what the numbers of an export are in. For another format, what the numbers that it
            passes off as volts really are.
        preload: False leaves the samples on disk, where the format allows.
    """
    path = Path(path).expanduser()
    if units is not None:
        check_choice("units", units, VOLTS_PER_UNIT)
    if path.suffix.lower() in TEXT_SUFFIXES:
        return opened(path, lambda: read_text_export(path, sfreq, units), preload)

    def load() -> mne.io.BaseRaw:
        raw = _read_raw(path)
        if units is not None:
            picks = mne.pick_types(raw.info, eeg=True, eog=True, ecg=True, emg=True, exclude=[])
            raw.load_data().apply_function(lambda x: x * VOLTS_PER_UNIT[units], picks, channel_wise=False)
        return raw

    return opened(path, load, preload)


def opened(path: Path, load: Callable[[], mne.io.BaseRaw], preload: bool) -> mne.io.BaseRaw:
    """Check the file, `load` it and tidy its channels. Whatever goes wrong becomes one message about `path`."""
    with naming(path.stem), mne.use_log_level("warning"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.filterwarnings("error", "Invalid tag with only")
        try:
            check_whole(path)
            raw = load()
            _check_samples(path, raw)
            normalise_channels(raw)
            if preload:
                raw.load_data()
            _check_units(path, raw)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # on a damaged file, MNE's many readers raise errors of every kind
            reason = " ".join(str(error).split())[:300] or type(error).__name__
            if isinstance(error, FileNotFoundError) and path.suffix.lower() == ".set":
                raise InputError(f"{path}: its .fdt file is missing. Keep it in the folder of the .set.") from error
            raise InputError(
                f"{path}: cannot be read as a recording ({path.stat().st_size} bytes): {reason} "
                "If it is truncated or damaged, copy or export it again."
            ) from error
    return raw


def _read_raw(path: Path) -> mne.io.BaseRaw:
    files = [path, *companions(path)]
    if path.suffix.lower() in (".edf", ".bdf"):
        return _read_edf(path)
    if all(file.suffix.islower() for file in files) or path.is_dir():
        return mne.io.read_raw(path)
    # Several of MNE's readers insist on a lower-case extension.
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            for name in {file.name, file.stem + file.suffix.lower()}:
                Path(folder, name).symlink_to(file.resolve())
        raw = mne.io.read_raw(Path(folder, path.stem + path.suffix.lower()))
        _check_samples(path, raw)
        return raw.load_data()


def _read_edf(path: Path) -> mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
        raw = mne.io.read_raw(path, encoding="latin1")
    # EDF has no channel types, but beside channels in volts, one in other units is no EEG.
    units = edf_units(path)
    if len(units) == len(raw.ch_names) and any(in_volts := ["V" in unit.upper() for unit in units]):
        others = {name for name, unit, volts in zip(raw.ch_names, units, in_volts, strict=True) if unit and not volts}
        kinds = {name: "misc" for name in eeg_names(raw.info) if name in others and kind_of(name, ()) == "eeg"}
        raw.set_channel_types(kinds, on_unit_change="ignore")
    return raw


def _check_samples(path: Path, raw: mne.io.BaseRaw) -> None:
    if path.suffix.lower() == ".set" and not raw.preload and Path(raw.filenames[0]).suffix.lower() == ".fdt":
        frame = 4 * len(raw.ch_names)
        check_size(Path(raw.filenames[0]), frame * raw.n_times, frame * raw.info["sfreq"])
    if not raw.n_times:
        raise InputError(f"{path}: has a header and no samples. Copy or export it again.")


def _check_units(path: Path, raw: mne.io.BaseRaw) -> None:
    if not (names := eeg_names(raw.info)):
        return
    reach, sizes = round(2 * raw.info["sfreq"]), []
    for share in (0.5, 0.1, 0.3, 0.7, 0.9):  # one plausible place is enough, as the others may be at the rail
        middle = round(share * (raw.n_times - 1))
        spread = raw.get_data(names, max(0, middle - reach), middle + reach).std(1)
        if (spread > 0).any():
            sizes.append(np.median(spread[spread > 0]))
            if _PLAUSIBLE_VOLTS[0] < sizes[-1] < _PLAUSIBLE_VOLTS[1]:
                return
    if sizes:
        warn(
            f"{path.name}: the EEG varies by {np.median(sizes) * 1e6:.3g} µV, which is implausible, so its units are "
            "probably wrong. Absolute power and amplitude limits will be off; npa.read(path, units=...) corrects that."
        )
