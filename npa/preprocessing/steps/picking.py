"""The step that narrows the signal to the channels that a decoder gets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from torch import Tensor

from npa.errors import InputError, plural
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.step import Calibrated, Horizon, Outline, Step


@dataclass(frozen=True)
class Picked(Calibrated):
    rows: list[int]

    def __call__(self, piece: Tensor) -> Tensor:
        return piece[self.rows]

    def horizon(self) -> Horizon:
        return Horizon()

    def after(self, channels: Channels) -> Channels:
        names = [channels.names[row] for row in self.rows]
        return replace(channels, names=names, bads=[name for name in channels.bads if name in names])


class Pick(Step):
    lazy = True
    learns = False

    names: list[str]

    def calibrate(self, calibration: Calibration) -> Picked:
        if set(self.names) <= set(calibration.channels.bads):
            raise InputError(f"All of the chosen channels are flat or bad: {', '.join(self.names)}.")
        return Picked([calibration.channels.names.index(name) for name in self.names])

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        return f"{plural(len(self.names), 'channel')} kept"
