"""A design together with its prepared signal, and one fold's view of both."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
import torch

from npa.batching.split import Split, TrainingView
from npa.batching.windows import LabelledWindows, Windows
from npa.config.adaptation import TIMED, Adaptation, Statistics
from npa.config.model import Training
from npa.design.design import Design
from npa.design.sources import how_to_exclude
from npa.errors import InputError
from npa.filters.learnable import LearnableAmplifier
from npa.findings.raising import collect_findings, pass_on
from npa.findings.wording import worded
from npa.loading.quality import Quality, WindowCount, count_windows, doubts, measure_quality
from npa.loading.signal import PreparedSignal
from npa.loading.study_preparer import StudyPreparer
from npa.preparing.windows import PLACES, locate_windows
from npa.preprocessing.chain import Population
from npa.spectra.fit import SpectralFit

_MOST_ABSENT = 0.25  # of the subjects


@dataclass(frozen=True, eq=False)
class FoldView:
    training: TrainingView
    test: Windows
    population: Population | None


@dataclass(frozen=True, eq=False)
class Study:
    """The `design` has the windows that are usable in the `signal`."""

    design: Design
    signal: PreparedSignal
    preparer: StudyPreparer
    counts: dict[str, dict[str, WindowCount]]
    quality: dict[str, Quality]

    @property
    def statistics(self) -> Statistics:
        """Where a model takes a person's means from. Those of groups must be the training subjects'."""
        return self.preparer.adaptation.statistics if self.design.kind.own_scale else "pooled"

    def on(self, device: torch.device, share: float = 1.0) -> Self:
        """Give the same study with at most that `share` of the memory budget of `device`."""
        return replace(self, signal=replace(self.signal, device=device, share=share), preparer=self.preparer.on(device))

    def signal_for(self, subjects: Collection[str] | None) -> PreparedSignal:
        """Give the signal under a chain that is fitted to those training `subjects`, or by default to everybody.

        Nothing is copied, unless the chain learns from the training subjects: then it is prepared anew.
        """
        if subjects is not None and self.preparer.chains.per_fold:
            return self.signal_with(subjects)
        lost = not all(each.path or each.held for each in self.signal.units.values())  # in a copy
        return self.signal_with(self.signal.population or []) if lost else self.signal

    def signal_with(self, source: Collection[str] | Population, describe: bool = False) -> PreparedSignal:
        """Prepare the signal with what the chain takes from those training subjects, or from a stored fold."""
        with collect_findings():  # they have been given
            units, population = self.preparer.prepare(source, describe)
        return replace(self.signal, units=units, population=population)

    def view(self, split: Split, signal: PreparedSignal) -> FoldView:
        """Give the windows of a `split`, with labels for all but its test rows."""
        design = self.design
        train, validation = (
            LabelledWindows(**vars(self.within_parts(signal.windows(rows))), targets=design.targets[rows])
            for rows in (split.train, split.validation)
        )
        initial_filter = None
        if self.preparer.chains.learnable:  # It starts from the fits of the training subjects alone.
            fits = [SpectralFit(**signal.units[name].record.filter["fit"]) for name in dict.fromkeys(train.units)]
            initial_filter = LearnableAmplifier.from_fits(fits, design.layout.sfreq).fit
        training = TrainingView(
            train=train,
            validation=validation,
            n_classes=len(design.classes),
            settings=signal.training,
            statistics=self.statistics,
            kind=design.kind,
            initial_filter=initial_filter,
            reach=design.reach,
            cross_validates=bool(design.data.covariates),
        )
        return FoldView(training, self.within_parts(signal.windows(split.test)), signal.population)

    def within_parts(self, windows: Windows) -> Windows:
        """Where folds hold out parts of a subject, keep the context of each window inside its own part."""
        planned = self.design.windows
        if "part" not in planned or not any(self.design.reach):
            return windows
        onsets = planned.groupby(["recording", "part"]).onset
        spans = planned.assign(first=onsets.transform("min"), last=onsets.transform("max"))
        origins = windows.origins
        places = pd.MultiIndex.from_arrays([origins.recordings, origins.onsets])
        spans = spans.set_index(["recording", "onset"])[["first", "last"]].reindex(places)
        return replace(windows, origins=replace(origins, spans=spans.to_numpy(float)))


def prepare_study(
    design: Design, preparer: StudyPreparer, training: Training, source: Collection[str] | Population
) -> Study:
    """A chain that learns from training subjects does so from the `source`: some subjects, or a stored fold."""
    preparer.check_resources()
    prepared, population = preparer.prepare(source, describe=True)
    tables = []
    extra = []
    n_pieces = 0
    n_sources = 0
    for subject in preparer.subjects:
        kept = prepared[subject.name].record.kept
        rejection = preparer.chains.rejection
        with subject.naming():
            for_rejection = subject.cleaned(rejection).signal() if rejection else None
            table, *further = locate_windows(subject, kept, for_rejection, design.reach)
        tables.append(table.assign(piece=table.piece + n_pieces, source=table.source + n_sources))
        extra += [each[PLACES].assign(piece=each.piece + n_pieces) for each in further if len(each)]
        n_pieces = n_pieces + len(kept.pieces)
        n_sources = n_sources + len(subject.sources)
    planned = pd.concat(tables, ignore_index=True)
    counts = count_windows(planned)
    usable_windows = planned[planned.dropped == ""].reset_index(drop=True)
    absent = _without_windows(design, planned, counts, preparer.adaptation)
    _check_sessions(planned)

    quality = {}
    for name in filter(counts.__contains__, design.subjects):
        own_units = [(subject, prepared[subject.name]) for subject in preparer.subjects if subject.id == name]
        quality[name] = measure_quality(own_units, counts[name])
        pass_on(finding.about(name) for finding in doubts(quality[name], counts[name]))
    places = pd.concat([usable_windows[PLACES], *extra], ignore_index=True)
    signal = PreparedSignal(
        prepared,
        places,
        design.n_times,
        design.data.detrend,
        training,
        preparer.device,
        population,
        preparer.chains.baseline,
        preparer.chains.clip,
    )
    classes = sorted(set(design.windows.label))
    usable = replace(design, windows=usable_windows[design.windows.columns], classes=classes, absent=absent)
    return Study(usable, signal, preparer, counts, quality)


def _without_windows(
    design: Design, planned: pd.DataFrame, counts: Mapping[str, Any], adaptation: Adaptation
) -> dict[str, set[str]]:
    """Give the planned classes of those few subjects whose calibration took all their signal. Others are refused."""
    present = set(planned.subject[planned.dropped == ""])
    empty = [subject for subject in design.subjects if subject not in present]
    if empty and adaptation.apart and len(empty) <= _MOST_ABSENT * len(design.subjects):
        pass_on([replace(worded("only_calibration"), subjects=empty)])
    elif empty:
        also = " or preprocess.calibration" if adaptation.level in TIMED else ""
        raise InputError(
            f"Subject {empty[0]} has no usable window of {design.data.window:g} s ({counts.get(empty[0], {})}). "
            f"Shorten data.window{also}, raise data.reject_uv, or {how_to_exclude(empty[0])}."
        )
    return {subject: design.classes_of[subject] for subject in empty}


def _check_sessions(planned: pd.DataFrame) -> None:
    in_session, in_subject = (planned.groupby(key).label.transform("nunique") for key in ("unit", "subject"))
    if len(lacking := planned.unit[in_session < in_subject]):
        raise InputError(
            f"Session {lacking.iloc[0]} lacks a class, so a fit per session could write the label into the "
            "signal. Use data.fit_scope=subject."
        )
