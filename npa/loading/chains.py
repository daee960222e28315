"""The chains of a study, and what they take from a fold's training subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from npa.loading.layout import Layout
from npa.loading.preparation import Group
from npa.loading.settings import Data
from npa.preprocessing.chain import Chain, Population
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.settings import Preprocess
from npa.preprocessing.steps.scaling import Scale


@dataclass(frozen=True)
class Chains:
    """`main` makes the decoder's input. Windows are rejected by their size after `judge`, which only cleans."""

    main: Chain
    judge: Chain | None = None

    @classmethod
    def of(cls, data: Data, preprocess: Preprocess, align: str, layout: Layout) -> Self:
        shared: dict[str, Any] = {
            "reference": data.reference,
            "bad_channels": data.bad_channels,
            "bad_spans": data.bad_spans,
        }
        main = build_chain(
            preprocess,
            fit_range=data.fit_range,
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
        return any(step.has_population for step in self.main.steps)


def learn_population(chain: Chain, training: Sequence[Group]) -> Population:
    population = Population()
    for place, step in enumerate(chain.steps):
        if step.has_population:
            surveys = []
            for group in training:
                with group.naming():
                    surveys.append(group.survey(chain, place, population))
            population.parts[place] = step.pool(np.stack(surveys))
    return population
