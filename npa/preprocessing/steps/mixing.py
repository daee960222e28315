"""What the steps that mix channels per frequency have in common."""

from collections.abc import Sequence

import torch
from torch import Tensor

from npa.preprocessing.calibration import Calibration
from npa.preprocessing.power_limit import power_limited
from npa.spectra.cross import CrossSpectra, cross_spectra, segment_length


def good_spectra(calibration: Calibration, fmax: float, real: bool = True) -> CrossSpectra:
    """Measure the cross-spectra of the good channels, on the host."""
    if calibration.measured is not None:
        return calibration.measured
    channels = calibration.channels
    calibration = power_limited(calibration.unbridged())
    pieces = (stretch[channels.good] for stretch in calibration) if channels.bad else calibration
    spectra = cross_spectra(
        pieces, calibration.weights, channels.sfreq, fmax, real, segment_length(calibration.lengths, channels.sfreq)
    )
    return spectra._replace(matrices=spectra.matrices.cpu())


def with_bad_channels(matrices: Tensor, good: Sequence[int], n_chans: int) -> Tensor:
    """`matrices` (F, good, good) for all channels. A bad one stands apart, with the median diagonal of a good one."""
    own = matrices.diagonal(dim1=1, dim2=2).real.median(1).values
    wider = torch.diag_embed(own[:, None].expand(-1, n_chans)).to(matrices.dtype)
    rows = torch.tensor(good, device=wider.device)
    wider[:, rows[:, None], rows] = matrices
    return wider
