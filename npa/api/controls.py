"""Runs the controls that a comparison's best pipelines lack."""

from functools import partial

from npa.comparison.compare import Comparison
from npa.comparison.pipelines import FinishedRun
from npa.comparison.trust import controls_of
from npa.config.run import Run
from npa.errors import InputError, warn
from npa.machine.terminal import Progress, silent
from npa.storage.files import PathLike
from npa.study.run import run_study
from npa.study.stored import StoredRun


def run_controls(
    comparison: Comparison, data_root: PathLike | None = None, trust: bool = False, progress: Progress = silent
) -> None:
    """They go into the folder `controls`. One that the design does not allow is skipped, with a warning."""
    for section in comparison.sections:
        if not (lacking := [control for control in controls_of(section, comparison) if control.command]):
            continue
        best = section.best[0].runs[0]
        if best.run.needs_python or not best.conventions.current:
            cause = "needs your own code or objects" if best.run.needs_python else "was made by an earlier npa"
            raise InputError(f"{best.folder.path}: {cause}, so give its controls yourself: {lacking[0].command}")
        stored = StoredRun(best.folder, best.results, best.run)
        for each in [] if trust else [best, *(control.target.runs[0] for control in lacking)]:
            StoredRun(each.folder, each.results, each.run).refuse_foreign_code()
        sources = stored.recordings(data_root, trust)
        stored.check_recordings(sources)
        for control in lacking:
            run = _as_control(control.target.runs[0], control.name, data_root, trust)
            folder = comparison.folder / "controls" / run.folder_name()
            show = partial(_show, progress, control.name)
            try:
                run_study(run, folder, show, lambda messages: None, sources)  # the study has given those
            except InputError as error:
                warn(f"control={control.name} could not run: {error}")


def _as_control(finished: FinishedRun, control: str, root: PathLike | None, trust: bool) -> Run:
    run = finished.run.carried_out_here(root)
    return run.model_copy(update={"control": control, "cache": finished.run.cache if trust else run.cache})


def _show(progress: Progress, control: str, task: str, share: float) -> None:
    progress(type(task)(f"{task} (control={control})"), share)  # A milestone stays one.
