"""The step that interpolates the channels which PREP's criteria call bad, from pyprep."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from torch import Tensor

from npa.cleaning.bad_channels import interpolation
from npa.config.preprocess import PrepCriterion
from npa.errors import InputError
from npa.findings.raising import warn_of
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.step import Horizon, Outline, Overwriting, share
from npa.preprocessing.steps.cleaners.library import LibraryStep, among_all, good_info, quietly
from npa.spectra.matrices import mix_in_place
from npa.storage.records import Array

_MOST_BAD = 1 / 3  # of the channels; with more, the criteria do not suit the montage
_FEWEST_FOR_RANSAC = 16
_NOISE_FROM = 50.0  # Hz


@dataclass(frozen=True)
class Interpolation(Overwriting):
    matrix: Array
    bads: list[str]
    skipped_noise: bool = False

    def overwrite(self, piece: Tensor) -> Tensor:
        return mix_in_place(self.matrix, piece)

    def horizon(self) -> Horizon:
        return Horizon()

    def outline(self) -> Outline:
        return {"prep": self.bads, "prep_skipped_noise": self.skipped_noise}


class InterpolateNoisy(LibraryStep):
    title = "PREP"
    late_imports = ("pyprep",)
    fewest_channels = 8

    criteria: list[PrepCriterion]
    bad_time: float  # the share of the time in which a channel may be unlike all others

    def check(self, channels: Channels) -> None:
        super().check(channels)
        if "ransac" in self.criteria and len(channels.names) < _FEWEST_FOR_RANSAC:
            raise InputError(f"PREP's RANSAC needs {_FEWEST_FOR_RANSAC} channels or more; got {len(channels.names)}.")

    def calibrate(self, calibration: Calibration) -> Interpolation:
        from pyprep import NoisyChannels

        channels = calibration.channels
        x = np.hstack(self.excerpts(calibration))
        info = good_info(channels)
        criteria = list(self.criteria)
        top = channels.sfreq / 2
        if skipped := "hf_noise" in criteria and top <= _NOISE_FROM:
            warn_of("no_noise_test", top=top)
            criteria.remove("hf_noise")
        with quietly():
            finder = NoisyChannels(mne.io.RawArray(x, info), do_detrend=False, random_state=0)
            try:
                for criterion in ("deviation", "hf_noise", "correlation", "ransac"):  # the last skips the others' finds
                    if criterion in criteria:
                        options = {"frac_bad": self.bad_time} if criterion == "correlation" else {}
                        getattr(finder, f"find_bad_by_{criterion.replace('_', '')}")(**options)
            except OSError as error:
                raise InputError(f"PREP's RANSAC failed: {error} Take it out of preprocess.prep_criteria.") from error
        bads = [name for name in info["ch_names"] if name in finder.get_bads()]
        if len(bads) > _MOST_BAD * len(x):
            warn_of("too_many_for_prep")
            bads = []
        matrix = interpolation(info, bads) if bads else np.eye(len(x))
        return Interpolation(among_all(matrix, channels.good, len(channels.names)), bads, skipped)

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        skipped = all(each.get("prep_skipped_noise") for each in outlines)
        criteria = [each for each in self.criteria if each != "hf_noise" or not skipped]
        return (
            "channels that were bad by PREP's criteria (Bigdely-Shamlo et al. 2015; pyprep; "
            f"{', '.join(criteria) or 'none applied'}) "
            f"interpolated by spherical splines in {share(outlines, 'prep', unit)}"
        )
