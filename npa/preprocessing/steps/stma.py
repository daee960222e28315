"""Spatio-temporal Monge alignment (Gnassounou et al. 2024): everyone's cross-spectra to the subjects' barycentre."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from npa.errors import NoSignalError
from npa.filters.kernels import kernel_through
from npa.filters.overlap_save import convolve
from npa.preprocessing.calibration import Calibration
from npa.preprocessing.step import Horizon, Outline, Overwriting, Step
from npa.preprocessing.steps.mixing import good_spectra, with_bad_channels
from npa.spectra.cross import SEGMENT_SECONDS, CrossSpectra, mean_spectra
from npa.spectra.matrices import matrix_function, matrix_sqrt
from npa.storage.records import Array

_TO_MICROVOLTS = 1e6
_RIDGE = 1e-3  # of the mean eigenvalue: a reference or a removed component leaves a matrix singular
_FLOOR = 1e-9  # of the strongest frequency, for those that a filter has emptied
_TOLERANCE = 1e-3  # of the barycentre, far below the error of the spectra


@dataclass(frozen=True)
class MatrixConvolution(Overwriting):
    taps: Array

    def overwrite(self, piece: Tensor) -> Tensor:
        return convolve(piece, torch.from_numpy(self.taps), in_place=True, symmetric=False)

    def horizon(self) -> Horizon:
        return Horizon.of_kernel(self.taps.shape[-1])


class AlignCrossSpectra(Step):
    """The gain is C^-1/2 (C^1/2 B C^1/2)^1/2 C^-1/2, for the subject's C and the training subjects' barycentre B.

    Surveys and barycentres are (F, channels, channels, 2): the real and the imaginary part, in µV²/Hz.
    """

    late_imports = ("pyriemann.geometry.mean",)

    def survey(self, calibration: Calibration) -> np.ndarray:
        channels = calibration.channels
        return torch.view_as_real(with_bad_channels(self._own(calibration), channels.good, len(channels.names))).numpy()

    def pool(self, surveys: np.ndarray) -> np.ndarray:
        from pyriemann.geometry.mean import mean_wasserstein

        barycentres = []
        for matrices in torch.view_as_complex(torch.from_numpy(surveys)).numpy().swapaxes(0, 1):
            size = np.median(np.trace(matrices, axis1=1, axis2=2).real)  # pyRiemann's tolerance is absolute
            barycentres.append(size * mean_wasserstein(matrices / size, tol=_TOLERANCE))
        return torch.view_as_real(torch.from_numpy(np.array(barycentres))).numpy()

    def calibrate(self, calibration: Calibration) -> MatrixConvolution:
        channels = calibration.channels
        own = self._own(calibration)
        target = torch.view_as_complex(torch.tensor(calibration.population, dtype=torch.float64))
        root = matrix_sqrt(own)
        inverse = matrix_function(own, torch.rsqrt)
        gains = inverse @ matrix_sqrt(root @ target[:, channels.good][:, :, channels.good] @ root) @ inverse
        gains[0] = gains[1].real  # segments lose their mean, so the first bin says little
        gains = with_bad_channels(gains, channels.good, len(channels.names))
        return MatrixConvolution(kernel_through(gains, round(SEGMENT_SECONDS * channels.sfreq)).float().numpy())

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        return (
            "spatio-temporal Monge alignment (Gnassounou et al. 2024) of the complex cross-spectra (1 s Hann segments, "
            f"shrinkage {_RIDGE:g}) to the Bures-Wasserstein barycentre of the training subjects'"
        )

    def measure(self, calibration: Calibration) -> CrossSpectra:
        return good_spectra(calibration, calibration.channels.sfreq / 2, real=False)

    def combine(self, measures: Sequence[CrossSpectra]) -> CrossSpectra:
        return mean_spectra(measures)

    def _own(self, calibration: Calibration) -> Tensor:
        matrices = self.measure(calibration).matrices * _TO_MICROVOLTS**2
        power = matrices.diagonal(dim1=1, dim2=2).real.mean(1)
        if not power.max() > 0:
            raise NoSignalError("The signal is constant, so it has no spectrum to design a filter from.")
        return matrices + (_RIDGE * power + _FLOOR * power.max())[:, None, None] * torch.eye(matrices.shape[1])
