"""Stored files: written whole or not at all, versioned, and never executable."""

import csv
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from npa.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which takes its place if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.tmp{path.suffix}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def plain(value: Any) -> Any:
    """`value` in JSON's types; NaN and infinity, which JSON lacks, become None."""
    if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):  # nearly all of them
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_json(path: PathLike, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(plain(content), indent=1, ensure_ascii=False) + "\n")


def read_json(path: PathLike, version: int, required: Iterable[str] = ()) -> dict[str, Any]:
    """Return a stored file of at most format `version`, with all of the `required` keys."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except ValueError as error:
        raise InputError(f"{path}: is not valid JSON ({error}). Restore or recreate the file.") from error
    check_version(path, content, version)
    if missing := [key for key in required if key not in content]:
        raise InputError(f"{path}: lacks {', '.join(missing)}, so it is damaged or another kind of file.")
    return content


def check_version(path: PathLike, content: Any, version: int) -> None:
    found = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(found, int):
        raise InputError(f"{path}: has no format_version, so npa did not write it.")
    if found > version:
        raise InputError(f"{path}: has format version {found}, and this npa reads up to {version}. Upgrade npa.")


def save_csv(rows: Iterable[Mapping[str, Any]], path: PathLike) -> None:
    """Write `rows` to `path`, a line per mapping. Text that a spreadsheet would run gets a leading apostrophe."""
    rows = list(rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(map(csv_cell, columns))
        writer.writerows([csv_cell(row.get(column)) for column in columns] for row in rows)


def csv_cell(value: Any) -> Any:
    """Give a value as a CSV file holds it."""
    value = plain(value)
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = "; ".join(value)
    elif isinstance(value, list | dict):
        value = json.dumps(value)
    if isinstance(value, str) and (value[:1] in ("\t", "\r") or value.lstrip()[:1] in ("=", "+", "-", "@")):
        return "'" + value
    return value


def digest(*values: Any) -> str:
    """Return a hash of settings or other JSON-like values."""
    return xxhash.xxh3_128_hexdigest(json.dumps(plain(values), sort_keys=True).encode())


def file_digest(path: Path) -> str:
    """Return a hash of every byte of a file, or of every file in a folder."""
    if path.is_dir():
        return digest([file_digest(child) for child in sorted(path.iterdir())])
    state = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            state.update(block)
    return state.hexdigest()


class Stamp(NamedTuple):
    """Any write changes it. No program can set `changed`, which is in nanoseconds like `modified`."""

    size: int
    modified: int
    changed: int
    inode: int


def file_stamp(path: Path) -> Stamp:
    status = path.stat()
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


def shipped(folder: str) -> Path:
    """Where `configs` or `experiments` is: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    return Path(os.environ.get("NPA_CACHE") or base / "npa").expanduser()
