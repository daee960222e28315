"""Timing, and the row of the table that a benchmark fills."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch


@dataclass(frozen=True)
class Setting:
    device: torch.device
    data: Path  # the real recordings
    scratch: Path


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours: float  # seconds
    theirs: float
    agreement: str

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        verdict = f"{ratio:.1f}x as fast" if ratio >= 1.2 else f"{1 / ratio:.2f}x its time"
        return f"| {self.work} | {self.peer} | {self.ours:.3g} s | {self.theirs:.3g} s | {verdict} | {self.agreement} |"


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The best of `repeats` wall times, and the last result."""
    best = np.inf
    for _ in range(repeats):
        result = None  # frees the one before
        start = time.perf_counter()
        result = work()
        if torch.cuda.is_available():
            torch.cuda.synchronize()
        best = min(best, time.perf_counter() - start)
    return best, result


def agreeing(error: Any, limit: float, what: str) -> str:
    """A time means nothing if the result is wrong."""
    if not float(error) <= limit:
        raise SystemExit(f"The outputs disagree: {what} is {float(error):.2g}, and the limit is {limit:g}.")
    return f"{what} {float(error):.1g}"


def host(values: Any) -> np.ndarray:
    return torch.from_dlpack(values).cpu().numpy()
