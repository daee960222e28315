"""Pieces of continuous signal, one after the other in a file of float32."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, ClassVar

import numpy as np
import torch
from torch import Tensor


@dataclass
class SignalFile:
    """Iterating reads one piece (channels, time) at a time onto `device`, so memory does not grow with the file."""

    disposable: ClassVar[bool] = True  # each reading gives new pieces, which a step may write over

    path: Path
    n_chans: int = 0
    lengths: list[int] = field(default_factory=list)
    device: torch.device | str = "cpu"

    def append(self, piece: Tensor) -> None:
        with self.path.open("ab") as file:
            # NumPy's tofile says nothing when the disk fills in its last block.
            file.write(piece.detach().to("cpu", torch.float32).contiguous().numpy().data)
        self.n_chans = len(piece)
        self.lengths.append(piece.shape[1])

    def __iter__(self) -> Iterator[Tensor]:
        with self.path.open("rb") as file:
            for length in self.lengths:
                yield self._read(file, length)

    def _read(self, file: BinaryIO, length: int) -> Tensor:
        values = np.fromfile(file, np.float32, self.n_chans * length)
        return torch.from_numpy(values).view(-1, length).to(self.device)

    def mapped(self) -> list[Tensor]:
        """Return the pieces as views of the memory-mapped file."""
        sizes = [self.n_chans * length for length in self.lengths]
        flat = torch.from_file(str(self.path), shared=False, size=sum(sizes), dtype=torch.float32)
        return [part.view(self.n_chans, -1) for part in flat.split(sizes)]


@dataclass
class DiskStore:
    """The chain's store in a study: each step's output goes to a file in `folder`, and replaces the one before."""

    folder: Path
    device: torch.device
    latest: SignalFile | None = None

    def __call__(self, pieces: Iterable[Tensor]) -> SignalFile:
        signal = SignalFile(self.folder / f"{uuid.uuid4().hex}.f32", device=self.device)
        for piece in pieces:
            signal.append(piece)
            del piece  # before the next one is made
        if self.latest is not None:
            self.latest.path.unlink()
        self.latest = signal
        return signal

    def finish(self, pieces: Iterable[Tensor], name: str) -> None:
        """Leave `pieces` in the folder under `name`, and nothing else."""
        signal = self.latest if self.latest is not None and pieces is self.latest else self(pieces)
        signal.path.replace(self.folder / name)
        self.latest = None
