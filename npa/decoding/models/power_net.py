"""A network on the band powers of learned sources, for few channels, long windows and the course of a trial."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from npa.decoding.models.bands import Bands
from npa.decoding.models.layers import Channels, ReadOut, SpatialFilters, without_autocast
from npa.decoding.models.powers import LogPowers


class PowerNet(nn.Module):
    """Spatial filters, their log band powers, and a read-out. `LogPowers` explains `cuts`.

    The bands rise and fall together, so a few steps would not find their ratios. Each is therefore also given relative
    to the mean of all.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        chs_info: Channels = (),
        bands: Bands = "auto",
        cuts: Sequence[float] = (),
        n_filters: int = 20,
        gain: float = 2.5,
        bias_gain: float = 5.0,
    ) -> None:
        super().__init__()
        self.filters = SpatialFilters(n_chans, n_filters, chs_info)
        self.powers = LogPowers(n_times, sfreq, bands, robust=True, cuts=cuts)
        self.read_out = ReadOut(2 * self.filters.n_filters * self.powers.per_channel, n_outputs, gain, bias_gain)

    @without_autocast
    def forward(self, x: Tensor) -> Tensor:
        powers = self.powers(self.filters(x)).unflatten(1, (-1, len(self.powers.bins), self.filters.n_filters))
        relative = powers - powers.mean(2, keepdim=True)
        return self.read_out(torch.cat([powers, relative], 1).flatten(1))
