"""The fitted decoder. A fold's and a user's are the same kind of object."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch

from npa.decoding.predictors.predictor import State
from npa.errors import InputError, check_choice, warn
from npa.fitted.inputs import Given, Inputs
from npa.fitted.levels import best_level, check_usable
from npa.fitted.pipeline import FittedPipeline, PersonalCalibration
from npa.fitted.provenance import Provenance
from npa.fitted.rows import with_decisions, with_recording_means
from npa.fitted.signal import Prepared, SubjectSignal, gathered
from npa.fitted.streaming.stream import DecoderStream
from npa.machine import devices
from npa.machine.arithmetic import repeatable
from npa.preparing.choosing import with_selection
from npa.preparing.subject import Subject
from npa.preparing.user_function import Function
from npa.recordings.source import Source
from npa.storage.files import PathLike
from npa.windowing.sources import in_order, unit_of

_MOST_LOST = 0.5  # of a recording's windows, without a warning


class _Decodable(NamedTuple):
    prepared: Prepared
    rows: np.ndarray  # those of its windows that are wanted
    states: dict[str, State] | None  # from a kept calibration


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """A pipeline that was fitted to training subjects, and predicts new recordings.

    `npa.fit` makes one and `npa.load` opens one. It never changes: `calibrate` gives a new decoder. It has a fitted
    pipeline for each level of `adapt=`, and works at one of them.

    Args:
        inputs: What it expects of a recording.
        pipelines: A chain and a model for each level.
        provenance: What it was trained on.
        adapt: The level that it works at, or None if it must be calibrated first.
        calibration: What it has learned of one person.
        function: Your own preprocessing, if it was trained with that.

    Example:
        >>> decoder = npa.fit(npa.train("simulated", model="waveform"))
    """

    inputs: Inputs
    pipelines: Mapping[str, FittedPipeline]
    provenance: Provenance
    adapt: str | None = None
    calibration: PersonalCalibration | None = None
    function: Function | None = None

    @property
    def classes(self) -> list[str]:
        """The classes, in the order of the columns of `predict_proba`. A decoder of a number has none."""
        return [] if self.target else list(self.inputs.classes)

    @property
    def target(self) -> str | None:
        """The name of the number that it predicts, if it predicts one."""
        return self.inputs.data.target

    @property
    def channels(self) -> list[str]:
        """The channels that a recording must have, in the order of an array's rows."""
        return list(self.expects.needed)

    @property
    def sfreq(self) -> float:
        """The rate in Hz that it works at. Recordings are resampled to it."""
        return self.inputs.layout.sfreq

    @property
    def window(self) -> float:
        """The seconds of signal behind each prediction."""
        return self.inputs.data.window

    @property
    def expected(self) -> float | None:
        """The cross-validated balanced accuracy, or mean absolute error, at the level that it works at."""
        score = self.pipelines[self.adapt].score if self.adapt else None
        return score.mean if score else None

    @property
    def levels(self) -> pd.DataFrame:
        """A row for each level of `adapt=`: what a new person `gives`, and the `expected` score, `low` to `high`.

        `common` is the score on the windows that every level was scored on, by which `calibrate` chooses.
        """
        rows = [
            (level, self._gives(level), *(each.score or [np.nan] * 5)[:5]) for level, each in self.pipelines.items()
        ]
        return pd.DataFrame(rows, columns=["adapt", "gives", "expected", "low", "high", "common", "caution"])

    def _gives(self, level: str) -> str:
        return self.pipelines[level].adaptation.gives(self.inputs.data, self.inputs.interleaved)

    def __repr__(self) -> str:
        inputs, trained, target = self.inputs, self.provenance, self.inputs.target
        windows = f"windows of {self.window:g} s"
        if inputs.event_locked:
            windows += f", starting {inputs.data.tmin:g} s from the events {', '.join(inputs.events)}"
        lines = [
            f"Decoder of {target.described()}: {trained.condition} with {trained.model}",
            f"Trained on {trained.n_windows} windows from {trained.n_subjects} subjects of {trained.study}.",
            f"Expects {', '.join(self.channels)}, up to {inputs.highest_frequency:g} Hz, in {windows}.",
            f"{target.title.capitalize()}, {trained.scheme}, with its 95 % interval:",
        ]
        for row in self.levels.itertuples():
            score = "{} ({} to {})".format(*(target.text(each, 2) for each in (row.expected, row.low, row.high)))
            lines.append(f"  {score} at adapt={row.adapt}, if the person gives {row.gives}")
        if (first := next(iter(self.pipelines.values())).score) and first.dummy is not None:
            lines.append(f"A dummy that predicts the training subjects' mean has {target.text(first.dummy)}.")
        lines += [f"Caution at adapt={row.adapt}: {row.caution}" for row in self.levels.itertuples() if row.caution]
        if trained.confounds:
            lines.append(f"Caution: in training, the target also followed from {'; '.join(trained.confounds)}.")
        if self.adapt is None:
            return "\n".join([*lines, "It must be calibrated before it predicts."])
        state = "is calibrated for one person" if self.calibration else "is not calibrated"
        return "\n".join(
            [*lines, f"It {state}, and works at adapt={self.adapt}. Expect {target.text(self.expected or 0, 2)}."]
        )

    def save(self, path: PathLike, overwrite: bool = False) -> Path:
        """Write it to one file of weights and JSON, which holds no signal, subject's name or path.

        Args:
            path: By convention it ends in .npa. An earlier decoder there is replaced.
            overwrite: Also replace a file that is no decoder.
        """
        from npa.fitted.file import save_decoder

        return save_decoder(self, Path(path).expanduser(), overwrite)

    @devices.own_generators()
    def calibrate(
        self,
        recordings: Given | Sequence[Given] = (),
        *,
        adapt: str | None = None,
        interpolate: bool = False,
        sfreq: float | None = None,
        device: str = "auto",
    ) -> Self:
        """Give a decoder for one person, which keeps what it learns from their recordings.

        Args:
            recordings: That person's. A `Recording` says what its class is, and other recordings need events.
            adapt: One of `levels`. By default, the best that the recordings allow. "running" needs none, and is
                never the default, as it adapts to the signal that it decodes.
            interpolate, sfreq, device: As in `predict`.

        Returns:
            A new decoder, whose `adapt` and `expected` say which level it took, and what that scored.

        Example:
            >>> ann = decoder.calibrate([npa.Recording(rest, "ann", label="rest")])
        """
        if adapt is not None:
            check_choice("adapt", adapt, self.pipelines)
            if not self.pipelines[adapt].adaptation.calibrates:
                return replace(self, adapt=adapt, calibration=None)
        if not any(pipeline.adaptation.calibrates for pipeline in self.pipelines.values()):
            warn(f"This decoder takes no calibration, and stays at adapt={self.adapt}.")
            return self
        sources = in_order(self.inputs.sources(recordings, sfreq=sfreq))
        if len(people := dict.fromkeys(source.subject for source in sources)) > 1:
            raise InputError(
                f"A decoder is calibrated for one person, and these recordings are of {', '.join(people)}."
            )
        subject = replace(self.inputs.subject(sources, interpolate), function=self.function)
        level = best_level(self.pipelines, subject, self.inputs, self.provenance, adapt)
        if level == "none":
            return replace(self, adapt=level, calibration=None)
        place = _device(device)
        with repeatable(place):
            calibration = self.pipelines[level].calibrate(subject, place)
        check_usable(calibration, self.pipelines[level].adaptation)
        self.provenance.warn_of_bad_channels("The calibration", calibration.bads, self.inputs.layout.channels)
        if (score := self.pipelines[level].score) and score.caution:
            warn(f"At adapt={level}, the expected score may be too high. {score.caution}")
        return replace(self, adapt=level, calibration=calibration)

    @devices.own_generators()
    def predict(
        self,
        recordings: Given | Sequence[Given],
        *,
        separate: bool = False,
        interpolate: bool = False,
        sfreq: float | None = None,
        device: str = "auto",
        as_in_study: bool = False,
    ) -> pd.DataFrame:
        """Predict every usable window. A recording's rows depend on no other recording, and nothing is written to disk.

        Args:
            recordings: Paths, Raws, Epochs or Recordings, or an array as in `predict_proba`.
            separate: Each is another person's. That matters only for the `decision` about a person.
            interpolate: Estimate a channel that a recording lacks from the others, instead of refusing it.
            sfreq: The rate in Hz of a file that states none.
            device: "cpu", "cuda", or "auto" for a GPU if there is one.
            as_in_study: Treat each person's recordings as its study treated a test subject's. They are cut to equal
                amounts and calibrate it, and only the windows that the study would score are predicted.

        Returns:
            A row per window: `recording`, `onset` in seconds, `predicted`, and a `p_<class>` per class. Where the
            class belongs to the person, also the `subject`, the `decision` for them, and its `decision_probability`.
            For a number, `predicted` is the value, and where a recording has one value, `estimate` is its mean.

        Example:
            >>> decoder.predict("new.edf").predicted.value_counts()
        """
        pipeline = self._pipeline(as_in_study)
        sources = self.expects.sources(recordings, separate, sfreq)
        place = _device(device)
        together = [[source] for source in sources]
        if as_in_study:
            together = [
                list(unit) for _, unit in groupby(in_order(sources), lambda each: unit_of(each, self.inputs.data))
            ]
        tables, subjects = [], []
        with repeatable(place):
            for unit in together:
                decode = self._as_in_study if as_in_study else self._alone
                prepared, rows, states = decode(pipeline, unit, interpolate, place)
                windows = prepared.windows
                probabilities = pipeline.predictor.predict(windows, states or pipeline.predictor.states(windows))
                decisions = pipeline.predictor.decide(windows)
                table = self.inputs.target.with_outputs(
                    prepared.usable[["recording", "onset"]], probabilities, decisions
                )
                tables.append(table.iloc[rows])
                subjects += windows.subjects[rows].tolist()
        table = pd.concat(tables, ignore_index=True)
        if self.inputs.by_person:
            table = with_decisions(table, subjects, self.classes, by_vote=decisions is not None)
        elif self.inputs.by_recording:
            table = with_recording_means(table)
        table.attrs["window"] = self.window
        return table

    def predict_proba(self, windows: np.ndarray, *, device: str = "auto") -> np.ndarray:
        """Give the probabilities of some windows, each of which is filtered by itself.

        Args:
            windows: (windows, channels, times) in volts: `window` seconds at `sfreq` Hz, in the order of `channels`.
            device: As in `predict`.

        Returns:
            (windows, classes), in the order of `classes`. A window that is flat, faulty or NaN gets NaN.

        Example:
            >>> decoder.predict_proba(epochs.get_data(decoder.channels))
        """
        if self.target:
            raise InputError(f"This decoder predicts the number {self.target}, and no probabilities. Use `predict`.")
        windows = np.asarray(windows)
        table = self.predict(windows, device=device)
        probabilities = np.full((len(windows), len(self.classes)), np.nan)
        trials = np.round(table.onset * self.sfreq / windows.shape[2]).astype(int)
        probabilities[trials] = table[[f"p_{name}" for name in self.classes]]
        return probabilities

    def stream(
        self, sfreq: float | None = None, *, step: float | None = None, look_ahead: float | None = None
    ) -> DecoderStream:
        """Begin to decode a live signal, on the CPU. A step that cannot stream is refused.

        Args:
            sfreq: The signal's rate in Hz. By default it is the decoder's own.
            step: The seconds from one window to the next. By default they are those of `predict`.
            look_ahead: The most seconds after a window that zero-phase filters wait for: by default 0.5 for trials,
                and otherwise none. With `math.inf` they wait for all that they use.

        Returns:
            A `DecoderStream`. `stream(chunk)` takes (`channels`, samples) in volts, and gives the rows that are due.

        Example:
            >>> stream = ann.stream(sfreq=500, step=0.25)
            >>> rows = stream(chunk)
        """
        rate = self.sfreq if sfreq is None else sfreq
        pipeline = self._pipeline(as_in_study=False)
        return DecoderStream(pipeline, self.calibration, self.expects, self.provenance, rate, step, look_ahead)

    @property
    def expects(self) -> Inputs:
        """Its `inputs` as they are now. A person's calibrated steps need all channels that they were calibrated on."""
        return replace(self.inputs, needed=self.calibration.channels) if self.calibration else self.inputs

    def _pipeline(self, as_in_study: bool) -> FittedPipeline:
        if as_in_study:
            return self.pipelines[self.adapt or next(iter(self.pipelines))]
        if self.adapt is None:
            level = next(iter(self.pipelines))
            raise InputError(
                f"This decoder must be calibrated first. At adapt={level}, the person gives {self._gives(level)}. Use "
                "`npa calibrate` or decoder.calibrate."
            )
        return self.pipelines[self.adapt]

    def _alone(
        self, pipeline: FittedPipeline, sources: Sequence[Source], interpolate: bool, device: torch.device
    ) -> _Decodable:
        """Prepare all of a single recording. Its labels say at most where its windows begin."""
        inputs = replace(self.expects, data=self.inputs.data.model_copy(update={"trim": {}}))
        (source,) = sources
        if self.calibration and self.calibration.sessions and not source.session:
            source = replace(source, session=self.calibration.sessions.get(source.digest, ""))
        if inputs.event_locked and source.label is not None:
            source = replace(source, label=None, events=inputs.events)
        recording = replace(inputs.subject([source], interpolate), function=self.function).throughout()
        _check_length(recording)
        signal = pipeline.prepare(recording, self.calibration, device)
        prepared = gathered([(signal, signal.located(pipeline.predictor.reach))])
        self._warn_of_doubts(signal, prepared)
        states = {recording.name: self.calibration.state} if self.calibration else None
        return _Decodable(prepared, prepared.windows.rows, states)

    def _as_in_study(
        self, pipeline: FittedPipeline, sources: Sequence[Source], interpolate: bool, device: torch.device
    ) -> _Decodable:
        if self.inputs.by_person:  # A person's files have one class.
            sources = [source if source.label is None else replace(source, label="unknown") for source in sources]
        subject = replace(self.inputs.subject(sources, interpolate), function=self.function)
        _check_length(subject)
        subject = with_selection(subject, pipeline.adaptation, self.inputs.limits_of(sources))
        signal = pipeline.finish(SubjectSignal.calibrating(subject, pipeline.chains, device))
        prepared = gathered([(signal, signal.located(pipeline.predictor.reach))])
        self._warn_of_doubts(signal, prepared)
        if not len(prepared.usable):
            raise InputError(f"Subject {subject.name} has no usable window beyond their calibration.")
        if pipeline.adaptation.as_in_use:
            return _Decodable(*pipeline.as_in_use([subject], prepared.usable, device), None)
        return _Decodable(prepared, prepared.windows.rows, None)

    def _warn_of_doubts(self, signal: SubjectSignal, prepared: Prepared) -> None:
        sources = signal.subject.sources
        name = ", ".join(str(source.path) for source in sources)
        known = self.calibration.bads if self.calibration else []  # The calibration has warned of those.
        self.provenance.warn_of_bad_channels(name, set(signal.bads) - set(known), self.inputs.layout.channels)
        lost = prepared.planned.dropped.isin(["unusable", "amplitude"])
        if lost.mean() > _MOST_LOST:
            warn(f"{name}: {lost.sum()} of {len(lost)} windows are flat, faulty or too large, and have no row.")
        if any(source.digest in self.provenance.recordings for source in sources):
            warn(f"{name}: the decoder was trained on this recording, so it will look too good.")


def _check_length(subject: Subject) -> None:
    if not len(subject.windows):
        raise InputError(
            f"{subject.sources[0].path}: is shorter than the decoder's window of {subject.data.window:g} s."
        )


def _device(name: str) -> torch.device:
    check_choice("device", name, ("auto", "cpu", "cuda"))
    return devices.pick_device(name)
