"""The step that interpolates a channel for a second at a time, where autoreject's thresholds say so."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np
import torch
from torch import Tensor

from npa.errors import NoSignalError
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.step import Outline, Overwriting
from npa.preprocessing.steps.cleaners.library import LibraryStep, good_info, highpassed, quietly
from npa.storage.records import Array

_CHOICES = (1, 2, 4)  # of how many channels to interpolate at most
_FOLDS = 5


@dataclass(frozen=True)
class Repair(Overwriting):
    """It repairs the signal above 1 Hz. Seconds that autoreject would drop are kept, and repaired like the others."""

    channels: Channels
    thresholds: Array  # per good channel, peak to peak
    most: int
    repaired: float = 0.0

    def overwrite(self, piece: Tensor) -> Tensor:
        from autoreject.utils import interpolate_bads

        rows = self.channels.good
        info = good_info(self.channels)
        length = round(self.channels.sfreq)
        fast = highpassed(piece[rows], self.channels.sfreq)
        change = np.zeros_like(fast)
        with quietly():
            for start in range(0, fast.shape[1], length):
                second = fast[:, start : start + length]
                if worst := self.worst(second):
                    mended = mne.EvokedArray(second.copy(), info)
                    mended.info["bads"] = [info["ch_names"][row] for row in worst]
                    interpolate_bads(mended, picks=np.arange(len(rows)))
                    change[:, start : start + length] = mended.data - second
        piece[rows] += torch.from_numpy(change).to(piece)
        return piece

    def worst(self, second: np.ndarray) -> list[int]:
        spans = np.ptp(second, axis=1)
        return [row for row in np.argsort(-spans).tolist() if spans[row] > self.thresholds[row]][: self.most]

    def outline(self) -> Outline:
        return {"autoreject": {"repaired": self.repaired}}


class RepairChannels(LibraryStep):
    title = "autoreject"
    late_imports = ("autoreject",)
    fewest_channels = 8

    def calibrate(self, calibration: Calibration) -> Repair:
        from autoreject import AutoReject

        info = good_info(calibration.channels)
        length = round(calibration.channels.sfreq)
        seconds = [
            each[:, start : start + length]
            for each in self.excerpts(calibration)
            for start in range(0, each.shape[1] - length + 1, length)
        ]
        if len(seconds) < 2 * _FOLDS:
            raise NoSignalError(f"autoreject needs {2 * _FOLDS} whole seconds to calibrate on; got {len(seconds)}.")
        with quietly():
            fitted = AutoReject(np.array(_CHOICES), cv=_FOLDS, random_state=0, verbose=False)
            fitted.fit(mne.EpochsArray(np.array(seconds), info))
        thresholds = np.array([fitted.threshes_[name] for name in info["ch_names"]])
        learned = Repair(calibration.channels, thresholds, int(fitted.n_interpolate_["eeg"]))
        return replace(
            learned, repaired=float(np.mean([len(learned.worst(each)) for each in seconds]) / len(thresholds))
        )

    @property
    def instead_of_streaming(self) -> str:
        return "autoreject has no streaming form. Train with preprocess.artefacts=iclabel, or without it."

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        return (
            f"up to {max(_CHOICES)} channels interpolated in each second in which they exceeded the thresholds of "
            "autoreject (Jas et al. 2017), with no window dropped"
        )
