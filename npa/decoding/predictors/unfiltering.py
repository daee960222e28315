"""Giving people their own spectra back, after the chain has filtered and scaled each of them differently.

A chain's gain is the logarithm of the power after it over the power before, for each channel and frequency. Replacing
a person's gain by the training subjects' usual one leaves them as they would be under one filter for all. For a filter
that mixes channels, that holds for the power in each channel alone.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import torch
from scipy.interpolate import interp1d
from torch import Tensor

from npa.batching.bank import WindowBank
from npa.batching.features import content_of
from npa.batching.windows import Person, Windows
from npa.spectra.density import pooled_psd

W = TypeVar("W", bound=Windows)

_SEGMENT_SECONDS = 2.0
_LARGEST_CHANGE = 30.0  # of an amplitude. A dead channel or a stop band would otherwise be raised without limit.
_LEAST_POWER = 1e-20


def chain_gain(person: Person, sfreq: float) -> np.ndarray:
    """Measure it on the windows that calibrate a `person`, as (channels, frequencies from 0 to half of the rate)."""
    windows = person.windows
    n_fft = 2 * (min(windows.bank.n_times, round(_SEGMENT_SECONDS * sfreq)) // 2)

    def measure() -> tuple[np.ndarray, np.ndarray]:
        spectra = [pooled_psd([x], sfreq, "welch", n_fft, n_overlap=0) for x in windows.samples()]
        return spectra[0][0], torch.cat([power for _, power in spectra]).mean(0).double().cpu().numpy()

    freqs, after = windows.bank.features.get(("spectrum", windows.key), measure, lasting=True)
    recorded = windows.origins.spectra[windows.units[0]]
    before = np.array([np.interp(freqs, recorded.freqs, channel) for channel in recorded.power])
    return np.log((after + _LEAST_POWER) / (before + _LEAST_POWER))


def with_usual_gain(windows: W, gains: Mapping[str, np.ndarray], usual: np.ndarray) -> W:
    """Filter the `windows` from the `gains` of their units to the `usual` one."""
    bank = windows.bank
    limit = np.log(_LARGEST_CHANGE)
    changes = ((usual - np.array(list(gains.values()))) / 2).clip(-limit, limit)
    on_bins = interp1d(np.linspace(0, 0.5, usual.shape[1]), changes)(np.fft.rfftfreq(bank.n_times))
    of_rows = pd.Index(list(gains)).get_indexer(windows.origins.units)
    return replace(windows, bank=_FilteredBank(bank, torch.tensor(np.exp(on_bins)).float(), of_rows))


class _FilteredBank(WindowBank):
    """Serves the windows of another bank, each through one of the `filters` (filters, channels, frequencies)."""

    def __init__(self, bank: WindowBank, filters: Tensor, of_rows: np.ndarray) -> None:
        vars(self).update(vars(bank))
        self._bank = bank
        self._filters = filters.to(bank.device)
        self._keys = np.array([content_of({"filter": each}) for each in filters])
        self._of_rows = of_rows
        self._index = torch.as_tensor(of_rows).to(bank.index_device)

    def key(self, rows: np.ndarray) -> str | None:
        unfiltered = self._bank.key(rows)
        return unfiltered and " ".join([unfiltered, *self._keys[pd.unique(self._of_rows[rows])]])

    def __getitem__(self, rows: Tensor) -> Tensor:
        filters = self._filters.index_select(0, self._index.index_select(0, rows).to(self.device))
        filtered = torch.fft.irfft(torch.fft.rfft(self._bank[rows]) * filters, self.n_times)
        return filtered.clamp_(-self.clip, self.clip)
