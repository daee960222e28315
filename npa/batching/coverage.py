"""The samples that a study's windows cover. Between trials lies much signal that no decoder reads."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Coverage:
    """Spans of the pieces that are laid end to end. Windows that overlap share their samples."""

    spans: dict[int, list[slice]]  # of each piece, in order
    starts: np.ndarray  # of each window, once the spans are laid end to end
    length: int

    @classmethod
    def of(cls, piece: np.ndarray, start: np.ndarray, n_times: int) -> Self:
        """Find the spans for windows of `n_times` samples, each with its `piece` and its `start` there."""
        spans: dict[int, list[slice]] = defaultdict(list)
        starts = np.zeros(len(start), np.int64)
        length = 0
        for row in np.lexsort((start, piece)):
            own = spans[int(piece[row])]
            first = int(start[row])
            if not own or first > own[-1].stop:
                own.append(slice(first, first))
            length += first + n_times - own[-1].stop
            own[-1] = slice(own[-1].start, first + n_times)
            starts[row] = length - n_times
        return cls(spans, starts, length)

    def gathered(self, pieces: Iterable[Tensor], device: torch.device) -> Tensor:
        """Copy the spans of the `pieces` into one signal (channels, length) on `device`, with one transfer a piece."""
        signal = torch.empty(0)
        filled = 0
        for index, piece in enumerate(pieces):
            if index == 0:
                signal = torch.empty(len(piece), self.length, device=device)
            if parts := [piece[:, span] for span in self.spans.get(index, [])]:
                covered = parts[0] if len(parts) == 1 else torch.cat(parts, 1)
                signal.narrow(1, filled, covered.shape[1]).copy_(covered)
                filled += covered.shape[1]
        return signal
