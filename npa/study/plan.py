"""What a run is going to do, checked and written down before any training."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from typing import cast

import npa
from npa.config.adaptation import TIMED, Adaptation
from npa.config.data import ADAPT_CHOICES, BALANCE_CHOICES
from npa.config.model import Model
from npa.config.run import Run
from npa.decoding.predictors.predictor import Cost, Predictor
from npa.decoding.pretrained import read_weights
from npa.design.confounds import Confounds, find_confounds, warn_of_confounds
from npa.design.context import reach_of
from npa.design.controls import early_and_late, shuffle_labels, swap_classes
from npa.design.covariates import covariates_of
from npa.design.design import Design, plan_design
from npa.design.folds import check_enough, check_scheme
from npa.design.headers import read_header
from npa.design.labels import check_labels
from npa.design.sources import find_sources
from npa.errors import InputError, check_choice
from npa.findings.raising import pass_on, warn_of
from npa.findings.record import Finding
from npa.findings.wording import worded
from npa.loading.conditions import adaptation_for, chains_for
from npa.loading.controls.noise import with_noise
from npa.loading.controls.removed import with_what_was_removed
from npa.loading.nuisances import measured_nuisances
from npa.loading.quality import warn_of_surplus
from npa.loading.study import Study, prepare_study
from npa.loading.study_preparer import StudyPreparer
from npa.machine.cache import Cache
from npa.machine.code import study_code
from npa.machine.devices import pick_device
from npa.machine.memory import require_memory
from npa.machine.terminal import Progress
from npa.preparing.choosing import is_interleaved
from npa.recordings.source import Source
from npa.storage.files import digest
from npa.study.fitting import unfitted_predictor
from npa.study.folder import FORMAT_VERSION
from npa.study.records import KnownRecording, Plan, StoredLayout, stored_findings
from npa.windowing.planning import with_trial_window
from npa.windowing.stages import with_usual_balance
from npa.windowing.targets import settled_for_target

LIBRARIES = ("torch", "lightning", "braindecode", "mne", "specparam", "numpy", "scipy", "scikit-learn")
_NOTABLE_SHARE = 0.1  # of a target's variance, if it lies between people


def resolve_settings(run: Run, sources: Sequence[Source] | None, progress: Progress) -> tuple[Run, Sequence[Source]]:
    """Find the run's recordings, and fill in the settings that they decide and the digest of pretrained weights."""
    data = run.data
    model = _with_digests(run.model)
    sources = sources or find_sources(run.data)
    if data.unset or data.target:
        cache = Cache(run.cache.dir, run.cache.max_gb)
        headers = []
        for index, source in enumerate(sources):
            progress("Checking recordings", index / len(sources))
            headers.append(read_header(source, cache))
        data = settled_for_target(with_usual_balance(data, sources, headers), sources, headers)
        data = with_trial_window(data, headers) if data.unset else data
    return run.model_copy(update={"data": data, "model": model}), sources


def _with_digests(model: Model) -> Model:
    if not model.pretrained:
        return model
    if model.members:
        return model.model_copy(update={"members": {name: _with_digests(each) for name, each in model.members.items()}})
    return model.model_copy(
        update={"options": model.options | {"digest": read_weights(str(model.options["weights"])).digest}}
    )


