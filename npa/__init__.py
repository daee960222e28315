"""The Neural Power Amplifier: EEG filters designed from the fitted spectrum.

Names are imported on first use, so `import npa` loads neither torch nor MNE.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["InputError", "NpaWarning"],
    "recordings.reading": ["read"],
    "recordings.events": ["find_events"],
    "recordings.writing": ["write"],
    "spectra.density": ["psd"],
    "spectra.fit": ["SpectralFit", "fit_spectrum"],
    "spectra.batch_fit": ["SpectralFits", "fit_spectra"],
    "filters.amplifier": ["Amplifier"],
    "filters.varying": ["TimeVaryingAmplifier"],
    "filters.learnable": ["LearnableAmplifier"],
    "filters.transformer": ["AmplifierTransformer"],
    "decoding.settings": ["Data", "Preprocess"],
    "decoding.raws": ["amplify", "preprocess", "remove_blinks", "remove_line_noise"],
    "decoding.datamodule": ["EEGDataModule"],
    "analysis.exponent": ["analyze", "analyze_batch"],
    "analysis.envelopes": ["aec", "aec_matrix", "envelope_correlation", "esc", "upper_envelope"],
    "storage": ["save_csv"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'npa' has no attribute {name!r}")
    return getattr(import_module(f"npa.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
