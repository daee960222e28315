"""Folders of simulated recordings with the flaws of real ones, for the tutorial and the worked examples."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import mne
import numpy as np

from npa.errors import InputError, check_choice
from npa.recordings.channels.standard import positioned
from npa.recordings.sets.nights import write_nights
from npa.recordings.sets.simulated import simulate
from npa.recordings.writing import write
from npa.storage.files import save_csv

Files = Iterator[tuple[str, Callable[[], mne.io.BaseRaw]]]  # each one's name, and how to make it

_DRIFT_MV = 1.0
_FAULTS: dict[int, dict[str, float]] = {4: {"rail_seconds": 70.0}, 7: {"glitches": 5}}
_PEOPLE = [
    {"subject": f"{number:02d}", "group": group, "age": 20 + number * 7 % 31, "site": site}
    for number, (group, site) in enumerate(
        [("control", "north")] * 17 + [("control", "south"), ("patient", "north")] * 3 + [("patient", "south")] * 17, 1
    )
]


def write_practice_set(folder: Path, design: str = "events") -> list[Path]:
    designs = {"events": _events, "groups": _groups, "states": _states}
    check_choice("--design", design, [*designs, "sleep"])
    if design == "sleep":
        return write_nights(folder)
    files = {folder / name: make for name, make in designs[design]()}
    table = folder / "people.csv"
    wanted = [*files, table] if design == "groups" else list(files)
    if taken := [path for path in wanted if path.exists()]:
        raise InputError(f"{taken[0]}: exists already. Choose another folder.")
    for path, make in files.items():
        write(make(), path)
    if design == "groups":
        save_csv(_PEOPLE, table)
    return list(files)


def _events() -> Files:
    """Faces evoke an N170."""
    for number in range(1, 11):
        faults = _FAULTS.get(number, {})
        yield f"sub-{number:02d}.fif", partial(simulate, number, 160, 1.0, 0, drift_mv=_DRIFT_MV, **faults)


def _groups() -> Files:
    """Patients have more frontal theta, and most of them come from one site."""

    def make(number: int, patient: bool) -> mne.io.BaseRaw:
        rng = np.random.default_rng(number)
        return _with_theta(_resting(number, 38), (10e-6 if patient else 3e-6) * rng.lognormal(0, 0.3), rng)

    for number, person in enumerate(_PEOPLE, 1):
        yield f"sub-{person['subject']}.fif", partial(make, number, person["group"] == "patient")


def _states() -> Files:
    """The task has a little frontal theta, and many more blinks."""

    def make(number: int, task: bool) -> mne.io.BaseRaw:
        raw = _resting(number, 78).crop(60 * task, 60 * task + 60)
        rng = np.random.default_rng(number)
        if task:
            blinks = np.exp(-0.5 * ((raw.times - rng.uniform(1, 59, (45, 1))) / 0.06) ** 2).sum(0)
            _add(_with_theta(raw, 3e-6, rng), ("Fp1", "Fp2"), 90e-6 * blinks)
            raw["VEOG"] = raw.get_data("VEOG") + 300e-6 * blinks
        return raw

    for number in range(1, 9):
        for state in ("rest", "task"):
            yield f"sub-{number:02d}_{state}.fif", partial(make, number, state == "task")


def _resting(number: int, n_trials: int) -> mne.io.BaseRaw:
    return simulate(number, n_trials, 0.0, 0).set_annotations(None)


def _with_theta(raw: mne.io.BaseRaw, volts: float, rng: np.random.Generator) -> mne.io.BaseRaw:
    theta = mne.filter.filter_data(rng.normal(size=raw.n_times), raw.info["sfreq"], 5, 7, verbose="error")
    return _add(raw, ("F3", "F4"), volts * theta / theta.std())


def _add(raw: mne.io.BaseRaw, sites: tuple[str, ...], course: np.ndarray) -> mne.io.BaseRaw:
    """Add a source beneath each of the `sites`."""
    places = positioned(raw.info)
    distances = np.linalg.norm(np.array(list(places.values()))[:, None] - [places[site] for site in sites], axis=2)
    raw[list(places)] = raw.get_data(list(places)) + np.outer(np.exp(-0.5 * (distances / 0.05) ** 2).sum(1), course)
    return raw
