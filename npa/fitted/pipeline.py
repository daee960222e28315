"""A chain and a model, fitted together for one level of `adapt=`, and what they keep of a person."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from npa.config.adaptation import Adaptation
from npa.decoding.predictors.predictor import Predictor, State, on_cpu
from npa.errors import InputError
from npa.fitted.signal import Prepared, SubjectSignal, gathered
from npa.preparing.chains import Chains
from npa.preparing.choosing import for_calibrating
from npa.preparing.selection import KnownCuts
from npa.preparing.subject import Subject
from npa.preparing.windows import Located
from npa.preprocessing.chain import Population
from npa.preprocessing.step import Calibrated


class Score(NamedTuple):
    """A cross-validated balanced accuracy or mean absolute error, with its 95 % interval."""

    mean: float
    low: float
    high: float
    common: float  # on the windows that were scored at every level of a decoder, which ranks the levels
    caution: str = ""
    dummy: float | None = None  # the error of predicting a number's mean


@dataclass(frozen=True, eq=False)
class PersonalCalibration:
    """All that was learned from one person's calibration. It holds no sample."""

    channels: list[str]  # those that its steps take
    set_aside: list[str]  # the channels that are bad before a recording is read
    bads: list[str]  # those that its steps treat as bad
    steps: list[Calibrated]
    rejection_steps: list[Calibrated]
    seconds: float  # of signal that calibrated
    state: State = field(default_factory=dict)
    cuts: dict[str, list[tuple[int, int, int]]] = field(default_factory=dict)  # to equal amounts, by recording's hash
    sessions: dict[str, str] = field(default_factory=dict)  # of the recordings that calibrated, by their hashes

    @classmethod
    def of(cls, signal: SubjectSignal) -> "PersonalCalibration":
        """Keep what the chain has learned from a `signal`. One that is the same for everyone has nothing to keep."""
        personal = not signal.chains.main.by_recording
        return cls(
            channels=signal.subject.layout.eeg,
            set_aside=signal.set_aside,
            bads=signal.bads,
            steps=list(signal.passage.learned) if personal else [],
            rejection_steps=list(signal.for_rejection.learned) if personal and signal.for_rejection else [],
            seconds=sum(signal.passage.calibration.lengths) / signal.kept.sfreq,
        )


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
        signal = self._calibrating(subject, device)
        person = self.gathered([(signal, signal.located())]).windows.person(subject.name)
        cuts = {} if self.adaptation.as_in_use else _cuts_of(signal)  # These same recordings are decoded afterwards.
        sessions = {source.digest: source.session for source in subject.sources if source.session}
        state = on_cpu(self.predictor.adapt(person))
        return replace(PersonalCalibration.of(signal), state=state, cuts=cuts, sessions=sessions)

    def prepare(
        self, recording: Subject, calibration: PersonalCalibration | None, device: torch.device
    ) -> SubjectSignal:
        """Prepare all of a single `recording`, under a person's `calibration` if its level has one."""
        recording = replace(recording, offset_seconds=self.adaptation.offset_seconds)
        if calibration is None or not calibration.steps:
            return self.finish(SubjectSignal.calibrating(recording, self.chains, device))
        recording = replace(recording, layout=replace(recording.layout, eeg=calibration.channels))
        if calibration.cuts and (spans := calibration.cuts.get(recording.sources[0].digest)):
            selection = KnownCuts(spans=spans, planned=recording.windows, n_times=recording.n_times)
            recording = replace(recording, selection=selection)
        steps = calibration.steps, calibration.rejection_steps
        return SubjectSignal.after_steps(recording, self.chains, device, steps, calibration.set_aside)

    def as_in_use(
        self, subjects: Sequence[Subject], scored: pd.DataFrame | None, device: torch.device
    ) -> tuple[Prepared, np.ndarray]:
        """Calibrate for each of the `subjects`, and prepare each of their recordings by itself, as for a new person.

        Also give the rows of the `scored` windows, by their `recording` and `onset`. By default those are all rows.
        """
        prepared = self.gathered(self.signals_in_use(subjects, scored, device))
        return prepared, prepared.windows.rows if scored is None else prepared.rows_of(scored)

    def signals_in_use(
        self, subjects: Sequence[Subject], scored: pd.DataFrame | None, device: torch.device
    ) -> list[tuple[SubjectSignal, Located]]:
        """Give the signal of each calibration and of each recording, with its windows."""
        wanted = None if scored is None else pd.MultiIndex.from_frame(scored[["recording", "onset"]])
        parts = []
        for subject in subjects:
            calibration = None
            if self.adaptation.calibrates:
                signal = self._calibrating(subject, device)
                calibration = PersonalCalibration.of(signal)
                located = signal.located()
                parts.append((signal, located._replace(planned=located.planned.iloc[:0])))
            for index in subject.windows.source.unique().tolist():
                recording = subject.only([index])
                if scored is None or (scored.recording == str(recording.sources[0].path)).any():
                    recording = recording.throughout() if self.adaptation.level == "running" else recording
                    signal = self.prepare(recording, calibration, device)
                    parts.append((signal, _to_decode(signal.located(self.predictor.reach), wanted)))
        return parts

    def _calibrating(self, subject: Subject, device: torch.device) -> SubjectSignal:
        """Calibrate the chain. A recording that gives nothing to it has no say in its bad channels either."""
        everything = subject.only(range(len(subject.sources)))
        selected = for_calibrating(everything, self.adaptation)
        if self.adaptation.apart and len(subject.sources) > 1:
            selected = for_calibrating(
                everything.only(selected.calibrating_recordings(self.chains.main)), self.adaptation
            )
        return self.finish(SubjectSignal.calibrating(selected, self.chains, device))

    def gathered(self, parts: Sequence[tuple[SubjectSignal, Located]]) -> Prepared:
        classes = self.predictor.task.classes
        if self.adaptation.level != "labelled":
            return gathered(parts)
        if self.predictor.task.is_number:
            if any(located.calibrating.label.isna().all() for _, located in parts if len(located.calibrating)):
                raise InputError(f"At adapt=labelled, the calibration needs values of {classes[0]}.")
            parts = [
                (signal, each._replace(calibrating=each.calibrating.dropna(subset="label"))) for signal, each in parts
            ]
            return gathered(parts, lambda labels: labels.to_numpy(float))
        if any(not located.calibrating.label.isin(classes).all() for _, located in parts):
            raise InputError(
                f"At adapt=labelled, each calibrating window needs one of {', '.join(classes)} as its class."
            )
        return gathered(parts, pd.Index(classes).get_indexer)


def _to_decode(located: Located, scored: pd.MultiIndex | None) -> Located:
    """Let none of the windows calibrate. One that a study has found usable is kept, as every condition must have it."""
    planned = located.planned.assign(weight=np.nan)
    if scored is not None:
        planned.loc[pd.MultiIndex.from_frame(planned[["recording", "onset"]]).isin(scored), "dropped"] = ""
    return located._replace(planned=planned)


def _cuts_of(signal: SubjectSignal) -> dict[str, list[tuple[int, int, int]]]:
    """List the cuts to equal amounts, each with the number of its piece within its own recording."""
    owners = [piece.recording for piece in signal.kept.recorded]
    cuts = defaultdict(list)
    for cut in signal.kept.cuts or []:
        if cut.rows:
            owner = owners[cut.piece]
            cuts[signal.subject.sources[owner].digest].append((cut.piece - owners.index(owner), cut.start, cut.stop))
    return dict(cuts)
