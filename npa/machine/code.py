"""Which code is running. Researchers edit npa and update its libraries, and what was stored before must not hide it."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from npa.storage.files import digest, file_digest

_PACKAGE = Path(__file__).parents[1]
_ONLY_TELLING = ("analysis", "cli", "comparison", "doctor", "inspection", "reports")
_OF_SIGNALS = (
    *("mne", "mne-bids", "numpy", "pandas", "scikit-learn", "scipy", "specparam", "torch"),
    *("autoreject", "meegkit", "mne-icalabel", "moabb", "pymatreader", "pyprep", "python-picard", "pyxdf"),
)
_OF_MODELS = ("braindecode", "lightning", "pyriemann")


@cache
def signal_code() -> str:
    """Hash all that can change a prepared signal. An edit of a model leaves it as it is."""
    parts = sorted(path for path in _PACKAGE.iterdir() if path.name not in (*_ONLY_TELLING, "decoding"))
    return digest(list(map(_source_of, parts)), list(map(_version_of, _OF_SIGNALS)))


@cache
def study_code() -> str:
    """Hash all that can change a run's predictions."""
    return digest(signal_code(), _source_of(_PACKAGE / "decoding"), list(map(_version_of, _OF_MODELS)))


def code_of(function: Callable[..., Any]) -> Any:
    """Identify a function of the user's by the file that defines it and by the plain values that it holds."""
    if isinstance(function, partial):
        inner = code_of(function.func)
        return inner and [inner, _plain([*function.args, *function.keywords.items()])]
    if (getattr(function, "__module__", None) or "").partition(".")[0] == _PACKAGE.name:
        return None
    defined = function if inspect.isroutine(function) or inspect.isclass(function) else type(function)
    held = _plain([cell.cell_contents for cell in getattr(function, "__closure__", None) or ()])
    with suppress(OSError, TypeError):
        return [defined.__qualname__, file_digest(Path(inspect.getfile(defined))), held]
    code = getattr(function, "__code__", None)  # A notebook's function has no file.
    return [defined.__qualname__, code and (code.co_code.hex(), code.co_names, _plain(code.co_consts)), held]


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return _plain(list(value.items()))
    return str(value) if isinstance(value, str | int | float | Path) else None


def _source_of(part: Path) -> list[str]:
    files = sorted(part.rglob("*.py")) if part.is_dir() else [part] * (part.suffix == ".py")
    return list(map(file_digest, files))


def _version_of(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
