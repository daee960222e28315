"""A network for responses that are locked to an event."""

import math

from torch import Tensor, nn

from npa.decoding.models.layers import Channels, ReadOut, SpatialFilters

_KERNEL_STEPS = 17
_POOLED_STEPS = 8
_KERNELS_PER_SOURCE = 2
_KERNEL_SCALE = 4.0  # A kernel's size is normalised away, so a larger one learns more slowly.


class ResponseNet(nn.Module):
    """Spatial filters over steps of `step` seconds, temporal kernels, and a read-out of their rectified output.

    That is pooled over a quarter of a second, so a response counts even if its latency varies.
    In training, a share `drop_prob` of the channels is left out.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        chs_info: Channels = (),
        step: float = 0.03,
        n_filters: int = 16,
        drop_prob: float = 0.1,
        gain: float = 2.0,
    ) -> None:
        super().__init__()
        self.length = min(n_times, max(1, round(step * sfreq)))
        n_steps = n_times // self.length
        self.drop = nn.Dropout1d(drop_prob)
        self.filters = SpatialFilters(n_chans, n_filters, chs_info)
        n_sources = self.filters.n_filters
        n_kernels = _KERNELS_PER_SOURCE * n_sources
        self.kernels = nn.Conv1d(n_sources, n_kernels, _KERNEL_STEPS, padding="same", groups=n_sources, bias=False)
        self.kernels.weight.data *= _KERNEL_SCALE
        self.norm = nn.BatchNorm1d(n_kernels, affine=False)
        self.pool = nn.AvgPool1d(min(n_steps, _POOLED_STEPS), ceil_mode=True)
        self.read_out = ReadOut(n_kernels * math.ceil(n_steps / _POOLED_STEPS), n_outputs, gain)

    def forward(self, x: Tensor) -> Tensor:
        steps = nn.functional.avg_pool1d(x, self.length)
        sources = self.filters(self.drop(steps))
        responses = self.norm(self.kernels(sources)).relu()
        return self.read_out(self.pool(responses).flatten(1))
