"""Which cache entries living jobs are using. A job's list is locked for as long as it lives, however it ends."""

import os
import uuid
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout


class Lease:
    """One user's list of names in `folder`. It ends with this object."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / f"{uuid.uuid4().hex}.lease"
        with _guard(folder):
            lock = FileLock(self.path.with_suffix(".held"), thread_local=False)
            lock.acquire()
            self.path.touch()
        weakref.finalize(self, _end, lock, self.path, os.getpid())

    def add(self, names: Iterable[str]) -> None:
        with _guard(self.path.parent), self.path.open("a") as file:
            file.writelines(f"{name}\n" for name in names)


@contextmanager
def leased(folder: Path) -> Iterator[set[str]]:
    """Return the names in use. None is added during the block."""
    with _guard(folder):
        names: set[str] = set()
        for path in folder.glob("*.lease"):
            try:
                lock = FileLock(path.with_suffix(".held"))
                lock.acquire(timeout=0)
                _end(lock, path, os.getpid())  # its job was killed
            except (Timeout, PermissionError):  # held, or another user's
                with suppress(FileNotFoundError):
                    names.update(path.read_text().split())
        yield names


def _end(lock: FileLock, path: Path, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked child
        for file in (path, path.with_suffix(".held")):
            with suppress(OSError):
                file.unlink()
        lock.release()


def _guard(folder: Path) -> FileLock:
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / "guard")
