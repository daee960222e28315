"""MOABB's catalogue. MOABB downloads and reads; each run is then kept as a FIF file, which later jobs open at once."""

import inspect
import pkgutil
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne

from npa.errors import InputError
from npa.machine.cache import Cache
from npa.recordings.source import Source, number_blind
from npa.storage.files import cache_folder, digest


def find(
    root: Path | None,
    dataset: str | None = None,
    arguments: Mapping[str, Any] | None = None,
    subjects: Sequence[str] | None = None,
) -> list[Source]:
    """`dataset` is a class of moabb.datasets, or the dotted path of your own, and `arguments` go to it.

    The FIF files are under `root`, or else in the cache's folder `moabb`. Other code for the set converts them anew.
    """
    opened = _dataset(dataset, arguments)
    key = digest(dataset, arguments or {}, version("moabb"), _code(type(opened)))
    home = (root or cache_folder() / "moabb") / f"{type(opened).__name__}-{key[:12]}"
    wanted = [number_blind(name) for name in subjects or []]
    if missing := set(wanted) - set(map(str, opened.subject_list)):
        raise InputError(f"{dataset} has no subject {min(missing)}; it has {', '.join(map(str, opened.subject_list))}.")
    # The annotations name the classes. The trigger channel has their codes, and code 3 need not be the class "3".
    shared: dict[str, Any] = {"events": {name: name for name in opened.event_id}, "triggers": False}
    sources = []
    delay = float(opened.interval[0])
    for subject in (each for each in opened.subject_list if not wanted or str(each) in wanted):
        if not (home / str(subject)).is_dir():
            _convert(opened, subject, home / str(subject))
        files = sorted((home / str(subject)).glob("*/*_raw.fif"))
        sources += [Source(str(subject), file, file.parent.name, delay=delay, **shared) for file in files]
    return sources


def window(dataset: str | None = None, arguments: Mapping[str, Any] | None = None, **_: Any) -> float:
    """Return the default of `data.window`: the set's interval. MOABB puts each trial's annotation at its start."""
    start, stop = _dataset(dataset, arguments).interval
    return float(stop - start)


def _dataset(name: str | None, arguments: Mapping[str, Any] | None) -> Any:
    if name is None:
        raise InputError("data=moabb needs data.dataset=NAME, such as BNCI2014_001.")
    try:
        from moabb import datasets
        from moabb.datasets.fake import FakeDataset
    except ImportError as error:
        raise InputError("data=moabb needs the extra: pip install '.[moabb]'.") from error
    catalogue = {key: value for key, value in vars(datasets).items() if isinstance(value, type)}
    catalogue["FakeDataset"] = FakeDataset
    if name not in catalogue and "." not in name:
        alike = get_close_matches(name, catalogue)
        raise InputError(f"MOABB has no data set {name!r}." + (f" It has {', '.join(alike)}." if alike else ""))
    try:
        return (catalogue.get(name) or pkgutil.resolve_name(name))(**(arguments or {}))
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"The data set {name} cannot be made: {error}. Check data.arguments.") from error


def _code(kind: type) -> str:
    try:
        return inspect.getsource(inspect.getmodule(kind) or kind)
    except (OSError, TypeError):  # typed into an interpreter
        return ""


def _convert(dataset: Any, subject: int, folder: Path) -> None:
    """The folder appears whole, or not at all."""
    try:
        with mne.use_log_level("error"):
            sessions = dataset.get_data([subject])[subject]
    except OSError as error:
        raise InputError(f"MOABB could not fetch subject {subject} of {dataset.code} ({error}).") from error
    folder.parent.mkdir(parents=True, exist_ok=True)
    home = folder.parents[1]
    with Cache(home.parent if home == cache_folder() / "moabb" else home).scratch() as draft:
        for session, runs in sessions.items():
            (draft / session).mkdir()
            for run, raw in runs.items():
                raw.save(draft / session / f"{session}_{run}_raw.fif", verbose="error")
        try:
            draft.rename(folder)
        except OSError:
            if not folder.exists():  # Otherwise another job was quicker.
                raise
