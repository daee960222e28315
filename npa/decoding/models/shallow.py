"""braindecode's ShallowFBCSPNet with a faster forward pass. Weights, outputs and checkpoints are the library's."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from braindecode.models import ShallowFBCSPNet
from torch import Tensor
from torch.nn import functional

from npa.errors import InputError, check_choice

_LENGTHS_AT_250_HZ = {"filter_time_length": 25, "pool_time_length": 75, "pool_time_stride": 15}
_FFT_FROM = 200  # channels times taps, from which the convolution is cheaper per frequency
_TAPS_PER_BLOCK = 5
_CENTRES = (1.0, 35.0)  # Hz of the first and the last band
_SIGNED_BELOW = 6.0  # Hz


class Shallow(ShallowFBCSPNet):
    """The library's lengths assume 250 Hz; here they last as long at any `sfreq`.

    The temporal filters last `filter_seconds` instead, as far as they then fill no more than a quarter of the window.
    They `start` at `random`, or as `bands` across the EEG's range.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        filter_seconds: float | None = None,
        start: str = "random",
        **options: Any,
    ) -> None:
        check_choice("start", start, ("random", "bands"))
        lengths = {name: max(1, round(length * sfreq / 250)) for name, length in _LENGTHS_AT_250_HZ.items()}
        if filter_seconds is not None:
            if not filter_seconds > 0:
                raise InputError(f"model.filter_seconds must be positive or null; got {filter_seconds}.")
            longest = max(lengths["filter_time_length"], n_times // 4)
            lengths["filter_time_length"] = max(1, min(round(filter_seconds * sfreq), longest))
        options = lengths | options
        needed = options["filter_time_length"] + options["pool_time_length"] - 1
        if n_times < needed:
            raise InputError(
                f"model=shallow needs windows of {needed / sfreq:.3g} s ({needed} samples), and these have "
                f"{n_times / sfreq:.3g} s. Raise data.window."
            )
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, sfreq=sfreq, **options)
        if start == "bands" and self.split_first_layer:
            self._start_as_bands(sfreq)

    @torch.no_grad()
    def _start_as_bands(self, sfreq: float) -> None:
        """Give each spatial filter one narrow band. From random weights, a small study cannot tell 13 Hz from 17."""
        temporal = self.conv_time_spat.conv_time.weight[:, 0, :, 0]
        spatial = self.conv_time_spat.conv_spat.weight[:, :, 0]
        n_bands, n_taps = temporal.shape
        lowest, highest = (min(each, 0.4 * sfreq) for each in _CENTRES)
        centres = torch.linspace(lowest**0.5, highest**0.5, n_bands).square()
        times = (torch.arange(n_taps) - (n_taps - 1) / 2) / sfreq
        taper = torch.hann_window(n_taps + 2, periodic=False)[1:-1]
        temporal.copy_(functional.normalize(taper * torch.cos(2 * math.pi * centres[:, None] * times)))

        band = torch.arange(len(spatial)) * n_bands // len(spatial)
        mixtures = functional.normalize(torch.randn(len(spatial), spatial.shape[2]))
        spatial.copy_(functional.one_hot(band, n_bands)[:, :, None] * mixtures[:, None])
        if self.batch_norm:  # With an offset, the square keeps the sign of a slow response.
            self.bnorm.bias[centres[band] < _SIGNED_BELOW] = 1
        self.final_layer.conv_classifier.weight.zero_()

    def forward(self, x: Tensor) -> Tensor:
        # The library also calls this while the layers are still being added.
        if not hasattr(self, "final_layer") or self.pool_mode != "mean" or not self.batch_norm:
            return self._layer_by_layer(x) if self.n_chans == 1 else super().forward(x)
        temporal, spatial = self.conv_time_spat.conv_time, self.conv_time_spat.conv_spat
        weight = torch.einsum("ofc,fk->ock", spatial.weight[:, :, 0], temporal.weight[:, 0, :, 0])
        bias = spatial.weight.sum((2, 3)) @ temporal.bias
        if x.device.type == "cpu" and weight[0].numel() >= _FFT_FROM and not torch.is_autocast_enabled("cpu"):
            x = _correlate(x, weight) + bias[:, None, None]
            x = self.conv_nonlin_exp(self.bnorm(x.unsqueeze(0))).squeeze(
                0
            )  # as one image, which has the same statistics
            pooled = (x @ self._pooling(x)).transpose(0, 1).contiguous()
        else:
            x = self.conv_nonlin_exp(self.bnorm(functional.conv1d(x, weight, bias).unsqueeze(3))).squeeze(3)
            pooled = x @ self._pooling(x)
        return self.final_layer(self.drop(self.pool_nonlin_exp(pooled.unsqueeze(3))))

    def _layer_by_layer(self, x: Tensor) -> Tensor:
        """Apply the first two convolutions in turn. The library merges them in a way that fails for one channel."""
        for name, layer in self.named_children():
            x = layer.conv_spat(layer.conv_time(x)) if name == "conv_time_spat" else layer(x)
        return x

    def _pooling(self, x: Tensor) -> Tensor:
        """One matrix product is several times faster than average pooling, above all backwards."""
        lag = torch.arange(x.shape[2], device=x.device).unsqueeze(1)
        lag = lag - torch.arange(0, x.shape[2] - self.pool_time_length + 1, self.pool_time_stride, device=x.device)
        return ((lag >= 0) & (lag < self.pool_time_length)).to(x.dtype) / self.pool_time_length


def _correlate(x: Tensor, weight: Tensor) -> Tensor:
    """`conv1d(x, weight)` as (filters, batch, time): one matrix product per frequency of short blocks.

    The transforms are matrix products too. An FFT would need its input and output transposed, which takes longer.
    """
    taps = weight.shape[2]
    n_out = x.shape[2] - weight.shape[2] + 1
    n_blocks = -(-n_out // (_TAPS_PER_BLOCK * taps))
    step = -(-n_out // n_blocks)
    forward, inverse = (torch.from_numpy(each).to(x.dtype) for each in _transforms(step + taps - 1))
    x = functional.pad(x, (0, -n_out % step)) if n_out % step else x
    blocks = x.unfold(2, step + taps - 1, step).transpose(0, 1).flatten(0, 2)
    spectra = (forward @ blocks.T).view(len(forward) // 2, 2 * x.shape[1], -1)
    real, imaginary = (forward[:, :taps] @ weight.flatten(0, 1).T).view(-1, 2, *weight.shape[:2]).unbind(1)
    conjugate = torch.cat([torch.cat([real, imaginary], 2), torch.cat([-imaginary, real], 2)], 1)
    output = ((conjugate @ spectra).view(len(inverse), -1).T @ inverse[:, :step]).view(len(weight), len(x), -1)
    return output[..., :n_out] if n_out % step else output


@lru_cache(maxsize=4)
def _transforms(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the real DFT and its inverse as (2 F, time), with each frequency's real and imaginary part in turn."""
    spectra = np.fft.rfft(np.eye(length), axis=0)
    forward = np.stack([spectra.real, spectra.imag], 1)
    alone = 2 * np.arange(len(spectra)) % length == 0  # the others stand for their negative frequency too
    inverse = forward * np.where(alone, 1, 2)[:, None, None] / length
    return forward.reshape(-1, length), inverse.reshape(-1, length)
