import numpy as np
import pytest
import torch
from mne.time_frequency import psd_array_multitaper, psd_array_welch

import npa
from tests.signals import coloured


@pytest.mark.parametrize("n_fft", [256, 501])
def test_welch_equals_mne(n_fft):
    x = coloured(1.5, 6, 20).reshape(2, 3, -1) + 5
    expected, expected_freqs = psd_array_welch(x, 256, n_fft=n_fft, n_overlap=n_fft // 2, window="hann")
    freqs, power = npa.psd(x, 256, n_fft=n_fft)
    np.testing.assert_allclose(freqs, expected_freqs)
    np.testing.assert_allclose(power, expected, rtol=1e-8)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_multitaper_equals_mne_on_the_same_segments(count):
    x = coloured(1.5, 3, 10 * count)
    expected, freqs = psd_array_multitaper(x.reshape(3, count, -1), 256, 1, 45, bandwidth=0.8, normalization="full")
    ours = npa.psd(x, 256, "multitaper", fmin=1, fmax=45)
    np.testing.assert_allclose(ours[0], freqs)
    np.testing.assert_allclose(ours[1], expected.mean(1), rtol=1e-8)


@pytest.mark.parametrize("method", ["welch", "multitaper"])
def test_long_rows_are_chunked_and_the_density_integrates_to_the_variance(method):
    x = 3 * torch.randn(2, 700_000, generator=torch.Generator().manual_seed(0))
    freqs, power = npa.psd(x, 200, method)
    assert power.dtype == torch.float32
    np.testing.assert_allclose(power.sum(-1) * freqs[1], 9, rtol=0.01)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones(100), {"n_fft": 400}, "1 s .* needs 4 s"),
        (np.full(500, np.nan), {}, "NaN"),
        (np.ones(500), {"method": "burg"}, "welch, multitaper"),
        (np.ones(500), {"fmin": 70}, "ends at 50 Hz"),
        (np.ones((2, 0)), {}, "shape"),
    ],
)
def test_bad_input_names_its_cause(x, options, message):
    with pytest.raises(npa.InputError, match=message):
        npa.psd(x, 100, **options)
