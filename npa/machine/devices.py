"""Which device to work on. A GPU counts only once it has run a kernel."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial

import torch

from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.machine.processes import Notify, Worker

_HELP = 'See "GPUs" in docs/how-to/cluster.md.'


def pick_device(accelerator: str) -> torch.device:
    """Return the CPU, or a GPU with its index. `auto` says why where it leaves a GPU unused."""
    if accelerator == "cpu":
        return torch.device("cpu")
    cards, problem = _cards()
    for card in cards:
        if (problem := try_kernel(card)) is None:
            return card
    if accelerator != "auto":
        reason = f"cannot use CUDA: {problem}" if problem else "sees no CUDA device"
        raise InputError(f"This job must run on a GPU, but torch {reason}. {_HELP} Or set trainer.accelerator=cpu.")
    if problem:
        warn_of("unusable_gpu", problem=problem, help=_HELP)
    return torch.device("cpu")


def visible_devices(device: torch.device) -> list[torch.device]:
    """List `device`, and if it is a GPU, all the others. No kernel is run on them."""
    return [device, *(card for card in _cards()[0] if card != device)] if device.type == "cuda" else [device]


@cache
def open_to_workers(devices: tuple[torch.device, ...]) -> list[torch.device]:
    """Find the `devices` on which another process can run a kernel. The first is this process's own.

    One that ends at once tries them, as a card in exclusive-process mode stays with whoever has used it.
    """
    problems = _tried_elsewhere(devices)
    if problems[0]:
        warn_of("exclusive_gpu", device=str(devices[0]), problem=problems[0])
    return [device for device, problem in zip(devices, problems, strict=True) if problem is None]


def _tried_elsewhere(devices: tuple[torch.device, ...]) -> list[str | None]:
    worker = Worker()
    try:
        worker.send(partial(_try_all, devices))
        worker.send(0)
        while (message := worker.receive())[0] == "warning":
            pass
    finally:
        worker.end()
    return getattr(message[1], "value", None) or ["the trial ended without an answer"] * len(devices)


def _try_all(devices: tuple[torch.device, ...], task: int, notify: Notify) -> list[str | None]:
    return list(map(try_kernel, devices))


def _cards() -> tuple[list[torch.device], str | None]:
    """Return the visible GPUs with this process's own first, or why there is none although the machine has one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        available = torch.cuda.is_available()
        count = torch.cuda.device_count()
    if available:
        rank = os.environ.get("LOCAL_RANK", "")
        first = int(rank) if rank.isdecimal() else torch.cuda.current_device()
        return [torch.device("cuda", (first + at) % count) for at in range(count)], None
    if caught:
        return [], _brief(caught[0].message)
    # Torch warns only once in a process, but counts the cards without CUDA.
    return [], try_kernel(torch.device("cuda", 0)) if count else None


def try_kernel(card: torch.device) -> str | None:
    """What goes wrong, if anything. A card that the wheel has no kernels for is "available" all the same."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.ones(2, device=card).add(1).sum().item()
    except (RuntimeError, AssertionError) as error:
        return _brief(error)
    return None


def _brief(problem: object) -> str:
    return str(problem).strip().splitlines()[0].partition(" (Triggered internally")[0].rstrip(". ")


@contextmanager
def own_generators() -> Iterator[None]:
    """Torch's random state is left as the caller had it."""
    devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    with torch.random.fork_rng(list(devices), device_type="cuda"):
        yield
