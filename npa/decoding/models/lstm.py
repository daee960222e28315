"""The paper's LSTM, with its own read-out or a pooled one."""

import torch
from torch import Tensor, nn

from npa.errors import check_choice


class LSTMDecoder(nn.Module):
    """(batch, channels, time) to logits.

    The `sequence` read-out is the paper's: every output into one dense layer. `pooled` gives that layer three things:
    the outputs' mean over the window and their log variance, for rhythms, which have no fixed phase; and how `n_bins`
    parts of the window depart from the mean, for responses locked to an event.
    """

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
    ) -> None:
        super().__init__()
        check_choice("readout", readout, ("pooled", "sequence"))
        self.max_norm, self.readout, self.n_bins = max_norm, readout, min(n_bins, n_times)
        self.lstm = nn.LSTM(n_chans, n_units, batch_first=True)
        self.drop = nn.Dropout(drop_prob)
        self.dense = nn.Linear(n_units * (n_times if readout == "sequence" else self.n_bins + 2), n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        outputs = self.lstm(x.transpose(1, 2))[0]
        if self.readout == "pooled":
            mean = outputs.mean(1, keepdim=True)
            bins = torch.stack([part.mean(1) for part in outputs.tensor_split(self.n_bins, dim=1)], dim=1) - mean
            spread = ((outputs - mean).square().mean(1, keepdim=True) + 1e-4).log() + 3
            # The weights make the mean the easiest to use; with equal ones, small resting studies overfit.
            outputs = torch.cat([mean, 0.5 * bins, 0.3 * spread], dim=1)
        return self.dense(self.drop(outputs.flatten(1)))

    @torch.no_grad()
    def constrain(self) -> None:
        """Called after each optimiser step: no gate's incoming recurrent weights exceed `max_norm`."""
        self.lstm.get_parameter("weight_hh_l0").renorm_(2, 0, self.max_norm)
