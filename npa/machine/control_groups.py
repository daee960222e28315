"""The memory that Linux's control groups leave to a cluster job or a container, in either of their versions."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

SYSTEM = Path("/")


class _Version(NamedTuple):
    mounts: tuple[str, ...]
    limit: str
    usage: str
    reclaimable: tuple[str, ...]  # the lines of memory.stat that count cached files


_V1 = _Version(
    ("sys/fs/cgroup/memory",),
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_inactive_file", "total_active_file"),
)
_V2 = _Version(
    ("sys/fs/cgroup", "sys/fs/cgroup/unified"), "memory.max", "memory.current", ("inactive_file", "active_file")
)


def room_in_control_groups() -> list[int]:
    """List the bytes that are left under each limit, from this process's own group up to the root."""
    rooms = []
    for version, folder in _folders():
        with suppress(OSError, ValueError):  # "max" stands for no limit.
            rooms.append(max(0, int((folder / version.limit).read_text()) - _used(version, folder)))
    return rooms


def _folders() -> Iterator[tuple[_Version, Path]]:
    """A container sees its own group as the root, so that is always among them."""
    lines = []
    with suppress(OSError):
        lines = (SYSTEM / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            version = _V1 if controllers else _V2
            group = Path(path.lstrip("/"))
            for mount in version.mounts:
                yield from ((version, SYSTEM / mount / each) for each in (group, *group.parents))


def _used(version: _Version, folder: Path) -> int:
    """Count what all of a group's processes hold, or failing that, what this one does."""
    try:
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(counts.get(name, 0)) for name in version.reclaimable)
        return int((folder / version.usage).read_text()) - cached
    except (OSError, ValueError):
        return psutil.Process().memory_info().rss
