"""Fitting a pipeline to the training rows of a split. A fold and the final fit go through the same calls."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from npa.batching.split import Seed, Split
from npa.config.run import Run
from npa.decoding.building import Task
from npa.decoding.predictors.choosing import predictor_for
from npa.decoding.predictors.ensemble import Ensemble
from npa.decoding.predictors.predictor import OnEpoch, ignore_epoch
from npa.design.design import Design
from npa.design.folds import validation_subjects
from npa.fitted.pipeline import FittedPipeline
from npa.loading.signal import PreparedSignal
from npa.loading.study import Study


class FeatureFit(NamedTuple):
    """All that is fitted ahead of the classifiers: the chain, the linear models' features and the members' weights."""

    signal: PreparedSignal
    predictor: Ensemble


def unfitted_predictor(run: Run, design: Design) -> Ensemble:
    """Make the run's predictor, of those members that suit the design."""
    task = Task(design.layout, design.n_times, design.classes, bool(design.data.target))
    return predictor_for(run.model, task, design.kind.decoders(run.model, len(design.layout.channels)))


def fit_features(run: Run, study: Study, split: Split, seed: Seed, subjects: Collection[str] | None) -> FeatureFit:
    """Fit the chain to those `subjects`, by default to everybody, and the features to the split's training rows."""
    signal = study.signal_for(subjects)
    view = study.view(split, signal).training
    return FeatureFit(signal, unfitted_predictor(run, study.design).fit_features(view, seed))


def fit_split(
    study: Study, split: Split, features: FeatureFit, seed: Seed, on_epoch: OnEpoch = ignore_epoch
) -> FittedPipeline:
    """Fit the classifiers on top of the `features`."""
    predictor = features.predictor.fit(study.view(split, features.signal).training, seed, on_epoch)
    return FittedPipeline(study.preparer.adaptation, study.preparer.chains, features.signal.population, predictor)


def fit_everybody(run: Run, study: Study, on_epoch: OnEpoch = ignore_epoch) -> FittedPipeline:
    """Fit to all subjects. Only a training that is stopped or chosen by its validation loss holds some of them out."""
    design = study.design
    validates = run.trainer.keep == "best" or run.trainer.patience
    validation = validation_subjects(design.classes_of, run.folds) if validates else []
    training = [subject for subject in design.classes_of if subject not in validation]
    split = Split(design.rows(training), design.rows(validation))
    seed = Seed(run.seed, len(design.folds))
    features = fit_features(run, study, split, seed, training if validation else None)
    return fit_split(study, split, features, seed, on_epoch)


@dataclass
class SharedFits:
    """Fits each fold's features, and keeps the latest for the next fold that shares it."""

    _subjects: list[str] | None = None
    _fit: FeatureFit | None = None

    def of_fold(self, run: Run, study: Study, index: int) -> FeatureFit:
        design = study.design
        fold = design.folds[index]
        if not fold.shared:
            subjects = fold.train_subjects if fold.part is None else None
            return fit_features(run, study, design.split(fold), Seed(run.seed, index), subjects)
        if self._fit is None or self._subjects != fold.shared:
            self._fit = None  # The last signal goes before the next one is made.
            first = [other.shared for other in design.folds].index(fold.shared)
            split = Split(design.rows(fold.shared))  # Each of the folds has its own validation subjects.
            self._fit = fit_features(run, study, split, Seed(run.seed, first), fold.shared)
            self._subjects = fold.shared
        return self._fit
