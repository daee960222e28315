"""The spatial amplifier as a torch module."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypedDict

import numpy as np
import torch
from scipy.interpolate import make_interp_spline
from torch import Tensor, nn

from npa.errors import InputError, naming
from npa.filters.kernels import frequency_response, kernel_through
from npa.filters.overlap_save import convolve
from npa.filters.response import peak_gains
from npa.filters.whitening import shrinkage, whitening_gains
from npa.machine.arrays import as_signal, as_tensor, check_sfreq, like
from npa.spectra.cross import SEGMENT_SECONDS, CrossSpectra, cross_spectra, segment_length
from npa.spectra.fit import fit_spectrum
from npa.storage.files import PathLike, read_json, write_json
from npa.storage.records import packed, unpacked

FORMAT_VERSION = 1
SPATIAL_RANGE = (1.0, 45.0)
_STOP_BAND = 40.0  # Hz above the last gain, from where on the response is a few millionths


class StoredSpatialFilter(TypedDict):
    format_version: int
    design: str
    sfreq: float
    gains: dict[str, Any]
    shrinkage: float | None


class SpatialAmplifier(nn.Module):
    """A zero-phase filter that makes a person's channels uncorrelated, and alike in spectrum, at every frequency.

    Each output channel is a mixture of all input channels, in which its own weighs most.

    Args:
        gains: (F, channels, channels) from the columns to the rows, at 0, 1, 2, ... Hz. Beyond them nothing passes.
        sfreq: The rate of the signals that it will filter, in Hz.

    Example:
        >>> y = npa.SpatialAmplifier.from_signal(x, sfreq=256)(x)
    """

    gains: Tensor
    kernel: Tensor

    def __init__(self, gains: Any, sfreq: float) -> None:
        super().__init__()
        check_sfreq(sfreq)
        gains = as_tensor(gains).detach().float()
        n_fft = round(SEGMENT_SECONDS * sfreq)
        if gains.ndim != 3 or gains.shape[1] != gains.shape[2] or not 0 < len(gains) <= n_fft // 2 + 1:
            raise InputError(f"gains must be (F, channels, channels), up to Nyquist; got {tuple(gains.shape)}.")
        self.sfreq = float(sfreq)
        self.shrinkage: float | None = None  # where it was designed from a signal
        self.register_buffer("gains", gains)
        self.register_buffer("kernel", kernel_through(gains, n_fft), persistent=False)

    @classmethod
    def from_signal(
        cls,
        x: Any,
        sfreq: float,
        *,
        freq_range: Sequence[float] = SPATIAL_RANGE,
        colour: Any = "white",
        peak_boost: float = 0.0,
    ) -> Self:
        """Design the filter from a signal. Remove large drift from it first.

        Args:
            x: (..., channels, time), in any unit, 2 s at least. Leading axes are epochs of one person.
            sfreq: Its rate in Hz.
            freq_range: (low, high) to pass, in Hz.
            colour: The output's spectrum: "white", or a pair of frequencies (F,) in Hz and linear power. That is
                (F,) for uncorrelated channels, or cross-spectra (F, channels, channels), such as other people's mean.
                A coloured output keeps what lies below 1 Hz, offsets included.
            peak_boost: A factor on NPA's gains for the peaks of the spectrum, which are added to 1.
        """
        check_sfreq(sfreq)
        signal = torch.atleast_2d(as_signal(x).detach())
        epochs = signal.reshape(-1, *signal.shape[-2:])
        spectra = cross_spectra(
            epochs,
            [1.0] * len(epochs),
            sfreq,
            freq_range[1],
            length=segment_length([epochs.shape[-1]] * len(epochs), sfreq),
        )
        return cls.from_spectra(spectra, sfreq, freq_range=freq_range, colour=colour, peak_boost=peak_boost)

    @classmethod
    def from_spectra(
        cls,
        spectra: CrossSpectra,
        sfreq: float,
        *,
        freq_range: Sequence[float] = SPATIAL_RANGE,
        colour: Any = "white",
        peak_boost: float = 0.0,
    ) -> Self:
        """Design it from the `spectra` of `cross_spectra`.

        `sfreq`, `freq_range`, `colour` and `peak_boost` are as above.
        """
        low, high = freq_range
        gains = whitening_gains(spectra, (low, high), _colour(colour, spectra))
        if peak_boost:
            fit = fit_spectrum(spectra.freqs, spectra.level(), freq_range=freq_range)
            peaks = torch.tensor(fit.peaks, dtype=torch.float64).reshape(-1, 3)
            boost = 1 + peak_boost * peak_gains(torch.from_numpy(spectra.freqs), peaks).sum(0)
            gains *= boost.to(gains.device)[:, None, None]
        amplifier = cls(gains, sfreq)
        amplifier.shrinkage = shrinkage(gains.shape[1], spectra.seconds)
        return amplifier

    @property
    def band(self) -> float:
        """The share of the frequencies up to Nyquist in which anything passes."""
        return (len(self.gains) + _STOP_BAND) / (self.sfreq / 2)

    def extra_repr(self) -> str:
        return f"{len(self.kernel)} channels, {self.sfreq:g} Hz, {self.kernel.shape[-1]} taps"

    def forward(self, x: Any) -> Any:
        """Filter `x` (..., channels, time). Shape, floating dtype, device and array library are kept."""
        tensor = as_tensor(x)
        return like(convolve(as_signal(tensor), self.kernel, band=self.band).to(tensor.dtype), x)

    def response(self, freqs: Any) -> Any:
        """Return the signed gains (channels, channels, F) from the columns to the rows, at `freqs` (F,) in Hz."""
        asked = as_tensor(freqs)
        grid = torch.atleast_1d(asked).cpu().double()
        undelayed = torch.exp(2j * np.pi * grid * (self.kernel.shape[-1] // 2) / self.sfreq)
        gains = (frequency_response(self.kernel, grid, self.sfreq) * undelayed).real
        return like((gains if asked.ndim else gains.squeeze(-1)).to(asked.device), freqs)

    def to_dict(self) -> StoredSpatialFilter:
        """Return the gains, in JSON's types."""
        return {
            "format_version": FORMAT_VERSION,
            "design": "spatial",
            "sfreq": self.sfreq,
            "gains": packed(self.gains.cpu().numpy()),
            "shrinkage": self.shrinkage,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Return the amplifier whose `to_dict` gave `stored`."""
        try:
            gains = unpacked(stored["gains"])
            sfreq = float(stored["sfreq"])
            floor = stored["shrinkage"]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"is not a whole spatial filter ({error!r}). Design it again.") from error
        amplifier = cls(gains, sfreq)
        amplifier.shrinkage = floor
        return amplifier

    def save(self, path: PathLike) -> None:
        """Write the gains to `path` as JSON; `load` builds the same kernel from them."""
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Return the filter that `save`, `npa amplify` or a run wrote to `path`."""
        stored = read_json(path, FORMAT_VERSION)
        if "fit" in stored:
            raise InputError(f"{path}: holds a filter that does not mix channels. Open it with Amplifier.load.")
        with naming(path):
            return cls.from_dict(stored)


def _colour(colour: Any, spectra: CrossSpectra) -> Tensor | None:
    """Give the colour as cross-spectral matrices on the grid of `spectra`."""
    if isinstance(colour, str) and colour == "white":
        return None
    n_chans = spectra.matrices.shape[1]
    wrong = InputError(f'colour must be "white", or frequencies (F,) and power (F,) or (F, {n_chans}, {n_chans}).')
    if isinstance(colour, str) or len(colour) != 2:
        raise wrong
    freqs, power = (as_tensor(values).cpu().double().numpy() for values in colour)
    if power.ndim == 1:
        power = power[:, None, None] * np.eye(n_chans)
    if power.shape != (freqs.size, n_chans, n_chans) or not np.isfinite(power).all() or not power.max() > 0:
        raise wrong
    return torch.from_numpy(make_interp_spline(freqs, power, k=1)(spectra.freqs.clip(freqs[0], freqs[-1])))
