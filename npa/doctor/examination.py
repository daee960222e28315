"""The lines of `npa doctor`: what this machine has, and how each check goes on each of its devices."""

import platform
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import torch
from filelock import FileLock, Timeout

import npa
from npa.doctor.checks import CHECKS, WrongResultError
from npa.findings.raising import collect_findings
from npa.machine.cache import Cache
from npa.machine.control_groups import room_in_control_groups
from npa.machine.devices import open_to_workers, pick_device, visible_devices
from npa.machine.memory import free_host_memory, free_memory
from npa.machine.workers import cores
from npa.study.plan import LIBRARIES

_LEAST_MEMORY = 1e9  # bytes that a small study needs, beyond the libraries
_LEAST_DISK = 1e9
_CPU = torch.device("cpu")
_REINSTALL = "Install the tested versions with `pip install -c constraints.txt .`, and report it if that does not help."
_AVOID = 'Use trainer=cpu for now. See "GPUs" in docs/how-to/cluster.md, and put these lines in a bug report.'


class Line(NamedTuple):
    passed: bool
    subject: str
    text: str  # what was found, or the cause and the fix

    def __str__(self) -> str:
        return f"{'pass' if self.passed else 'FAIL'}  {self.subject}: {self.text}"


def examine() -> Iterator[Line]:
    """Give each line as soon as it is known."""
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    yield Line(True, "versions", f"npa {npa.__version__}, {libraries}")
    yield Line(True, "system", f"Python {platform.python_version()} on {platform.platform()}")
    yield _limits()
    yield _cache(Cache())
    with collect_findings() as problems:
        own = pick_device("auto")
    yield from (Line(False, "GPU", str(problem)) for problem in problems)
    cards = [] if own == _CPU else visible_devices(own)
    if not cards and not problems:
        yield Line(True, "GPU", f"torch sees none, so runs use the CPU. It is built for CUDA {torch.version.cuda}.")
    if cards:
        with collect_findings():  # The line says it.
            shared = own in open_to_workers((own,))
        yield Line(True, "workers", "can share a card" if shared else "cannot share a card, so give each card a job")
    on_cpu: dict[str, np.ndarray] = {}
    for device in (_CPU, *cards):
        if device.type == "cuda":
            yield _card(device)
        yield from (_checked(name, device, on_cpu) for name in CHECKS)


def _limits() -> Line:
    free = free_host_memory()
    limited = min(room_in_control_groups(), default=np.inf) < psutil.virtual_memory().available
    text = f"{cores()} cores, {free / 1e9:.1f} GB free{' under the limit of its control group' if limited else ''}"
    if free < _LEAST_MEMORY:
        return Line(False, "limits", f"{text}. Ask for more memory, as with hydra.launcher.mem_gb.")
    return Line(True, "limits", text)


def _cache(cache: Cache) -> Line:
    remedy = "Set NPA_CACHE to a folder on another disk."
    try:
        with cache.scratch() as folder, FileLock(folder / "lock"), suppress(Timeout):
            FileLock(folder / "lock").acquire(timeout=0)
            return Line(False, "cache", f"{cache.folder}: locks do not hold there, so jobs would clash. {remedy}")
    except (OSError, NotImplementedError) as error:
        return Line(False, "cache", f"{cache.folder}: cannot be written or locked ({error}). {remedy}")
    free = shutil.disk_usage(cache.folder).free
    text = f"{cache.folder} on {_file_system(cache.folder)}, {free / 1e9:.1f} GB free, {cache.size() / 1e9:.1f} GB used"
    if free < _LEAST_DISK:
        return Line(False, "cache", f"{text}. Run `npa cache --clear`. {remedy}")
    return Line(True, "cache", f"{text}, and locks hold")


def _file_system(folder: Path) -> str:
    mounts = [each for each in psutil.disk_partitions(all=True) if folder.resolve().is_relative_to(each.mountpoint)]
    return max(mounts, key=lambda each: len(each.mountpoint)).fstype if mounts else "an unknown file system"


def _card(device: torch.device) -> Line:
    try:
        card = torch.cuda.get_device_properties(device)
        free = free_memory(device)
    except RuntimeError as error:
        return Line(False, str(device), f"{_brief(error)}. Leave it out of CUDA_VISIBLE_DEVICES.")
    text = f"{card.name}, sm_{card.major}{card.minor}, {free / 1e9:.1f} GB free, CUDA {torch.version.cuda}"
    return Line(True, str(device), text)


def _checked(name: str, device: torch.device, on_cpu: dict[str, np.ndarray]) -> Line:
    """Run one check. The CPU's result goes into `on_cpu`, and another device's is held against that."""
    subject = f"{name} on {device}"
    check = CHECKS[name]
    start = time.perf_counter()
    try:
        result = check.result(device)
        if device == _CPU:
            on_cpu[name] = result
        elif name in on_cpu:
            check.compare(result, on_cpu[name])
    except Exception as error:  # A driver or a library can fail in any way, and the other checks still tell much.
        cause = str(error) if isinstance(error, WrongResultError) else f"{type(error).__name__}: {_brief(error)}"
        return Line(False, subject, f"{cause}. {_REINSTALL if device == _CPU else _AVOID}")
    return Line(True, subject, f"{time.perf_counter() - start:.2f} s")


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".")
