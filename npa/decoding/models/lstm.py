"""The paper's LSTM, with its own read-out or a pooled one."""

import torch
from torch import Tensor, nn

from npa.errors import check_choice


class LSTMDecoder(nn.Module):
    """(batch, channels, time) to logits.

    The `sequence` read-out is the paper's: every output into one dense layer. `pooled` averages the outputs within
    `n_bins` parts of the window, and adds their mean square: the first finds responses locked to an event, the
    second rhythms, which have no fixed phase.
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
        self.dense = nn.Linear(n_units * (n_times if readout == "sequence" else self.n_bins + 1), n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        outputs = self.lstm(x.transpose(1, 2))[0]
        if self.readout == "pooled":
            bins = torch.stack([part.mean(1) for part in outputs.tensor_split(self.n_bins, dim=1)], dim=1)
            outputs = torch.cat([bins, (outputs.float().var(1, keepdim=True) + 1e-4).log() + 3], dim=1)
        return self.dense(self.drop(outputs.flatten(1)))

    @torch.no_grad()
    def constrain(self) -> None:
        """Called after each optimiser step: no gate's incoming recurrent weights exceed `max_norm`."""
        self.lstm.weight_hh_l0.renorm_(2, 0, self.max_norm)
