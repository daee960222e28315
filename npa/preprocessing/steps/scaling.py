"""The step that scales each channel, or aligns them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from npa.machine.arrays import chunk_size
from npa.preprocessing.calibration import Calibration
from npa.preprocessing.step import Horizon, Outline, Overwriting, Stage, Step
from npa.preprocessing.trends import detrended
from npa.spectra.matrices import inverse_sqrt, mix_in_place
from npa.storage.records import Array

_BLOCK_SECONDS = 1.0
_OUTLIER = 5.0  # a block with this many times the median power is an artefact, and stays out of the estimate
_TO_MICROVOLTS = 1e6  # products of volts are near float32's floor


@dataclass(frozen=True)
class Scaling(Overwriting):
    matrix: Array

    def overwrite(self, piece: Tensor) -> Tensor:
        return mix_in_place(self.matrix, piece)

    def horizon(self) -> Horizon:
        return Horizon()


class InUnits(Step):
    """The step that takes the place of the scale, for a pretrained network that expects its own units."""

    stage = Stage.SCALE
    learns = False

    volts: float

    def calibrate(self, calibration: Calibration) -> Scaling:
        return Scaling(np.eye(len(calibration.channels.names), dtype=np.float32) / np.float32(self.volts))

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        return f"expressed in units of {self.volts * _TO_MICROVOLTS:g} µV"


class Scale(Step):
    """Gives each channel unit power, or for `euclidean`, all of them a unit covariance.

    With `detrend`, that holds for detrended windows.
    """

    stage = Stage.SCALE

    align: Literal["none", "euclidean"]
    detrend: bool

    def calibrate(self, calibration: Calibration) -> Scaling:
        covariance = self._covariance(calibration.unbridged())
        if self.align == "euclidean":
            matrix = inverse_sqrt(covariance)
        else:
            variances = covariance.diagonal()
            matrix = torch.where(variances > 1e-10 * variances.max(), variances.rsqrt(), 0).diag()
        return Scaling((_TO_MICROVOLTS * matrix).float().cpu().numpy())

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        return "Euclidean alignment" if self.align == "euclidean" else "each channel scaled to unit power"

    def _covariance(self, calibration: Calibration) -> Tensor:
        """Estimate the covariance in µV². The signal is gone through twice: first to learn which power is usual."""
        powers, shares = [], []
        for blocks, weight in self._blocks(calibration):
            powers.append(blocks.square().mean((0, 2)))
            shares += [weight] * blocks.shape[1]
        usual = np.quantile(torch.cat(powers).cpu().numpy(), 0.5, weights=shares, method="inverted_cdf")

        total = torch.tensor(0.0, dtype=torch.float64)
        count = torch.tensor(0.0, dtype=torch.float64)
        for (blocks, weight), power in zip(self._blocks(calibration), powers, strict=True):
            kept = power <= _OUTLIER * float(usual)
            rows = (blocks * kept[:, None]).flatten(1)
            products = rows @ rows.T if self.align == "euclidean" else rows.square().sum(1).diag()
            total = total + weight * products.double()
            count = count + weight * blocks.shape[2] * kept.sum().double()
        return total / count

    def _blocks(self, calibration: Calibration) -> Iterator[tuple[Tensor, float]]:
        """Give blocks (channels, blocks, time), and their weight."""
        for stretch, weight in zip(calibration, calibration.weights, strict=True):
            length = min(round(_BLOCK_SECONDS * calibration.channels.sfreq), stretch.shape[1])
            at_once = max(1, chunk_size(stretch.device) // (len(stretch) * length))
            for blocks in stretch.unfold(1, length, length).split(at_once, dim=1):
                yield (detrended(blocks) if self.detrend else blocks) * _TO_MICROVOLTS, weight
