"""The steps that learn from a fold's training subjects, on the whole study at once. Nothing of this is cached."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from torch import Tensor

from npa.loading.subject_preparer import SubjectPreparer
from npa.preprocessing.calibration import Calibration, equalised
from npa.preprocessing.chain import Chain, Passage, Population, Store, calibrated
from npa.storage.records import dumped


@dataclass
class FoldChain:
    """Takes all `subjects` from the end of the chain's fixed part to its end, one step at a time.

    `measures` are those of the first of these steps, whose input no fold changes. They are filled in once.
    """

    chain: Chain
    subjects: Sequence[SubjectPreparer]
    passages: dict[str, Passage]
    stores: Mapping[str, Store]
    measures: dict[str, Any]

    def learn(self, place: int, trained: Collection[str], population: Population) -> None:
        """Add to `population` what the step at `place` takes from the subjects who are `trained` on."""
        step = self.chain.steps[place]
        training = [each for each in self.subjects if each.id in trained]
        if self.chain.is_pooled(place):
            parts = [self._calibration(subject, place) for subject in training]
            pooled = _joined(parts)
            if parts[0].measured is not None:
                pooled = replace(pooled, measured=step.combine([part.measured for part in parts]))
            own = step.pool(step.survey(pooled)[None]) if step.has_population else None
            population.learned[place] = dumped(calibrated(step, pooled, own))
        elif step.has_population:
            surveys = []
            for subject in training:
                with subject.naming():
                    surveys.append(step.survey(self._calibration(subject, place)))
            population.parts[place] = step.pool(np.stack(surveys))

    def apply(self, place: int, population: Population) -> None:
        step = self.chain.steps[place]
        shared = step.restore(population.learned[place]) if self.chain.is_pooled(place) else None
        for subject in self.subjects:
            with subject.naming(), subject.named_warnings():
                learned = shared or calibrated(step, self._calibration(subject, place), population.parts.get(place))
                store = None if step.lazy else self.stores[subject.name]
                self.passages[subject.name] = self.passages[subject.name].through(learned, store)

    def _calibration(self, subject: SubjectPreparer, place: int) -> Calibration:
        calibration = self.passages[subject.name].calibration
        step = self.chain.steps[place]
        known = self.measures if place == self.chain.fixed else {}
        if subject.name not in known:
            with subject.naming():
                known[subject.name] = step.measure(calibration)
        return replace(calibration, measured=known[subject.name])


def _joined(parts: Sequence[Calibration]) -> Calibration:
    """Join several calibrations into one, in which every part weighs the same."""
    shares = []
    n_pieces = 0
    n_recordings = 0
    counts = [1 + max(each.piece for each in part.stretches) for part in parts]
    for part, count in zip(parts, counts, strict=True):
        shares.append(
            [
                each._replace(piece=each.piece + n_pieces, recording=each.recording + n_recordings)
                for each in part.stretches
            ]
        )
        n_pieces = n_pieces + count
        n_recordings = 1 + max(each.recording for each in shares[-1])
    band = max(part.channels.band[0] for part in parts), min(part.channels.band[1] for part in parts)
    bads = [name for name in parts[0].channels.bads if all(name in part.channels.bads for part in parts)]
    channels = replace(parts[0].channels, band=band, bads=bads)
    return Calibration(_Joined([part.signal for part in parts], counts), equalised(shares), channels)


@dataclass(frozen=True)
class _Joined:
    signals: Sequence[Iterable[Tensor]]
    counts: Sequence[int]  # of the pieces that are needed of each

    def __iter__(self) -> Iterator[Tensor]:
        for signal, count in zip(self.signals, self.counts, strict=True):
            yield from islice(signal, count)
