"""The four-condition study as one would write it with MNE, SciPy, specparam and braindecode alone.

It takes npa's steps and training budget. Each recording is cleaned once, for the three conditions that clean.
"""

import json
import sys
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from braindecode.models import ShallowFBCSPNet
from scipy import signal
from sklearn.metrics import balanced_accuracy_score
from specparam import SpectralModel

SFREQ = 128
EPOCHS = 12
BATCHES = 8
BATCH_SIZE = 32


def load(path: Path) -> Any:
    raw = mne.io.read_raw_edf(path, preload=True).crop(tmax=60, include_tmax=False)
    mne.datasets.eegbci.standardize(raw)
    return raw.resample(SFREQ).apply_function(lambda x: x - x.mean())


def clean(raws: list[Any]) -> list[Any]:
    raws = [raw.copy().notch_filter(60, filter_length="4s", method="spectrum_fit") for raw in raws]
    stretch = mne.concatenate_raws([raw.copy().filter(1, 40) for raw in raws])
    ica = mne.preprocessing.ICA(0.98, max_iter=50, random_state=0).fit(stretch)
    blink = np.abs(ica.score_sources(stretch, "Fpz", l_freq=1, h_freq=10)).argmax()
    return [ica.apply(raw, exclude=[blink]) for raw in raws]


def amplify(signals: list[np.ndarray]) -> list[np.ndarray]:
    segments = np.hstack(signals).reshape(64, -1, 10 * SFREQ)
    power, freqs = mne.time_frequency.psd_array_multitaper(
        segments, SFREQ, 0.5, 45, bandwidth=0.8, normalization="full"
    )
    model = SpectralModel(aperiodic_mode="knee", peak_width_limits=(3, 15), min_peak_height=0.05, verbose=False)
    model.fit(freqs, power.mean((0, 1)))
    _, knee, exponent = np.maximum(model.get_params("aperiodic"), 0)
    bank = []
    for m in range(1, 6):
        corner = max(1e-3, (knee + (SFREQ / 2) ** exponent) ** (1 - 2**-m) - knee) ** (1 / exponent)
        bank.append((2**-m, *signal.cheby1(1, 0.8 * np.sqrt(2 ** (m - 1) * exponent), corner, "highpass", fs=SFREQ)))
    for c, height, s in model.results.params.periodic.get_params("fit").reshape(-1, 3):
        bank.append((height, signal.firwin(257, [max(c - s, 0.1), c + s], pass_zero=False, fs=SFREQ), 1))
    return [sum(weight * signal.filtfilt(b, a, x) for weight, b, a in bank) for x in signals]


def held_out_score(subjects: list[torch.Tensor], test: int, device: str) -> float:
    labels = (torch.arange(60) // 30).to(device)
    validation, *training = (subjects[(test + shift) % len(subjects)].to(device) for shift in range(1, len(subjects)))
    x = torch.cat(training)
    y = labels.repeat(len(training))
    model = ShallowFBCSPNet(64, 2, 2 * SFREQ, filter_time_length=13, pool_time_length=38, pool_time_stride=8).to(device)
    optimizer = torch.optim.AdamW(model.parameters(), 1e-3, weight_decay=0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, EPOCHS)
    for _ in range(EPOCHS):
        for _ in range(BATCHES):
            rows = torch.randperm(len(x))[:BATCH_SIZE]
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(model.train()(x[rows]), y[rows]).backward()
            optimizer.step()
        schedule.step()
        with torch.no_grad():
            model.eval()(validation)
    return balanced_accuracy_score(labels.cpu(), model(subjects[test].to(device)).argmax(1).cpu())


def main(root: str, device: str) -> None:
    mne.set_log_level("error")
    torch.manual_seed(0)
    windows: dict[str, list[torch.Tensor]] = {}
    for first in sorted(Path(root).rglob("S*R01.edf")):
        raws = [load(first), load(first.with_name(first.name.replace("R01", "R02")))]
        cleaned = [raw.get_data() for raw in clean(raws)]
        for name, signals in {
            "raw": [raw.get_data() for raw in raws],
            "highpass": [mne.filter.filter_data(x, SFREQ, 1, None) for x in cleaned],
            "bandpass": [mne.filter.filter_data(x, SFREQ, 1, 40) for x in cleaned],
            "npa": amplify(cleaned),
        }.items():
            x = np.hstack(signals)
            scaled = torch.tensor(x / x.std(1, keepdims=True)).float().clamp(-20, 20)
            windows.setdefault(name, []).append(torch.stack(scaled.split(2 * SFREQ, dim=1)))
    table = {
        name: np.mean([held_out_score(each, test, device) for test in range(len(each))])
        for name, each in windows.items()
    }
    print(json.dumps(table))


if __name__ == "__main__":
    main(*sys.argv[1:])
