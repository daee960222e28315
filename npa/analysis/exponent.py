"""One aperiodic exponent per recording."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import mne
import numpy as np
import torch
from joblib import Parallel, delayed

from npa.analysis.recording import Reading, load, name_of, warn_if_filtered
from npa.analysis.results import Exponent
from npa.analysis.settings import NOTICE, ExponentSettings
from npa.config.preprocess import Preprocess
from npa.errors import InputError, naming, warn
from npa.findings.raising import collect_findings, warn_of
from npa.recordings.channels.sensors import sensor_of, signal_names
from npa.recordings.recording import Signal
from npa.spectra.fit import fit_spectrum
from npa.spectra.outliers import listed, outlying_channels
from npa.storage.files import PathLike

_DEFAULT = ExponentSettings()


def analyze(
    path: PathLike | Signal,
    *,
    sfreq: float | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    variable: str | None = None,
    preprocess: str = _DEFAULT.preprocess,
    bad_spans: bool = _DEFAULT.bad_spans,
    drift: float | None = _DEFAULT.drift,
    overlap: float = _DEFAULT.overlap,
    freq_range: Sequence[float] = _DEFAULT.freq_range,
    peak_width_limits: Sequence[float] = _DEFAULT.peak_width_limits,
    max_n_peaks: int = _DEFAULT.max_n_peaks,
    min_peak_height: float = _DEFAULT.min_peak_height,
    peak_threshold: float = _DEFAULT.peak_threshold,
    window: float = _DEFAULT.window,
    outlier_ratio: float = _DEFAULT.outlier_ratio,
    high_r_squared: float = _DEFAULT.high_r_squared,
    acceptable_r_squared: float = _DEFAULT.acceptable_r_squared,
) -> Exponent:
    """Return the fit to a recording's mean spectrum: `exponent`, `offset` (log10 µV²/Hz), `r_squared`, `fit_quality`,
    ...

    Args:
        path: A file, a Raw or Epochs.
        sfreq: Its rate in Hz, for an export without a time column.
        types, sensor, variable: As in `read`.
        preprocess: A condition to apply first, such as "bandpass".
        bad_spans: Leave out rails, flat stretches, steps and glitches.
        drift: Drift below this many Hz is removed where it dwarfs the EEG. None leaves it.
        window: Seconds per Welch segment.
        overlap: The share by which segments overlap.
        freq_range, peak_width_limits, max_n_peaks, min_peak_height, peak_threshold: As in `fit_spectrum`.
        outlier_ratio: Channels with this many times the median power are dropped, unless that is a rhythm's.
        high_r_squared, acceptable_r_squared: The least r² for those two grades of `fit_quality`.

    Example:
        >>> npa.analyze("sub-01.edf", freq_range=(2, 30))["exponent"]
    """
    result = _analyze(path, ExponentSettings.among(locals()), Reading(sfreq, types, sensor, variable))
    for message in result["warnings"]:
        warn(message)
    return result


def analyze_batch(
    paths: Iterable[PathLike | Signal],
    *,
    n_jobs: int | None = None,
    progress: Callable[[str, float], None] = lambda task, share: None,
    sfreq: float | None = None,
    types: Mapping[str, str] | None = None,
    sensor: str | None = None,
    variable: str | None = None,
    preprocess: str = _DEFAULT.preprocess,
    bad_spans: bool = _DEFAULT.bad_spans,
    drift: float | None = _DEFAULT.drift,
    overlap: float = _DEFAULT.overlap,
    freq_range: Sequence[float] = _DEFAULT.freq_range,
    peak_width_limits: Sequence[float] = _DEFAULT.peak_width_limits,
    max_n_peaks: int = _DEFAULT.max_n_peaks,
    min_peak_height: float = _DEFAULT.min_peak_height,
    peak_threshold: float = _DEFAULT.peak_threshold,
    window: float = _DEFAULT.window,
    outlier_ratio: float = _DEFAULT.outlier_ratio,
    high_r_squared: float = _DEFAULT.high_r_squared,
    acceptable_r_squared: float = _DEFAULT.acceptable_r_squared,
) -> list[Exponent]:
    """`analyze` for many recordings, in order. A file that fails has its message under `error`.

    Args:
        paths: The recordings.
        n_jobs: Processes to use; by default one per core.
        progress: Called with what is being done, and the share of it that is finished.
        sfreq, types, sensor, variable: As in `read`.
        preprocess, overlap, freq_range, peak_width_limits, max_n_peaks, min_peak_height: As in `analyze`.
        peak_threshold, window, bad_spans, drift, outlier_ratio, high_r_squared, acceptable_r_squared: Likewise.
    """
    return analyze_all(
        paths, ExponentSettings.among(locals()), n_jobs, progress, Reading(sfreq, types, sensor, variable)
    )


def analyze_all(
    paths: Iterable[PathLike | Signal],
    chosen: ExponentSettings,
    n_jobs: int | None,
    progress: Callable[[str, float], None],
    reading: Reading,
) -> list[Exponent]:
    Preprocess.named(chosen.preprocess)
    files = [paths] if isinstance(paths, str | os.PathLike | Signal) else list(paths)
    rows = []
    for row in _mapped(partial(_row, settings=chosen, reading=reading), files, n_jobs):
        rows.append(row)
        progress("Analysing recordings", len(rows) / len(files))
    return rows


def _mapped(work: Callable[[Any], Exponent], files: list[Any], n_jobs: int | None) -> Iterator[Exponent]:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    workers = min(n_jobs or cores, len(files))
    if workers <= 1:
        yield from map(work, files)
    elif sys.platform == "linux":  # forked workers start at once, with everything imported
        yield work(files[0])
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), torch.set_num_threads, (1,)) as pool:
            yield from pool.map(work, files[1:])
    else:
        yield from Parallel(workers, return_as="generator")(delayed(work)(file) for file in files)


def _row(path: PathLike | Signal, settings: ExponentSettings, reading: Reading) -> Exponent:
    try:
        return _analyze(path, settings, reading)
    except Exception as error:  # whatever one file does, the others go on
        message = str(error) if isinstance(error, InputError) else f"{path}: {error!r}"
        return {"file": name_of(path), "exponent": None, "r_squared": None, "fit_quality": None, "error": message}


def _analyze(path: PathLike | Signal, settings: ExponentSettings, reading: Reading) -> Exponent:
    with collect_findings() as findings:
        (recording,) = load([path], settings.preprocess, reading, settings.bad_spans, settings.drift)
        warn_if_filtered(recording, settings.freq_range)
        n_fft = round(settings.window * recording.info["sfreq"])
        if isinstance(path, mne.BaseEpochs) and len(path.times) < n_fft:
            n_fft = len(path.times)
            warn(
                f"The trials are shorter than a window of {settings.window:g} s, so the spectrum is coarser than usual."
            )
        freqs, power = recording.welch(n_fft, settings.overlap)
        inside = (freqs >= settings.freq_range[0]) & (freqs <= settings.freq_range[1])
        outlying = outlying_channels(freqs[inside], power[:, inside], settings.outlier_ratio)
        if outlying:
            warn_of("outlying_channels", channels=listed(outlying, recording.info["ch_names"]))
        kept = ~np.isin(np.arange(len(power)), list(outlying))
        with naming(recording.path):
            fit = fit_spectrum(
                freqs, power[kept].mean(0), poor_r_squared=settings.acceptable_r_squared, **settings.fitting()
            )
    used = set(np.array(recording.info["ch_names"])[kept])
    r_squared = fit.r_squared or 0.0
    grades = (("high", settings.high_r_squared), ("acceptable", settings.acceptable_r_squared))
    return {
        "file": name_of(path),
        "exponent": fit.exponent,
        "r_squared": r_squared,
        "fit_quality": next((grade for grade, least in grades if r_squared >= least), "low"),
        "error": None,
        "offset": fit.offset,
        "peaks": [list(peak) for peak in fit.peaks],
        "n_channels": int(kept.sum()),
        "dropped_channels": [name for name in signal_names(recording.raw.info) if name not in used],
        "sensor": sensor_of(recording.info),
        "seconds": recording.seconds,
        "sfreq": recording.info["sfreq"],
        "settings": settings.model_dump(mode="json"),
        "warnings": list(map(str, findings)),
        "notice": NOTICE,
    }
