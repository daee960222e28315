"""The step that changes the reference. It follows the cleaning, so that all references share that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import mne
import numpy as np
from torch import Tensor

from npa.errors import InputError
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.step import Horizon, Outline, Overwriting, Step
from npa.preprocessing.steps.cleaners.library import among_all, check_montage, good_info
from npa.recordings.channels.names import standard_name
from npa.spectra.matrices import mix_in_place

Target = Literal["average", "csd"] | list[str]

SPHERE = (0.0, 0.0, 0.04, 0.095)  # centre and radius in metres: a few electrodes would fit a poor one
_FEWEST_FOR_CSD = 8


@dataclass(frozen=True)
class Rereferenced(Overwriting):
    """Bad channels neither count nor change. One that is zero throughout a piece is bad there."""

    to: Target
    channels: Channels

    def overwrite(self, piece: Tensor) -> Tensor:
        dead = (piece.abs().amax(1) == 0).cpu().numpy()
        channels = self.channels.with_bads(np.array(self.channels.names)[dead].tolist())
        if not channels.good:
            return piece
        return mix_in_place(among_all(self._matrix(channels), channels.good, len(piece)), piece)

    def horizon(self) -> Horizon:
        return Horizon()

    def after(self, channels: Channels) -> Channels:
        good = [name for name in self.to if name not in channels.bads] if isinstance(self.to, list) else []
        return channels.with_bads(good) if len(good) == 1 else channels  # it is zero against itself

    def _matrix(self, channels: Channels) -> np.ndarray:
        names = [channels.names[row] for row in channels.good]
        identity = np.eye(len(channels.good))
        if self.to == "csd":
            raw = mne.io.RawArray(identity, good_info(channels), verbose="error")
            return mne.preprocessing.compute_current_source_density(raw, SPHERE, verbose="error").get_data()
        chosen = np.isin(names, names if self.to == "average" else self.to)
        if not chosen.any():
            raise InputError(f"The reference {', '.join(self.to)} is flat or bad. Choose another preprocess.reference.")
        return identity - chosen / chosen.sum()


class Rereference(Step):
    learns = False

    to: Target

    def check(self, channels: Channels) -> None:
        if channels.sensor in ("mag", "grad"):
            raise InputError("MEG has no reference electrode, so it cannot be re-referenced.")
        if self.to == "csd":
            check_montage("Current source density", channels, _FEWEST_FOR_CSD, positions=True)
        check_montage("A new reference", channels, 2, positions=False)
        self._among(channels)

    def draws_on(self, names: Sequence[str]) -> Sequence[str]:
        if isinstance(self.to, list):
            return [name for name in names if name in {*self.to, *map(standard_name, self.to)}]
        return names

    def calibrate(self, calibration: Calibration) -> Rereferenced:
        return Rereferenced(self._among(calibration.channels), calibration.channels)

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        if isinstance(self.to, list):
            names = ", ".join(self.to)
            return f"re-referenced to the mean of {names}" if len(self.to) > 1 else f"re-referenced to {names}"
        return "average reference" if self.to == "average" else "current source density (Perrin et al. 1989)"

    def _among(self, channels: Channels) -> Target:
        if not isinstance(self.to, list):
            return self.to
        names = [name if name in channels.names else standard_name(name) for name in self.to]
        if missing := [name for name in names if name not in channels.names]:
            raise InputError(
                f"preprocess.reference is recorded, average, csd or EEG channels, and {missing[0]!r} is none of "
                f"{', '.join(channels.names)}. An ear or a mastoid first needs '+data.types={{{missing[0]}:eeg}}'."
            )
        return names
