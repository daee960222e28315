"""The one error and the one warning that npa addresses to its user."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from npa.findings.record import Finding

SEE_INSPECT = "`npa inspect FILE` shows what was read."


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, so a command prints it without a traceback."""


class NoSignalError(InputError):
    """Too little of a recording is usable, whatever the settings."""


class NoFitError(InputError):
    """No model of the spectrum converged."""


class NpaWarning(UserWarning):
    """Something that bears on how far a result can be trusted."""

    finding: "Finding | None" = None  # It is the same as a record, where it is one that a run would store.


def warn(message: str) -> None:
    """Tell the user something that no run stores. A study's findings are in `npa.findings`."""
    warnings.warn(message, NpaWarning, stacklevel=3)


def check_choice(name: str, value: object, allowed: Collection[object]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(str, allowed))}; got {value!r}.")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of a file or subject in front of any InputError that lacks it."""
    try:
        yield
    except InputError as error:
        if str(source) in str(error):
            raise
        raise InputError(f"{source}: {error}") from error


def about(name: str, message: str) -> str:
    """`message` with `name` in front, once."""
    return f"{name}: {message.removeprefix(f'{name}: ')}"


def plural(count: int, one: str, several: str | None = None) -> str:
    """Write a `count` with the words that agree with it, as in "1 file" and "2 files"."""
    return f"{count} {one if count == 1 else several or f'{one}s'}"
