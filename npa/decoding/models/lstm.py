"""The paper's LSTM, with its own read-out or a pooled one."""

import math
from contextlib import nullcontext
from importlib import import_module
from typing import Any

import torch
from torch import Tensor, nn

from npa.errors import check_choice

_RESONANCES = (2.0, 30.0)  # Hz of the slowest and the fastest pair of units
_HALF_WIDTH = 2.0  # Hz
_OPEN_GATE = 2.0  # a bias, whose negative nearly closes a gate
_INPUT_GAIN = 0.3  # It keeps a ringing unit in the straight part of tanh.


class LSTMDecoder(nn.Module):
    """An LSTM that turns windows (batch, channels, time) into logits.

    The `sequence` read-out is the paper's: every output into one dense layer. `pooled` gives that layer three things:
    the outputs' mean over the window and their log variance, for rhythms, which have no fixed phase; and how `n_bins`
    parts of the window depart from the mean, for responses locked to an event.

    Its weights `start` at `random`, or as `resonators`: pairs of units that ring at frequencies across the EEG's range.
    """

    pooling: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        n_units: int = 16,
        max_norm: float = 2.0,
        readout: str = "pooled",
        n_bins: int = 8,
        drop_prob: float = 0.0,
        start: str = "random",
    ) -> None:
        super().__init__()
        check_choice("readout", readout, ("pooled", "sequence"))
        check_choice("start", start, ("random", "resonators"))
        self.max_norm = max_norm
        self.readout = readout
        self.n_bins = min(n_bins, n_times)
        self.lstm = nn.LSTM(n_chans, n_units, batch_first=True)
        if start == "resonators":
            _make_resonators(self.lstm, sfreq)
        self.drop = nn.Dropout(drop_prob)
        self.dense = nn.Linear(n_units * (n_times if readout == "sequence" else self.n_bins + 2), n_outputs)
        sizes = torch.tensor([len(part) for part in torch.arange(n_times).tensor_split(self.n_bins)])
        bins = (torch.eye(self.n_bins) / sizes).repeat_interleave(sizes, 1)
        mean = torch.full((1, n_times), 1 / n_times)
        # The weights make the mean the easiest to use; with equal ones, small resting studies overfit.
        self.register_buffer("pooling", torch.cat([mean, 0.5 * (bins - mean)]), persistent=False)

    @staticmethod
    def preload(device: torch.device) -> None:
        """Compile the loop that trains it on a CPU, so that forked workers need not."""
        if device.type == "cpu":
            import_module("npa.decoding.models.recurrence").compile_now()

    def forward(self, x: Tensor) -> Tensor:
        plain = x.device.type == "cpu" and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
        if self.training and plain and type(x) is Tensor:
            from npa.decoding.models.recurrence import outputs_of  # imports Numba, which predicting does without

            outputs = outputs_of(self.lstm, x)
        else:
            outputs = self.lstm(x.transpose(1, 2))[0].permute(1, 2, 0)
        shape = outputs.shape[1:]
        outputs = outputs.flatten(1)  # (time, units x batch)
        if self.readout == "pooled":
            with torch.autocast(x.device.type, enabled=False) if x.device.type in ("cpu", "cuda") else nullcontext():
                pooled, variance = _Moments.apply(outputs.to(self.pooling.dtype), self.pooling)
            outputs = torch.cat([pooled, 0.3 * ((variance + 1e-4).log() + 3)])
        return self.dense(self.drop(outputs.unflatten(1, shape).permute(2, 0, 1).flatten(1)))

    @torch.no_grad()
    def constrain(self) -> None:
        """Called after each optimiser step: no gate's incoming recurrent weights exceed `max_norm`."""
        self.lstm.get_parameter("weight_hh_l0").renorm_(2, 0, self.max_norm)


@torch.no_grad()
def _make_resonators(layer: nn.LSTM, sfreq: float) -> None:
    """Fix the gates, so that the layer is nearly linear, and give each pair of its units a damped rotation.

    From random weights, an LSTM takes far more steps to find a rhythm than a small study can give it.
    """
    units = layer.hidden_size
    inputs, recurrent, bias, second_bias = (each.unflatten(0, (4, units)) for each in layer.parameters())
    inputs *= torch.tensor([0, 0, _INPUT_GAIN, 0])[:, None, None]  # The order is input, forget, cell and output.
    bias.copy_(torch.tensor([_OPEN_GATE, -_OPEN_GATE, 0, _OPEN_GATE])[:, None])
    second_bias.zero_()
    recurrent.zero_()

    passed = 1 / (1 + math.exp(-_OPEN_GATE))
    decay = math.exp(-2 * math.pi * _HALF_WIDTH / sfreq)
    slowest, fastest = (min(each, 0.4 * sfreq) for each in _RESONANCES)
    for pair, root in enumerate(torch.linspace(slowest**0.5, fastest**0.5, units // 2).tolist()):
        angle = 2 * math.pi * root**2 / sfreq
        rotation = torch.tensor([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        own = slice(2 * pair, 2 * pair + 2)
        recurrent[2, own, own] = (decay * rotation - (1 - passed) * torch.eye(2)) / passed**2


class _Moments(torch.autograd.Function):
    """`pooling @ outputs`, whose first row is the mean over time, and the variance. Autograd is slower at it."""

    @staticmethod
    def forward(context: Any, outputs: Tensor, pooling: Tensor) -> tuple[Tensor, Tensor]:
        pooled = pooling @ outputs
        centred = outputs - pooled[:1]
        context.save_for_backward(centred, pooling)
        return pooled, pooling[:1] @ centred.square()

    @staticmethod
    def backward(context: Any, *given: Tensor) -> tuple[Tensor, None]:
        (centred, pooling), (of_pooled, of_variance) = context.saved_tensors, given
        return (centred * (of_variance * (2 / len(centred)))).addmm_(pooling.T, of_pooled), None
