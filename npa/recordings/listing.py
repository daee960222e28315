"""The recordings in a folder, without their side files and the tables that lie beside them."""

import os
import re
from pathlib import Path

from npa.errors import InputError
from npa.recordings.formats.integrity import first_part_of

_SUFFIXES = re.compile(
    r"\.(edf|bdf|rec|gdf|[va]hdr|set|fif|gz|cnt|cdt|dap|xdf|mat|npy|npz|h5|hdf5?|lay|eeg|con|sqd|nedf|raw|csv|tsv|txt)"
)
_FOLDERS = (".mff", ".ds", ".mefd")
_SIDE_FILES = re.compile(
    r"(.*_)?(events|channels|electrodes|scans|sessions|participants|physio|stim)\.tsv(\.gz)?|(readme|license).*"
    r"|.*[-_]eve\.(fif|txt)(\.gz)?|.*[-_]annot(ations)?\.(fif|csv|txt)|.*[-_]hypnogram\.(edf|rec)",
    re.I,
)


def recordings_under(path: Path) -> list[Path]:
    """`path` itself, unless it is a folder of recordings."""
    if not path.is_dir() or path.suffix.lower() in _FOLDERS:
        return [path]
    found = []
    for folder, folders, files in os.walk(path):
        found += [Path(folder, name) for name in folders if name.lower().endswith(_FOLDERS)]
        folders[:] = [name for name in folders if not name.startswith(".") and not name.lower().endswith(_FOLDERS)]
        found += [Path(folder, name) for name in files if is_recording(Path(folder, name))]
    if not found:
        raise InputError(f"{path}: holds no recording. docs/reference/formats.md lists the formats.")
    return sorted(found)


def only_accompanies(file: Path) -> bool:
    """Tell whether a file with a recording's extension is a side file, or a later part of a split one."""
    return bool(_SIDE_FILES.fullmatch(file.name) or first_part_of(file))


def is_recording(file: Path) -> bool:
    suffix = file.suffix.lower()
    if file.name.startswith(".") or not _SUFFIXES.fullmatch(suffix) or only_accompanies(file):
        return False
    if suffix == ".gz":
        return file.name.lower().endswith((".fif.gz", ".csv.gz", ".tsv.gz", ".txt.gz"))
    if suffix == ".eeg":  # Nihon Kohden's recording, or BrainVision's samples
        return not any(file.with_suffix(header).exists() for header in (".vhdr", ".ahdr", ".VHDR"))
    if suffix in (".csv", ".tsv", ".txt") and file.is_file():  # a manifest has a column of paths
        with file.open("rb") as table:
            header = table.readline(4096).replace(b"\0", b"")
        return not re.search(rb'(?i)(^\W*|[,;\t] *"?)(path|file|file_?name|file_path)"? *([,;\t]|\s*$)', header)
    return True
