"""A job that is told to stop does so at once, wherever it is, and says what it keeps."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

_OF_SCHEDULERS = ("SIGUSR1", "SIGUSR2")  # submitit gets one of these shortly before the time limit


class _Stop(BaseException):
    """Carries a signal handler's error past the code that would take it for a failed fold or a damaged file."""


@contextmanager
def stopping_at_once(advice: str) -> Iterator[None]:
    """An error of a scheduler's signal handler ends the block, as Ctrl-C does. Either gets the `advice` as a note."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _OF_SCHEDULERS if in_main_thread and hasattr(signal, name)]
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    for number, handler in handlers.items():
        signal.signal(number, partial(_escalating, handler))
    try:
        yield
    except _Stop as stop:
        (error,) = stop.args
        error.add_note(advice)
        raise error from None
    except KeyboardInterrupt as interrupt:
        if not hasattr(interrupt, "__notes__"):
            interrupt.add_note(advice)
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _escalating(handler: Callable[..., Any], *arguments: Any) -> None:
    try:
        handler(*arguments)
    except Exception as error:
        raise _Stop(error) from None
