"""Changing a person's windows in the unmixed channels, and giving the decoder what its own filters make of that.

The steps after the cleaning are linear. So the decoder's input changes by their response to the change, and every other
sample stays as it was scored.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np
import torch
from scipy.signal.windows import tukey
from torch import Tensor

from npa.batching.bank import WindowBank
from npa.batching.windows import Windows
from npa.explaining.people import HeldOutPerson
from npa.preprocessing.trends import detrended

_RESPONSE_SECONDS = 10.0  # between two impulses, so that their responses stay apart
_IMPULSE = 1e-6  # volts
_LINEAR_WITHIN = 0.01


class NotLinearError(Exception):
    """A step after the cleaning is no fixed linear filter."""


class Shifter:
    def __init__(self, person: HeldOutPerson) -> None:
        self._person = person
        unmixed = person.unmixed
        self._response = _frequency_response(person)
        taper = tukey(unmixed.length, unmixed.margin / unmixed.length)
        self._taper = torch.tensor(taper, dtype=torch.float32, device=self._response.device)

    def spectra(self, x: Tensor) -> Tensor:
        return torch.fft.rfft(x * self._taper)

    def shifted(self, change: Callable[[np.ndarray, Tensor], Tensor]) -> Windows:
        """`change` gets some rows with their detrended samples, and gives what is to be added to their `spectra`."""
        unmixed, windows = self._person.unmixed, self._person.windows
        bank = windows.bank
        parts = []
        for rows, x in unmixed.batches(np.arange(len(windows.origins.units))):
            spectra = self._response @ change(rows, detrended(x)).permute(2, 1, 0)
            added = torch.fft.irfft(spectra.permute(2, 1, 0), unmixed.length)[..., unmixed.core]
            parts.append(bank.finished(bank[torch.tensor(rows).to(bank.index_device)] + added))
        return replace(windows, bank=_HeldBank(bank, torch.cat(parts)))


class _HeldBank(WindowBank):
    """Serves given samples for the rows of another bank. It has no key, so nothing is cached."""

    def __init__(self, bank: WindowBank, samples: Tensor) -> None:
        vars(self).update(vars(bank))
        self._samples = samples

    def key(self, rows: np.ndarray) -> None:
        return None

    def __getitem__(self, rows: Tensor) -> Tensor:
        return self._samples.index_select(0, rows)


def _frequency_response(person: HeldOutPerson) -> Tensor:
    """Send an impulse of 1 µV on each channel through the steps, and give their response (F, outputs, inputs)."""
    signal, unmixed = person.signal, person.unmixed
    names = signal.cleaned.calibration.channels.names
    inputs = [names.index(name) for name in person.design.layout.channels]
    n_folded = ceil(_RESPONSE_SECONDS * unmixed.sfreq / unmixed.length)
    spacing = n_folded * unmixed.length
    impulses = torch.zeros(len(names), len(inputs), spacing, device=signal.store.device)
    impulses[inputs, range(len(inputs)), spacing // 2] = _IMPULSE

    def through(x: Tensor) -> Tensor:
        for step in signal.passage.learned[len(signal.cleaned.learned) :]:
            x = step(x)
        return x

    responses = through(impulses.flatten(1))
    if signal.chains.main.has_users_steps:
        error = through(-1000 * impulses.flatten(1)) + 1000 * responses
        if not error.norm() <= 1000 * _LINEAR_WITHIN * responses.norm():
            raise NotLinearError
    centred = responses.unflatten(1, (len(inputs), spacing)).roll(-(spacing // 2), 2)
    return torch.fft.rfft(centred.unflatten(2, (n_folded, -1)).sum(2)).permute(2, 0, 1).contiguous()
