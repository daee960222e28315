import itertools
import json

import numpy as np
import pytest
import torch
from scipy import signal
from sklearn.metrics import r2_score

import npa
from tests.signals import coloured, exponent_of

FIT = npa.SpectralFit(offset=0.0, knee=0.0, exponent=1.5, peaks=[(10.0, 0.8, 1.5), (22.0, 0.3, 2.5)])


def formula(freqs, fit, sfreq):
    gain = np.log10(np.maximum(1, fit.knee + freqs**fit.exponent)) / np.log10(fit.knee + (sfreq / 2) ** fit.exponent)
    return gain + sum(height * np.exp(-((freqs - centre) ** 2) / std**2) for centre, height, std in fit.peaks)


@pytest.mark.parametrize("sfreq", [128, 500, 2048])
def test_exact_matches_the_formula_from_its_impulse_response(sfreq):
    for knee, exponent, std in itertools.product([0, 0.5, 1, 30, 2000], [0.5, 2, 4], [None, 0.5, 7.5]):
        fit = npa.SpectralFit(0, knee, exponent, [(10, 0.8, std)] if std else [])
        amp = npa.Amplifier(fit, sfreq)
        impulse = signal.unit_impulse(max(32 * sfreq, 2 * len(amp.kernel)), "mid")
        freqs = np.fft.rfftfreq(len(impulse), 1 / sfreq)
        assert r2_score(formula(freqs, fit, sfreq), np.abs(np.fft.rfft(amp(impulse)))) >= 0.999, fit
        assert amp.r_squared >= 0.999


@pytest.mark.parametrize(("knee", "exponent", "sfreq"), [(0, 1.5, 512), (3, 2.5, 256), (0, 0.7, 500), (8, 1, 512)])
def test_paper_equals_stage_by_stage_filtfilt(knee, exponent, sfreq):
    x = coloured(1, 2, 60, sfreq)
    expected = 0
    for m in range(1, 6):
        corner = ((knee + (sfreq / 2) ** exponent) ** (1 - 2**-m) - knee) ** (1 / exponent)
        stage = signal.cheby1(1, 0.8 * np.sqrt(2 ** (m - 1) * exponent), corner, "highpass", fs=sfreq)
        expected += 2**-m * signal.filtfilt(*stage, x)
    for c, height, s in FIT.peaks:
        taps = signal.remez(256, [0, c - 3 * s, c - s, c + s, c + 3 * s, sfreq / 2], [0, 1, 0], fs=sfreq)
        expected += height * signal.filtfilt(taps, 1, x)
    actual = npa.Amplifier(npa.SpectralFit(0, knee, exponent, FIT.peaks), sfreq, "paper")(x.astype(np.float32))
    assert np.abs(actual - expected)[:, 5 * sfreq : -5 * sfreq].max() < 1e-4 * expected.std()


@pytest.mark.parametrize(("knee", "peaks", "message"), [(2000, [], "no corner"), (0, [(4, 1, 3)], "No Remez")])
def test_paper_falls_back_with_a_warning(knee, peaks, message):
    with pytest.warns(npa.NpaWarning, match=message):
        amp = npa.Amplifier(npa.SpectralFit(0, knee, 2, peaks), 256, "paper")
    freqs = np.arange(2.0, 128)
    assert np.abs(amp.response(freqs) - amp.ideal(freqs)).max() < 0.2


@pytest.mark.parametrize("exponent", [0.5, 1, 2, 3])
def test_whiten_flattens_the_spectrum(exponent):
    x = coloured(exponent)
    assert np.abs(exponent_of(npa.Amplifier.from_signal(x, 256, "whiten")(x), 256)).max() < 0.1


def test_per_channel_whitening_flattens_each_and_reports_a_failed_channel():
    x = coloured([0.5, 1, 1.5, 2, 2.5, 1], 6)
    x[5] = 0
    with pytest.warns(npa.NpaWarning, match="No usable fit for channel 5"):
        amp = npa.Amplifier.from_signal(x, 256, "whiten", per_channel=True)
    assert amp.fallback_channels == [5]
    assert np.abs(exponent_of(amp(x)[:5], 256)).max() < 0.1
    with pytest.raises(npa.InputError, match="6 channels"):
        amp(x[:3])


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64])
def test_shape_dtype_and_library_are_kept(dtype):
    amp, x = npa.Amplifier(FIT, 128), torch.randn(2, 3, 100).to(dtype)
    assert (amp(x).shape, amp(x).dtype) == (x.shape, dtype)
    backwards = amp(x.numpy()[..., ::-1])
    assert backwards.dtype == x.numpy().dtype
    np.testing.assert_allclose(backwards[..., ::-1], amp(x), atol=5e-3)


def test_offset_and_drift_leave_no_trace_at_the_edges():
    assert np.abs(npa.Amplifier(FIT, 256)(np.linspace(100, 200, 3000))).max() < 1e-9


def test_parts_can_be_scaled_and_switched_off():
    freqs = np.array([10.0, 22, 60])
    background = formula(freqs, npa.SpectralFit(0, 0, 1.5), 256)
    for options, expected in [
        ({"multipliers": [2, 0]}, background + np.array([1.6, 0, 0])),
        ({"aperiodic": False}, [0.8, 0.3, 0]),
        ({"without": (8, 13)}, background + np.array([0, 0.3, 0])),
    ]:
        np.testing.assert_allclose(npa.Amplifier(FIT, 256, **options).response(freqs), expected, atol=2e-3)
    with pytest.raises(npa.InputError, match=r"one per peak \(2\)"):
        npa.Amplifier(FIT, 256, multipliers=[1, 2, 3])


@pytest.mark.parametrize("fit", [FIT, [FIT, npa.SpectralFit(0, 5, 2)]])
def test_a_saved_filter_loads_as_the_same_kernel(fit, tmp_path):
    amp, path = npa.Amplifier(fit, 256, multipliers=2), tmp_path / "filter.json"
    amp.save(path)
    assert torch.equal(npa.Amplifier.load(path).kernel, amp.kernel)
    path.write_text(json.dumps({**amp.to_dict(), "format_version": 99}))
    with pytest.raises(npa.InputError, match="Upgrade"):
        npa.Amplifier.load(path)


def test_a_short_signal_gives_its_length_and_the_length_needed():
    with pytest.raises(npa.InputError, match=r"1\.5 s, and a fit needs 4 s"):
        npa.Amplifier.from_signal(coloured(1, seconds=1.5), 256)
