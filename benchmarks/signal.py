"""Filters, spectra, line noise and coupling. MNE takes float64 and npa float32, each what it works in."""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import cache, partial
from importlib import import_module
from typing import Any

import mne
import numpy as np
import pandas as pd
import scipy.signal
import torch
from scipy.signal import oaconvolve

import npa
from benchmarks.measure import Row, Setting, agreeing, host, timed
from npa.filters.kernels import passband_kernel
from npa.filters.overlap_save import convolve
from npa.preprocessing.calibration import Calibration, Channels, Stretch
from npa.preprocessing.steps.cleaning import Clean
from npa.spectra.density import tapers

SFREQ = 512
SIZE = "128 ch x 10 min x 512 Hz"
FIT = npa.SpectralFit(0.0, 0.0, 1.5, [(10.0, 0.8, 1.5), (20.0, 0.4, 2.0), (32.0, 0.2, 2.5)])


@cache
def noise() -> np.ndarray:
    return np.random.default_rng(0).standard_normal((128, 600 * SFREQ), np.float32)


def stage_by_stage(x: Any, arrays: Any, library: Any) -> Any:
    """The published way."""
    total = 0
    for m in range(1, 6):
        corner = ((SFREQ / 2) ** FIT.exponent) ** ((1 - 2**-m) / FIT.exponent)
        stage = library.cheby1(1, 0.8 * np.sqrt(2 ** (m - 1) * FIT.exponent), corner, "highpass", fs=SFREQ)
        total += 2**-m * library.filtfilt(*stage, x)
    for c, height, s in FIT.peaks:
        taps = scipy.signal.remez(256, [0, c - 3 * s, c - s, c + s, c + 3 * s, SFREQ / 2], [0, 1, 0], fs=SFREQ)
        total += height * library.filtfilt(arrays.asarray(taps), arrays.ones(1), x)
    return total


def filters(setting: Setting) -> Iterator[Row]:
    x = torch.from_numpy(noise()).to(setting.device)
    double = noise().astype(float)
    names = ("cupy", "cupyx.scipy.signal") if setting.device.type == "cuda" else ("numpy", "scipy.signal")
    arrays, library = map(import_module, names)
    given = arrays.asarray(double)
    paper, exact = (npa.Amplifier(FIT, SFREQ, design).to(setting.device) for design in ("paper", "exact"))
    ours, y = timed(lambda: paper(x), 9)
    theirs, expected = timed(lambda: stage_by_stage(given, arrays, library), 1)
    error = np.abs(host(y) - host(expected))[:, 5 * SFREQ : -5 * SFREQ].max() / host(expected).std()
    yield Row(
        f"filter (`paper`), {SIZE}", "stage-by-stage `filtfilt`", ours, theirs, agreeing(error, 1e-4, "error / SD")
    )

    ours, _ = timed(lambda: exact(x), 9)
    theirs, expected = timed(lambda: mne.filter.filter_data(double, SFREQ, 1, 40), 3)
    error = np.abs(host(convolve(x, passband_kernel(SFREQ, 1, 40))) - expected).max() / expected.std()
    yield Row(
        "the same (`exact`)", "MNE band-pass", ours, theirs, agreeing(error, 1e-4, "with MNE's kernel, error / SD")
    )
    yield Row("the same", "one copy, `Tensor.clone`", ours, timed(x.clone)[0], "")
    if setting.device.type == "cpu":
        yield Row("the same", "one copy, `ndarray.copy`", ours, timed(noise().copy)[0], "")


def spatial(setting: Setting) -> Iterator[Row]:
    double = noise().astype(np.float64)
    x = torch.from_numpy(noise()).to(setting.device)
    designing, amplifier = timed(lambda: npa.SpatialAmplifier.from_signal(x, SFREQ), 3)
    ours, y = timed(lambda: amplifier(x))
    theirs, _ = timed(lambda: mne.filter.filter_data(double, SFREQ, 1, 40), 3)
    expected = oaconvolve(double[:, :20_000], host(amplifier.kernel[0]), "valid", axes=1).sum(0)
    start = amplifier.kernel.shape[-1] // 2
    error = np.std(host(y)[0, start : start + len(expected)] - expected) / expected.std()
    agreement = agreeing(error, 1e-4, "against SciPy, error / SD")
    yield Row("spatial filter, 128 ch x 10 min x 512 Hz", "MNE band-pass", ours, theirs, agreement)
    yield Row("the same, with its design", "MNE band-pass", designing + ours, theirs, "")


def reading(setting: Setting) -> Iterator[Row]:
    real = next((setting.data / "muse_n170").rglob("*.csv"))
    table = pd.read_csv(real)
    longer = pd.concat([table] * 10, ignore_index=True)
    longer[table.columns[0]] = (np.arange(len(longer)) / 256).round(3)
    longer.to_csv(setting.scratch / "longer.csv", index=False)
    for work, path in (("reading a Muse export of 2 min", real), ("ten times as long", setting.scratch / "longer.csv")):
        ours, raw = timed(partial(npa.read, path))
        theirs, expected = timed(partial(pd.read_csv, path))
        tracemalloc.start()
        npa.read(path)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        error = np.abs(raw.get_data("TP9")[0] * 1e6 - expected.TP9).max()
        yield Row(
            work, "`pandas.read_csv`", ours, theirs, f"{agreeing(error, 1e-9, 'error')}; peak memory {peak:.0f} MB"
        )


