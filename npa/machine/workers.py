"""Tasks side by side: how many workers pay, and handing the tasks out."""

import gc
import os
import signal
import sys
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import joblib
import torch
from threadpoolctl import ThreadpoolController

from npa.errors import InputError
from npa.machine.arithmetic import repeatable
from npa.machine.devices import open_to_workers, visible_devices
from npa.machine.memory import free_memory, release_memory
from npa.machine.processes import Notify, Outcome, Worker, inside_worker

Work = Callable[[int, torch.device, Notify], Any]

# The effort, in samples to go through, from which workers are faster; and the bytes that one takes before its task.
_FORK_PAYS, _FORK_BYTES = 1e6, 0.2e9
_INTERPRETER_PAYS, _INTERPRETER_BYTES = 1e8, 1e9

_waiting: dict[torch.device, list[Worker]] = {}  # new interpreters, kept for the next run of a sweep


@dataclass(frozen=True)
class Pool:
    """A device per worker, and the threads of each. A single worker is this process."""

    devices: Sequence[torch.device]
    threads: int

    @property
    def shares_memory(self) -> bool:
        """Whether the work is done in this process, or in forks of it."""
        return len(self.devices) == 1 or _can_fork(self.devices[0])

    def __str__(self) -> str:
        places = ", ".join(dict.fromkeys(map(str, self.devices)))
        return places + (f" with {len(self.devices)} workers" if len(self.devices) > 1 else "")


def cores() -> int:
    """Count the cores of this job. SLURM does not always enforce its allocation."""
    allotted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(joblib.cpu_count(), int(allotted)) if allotted.isdecimal() else joblib.cpu_count()


def choose_pool(
    wanted: int | None, device: torch.device, *, tasks: int, of: int, effort: float, memory: float, small: bool = False
) -> Pool:
    """Choose workers for the `tasks` that are left `of` so many.

    Each needs `memory` bytes, and together they take `effort`. A `small` study may get one worker more than there
    are cores, if that leaves none of them idle in the last round.

    Threads change how sums are rounded. So their number follows the cores and `of`, and never the number of workers.
    """
    threads = max(1, min(torch.get_num_threads(), cores() // of))
    if wanted == 1 or tasks < 2 or inside_worker() or os.name != "posix":
        return Pool([device], threads)
    devices = visible_devices(device)
    if wanted is None:
        pays, overhead = (_FORK_PAYS, _FORK_BYTES) if _can_fork(device) else (_INTERPRETER_PAYS, _INTERPRETER_BYTES)
        fitting = int(0.8 * free_memory(torch.device("cpu")) // (memory + overhead))
        wanted = min(cores(), fitting, cores() if device.type == "cpu" else len(devices)) if effort >= pays else 1
        if small and 1 < wanted == cores() < fitting and _can_fork(device):
            wanted = min(wanted, wanted + 1, key=partial(_duration, tasks))
        if wanted > 1 and device.type != "cpu":
            wanted = min(wanted, len({device, *open_to_workers(tuple(devices))}))
    count = max(1, min(wanted, tasks))
    return Pool([device] * count if device.type == "cpu" or count == 1 else _on_cards(devices, count), threads)


def _duration(tasks: int, workers: int) -> float:
    """Estimate how long the `tasks` take, in units of one task on a core of its own."""
    rounds, rest = divmod(tasks, workers)
    return rounds * workers / cores() + (max(1, rest / cores()) if rest else 0)


def _on_cards(visible: Sequence[torch.device], count: int) -> list[torch.device]:
    """Deal `count` workers to the cards that take them. The first of the `visible` ones is this process's own."""
    own = visible[0]
    cards = open_to_workers(tuple(visible))
    if own in cards:
        return [cards[at % len(cards)] for at in range(count)]
    return cards[:count] if len(cards) > 1 else [own]


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with _thread_pools(len(sys.modules)).limit(limits=count):
            yield
    finally:
        torch.set_num_threads(before)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Find the libraries that have threads. That takes longer than a small fold, so it is redone only after imports."""
    return ThreadpoolController()


def run_tasks(
    work: Work, tasks: Sequence[int], pool: Pool, on_note: Callable[[int, Any], None] = lambda task, note: None
) -> Generator[Outcome, None, None]:
    """Yield the outcome of each task, as it finishes.

    `on_note` gets their notes. Closing the iterator ends all workers.
    """
    if len(pool.devices) == 1:
        for task in tasks:
            try:
                yield Outcome(task, _do(work, pool.devices[0], pool.threads, task, partial(on_note, task)))
            except Exception as error:
                yield Outcome(task, error=error)
        return

    release_memory()  # What torch has cached on a card is the workers' now.
    queue = deque(tasks)
    busy: dict[Worker, tuple[torch.device, int]] = {}

    def assign(device: torch.device, worker: Worker | None = None) -> None:
        if queue:
            worker = worker or _start(work, device, pool.threads)
            busy[worker] = device, queue.popleft()
            worker.send(busy[worker][1])
        elif worker:
            _release(worker, device)

    try:
        for device in pool.devices:
            assign(device)
        while busy:
            ready = wait([worker.connection for worker in busy])
            for worker in [worker for worker in busy if worker.connection in ready]:
                device, task = busy[worker]
                kind, content = worker.receive()
                if kind == "note":
                    on_note(task, content)
                elif kind == "warning":
                    warnings.warn(content[0], content[1], stacklevel=1)
                else:
                    del busy[worker]
                    outcome = content or Outcome(task, error=_death_error(worker.end()))
                    assign(device, worker if content else None)
                    yield outcome
    finally:
        for worker in busy:
            worker.end()


def _do(work: Work, device: torch.device, threads: int, task: int, notify: Notify) -> Any:
    try:
        with limited_threads(threads), repeatable(device):
            return work(task, device, notify)
    except Exception as error:
        _let_go(error)
        raise


def _let_go(error: BaseException) -> None:
    """Free the tensors that the frames of an `error` hold, as the next task needs their memory."""
    chain = [error]
    for each in chain:
        traceback.clear_frames(each.__traceback__)
        chain += [cause for cause in (each.__cause__, each.__context__) if cause and cause not in chain]
    gc.collect()
    release_memory()


def _can_fork(device: torch.device) -> bool:
    """CUDA fails in a fork, and torch touches it even for work on the CPU. macOS's libraries fail in one too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if sys.platform != "linux" or device.type != "cpu" or torch.cuda.is_available():
            return False
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):
            if name.read_text().startswith("pt_autograd"):  # another kind of accelerator, after a backward pass
                return False
    return True


def _start(work: Work, device: torch.device, threads: int) -> Worker:
    job = partial(_do, work, device, threads)
    if _can_fork(device):
        return Worker(job)
    waiting = _waiting.get(device, [])
    while waiting and waiting[-1].connection.poll():  # it has died meanwhile
        waiting.pop().end()
    worker = waiting.pop() if waiting else Worker()
    try:
        worker.send(job)
    except Exception as error:  # pickling can fail in any way
        worker.end()
        raise InputError(f"This study cannot be sent to a worker ({error}). Set folds.workers=1.") from error
    return worker


def _release(worker: Worker, device: torch.device) -> None:
    if worker.forked:
        worker.end()
    else:
        worker.send(None)
        _waiting.setdefault(device, []).append(worker)


def _death_error(code: int) -> InputError:
    cause = f"was ended by {signal.Signals(-code).name}" if code < 0 else f"exited with code {code}"
    return InputError(f"Its worker {cause}. If memory ran out, lower folds.workers.")
