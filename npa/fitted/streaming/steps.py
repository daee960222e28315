"""A decoder's calibrated steps on one window of a live signal.

Each step is the one that a recording goes through. It gets as much of the past as its horizon asks for, and as much of
the future as the stream waits for. Beyond that it does what it does at the end of a recording.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from npa.errors import InputError
from npa.findings.raising import collect_findings
from npa.fitted.inputs import Inputs
from npa.fitted.pipeline import FittedPipeline, PersonalCalibration
from npa.fitted.signal import remaining_steps
from npa.fitted.streaming.history import Sound
from npa.preprocessing.calibration import Calibration, Channels, Stretch
from npa.preprocessing.chain import Passage
from npa.preprocessing.step import Calibrated, Horizon, Stage, Step
from npa.preprocessing.trends import peak_to_peak

_AMPLE_SECONDS = 30.0  # for finding the mains
_TRIAL_SECONDS = 4.0


class StreamSteps:
    """A decoder that is not calibrated finds the mains in the stream itself: anew, whenever it has twice the signal."""

    def __init__(
        self, pipeline: FittedPipeline, calibration: PersonalCalibration | None, inputs: Inputs, bads: Sequence[str]
    ) -> None:
        layout = inputs.layout
        self._chain = chain = pipeline.chains.main
        if chain.function:
            raise InputError(
                f"Your function {chain.function} takes whole recordings, so this decoder cannot stream. Write it as a "
                "step with a `horizon`, as docs/contributing.md shows, or train without it."
            )
        band = 0.0, layout.sfreq / 2
        self._channels = Channels(layout.sfreq, inputs.needed, [], list(bads), layout.positions, band, layout.sensor)
        self._limit = inputs.data.reject_uv and 1e-6 * inputs.data.reject_uv
        self._judged = [inputs.needed.index(name) for name in layout.channels]
        self._learned_from: float = np.inf
        if calibration and calibration.steps:
            self._steps = list(zip(chain.steps, calibration.steps, strict=True))
        else:  # Noise stands in until the signal comes. Only the first step learns from it.
            shape = len(inputs.needed), round(_TRIAL_SECONDS * layout.sfreq)
            passage = self._first_steps(1e-5 * torch.randn(shape, generator=torch.Generator().manual_seed(0)))
            with collect_findings():
                later = list(remaining_steps(chain, passage, pipeline.population, inputs.needed == layout.eeg, None))
            self._steps = [*zip(chain.steps, passage.learned, strict=False), *((s, p.learned[-1]) for s, p in later)]
            self._learned_from = 0
        self.horizon = _horizon(self._steps)

    def _first_steps(self, samples: Tensor) -> Passage:
        calibration = Calibration([samples], [Stretch(0, 0, samples.shape[1])], self._channels)
        with collect_findings():
            return self._chain.until(self._chain.fixed).run(Passage(calibration))

    def learn(self, sound: Sound) -> None:
        length = sound.samples.shape[1]
        if length >= 2 * self._learned_from and self._learned_from < _AMPLE_SECONDS * self._channels.sfreq:
            first = self._first_steps(_centred(sound.samples, 0)).learned[0]
            self._steps[0] = self._chain.steps[0], first
            self._learned_from = length
            self.horizon = _horizon(self._steps)

    def window(self, sound: Sound, start: int, stop: int) -> Tensor | None:
        """Give the model's input between two places, or None if it is larger than `data.reject_uv`."""
        first = max(sound.first, start - self.horizon.before)
        x = _centred(sound.samples, first - sound.first)
        before, after = self.horizon
        judged = not self._limit
        for step, learned in self._steps:
            if not judged and step.stage > Stage.CLEAN:
                judged = True
                if peak_to_peak(x[self._judged, start - first : stop - first]) > (self._limit or 0):
                    return None
            x = learned(x)
            own = learned.horizon() or Horizon()
            before, after = before - own.before, after - own.after
            skipped = max(0, start - before - first)
            x = x[:, skipped : stop + after - first]
            first += skipped
        return x


def _centred(samples: np.ndarray, first: int) -> Tensor:
    """Give the `samples` from the `first` on, without the mean of all."""
    return torch.from_numpy((samples[:, first:] - samples.mean(1, keepdims=True)).astype(np.float32))


def _horizon(steps: Sequence[tuple[Step, Calibrated]]) -> Horizon:
    horizons = []
    for step, learned in steps:
        if (horizon := learned.horizon()) is None:
            raise InputError(f"This decoder cannot stream: {step.instead_of_streaming}")
        horizons.append(horizon)
    return Horizon(*map(int, np.sum(horizons, 0)))
