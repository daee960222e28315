"""Eyes open against closed, or imagined left against right fist (Schalk et al. 2004)."""

from pathlib import Path

import mne

from npa.errors import InputError, check_choice
from npa.recordings.source import Source, matching

_RUNS = {"eyes": (1, 2), "imagery": (4, 8, 12)}
_EYES = {1: "eyes_open", 2: "eyes_closed"}
_FISTS = {"T1": "left", "T2": "right"}


def find(root: Path | None, task: str = "eyes", n_download: int = 20) -> list[Source]:
    """Without a `root`, MNE downloads the first `n_download` of the 109 subjects."""
    check_choice("data.task", task, _RUNS)
    subjects = None
    if root is None:
        subjects = range(1, n_download + 1)
        try:
            files = mne.datasets.eegbci.load_data(list(subjects), list(_RUNS[task]), update_path=False, verbose="error")
        except OSError as error:
            raise InputError(f"eegmmidb could not be downloaded ({error}). Point data.root to a copy.") from error
        root = Path(files[0]).parents[1]
    return [
        Source(match[1], path, label=_EYES.get(int(match[2])), events=_FISTS if task == "imagery" else {})
        for path, match in matching(root, r"S(\d{3})R(\d\d)\.edf", "S001R01.edf")
        if int(match[2]) in _RUNS[task] and (subjects is None or int(match[1]) in subjects)
    ]
