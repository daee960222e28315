"""The mean of a run's folds on new recordings, which are calibrated on themselves as a test subject's were."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from npa.config.adaptation import Adaptation
from npa.config.data import BALANCE_CHOICES
from npa.config.run import Run
from npa.design.headers import without_duplicates
from npa.errors import InputError, check_choice, warn
from npa.findings.raising import collect_findings, pass_on
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline
from npa.fitted.rows import with_decisions, with_recording_means
from npa.fitted.signal import Prepared, SubjectSignal, gathered
from npa.machine.arithmetic import repeatable
from npa.machine.devices import own_generators, pick_device
from npa.preparing.choosing import with_selection
from npa.preparing.subject import Subject
from npa.preparing.windows import Located
from npa.preprocessing.chain import same_population
from npa.recordings.source import Source
from npa.statistics.people import decided
from npa.storage.files import PathLike
from npa.study.assumptions import (
    warn_of_assumed_range,
    warn_of_assumed_shares,
    warn_of_known_subjects,
    warn_of_short_file,
    warn_of_unknown_stages,
)
from npa.study.folder import RunFolder
from npa.study.loader import provenance_of
from npa.study.stored import StoredRun
from npa.windowing.sources import in_order, unit_of, with_channel_choices


def predict(
    run_dir: PathLike,
    files: Sequence[PathLike],
    *,
    fold: int | None = None,
    separate: bool = False,
    sfreq: float | None = None,
    trust: bool = False,
    device: str = "auto",
    balance: str | None = None,
) -> list[dict[str, Any]]:
    """Apply a run's stored chain and decoders to new recordings.

    Args:
        run_dir: The folder of one run.
        files: One person's recordings, which share one calibration as in training.
        fold: The fold whose decoder to use. By default, the mean probability of all.
        separate: Each file is another person's.
        sfreq: Their rate in Hz, for an export without a time column.
        trust: Import a model or a step from outside npa and braindecode, if the run names one.
        device: "cpu", "cuda", or "auto" for a GPU if there is one.
        balance: By default every window is predicted, and equal amounts of the classes decide only what calibrates;
            a new file without a label counts as a class of its own. "equal" keeps only the windows that a study would
            score, as runs before format version 4 do by default. With "all", all the signal calibrates.

    Returns:
        A row per window: `recording`, `onset` in seconds, `predicted`, and a `p_<class>` per class. Where the label
        belongs to the subject, also the `subject`, the `decision` for them, and its `decision_probability`. After a
        study of blocks, a recording without any blocks is predicted throughout.
    """
    folder = RunFolder(Path(run_dir))
    plan = folder.plan()
    stored = StoredRun(folder, plan, Run.parse(plan["config"]))
    if not trust:
        stored.refuse_foreign_code()
    sources = [as_in_training(source_for(Path(file), stored, separate, sfreq), stored) for file in files]
    return predict_sources(stored, sources, fold, device, balance).to_dict("records")


@own_generators()
def predict_sources(
    stored: StoredRun, sources: Sequence[Source], fold: int | None, device: str, balance: str | None
) -> pd.DataFrame:
    check_choice("device", device, ("auto", "cpu", "cuda"))
    run, classes = stored.run, stored.plan["classes"]
    if not sources:
        raise InputError("Give one recording at least.")
    if run.model.code and run.model.own is None:
        raise InputError(
            f"{stored.folder.path}: its decoder is your own, and is not stored. Give it to npa.predict as model=."
        )
    chosen = list(range(len(stored.plan["folds"]))) if fold is None else [fold]
    pipelines = [stored.pipeline(index) for index in chosen]
    if run.control != "none":
        warn(f"{stored.folder.path} is a control (control={run.control}), so its predictions mean nothing.")
    sources = in_order([stored.inputs.formats.applied(with_channel_choices(source, run.data)) for source in sources])
    warn_of_known_subjects(stored.plan, sources, chosen)

    place = pick_device(device)
    tables, subjects = [], []
    surplus = 0
    every_window = stored.conventions.predicts_every_window and balance != "equal"
    for subject in _subjects(stored, sources, _under(balance, stored), pipelines[0].adaptation, every_window):
        with repeatable(place):
            planned, probabilities, votes = _mean_of_folds(stored, pipelines, subject, every_window, place)
        surplus += (planned.dropped == "surplus").sum()
        usable = planned[planned.dropped == ""]
        decisions = None if votes is None else np.array(list(map(decided, votes, probabilities)))
        tables.append(stored.inputs.target.with_outputs(usable[["recording", "onset"]], probabilities, decisions))
        subjects += usable.subject.tolist()
    if surplus:
        advice = "--balance all predicts every window, from a calibration that is less like the training subjects'."
        if stored.conventions.predicts_every_window:
            advice = "Without --balance, every window is predicted."
        warn(f"As in training, the recordings are cut to equal amounts, which leaves out {surplus} windows. {advice}")
    table = pd.concat(tables, ignore_index=True)
    if stored.inputs.by_recording:
        return with_recording_means(table)
    return with_decisions(table, subjects, classes, votes is not None) if stored.inputs.by_person else table


def _subjects(
    stored: StoredRun, sources: Sequence[Source], inputs: Inputs, adaptation: Adaptation, every_window: bool
) -> Iterator[Subject]:
    """Give each set of recordings that shares a calibration."""
    for _, group in groupby(sources, lambda source: unit_of(source, inputs.data)):
        given = list(group)
        subject = inputs.subject(given, strict=False)
        if len(distinct := without_duplicates(subject.sources, subject.headers)) < len(given):
            subject = inputs.subject([given[index] for index in distinct], strict=False)
        if not len(subject.windows):
            raise InputError(f"{given[0].path}: has no usable window of {inputs.data.window:g} s.")
        warn_of_unknown_stages(subject)
        subject = replace(subject, function=stored.function)
        yield with_selection(subject, adaptation, inputs.limits_of(subject.sources), every_window)


def _under(balance: str | None, stored: StoredRun) -> Inputs:
    """A run of an earlier release keeps that release's way to equal amounts."""
    inputs = stored.inputs
    if balance is None:
        return inputs
    check_choice("balance", balance, BALANCE_CHOICES)
    rule = "leading" if balance == "equal" and not stored.conventions.predicts_every_window else balance
    return replace(inputs, data=inputs.data.model_copy(update={"balance": rule}))


