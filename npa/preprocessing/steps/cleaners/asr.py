"""The step that repairs bursts by artefact subspace reconstruction, from meegkit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from npa.errors import NoSignalError
from npa.preprocessing.calibration import Calibration
from npa.preprocessing.step import Outline, Overwriting
from npa.preprocessing.steps.cleaners.library import LibraryStep, highpassed, quietly, subspace
from npa.storage.records import Array

_TO_MICROVOLTS = 1e6  # meegkit's tolerances are absolute
_WINDOW_SECONDS = 0.5
_STEP_SECONDS = 0.25


@dataclass(frozen=True)
class Reconstruction(Overwriting):
    """It repairs the signal above 1 Hz, and leaves what is slower to the filter that follows."""

    sfreq: float
    rows: list[int]
    basis: Array  # of those rows' signal, as ASR needs a full rank
    mixing: Array
    thresholds: Array
    time: float = 0.0
    power: float = 0.0

    def overwrite(self, piece: Tensor) -> Tensor:
        piece[self.rows] -= torch.from_numpy(self.artefacts(highpassed(piece[self.rows], self.sfreq))).to(piece)
        return piece

    def artefacts(self, fast: np.ndarray) -> np.ndarray:
        """Each step fades to the repair for the window around its end, as in EEGLAB. `ASR.transform` cannot look ahead,
        and so lets the start of every burst through.
        """
        from meegkit.asr import asr_process
        from meegkit.utils.asr import yulewalk_filter

        x = _TO_MICROVOLTS * self.basis.T @ fast
        state = {"M": self.mixing, "T": self.thresholds, "R": None}
        found = np.zeros_like(x)
        step = round(_STEP_SECONDS * self.sfreq)
        length = round(_WINDOW_SECONDS * self.sfreq)
        with quietly():
            shaped = yulewalk_filter(x, self.sfreq)[0]
            for start in range(0, x.shape[1], step):
                first = max(0, min(start + step - length // 2, x.shape[1] - length))
                window, part = shaped[:, first : first + length], x[:, start : start + step]
                repaired, state = asr_process(part, None, state, window @ window.T / window.shape[1], method="euclid")
                found[:, start : start + step] = part - repaired
        return self.basis @ found / _TO_MICROVOLTS

    def outline(self) -> Outline:
        return {"asr": {"time": self.time, "power": self.power}}


class Reconstruct(LibraryStep):
    title = "ASR"
    late_imports = ("meegkit.asr",)
    needs_positions = False

    cutoff: float

    def calibrate(self, calibration: Calibration) -> Reconstruction:
        from meegkit.asr import ASR

        channels = calibration.channels
        x = np.hstack(self.excerpts(calibration))
        basis = subspace(x)
        asr = ASR(sfreq=channels.sfreq, cutoff=self.cutoff, win_len=_WINDOW_SECONDS)
        try:
            with quietly():
                asr.fit(_TO_MICROVOLTS * basis.T @ x)
        except (ValueError, IndexError, TypeError) as error:
            raise NoSignalError(f"ASR finds too little quiet signal to calibrate on ({error}).") from error
        learned = Reconstruction(channels.sfreq, channels.good, basis, asr.state_["M"], asr.state_["T"])
        found = learned.artefacts(x)
        changed = np.abs(found).max(0) > 1e-6 * x.std()
        return replace(learned, time=float(changed.mean()), power=float(np.square(found).sum() / np.square(x).sum()))

    @property
    def instead_of_streaming(self) -> str:
        return "ASR has no streaming form here. Train with preprocess.artefacts=iclabel, or without it."

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        return (
            f"artefact subspace reconstruction (Mullen et al. 2015; meegkit) of the signal above 1 Hz, with a cut-off "
            f"of {self.cutoff:g} standard deviations, which changed a median of "
            f"{np.median([each['asr']['time'] for each in outlines]):.0%} of a {unit}'s time"
        )