def spectra(setting: Setting) -> Iterator[Row]:
    x = torch.from_numpy(noise()).to(setting.device)
    double = noise().astype(float)

    def multitaper() -> Any:
        tapers.cache_clear()
        return npa.psd(x, SFREQ, "multitaper")[1]

    segments = double.reshape(128, -1, 10 * SFREQ)
    ours, power = timed(multitaper, 3)
    theirs, (expected, _) = timed(
        lambda: mne.time_frequency.psd_array_multitaper(segments, SFREQ, bandwidth=0.8, normalization="full"), 1
    )
    error = np.abs(host(power) / expected.mean(1) - 1).max()
    yield Row("multitaper PSD, tapers included", "MNE", ours, theirs, agreeing(error, 1e-4, "relative error"))

    ours, (_, power) = timed(lambda: npa.psd(x, SFREQ))
    theirs, (expected, _) = timed(
        lambda: mne.time_frequency.psd_array_welch(double, SFREQ, n_fft=2048, n_overlap=1024, window="hann"), 2
    )
    yield Row(
        "Welch PSD", "MNE", ours, theirs, agreeing(np.abs(host(power) / expected - 1).max(), 1e-4, "relative error")
    )


def line_noise(setting: Setting) -> Iterator[Row]:
    times = np.arange(noise().shape[1]) / SFREQ
    hum = sum(2 / n * np.sin(2 * np.pi * 50 * n * times) for n in range(1, 6))
    double = noise()[:32] + hum
    x = torch.from_numpy(double).to(setting.device, torch.float32)
    channels = Channels(SFREQ, list(map(str, range(32))), [], [], {}, (0, SFREQ / 2))
    step = Clean(line_noise=True, blinks=False, bad_channels="zero", reference=None)
    ours, y = timed(lambda: step.calibrate(Calibration([x], [Stretch(0, 0, x.shape[1])], channels))(x), 3)
    theirs, expected = timed(
        lambda: mne.filter.notch_filter(double, SFREQ, np.arange(50, 251, 50), "4s", method="spectrum_fit"), 1
    )
    agreement = agreeing(np.std(host(y) - expected) / np.std(hum), 0.1, "difference / hum")
    yield Row("line noise, 32 ch x 10 min, detection included", "MNE `spectrum_fit`", ours, theirs, agreement)


def coupling(setting: Setting) -> Iterator[Row]:
    from mne_connectivity import envelope_correlation

    double = mne.filter.filter_data(noise()[:64, : 60 * SFREQ].astype(float), SFREQ, 8, 13)
    x = torch.from_numpy(double).to(setting.device, torch.float32)
    ours, matrix = timed(lambda: npa.aec_matrix(x))
    theirs, expected = timed(lambda: envelope_correlation(double[None]).get_data("dense")[0, ..., 0], 3)
    agreement = agreeing(np.abs(host(matrix) - expected).max(), 1e-5, "error")
    yield Row("orthogonalised AEC, 64 ch x 1 min", "mne-connectivity", ours, theirs, agreement)


def fitting(setting: Setting) -> Iterator[Row]:
    from specparam import SpectralGroupModel

    raws = map(npa.read, sorted((setting.data / "adolescents").glob("*.edf")))
    freqs, power = npa.psd(np.concatenate([raw.get_data() for raw in raws]), 128)
    options: dict[str, Any] = {"peak_width_limits": (1, 8), "max_n_peaks": 6, "min_peak_height": 0.1}
    on_device = torch.from_numpy(power).to(setting.device)
    for mode in ("fixed", "knee"):
        ours, fits = timed(partial(npa.fit_spectra, freqs, on_device, freq_range=(2, 40), mode=mode, **options))
        group = SpectralGroupModel(aperiodic_mode=mode, verbose=False, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs, _ = timed(partial(group.fit, freqs, power, [2, 40], n_jobs=torch.get_num_threads()), 1)
        # npa refits a negative knee as zero, by design.
        alike = group.get_params("aperiodic", "knee") >= 0 if mode == "knee" else slice(None)
        gap = np.abs(host(fits.exponent) - group.get_params("aperiodic", "exponent"))[alike]
        loss = np.nanmean((group.get_metrics("gof", "rsquared") - host(fits.r_squared))[alike])
        checks = [
            (np.nanmedian(gap), 0.02, "exponent: median"),
            (np.nanpercentile(gap, 95), 0.15, "95th percentile"),
            (loss, 0.005, "R² lower by"),
        ]
        agreement = ", ".join(agreeing(*check) for check in checks)
        yield Row(f"{len(power)} real spectra, {mode} mode", "specparam's group fit", ours, theirs, agreement)


def streaming(setting: Setting) -> Iterator[Row]:
    amplifier = npa.Amplifier(FIT, SFREQ).to(setting.device)
    x = torch.from_numpy(noise()[:, : 32 * 200]).to(setting.device)
    stream = amplifier.stream()
    ours, chunks = timed(lambda: [stream(chunk) for chunk in x.split(32, dim=1)], 1)
    error = (torch.cat(chunks, dim=1) - amplifier.stream()(x)).abs().max()
    agreement = f"{agreeing(error, 1e-5, 'against one chunk, error')}; delay at 10 Hz {stream.delay(10) * 1000:.0f} ms"
    yield Row("stream, 32 samples x 128 ch", "the chunk's duration", ours / len(chunks), 32 / SFREQ, agreement)
