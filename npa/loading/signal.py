"""A study's prepared signal, and the places of its windows in it. It holds no label."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from npa.batching.bank import WindowBank
from npa.batching.coverage import Coverage
from npa.batching.features import FeatureCache
from npa.batching.windows import Origins, Spectrum, Windows
from npa.config.data import CLIP
from npa.config.model import Training
from npa.loading.prepared import Prepared
from npa.machine.memory import free_memory
from npa.preprocessing.chain import Population


@lru_cache(maxsize=1)
def _features_of(entries: tuple[Path | None, ...]) -> FeatureCache:
    """The features of the signal in those `entries` of the cache outlive a run, for the next seed or control."""
    return FeatureCache()


@dataclass(frozen=True, eq=False)
class PreparedSignal:
    """`places` has the columns `PLACES` for each window of the design, and then for those that are not scored."""

    units: Mapping[str, Prepared]
    places: pd.DataFrame
    n_times: int
    detrend: bool
    training: Training
    device: torch.device
    population: Population | None = None  # what the chain took from training subjects
    baseline: tuple[int, int] | None = None
    clip: float = CLIP
    share: float = 1.0  # of the memory budget. At 0 nothing is copied.

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "bank"}

    @cached_property
    def bank(self) -> WindowBank:
        piece, start = self.places[["piece", "start"]].to_numpy().T
        resident = self._fits(piece, start)
        pieces = chain.from_iterable(each.streamed() if resident else each.pieces for each in self.units.values())
        contents = [content for each in self.units.values() for content in each.contents]
        bank = WindowBank(
            pieces, piece, start, self.n_times, self.device, resident, self.detrend, self.baseline, self.clip, contents
        )
        if all(each.path for each in self.units.values()):
            bank.features = _features_of(tuple(each.path for each in self.units.values()))
        return bank

    def _fits(self, piece: np.ndarray, start: np.ndarray) -> bool:
        """Tell whether the samples of those windows fit this signal's share of the memory budget."""
        budget = free_memory(self.device) / 2 if self.training.memory_gb is None else self.training.memory_gb * 1e9
        n_chans = next(iter(self.units.values())).n_rows
        return 4 * n_chans * Coverage.of(piece, start, self.n_times).length <= budget * self.share

    @cached_property
    def origins(self) -> Origins:
        spectra = {name: Spectrum(each.record.freqs, each.record.before) for name, each in self.units.items()}
        return Origins.of(self.places, spectra)

    def windows(self, rows: np.ndarray) -> Windows:
        return Windows(self.bank, self.origins, rows, self.training.inference_batch_size)
