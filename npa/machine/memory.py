"""How much memory a device has to spare."""

import ctypes
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from npa.errors import InputError

if TYPE_CHECKING:
    import torch


def free_memory(device: "torch.device") -> int:
    """Measure the bytes that are free on `device`."""
    if device.type == "cuda":
        import torch  # reading a file does without it

        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)  # torch's, to use again
        return torch.cuda.mem_get_info(device)[0] + cached
    return free_host_memory()


def free_host_memory() -> int:
    """A cluster job or a container may have less than the machine: its control group's limit."""
    free = psutil.virtual_memory().available
    with suppress(OSError):
        group = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].rpartition(":")[2])
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # "max" stands for no limit
                limit = int(Path(f"/sys/fs/cgroup{folder}/memory.max").read_text())
                free = min(free, limit - psutil.Process().memory_info().rss)
    return free


def release_memory() -> None:
    """Give freed memory back to the system. glibc would keep the holes, and grow a little with every subject."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def require_memory(needed: float, device: "torch.device", purpose: str, remedy: str) -> None:
    if needed > (free := free_memory(device)):
        raise InputError(
            f"{purpose} needs about {needed / 1e9:.3g} GB of {device.type.upper()} memory, "
            f"and {free / 1e9:.3g} GB are free. {remedy}"
        )
