"""The device to work on, and how much memory it has to spare."""

import ctypes
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from npa.errors import InputError


def pick_device(accelerator: str) -> torch.device:
    if accelerator in ("cuda", "gpu") and not torch.cuda.is_available():
        raise InputError(f"trainer.accelerator={accelerator}, but torch sees no CUDA device. Use auto or cpu.")
    return torch.device("cuda" if accelerator != "cpu" and torch.cuda.is_available() else "cpu")


def free_memory(device: torch.device) -> int:
    """In bytes. A cluster job or a container may have less than the machine: its control group's limit."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0]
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


def require_memory(needed: float, device: torch.device, purpose: str, remedy: str) -> None:
    if needed > (free := free_memory(device)):
        raise InputError(
            f"{purpose} needs about {needed / 1e9:.3g} GB of {device.type.upper()} memory, "
            f"and {free / 1e9:.3g} GB are free. {remedy}"
        )
