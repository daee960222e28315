from dataclasses import dataclass

import torch

from npa.preprocessing.step import Calibrated, Horizon, Step


@dataclass(frozen=True)
class Limit(Calibrated):
    volts: float

    def __call__(self, piece):
        return piece.clamp(-self.volts, self.volts)

    def horizon(self):
        return Horizon(before=0, after=0)  # the samples that it needs around each one, so that it can stream


class Winsorise(Step):
    deviations: float = 3.0

    def calibrate(self, calibration) -> Limit:
        powers = torch.stack([stretch.square().mean() for stretch in calibration]).cpu()
        shares = torch.tensor(calibration.weights) * torch.tensor(calibration.lengths)
        return Limit(self.deviations * float((powers * shares / shares.sum()).sum().sqrt()))

    def describe(self, outlines, unit):
        return f"samples limited to {self.deviations:g} standard deviations"
