"""Is a recording whole? MNE opens a truncated file with a warning at most, or trusts its header and fills memory."""

import os
import re
from contextlib import suppress
from pathlib import Path

import mne
from mne._fiff.open import _get_next_fname, fiff_open

from npa.errors import InputError

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
_BY_THEMSELVES = (
    *EDF_SUFFIXES,
    ".gdf",
    ".csv",
    ".tsv",
    ".txt",
    ".xdf",
    ".mat",
    ".npy",
    ".npz",
    ".h5",
    ".hdf5",
    ".hdf",
)
# Of Nihon Kohden, Persyst, Curry, Nicolet and ANT
_SIDE_FILES = (".21e", ".log", ".pnt", ".dat", ".dap", ".rs3", ".cdt", ".dpa", ".dpo", ".cef", ".ceo", ".head", ".evt")
_ANNOTATION_ENDINGS = (
    *("annot.fif", "annot.csv", "annot.txt", "annotations.fif", "annotations.csv", "annotations.txt"),
    *("hypnogram.edf", "hypnogram.rec"),
)
_BYTES_PER_VALUE = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def companions(path: Path) -> list[Path]:
    """Return the other files that hold this recording's samples and events."""
    suffix = path.suffix.lower()
    if suffix in (".vhdr", ".ahdr"):
        return list(named_files(path).values())
    if suffix == ".set":
        return [file] if (file := _sibling(path, ".fdt")) else []
    if suffix in _BY_THEMSELVES or not path.is_file():
        return []
    others = sorted(file for file in path.parent.iterdir() if file != path and file.is_file())
    if ".fif" in path.name.lower():  # a long recording is split into parts
        stem, rest = re.split(r"(?i)(?=\.fif)", path.name, maxsplit=1)
        parts = re.escape(stem) + r"-\d.*|" + re.escape(stem).replace(r"split\-01", r"split-\d+")
        return [file for file in others if re.fullmatch(f"({parts}){re.escape(rest)}", file.name)]
    named = [file.name for file in named_files(path).values()]
    stem = path.name.partition(".")[0] if ".cdt" in path.name.lower() else path.stem
    return [
        file
        for file in others
        if file.name in named or (file.name.startswith(f"{stem}.") and file.suffix.lower() in _SIDE_FILES)
    ]


def named_files(path: Path) -> dict[str, Path]:
    """Give the names that a BrainVision or a Persyst header has for its other files, and the file that each means."""
    names = []
    if path.suffix.lower() in (".vhdr", ".ahdr"):
        fields = _brainvision_fields(path)
        names = [fields[key] for key in ("datafile", "markerfile") if fields.get(key)]
    elif path.suffix.lower() == ".lay":
        names = re.findall(r"(?im)^file=(?:.*[\\/])?(.+?)\s*$", path.read_text("latin-1"))
    return {name: meant_by(path, name) for name in names}


def meant_by(header: Path, name: str) -> Path:
    """Files are often renamed or copied without their header being edited, so one of its own name comes first."""
    named = header.parent / name
    return named if named.stem == header.stem and named.exists() else _sibling(header, named.suffix) or named


def header_for(path: Path) -> Path:
    """Give the header beside a .dat file that holds only samples, and any other path as it is."""
    if path.suffix.lower() != ".dat" or not path.is_file():
        return path
    headers = sorted(file for file in path.parent.iterdir() if file.suffix.lower() in (".lay", ".vhdr"))
    headers.sort(key=lambda header: header.stem != path.stem)
    return next((header for header in headers if path in named_files(header).values()), _sibling(path, ".set") or path)


def first_part_of(path: Path) -> Path | None:
    """Find the FIF file that `path` continues, if it is a later part of a split one."""
    name = re.sub(r"(?i)-\d+(?=\.fif(\.gz)?$)", "", path.name) if ".fif" in path.name.lower() else path.name
    first = path.with_name(re.sub(r"split-\d+(?=.*\.fif)", "split-01", name))
    part: Path | None = first
    seen = set()
    with suppress(OSError, ValueError, RuntimeError), mne.use_log_level("error"):  # Reading it will say what is wrong.
        while first != path and part is not None and part not in seen:
            seen.add(part)
            file, tree, _ = fiff_open(part)
            with file:
                part = _get_next_fname(file, part, tree)
            if part is not None and Path(part).name == path.name:
                return first
    return None


def events_beside(path: Path) -> list[Path]:
    """MNE's list of events for this recording, if there is one."""
    stem = re.sub(r"(?i)\.\w+(\.gz)?$", "", path.name)
    stems = dict.fromkeys([stem, re.sub(r"(?i)[-_](raw|[im]?eeg|meg)$", "", stem)])
    files = (path.parent / f"{each}{mark}eve.fif{end}" for each in stems for mark in "-_" for end in ("", ".gz"))
    return [file for file in files if file.is_file()][:1]


