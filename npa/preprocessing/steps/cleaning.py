"""The step that deals with bad channels, the reference, line noise and blinks, in one pass over the signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from torch import Tensor

from npa.cleaning.bad_channels import flat_and_noisy, interpolation
from npa.cleaning.blinks import BAND, SCORING_LOWPASS, VARIANCE_KEPT, Blink, fit_blink
from npa.cleaning.line_noise import Mains, fit_mains, subtract_mains
from npa.errors import InputError, NoSignalError
from npa.findings.raising import warn_of
from npa.preprocessing.calibration import Calibration, Channels
from npa.preprocessing.step import Horizon, Outline, Overwriting, Stage, Step, share
from npa.recordings.channels.standard import info_from
from npa.spectra.matrices import mix_in_place
from npa.storage.records import Array

_FATES = {"keep": "left out of all estimates", "zero": "set to zero", "interpolate": "interpolated"}


@dataclass(frozen=True)
class Cleaner(Overwriting):
    """Mains regression, then one matrix that mends bad channels, re-references and removes the blink."""

    sfreq: float
    matrix: Array
    mains: Mains | None
    blink: Blink | None
    bads: list[str]
    interpolated: bool

    def overwrite(self, piece: Tensor) -> Tensor:
        eeg = piece[: len(self.matrix)]
        if self.mains is not None:
            subtract_mains(eeg, self.sfreq, self.mains, in_place=True)
        return mix_in_place(self.matrix, eeg)

    def horizon(self) -> Horizon:
        half = round(self.mains.window * self.sfreq / 2) if self.mains else 0
        return Horizon(2 * half, half)

    def after(self, channels: Channels) -> Channels:
        return replace(channels, eog=[], bads=[] if self.interpolated else self.bads)

    def outline(self) -> Outline:
        outline: Outline = {"mains": None, "blink": None, "bad_channels": self.bads}
        if self.mains:
            outline["mains"] = self.mains._asdict()
        if self.blink:
            match = float(self.blink.correlations[self.blink.component])
            outline["blink"] = {"reference": self.blink.reference, "r": match}
        return outline


class Clean(Step):
    """`line_noise` is True to detect the mains, or its frequency. `bad_channels` says what becomes of flat and marked
    channels: `keep` them as they are, set them to `zero`, or `interpolate` them, and the noisy ones too. To `ignore`
    them is for a signal in which an earlier step has dealt with them.
    """

    stage = Stage.CLEAN

    line_noise: bool | float
    blinks: bool
    bad_channels: Literal["keep", "zero", "interpolate", "ignore"]
    reference: Literal["average"] | None
    spare_rhythms: bool = False  # see flat_and_noisy
    ica: Literal["full", "seeded"] = "full"  # see fit_blink

    @property
    def keeps_offset(self) -> bool:
        return self.reference is None

    def draws_on(self, names: Sequence[str]) -> Sequence[str]:
        return names if self.reference else []

    def calibrate(self, calibration: Calibration) -> Cleaner:
        channels = calibration.channels
        names, sfreq = channels.names, channels.sfreq
        if self.reference and channels.sensor in ("mag", "grad"):
            raise InputError("MEG has no reference electrode, so it cannot be re-referenced.")
        bad = self._find_bad(calibration.unbridged())
        bads = [name for name, is_bad in zip(names, bad, strict=True) if is_bad]
        if bads:
            warn_of("bad_channels", fate=_FATES[self.bad_channels], channels=bads)

        matrix = np.diag(~bad).astype(float)
        if bads and self.bad_channels == "interpolate":
            matrix = interpolation(info_from(names, sfreq, channels.positions), bads) @ matrix
        live = matrix.any(1)
        if self.reference:  # ahead of the ICA: what all channels share would crowd the blink out of its PCA
            matrix[live] -= matrix[live].mean(0)

        mains = blink = None
        excerpts = calibration.excerpts() if self.line_noise or self.blinks else []
        for each in excerpts:
            mix_in_place(matrix, each[: len(matrix)])
        if self.line_noise:
            nominal = None if self.line_noise is True else self.line_noise
            mains = fit_mains([each[: len(names)] for each in excerpts], sfreq, nominal)
        if self.blinks:
            blink = fit_blink(excerpts, sfreq, names, channels.eog, channels.positions, self.ica == "seeded")
        if blink:
            matrix -= np.outer(blink.pattern * live, blink.unmixing) @ matrix
        if self.bad_channels == "keep":
            matrix += np.diag(bad)
        return Cleaner(sfreq, matrix, mains, blink, bads, self.bad_channels == "interpolate")

    def describe(self, outlines: Sequence[Outline], unit: str) -> str:
        parts = []
        if self.bad_channels != "ignore" and any(each["bad_channels"] for each in outlines):
            parts.append(f"bad channels {_FATES[self.bad_channels]} in {share(outlines, 'bad_channels', unit)}")
        if self.reference:
            parts.append("average reference")
        if self.line_noise:
            parts.append(f"line noise removed by sinusoid regression where present ({share(outlines, 'mains', unit)})")
        if self.blinks:
            method = "FastICA" if self.ica == "full" else "one-unit FastICA started from the eye signal"
            parts.append(
                f"one blink component removed where found ({share(outlines, 'blink', unit)}; {BAND[0]:g}-{BAND[1]:g} "
                f"Hz, PCA to {VARIANCE_KEPT:.0%} of the variance, {method}, matched to the eye signal below "
                f"{SCORING_LOWPASS:g} Hz)"
            )
        return "; ".join(parts)

    def _find_bad(self, calibration: Calibration) -> np.ndarray:
        channels = calibration.channels
        if self.bad_channels == "ignore":
            return np.zeros(len(channels.names), bool)
        eeg = (stretch[: len(channels.names)] for stretch in calibration)
        flat, noisy = flat_and_noisy(eeg, calibration.weights, channels.sfreq, self.spare_rhythms)
        bad = flat | np.isin(channels.names, channels.bads)
        if self.bad_channels == "interpolate":
            bad |= noisy
        if bad.all():
            raise NoSignalError("Every EEG channel is flat, faulty or marked bad. Check the recording.")
        return bad
