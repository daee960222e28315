"""The variables in a file of arrays: MATLAB's of any version, NumPy's or HDF5. Shapes come before any values."""

import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from npa.errors import InputError
from npa.machine.memory import free_host_memory

SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf")
_BYTES_PER_VALUE = 24  # as stored, as float64, and one copy while it is turned
_MAT_COMPRESSED = 15


@dataclass(frozen=True)
class Variable:
    name: str  # of a struct's field or a group's member, with dots
    shape: tuple[int, ...]
    numeric: bool
    load: Callable[[], Any]
    stored: tuple[int, ...] = ()  # its shape with the axes of length 1, where the format keeps those

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 'one value'})"


def variables_in(path: Path) -> list[Variable]:
    import h5py

    if h5py.is_hdf5(path):
        return list(_of_hdf5(path))
    if path.suffix.lower() == ".mat":
        return list(_of_matlab(path))
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return [_of_numpy("array", file, lambda: np.load(path, allow_pickle=False))]
    with zipfile.ZipFile(path) as archive:
        return [
            _of_numpy(name[:-4], archive.open(name), partial(_from_npz, path, name))
            for name in archive.namelist()
            if name.endswith(".npy")
        ]


def check_fits(path: Path, what: str, n_bytes: float) -> None:
    if n_bytes > (free := free_host_memory()):
        raise InputError(
            f"{path}: {what} needs about {n_bytes / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free. "
            "Split it into shorter files."
        )


def loaded(path: Path, variable: Variable) -> np.ndarray:
    check_fits(path, str(variable), _BYTES_PER_VALUE * prod(variable.shape))
    return np.squeeze(variable.load())


def _squeezed(shape: tuple[int, ...] | None) -> tuple[int, ...]:
    return tuple(int(size) for size in shape or () if size != 1)


def _of_numpy(name: str, file: IO[bytes], load: Callable[[], Any]) -> Variable:
    form = np.lib.format
    shape, _, dtype = (form.read_array_header_1_0 if form.read_magic(file) == (1, 0) else form.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        return Variable(f"{name}, a pickle, which npa never loads", (), False, lambda: None)
    return Variable(name, _squeezed(shape), dtype.kind in "iuf", load, shape)


def _from_npz(path: Path, name: str) -> np.ndarray:
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]


def _of_hdf5(path: Path) -> Iterator[Variable]:
    import h5py

    turned = path.suffix.lower() == ".mat"  # MATLAB stores its axes in reverse

    def load(name: str) -> Any:
        with h5py.File(path, "r") as file:
            values = np.asarray(file[name][()])
        return values.T if turned else values

    with h5py.File(path, "r") as file:
        nodes = {"": file}
        file.visititems(lambda name, node: None if name.startswith("#") else nodes.update({name: node}))
        for name, node in nodes.items():
            dotted = name.replace("/", ".")
            if isinstance(node, h5py.Dataset) and not node.external and not node.is_virtual:
                numeric = node.dtype.kind in "iuf" and node.attrs.get("MATLAB_class") != b"char"
                shape = tuple(node.shape or ())[:: -1 if turned else 1]
                yield Variable(dotted, _squeezed(shape), numeric, partial(load, name), shape)
            for key in () if turned else node.attrs:
                yield from _of_value(f"{dotted}.{key}".lstrip("."), node.attrs[key])


def _of_matlab(path: Path) -> Iterator[Variable]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(path, variable_names=[name], simplify_cells=True)[name]

    for name, shape, kind in whosmat(path):
        if kind in ("struct", "cell", "char"):
            check_fits(path, name, 3 * _unpacked_size(path))
            yield from _of_value(name, load(name))
        else:
            numeric = kind in ("double", "single") or "int" in kind
            yield Variable(name, _squeezed(shape), numeric, partial(load, name), tuple(shape))


def _of_value(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _of_value(f"{name}.{key}", each)
    elif isinstance(value, list):  # an array of structs
        labels = [
            each.get("labels") if isinstance(each, dict) else each for each in value
        ]  # as EEGLAB has its channels
        yield Variable(name, (len(value),), False, lambda: np.array([each for each in labels if isinstance(each, str)]))
    else:
        array = np.asarray(value)
        yield Variable(name, _squeezed(array.shape), array.dtype.kind in "iuf", lambda: array)


def _unpacked_size(path: Path) -> int:
    """Add up the sizes of a MATLAB file's variables. Each one's first bytes give it."""
    with path.open("rb") as file:
        layout = "<II" if file.read(128)[126:] == b"IM" else ">II"
        total = 0
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(layout, tag)
            end = file.tell() + size
            if kind == _MAT_COMPRESSED:
                size = struct.unpack(layout, zlib.decompressobj().decompress(file.read(min(size, 4096)), 8))[1]
            total += size
            file.seek(end)
    return total if total < 1100 * path.stat().st_size else path.stat().st_size  # version 4 has no such tags
