"""A folder of simulated recordings with the flaws of real ones, for the tutorial."""

from pathlib import Path

from npa.errors import InputError
from npa.recordings.sets.simulated import simulate
from npa.recordings.writing import write

_SUBJECTS, _TRIALS = 10, 160
_DRIFT_MV = 1.0
_FAULTS: dict[int, dict[str, float]] = {4: {"rail_seconds": 70.0}, 7: {"glitches": 5}}


def write_practice_set(folder: Path) -> list[Path]:
    paths = [folder / f"sub-{number:02d}.fif" for number in range(1, _SUBJECTS + 1)]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]}: exists already. Choose another folder.")
    for number, path in enumerate(paths, 1):
        write(simulate(number, _TRIALS, 1.0, 0, drift_mv=_DRIFT_MV, **_FAULTS.get(number, {})), path)
    return paths
