"""The time-varying, streaming, learnable and scikit-learn forms of the amplifier."""

import numpy as np
import pytest
import torch
from mne.decoding import CSP
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import npa
from tests.signals import coloured, exponent_of

FIT = npa.SpectralFit(0.0, 0.0, 1.5, [(10.0, 0.8, 1.5)])


def test_time_varying_whitening_follows_a_moving_exponent(tmp_path):
    sfreq, n_times = 128, 128 * 240
    exponents = np.linspace(1, 2, 11)
    share = np.maximum(0, 1 - np.abs(np.linspace(0, 10, n_times) - np.arange(11)[:, None]))
    x = sum(
        weight * coloured(each, 8, 240, sfreq) * 10 ** (each / 2) for each, weight in zip(exponents, share, strict=True)
    )
    amp = npa.TimeVaryingAmplifier.from_signal(x, sfreq, "whiten")

    def per_part(y):
        return np.array([exponent_of(part, sfreq).mean() for part in np.split(y, 8, axis=1)])

    assert np.abs(per_part(amp(x))).max() < 0.2
    assert np.abs(per_part(npa.Amplifier.from_signal(x, sfreq, "whiten")(x))).max() > 0.3

    # A seam would spread a pure tone over other frequencies.
    freqs, power = signal.welch(amp(np.sin(2 * np.pi * 10 * np.arange(n_times) / sfreq)), sfreq, nperseg=512)
    assert power[freqs > 15].max() < 1e-10 * power.max()
    amp.save(tmp_path / "filter.json")
    np.testing.assert_array_equal(npa.TimeVaryingAmplifier.load(tmp_path / "filter.json")(x), amp(x))


def test_fades_between_equal_filters_change_nothing():
    amp, x = npa.Amplifier(FIT, 128), coloured(1, 2, 40, 128)
    np.testing.assert_allclose(npa.TimeVaryingAmplifier([amp] * 3, [900, 2000, 4100], 5120)(x), amp(x), atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"refresh": 5, "memory": 10}])
def test_the_stream_depends_on_neither_chunks_nor_the_future(options):
    amp, x = npa.Amplifier(FIT, 256), coloured(1, 3, 24, peak=(20, 1, 2)).astype(np.float32)
    whole = amp.stream(**options)(x)
    stream = amp.stream(**options)
    cuts = np.sort(np.random.default_rng(0).integers(0, x.shape[1], 200))
    chunked = np.concatenate([stream(chunk) for chunk in np.split(x, cuts, axis=1)], axis=1)
    np.testing.assert_allclose(chunked, whole, atol=1e-5 * whole.std())
    x[:, 4000:] = 1
    np.testing.assert_allclose(amp.stream(**options)(x)[:, :4000], whole[:, :4000], atol=1e-5 * whole.std())


def test_a_refreshed_stream_finds_the_new_peak():
    stream = npa.Amplifier(FIT, 256).stream(refresh=10, memory=20)
    stream(coloured(1, 4, 25, peak=(20, 1, 2)))
    assert np.abs(np.fft.rfft(stream.kernel, 2560))[:400].argmax() / 10 == pytest.approx(20, abs=1)


@pytest.mark.parametrize(("design", "knee", "sfreq"), [("exact", 0, 128), ("exact", 100, 512), ("whiten", 0, 512)])
def test_the_stream_has_the_ideal_magnitude_and_a_short_delay(design, knee, sfreq):
    amp = npa.Amplifier(npa.SpectralFit(0, knee, 1.5, FIT.peaks), sfreq, design)
    impulse = amp.stream()(signal.unit_impulse(16 * sfreq))
    assert r2_score(amp.ideal(np.fft.rfftfreq(len(impulse), 1 / sfreq)), np.abs(np.fft.rfft(impulse))) >= 0.99
    delay = signal.group_delay((impulse, 1), [10], fs=sfreq)[1][0] / sfreq
    assert amp.stream().delay(10) == pytest.approx(delay, abs=1e-6)
    assert delay < 0.15


def test_a_refused_chunk_leaves_the_stream_as_it_was():
    amp, x = npa.Amplifier(FIT, 128), coloured(1, 2, 4, 128)
    stream = amp.stream()
    stream(x[:, :100])
    for bad in (np.full((2, 5), np.nan), np.ones((3, 5))):
        with pytest.raises(npa.InputError):
            stream(bad)
    np.testing.assert_allclose(stream(x[:, 100:]), amp.stream()(x)[:, 100:], atol=1e-12)


def test_the_learnable_layer_starts_as_the_amplifier_and_passes_gradcheck():
    fit = npa.SpectralFit(0, 5, 1.5, [(10, 0.8, 1.5), (20, 0.3, 3)])
    layer, x = npa.LearnableAmplifier(fit, 128).double(), torch.randn(2, 300, dtype=torch.float64)
    torch.testing.assert_close(layer(x), npa.Amplifier(fit, 128)(x), atol=5e-3, rtol=0)

    def apply(unbounded, x):
        return torch.func.functional_call(layer, {"unbounded": unbounded}, x)

    assert torch.autograd.gradcheck(apply, (layer.unbounded, x[:, :40].requires_grad_()))


def test_the_learnable_layer_moves_its_peak_to_the_band_of_the_class():
    torch.manual_seed(0)
    classes = [coloured(1, 128, 2, 128, seed, peak) for seed, peak in enumerate([None, (17, 0.8, 1)])]
    x, y = torch.tensor(np.concatenate(classes)).float(), torch.arange(256) // 128
    layer = npa.LearnableAmplifier(npa.SpectralFit(0, 0, 1, [(11, 0.8, 3)]), 128)
    head = torch.nn.Sequential(torch.nn.BatchNorm1d(1), torch.nn.Linear(1, 2))
    optimizer = torch.optim.Adam([*layer.parameters(), *head.parameters()], 0.03)
    for _ in range(200):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(head(layer(x).var(1, keepdim=True).log()), y).backward()
        optimizer.step()
    assert layer.fit.peaks[0][0] == pytest.approx(17, abs=1)


def test_the_transformer_works_in_an_mne_pipeline():
    epochs = coloured(1.5, 240, 2, 128).reshape(60, 4, -1)
    epochs[::2, 0] = coloured(1.5, 30, 2, 128, 1, (10, 1.2, 1.5))
    pipeline = make_pipeline(npa.AmplifierTransformer(128), CSP(2), LinearDiscriminantAnalysis())
    assert cross_val_score(pipeline, epochs, np.arange(60) % 2, cv=3).mean() > 0.9
