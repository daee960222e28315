"""One worker process. It ends when its parent does, however that ends.

The pools of concurrent.futures and loky fail every open task when one worker is killed, and leave their workers running
when the parent is. An executor per worker would mend only the first. Neither sends notes from within a task, says which
signal ended a worker, or keeps a fork clear of OpenMP's threads and SLURM's signals; and without a fork, the first runs
a user's script again. Pickling is cloudpickle's, and the count of cores joblib's. This module is light to import, so
that a new worker has its signal handlers at once.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, NamedTuple, NoReturn

import cloudpickle

from npa.errors import NpaWarning
from npa.machine.memory import release_memory

Notify = Callable[[Any], None]  # sends a note of progress to the parent
Job = Callable[[int, Notify], Any]

_WATCH_SECONDS = 0.1
_inside = False


class Outcome(NamedTuple):
    task: int
    value: Any = None
    error: BaseException | None = None


class Worker:
    """With a `job` it is a fork, which shares all that the parent has loaded. Otherwise it is a new interpreter.

    It is sent a job, or None to forget one, and task numbers. It answers with notes, warnings and an Outcome.
    """

    def __init__(self, job: Job | None = None) -> None:
        self.connection, theirs = Pipe()
        self.forked = job is not None
        parent = os.getpid()
        if self.forked:
            self.pid = _fork(theirs, parent, job)
        else:
            command = [sys.executable, "-c", f"import {__name__} as p; p.main()", str(theirs.fileno()), str(parent)]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            self._process = subprocess.Popen(
                [*command, str(int(_sigterm_is_handled()))], pass_fds=[theirs.fileno()], env=environment
            )
            self.pid = self._process.pid
        theirs.close()

    def send(self, message: Job | int | None) -> None:
        packed = message if isinstance(message, int) else _pickled(message, by_value=True)
        with suppress(OSError):  # it has died, which `receive` reports
            self.connection.send(packed)

    def receive(self) -> tuple[str, Any]:
        try:
            return pickle.loads(self.connection.recv_bytes())
        except (EOFError, OSError):
            return "died", None

    def end(self) -> int:
        """Return its exit code, or minus the signal that ended it."""
        self.connection.close()
        if not self.forked:
            self._process.kill()
            return self._process.wait()
        os.kill(self.pid, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def inside_worker() -> bool:
    return _inside


def main() -> None:
    handle, parent, handled = map(int, sys.argv[1:])
    _live(Connection(handle), parent, None, bool(handled))


def _fork(connection: Connection, parent: int, job: Job | None) -> int:
    sys.stdout.flush()
    sys.stderr.flush()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of threads, whose locks a worker does not take
        pid = os.fork()
    if pid:
        return pid
    # The progress bar stands in for these streams, and its thread may have held their lock.
    sys.stdout, sys.stderr = (getattr(stream, "rich_proxied_file", stream) for stream in (sys.stdout, sys.stderr))
    _live(connection, parent, job, _sigterm_is_handled())


def _sigterm_is_handled() -> bool:
    return signal.getsignal(signal.SIGTERM) != signal.SIG_DFL


def _live(connection: Connection, parent: int, job: Job | None, ignore_sigterm: bool) -> NoReturn:
    """The work goes to a new thread: in a fork, the old one's OpenMP pool would wait for threads that are gone."""
    global _inside
    _inside = True
    try:
        signal.set_wakeup_fd(-1)
        # A terminal and SLURM signal all processes of a job, and it is for the parent to stop or to requeue.
        for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2, signal.SIGCONT):
            signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN if ignore_sigterm else signal.SIG_DFL)
        thread = threading.Thread(target=_serve, args=(connection, job), daemon=True)
        thread.start()
        while thread.is_alive() and os.getppid() == parent:
            thread.join(_WATCH_SECONDS)
    finally:
        os._exit(1)  # none of the parent's clean-up may run here


def _serve(connection: Connection, job: Job | None) -> None:
    def send(kind: str, content: Any) -> None:
        connection.send_bytes(_pickled((kind, content)))

    warnings.showwarning = lambda message, category, *_, **__: send("warning", (_sendable(message), category))
    packed = b""
    with suppress(EOFError, OSError):
        while True:
            task = connection.recv()
            if isinstance(task, bytes):  # a job, unpacked with its first task, which can report a failure
                job, packed = None, task
                gc.collect()
                release_memory()  # The next run's parent needs the card first.
                continue
            try:
                job = job or pickle.loads(packed)
                value = job(task, lambda note: send("note", note))
                sys.stdout.flush()
                send("outcome", Outcome(task, value))
            except Exception as error:
                send("outcome", Outcome(task, error=_portable(error)))


def _portable(error: Exception) -> Exception:
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(_pickled(error))
    except Exception:  # an error of the user's can fail to pickle in any way
        error = RuntimeError(str(error))
    error.add_note(f"In a worker:\n{trace}")
    return error


def _pickled(value: Any, by_value: bool = False) -> bytes:
    """`by_value` includes the code that another interpreter could not import."""
    if not by_value:
        with suppress(pickle.PicklingError, AttributeError):
            return pickle.dumps(value)
    return cloudpickle.dumps(value)


def _sendable(message: Warning | str) -> Warning | str:
    """A finding goes to the parent whole. A library's warning may refuse to be pickled, so only its text goes."""
    return message if isinstance(message, NpaWarning) else str(message)
