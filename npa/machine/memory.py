"""How much memory a device has to spare."""

import ctypes
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

import psutil

from npa.errors import InputError
from npa.machine.control_groups import room_in_control_groups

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
    return min([psutil.virtual_memory().available, *room_in_control_groups()])


def release_memory() -> None:
    """Give freed memory back. glibc would keep the holes, and torch its cache on a card, which no one else can use."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
    if "torch" in sys.modules:
        sys.modules["torch"].cuda.empty_cache()  # It does nothing where CUDA has not been used.


def require_memory(needed: float, device: "torch.device", purpose: str, remedy: str) -> None:
    if needed > (free := free_memory(device)):
        raise InputError(
            f"{purpose} needs about {needed / 1e9:.3g} GB of {device.type.upper()} memory, "
            f"and {free / 1e9:.3g} GB are free. {remedy}"
        )
