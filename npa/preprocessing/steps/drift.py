"""The step that removes drift. A fitted filter may pass 0 Hz, and drift would then own the scale and the windows."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from npa.filters.drift import drift_kernel
from npa.filters.overlap_save import convolve
from npa.preprocessing.calibration import Calibration
from npa.preprocessing.step import Horizon, Outline, Overwriting, Step


@dataclass(frozen=True)
class DriftFilter(Overwriting):
    sfreq: float
    corner: float
    causal: bool

    takes_stacks = True

    def overwrite(self, piece: Tensor) -> Tensor:
        kernel = drift_kernel(self.sfreq, self.corner, self.causal)
        past = piece[..., :1].expand(*piece.shape[:-1], len(kernel) - 1) if self.causal else None
        return convolve(piece, kernel, past, in_place=True)

    def horizon(self) -> Horizon:
        return Horizon.of_kernel(len(drift_kernel(self.sfreq, self.corner, self.causal)), self.causal)

    def outline(self) -> Outline:
        return {"drift": self.corner}


class RemoveDrift(Step):
    learns = False

    corner: float
    causal: bool

    def calibrate(self, calibration: Calibration) -> DriftFilter:
        return DriftFilter(calibration.channels.sfreq, self.corner, self.causal)

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        kind = "a causal Butterworth high-pass" if self.causal else "a zero-phase FIR high-pass"
        return f"drift removed by {kind} with its pass band from {self.corner:g} Hz"
