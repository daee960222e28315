"""The one error and the one warning that npa addresses to its user."""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

SEE_INSPECT = "`npa inspect FILE` shows what was read."
_ABOUT_A_FILE = re.compile(r"([^:]+?\.\w{2,4}(?:\.gz)?|recording-\d+)(:? .*)")


class InputError(ValueError):
    """Bad input. The message names the cause and the fix, so a command prints it without a traceback."""


class NoSignalError(InputError):
    """Too little of a recording is usable, whatever the settings."""


class NpaWarning(UserWarning):
    """Something that bears on how far a result can be trusted."""


def warn(message: str) -> None:
    warnings.warn(message, NpaWarning, stacklevel=3)


def warn_of(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def check_choice(name: str, value: object, allowed: Collection[object]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(str, allowed))}; got {value!r}.")


@contextmanager
def collect_warnings(also: type[Warning] | None = None) -> Iterator[list[str]]:
    """Hold back warnings. On exit the list has npa's own, once each, to be stored beside a result.

    Of a library's, those of the kind `also` are added by their first line.
    """
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NpaWarning)
        warnings.simplefilter("always", also or NpaWarning)
        try:
            yield messages
        finally:
            messages.extend(dict.fromkeys(str(w.message) for w in caught if w.category is NpaWarning))
            others = (w for w in caught if also and issubclass(w.category, also) and w.category is not NpaWarning)
            messages.extend(
                dict.fromkeys(f"{w.category.__name__}: {str(w.message).strip().partition(chr(10))[0]}" for w in others)
            )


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
        subjects.setdefault(found[2] if found else message, []).extend(found[1].split(", ") if found else [])
    return {text: list(dict.fromkeys(names)) for text, names in subjects.items()}


def merged(messages: Iterable[str]) -> list[str]:
    """A warning about several subjects becomes one, and so do those about many files that differ only in numbers."""
    kinds: dict[str, list[str]] = {}
    for text, names in by_text(messages).items():
        found = None if names else _ABOUT_A_FILE.fullmatch(text)
        message = f"Subject {', '.join(names)}: {text}" if names else text
        kinds.setdefault(re.sub(r"\d[\d.e+-]*", "0", found[2]) if found else message, []).append(message)
    lines = []
    for first, *others in kinds.values():
        files = list(dict.fromkeys(found[1] for found in map(_ABOUT_A_FILE.fullmatch, others) if found))
        lines += [f"{first} Likewise in {len(files)} more: {', '.join(files)}."] if len(files) > 2 else [first, *others]
    return lines
