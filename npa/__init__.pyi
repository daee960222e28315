from .analysis.envelopes import aec, aec_matrix, envelope_correlation, esc, upper_envelope
from .analysis.exponent import analyze, analyze_batch
from .analysis.inspection import inspect
from .errors import InputError, NpaWarning
from .filters.amplifier import Amplifier
from .filters.learnable import LearnableAmplifier
from .filters.spatial import SpatialAmplifier
from .filters.transformer import AmplifierTransformer
from .filters.varying import TimeVaryingAmplifier
from .loading.datamodule import EEGDataModule
from .loading.settings import Data
from .preprocessing.functions import amplify, find_bad_spans, preprocess, remove_blinks, remove_line_noise
from .preprocessing.settings import Preprocess
from .recordings.events import find_events
from .recordings.reading import read
from .recordings.writing import write
from .spectra.batch_fit import SpectralFits, fit_spectra
from .spectra.density import psd
from .spectra.fit import SpectralFit, fit_spectrum
from .storage import save_csv

__version__: str
__all__ = [
    "Amplifier",
    "AmplifierTransformer",
    "Data",
    "EEGDataModule",
    "InputError",
    "LearnableAmplifier",
    "NpaWarning",
    "Preprocess",
    "SpatialAmplifier",
    "SpectralFit",
    "SpectralFits",
    "TimeVaryingAmplifier",
    "aec",
    "aec_matrix",
    "amplify",
    "analyze",
    "analyze_batch",
    "envelope_correlation",
    "esc",
    "find_bad_spans",
    "find_events",
    "fit_spectra",
    "fit_spectrum",
    "inspect",
    "preprocess",
    "psd",
    "read",
    "remove_blinks",
    "remove_line_noise",
    "save_csv",
    "upper_envelope",
    "write",
]
