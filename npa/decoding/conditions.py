"""The filter of one preprocessing condition, designed once from every piece of one subject's cleaned signal."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from npa.decoding.settings import BANDS, Preprocess
from npa.filters.amplifier import Amplifier
from npa.filters.kernels import minimum_phase, passband_kernel
from npa.filters.overlap_save import convolve
from npa.filters.varying import TimeVaryingAmplifier
from npa.spectra.calibration import channel_spectra
from npa.spectra.fit import FREQ_RANGE


@dataclass
class ConditionFilter:
    """Call it on each piece (channels, time)."""

    settings: Preprocess
    kernel: Tensor | None = None
    amplifier: Amplifier | None = None
    spectrum: tuple[np.ndarray, np.ndarray] | None = None  # freqs, and the mean power that was fitted
    varying: list[TimeVaryingAmplifier] = field(default_factory=list)  # one per piece filtered so far

    def __call__(self, x: Tensor) -> Tensor:
        if self.kernel is None:
            return x
        if self.amplifier is not None and self.settings.time_varying:
            self.varying.append(TimeVaryingAmplifier.following(x, self.amplifier, self.settings.varying_window))
            return self.varying[-1](x)
        return convolve(
            x, self.kernel, x.new_zeros(len(x), self.kernel.shape[-1] - 1) if self.settings.causal else None
        )

    def to_dict(self) -> dict[str, Any] | None:
        """What `Amplifier.load` reads, with the time-varying filters of each piece if there are any."""
        if self.amplifier is None:
            return None
        return self.amplifier.to_dict() | (
            {"pieces": [each.to_dict() for each in self.varying]} if self.varying else {}
        )


def default_fit_range(highpass: float, lowpass: float) -> tuple[float, float]:
    """The paper's range, kept clear of the recording's own filters."""
    return max(FREQ_RANGE[0], 2 * highpass), min(FREQ_RANGE[1], 0.9 * lowpass)


def design_filter(
    pieces: Iterable[Tensor],
    lengths: Sequence[int],
    sfreq: float,
    names: Sequence[str],
    settings: Preprocess,
    fit_range: tuple[float, float],
    bads: Sequence[str] = (),
) -> ConditionFilter:
    """`bads` stay out of the average spectrum. A causal filter sees only the first `calibration` seconds."""
    result = ConditionFilter(settings)
    if settings.filter == "passband":
        result.kernel = passband_kernel(sfreq, settings.l_freq, settings.h_freq)
    elif settings.fitted:
        if settings.causal:
            pieces = list(_first(pieces, round(settings.calibration * sfreq)))
            lengths = [piece.shape[1] for piece in pieces]
        freqs, power = channel_spectra(pieces, lengths, sfreq, settings.psd)
        good = [index for index, name in enumerate(names) if name not in bads]
        average = power[good].mean(0)
        power[[index for index in range(len(names)) if index not in good]] = average
        result.spectrum = freqs, average.cpu().numpy()
        result.amplifier = Amplifier.from_spectra(
            freqs,
            power,
            sfreq,
            settings.filter,
            per_channel=settings.per_channel,
            ch_names=names,
            multipliers=settings.peaks,
            aperiodic=settings.aperiodic,
            without=BANDS[settings.without] if isinstance(settings.without, str) else settings.without,
            freq_range=fit_range,
            **settings.fit,
        )
        result.amplifier.fit_settings["method"] = settings.psd
        if not settings.learnable:  # else the fit is only the starting point of a layer in the decoder
            result.kernel = result.amplifier.kernel
    if settings.causal and result.kernel is not None:
        result.kernel = minimum_phase(result.kernel)
    return result


def _first(pieces: Iterable[Tensor], n_times: int) -> Iterator[Tensor]:
    for piece in pieces:
        yield piece[:, :n_times].clone()
        n_times -= piece.shape[1]
        if n_times <= 0:
            return
