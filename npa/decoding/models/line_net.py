"""A network for spectral lines, such as those of flicker, whose rates it need not be told."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from npa.decoding.models.bands import band_bins
from npa.decoding.models.layers import Channels, ReadOut, SpatialFilters, without_autocast
from npa.decoding.models.personal import PersonalLayer

_LONGEST_PART = 4.0  # seconds. A longer window is cut up, as a finer spectrum would split a line.
_BACKGROUND = 2.25  # Hz to either side of a frequency
_RIDGE = 0.02  # of the background's mean power
_LEAST_POWER = 1e-8
# If all powers rise and fall together, plain SGD on a squared error diverges once lr x gain² passes 1.
_MOST_GAIN_FOR_A_NUMBER = 1.0


class LineNet(nn.Module):
    """Spatial filters, the power that stands out at each frequency of the `band`, and a read-out of its logarithm."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        chs_info: Channels = (),
        band: Sequence[float] = (4, 45),
        n_filters: int = 8,
        gain: float = 8.0,
    ) -> None:
        super().__init__()
        self.n_fft = n_times // math.ceil(n_times / sfreq / _LONGEST_PART)
        (self.bins,) = band_bins([band], self.n_fft, sfreq)
        freqs = torch.arange(self.bins.start, self.bins.stop) * sfreq / self.n_fft
        self.filters = SpatialFilters(n_chans, n_filters, chs_info)
        self.lines = LinePower(freqs, self.filters.n_filters)
        self.read_out = ReadOut(len(freqs), n_outputs, gain if n_outputs > 1 else min(gain, _MOST_GAIN_FOR_A_NUMBER))

    @without_autocast
    def forward(self, x: Tensor) -> Tensor:
        parts = x.unfold(2, self.n_fft, self.n_fft)
        spectra = torch.view_as_real(torch.fft.rfft(parts, norm="ortho")[..., self.bins])
        sources = self.filters(spectra.flatten(2)).unflatten(2, spectra.shape[2:])
        by_frequency = sources.permute(0, 3, 2, 4, 1).flatten(2, 3)
        power = self.lines(by_frequency).clamp(min=0)
        return self.read_out((power + _LEAST_POWER).log())


class LinePower(PersonalLayer):
    """Gives a window's power at each frequency, in the directions in which the person has a line there.

    A window comes as (frequencies, parts, sources), where the parts are real and imaginary ones. A direction counts by
    the square of its mean power over that of the frequencies around, so a line needs no label to be found.
    """

    neighbours: Tensor

    def __init__(self, freqs: Tensor, n_sources: int) -> None:
        super().__init__([len(freqs), n_sources, n_sources])
        near = ((freqs[:, None] - freqs).abs() <= _BACKGROUND).float()
        self.register_buffer("neighbours", near / near.sum(1, keepdim=True), persistent=False)

    def statistics(self, x: Tensor) -> Tensor:
        rows = _by_frequency(x)
        return rows.mT @ rows / x.shape[1]

    def adapted(self, x: Tensor, statistics: Tensor) -> Tensor:
        background = (self.neighbours @ statistics.flatten(2)).view_as(statistics)
        floor = _RIDGE * background.diagonal(0, 2, 3).mean(2, keepdim=True) + _LEAST_POWER
        ridge = floor.expand(-1, -1, statistics.shape[2]).diag_embed()
        inverse = torch.linalg.inv_ex(background + ridge).inverse
        excess = inverse @ statistics
        rows = _by_frequency(x)
        power = ((rows @ (excess @ excess @ inverse)) * rows).sum(3)
        total_weight = (excess * excess.mT).sum((2, 3)) + _LEAST_POWER
        return power.unflatten(2, (x.shape[1], -1)).sum(3).mT / total_weight.unsqueeze(1)


def _by_frequency(x: Tensor) -> Tensor:
    """Turn (people, windows, frequencies, parts, sources) into (people, frequencies, all parts, sources)."""
    return x.transpose(1, 2).flatten(2, 3)
