"""Windows of the cleaned signal in µV, ahead of any filter that mixes channels, with a margin on either side."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import pad

from npa.batching.bank import WindowBank

_MARGIN_SECONDS = 1.0
_BASELINE_SECONDS = 0.2
_FARTHEST = 7.0  # median absolute deviations, which is nearly five standard deviations
_SAMPLES_AT_ONCE = 1 << 22


class UnmixedWindows:
    """It has a row for each of the `places`, which give a `piece` and a `start`. `channels` are rows of the pieces.

    Beyond the end of a piece, a margin is the mirror image.
    """

    def __init__(
        self,
        pieces: Iterable[Tensor],
        channels: Sequence[int],
        places: pd.DataFrame,
        n_times: int,
        sfreq: float,
        device: torch.device,
    ) -> None:
        self.n_times = n_times
        self.sfreq = sfreq
        self.margin = min(round(_MARGIN_SECONDS * sfreq), n_times - 1)
        self.length = n_times + 2 * self.margin
        self.core = slice(self.margin, self.margin + n_times)
        self._batch_size = max(1, _SAMPLES_AT_ONCE // (len(channels) * self.length))
        padded = (self._padded(1e6 * piece[list(channels)]) for piece in pieces)
        piece, start = places[["piece", "start"]].to_numpy(int).T
        self._bank = WindowBank(padded, piece, start, self.length, device, resident=True, clip=inf)

    def _padded(self, piece: Tensor) -> Tensor:
        return pad(piece, (self.margin, self.margin), "reflect" if piece.shape[1] > self.margin else "replicate")

    def batches(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Tensor]]:
        """Give some of the `rows` at a time, with their samples (rows, channels, length)."""
        for first in range(0, len(rows), self._batch_size):
            own = rows[first : first + self._batch_size]
            yield own, self._bank[torch.tensor(own).to(self._bank.index_device)]

    def amplitudes(self, rows: np.ndarray, tmin: float) -> Tensor:
        """Give trials (rows, channels, time) that start `tmin` seconds from their event, for averaging.

        Each loses the mean of the 0.2 s before its event, or before its start if that is later. Outliers are clipped.
        """
        stop = self.margin + min(self.n_times, max(0, round(-tmin * self.sfreq)))
        baseline = slice(max(0, stop - max(1, round(_BASELINE_SECONDS * self.sfreq))), stop)
        trials = torch.cat([x[..., self.core] - x[..., baseline].mean(2, keepdim=True) for _, x in self.batches(rows)])
        centre = trials.median(0).values
        limit = _FARTHEST * (trials - centre).abs().median(0).values.amax(1, keepdim=True)
        return trials.clamp(centre - limit, centre + limit) if len(rows) > 2 else trials
