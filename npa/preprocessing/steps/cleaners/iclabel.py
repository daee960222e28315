"""The step that removes the independent components which ICLabel takes for artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from torch import Tensor

from npa.config.preprocess import ComponentClass
from npa.preprocessing.calibration import Calibration
from npa.preprocessing.step import Horizon, Outline, Overwriting
from npa.preprocessing.steps.cleaners.library import LibraryStep, among_all, good_info, quietly, subspace
from npa.spectra.matrices import mix_in_place
from npa.storage.records import Array

_CLASSES = ("brain", "muscle", "eye", "heart", "line_noise", "channel_noise", "other")  # in ICLabel's order
_MOST_COMPONENTS = 20
_SAMPLES_PER_WEIGHT = 20  # the usual rule for how much signal an ICA needs
_LOWPASS = 100.0  # Hz, as in ICLabel's training


@dataclass(frozen=True)
class ComponentRemoval(Overwriting):
    matrix: Array
    components: int
    removed: list[str]  # the class of each
    power: float

    def overwrite(self, piece: Tensor) -> Tensor:
        return mix_in_place(self.matrix, piece)

    def horizon(self) -> Horizon:
        return Horizon()

    def outline(self) -> Outline:
        return {"iclabel": {"components": self.components, "removed": self.removed, "power": self.power}}


class RemoveComponents(LibraryStep):
    """The ICA sees the average reference that ICLabel expects, and the output keeps the reference that it had."""

    title = "ICLabel"
    late_imports = ("mne_icalabel.iclabel", "picard")
    fewest_channels = 8

    classes: list[ComponentClass]
    threshold: float

    def calibrate(self, calibration: Calibration) -> ComponentRemoval:
        from mne_icalabel.iclabel import iclabel_label_components

        channels = calibration.channels
        x = np.hstack(self.excerpts(calibration))
        with quietly():
            if channels.sfreq > 2.5 * _LOWPASS:
                x = mne.filter.filter_data(x, channels.sfreq, None, _LOWPASS)
            raw = mne.io.RawArray(x.copy(), good_info(channels)).set_eeg_reference()
            rank = subspace(raw.get_data()).shape[1]
            count = max(2, min(rank, _MOST_COMPONENTS, int(np.sqrt(x.shape[1] / _SAMPLES_PER_WEIGHT))))
            settings = {"ortho": False, "extended": True}
            ica = mne.preprocessing.ICA(count, method="picard", fit_params=settings, random_state=0).fit(raw)
            chances = iclabel_label_components(raw, ica, backend="torch")
        labels = np.array(_CLASSES)[chances.argmax(1)]
        gone = np.isin(labels, self.classes) & (chances.max(1) >= self.threshold)
        unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:count] / ica.pre_whitener_.T
        unmixing -= unmixing.mean(1, keepdims=True)
        x -= x.mean(1, keepdims=True)
        patterns = np.linalg.lstsq((unmixing @ x).T, x.T)[0].T  # with what all channels share of each component
        matrix = np.eye(len(x)) - patterns[:, gone] @ unmixing[gone]
        power = float(np.clip(1 - np.square(matrix @ x).sum() / np.square(x).sum(), 0, 1))
        return ComponentRemoval(
            among_all(matrix, channels.good, len(channels.names)), count, labels[gone].tolist(), power
        )

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        counts = [len(each["iclabel"]["removed"]) for each in outlines]
        return (
            f"extended Infomax ICA by Picard (Ablin et al. 2018), with up to {_MOST_COMPONENTS} components of "
            "the signal "
            "above 1 Hz in the average reference, of which those that ICLabel (Pion-Tonachini et al. 2019) classed as "
            f"{', '.join(self.classes).replace('_', ' ')} with a probability of {self.threshold:g} or more were "
            "removed "
            f"(a median of {np.median(counts):g} per {unit}, range {min(counts)}-{max(counts)})"
        )
