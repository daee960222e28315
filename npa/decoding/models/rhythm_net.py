"""A network for rhythms: the power of learned sources in each band, and how they go together."""

import torch
from torch import Tensor, nn

from npa.decoding.models.bands import Bands, band_bins
from npa.decoding.models.layers import Channels, ReadOut, SpatialFilters, without_autocast
from npa.decoding.models.linear import Shrinkage, settled_shrinkage
from npa.decoding.models.personal import PersonalLayer
from npa.errors import InputError

_RIDGE = 0.1  # of the mean power in a band
_ITERATIONS = 9  # With that ridge, these are enough for 64 sources.
_LEAST_POWER = 1e-8


class RhythmNet(nn.Module):
    """Spatial filters, their covariance in each of the `bands`, and a read-out of its log powers and correlations.

    The first share of a window, its `onset`, has covariances of its own, as the response to a cue soon passes.
    The `shrinkage` is added to each power, once the person's mean covariance is the identity.
    """

    pairs: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        chs_info: Channels = (),
        bands: Bands = ((1, 4), (4, 8), (8, 10), (10, 13), (13, 20), (20, 30), (30, 45)),
        n_filters: int = 20,
        onset: float | None = 0.3,
        shrinkage: Shrinkage = 0.3,
        gain: float = 1.25,
        bias_gain: float = 1.0,
    ) -> None:
        super().__init__()
        if onset is not None and not 0 < onset < 1:
            raise InputError(f"model.onset must lie between 0 and 1, or be null; got {onset}.")
        self.cuts = [] if onset is None else [min(max(1, round(onset * n_times)), n_times - 1)]
        self.bins = band_bins(bands, n_times, sfreq)
        self.filters = SpatialFilters(n_chans, n_filters, chs_info)
        size = self.filters.n_filters
        self.shrinkage = settled_shrinkage(shrinkage, size, n_times / sfreq)
        if not self.shrinkage:
            raise InputError(f"model.shrinkage must be positive; got {shrinkage}.")
        n_matrices = len(self.bins) * (len(self.cuts) + 1)
        self.whiten = Whiten([n_matrices, size, size])
        row, column = torch.triu_indices(size, size, 1)
        self.register_buffer("pairs", row * size + column, persistent=False)
        self.read_out = ReadOut(n_matrices * size * (size + 1) // 2, n_outputs, gain, bias_gain)

    @without_autocast
    def forward(self, x: Tensor) -> Tensor:
        covariances = self.whiten(self._covariances(self.filters(x)))
        power = covariances.diagonal(0, 2, 3) + self.shrinkage
        scale = power.rsqrt()
        correlations = covariances * scale.unsqueeze(3) * scale.unsqueeze(2)
        features = torch.cat([power.log(), correlations.flatten(2).index_select(2, self.pairs)], 2)
        return self.read_out(features.flatten(1))

    def _covariances(self, sources: Tensor) -> Tensor:
        """Give one for each part and band. A part is padded to the window's length, so that it has the same bins."""
        bands = []
        for part in sources.tensor_split(self.cuts, 2):
            spectra = torch.view_as_real(torch.fft.rfft(part, sources.shape[2], norm="ortho"))
            bands += [spectra[:, :, bins].flatten(2) for bins in self.bins]
        return torch.stack([band @ band.mT for band in bands], 1)


class Whiten(PersonalLayer):
    """Takes covariances (matrices, sources, sources) relative to the person's mean, so that theirs is the identity."""

    def statistics(self, x: Tensor) -> Tensor:
        return x.mean(1)

    def adapted(self, x: Tensor, statistics: Tensor) -> Tensor:
        whitener = _inverse_root(statistics).unsqueeze(1)
        return whitener @ x @ whitener


def _inverse_root(covariances: Tensor) -> Tensor:
    """Newton and Schulz's iteration has a gradient even where eigenvalues are equal, and never waits for a GPU."""
    size = covariances.shape[-1]
    identity = torch.eye(size, dtype=covariances.dtype, device=covariances.device)
    trace = covariances.diagonal(0, -2, -1).sum(-1)[..., None, None] + _LEAST_POWER
    root = covariances / trace + _RIDGE / size * identity
    inverse_root = identity
    for _ in range(_ITERATIONS):
        step = 1.5 * identity - 0.5 * inverse_root @ root
        root = root @ step
        inverse_root = step @ inverse_root
    return inverse_root * trace.rsqrt()