def plan_run(run: Run, progress: Progress, sources: Sequence[Source] | None) -> tuple[Design, StudyPreparer]:
    """Plan the design under the run's control, and the way to its signal. No signal is prepared yet."""
    check_choice("adapt", run.adapt, ADAPT_CHOICES)
    check_choice("data.balance", run.data.balance, BALANCE_CHOICES)
    check_scheme(run.folds, run.adapt)
    if run.control == "swap_classes" and not run.folds.across_subjects:
        raise InputError("Within a subject, swapped classes are as easy as the true ones. Use control=time instead.")
    if run.data.target and run.control in ("swap_classes", "time"):
        raise InputError(
            f"control={run.control} is for classes. For a number there are noise, shuffle_labels and removed, and the "
            "run itself says what the time alone predicts."
        )
    cache = Cache(run.cache.dir, run.cache.max_gb)
    device = pick_device(run.trainer.accelerator)
    if run.control == "noise" and not (sources and sources[0].noise):  # a user's function has had it already
        sources = with_noise(sources or find_sources(run.data), run.data, run.seed, cache)
    design = plan_design(run.data, sources, cache, progress=progress)
    check_enough(design.subjects, run.folds)
    check_labels(design)
    covariates_of(design)  # refuses before any work
    design = early_and_late(design) if run.control == "time" else design
    if len(design.classes) == 1 and not run.data.target:
        raise InputError(f"Decoding needs 2 classes at least, and all windows are {design.classes[0]!r}.")
    design = replace(design, reach=reach_of(design, run.model.context))
    adaptation = adaptation_for(design, run.preprocess, run.adapt, run.folds.gap)
    if run.folds.name == "site" or run.folds.train_subjects:
        design.with_folds(run.folds)  # refuses before any work
    chains = chains_for(design, run.preprocess, run.align, adaptation.level, run.model.volts_per_unit)
    preparer = StudyPreparer.of(design, chains, adaptation, cache, device)
    _warn_of_unsuited_level(preparer, run.control)
    if run.control == "removed":
        preparer = with_what_was_removed(preparer, design.kind, run.seed)
    return design, replace(preparer, workers=run.folds.workers, progress=progress)


def _warn_of_unsuited_level(preparer: StudyPreparer, control: str) -> None:
    """Caution where classes that come as files or blocks let a level score without any effect."""
    adaptation = preparer.adaptation
    if control == "removed" and adaptation.level == "labelled":
        raise InputError("control=removed has no labelled calibration. Run it with adapt=first.")
    if adaptation.level not in ("baseline", "labelled", "running") or adaptation.first_session:
        return
    if not preparer.subjects[0].data.target and not all(map(is_interleaved, preparer.subjects)):
        warn_of(f"{adaptation.level}_in_blocks", control="time")


def prepare_run(run: Run, progress: Progress, sources: Sequence[Source] | None) -> tuple[Study, Cost]:
    """Return the study with its folds, under the run's control. Its preparer has the `adapt` that `auto` came to."""
    design, preparer = plan_run(run, progress, sources)
    predictor = _checked_predictor(run, design)
    predictor.preload(preparer.device)
    study = prepare_study(design, preparer, run.trainer, design.subjects)
    design = study.design
    _check_classes(design, preparer.adaptation)
    warn_of_surplus(study.counts)
    if run.control == "shuffle_labels":
        design = shuffle_labels(design, run.seed)
    elif run.control == "swap_classes":
        design = swap_classes(design, run.seed, design.with_folds(run.folds).folds)
    return replace(study, design=design.with_folds(run.folds)).on(preparer.device), _fold_cost(study, predictor)


def _checked_predictor(run: Run, design: Design) -> Predictor:
    """Build each member once, so that one that does not suit the windows is refused early."""
    predictor = unfitted_predictor(run, design)
    predictor.check(run.preprocess.learnable)
    if design.kind.unit == "window" and predictor.pools_windows:
        raise InputError(f"model={run.model.name} decides for whole people, so each subject must have one class.")
    return predictor


def check_confounds(run: Run, study: Study) -> Confounds | None:
    """Decode the design. Each confound is also a warning, so that it shows before training."""
    if run.control != "none":
        return None
    design = study.design
    confounds = find_confounds(design, measured_nuisances(study))
    warn_of_confounds(confounds, design)
    amounts = design.windows.label.value_counts()
    by_whole_nights = design.has_stages and design.data.balance == "all" and study.preparer.adapt == "subject"
    if by_whole_nights and amounts.max() >= 2 * amounts.min():
        warn_of("unequal_stages")
    if design.data.target and _hides_means(run, study):
        _warn_of_unequal_means(design)
    return confounds


