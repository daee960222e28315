"""`npa.fit`."""

import os
from collections.abc import Sequence
from pathlib import Path

from npa.api.reopening import recordings_of, reopened
from npa.api.results import Result
from npa.comparison.pipelines import FinishedRun
from npa.config.preprocess import Preprocess
from npa.config.run import CONTROLS
from npa.errors import InputError, check_choice
from npa.fitted.decoder import Decoder
from npa.machine.devices import own_generators
from npa.machine.terminal import progress_display
from npa.storage.files import PathLike
from npa.study.final_fit import fit_decoder
from npa.study.folder import RunFolder


@own_generators()
def fit(
    result: Result | PathLike,
    *,
    levels: Sequence[str] | None = None,
    baseline: str | None = None,
    calibration: float | None = None,
    fold: int | None = None,
    data_root: PathLike | None = None,
    device: str = "auto",
    trust: bool = False,
    progress: bool = True,
) -> Decoder:
    """Train a run's pipeline on all of its subjects, at each level of `adapt=` that suits its design.

    Each level that the run did not score is cross-validated first, on the run's folds, in its folder `levels`.

    Args:
        result: What `train` gave, one of a sweep's `runs`, or a run's folder.
        levels: Only these levels.
        baseline: The class that a new person can always give first, in place of the run's `data.baseline`.
        calibration: The seconds that a new person gives, in place of the run's `preprocess.calibration`.
        fold: Train nothing, and give the decoder of this fold instead.
        data_root: Where the recordings are now, if they have moved.
        device: "cpu", "cuda", or "auto" for a GPU if there is one.
        trust: Import a model, a step or a finder from outside npa and braindecode, if a stored run names one.
        progress: Show what is being done.

    Example:
        >>> npa.fit(npa.train("simulated", model="waveform")).save("faces.npa")
    """
    check_choice("device", device, ("auto", "cpu", "cuda"))
    in_memory = result if isinstance(result, Result) else None
    finished = _finished(result.folder if isinstance(result, Result) else result)
    if (control := finished.run.control) != "none":
        raise InputError(
            f"{finished.folder.path}: is a control ({CONTROLS[control]}), so a decoder from it would mean nothing. "
            "Give the run that has control=none."
        )
    stored = reopened(finished, in_memory, trust, needs_folds=fold is not None)
    if fold is not None:
        if levels or baseline or calibration:
            raise InputError("A fold's decoder is as it was trained, so it takes no levels, baseline or calibration.")
        return stored.decoder(fold)
    with (
        progress_display(progress) as show,
        recordings_of(stored, in_memory, data_root, trust, show) as (sources, cache),
    ):
        run = stored.run.carried_out_here(data_root, device, cache.folder)
        if baseline is not None:
            run = run.model_copy(update={"data": run.data.model_copy(update={"baseline": baseline})})
        if calibration is not None:
            run = run.model_copy(update={"preprocess": Preprocess.named(run.preprocess, calibration=calibration)})
        return fit_decoder(stored, run, sources, [levels] if isinstance(levels, str) else levels, show)


def _finished(path: object) -> FinishedRun:
    if not isinstance(path, str | os.PathLike):
        raise InputError("npa.fit takes one run: what npa.train gave, one of a sweep's `runs`, or a run's folder.")
    folder = RunFolder(Path(path).expanduser())
    folder.plan()  # refuses a folder that holds no run
    if not (folder.path / "results.json").exists():
        raise InputError(f"{folder.path}: the run is unfinished. Give its command again, and then fit it.")
    return FinishedRun(folder, folder.results())
