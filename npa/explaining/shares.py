"""How much of a decoder's separation is gone once the classes are made alike in one part of their spectra."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.interpolate import interp1d
from torch import Tensor

from npa.batching.windows import Windows
from npa.explaining.people import HeldOutPerson
from npa.explaining.shifting import NotLinearError, Shifter
from npa.explaining.spectral_parts import Cells, Contrast, cell_numbers, cells_of, regressors_of
from npa.study.explanations import Shares
from npa.study.stored import StoredRun

_POOR_FIT = 0.1  # in log10 power, so about a quarter
_LARGEST_SHIFT = 3.0  # in log10 power
_NOT_LINEAR = "a step of its preprocessing is not a fixed linear filter"


class Separations(NamedTuple):
    subject: str
    values: dict[str, float]  # "intact", and after each part was made alike. It is empty if a step is not linear.
    misfit: float


def obstacle(stored: StoredRun) -> str | None:
    """Say why a run gets no shares, if that is known beforehand."""
    if not stored.folder.results()["summary"][stored.target.metric]["above_chance"]:
        return f"the decoder is not {stored.target.beats} {stored.target.baseline}"
    return _NOT_LINEAR if stored.run.preprocess.time_varying else None


def person_cells(person: HeldOutPerson) -> Cells | None:
    numbers = cell_numbers(person)
    return cells_of(person, numbers) if numbers.max() >= 0 else None


def contrast_between(people: Sequence[Cells | None]) -> Contrast | None:
    """Compare the cells of all `people`, or of one. Give None unless their targets differ."""
    known = [each for each in people if each]
    if not known or not np.ptp((cells := Cells.joined(known)).regressors, axis=0).any():
        return None
    return Contrast.of(cells)


def separations(person: HeldOutPerson, between: Contrast | None = None) -> Separations | None:
    """Measure a person's separation, with the contrast `between` people if the target does not vary within them."""
    cells = person_cells(person)
    contrast = between or contrast_between([cells])
    if not (cells and contrast):
        return None
    numbers = cell_numbers(person)
    counted = numbers >= 0
    deviations = (regressors_of(person) - contrast.centre) * counted[:, None]
    weights = counted / np.bincount(numbers[counted])[numbers] / (numbers.max() + 1)
    origin = contrast.centre if person.design.data.target else 0

    def separation(outputs: np.ndarray) -> float:
        return float(weights @ (deviations * (person.scores(outputs) - origin)).sum(1))

    misfit = float(np.median(cells.misfits))
    try:
        shifter = Shifter(person)
    except NotLinearError:
        return Separations(person.subject, {}, misfit)
    nearest = _nearest_tested(person)
    moves = _Moves(person, shifter, contrast, cells, deviations[nearest], numbers[nearest])
    values = {"intact": separation(person.outputs)}
    for name, version in moves.versions():
        values[name] = values["intact"] if version is None else separation(person.predict(version))
    return Separations(person.subject, values, misfit)


@dataclass(frozen=True)
class _Moves:
    """`deviations` and `numbers` have an item for each row of the person's bank."""

    person: HeldOutPerson
    shifter: Shifter
    contrast: Contrast
    cells: Cells
    deviations: np.ndarray
    numbers: np.ndarray

    def versions(self) -> Iterator[tuple[str, Windows | None]]:
        """Give the windows with each part made alike, or None for a part that is alike already."""
        curves = self.contrast.curves
        freqs = np.fft.rfftfreq(self.person.unmixed.length, 1 / self.person.unmixed.sfreq)
        for name, curve in (curves | {"both": curves["background"] + curves["rhythms"]}).items():
            on_bins = interp1d(self.contrast.freqs, curve)(freqs.clip(max=self.contrast.freqs[-1]))
            yield name, self.shifter.shifted(partial(self._filtered, on_bins)) if curve.any() else None
        if self.contrast.evoked is not None:
            yield "evoked", self.shifter.shifted(partial(self._subtracted, self.contrast.evoked))

    def _filtered(self, curve: np.ndarray, rows: np.ndarray, x: Tensor) -> Tensor:
        """The evoked response is not filtered."""
        if self.cells.evoked is not None:
            x = x - torch.tensor(self.cells.evoked[self.numbers[rows]]).to(x)
        shifts = self._of_rows(curve, rows, x).clamp_(-_LARGEST_SHIFT, _LARGEST_SHIFT)
        return self.shifter.spectra(x) * shifts.mul_(-np.log(10) / 2).expm1_()

    def _subtracted(self, evoked: np.ndarray, rows: np.ndarray, x: Tensor) -> Tensor:
        return -self.shifter.spectra(self._of_rows(evoked, rows, x))

    def _of_rows(self, slopes: np.ndarray, rows: np.ndarray, like: Tensor) -> Tensor:
        return torch.tensordot(torch.tensor(self.deviations[rows]).to(like), torch.tensor(slopes).to(like), 1)


def _nearest_tested(person: HeldOutPerson) -> np.ndarray:
    """Find the nearest tested window for each row of the bank, so that a window's neighbours move with it."""
    origins = person.windows.origins
    times = origins.onsets + 1e7 * pd.factorize(origins.recordings)[0]  # No recording is months long.
    order = np.argsort(times[person.scored])
    tested = times[person.scored][order]
    return order[np.searchsorted((tested[1:] + tested[:-1]) / 2, times)]


def summed_up(found: Sequence[Separations | None]) -> Shares:
    """Average each subject's folds and sessions."""
    known = [each for each in found if each]
    if len({each.subject for each in known}) < 2:
        return Shares(obstacle="too few people have enough windows for the spectra to compare", separations={})
    if not all(each.values for each in known):
        return Shares(obstacle=_NOT_LINEAR, separations={})
    if (misfit := np.median([each.misfit for each in known])) > _POOR_FIT:
        size = f", by {10 * misfit:.1f} dB in the median" if np.isfinite(misfit) else ""
        obstacle = f"a background with peaks fits the spectra poorly{size}. data.fit_range sets what is fitted"
        return Shares(obstacle=obstacle, separations={})
    table = pd.DataFrame([each.values for each in known]).groupby(np.array([each.subject for each in known])).mean()
    return Shares(obstacle=None, separations=table.to_dict())
