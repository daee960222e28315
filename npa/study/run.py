"""One run: a data set, a condition and a model, over all folds."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npa.config.run import Run
from npa.design.design import Design
from npa.findings.merging import distinct, merged
from npa.findings.raising import collect_findings, pass_on
from npa.findings.record import Finding, as_finding
from npa.loading.study import Study
from npa.machine.devices import own_generators
from npa.machine.stopping import stopping_at_once
from npa.machine.terminal import Progress, silent
from npa.recordings.source import Source
from npa.statistics.agreement import agreement
from npa.statistics.errors import dummies
from npa.storage.files import PathLike, save_csv, write_json
from npa.study.covariates import score_covariates
from npa.study.fold_training import FoldJob, repeats, train_folds
from npa.study.folder import RunFolder
from npa.study.plan import check_confounds, describe_run, prepare_run, resolve_settings
from npa.study.records import Results, findings_in, stored_findings
from npa.study.signals import describe_signals
from npa.study.tracking import check_logger, tracking


@own_generators()
def run_study(
    run: Run,
    output_dir: PathLike,
    progress: Progress = silent,
    on_warnings: Callable[[list[str]], None] | None = None,
    sources: Sequence[Source] | None = None,
    earlier: Sequence[Finding | str] = (),
    on_findings: Callable[[list[Finding]], None] = pass_on,
) -> Results | None:
    """Train the unfinished folds of a run. Everything that can be refused is refused before training starts.

    Args:
        run: Its settings.
        output_dir: Its folder. Finished folds in there are kept.
        progress: Called with what is being done, and the share of it that is finished.
        on_warnings: Gets the warnings about the data before training. By default they are raised as NpaWarnings.
        sources: The recordings, in place of those that `run.data` would find.
        earlier: The warnings that came up while those were found, to be stored with the others.
        on_findings: Gets the same as records, if there is no `on_warnings`.

    Returns:
        What results.json holds, or None while other parts of the run are unfinished.
    """
    folder = RunFolder(Path(output_dir))
    announce = partial(_as_sentences, on_warnings) if on_warnings else on_findings
    with stopping_at_once(f"Finished folds are kept in {folder.path}. Give the same command again to go on."):
        return _run(run, folder, progress, sources, earlier, announce)


def _run(
    run: Run,
    folder: RunFolder,
    progress: Progress,
    sources: Sequence[Source] | None,
    earlier: Sequence[Finding | str],
    announce: Callable[[list[Finding]], None],
) -> Results | None:
    check_logger(run)
    with collect_findings() as findings:
        run, sources = resolve_settings(run, sources, progress)
        if not run.overwrite:
            folder.check(run)
        study, cost = prepare_run(run, progress, sources)
        confounds = check_confounds(run, study)
        FoldJob(run, study, cost, folder).pool(len(study.design.folds))  # This finds the cards that take no worker.
    run = run.model_copy(update={"adapt": study.preparer.adapt})
    findings = merged([*map(as_finding, earlier), *findings])
    announce(findings)
    job = FoldJob(run, study, cost, folder)
    folder.claim(run, describe_run(run, study, confounds, findings), partial(repeats, job, progress))
    for name, prepared in study.signal.units.items():
        if prepared.record.filter:
            folder.save_filter(name, prepared.record.filter)
    if spans := _bad_spans(study):
        save_csv(spans, folder.path / "bad_spans.csv")
    if not (folder.path / "signals.npz").exists():
        folder.save_signals(describe_signals(study.on(study.signal.device)))

    mine = range(run.folds.part, len(study.design.folds), run.folds.parts)
    with tracking(run, folder) as tracker:
        train_folds(job, mine, tracker, progress)
        with folder.lock():
            tracker.results = _gather(study.design, folder)
    if tracker.results:
        planned = findings_in(folder.plan())
        if later := [each for each in findings_in(tracker.results) if each not in planned]:
            announce(later)
    return tracker.results


def _as_sentences(on_warnings: Callable[[list[str]], None], findings: list[Finding]) -> None:
    on_warnings(list(map(str, findings)))


def _bad_spans(study: Study) -> list[dict[str, Any]]:
    return [
        {"subject": source.subject, "recording": str(source.path), **mark._asdict()}
        for subject in study.preparer.subjects
        for source, marks in zip(subject.sources, study.signal.units[subject.name].record.marks, strict=True)
        for mark in marks
    ]


def _gather(design: Design, folder: RunFolder) -> Results | None:
    """Whichever job finishes the last fold writes the results."""
    folds = design.folds
    records = list(filter(None, map(folder.fold, range(len(folds)))))
    if len(records) < len(folds):
        return None

    def in_rows(by_fold: Iterable[Any]) -> np.ndarray:
        """Put what each fold has for its test windows into the order of the design's."""
        return np.concatenate(list(by_fold))[order]

    tests = list(map(design.test_rows, folds))
    order = np.argsort(np.concatenate(tests))
    table = design.windows[["subject", "recording", "onset", "label"]]
    table = table.assign(fold=in_rows(np.full(len(rows), index) for index, rows in enumerate(tests)))
    if design.data.target:
        constants = [
            dummies(design.targets[rows], table.subject.to_numpy()[rows]) for rows in map(design.training_rows, folds)
        ]
        dummy, median = np.array(constants)[table.fold].T
        table = table.drop(columns="label").assign(target=design.targets, dummy=dummy, median=median)
    decisions = in_rows(record["decisions"] for record in records) if "decisions" in records[0] else None
    predictions = design.target.with_outputs(table, in_rows(record["probabilities"] for record in records), decisions)
    save_csv(predictions.to_dict("records"), folder.path / "predictions.csv")
    plan = folder.plan()
    subjects = design.target.score(predictions, own_rule=decisions is not None)
    validation: list[Any] = [record.get("validation_score") for record in records]
    findings = findings_in(plan) + [finding for record in records for finding in findings_in(record)]
    outcome: dict[str, Any] = {
        "device": "+".join(sorted({record.get("device", plan["device"]) for record in records})),
        "subjects": subjects,
        "summary": design.kind.summary(subjects, design.sites),
        "validation_score": None if None in validation else np.mean(validation),
        **stored_findings(distinct(findings)),
    }
    if design.data.covariates:
        outputs = {key: in_rows(record["covariates"][key] for record in records) for key in records[0]["covariates"]}
        outcome["covariates"] = score_covariates(design, table, outputs)
    if any("choices" in record for record in records):
        outcome["choices"] = [record.get("choices", {}) for record in records]
    if scores := agreement(subjects, design.classes):
        outcome["agreement"] = scores
    if people := design.kind.people(subjects, design.classes, design.sites, design.data.positive):
        outcome["people"] = people
        save_csv(people["table"], folder.path / "people.csv")
    write_json(folder.path / "results.json", {**plan, **outcome})
    return folder.results()
