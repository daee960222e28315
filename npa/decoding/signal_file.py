"""Pieces of continuous signal, one after the other in a file of float32."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor


@dataclass
class SignalFile:
    """Iterating reads one piece (channels, time) at a time onto `device`, so memory does not grow with the file."""

    path: Path
    n_chans: int
    lengths: list[int] = field(default_factory=list)
    device: torch.device | str = "cpu"

    def append(self, piece: Tensor) -> None:
        with self.path.open("ab") as file:
            piece.detach().to("cpu", torch.float32).contiguous().numpy().tofile(file)
        self.lengths.append(piece.shape[1])

    def __iter__(self) -> Iterator[Tensor]:
        with self.path.open("rb") as file:
            for length in self.lengths:
                yield (
                    torch.from_numpy(np.fromfile(file, np.float32, self.n_chans * length))
                    .view(-1, length)
                    .to(self.device)
                )

    def transform(self, matrix: Tensor) -> None:
        """Multiply every piece by `matrix` (channels, channels), in the file."""
        with self.path.open("r+b") as file:
            for piece in self:
                for block in piece.split(1 << 16, dim=1):
                    block.copy_(matrix @ block)
                piece.cpu().numpy().tofile(file)

    def mapped(self) -> list[Tensor]:
        """The pieces as views of the memory-mapped file."""
        sizes = [self.n_chans * length for length in self.lengths]
        flat = torch.from_file(str(self.path), shared=False, size=sum(sizes), dtype=torch.float32)
        return [part.view(self.n_chans, -1) for part in flat.split(sizes)]
