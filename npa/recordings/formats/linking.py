"""A recording in several files, shown to MNE under the names that its header and its reader expect."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import mne

from npa.findings.raising import warn_of
from npa.recordings.formats.integrity import check_samples, companions


def read_linked(read: Callable[[Path], mne.io.BaseRaw], path: Path, named: Mapping[str, Path]) -> mne.io.BaseRaw:
    """`named` has the file that each name in the header means. The readers also insist on lower-case extensions."""
    for name, file in named.items():
        if file.stem != path.stem and file.with_suffix(path.suffix).exists():
            warn_of("shared_samples", file=path.name, named=name)
        elif (path.parent / name).exists() and not file.samefile(path.parent / name):
            warn_of("other_files_named", file=path.name, named=name, used=file.name)
    files = [path, *companions(path)]
    renamed = {Path(name).name: file for name, file in named.items() if file != path.parent / name}
    if not renamed and all(file.suffix.islower() for file in files):
        return read(path)
    links = {name: file for file in files for name in (file.name, file.stem + file.suffix.lower())} | renamed
    with tempfile.TemporaryDirectory() as folder:
        for name, file in links.items():
            Path(folder, name).symlink_to(file.resolve())
        raw = read(Path(folder, path.stem + path.suffix.lower()))
        check_samples(path, raw)
        return raw.load_data()
