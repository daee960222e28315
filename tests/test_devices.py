"""Placement on CUDA. Without a GPU, fake tensors check where everything is and that nothing is read back."""

import contextlib
import sys
import types

import numpy as np
import pytest
import torch
from torch._subclasses import FakeTensorMode

import npa
from npa.decoding.models.lstm import LSTMDecoder
from npa.decoding.models.shallow import Shallow
from npa.decoding.module import DecoderModule
from npa.decoding.settings import Model
from npa.loading.batches import Batches, WindowBank
from npa.loading.settings import Training
from tests.signals import coloured
from tests.studies import TINY, train

FIT = npa.SpectralFit(0, 1, 1.5, [(10, 0.8, 1.5)])


def cuda():
    return contextlib.nullcontext() if torch.cuda.is_available() else FakeTensorMode(allow_non_fake_inputs=True)


@pytest.mark.parametrize("method", ["welch", "multitaper"])
def test_psd_stays_on_cuda(method):
    with cuda():
        freqs, power = npa.psd(torch.randn(4, 5000, device="cuda"), 128, method)
    assert (freqs.device.type, power.device.type) == ("cuda", "cuda")


@pytest.mark.parametrize("fit", [FIT, [FIT] * 4])
def test_the_filter_stays_on_cuda(fit):
    amp = npa.Amplifier(fit, 128)
    with cuda():
        y = amp(torch.randn(4, 50_000, device="cuda"))
    assert (y.device.type, y.shape) == ("cuda", (4, 50_000))


@pytest.mark.parametrize("kind", [LSTMDecoder, Shallow])
def test_a_training_step_stays_on_cuda(kind):
    decoder = torch.nn.Sequential(npa.LearnableAmplifier(FIT, 128), kind(4, 256, 2, 128))
    module = DecoderModule(decoder, Model(name="", target=""), Training(augment=True), torch.ones(2))
    with cuda():
        module.to("cuda")
        bank = WindowBank(
            [torch.randn(4, 2000)], np.zeros(6, int), np.arange(6) * 200, 256, torch.device("cuda"), True, True
        )
        batch = next(iter(Batches(bank, torch.zeros(6, dtype=torch.long, device="cuda"), np.arange(6), 4)))
        # Autograd and cuDNN both need a driver.
        real = torch.cuda.is_available()
        with torch.set_grad_enabled(real), torch.backends.cudnn.flags(enabled=real):
            loss = module.training_step(batch)
        assert (loss.device.type, module.tally.device.type) == ("cuda", "cuda")


def test_the_spatial_filter_stays_on_cuda():
    amp = npa.SpatialAmplifier.from_signal(coloured(1), 256)
    with cuda():
        y = amp(torch.randn(4, 50_000, device="cuda"))
    assert (y.device.type, y.shape) == ("cuda", (4, 50_000))


def test_a_dlpack_array_passes_in_and_out_without_a_copy(monkeypatch):
    class Array:
        __module__ = "otherpy.core"

        def __init__(self, values):
            self.values = values
            self.__dlpack__, self.__dlpack_device__ = values.__dlpack__, values.__dlpack_device__

    from npa.arrays import as_tensor, like

    monkeypatch.setitem(sys.modules, "otherpy", types.SimpleNamespace(from_dlpack=lambda x: Array(np.from_dlpack(x))))
    x = Array(coloured(1))
    assert np.shares_memory(like(as_tensor(x), x).values, x.values)
    amp = npa.Amplifier(FIT, 256)
    np.testing.assert_array_equal(amp(x).values, amp(x.values))
    np.testing.assert_array_equal(npa.psd(x, 256)[1].values, npa.psd(x.values, 256)[1])


@pytest.mark.gpu
@pytest.mark.parametrize(
    "work",
    [
        lambda x: npa.psd(x, 256, "multitaper")[1].log(),
        lambda x: npa.Amplifier.from_signal(x, 256, per_channel=True)(x),
        lambda x: npa.SpatialAmplifier.from_signal(x, 256)(x),
        lambda x: npa.Amplifier(FIT, 256).stream()(x),
        lambda x: npa.fit_spectra(*npa.psd(x, 256), mode="fixed").exponent,
        lambda x: npa.aec_matrix(x),
    ],
)
def test_the_gpu_agrees_with_the_cpu(work):
    x = torch.tensor(coloured(1, peak=(10, 0.8, 1.5))).float()
    torch.testing.assert_close(work(x.cuda()).cpu(), work(x), atol=1e-2, rtol=1e-2)


@pytest.mark.gpu
def test_cupy_arrays_come_back_as_cupy():
    cupy = pytest.importorskip("cupy")
    amp, x = npa.Amplifier(FIT, 256), coloured(1)
    np.testing.assert_allclose(amp(cupy.asarray(x)).get(), amp(x), atol=1e-9)


@pytest.mark.gpu
def test_a_run_uses_the_gpu(tmp_path):
    assert train(tmp_path, *TINY, "trainer=gpu_mixed")["device"] == "cuda"
