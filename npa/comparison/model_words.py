"""The shipped models and their settings in the words of a paper. A setting without words is given by its name."""

from collections.abc import Mapping
from typing import Any

from npa.comparison.statements import joined

FEATURES = {  # of the linear models
    "BandPower": "the log power of each channel",
    "TangentSpace": "the channel covariances in the tangent space (after Barachant et al. 2012)",
    "Waveform": "the mean amplitude of each channel",
    "Xdawn": "xDAWN covariances in the tangent space (after Rivet et al. 2009)",
    "FineSpectrum": "the log power at each frequency, summed over the channels",
    "SubjectTangentSpace": "each person's mean covariances in the tangent space (after Barachant et al. 2012)",
    "SubjectPowers": "each person's median log power",
    "SubjectSpectrum": "each person's mean log spectrum",
    "SubjectWaveform": "each person's mean response",
}
OTHERS = {  # that are not trained by gradient descent
    "CCA": "canonical correlation analysis with sinusoids at the flicker rates (after Lin et al. 2006)",
    "BoostedTrees": "gradient-boosted trees on the spectrum",
}
NETWORKS = {
    "LSTMDecoder": "an LSTM (after Doyle, Toussaint and Evans)",
    "Shallow": "a ShallowFBCSPNet (after Schirrmeister et al. 2017) whose lengths were scaled to the sampling rate",
    "ShallowFBCSPNet": "a ShallowFBCSPNet (after Schirrmeister et al. 2017)",
    "EEGNet": "an EEGNet (after Lawhern et al. 2018)",
    "PowerNet": "a network on the log power of learned spatial filters",
    "SpectrumNet": "a network on the spectra of learned spatial filters",
    "RhythmNet": "a network on the covariances of learned spatial filters",
    "LineNet": "a network on the spectral lines of learned spatial filters",
    "ResponseNet": "a convolutional network on the responses of learned spatial filters",
}
_SETTINGS: Mapping[str, str | Mapping[Any, str]] = {  # a template for any value, or the words for some
    "bands": "bands of {}",
    "band": "a range of {}",
    "C": "an inverse penalty C of {}",
    "shrinkage": "a shrinkage of {}",
    "n_components": "up to {} principal components",
    "n_filters": "up to {} spatial filters",
    "most_filters": "no more than {} filters for all classes",
    "tolerance": "a tolerance of {} for the Riemannian mean",
    "step": "steps of {} s",
    "cuts": "the window divided at {} s",
    "onset": "a share of {} of the window taken separately",
    "standardise": {True: "standardised features", False: ""},
    "robust": {True: "the median over the segments of a long window", False: ""},
    "whiten": {True: "the channels whitened by the background spectrum", False: ""},
    "harmonics": "{} harmonics",
    "frequencies": "flicker rates of {} Hz",
    "n_trees": "{} trees",
    "n_leaves": "{} leaves each",
    "learning_rate": "a learning rate of {}",
    "lr": "a learning rate of {}",
    "weight_decay": "a weight decay of {}",
    "n_units": "{} units",
    "n_hidden": "{} hidden units",
    "max_norm": "a maximum norm of {} for the recurrent weights",
    "drop_prob": "a dropout of {}",
    "filter_seconds": "temporal filters of {} s",
    "start": {
        "resonators": "its units initialised as resonators",
        "bands": "its filters initialised as narrow bands",
        "random": "random initial weights",
    },
    "readout": {"sequence": "every output read out", "pooled": "pooled outputs"},
    "gain": "a read-out gain of {}",
    "bias_gain": "a gain of {} for the intercept",
    "weights": "pretrained weights from {}",
    "rate": "windows resampled to {} Hz",
    "units": "the signal in units of {}",
}
_AUTOMATIC = {
    "bands": "the frequency bands that the window resolves",
    "C": "a tuned penalty",
    "shrinkage": "a shrinkage that follows the window's length",
}
_SAID_ELSEWHERE = ("architecture", "freeze", "digest")


def setting_in_words(key: str, value: Any) -> str:
    """Give a phrase for one setting of a model, or nothing if it needs no mention."""
    if value is None or value == [] or key in _SAID_ELSEWHERE:
        return ""
    if value == "auto" and key in _AUTOMATIC:
        return _AUTOMATIC[key]
    words = _SETTINGS.get(key)
    if isinstance(words, str):
        return words.format(value_in_words(key, value))
    if words and isinstance(value, str | bool) and value in words:
        return words[value]
    return f"{key} set to {value_in_words(key, value)}"


def value_in_words(key: str, value: Any) -> str:
    if key in ("band", "bands") and isinstance(value, list | tuple) and value:
        bands = value if key == "bands" else [value]
        return f"{joined([f'{low:g}-{high:g}' for low, high in bands])} Hz"
    if isinstance(value, Mapping) and value:
        return joined([f"{value_in_words('', each)} for {name}" for name, each in value.items()])
    if isinstance(value, list | tuple) and value:
        return joined([value_in_words("", each) for each in value])
    if isinstance(value, bool) or value is None:
        return {True: "on", False: "off", None: "none"}[value]
    return f"{value:g}" if isinstance(value, float) else str(value)
