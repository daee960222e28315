"""A network with hidden layers on the spectrum, for a target that is no linear function of the band powers."""

from torch import Tensor, nn

from npa.decoding.models.bands import Bands
from npa.decoding.models.layers import Channels, SpatialFilters, without_autocast
from npa.decoding.models.personal import Standardise
from npa.decoding.models.powers import SpectrumFeatures


class SpectrumNet(nn.Module):
    """Spatial filters, their `SpectrumFeatures`, and two hidden layers of `n_hidden` units."""

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        chs_info: Channels = (),
        bands: Bands = "auto",
        n_filters: int = 8,
        n_hidden: int = 64,
    ) -> None:
        super().__init__()
        self.filters = SpatialFilters(n_chans, n_filters, chs_info)
        self.spectrum = SpectrumFeatures(self.filters.n_filters, n_times, sfreq, bands)
        self.layers = nn.Sequential(
            Standardise([self.spectrum.n_features]),
            nn.Linear(self.spectrum.n_features, n_hidden),
            nn.ReLU(),
            nn.Linear(n_hidden, n_hidden),
            nn.ReLU(),
            nn.Linear(n_hidden, n_outputs),
        )

    @without_autocast
    def forward(self, x: Tensor) -> Tensor:
        return self.layers(self.spectrum(self.filters(x)))
