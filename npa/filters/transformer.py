"""The amplifier as a scikit-learn transformer."""

from collections.abc import Sequence
from typing import Any, Self

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from npa.errors import InputError
from npa.filters.amplifier import Amplifier
from npa.machine.arrays import as_signal, as_tensor, like
from npa.spectra.density import psd
from npa.spectra.fit import FREQ_RANGE


class AmplifierTransformer(TransformerMixin, BaseEstimator):
    """Designs one amplifier from the training epochs, and filters epochs with it.

    Epochs are too short for seven tapers, so the spectrum is Welch's. Each epoch loses its mean.

    Args:
        sfreq: The epochs' rate in Hz.
        design: "exact", "paper" or "whiten".
        per_channel: A fit and a kernel for each channel.
        freq_range: (low, high) of the fit, in Hz.
    """

    def __init__(
        self,
        sfreq: float,
        design: str = "exact",
        per_channel: bool = False,
        freq_range: Sequence[float] = (1.0, FREQ_RANGE[1]),
    ) -> None:
        self.sfreq = sfreq
        self.design = design
        self.per_channel = per_channel
        self.freq_range = freq_range

    def fit(self, X: Any, y: Any = None) -> Self:
        """Design the filter from `X` (epochs, channels, time). The labels `y` are not used."""
        freqs, power = psd(_centred(X), self.sfreq)
        self.amplifier_ = Amplifier.from_spectra(
            freqs,
            as_signal(power.mean(0)),
            self.sfreq,
            self.design,
            per_channel=self.per_channel,
            freq_range=self.freq_range,
        )
        return self

    def transform(self, X: Any) -> Any:
        """Filter `X` (epochs, channels, time)."""
        check_is_fitted(self)
        return self.amplifier_(_centred(X))


def _centred(X: Any) -> Any:
    """An array on a GPU stays there. Anything else becomes NumPy's, as scikit-learn expects."""
    given = X.get_data() if hasattr(X, "get_data") else X
    epochs = as_tensor(given)
    if epochs.ndim != 3:
        raise InputError(f"Expected (epochs, channels, time); got shape {tuple(epochs.shape)}.")
    centred = epochs - epochs.mean(-1, keepdim=True)
    return centred.detach().numpy() if epochs.device.type == "cpu" else like(centred, given)
