"""A chain and a model, fitted together for one level of `adapt=`, and what they keep of a person."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch

from npa.decoding.predictors.predictor import Predictor, State, on_cpu
from npa.fitted.signal import Prepared, SubjectSignal
from npa.preparing.chains import Chains
from npa.preparing.choosing import Adaptation, with_selection
from npa.preparing.selection import KnownCuts
from npa.preparing.subject import Subject
from npa.preprocessing.chain import Population
from npa.preprocessing.step import Calibrated


class Score(NamedTuple):
    """A cross-validated balanced accuracy, with its 95 % interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class PersonalCalibration:
    """All that was learned from one person's calibration. It holds no sample."""

    channels: list[str]  # those that its steps take
    set_aside: list[str]  # the channels that are bad before a recording is read
    bads: list[str]  # those that its steps treat as bad
    steps: list[Calibrated]
    judge_steps: list[Calibrated]
    state: State
    cuts: dict[str, list[tuple[int, int, int]]] = field(default_factory=dict)  # to equal amounts, by recording's hash


class Decoded(NamedTuple):
    """One recording's windows, ready for the model."""

    prepared: Prepared
    states: dict[str, State]
    bads: list[str]  # the channels that are bad in it, or in the calibration


@dataclass(frozen=True, eq=False)
class FittedPipeline:
    adaptation: Adaptation
    chains: Chains
    population: Population | None  # what the chain took from the training subjects
    predictor: Predictor
    score: Score | None = None

    def finish(self, signal: SubjectSignal) -> SubjectSignal:
        """Apply the steps that depend on its training subjects."""
        return signal.finished(self.population, self.predictor.task.layout.eeg)

    def calibrate(self, subject: Subject, device: torch.device) -> PersonalCalibration:
        """Learn from that part of a subject's recordings which its level allows."""
        signal = self.finish(SubjectSignal.calibrating(with_selection(subject, self.adaptation), self.chains, device))
        person = signal.prepared().windows.person(subject.name)
        return PersonalCalibration(
            channels=subject.layout.eeg,
            set_aside=signal.set_aside,
            bads=signal.bads,
            steps=list(signal.passage.learned),
            judge_steps=list(signal.judged.learned) if signal.judged else [],
            state=on_cpu(self.predictor.adapt(person)),
            cuts=_cuts_by_recording(signal),
        )

    def prepare(self, recording: Subject, calibration: PersonalCalibration | None, device: torch.device) -> Decoded:
        """Prepare every window of a single `recording`, under a person's `calibration` if its level has one."""
        if calibration is None:
            signal = self.finish(SubjectSignal.calibrating(recording, self.chains, device))
            prepared = signal.prepared()
            return Decoded(prepared, self.predictor.states(prepared.windows), signal.bads)
        recording = replace(recording, layout=replace(recording.layout, eeg=calibration.channels))
        if calibration.cuts and (spans := calibration.cuts.get(recording.sources[0].digest)):
            selection = KnownCuts(spans=spans, planned=recording.windows, n_times=recording.n_times)
            recording = replace(recording, selection=selection)
        steps = calibration.steps, calibration.judge_steps
        signal = SubjectSignal.after_steps(recording, self.chains, device, steps, calibration.set_aside)
        return Decoded(signal.prepared(), {recording.name: calibration.state}, [*calibration.bads, *signal.bads])


def _cuts_by_recording(signal: SubjectSignal) -> dict[str, list[tuple[int, int, int]]]:
    """Count each cut's piece within its own recording."""
    owners = [piece.recording for piece in signal.kept.recorded]
    cuts = defaultdict(list)
    for cut in signal.kept.cuts or []:
        if cut.rows:
            owner = owners[cut.piece]
            cuts[signal.subject.sources[owner].digest].append((cut.piece - owners.index(owner), cut.start, cut.stop))
    return dict(cuts)
