"""`Decoder.stream`."""

import heapq
import time
from collections import deque
from collections.abc import Iterable, Iterator
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from npa.batching.bank import WindowBank
from npa.batching.windows import Origins, Windows
from npa.decoding.predictors.updating import TURN
from npa.errors import InputError
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline, PersonalCalibration
from npa.fitted.provenance import Provenance
from npa.fitted.streaming.history import MEMORY_SECONDS, History
from npa.fitted.streaming.steps import StreamSteps
from npa.machine.arrays import as_tensor
from npa.recordings.channels.sensors import UNITS

_LOOK_AHEAD_OF_TRIALS = 0.5  # seconds. Sliding windows gain nothing from any, as the results page shows.
SKIPPED = "skipped"
_LATEST_MARKER = 10.0  # seconds after its trial
_USUAL_SIZE = 20.0  # µV
_LONGEST_CHUNK = 10.0  # seconds that are made at once for a gap
_PERSON = "live"
_TEXT = pd.Series([""]).dtype  # It depends on the version of pandas.


class _Window(NamedTuple):
    """One window by itself, before any context."""

    output: np.ndarray | None = None
    problem: str = ""


class DecoderStream:
    """Call it with consecutive chunks (channels, samples) in volts, and it gives the predictions that have become due.

    They depend neither on the chunks' sizes nor on any later sample. Each row has the `onset` of its window and the
    `time` at which it was due, both in seconds from the first sample, then `predicted` and a `p_<class>` per class, and
    for trials the `event`. Where there is no decision, those are missing, and `problem` says why.

    Attributes:
        channels: The rows that a chunk must have.
        sfreq: Its rate in Hz.
        step: The seconds from one window to the next, unless they are locked to events.
        delay: The most seconds from the end of a window to its prediction, without the time to compute it.
    """

    def __init__(
        self,
        pipeline: FittedPipeline,
        calibration: PersonalCalibration | None,
        inputs: Inputs,
        trained: Provenance,
        sfreq: float,
        step: float | None,
        look_ahead: float | None,
    ) -> None:
        rate, data = inputs.layout.sfreq, inputs.data
        _check(inputs, sfreq, step, look_ahead)
        self.channels = list(inputs.needed)
        self.sfreq = sfreq
        self.step = step or data.stride or data.window
        self._inputs = inputs
        self._chains = pipeline.chains
        self._n_times = inputs.task.n_times
        self._predictor = pipeline.predictor
        self._alone = pipeline.predictor.without_context()
        self._state = calibration.state if calibration else {}
        self._turn: list[Tensor] | None = [] if pipeline.adaptation.level == "running" else None
        self._n_turns = 0
        self._followed_until = 0
        bads = calibration.bads if calibration else trained.usually_bad
        self._steps = StreamSteps(pipeline, calibration, inputs, [name for name in bads if name in self.channels])
        self._ahead = self._steps.horizon.after
        if look_ahead is None:
            look_ahead = _LOOK_AHEAD_OF_TRIALS if inputs.event_locked else 0.0
        if look_ahead != inf:
            self._ahead = min(self._ahead, round(rate * look_ahead))
        reach = self._predictor.reach
        n_pooled = max(1, round(MEMORY_SECONDS / data.window)) if self._predictor.pools_windows else 0
        self._after = reach.after * self._n_times
        kept = (reach.before + 1) * self._n_times + self._after + self._ahead + round(rate * _LATEST_MARKER)
        self._gain = UNITS[inputs.layout.sensor].factor / 1e6
        self._history = History(self.channels, bads, (sfreq, rate), 1e-6 * (inputs.layout.size or _USUAL_SIZE), kept)
        self.delay = (self._ahead + self._after) / rate + self._history.lag / sfreq
        self._n_windows = 0
        self._trials: list[tuple[float, str]] = []
        self._windows: dict[int, _Window] = {}
        self._recent: deque[Tensor] = deque(maxlen=n_pooled)
        self._end: int | None = None
        self._no_rows = self._table([])

    def __repr__(self) -> str:
        when = "for each event" if self._inputs.event_locked else f"every {self.step:g} s"
        return (
            f"<DecoderStream of {len(self.channels)} channels at {self.sfreq:g} Hz: a prediction {when}, at most "
            f"{self.delay:.2f} s after its window>"
        )

    @property
    def seconds(self) -> float:
        """How much signal it has been given."""
        return self._history.count / self.sfreq

    def __call__(self, chunk: Any, events: Iterable[tuple[float, str]] = (), budget: float = inf) -> pd.DataFrame:
        """Take the next `chunk`, and give the rows that are due.

        Args:
            chunk: (channels, samples) in volts. Samples that are missing may be NaN.
            events: For a decoder of trials, each marker's time in seconds from the stream's first sample, and its name.
                One may come early, or up to 10 s after its trial. Names that the training did not have are passed over.
            budget: Once it has computed for so many seconds, it skips all windows that are due but the latest.
        """
        samples = as_tensor(chunk).detach().cpu().double().numpy()
        if samples.ndim != 2 or len(samples) != len(self.channels):
            raise InputError(
                f"A chunk must be ({len(self.channels)} channels, samples), with {', '.join(self.channels)} in that "
                f"order; got {samples.shape}."
            )
        if self._end is not None:
            raise InputError("This stream has ended. decoder.stream() begins another.")
        for onset, name in events if self._inputs.event_locked else ():
            if isfinite(onset) and self._inputs.class_of(str(name)):
                heapq.heappush(self._trials, (onset + self._inputs.data.tmin, str(name)))
        if samples.shape[1]:
            self._history.add(samples * self._gain)
        return self._rows_due(budget)

    def gap(self, seconds: float) -> pd.DataFrame:
        """Let so many `seconds` pass without a signal, and give the rows that are due."""
        count = round(seconds * self.sfreq)
        missing = np.full((len(self.channels), min(count, round(_LONGEST_CHUNK * self.sfreq))), np.nan)
        tables = [self(missing[:, : count - first]) for first in range(0, count, missing.shape[1] or 1)]
        return joined(tables, self._no_rows)

    def cut(self) -> None:
        """Note that the next chunk does not continue the signal, though no time passes. No window spans the cut."""
        self._history.cut()

    def end(self) -> pd.DataFrame:
        """End the stream, and give the rows of the windows that are complete but were still waiting."""
        history = self._history
        self._end = history.place_at(history.count)
        history.continue_flat(round(self.delay * self.sfreq) + history.lag)
        return self._rows_due(inf)

    def _start_of(self, onset: float) -> int:
        return round(onset * self._inputs.layout.sfreq)

    def _due(self) -> Iterator[tuple[float, str, int]]:
        """Take the windows that are due, each with its onset, its event and the count of samples at which it is."""
        locked = self._inputs.event_locked
        while self._trials or not locked:
            onset, event = self._trials[0] if locked else (self._n_windows * self.step, "")
            stop = self._start_of(onset) + self._n_times
            due = self._history.due(stop + self._after + self._ahead)
            if due > self._history.count or stop > (inf if self._end is None else self._end):
                return
            self._n_windows += 1
            if locked:
                heapq.heappop(self._trials)
            yield onset, event, due

    def _rows_due(self, budget: float) -> pd.DataFrame:
        deadline = time.monotonic() + budget
        due = list(self._due())
        rows = []
        for at, (onset, event, count) in enumerate(due):
            late = at + 1 < len(due) and time.monotonic() > deadline
            window = _Window(problem=SKIPPED) if late else self._in_context(self._start_of(onset))
            rows.append((onset, count / self.sfreq, event, window))
        if self._history.waiting > self.sfreq:
            self._history.take_in(self._history.count)
        return self._table(rows) if rows else self._no_rows.copy()

    def _in_context(self, start: int) -> _Window:
        reach = self._predictor.reach
        starts = (start + self._n_times * np.arange(-reach.before, reach.after + 1)).tolist()
        self._windows = {at: each for at, each in self._windows.items() if at >= starts[0]}
        for at in starts:
            if at not in self._windows:
                self._windows[at] = self._by_itself(at)
        if (own := self._windows[start]).output is None:
            return own
        outputs = [self._windows[at].output for at in (start, *(at for at in starts if at != start))]
        places = np.array([[-1 if output is None else at for at, output in enumerate(outputs)]])
        known = np.array([own.output if output is None else output for output in outputs])
        return _Window(output=self._predictor.in_context(known, places)[0])

    @torch.no_grad()
    def _by_itself(self, start: int) -> _Window:
        stop = start + self._n_times
        if self._end is not None and stop > self._end:
            return _Window(problem="ended")
        sound = self._history.around(start, stop, self._ahead)
        if sound.problem:
            return _Window(problem=sound.problem)
        self._steps.learn(sound)
        samples = self._steps.window(sound, start, stop)
        if samples is None:
            return _Window(problem="artefact")
        windows = self._as_windows([*self._recent, samples])
        output = self._alone.predict(windows, {_PERSON: self._state})[-1]
        if not np.isfinite(output).all():
            return _Window(problem="artefact")
        self._remember(start, samples)
        return _Window(output=output)

    def _remember(self, start: int, samples: Tensor) -> None:
        """Only windows as far apart as the training's count for running statistics, and for a model that pools them."""
        if not self._inputs.event_locked and start < self._followed_until:
            return
        self._followed_until = start + self._start_of(self._inputs.data.stride or self._inputs.data.window) - 1
        self._recent.append(samples)
        if self._turn is not None:
            self._turn.append(samples)
            if len(self._turn) == TURN:
                self._state = self._alone.follow(self._state, self._as_windows(self._turn), self._n_turns)
                self._turn = []
                self._n_turns += 1

    def _as_windows(self, samples: list[Tensor]) -> Windows:
        rows = np.arange(len(samples))
        chains = self._chains
        settings = self._inputs.data.detrend, chains.baseline, chains.clip
        bank = WindowBank(samples, rows, 0 * rows, self._n_times, torch.device("cpu"), False, *settings)
        names = np.full(len(rows), _PERSON, object)
        origins = Origins(names, names, np.full(len(rows), "", object), names, 1.0 * rows, np.nan * rows, {})
        return Windows(bank, origins, rows, len(rows))

    def _table(self, rows: list[tuple[float, float, str, _Window]]) -> pd.DataFrame:
        classes = self._inputs.classes
        outputs = np.full((len(rows), len(classes)), np.nan)
        for at, (*_, window) in enumerate(rows):
            outputs[at] = np.nan if window.output is None else window.output
        columns: dict[str, Any] = {"onset": np.array([row[0] for row in rows], float)}
        columns["time"] = np.array([row[1] for row in rows], float)
        if self._inputs.event_locked:
            columns["event"] = pd.Series([row[2] for row in rows], dtype=_TEXT)
        if self._inputs.data.target:
            columns["predicted"] = outputs[:, 0]
        else:
            chosen = [None if np.isnan(output[0]) else classes[output.argmax()] for output in outputs]
            columns["predicted"] = pd.Series(chosen, dtype=_TEXT)
            columns |= {f"p_{name}": outputs[:, at] for at, name in enumerate(classes)}
        return pd.DataFrame(columns | {"problem": pd.Series([row[3].problem for row in rows], dtype=_TEXT)})


def joined(tables: Iterable[pd.DataFrame], empty: pd.DataFrame) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else empty.copy()


def _check(inputs: Inputs, sfreq: float, step: float | None, look_ahead: float | None) -> None:
    if not 0 < sfreq < inf:
        raise InputError(f"sfreq must be a positive rate in Hz; got {sfreq}.")
    if message := inputs.too_slow(sfreq):
        raise InputError(f"The stream: {message}")
    if step is not None and not 1 / inputs.layout.sfreq <= step < inf:
        raise InputError(f"step must be at least one sample, {1 / inputs.layout.sfreq:g} s; got {step}.")
    if look_ahead is not None and not look_ahead >= 0:
        raise InputError(f"look_ahead must be 0 or more seconds; got {look_ahead}.")
