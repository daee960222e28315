"""Runs what a comparison lacks: the controls of its best pipelines, and the plain baseline."""

from collections.abc import Sequence
from functools import partial

from npa.comparison.compare import Comparison
from npa.comparison.pipelines import FinishedRun
from npa.comparison.trust import controls_of
from npa.config.composing import compose
from npa.config.parsing import parse_config
from npa.config.run import Run
from npa.errors import InputError, warn
from npa.machine.terminal import Progress, silent
from npa.recordings.source import Source
from npa.storage.files import PathLike
from npa.study.run import run_study
from npa.study.stored import StoredRun

_PLAIN = {"preprocess": "bandpass", "model": "plain"}


def run_controls(
    comparison: Comparison, data_root: PathLike | None = None, trust: bool = False, progress: Progress = silent
) -> None:
    """Run the missing controls into the folder `controls`. One that the design does not allow gives a warning."""
    for section in comparison.sections:
        if not (lacking := [control for control in controls_of(section, comparison) if control.command]):
            continue
        runs = [section.best[0].runs[0], *(control.target.runs[0] for control in lacking)]
        sources = _recordings(runs, data_root, trust, f"give its controls yourself: {lacking[0].command}")
        for control in lacking:
            run = _repeated(control.target.runs[0], data_root, trust).model_copy(update={"control": control.name})
            _run_beside(comparison, run, sources, f"control={control.name}", progress)


def run_plain(
    comparison: Comparison, data_root: PathLike | None = None, trust: bool = False, progress: Progress = silent
) -> None:
    """Add the plain baseline to each study that lacks it, on the best pipeline's windows, folds and calibration."""
    for section in comparison.sections:
        if section.run.control != "none" or any(each.is_plain for each in section.standings):
            continue
        best = section.best[0].runs[0]
        sources = _recordings([best], data_root, trust, 'run it yourself, with preprocess="bandpass", model="plain"')
        plain = parse_config(compose(_PLAIN, None, {"preprocess.calibration": best.run.preprocess.calibration}))
        changes = {"preprocess": plain.preprocess, "model": plain.model}
        run = _repeated(best, data_root, trust).model_copy(update=changes)
        _run_beside(comparison, run, sources, "model=plain", progress)


def _recordings(runs: Sequence[FinishedRun], root: PathLike | None, trust: bool, advice: str) -> Sequence[Source]:
    """Find the recordings of the first of the `runs`, and refuse if any of them cannot be repeated from its folder."""
    first = runs[0]
    if first.run.needs_python or not first.conventions.current:
        cause = "needs your own code or objects" if first.run.needs_python else "was made by an earlier npa"
        raise InputError(f"{first.folder.path}: {cause}, so {advice}")
    for each in [] if trust else runs:
        StoredRun(each.folder, each.results, each.run).refuse_foreign_code()
    stored = StoredRun(first.folder, first.results, first.run)
    sources = stored.recordings(root, trust)
    stored.check_recordings(sources)
    return sources


def _repeated(finished: FinishedRun, root: PathLike | None, trust: bool) -> Run:
    run = finished.run.carried_out_here(root)
    return run.model_copy(update={"cache": finished.run.cache}) if trust else run


def _run_beside(comparison: Comparison, run: Run, sources: Sequence[Source], name: str, progress: Progress) -> None:
    folder = comparison.folder / "controls" / run.folder_name()
    try:
        run_study(run, folder, partial(_show, progress, name), lambda messages: None, sources)  # The study gave those.
    except InputError as error:
        warn(f"{name} could not run: {error}")


def _show(progress: Progress, name: str, task: str, share: float) -> None:
    progress(type(task)(f"{task} ({name})"), share)  # A milestone stays one.
