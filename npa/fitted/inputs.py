"""What a decoder expects of a recording, and the way from a user's recordings to subjects that it can prepare."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from npa.config.data import Data
from npa.decoding.building import Task
from npa.errors import InputError, naming, warn
from npa.findings.raising import collect_findings, pass_on
from npa.fitted.channels import arrange
from npa.fitted.formats import Formats
from npa.kinds.targets import Target, target_for
from npa.preparing.subject import Subject
from npa.recordings.channels.sensors import notes
from npa.recordings.events import same_event
from npa.recordings.recording import Recording, Signal, as_sources
from npa.recordings.source import Source
from npa.storage.files import PathLike
from npa.windowing.headers import Header, header_of
from npa.windowing.layout import Layout
from npa.windowing.planning import plan_windows
from npa.windowing.sources import with_channel_choices
from npa.windowing.stages import keys_of
from npa.windowing.targets import with_target

Given = PathLike | Signal | Recording | np.ndarray

_RATE_TOLERANCE = 0.9  # No filter passes a band right up to half of the rate.
_ODD_SIZE = 30.0  # times the training signal's, or its inverse


@dataclass(frozen=True)
class Inputs:
    layout: Layout
    data: Data  # the windows and the cleaning, without anything that says where or who the training subjects are
    classes: list[str]
    events: dict[str, str]  # the class of each event; empty where whole recordings had a class
    event_locked: bool
    interleaved: bool  # whether the classes were trials in mixed order
    by_person: bool  # whether the class belongs to the person, as a diagnosis does
    needed: list[str]  # of the layout's channels, those without which it cannot predict
    highest_frequency: float  # in Hz, of the signal that its model gets
    by_recording: bool = False  # whether a whole recording has one value
    formats: Formats = field(default_factory=Formats)
    limits: dict[str, int] = field(default_factory=dict)  # the most windows that a study took, by recording's hash

    @property
    def task(self) -> Task:
        return Task(self.layout, round(self.data.window * self.layout.sfreq), self.classes, bool(self.data.target))

    @property
    def target(self) -> Target:
        return target_for(self.classes, bool(self.data.target))

    def sources(
        self, given: Given | Sequence[Given], separate: bool = False, sfreq: float | None = None
    ) -> list[Source]:
        """Give each recording its own label or events, or else the training's events, or else an empty label."""
        listed: Any = [given] if isinstance(given, str | os.PathLike | Signal | Recording | np.ndarray) else list(given)
        if not listed:
            raise InputError("Give one recording at least.")
        recordings = []
        for number, each in enumerate(listed, 1):
            signal = self._as_epochs(each) if isinstance(each, np.ndarray) else each
            name = (str(each) if isinstance(each, str | os.PathLike) else f"person {number}") if separate else "given"
            recordings.append(each if isinstance(each, Recording) else Recording(signal, name))
        sources = []
        for recording, source in zip(recordings, as_sources(recordings), strict=True):
            if not source.generated:
                file = self.formats.source(source.path, source.subject, self.layout, sfreq)
                kept = "session", "label", "events", "columns", "metadata", "spans"
                source = replace(file, **{name: getattr(source, name) for name in kept})
            if self.data.target:
                source = self.with_values(source)
            if source.label is None and not recording.events:
                source = self._with_usual_events(source)
            elif source.label is not None and self.event_locked and isinstance(recording.data, mne.BaseEpochs):
                source = replace(source, label=None, events=dict.fromkeys(recording.data.event_id, source.label))
            sources.append(self.formats.applied(with_channel_choices(source, self.data)))
        return sources

    def with_values(self, source: Source) -> Source:
        """Have a recording's values of the target read, if it has any. They serve only a labelled calibration."""
        (source,) = with_target([replace(source, label=None)], str(self.data.target))
        return replace(source, label=None)

    def _with_usual_events(self, source: Source) -> Source:
        """The trials of Epochs are all wanted, whatever their events are called."""
        if source.spans:
            return replace(source, events={source.spans[0].name: self.classes[0]})
        names = {name: self.class_of(name) for name in source.events}
        if self.event_locked or (names and all(names.values())):
            return replace(source, events=names or self.events)
        return (
            replace(source, events=self.events) if self.events and not names else replace(source, label="", events={})
        )

    def class_of(self, event: str) -> str:
        """Give the class of an event, or an empty name for one that the training did not have."""
        known = self.events | {name: name for name in self.classes if name not in self.events}
        return next((label for key, label in known.items() if same_event(event, key)), "")

    def _as_epochs(self, windows: np.ndarray) -> mne.BaseEpochs:
        shape = len(self.needed), self.task.n_times
        if windows.ndim != 3 or windows.shape[1:] != shape or not len(windows):
            raise InputError(
                f"An array must be (windows, {shape[0]}, {shape[1]}): {self.data.window:g} s at {self.layout.sfreq:g} "
                f"Hz of {', '.join(self.needed)}, in volts. Got {windows.shape}. MNE's Epochs may have any rate."
            )
        info = mne.create_info(self.needed, self.layout.sfreq, self.layout.sensor)
        tmin = self.data.tmin if self.event_locked else 0.0
        epochs = mne.EpochsArray(windows.astype(float), info, tmin=tmin, event_id={"window": 1}, verbose="error")
        notes(epochs.info).update({"settled": True, "references": dict(self.layout.references)})
        return epochs

    def subject(self, sources: Sequence[Source], interpolate: bool = False, strict: bool = True) -> Subject:
        """Read the headers of recordings that share a calibration, and plan their windows.

        Unless it is `strict`, too low a rate only gets a warning.
        """
        opened = [self._opened(source, interpolate, strict) for source in sources]
        headers = [header for _, header in opened]
        sources = [self._whole_if_unscored(source, header) for source, header in opened]
        present = [name for name in self.layout.eeg if all(name in header.eeg for header in headers)]
        data = self.data
        if not (self.event_locked or data.offsets) and any(source.events for source in sources):
            data = data.model_copy(update={"blocks": True})
        with collect_findings() as findings:
            windows = plan_windows(sources, headers, data)
        pass_on(each for each in findings if each.kind not in ("absent_class", "absent_event", "long_events"))
        name = sources[0].subject
        layout = replace(self.layout, eeg=present)
        return Subject(
            name=name, sources=sources, headers=headers, windows=windows.assign(unit=name), layout=layout, data=data
        )

    def _opened(self, source: Source, interpolate: bool, strict: bool) -> tuple[Source, Header]:
        with collect_findings() as findings:
            raw = source.open()
        pass_on(findings)
        with naming(source.path):
            arrangement = arrange(raw, self.layout, self.needed, interpolate)
        header = header_of(source, arrangement(raw))
        self._check_rate_and_size(source, header, strict)
        return replace(source, arranged=arrangement), header if self.formats.from_event else replace(header, trial=None)

    def too_slow(self, sfreq: float) -> str | None:
        """Say why a signal at that rate will not do, if it will not."""
        if sfreq / 2 >= _RATE_TOLERANCE * self.highest_frequency:
            return None
        return (
            f"at {sfreq:g} Hz it holds nothing above {sfreq / 2:g} Hz, and the decoder uses up to "
            f"{self.highest_frequency:g} Hz. Record at a higher rate, or train with data.sfreq={sfreq:g}."
        )

    def _check_rate_and_size(self, source: Source, header: Header, strict: bool) -> None:
        if message := self.too_slow(header.sfreq):
            if strict:
                raise InputError(f"{source.path}: {message}")
            warn(f"{source.path}: {message}")
        ratio = header.size / self.layout.size if header.size and self.layout.size else 1
        if not 1 / _ODD_SIZE < ratio < _ODD_SIZE:
            warn(
                f"{source.path}: its signal is {ratio:.2g} times the size of the training signal. Check its unit: "
                "MNE's objects and arrays must be in volts, and npa.read takes units=."
            )

    def _whole_if_unscored(self, source: Source, header: Header) -> Source:
        """Windows slide through all of a recording that has no block of any class."""
        if self.event_locked or self.data.offsets or not source.events:
            return source
        blocks = [event.name for event in (*header.events_of(source), *source.spans) if event.duration > 0]
        return source if keys_of(blocks, source.events) else replace(source, label="", events={})

    def limits_of(self, sources: Sequence[Source]) -> list[int] | None:
        """Where a study made groups alike in length, a recording that it did not have is cut to its longest."""
        if not self.limits or not self.data.equal_amounts:
            return None
        return [self.limits.get(source.digest, max(self.limits.values())) for source in sources]
