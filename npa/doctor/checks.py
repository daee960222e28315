"""Small pieces of work whose results are known. `npa doctor` and the GPU tests run the same ones."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import signal
from torch import Tensor, nn

import npa
from npa.api.jobs import make_job
from npa.findings.raising import collect_findings
from npa.machine.arithmetic import repeatable
from npa.machine.cache import Cache
from npa.study.run import run_study

_SFREQ = 128
_EXPONENT = 1.5
_FIT = npa.SpectralFit(0, 1, _EXPONENT, [(10, 0.8, 1.5)])


class WrongResultError(Exception):
    """A device has computed something else than it should."""


class Check(NamedTuple):
    """Its `work` gives numbers, and raises a WrongResultError if they go against what is known."""

    work: Callable[[torch.device], Any]
    tolerance: float  # against the CPU, as a share of the largest number

    def result(self, device: torch.device) -> np.ndarray:
        with torch.random.fork_rng([]), repeatable(device), collect_findings():
            return torch.as_tensor(self.work(device)).detach().cpu().double().numpy()

    def compare(self, result: np.ndarray, on_cpu: np.ndarray) -> None:
        _expect(result, on_cpu, self.tolerance, "the CPU")


def _expect(result: Any, expected: Any, tolerance: float, source: str) -> None:
    error = np.abs(np.asarray(result) - expected).max() / np.abs(expected).max()
    if not error <= tolerance:
        raise WrongResultError(f"it differs from {source} by {error:.2g}, and {tolerance:g} is allowed")


def _noise(device: torch.device) -> Tensor:
    """Draw two minutes of four channels, with a known exponent."""
    n_times = 120 * _SFREQ
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((4, n_times)))
    freqs = np.fft.rfftfreq(n_times, 1 / _SFREQ).clip(0.5)
    return torch.tensor(np.fft.irfft(white * freqs ** (-_EXPONENT / 2)), dtype=torch.float32).to(device)


def _filter(device: torch.device) -> Tensor:
    x = _noise(device)
    amplifier = npa.Amplifier(_FIT, _SFREQ)
    taps = amplifier.kernel.numpy().reshape(1, -1)
    filtered = amplifier(x)
    inner = slice(taps.size, -taps.size)
    expected = signal.fftconvolve(x.cpu().numpy(), taps, "same", axes=1)
    _expect(filtered.cpu().numpy()[:, inner], expected[:, inner], 1e-4, "SciPy")
    return torch.cat([filtered, amplifier.stream()(x)])


def _spatial_filter(device: torch.device) -> Tensor:
    x = _noise(device).cumsum(0)
    white = npa.SpatialAmplifier.from_signal(x, _SFREQ)(x)
    _expect(np.corrcoef(white.cpu().numpy()), np.eye(len(x)), 0.15, "uncorrelated channels")
    return white


def _fit(device: torch.device) -> Tensor:
    freqs, power = npa.psd(_noise(device), _SFREQ, "multitaper")
    exponents = torch.as_tensor(npa.fit_spectra(freqs, power, freq_range=(2, 40), mode="fixed").exponent)
    _expect(exponents.cpu().numpy(), _EXPONENT, 0.1, "the true exponent")
    return exponents


def _coupling(device: torch.device) -> Tensor:
    x = _noise(device)
    coupling = npa.aec_matrix(torch.cat([x, 2 * x[:1]]), orthogonalize=False)
    _expect(float(coupling[0, -1]), 1.0, 1e-3, "a channel's coupling with itself")
    return coupling


def _trained(network: nn.Module, device: torch.device) -> Tensor:
    """Take some steps on windows whose class is their loudness, and give the losses."""
    windows = _noise(device).unfold(1, 2 * _SFREQ, 2 * _SFREQ).transpose(0, 1)[:32]
    classes = (torch.arange(len(windows)) % 2).to(device)
    windows = windows / windows.std() * (1 + 2 * classes[:, None, None])
    optimizer = torch.optim.SGD(network.to(device).parameters(), 0.01)
    losses = []
    for _ in range(5):
        optimizer.zero_grad()
        loss = nn.functional.cross_entropy(network(windows), classes)
        loss.backward()
        optimizer.step()
        losses.append(loss.detach())
    if not losses[-1] < losses[0]:
        raise WrongResultError("its loss does not fall")
    return torch.stack(losses)


def _lstm(device: torch.device) -> Tensor:
    from npa.decoding.models.lstm import LSTMDecoder

    torch.manual_seed(0)
    return _trained(LSTMDecoder(4, 2 * _SFREQ, 2, _SFREQ, drop_prob=0), device)


def _shallow(device: torch.device) -> Tensor:
    from npa.decoding.models.shallow import Shallow

    torch.manual_seed(0)
    return _trained(Shallow(4, 2 * _SFREQ, 2, _SFREQ, drop_prob=0), device)


def _job(device: torch.device) -> np.ndarray:
    """Run a study from the recordings to its scores. It has no dropout, as each device draws its own."""
    settings = {"data.n_subjects": 3, "data.n_trials": 40, "model.drop_prob": 0, "folds.workers": 1}
    settings |= {"trainer.max_epochs": 2, "trainer.batches_per_epoch": 2}
    with Cache().scratch() as folder:
        places = {"cache.dir": str(folder / "cache"), "trainer.accelerator": "cpu" if device.type == "cpu" else "cuda"}
        run_study(make_job({"preprocess": "npa", "model": "lstm"} | settings | places, None).run, folder / "run")
        probabilities = pd.read_csv(Path(folder, "run/predictions.csv")).filter(like="p_").to_numpy(copy=True)
    _expect(probabilities.sum(1), 1.0, 1e-6, "probabilities that add up to 1")
    return probabilities


CHECKS = {
    "the filter": Check(_filter, 1e-3),
    "the spatial filter": Check(_spatial_filter, 1e-3),
    "a spectral fit": Check(_fit, 1e-2),
    "envelope coupling": Check(_coupling, 1e-3),
    "the LSTM": Check(_lstm, 2e-3),
    "ShallowFBCSPNet": Check(_shallow, 2e-3),
    "a small job": Check(_job, 1e-2),
}