def _mean_of_folds(
    stored: StoredRun, pipelines: Sequence[FittedPipeline], subject: Subject, every_window: bool, device: torch.device
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray | None]:
    """Give a subject's planned windows, the probabilities of the usable ones, and the votes of a user's estimators."""
    n_classes = len(stored.plan["classes"])
    probabilities, votes = [], []
    with collect_findings() as findings:
        signal = SubjectSignal.calibrating(subject, pipelines[0].chains, device)
        located = signal.located(pipelines[0].predictor.reach)
        for index, pipeline in enumerate(pipelines):
            if index == 0 or not same_population(pipeline.population, pipelines[index - 1].population):
                prepared, rows = _windows_for(pipeline, signal, located, every_window, device)
            probabilities.append(pipeline.predictor.probabilities(prepared.windows)[rows])
            if (decisions := pipeline.predictor.decide(prepared.windows)) is not None:
                votes.append(np.eye(n_classes)[decisions[rows]])
    pass_on(finding.about(subject.name) for finding in findings)
    provenance = provenance_of(stored.plan, stored.run, stored.plan["windows"])
    provenance.warn_of_bad_channels(f"Subject {subject.name}", signal.bads, subject.layout.channels)
    adaptation = pipelines[0].adaptation
    if stored.kind.own_scale and adaptation.level not in ("none", "baseline") and stored.run.data.target:
        warn_of_assumed_range()
    elif stored.kind.own_scale and adaptation.level not in ("none", "baseline"):
        warn_of_assumed_shares(stored.plan, located.usable if located.calibrating.empty else located.planned)
        warn_of_short_file(subject)
    planned = prepared.planned if every_window and adaptation.as_in_use else located.planned
    return planned, np.mean(probabilities, 0), np.mean(votes, 0) if votes else None


def _windows_for(
    pipeline: FittedPipeline, signal: SubjectSignal, located: Located, every_window: bool, device: torch.device
) -> tuple[Prepared, np.ndarray]:
    """Prepare a subject's windows for one fold, and give the rows that are wanted."""
    if located.usable.empty and not (every_window and pipeline.adaptation.as_in_use):
        subject = signal.subject
        raise InputError(f"Subject {subject.name} has no usable window of {subject.data.window:g} s to predict.")
    if pipeline.adaptation.as_in_use:
        return pipeline.as_in_use([signal.subject], None if every_window else located.usable, device)
    prepared = gathered([(pipeline.finish(signal), located)])
    return prepared, prepared.windows.rows


def source_for(path: Path, stored: StoredRun, separate: bool, sfreq: float | None) -> Source:
    """A recording that the run knows is read as it was then, which reproduces the stored predictions."""
    source = stored.inputs.formats.source(path, str(path) if separate else "given", stored.inputs.layout, sfreq)
    for known in (each for each in stored.plan["recordings"] if each["name"] == path.name):
        twin = replace(source, options=known["options"], session=known["session"])
        if known["digest"] in (twin.digest, twin.former_digest):
            return twin
    return source


def as_in_training(source: Source, stored: StoredRun) -> Source:
    """Cut at its own events or the run's, or else into sliding windows. A label only says which files share a class."""
    plan, data = stored.plan, stored.run.data
    source = stored.inputs.with_values(source) if data.target else source
    known = next((each for each in plan["recordings"] if each["digest"] == source.digest), None)
    label = None if plan["events"] else ""
    if data.equal_amounts or stored.run.adapt in ("baseline", "labelled"):
        label = known.get("label") if known else label
        label = label if source.label is None else source.label
        if label is not None and stored.kind.unit == "person":  # A person's files have one class.
            label = "unknown"
    events = (source.events or plan["events"]) if label is None else {}
    session = source.session or (known["session"] if known and data.equal_amounts else "")
    return replace(source, label=label, events=events, session=session)
