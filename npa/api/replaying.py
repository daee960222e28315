"""`npa.replay`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from npa.config.adaptation import baseline_among
from npa.errors import InputError, warn
from npa.fitted.decoder import Decoder
from npa.fitted.inputs import Given
from npa.live.detections import COLUMNS, Detector
from npa.live.playing import Played, play
from npa.machine.terminal import progress_display

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What a decoder would have done live.

    Args:
        predictions: The stream's rows, with their `recording`, and the `true` class or value where there is one.
        detections: A row for each true block but the baseline's, with its `label`, `start` and `stop`, the time at
            which it was `detected`, and the `delay`. A false alarm has a row without a `start`.
        blocks: Every true block.
        scores: The share of the windows that were `decided`, and the stream's `delay` in seconds. With classes also the
            `balanced_accuracy`, the same for only the decided windows, `false_alarms_per_minute`, the share of the
            blocks that were `detected`, and the `median_detection_delay`. With values, the `mae`.
        detector: The threshold and the dwell time.
    """

    predictions: pd.DataFrame
    detections: pd.DataFrame
    blocks: pd.DataFrame
    scores: dict[str, float]
    detector: Detector

    def __repr__(self) -> str:
        scores = self.scores
        lines = [
            f"{len(self.predictions)} windows, of which {scores['decided']:.0%} got a decision, each at most "
            f"{scores['delay']:.2f} s after its end."
        ]
        problems = self.predictions.problem[self.predictions.problem != ""].value_counts()
        if len(problems):
            lines.append(f"No decision: {'; '.join(f'{name} ({count})' for name, count in problems.head(5).items())}.")
        if "mae" in scores:
            lines.append(f"The mean absolute error is {scores['mae']:.3g}.")
        elif "balanced_accuracy" in scores:
            lines += self._of_classes()
        else:
            lines.append("The recordings have no labels, so nothing is scored.")
        return "\n".join(lines)

    def _of_classes(self) -> list[str]:
        scores, detector = self.scores, self.detector
        blocks = self.detections.dropna(subset="start")
        dwell = "" if "event" in self.predictions else f" and a dwell time of {detector.dwell:g} s"
        lines = [
            f"The balanced accuracy over all the time is {scores['balanced_accuracy']:.3f}, and over the decided "
            f"windows {scores['balanced_accuracy_decided']:.3f}.",
            f"At a threshold of {detector.threshold:g}{dwell}, there are {scores['false_alarms_per_minute']:.2f} false "
            f"alarms a minute, and {blocks.detected.count()} of {len(blocks)} blocks or trials are detected.",
        ]
        if blocks.detected.count():
            low, median, high = blocks.delay.quantile([0, 0.5, 1])
            lines.append(f"The median delay to a detection is {median:.1f} s ({low:.1f} to {high:.1f}).")
        return lines

    def plot(self) -> "Figure":
        """Draw the predictions over time, against the true blocks or values."""
        from npa.reports.replay_figure import replay_figure

        return replay_figure(self.predictions, self.blocks, self.detections, self.detector)


def replay(
    decoder: Decoder,
    recordings: Given | Sequence[Given],
    *,
    step: float | None = None,
    look_ahead: float | None = None,
    threshold: float = 0.7,
    dwell: float = 1.0,
    baseline: str | None = None,
    interpolate: bool = False,
    sfreq: float | None = None,
    progress: bool = True,
) -> Replay:
    """Play recordings through a decoder's stream as fast as it goes, each from a fresh start.

    Args:
        decoder: From `npa.fit` or `npa.load`, and perhaps calibrated.
        recordings: As in `Decoder.predict`. Their labels or events give the truth.
        step, look_ahead: As in `Decoder.stream`.
        threshold: The probability at which a class counts as detected.
        dwell: The seconds for which it must stay there. Trials have none.
        baseline: The class that is no detection, and that idle time counts as. By default it is the decoder's.
        interpolate, sfreq: As in `Decoder.predict`.
        progress: Show what is being done.

    Example:
        >>> npa.replay(ann, npa.Recording("task.edf", "ann", label="task"), step=0.25).scores
    """
    inputs = replace(decoder.expects, data=decoder.inputs.data.model_copy(update={"trim": {}}))
    classes = decoder.classes
    inputs = replace(inputs, events=inputs.events or {name: name for name in classes})  # Annotations may name them.
    chosen = inputs.data.model_copy(update={"baseline": baseline or inputs.data.baseline})
    detector = Detector(classes, baseline_among(classes, chosen) if classes else None, threshold, dwell)
    played = {}
    with progress_display(progress) as show:
        for source in inputs.sources(recordings, sfreq=sfreq):
            if source.label and classes and source.label not in classes:
                raise InputError(f"The decoder has no class {source.label!r}; its classes are {', '.join(classes)}.")
            if inputs.event_locked and source.label is not None:
                source = replace(source, label=None, events=inputs.events)
            subject = inputs.subject([source], interpolate)
            stream = decoder.stream(subject.headers[0].sfreq, step=step, look_ahead=look_ahead)
            if source.digest in decoder.provenance.recordings:
                warn(f"{source.path}: the decoder was trained on this person, so it will look too good.")
            show(f"Replaying {source.path.name}", 0)
            played[str(source.path)] = play(decoder, subject, stream, partial(show, f"Replaying {source.path.name}"))
            if not len(played[str(source.path)].rows):
                raise InputError(f"{source.path}: has no whole window of {decoder.window:g} s.")
    return _scored(played, detector, decoder.window, stream.delay)


def _scored(played: dict[str, Played], detector: Detector, window: float, delay: float) -> Replay:
    rows = _by_recording({name: each.rows for name, each in played.items()})
    labelled = {name: each for name, each in played.items() if len(each.blocks)}
    found = {name: detector.events(each.rows, each.blocks, window) for name, each in labelled.items()}
    detections = _by_recording(found or {"": pd.DataFrame(columns=COLUMNS)})
    scores = {"decided": float((rows.problem == "").mean()), "delay": delay}
    if labelled:
        known = rows[rows.recording.isin(labelled)]
        minutes = sum(each.seconds for each in labelled.values()) / 60
        blocks = detections.dropna(subset="start")
        scores |= {
            "balanced_accuracy": detector.balanced_accuracy(known),
            "balanced_accuracy_decided": detector.balanced_accuracy(known[known.problem == ""]),
            "false_alarms_per_minute": (len(detections) - len(blocks)) / minutes,
            "detected": float(blocks.detected.notna().mean()),
            "median_detection_delay": float(blocks.delay.median()) if blocks.delay.count() else np.nan,
        }
    elif "true" in rows:
        scores["mae"] = float((rows.predicted - rows.true).abs().mean())
    return Replay(
        rows, detections, _by_recording({name: each.blocks for name, each in played.items()}), scores, detector
    )


def _by_recording(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["recording", None]).reset_index(level=0).reset_index(drop=True)
