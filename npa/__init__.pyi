from .analysis.envelopes import aec, aec_matrix, envelope_correlation, esc, upper_envelope
from .analysis.exponent import analyze, analyze_batch
from .api.comparing import compare
from .api.explaining import explain, patterns, permutation_test, spectral_shares, time_course
from .api.fitting import fit
from .api.networks import decoder_module, predict_fold
from .api.predicting import predict
from .api.replaying import replay
from .api.studies import sweep, train
from .config.data import Data
from .config.preprocess import Preprocess
from .errors import InputError, NpaWarning
from .filters.amplifier import Amplifier
from .filters.learnable import LearnableAmplifier
from .filters.spatial import SpatialAmplifier
from .filters.transformer import AmplifierTransformer
from .filters.varying import TimeVaryingAmplifier
from .fitted.decoder import Decoder
from .fitted.file import load
from .fitted.rows import as_annotations
from .inspection.inspect import inspect
from .loading.datamodule import EEGDataModule
from .preprocessing.functions import amplify, find_bad_spans, preprocess, remove_blinks, remove_line_noise
from .recordings.events import find_events
from .recordings.reading import read
from .recordings.recording import Recording
from .recordings.writing import write
from .spectra.batch_fit import SpectralFits, fit_spectra
from .spectra.density import psd
from .spectra.fit import SpectralFit, fit_spectrum
from .storage.files import save_csv

__version__: str
__all__ = [
    "Amplifier",
    "AmplifierTransformer",
    "Data",
    "Decoder",
    "EEGDataModule",
    "InputError",
    "LearnableAmplifier",
    "NpaWarning",
    "Preprocess",
    "Recording",
    "SpatialAmplifier",
    "SpectralFit",
    "SpectralFits",
    "TimeVaryingAmplifier",
    "aec",
    "aec_matrix",
    "amplify",
    "analyze",
    "analyze_batch",
    "as_annotations",
    "compare",
    "decoder_module",
    "envelope_correlation",
    "esc",
    "explain",
    "find_bad_spans",
    "find_events",
    "fit",
    "fit_spectra",
    "fit_spectrum",
    "inspect",
    "load",
    "patterns",
    "permutation_test",
    "predict",
    "predict_fold",
    "preprocess",
    "psd",
    "read",
    "remove_blinks",
    "remove_line_noise",
    "replay",
    "save_csv",
    "spectral_shares",
    "sweep",
    "time_course",
    "train",
    "upper_envelope",
    "write",
]