def annotations_beside(path: Path) -> list[Path]:
    """Find this recording's hypnogram, or the annotations that MNE has saved under its name."""
    stem = re.sub(r"(?i)\.\w+(\.gz)?$", "", path.name)
    stems = dict.fromkeys([stem, re.sub(r"(?i)[-_](raw|[im]?eeg|meg|psg)$", "", stem)])
    names = [f"{each}{mark}{ending}" for each in stems for mark in "-_" for ending in _ANNOTATION_ENDINGS]
    patterns = list(map(re.escape, names))
    if night := re.fullmatch(r"(?i)(S[CT]\d{4}\w)\w-PSG", stem):  # Sleep-EDF's end in their scorer's letter.
        patterns.append(rf"{night[1]}\w-Hypnogram\.edf")
    wanted = re.compile("|".join(f"({each})" for each in patterns), re.IGNORECASE)
    matches = filter(None, map(wanted.fullmatch, os.listdir(path.parent) if path.parent.is_dir() else []))
    ranked = sorted(matches, key=lambda match: (not match[0].startswith(tuple(stems)), match.lastindex, match[0]))
    return [file for match in ranked if (file := path.parent / match[0]).is_file()][:1]


def check_exists(path: Path) -> None:
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path}: is a link to content that is not there. If DataLad keeps it, run `datalad get` on it."
        )
    if not path.exists():
        raise InputError(f"{path}: does not exist. Check the path.")
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path}: is empty (0 bytes), and a recording needs a header and samples. Copy it again.")


def check_whole(path: Path) -> None:
    """Compare what the header promises with the size on disk."""
    check_exists(path)
    suffix = path.suffix.lower()
    if suffix in EDF_SUFFIXES:
        _check_edf(path)
    elif suffix in (".vhdr", ".ahdr"):
        _check_brainvision(path)


def check_size(path: Path, needed: int, bytes_per_second: float, header: int = 0) -> None:
    size = path.stat().st_size
    if size < needed:
        held, promised = (max(0, count - header) / bytes_per_second for count in (size, needed))
        raise InputError(
            f"{path}: is truncated, or its header is wrong: it holds {held:.6g} s ({size} bytes), "
            f"and the header needs {promised:.6g} s ({needed} bytes). Copy or export it again."
        )


def check_samples(path: Path, raw: mne.io.BaseRaw) -> None:
    if path.suffix.lower() == ".set" and not raw.preload and Path(raw.filenames[0]).suffix.lower() == ".fdt":
        frame = 4 * len(raw.ch_names)
        check_size(Path(raw.filenames[0]), frame * raw.n_times, frame * raw.info["sfreq"])
    if not raw.n_times:
        raise InputError(f"{path}: has a header and no samples. Copy or export it again.")


def _check_edf(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(256).replace(b"\0", b" ")
        try:
            n_signals = int(fixed[252:256]) if len(fixed) == 256 else 0
            header = 256 * (n_signals + 1)
            if size < header:
                raise InputError(f"{path}: is truncated: it has {size} bytes, and its header alone needs {header}.")
            n_records = int(fixed[236:244])
            seconds = float(fixed[244:252])
            file.seek(256 + 216 * n_signals)
            values = sum(int(file.read(8).replace(b"\0", b" ")) for _ in range(n_signals))
        except InputError:
            raise
        except (ValueError, OSError):
            raise InputError(f"{path}: has no valid EDF or BDF header. Copy or export it again.") from None
    record = max(1, values) * (3 if fixed[0] == 255 else 2)
    # A recorder that was never stopped leaves the count at -1.
    check_size(path, header + max(n_records, 1) * record, record / (seconds or 1), header)


def _check_brainvision(path: Path) -> None:
    files = companions(path)
    fields = _brainvision_fields(path)
    if not fields.get("datafile"):
        raise InputError(f"{path}: names no DataFile, so it is not a whole BrainVision header.")
    for file in files:
        if file.is_symlink():
            check_exists(file)
        if not file.is_file():
            raise InputError(
                f"{path}: its header names {file.name}, which is missing. Keep the three files in one folder, and if "
                "you rename them, give all of them the same name."
            )
    if fields.get("dataformat", "").upper() == "BINARY" and fields.get("binaryformat") in _BYTES_PER_VALUE:
        stored = int(fields["numberofchannels"]) + (path.suffix.lower() == ".ahdr")  # a V-Amp adds one of its own
        frame = stored * _BYTES_PER_VALUE[fields["binaryformat"]]
        frames = int(fields.get("datapoints", 0)) or max(1, -(-files[0].stat().st_size // frame))
        check_size(files[0], frames * frame, frame * 1e6 / float(fields["samplinginterval"]))


def _brainvision_fields(path: Path) -> dict[str, str]:
    content = path.read_bytes()
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return {key.lower(): value.strip() for key, value in reversed(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))}


def _sibling(path: Path, suffix: str) -> Path | None:
    spellings = (path.with_suffix(suffix.lower()), path.with_suffix(suffix.upper()))
    return next((file for file in spellings if file.exists()), None)
