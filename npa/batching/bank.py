"""One copy of the prepared signal, from which windows are gathered."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
import xxhash
from torch import Tensor

from npa.batching.coverage import Coverage
from npa.batching.features import FeatureCache
from npa.config.data import CLIP
from npa.preprocessing.trends import detrended

_PIECE_SPAN = 2**40  # more samples than any piece has


class WindowBank:
    """`bank[rows]` is (rows, channels, time) on `device`.

    A `resident` bank holds on the device those samples that some window covers, and goes through the `pieces` once.
    Otherwise it keeps the memory-mapped `pieces`, and reads them batch by batch.

    `contents` has a hash of each piece's samples. Without those, no features of its windows are cached.
    """

    def __init__(
        self,
        pieces: Iterable[Tensor],
        piece: np.ndarray,
        start: np.ndarray,
        n_times: int,
        device: torch.device,
        resident: bool,
        detrend: bool = False,
        baseline: tuple[int, int] | None = None,
        clip: float = CLIP,
        contents: Sequence[str] = (),
    ) -> None:
        self.n_times = n_times
        self.device = device
        self.resident = resident
        self.detrend = detrend
        self.baseline, self.clip = baseline, clip
        self.features = FeatureCache()
        self._contents = np.array(contents, bytes)
        self._places = np.c_[piece, start]
        if not resident:
            self._pieces = list(pieces)
            return
        coverage = Coverage.of(piece, start, n_times)
        self._windows = coverage.gathered(pieces, device).unfold(1, n_times, 1).transpose(0, 1)
        self._starts = torch.as_tensor(coverage.starts).to(device)

    @property
    def index_device(self) -> torch.device:
        """Where row numbers should be, so that no batch waits for a transfer of them."""
        return self.device if self.resident else torch.device("cpu")

    def key(self, rows: np.ndarray) -> str | None:
        """Hash what the windows at `rows` hold, so that the same key always stands for the same samples."""
        if not len(self._contents):
            return None
        piece, start = self._places[rows].T
        settings = repr((self.n_times, self.detrend, self.baseline, self.clip, str(self.device)))
        return xxhash.xxh3_128_hexdigest(self._contents[piece].tobytes() + start.tobytes() + settings.encode())

    def shifted(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Find the rows that lie so many window lengths after the `rows` in the same piece, with -1 for none."""
        piece, start = self._places.T.astype(np.int64)
        positions, firsts = np.unique(piece * _PIECE_SPAN + start, return_index=True)
        wanted = np.add.outer(piece[rows] * _PIECE_SPAN + start[rows], steps * self.n_times)
        found = np.searchsorted(positions, wanted).clip(max=len(positions) - 1)
        return np.where(positions[found] == wanted, firsts[found], -1)

    def in_order(self, rows: np.ndarray) -> np.ndarray:
        """Sort `rows` by their piece, and by their start in it."""
        return rows[np.lexsort(self._places[rows].T[::-1])]

    def __getitem__(self, rows: Tensor) -> Tensor:
        if self.resident:
            x = self._windows.index_select(0, self._starts.index_select(0, rows))
        else:
            places = self._places[rows.numpy()].tolist()
            x = torch.stack([self._pieces[piece].narrow(1, start, self.n_times) for piece, start in places])
            x = (x.pin_memory() if self.device.type == "cuda" else x).to(self.device, non_blocking=True)
        return self.finished(x)

    def finished(self, x: Tensor) -> Tensor:
        """Detrend the windows `x`, take off their baseline and clip them, as far as its settings ask."""
        x = detrended(x) if self.detrend else x
        x = x - x[..., slice(*self.baseline)].mean(-1, keepdim=True) if self.baseline else x
        return x.clamp_(-self.clip, self.clip)
