import mne
import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve, lfilter

import npa
from npa.filters.kernels import passband_kernel
from npa.filters.overlap_save import convolve


@pytest.mark.parametrize("seed", range(40))
def test_any_length_equals_scipy_on_the_reflected_signal(seed):
    rng = np.random.default_rng(seed)
    n_times, half = int(10 ** rng.uniform(0, 4.7)), int(10 ** rng.uniform(0, 3)) - 1
    x, kernel = rng.normal(size=(2, 3, n_times)), rng.normal(size=(3, 2 * half + 1))
    padded = np.pad(x, [(0, 0), (0, 0), (half, half)], "reflect", reflect_type="odd")
    expected = fftconvolve(padded, kernel[None], "valid", axes=-1)
    np.testing.assert_allclose(convolve(torch.tensor(x), torch.tensor(kernel)), expected, atol=1e-7)
    causal = convolve(torch.tensor(x), torch.tensor(kernel[0]), torch.zeros(2, 3, 2 * half))
    np.testing.assert_allclose(causal, lfilter(kernel[0], 1, x), atol=1e-9)


def test_rows_in_different_chunks_keep_their_own_kernel():
    x = torch.randn(5, 400_000)
    torch.testing.assert_close(convolve(x, torch.arange(5.0)[:, None]), x * torch.arange(5.0)[:, None])


@pytest.mark.parametrize("band", [(1.0, 40.0), (1.0, None)])
def test_pass_bands_equal_mne_up_to_the_very_edges(band):
    x = np.random.default_rng(0).normal(size=(3, 9000))
    expected = mne.filter.filter_data(x, 256, *band)
    np.testing.assert_allclose(convolve(torch.tensor(x), passband_kernel(256, *band)), expected, atol=1e-10)


@pytest.mark.parametrize("n_times", [5, 40, 9000])
def test_gradients_are_right(n_times):
    x, kernel = (torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in ((2, n_times), (21,)))
    assert torch.autograd.gradcheck(convolve, (x, kernel), fast_mode=True)


@pytest.mark.parametrize("at", [0, 5000, 19_999])
def test_a_nan_anywhere_is_refused(at):
    x = torch.zeros(2, 20_000)
    x[1, at] = torch.nan
    with pytest.raises(npa.InputError, match="NaN"):
        convolve(x, torch.ones(9))
