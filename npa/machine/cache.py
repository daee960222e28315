"""A cache of prepared signals that many jobs can share.

An entry is a folder named by a hash of everything that went into it. It is built under a lock, appears by one
rename, and is checked against its checksums whenever its files have been touched.
"""

import gc
import json
import os
import re
import shutil
import time
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xxhash
from filelock import FileLock, Timeout

from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.machine.code import signal_code
from npa.machine.leases import Lease, leased
from npa.storage.files import PathLike, cache_folder, file_digest, file_stamp, plain, read_json, write_json
from npa.storage.records import dumped

# It describes entry.json. A change to the code or its libraries gives other keys by itself.
FORMAT_VERSION = 10
_ENTRY = re.compile(r"[a-z]+-[0-9a-f]{32}(\.building)?")
_ONLY_RECORDS = ("header", "digest")  # They are read whole at once, so evicting them harms no job.
_OLD_SCRATCH = re.compile(r"\.(fold|own)[a-z0-9_]{8}")  # of earlier releases, which took no lease on it
_OLD_SCRATCH_SECONDS = 86400.0


class Cache:
    """Entries are in `folder`: by default $NPA_CACHE, or ~/.cache/npa. Beyond `max_gb`, a run evicts the oldest."""

    def __init__(self, folder: PathLike | None = None, max_gb: float | None = None) -> None:
        self.folder = Path(folder or cache_folder()).expanduser()
        self.max_gb = max_gb
        self.used: set[Path] = set()
        self.job = uuid.uuid4().hex  # for the keys of entries that serve this object and its copies alone
        self._owner: int | None = os.getpid()
        self._lease: Lease | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"used": set(), "_lease": None, "_owner": None}

    def __repr__(self) -> str:
        return f"Cache({str(self.folder)!r}, max_gb={self.max_gb})"

    def path(self, kind: str, key: Any) -> Path:
        return self.folder / f"{kind}-{_hashed(FORMAT_VERSION, signal_code(), key)}"

    def use(self, entries: Iterable[Path]) -> None:
        """No job evicts these `entries` for as long as this object lives."""
        if new := set(entries) - self.used:
            self.used |= new
            with suppress(OSError):  # a cache that this user can only read
                self._lease = self._lease or Lease(self.folder / "leases")
                self._lease.add(entry.name for entry in new)

    def fetch(self, kind: str, key: Any, build: Callable[[Path], dict[str, Any]]) -> tuple[Path, dict[str, Any]]:
        """Return the entry's folder and record.

        If it is absent or damaged, `build` fills a folder and returns the record.

        Warnings from `build` are kept under the record's `warnings`, so a warm run knows what a cold one does.
        """
        entry = self.path(kind, key)
        if kind not in _ONLY_RECORDS:
            self.use([entry])
        if (record := self._open(entry)) is None:
            with self._lock(entry):
                if (record := self._open(entry)) is None:  # another job may have built it meanwhile
                    record = self._build(entry, build)
        return entry, record

    def discard_later(self, entry: Path) -> None:
        """The `entry` ends with this object. A worker's copy leaves that to the original."""
        if self._owner == os.getpid():
            weakref.finalize(self, _discard, entry, self._owner)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Make a folder for signals that serve one block. If its job is killed, the next job removes it."""
        folder = self.folder / f"scratch-{uuid.uuid4().hex}"
        self.use([folder])
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)  # NFS keeps a file that is still mapped, and its folder.
            if folder.exists():
                self.discard_later(folder)

    def size(self) -> int:
        return sum(size for _, size, _ in self._entries())

    def shrink(self, max_bytes: float) -> None:
        """Remove the entries used longest ago until the rest fit. Those that any job uses, or builds, stay."""
        entries = sorted(self._entries())
        if (total := sum(size for _, size, _ in entries)) <= max(max_bytes, 0):
            return
        gc.collect()  # ends the leases of this process's earlier jobs
        with leased(self.folder / "leases") as in_use:
            for _, size, entry in entries:
                if (total > max_bytes or max_bytes <= 0) and self._evicted(entry, in_use):
                    total -= size

    def _remove_leftovers(self) -> None:
        """Remove the scratch folders and the drafts of jobs that have ended."""
        leftovers = [*self.folder.glob("scratch-*"), *self.folder.glob("*.building")]
        if others := [each for each in leftovers if _ENTRY.fullmatch(each.name) and each not in self.used]:
            with suppress(OSError), leased(self.folder / "leases") as in_use:  # The cache may be another user's.
                for entry in others:
                    self._evicted(entry, in_use)

    def _evicted(self, entry: Path, in_use: set[str]) -> bool:
        if entry in self.used or entry.name in in_use:
            return False
        with suppress(Timeout, PermissionError), self._lock(entry, timeout=0):
            _remove(entry)
            return True
        return False

    def reserve(self, needed: int) -> None:
        """Make room for `needed` bytes within the size limit, or refuse before any work is done."""
        self._remove_leftovers()
        if self.max_gb is not None:
            if needed > self.max_gb * 1e9:
                raise InputError(f"This job needs {needed / 1e9:.3g} GB of cache, and cache.max_gb is {self.max_gb:g}.")
            self.shrink(self.max_gb * 1e9 - needed)
        if needed > (free := shutil.disk_usage(self.folder).free):
            raise InputError(
                f"{self.folder}: this job needs {needed / 1e9:.3g} GB of cache, and {free / 1e9:.3g} GB are free. "
                "Set cache.dir to a larger disk, lower data.sfreq, or run `npa cache --clear`."
            )

    def _lock(self, entry: Path, timeout: float = -1) -> FileLock:
        (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "locks" / entry.name.removesuffix(".building"), timeout=timeout)

    def _open(self, entry: Path) -> dict[str, Any] | None:
        try:
            stored = read_json(entry / "entry.json", FORMAT_VERSION, ("record", "checksum"))
            seal = _seal(entry, stored["record"])
            if stored.get("seal") != seal:
                if stored["checksum"] != _checksum(entry, stored["record"]):
                    return None
                with suppress(OSError):
                    write_json(entry / "entry.json", stored | {"seal": seal})
        except (InputError, OSError):
            return None
        with suppress(OSError):  # someone else's entry in a shared cache
            os.utime(entry)
        return stored["record"]

    def _build(self, entry: Path, build: Callable[[Path], dict[str, Any]]) -> dict[str, Any]:
        draft = entry.with_suffix(".building")
        for leftover in (entry, draft):
            _remove(leftover)
        draft.mkdir()
        try:
            with collect_findings() as findings:
                record = build(draft)
            record["warnings"] = [*record.get("warnings", []), *map(dumped, findings)]
            record = plain(record)
            stored = {"format_version": FORMAT_VERSION, "record": record, "checksum": _checksum(draft, record)}
            write_json(draft / "entry.json", stored | {"seal": _seal(draft, record)})
            draft.rename(entry)
        finally:
            _remove(draft)
        return read_json(entry / "entry.json", FORMAT_VERSION)["record"]

    def _entries(self) -> Iterator[tuple[float, int, Path]]:
        """List only what the cache made itself, so that pointing it at a folder of data deletes none."""
        for entry in self.folder.glob("*"):
            with suppress(OSError):
                used = entry.stat().st_mtime
                abandoned = _OLD_SCRATCH.fullmatch(entry.name) and time.time() - used > _OLD_SCRATCH_SECONDS
                if _ENTRY.fullmatch(entry.name) or abandoned:
                    yield used, sum(file.stat().st_size for file in entry.rglob("*") if file.is_file()), entry


def _remove(folder: Path) -> None:
    """It gets another name first. NFS keeps the files that are in use, which would leave its own name taken."""
    aside = folder.with_name(f"scratch-{uuid.uuid4().hex}")
    with suppress(FileNotFoundError):
        folder.rename(aside)
    shutil.rmtree(aside, ignore_errors=True)


def _discard(entry: Path, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked child
        with suppress(OSError):
            _remove(entry)


def _checksum(folder: Path, record: dict[str, Any]) -> str:
    return _hashed(record, [file_digest(file) for file in sorted(folder.glob("*.f32"))])


def _seal(folder: Path, record: dict[str, Any]) -> str:
    """While this stays the same, the checksum does."""
    return _hashed(record, [file_stamp(file) for file in sorted(folder.glob("*.f32"))])


def _hashed(*values: Any) -> str:
    """Hash as `digest` does, but several times as fast. No run stores these, so they need not stay the same."""
    return xxhash.xxh3_128_hexdigest(json.dumps(values, sort_keys=True, default=plain).encode())
