"""From a finished run to a decoder that is trained on everybody, with a cross-validated score for each level."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, cast

from npa.config.adaptation import LEVELS
from npa.config.run import Run
from npa.errors import InputError, check_choice, warn
from npa.findings.raising import collect_findings
from npa.fitted.decoder import Decoder
from npa.fitted.pipeline import FittedPipeline
from npa.kinds.targets import stored_target
from npa.machine.arithmetic import repeatable
from npa.machine.devices import own_generators
from npa.machine.terminal import Milestone, Progress
from npa.recordings.source import Source
from npa.study.fitting import fit_everybody
from npa.study.folder import RunFolder
from npa.study.levels import level_folder, on_common_windows, suited_levels
from npa.study.loader import inputs_of, provenance_of, score_of
from npa.study.plan import describe_run, prepare_run
from npa.study.records import Plan, Results
from npa.study.run import run_study
from npa.study.stored import StoredRun

_MOST_FOLDS = 5  # of a cross-validation across subjects, for a run that had none


class _Level(NamedTuple):
    folder: RunFolder
    results: Results  # of its cross-validation
    plan: Plan  # of its fit to everybody
    pipeline: FittedPipeline


@own_generators()
def fit_decoder(
    stored: StoredRun, run: Run, sources: Sequence[Source], levels: Sequence[str] | None, progress: Progress
) -> Decoder:
    """Cross-validate the pipeline at each of the `levels`, unless the stored run has, and fit it to everybody.

    `run` has the stored run's settings for this machine. A level that fails is left out, unless it was asked for.
    """
    for level in levels or []:
        check_choice("A level", level, LEVELS)
    run = _for_new_people(run, len(stored.plan["windows"]))
    fitted: dict[str, _Level] = {}
    with TemporaryDirectory(prefix="npa-") as spare:
        for level in [level for level in LEVELS if level in levels] if levels else suited_levels(stored.plan, run):
            at_level = run.model_copy(update={"adapt": level, "overwrite": True})
            show = partial(_show, progress, level)
            try:
                fitted[level] = _fit_level(stored, at_level, sources, Path(spare), show)
            except InputError as error:
                if levels or level == run.adapt:
                    raise
                warn(f"The decoder has no adapt={level}: {error}")
        common = on_common_windows([(each.folder, each.results) for each in fitted.values()])
    pipelines = {}
    for index, (level, each) in enumerate(fitted.items()):
        on_common = common[index]["summary"][stored_target(each.results).metric]["mean"] if common else None
        pipelines[level] = replace(each.pipeline, score=score_of(each.results, on_common))

    described = fitted.get("subject") or next(iter(fitted.values()))  # It has the most windows.
    plan = cast(Plan, {**described.plan, "confounds": stored.plan.get("confounds")})
    provenance = provenance_of(plan, run, described.results["subjects"])
    return Decoder(
        inputs_of(plan, run), pipelines, provenance, "none" if "none" in pipelines else None, None, stored.function
    )


def _for_new_people(run: Run, n_subjects: int) -> Run:
    """Give the settings whose score holds for a new person, under today's rules and with all training subjects."""
    folds = run.folds.model_copy(update={"train_subjects": None})
    if not folds.across_subjects and n_subjects > 1:
        folds = folds.model_copy(update={"name": "kfold", "n": min(_MOST_FOLDS, n_subjects)})
    data = run.data.model_copy(update={"balance": "equal"}) if run.data.balance in ("weighted", "leading") else run.data
    return run.model_copy(update={"folds": folds, "data": data, "adapt": run.adapt.replace("duration", "subject")})


def _fit_level(stored: StoredRun, run: Run, sources: Sequence[Source], spare: Path, progress: Progress) -> _Level:
    folder = stored.folder
    if not (stored.conventions.current and run.essence() == stored.run.essence()):
        writable = os.access(folder.path, os.W_OK)
        folder = RunFolder(level_folder(folder, run.adapt) if writable else spare / run.adapt)
        run_study(run, folder.path, progress, lambda messages: None, sources)  # The run has given its warnings.
    with collect_findings():
        study, _ = prepare_run(run, progress, sources)
    progress(Milestone("Training on everybody"), 0)
    with repeatable(study.signal.device):
        pipeline = fit_everybody(run, study)
    return _Level(folder, folder.results(), describe_run(run, study, None, []), pipeline)


def _show(progress: Progress, level: str, task: str, share: float) -> None:
    progress(type(task)(f"{task} (adapt={level})"), share)  # A milestone stays one.
