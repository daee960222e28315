"""Which device to work on. A GPU counts only once it has run a kernel."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from npa.errors import InputError
from npa.findings.raising import warn_of

_HELP = 'See "GPUs" in docs/performance.md.'


def pick_device(accelerator: str) -> torch.device:
    """The CPU, or a GPU with its index. `auto` says why where it leaves a GPU unused."""
    if accelerator == "cpu":
        return torch.device("cpu")
    cards, problem = _cards()
    for card in cards:
        if (problem := _try_kernel(card)) is None:
            return card
    if accelerator != "auto":
        reason = f"cannot use CUDA: {problem}" if problem else "sees no CUDA device"
        raise InputError(f"This job must run on a GPU, but torch {reason}. {_HELP} Or set trainer.accelerator=cpu.")
    if problem:
        warn_of("unusable_gpu", problem=problem, help=_HELP)
    return torch.device("cpu")


def devices_like(device: torch.device) -> list[torch.device]:
    """`device`, and if it is a GPU, all others that work."""
    if device.type != "cuda":
        return [device]
    return [device, *(card for card in _cards()[0] if card != device and _try_kernel(card) is None)]


def _cards() -> tuple[list[torch.device], str | None]:
    """The visible GPUs with this process's own first, or why there is none although the machine has one."""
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
    return [], _try_kernel(torch.device("cuda", 0)) if count else None


def _try_kernel(card: torch.device) -> str | None:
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
    """Torch's random state is left as the caller had it, and so is cuDNN's choice of algorithms."""
    devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    deterministic = torch.backends.cudnn.deterministic
    try:
        with torch.random.fork_rng(list(devices), device_type="cuda"):
            yield
    finally:
        torch.backends.cudnn.deterministic = deterministic
