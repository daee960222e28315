"""Signals whose truth is known, and measurements that owe nothing to npa."""

import mne
import numpy as np
from scipy.signal import welch

NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]


def coloured(exponent, n_chans=4, seconds=120, sfreq=256, seed=0, peak=None):
    """Noise with power f^-exponent, and a Gaussian (centre, height, std) on its log spectrum."""
    n_times = round(seconds * sfreq)
    freqs = np.fft.rfftfreq(n_times, 1 / sfreq)
    log_power = -np.asarray(exponent, float)[..., None] * np.log10(np.maximum(freqs, freqs[1]))
    if peak:
        log_power = log_power + peak[1] * np.exp(-0.5 * ((freqs - peak[0]) / peak[2]) ** 2)
    white = np.random.default_rng(seed).standard_normal((n_chans, n_times))
    return np.fft.irfft(np.fft.rfft(white) * 10 ** (log_power / 2), n_times)


def exponent_of(x, sfreq, band=(2, 40)):
    freqs, power = welch(x, sfreq, nperseg=int(4 * sfreq))
    keep = (freqs >= band[0]) & (freqs <= band[1])
    return -np.polyfit(np.log10(freqs[keep]), np.log10(power[..., keep]).T, 1)[0]


def band_power(x, sfreq, low, high):
    freqs, power = welch(x, sfreq, nperseg=int(4 * sfreq))
    return power[..., (freqs >= low) & (freqs <= high)].mean(-1)


def make_raw(seconds=30, sfreq=128, seed=0, alpha=0.8, names=NAMES):
    data = 1e-4 * coloured(1.5, len(names), seconds, sfreq, seed, (10, alpha, 1.5))
    return mne.io.RawArray(data, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
