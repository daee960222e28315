"""The chains of a study, and what they take from a fold's training subjects."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from torch import Tensor

from npa.config.preprocess import Preprocess
from npa.design.design import Design
from npa.loading.subject_preparer import SubjectPreparer
from npa.preprocessing.calibration import Calibration, equalised
from npa.preprocessing.chain import Chain, Passage, Population
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.steps.scaling import Scale
from npa.storage.records import dumped


@dataclass(frozen=True)
class Chains:
    """`main` makes the decoder's input. Windows are rejected by their size after `judge`, which only cleans."""

    main: Chain
    judge: Chain | None = None

    @classmethod
    def of(cls, design: Design, preprocess: Preprocess, align: str, adapt: str) -> Self:
        data, layout = design.data, design.layout
        shared: dict[str, Any] = {
            "reference": data.reference,
            "bad_channels": data.bad_channels,
            "bad_spans": data.bad_spans,
            "pooled": adapt == "none",
        }
        main = build_chain(
            preprocess,
            fit_range=data.fit_range,
            event_locked=design.event_locked,
            channels=None if layout.channels == layout.eeg else layout.channels,
            scale=Scale.parse({"align": align, "detrend": data.detrend}),
            **shared,
        )
        return cls(main, build_chain(Preprocess(filter="none"), **shared) if data.reject_uv else None)

    def to_dict(self) -> dict[str, Any]:
        return {"main": self.main.to_dict(), "judge": self.judge.to_dict() if self.judge else None}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(Chain.from_dict(stored["main"]), Chain.from_dict(stored["judge"]) if stored["judge"] else None)

    @property
    def per_fold(self) -> bool:
        """Whether the prepared signal depends on who the training subjects are."""
        return self.main.pooled_from is not None or any(step.has_population for step in self.main.steps)


def learn_population(chain: Chain, training: Sequence[SubjectPreparer]) -> Population:
    if chain.pooled_from is not None:
        return _learn_whole_steps(chain, training)
    population = Population()
    for place, step in enumerate(chain.steps):
        if step.has_population:
            surveys = []
            for subject in training:
                with subject.naming():
                    surveys.append(subject.survey(chain, place, population))
            population.parts[place] = step.pool(np.stack(surveys))
    return population


def _learn_whole_steps(chain: Chain, training: Sequence[SubjectPreparer]) -> Population:
    """One calibration, in which every training subject weighs the same."""
    parts, shares, n_pieces, n_recordings = [], [], 0, 0
    for subject in training:
        with subject.naming():
            cleaned = subject.cleaned(chain)
        parts.append(subject.passage(cleaned).calibration)
        shares.append(
            [
                each._replace(piece=each.piece + n_pieces, recording=each.recording + n_recordings)
                for each in parts[-1].stretches
            ]
        )
        n_pieces, n_recordings = n_pieces + len(cleaned.record.pieces), 1 + max(each.recording for each in shares[-1])
    band = max(part.channels.band[0] for part in parts), min(part.channels.band[1] for part in parts)
    signal = _Joined([part.signal for part in parts])
    pooled = Calibration(signal, equalised(shares), replace(parts[0].channels, band=band))
    # Nothing is stored between the steps: the whole study's signal would have to be, and only estimates are wanted.
    learned = chain.run(Passage(pooled), lambda pieces: pieces, start=chain.shared).learned
    return Population(learned={place: dumped(each) for place, each in enumerate(learned, chain.shared)})


@dataclass(frozen=True)
class _Joined:
    signals: Sequence[Iterable[Tensor]]

    def __iter__(self) -> Iterator[Tensor]:
        for signal in self.signals:
            yield from signal
