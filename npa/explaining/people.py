"""Each held-out person as their fold's decoder met them, beside the same windows in unmixed channels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import torch

from npa.batching.unmixed import UnmixedWindows
from npa.batching.windows import Windows
from npa.decoding.predictors.links import LogProbabilities
from npa.decoding.predictors.predictor import Predictor, State
from npa.design.design import Design
from npa.explaining.reopened import Reopened
from npa.fitted.pipeline import FittedPipeline
from npa.fitted.signal import SubjectSignal
from npa.preparing.subject import Subject

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class HeldOutPerson:
    """A subject in one fold, or under `data.fit_scope=session` one of their sessions."""

    design: Design
    tested: np.ndarray  # their test rows in the design
    signal: SubjectSignal  # one that has their calibrated steps
    windows: Windows  # all that the decoder is given
    scored: np.ndarray  # the row of their bank for each of the `tested`
    unmixed: UnmixedWindows  # with the rows of that bank
    predictor: Predictor
    states: dict[str, State]  # from their true signal, so that the decoder cannot adapt a change away

    @property
    def subject(self) -> str:
        return self.signal.subject.id

    @property
    def targets(self) -> np.ndarray:
        return self.design.targets[self.tested]

    @cached_property
    def outputs(self) -> np.ndarray:
        return self.predict(self.windows)

    def predict(self, version: Windows) -> np.ndarray:
        """Give the outputs for the tested rows of some `version` of their windows."""
        return self.predictor.predict(version, self.states)[self.scored]

    def scores(self, outputs: np.ndarray) -> np.ndarray:
        """Turn probabilities into logits that add up to zero. A number stays as it is."""
        if self.design.data.target:
            return outputs
        logarithms = LogProbabilities().scores(outputs)
        return logarithms - logarithms.mean(1, keepdims=True)


def for_each_person(reopened: Reopened, task: str, work: Callable[[HeldOutPerson], T]) -> list[T]:
    """Do the `work` for everyone, one person in memory at a time."""
    design = reopened.study.design

    def of_fold(index: int) -> list[T]:
        pipeline = reopened.stored.pipeline(index)
        rows = design.test_rows(design.folds[index])
        units = design.windows.unit.to_numpy()[rows]
        outputs = np.zeros((len(rows), len(design.classes)))
        results = []
        for subject in reopened.study.preparer.subjects:
            if (own := units == subject.name).any():
                person = _held_out(reopened, pipeline, subject, rows[own])
                outputs[own] = person.outputs
                results.append(work(person))
        reopened.check_outputs(index, outputs)
        return results

    return [result for results in reopened.by_fold(task, of_fold) for result in results]


def _held_out(reopened: Reopened, pipeline: FittedPipeline, subject: Subject, tested: np.ndarray) -> HeldOutPerson:
    design = reopened.study.design
    device: torch.device = reopened.study.signal.device
    table = design.windows.iloc[tested]
    if pipeline.adaptation.as_in_use:
        parts = pipeline.signals_in_use([subject], table, device)
    else:
        whole = pipeline.finish(SubjectSignal.calibrating(subject, pipeline.chains, device))
        parts = [(whole, whole.located(pipeline.predictor.reach))]
    prepared = pipeline.gathered(parts)
    windows = reopened.study.within_parts(prepared.windows)
    signal = parts[0][0]
    pieces = (piece for each, _ in parts for piece in each.cleaned.calibration.signal)
    channels = [signal.cleaned.calibration.channels.names.index(name) for name in design.layout.channels]
    unmixed = UnmixedWindows(pieces, channels, prepared.places, design.n_times, design.layout.sfreq, device)
    predictor = pipeline.predictor
    scored = prepared.rows_of(table)
    return HeldOutPerson(design, tested, signal, windows, scored, unmixed, predictor, predictor.states(windows))
