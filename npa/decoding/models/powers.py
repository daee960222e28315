"""The log band powers of windows, for a linear model or a network."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from npa.decoding.models.bands import LONG_SECONDS, Bands, band_bins, cut_samples, settled_bands
from npa.spectra.density import tapers

_SEGMENT_SECONDS = 4.0
_LEAST_POWER = 1e-12
_FINE_EDGES = (0.5, 2, 4, 6, 8, 10, 12, 14, 17, 20, 24, 28, 32, 36, 40, 45)
_FEW_CHANNELS = 4  # With more, the usual bands keep the table small.
_BURST_SECONDS = 0.5


class LogPowers(nn.Module):
    """Turns (windows, channels, time) into (windows, spans x bands x channels). A window gets a Hann taper.

    If it is `robust`, a long window gives the median over its segments of 4 s, which a brief artefact does not move.
    With `cuts`, in seconds from the window's start, each span between them has its own powers, as a rhythm falls after
    a cue and then returns. Spans are not tapered, so every sample counts the same. That suits a nearly white signal.
    """

    taper: Tensor
    sides: Tensor

    def __init__(self, n_times: int, sfreq: float, bands: Bands, robust: bool, cuts: Sequence[float]) -> None:
        super().__init__()
        self.cuts = cut_samples(cuts, n_times, sfreq)
        segmented = robust and n_times >= LONG_SECONDS * sfreq and not self.cuts
        self.n_fft = round(_SEGMENT_SECONDS * sfreq) if segmented else n_times
        self.bins = band_bins(settled_bands(bands, n_times, sfreq), self.n_fft, sfreq)
        self.per_channel = len(self.bins) * (len(self.cuts) + 1)
        used = torch.arange(max(bins.stop for bins in self.bins))
        self.register_buffer("sides", torch.where((used == 0) | (2 * used == self.n_fft), 1.0, 2.0), persistent=False)
        self.register_buffer("taper", torch.tensor(tapers("welch", self.n_fft)[0]).float(), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        powers = [spectra[..., bins].mean(2) for spectra in self._spectra(x) for bins in self.bins]
        return torch.cat(powers, 1).add(_LEAST_POWER).log()

    def _spectra(self, x: Tensor) -> list[Tensor]:
        if self.cuts:  # A span is padded to the window's length, so that it has the same bins.
            return [self._power(span) / span.shape[2] for span in x.tensor_split(self.cuts, 2)]
        if x.shape[2] == self.n_fft:
            return [self._periodogram(x)]
        ordered = self._periodogram(x.unfold(2, self.n_fft, self.n_fft // 2)).sort(2).values
        count = ordered.shape[2]
        return [(ordered[:, :, (count - 1) // 2] + ordered[:, :, count // 2]) / 2]

    def _periodogram(self, x: Tensor) -> Tensor:
        return self._power((x - x.mean(-1, keepdim=True)) * self.taper) * self.sides

    def _power(self, x: Tensor) -> Tensor:
        spectra = torch.fft.rfft(x, self.n_fft)[..., : len(self.sides)]
        return spectra.real.square() + spectra.imag.square()


class SpectrumFeatures(nn.Module):
    """Log band powers, the same relative to their mean, and the power of the quietest, the median and the loudest half
    second, which tell bursts and suppression from a steady signal.
    """

    def __init__(self, n_chans: int, n_times: int, sfreq: float, bands: Bands) -> None:
        super().__init__()
        if bands == "auto" and n_chans <= _FEW_CHANNELS:
            bands = settled_bands(bands, n_times, sfreq, _FINE_EDGES)
        self.powers = LogPowers(n_times, sfreq, bands, robust=True, cuts=())
        self.segment = min(n_times, max(2, round(_BURST_SECONDS * sfreq)))
        self.n_features = n_chans * (2 * self.powers.per_channel + 3)

    def forward(self, x: Tensor) -> Tensor:
        powers = self.powers(x).unflatten(1, (-1, x.shape[1]))
        loudness = x.unfold(2, self.segment, self.segment).var(3).sort(2).values.add(_LEAST_POWER).log()
        ranked = [loudness.select(2, at) for at in (0, loudness.shape[2] // 2, -1)]
        return torch.cat([powers.flatten(1), (powers - powers.mean(1, keepdim=True)).flatten(1), *ranked], 1)
