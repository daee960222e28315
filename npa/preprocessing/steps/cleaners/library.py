"""What the steps from the field's cleaning packages share. They work on NumPy arrays, on the CPU."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import ClassVar

import mne
import numpy as np
from threadpoolctl import threadpool_limits
from torch import Tensor

from npa.errors import InputError, NoSignalError
from npa.preprocessing.calibration import EXCERPT_SECONDS, Calibration, Channels
from npa.preprocessing.step import Stage, Step
from npa.recordings.channels.standard import info_from

_HIGHPASS = 1.0  # Hz, as each of those packages recommends
_LOWEST_RATE = 100.0
_FEWEST_SECONDS = 15.0
_NEGLIGIBLE = 1e-8  # of the largest eigenvalue


class LibraryStep(Step):
    stage = Stage.CLEAN

    title: ClassVar[str]
    fewest_channels: ClassVar[int] = 4
    needs_positions: ClassVar[bool] = True

    def check(self, channels: Channels) -> None:
        if missing := [name for name in self.late_imports if not find_spec(name.partition(".")[0])]:
            raise InputError(f"{self.title} needs {missing[0]}. Install it with: pip install '.[cleaning]'")
        check_montage(self.title, channels, self.fewest_channels, self.needs_positions)
        if channels.sfreq < _LOWEST_RATE:
            raise InputError(
                f"{self.title} needs a rate of {_LOWEST_RATE:g} Hz or more; got {channels.sfreq:g}. Raise data.sfreq."
            )

    def excerpts(self, calibration: Calibration) -> list[np.ndarray]:
        """Give excerpts of the good channels, high-passed."""
        channels = calibration.channels
        if len(channels.good) < self.fewest_channels:
            raise NoSignalError(f"{self.title} needs {self.fewest_channels} good channels; got {len(channels.good)}.")
        excerpts = calibration.unbridged().excerpts()
        excerpts = excerpts[:: max(1, int(sum(each.shape[1] for each in excerpts) / channels.sfreq / EXCERPT_SECONDS))]
        if (seconds := sum(each.shape[1] for each in excerpts) / channels.sfreq) < _FEWEST_SECONDS:
            raise NoSignalError(f"{self.title} needs {_FEWEST_SECONDS:g} s to calibrate on; got {seconds:.3g} s.")
        return [highpassed(each[channels.good], channels.sfreq) for each in excerpts]


def check_montage(title: str, channels: Channels, fewest: int, positions: bool) -> None:
    if positions and channels.sensor != "eeg":
        raise InputError(f"{title} is for scalp EEG, and these channels are {channels.sensor}.")
    if len(channels.names) < fewest:
        raise InputError(f"{title} needs {fewest} channels or more; got {len(channels.names)}.")
    if positions and (unplaced := [name for name in channels.names if name not in channels.positions]):
        raise InputError(
            f"{title} needs electrode positions, and {', '.join(unplaced[:8])} have none. Give the file a montage or "
            f"10-20 names, or another type to those channels, as in '+data.types={{{unplaced[0]}:misc}}'."
        )


def highpassed(x: Tensor, sfreq: float) -> np.ndarray:
    return mne.filter.filter_data(x.cpu().double().numpy(), sfreq, _HIGHPASS, None, verbose="error")


def good_info(channels: Channels) -> mne.Info:
    return info_from([channels.names[row] for row in channels.good], channels.sfreq, channels.positions)


def subspace(x: np.ndarray) -> np.ndarray:
    """Give a basis (channels, rank) of what is left after an average reference, an interpolation or a removed
    component.
    """
    values, vectors = np.linalg.eigh(np.cov(x))
    kept = values > _NEGLIGIBLE * values[-1]
    return np.eye(len(x)) if kept.all() else vectors[:, kept]


def among_all(matrix: np.ndarray, rows: Sequence[int], count: int) -> np.ndarray:
    """Return a `matrix` for some `rows`, as one for `count` channels that leaves the others alone."""
    whole = np.eye(count)
    whole[np.ix_(rows, rows)] = matrix
    return whole


@contextmanager
def quietly() -> Iterator[None]:
    """Work on one thread, so that no decision depends on how sums were split, and keep the packages quiet."""
    with warnings.catch_warnings(), mne.use_log_level("error"), np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        warnings.simplefilter("ignore")
        yield
