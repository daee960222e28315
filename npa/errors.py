"""The one error and the one warning that npa addresses to its user."""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

SEE_INSPECT = "`npa inspect FILE` shows what was read."


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, so a command prints it without a traceback."""


class NoSignalError(InputError):
    """Too little of a recording is usable, whatever the settings."""


class NpaWarning(UserWarning):
    """Something that bears on how far a result can be trusted."""


def warn(message: str) -> None:
    warnings.warn(message, NpaWarning, stacklevel=3)


def check_choice(name: str, value: object, allowed: Collection[object]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(str, allowed))}; got {value!r}.")


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Hold back warnings. On exit the list has npa's own, once each, to be stored beside a result."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NpaWarning)
        try:
            yield messages
        finally:
            messages.extend(dict.fromkeys(str(w.message) for w in caught if w.category is NpaWarning))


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


def by_text(messages: Iterable[str]) -> dict[str, list[str]]:
    """Each warning once, with the subjects that it holds for."""
    subjects: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        found = re.fullmatch(r"Subject (.+?): (.*)", message)
        subjects.setdefault(found[2] if found else message, []).extend([found[1]] if found else [])
    return subjects
