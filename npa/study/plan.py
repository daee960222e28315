"""What a run is going to do, checked and written down before any training."""

from collections.abc import Sequence
from dataclasses import asdict
from importlib import import_module
from importlib.metadata import version
from typing import NamedTuple, cast

import torch
from torch import nn

import npa
from npa.decoding.decoders import build_decoder
from npa.decoding.models.estimator import EstimatorDecoder
from npa.decoding.models.linear import FeatureRegression
from npa.errors import InputError, check_choice, warn
from npa.loading.cache import Cache
from npa.loading.cohort import Progress
from npa.loading.folds import Fold, check_enough, make_folds
from npa.loading.noise import with_noise
from npa.loading.resources import require_memory
from npa.loading.settings import ADAPT_CHOICES
from npa.loading.sources import find_sources
from npa.loading.study_data import StudyData
from npa.loading.weighing import Everything
from npa.loading.windows import subject_labels
from npa.recordings.source import Source
from npa.spectra.fit import SpectralFit
from npa.storage import digest
from npa.study.folder import FORMAT_VERSION
from npa.study.records import KnownRecording, Plan, StoredLayout
from npa.study.settings import Run

_LIBRARIES = ("torch", "lightning", "braindecode", "mne", "specparam", "numpy", "scipy", "scikit-learn")


class Demand(NamedTuple):
    """What one fold takes, roughly."""

    effort: float  # samples to go through
    memory: float  # bytes


def prepare(run: Run, progress: Progress, sources: Sequence[Source] | None) -> tuple[StudyData, list[Fold], Demand]:
    check_choice("adapt", run.adapt, ADAPT_CHOICES)
    cache = Cache(run.cache.dir, run.cache.max_gb)
    if run.control == "noise" and not (sources and sources[0].noise):  # a user's function has had it already
        sources = with_noise(sources or find_sources(run.data), run.data, run.seed, cache)
    data = StudyData(
        run.data,
        run.preprocess,
        run.trainer,
        align=run.align,
        adapt=run.adapt,
        early_against_late=run.control == "time",
        cache=cache,
        sources=sources,
        progress=progress,
        workers=run.folds.workers,
    )
    check_enough(data.subjects, run.folds)
    stand_in = SpectralFit(0, 0, 1) if run.preprocess.learnable else None
    members = run.model.decoders_for(data.event_locked).values()
    decoders = [build_decoder(each, data.layout, data.n_times, 2, stand_in) for each in members]
    data.setup()
    if len(data.classes) < 2:
        raise InputError(f"Decoding needs 2 classes at least, and all windows are {data.classes[0]!r}.")
    if lost := set(data.classes) - set(data.windows.label):
        raise InputError(f"No window of the class {min(lost)!r} is usable. Check data.window and data.reject_uv.")
    demand = _demand(data, decoders)

    if run.control == "shuffle_labels":
        data.shuffle_labels(run.seed)
    elif run.control == "swap_classes":
        if not run.folds.across_subjects:
            raise InputError(
                "Within a subject, swapped classes are as easy as the true ones. Use control=time instead."
            )
        data.swap_classes(run.seed, make_folds(_classes_of(data), run.folds))
    if not run.folds.across_subjects:
        return data, data.split_within(run.folds), demand
    classes_of = _classes_of(data)
    if subject_labels(data.windows):
        caution = (
            " The fit, the scaling and the standardised features are per subject, and may remove the very difference "
            "between the groups; adapt=none keeps it."
        )
        warn("Each subject has one class, so scores are computed across subjects." + caution * (run.adapt != "none"))
    else:
        for subject, classes in classes_of.items():
            if len(classes) == 1:
                warn(f"Subject {subject}: lacks a class, and has no two to tell apart. They train, and get no score.")
            elif len(classes) < len(data.classes):
                warn(f"Subject {subject}: lacks a class, and is scored on how well the others are told apart.")
    return data, make_folds(classes_of, run.folds), demand


def _demand(data: StudyData, decoders: Sequence[nn.Module]) -> Demand:
    """Refuses what cannot fit, and imports what the decoders need, so that each worker does not."""
    host, training, window = torch.device("cpu"), data.training, len(data.layout.channels) * data.n_times
    step = 4 * 8 * min(training.batch_size, len(data.windows)) * max(len(data.layout.channels), 64) * data.n_times
    require_memory(step, data.device, "A training step", "Lower trainer.batch_size.")
    effort, memory = 0, float(step)
    for decoder in decoders:
        effort += window * len(data.windows)
        if isinstance(decoder, FeatureRegression):
            table = 4 * decoder.dense.in_features * len(data.windows)
            for device, copies in ((data.device, 2), (host, 4)):  # scikit-learn's are on the host
                require_memory(copies * table, device, "The feature table", "Choose fewer data.channels.")
            memory = max(memory, 4 * table)
            import_module("sklearn.linear_model")
        elif isinstance(decoder, EstimatorDecoder):
            memory = max(memory, 12 * window * len(data.windows))
            require_memory(memory, host, "The estimator's array of windows", "Lower data.sfreq.")
        else:
            effort += window * training.batch_size * training.batches_in(len(data.windows)) * training.max_epochs
            import_module("npa.decoding.descent")
            if training.precision != "32-true" and data.device == host:
                warn(
                    f"On a CPU, trainer.precision={training.precision} means bfloat16, which is slower than 32-true "
                    "unless the CPU has instructions for it."
                )
    if data.chains.per_fold:  # each worker prepares its own signal
        memory += data.cohort.peak_bytes + 8 * sum(group.n_samples for group in data.groups)
    return Demand(effort, memory)


def _classes_of(data: StudyData) -> dict[str, set[str]]:
    return {subject: set(labels) for subject, labels in data.windows.groupby("subject", sort=False).label}


def make_plan(run: Run, data: StudyData, folds: list[Fold], warnings: list[str]) -> Plan:
    labelled = [(each.subject, each.session, each.digest, each.label, each.events) for each in data.sources]
    places = data.windows.onset.round(6).tolist(), run.data.window
    own_labels = subject_labels(data.windows)
    own_classes = {subject: data.classes.index(label) for subject, label in own_labels.items()} if own_labels else None
    outlines = {name: prepared.record.outline for name, prepared in data.prepared.items()}
    return {
        "format_version": FORMAT_VERSION,
        "config": run.model_dump(mode="json"),
        "chains": data.chains.to_dict(),
        "methods": data.chains.main.describe(list(outlines.values()), run.data.fit_scope),
        "versions": {"npa": npa.__version__} | {name: version(name) for name in _LIBRARIES},
        "device": data.device.type,
        "data_digest": digest(labelled, places),
        "recordings": [
            KnownRecording(
                name=each.path.name,
                subject=each.subject,
                session=each.session,
                digest=each.digest,
                options=dict(each.options),
                label=each.label,
            )
            for each in data.sources
        ],
        "event_locked": data.event_locked,
        "balanced": sum(type(group.weighing) is not Everything for group in data.groups),
        "events": {name: label for each in data.sources for name, label in each.events.items()},
        "tmin": data.tmin,
        "classes": data.classes,
        "subject_classes": own_classes,
        "layout": cast(StoredLayout, asdict(data.layout)),
        "folds": [fold.to_dict() for fold in folds],
        "windows": data.counts,
        "quality": data.quality,
        "preparation": outlines,
        "warnings": warnings,
    }
