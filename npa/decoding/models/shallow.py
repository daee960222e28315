"""braindecode's ShallowFBCSPNet with a faster forward pass. Weights, outputs and checkpoints are the library's."""

from typing import Any

import torch
from braindecode.models import ShallowFBCSPNet
from torch import Tensor
from torch.nn import functional

from npa.errors import InputError

_LENGTHS_AT_250_HZ = {"filter_time_length": 25, "pool_time_length": 75, "pool_time_stride": 15}
_FFT_FROM = 200  # channels times taps, from which the convolution is cheaper between FFTs


class Shallow(ShallowFBCSPNet):
    """The library's lengths assume 250 Hz; here they last as long at any `sfreq`."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int, sfreq: float, **options: Any) -> None:
        options = {name: max(1, round(length * sfreq / 250)) for name, length in _LENGTHS_AT_250_HZ.items()} | options
        needed = options["filter_time_length"] + options["pool_time_length"] - 1
        if n_times < needed:
            raise InputError(
                f"model=shallow needs windows of {needed / sfreq:.3g} s ({needed} samples), and these have "
                f"{n_times / sfreq:.3g} s. Raise data.window."
            )
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, sfreq=sfreq, **options)

    def forward(self, x: Tensor) -> Tensor:
        # The library also calls this while the layers are still being added.
        if not hasattr(self, "final_layer") or self.pool_mode != "mean" or not self.batch_norm:
            return super().forward(x)
        temporal, spatial = self.conv_time_spat.conv_time, self.conv_time_spat.conv_spat
        weight = torch.einsum("ofc,fk->ock", spatial.weight[:, :, 0], temporal.weight[:, 0, :, 0])
        bias = spatial.weight.sum((2, 3)) @ temporal.bias
        if x.device.type == "cpu" and weight[0].numel() >= _FFT_FROM and not torch.is_autocast_enabled("cpu"):
            x = _correlate(x, weight) + bias[:, None]
        else:
            x = functional.conv1d(x, weight, bias)
        x = self.conv_nonlin_exp(self.bnorm(x.unsqueeze(3))).squeeze(3)

        # One matrix product is several times faster than average pooling, above all backwards.
        lag = torch.arange(x.shape[2], device=x.device).unsqueeze(1)
        lag = lag - torch.arange(0, x.shape[2] - self.pool_time_length + 1, self.pool_time_stride, device=x.device)
        pooled = x @ (((lag >= 0) & (lag < self.pool_time_length)).to(x.dtype) / self.pool_time_length)
        return self.final_layer(self.drop(self.pool_nonlin_exp(pooled.unsqueeze(3))))


def _correlate(x: Tensor, weight: Tensor) -> Tensor:
    """`conv1d(x, weight)`, as one matrix product per frequency of short blocks."""
    taps, n_out = weight.shape[2], x.shape[2] - weight.shape[2] + 1
    n_fft = 1 << (3 * taps).bit_length()
    step = n_fft - taps + 1
    blocks = functional.pad(x, (0, -n_out % step)).unfold(2, n_fft, step)
    spectra = torch.fft.rfft(blocks).permute(3, 0, 2, 1).contiguous().flatten(1, 2)
    gains = torch.fft.rfft(weight.flip(2), n_fft).permute(2, 1, 0).contiguous()
    mixed = (spectra @ gains).unflatten(1, (len(x), -1)).permute(1, 3, 2, 0).contiguous()
    return torch.fft.irfft(mixed, n_fft)[..., taps - 1 :].flatten(2)[..., :n_out]
