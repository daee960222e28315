"""Arithmetic that comes out the same each time, and in the precision that was asked for."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch


@contextmanager
def repeatable(device: torch.device) -> Iterator[None]:
    """Work on `device` in true float32, and with deterministic kernels. The caller's own settings come back after.

    By default cuDNN rounds to TF32, whose ten bits are too few for a resumed run's check. An operation that has no
    deterministic kernel still runs.
    """
    with ExitStack() as stack:
        for name, value in (("allow_tf32", False), ("benchmark", False), ("deterministic", True)):
            _set(stack, torch.backends.cudnn, name, value)
        if device.type != "cpu":
            _set(stack, torch.backends.cuda.matmul, "allow_tf32", False)
            _use_deterministic_kernels(stack)
        if device.type == "cuda":  # Pinned memory would otherwise open the first card too, which may be taken.
            stack.enter_context(torch.cuda.device(device))
        yield


def _use_deterministic_kernels(stack: ExitStack) -> None:
    if torch.are_deterministic_algorithms_enabled():
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    torch.use_deterministic_algorithms(True, warn_only=True)
    stack.callback(torch.use_deterministic_algorithms, False)
    _set(stack, torch.utils.deterministic, "fill_uninitialized_memory", False)
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", ".*does not have a deterministic implementation")


def _set(stack: ExitStack, owner: Any, name: str, value: bool) -> None:
    try:
        stack.callback(setattr, owner, name, getattr(owner, name))
    except RuntimeError:  # The user has chosen a precision for single operations, which torch then will not sum up.
        return
    setattr(owner, name, value)
