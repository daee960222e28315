"""Timing, and the row of the table that a benchmark fills."""

import os
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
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


@dataclass(frozen=True)
class Fact:
    """A sentence with a `{}` for each of its `values`."""

    text: str
    values: Sequence[float]


def summed_up(measured: Sequence[Any]) -> str:
    """The same Row or Fact from several processes, as a line of Markdown: medians, and the range in brackets."""
    first = measured[0]
    if isinstance(first, Fact):
        return "- " + first.text.format(*map(_spread, zip(*(each.values for each in measured), strict=True)))
    ours, theirs = np.array([[each.ours, each.theirs] for each in measured]).T
    faster = np.median(theirs / ours) >= 1.2
    verdict = _spread(theirs / ours if faster else ours / theirs, "x") + (" as fast" if faster else " its time")
    cells = first.work, first.peer, f"{np.median(ours):.3g} s", f"{np.median(theirs):.3g} s", verdict, first.agreement
    return f"| {' | '.join(cells)} |"


def _spread(values: Any, unit: str = "") -> str:
    middle = np.median(values)
    digits = 0 if middle >= 20 else 1 if middle >= 3 else 2
    return f"{middle:.{digits}f}{unit} ({min(values):.{digits}f}-{max(values):.{digits}f})"


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The median of `repeats` wall times, and the last result."""
    times = []
    for _ in range(repeats):
        result = None  # frees the one before
        start = time.perf_counter()
        result = work()
        if torch.cuda.is_available():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def in_python(setting: Setting, cache: str, *arguments: object, source: Path | None = None) -> str:
    """The output of a new interpreter, which has a `cache` of that name. It imports npa from `source`, if given."""
    environment = os.environ | {"NPA_CACHE": str(setting.scratch / cache)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True, text=True).stdout


def agreeing(error: Any, limit: float, what: str) -> str:
    """A time means nothing if the result is wrong."""
    if not float(error) <= limit:
        raise SystemExit(f"The outputs disagree: {what} is {float(error):.2g}, and the limit is {limit:g}.")
    return f"{what} {float(error):.1g}"


def host(values: Any) -> np.ndarray:
    return torch.from_dlpack(values).cpu().numpy()


def one_pass(benchmarks: Sequence[Callable[[Setting], Iterator[object]]], setting: Setting) -> list[object]:
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    setting.scratch.mkdir()
    measured = []
    for item in (item for benchmark in benchmarks for item in benchmark(setting)):
        print(summed_up([item]), file=sys.stderr, flush=True)
        measured.append(item)
    shutil.rmtree(setting.scratch)
    return measured