def _hides_means(run: Run, study: Study) -> bool:
    """Centring a person's features centres their predictions too, unless the decoder knows some of their values."""
    level = study.preparer.adapt
    if study.statistics == "pooled" or level == "labelled" or not run.folds.across_subjects:
        return False
    return level != "subject" or run.model.centring in ("person", "session")


def _warn_of_unequal_means(design: Design) -> None:
    values = design.windows.value
    between = values.groupby(design.windows.subject).transform("mean").var()
    if between > _NOTABLE_SHARE * values.var():
        warn_of("unequal_means", share=float(between / values.var()))


def _check_classes(design: Design, adaptation: Adaptation) -> None:
    if lost := set(design.classes) - set(design.windows.label):
        also = ", or shorten preprocess.calibration" if adaptation.level in TIMED else ""
        raise InputError(f"No window of the class {min(lost)!r} is usable. Check data.window and data.reject_uv{also}.")
    if design.kind.unit == "person" or design.data.target:
        return
    for subject, classes in design.classes_of.items():
        if len(classes) == 1:
            pass_on([worded("one_class").about(subject)])
        elif len(classes) < len(design.classes):
            pass_on([worded("lacks_a_class").about(subject)])


def _fold_cost(study: Study, predictor: Predictor) -> Cost:
    """Estimate what a fold takes, and refuse what cannot fit."""
    design = study.design
    training = study.signal.training
    device = study.signal.device
    step = 4 * 8 * min(training.batch_size, len(design.windows)) * max(len(design.layout.channels), 64) * design.n_times
    require_memory(step, device, "A training step", "Lower trainer.batch_size.")
    effort, memory = predictor.cost(len(design.windows), training, device)
    memory = max(memory, step)
    if study.preparer.chains.per_fold:  # each worker prepares its own signal
        memory += study.preparer.peak_bytes + 8 * sum(each.n_samples for each in study.preparer.subjects)
    return Cost(effort, memory)


@cache
def _versions() -> dict[str, str]:
    return {"npa": npa.__version__} | {name: version(name) for name in LIBRARIES}


def describe_run(run: Run, study: Study, confounds: Confounds | None, findings: list[Finding]) -> Plan:
    design, device = study.design, study.signal.device
    labelled = [
        (each.subject, each.session, each.digest, each.context, each.label, each.events) for each in design.sources
    ]
    places = design.windows.onset.round(6).tolist(), run.data.window
    values = [design.targets.tolist()] if run.data.target and run.control != "shuffle_labels" else []
    outlines = {name: prepared.record.outline for name, prepared in study.signal.units.items()}
    return {
        "format_version": FORMAT_VERSION,
        "config": run.model_dump(mode="json"),
        "adaptation": asdict(study.preparer.adaptation),
        "chains": study.preparer.chains.to_dict(),
        "methods": study.preparer.chains.main.describe(list(outlines.values()), run.data.unit),
        "versions": dict(_versions()),
        "code": digest(study_code(), [code for each in design.sources if (code := each.reader_code)]),
        "device": device.type,
        "study_name": run.data.study_name(),
        "data_digest": digest(labelled, places, *values),
        "recordings": [
            KnownRecording(
                name=each.path.name,
                subject=each.subject,
                session=each.session,
                digest=each.digest,
                options=dict(each.options),
                label=each.label,
                limit=(design.limits or {}).get(at),
            )
            for at, each in enumerate(design.sources)
        ],
        "event_locked": design.kind.event_locked,
        "balanced": sum(each.selection.has_blocks for each in study.preparer.subjects),
        "events": {name: label for each in design.sources for name, label in each.events.items()},
        "stages": design.has_stages and run.control != "time",
        "tmin": design.tmin,
        "context": [count * run.data.window for count in design.reach],
        "classes": design.classes,
        "unit": design.kind.unit,
        "subject_classes": design.kind.class_of_each_subject(),
        "sites": dict(design.sites) if design.sites else None,
        "confounds": confounds,
        "layout": cast(StoredLayout, asdict(design.layout)),
        "folds": [fold.to_dict() for fold in design.folds],
        "windows": study.counts,
        "quality": study.quality,
        "preparation": outlines,
        **stored_findings(findings),
    }
