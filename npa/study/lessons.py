"""What a fold learns ahead of its decoders: the chain, the linear decoders' features and the members' weights.

The folds of a team share it, as it comes only from subjects that all of them train on.
"""

from dataclasses import dataclass, replace
from typing import Self

from npa.config.model import Model
from npa.config.run import Run
from npa.decoding.decoders import is_linear
from npa.decoding.ensemble import stacking_weights
from npa.decoding.features import Linear
from npa.decoding.training import learn_features, untrained_decoder
from npa.design.folds import Fold, member_seed
from npa.loading.signal import PreparedSignal, TrainingView
from npa.loading.study import Study

_NEGLIGIBLE = 0.01  # of all stacking weights together


@dataclass(frozen=True)
class Lessons:
    signal: PreparedSignal
    features: dict[str, Linear]  # the linear members, which have learned their features and are not fitted yet
    weights: dict[str, float]  # of the members that count
    stacked: bool

    @classmethod
    def of(cls, run: Run, study: Study, index: int) -> Self:
        """Learn them for the fold with that `index`. They are the same for each fold of its team."""
        folds = study.design.folds
        fold = folds[index]
        signal = study.signal_for(fold)
        view = study.view(replace(fold, train_subjects=fold.teachers), signal).training
        if fold.shared:
            index = next(at for at, other in enumerate(folds) if other.shared == fold.shared)
            view = replace(view, validation=view.validation.only(view.validation.rows < 0))  # Each has its own.
        members = study.design.kind.decoders(run.model)
        seeds = {name: member_seed(run.seed, index, number) for number, name in enumerate(members)}
        linear = _linear_members(members, view, seeds)

        # A member is weighed on subjects whose classes it has not seen, so one that learns from classes must wait.
        blind = {name: decoder for name, decoder in linear.items() if not getattr(decoder, "supervised", False)}
        for decoder in blind.values():
            learn_features(decoder, view)
        weights = {name: member.weight for name, member in members.items()}
        stacked = run.model.combine == "stacked" and len(members) > 1
        if stacked:
            features = [blind.get(name) for name in members]
            found = stacking_weights(list(members.values()), features, view, list(seeds.values())[-1])
            least = _NEGLIGIBLE * sum(found)
            weights = {name: weight for name, weight in zip(members, found, strict=True) if weight >= least}
        for name in weights:
            if name in linear and name not in blind:
                learn_features(linear[name], view)
        return cls(signal, {name: linear[name] for name in weights if name in linear}, weights, stacked)


def _linear_members(members: dict[str, Model], view: TrainingView, seeds: dict[str, int]) -> dict[str, Linear]:
    built = {name: untrained_decoder(model, view, seeds[name]) for name, model in members.items() if is_linear(model)}
    return {name: decoder for name, decoder in built.items() if isinstance(decoder, Linear)}


class LessonMemory:
    """Keeps the lessons of the team that a worker is busy with."""

    def __init__(self) -> None:
        self._fold: Fold | None = None
        self._lessons: Lessons | None = None

    def lessons(self, run: Run, study: Study, index: int) -> Lessons:
        fold = study.design.folds[index]
        if not fold.shared:
            return Lessons.of(run, study, index)
        if self._lessons is None or self._fold is None or self._fold.shared != fold.shared:
            self._lessons = None  # The last team's signal goes before the next one's is made.
            self._lessons = Lessons.of(run, study, index)
            self._fold = fold
        return self._lessons
