"""Placement on CUDA. Without a GPU, fake tensors check where everything is and that nothing is read back."""

import contextlib
import os
import subprocess
import sys
import types
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from hydra.core.plugins import Plugins
from hydra.core.utils import run_job
from torch._subclasses import FakeTensorMode

import npa
from npa.batching.bank import WindowBank
from npa.batching.batches import Batches
from npa.config.model import Model, Training
from npa.decoding.building import Task
from npa.decoding.models.lstm import LSTMDecoder
from npa.decoding.models.shallow import Shallow
from npa.decoding.module import DecoderModule
from npa.decoding.predictors.choosing import predictor_for
from npa.design.folds import Fold
from npa.doctor.checks import CHECKS
from npa.machine import devices
from npa.machine.devices import pick_device
from npa.machine.memory import free_memory
from npa.machine.workers import choose_pool
from npa.study.plan import _fold_cost
from tests.signals import coloured
from tests.studies import TINY, refused, run, train, train_by_command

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

    from npa.machine.arrays import as_tensor, like

    monkeypatch.setitem(sys.modules, "otherpy", types.SimpleNamespace(from_dlpack=lambda x: Array(np.from_dlpack(x))))
    x = Array(coloured(1))
    assert np.shares_memory(like(as_tensor(x), x).values, x.values)
    amp = npa.Amplifier(FIT, 256)
    np.testing.assert_array_equal(amp(x).values, amp(x.values))
    np.testing.assert_array_equal(npa.psd(x, 256)[1].values, npa.psd(x.values, 256)[1])


@pytest.mark.gpu
@pytest.mark.parametrize("name", CHECKS)
def test_the_gpu_agrees_with_the_cpu(name):
    check = CHECKS[name]
    check.compare(check.result(pick_device("cuda")), check.result(torch.device("cpu")))


@pytest.mark.gpu
def test_cupy_arrays_come_back_as_cupy():
    cupy = pytest.importorskip("cupy")
    amp, x = npa.Amplifier(FIT, 256), coloured(1)
    np.testing.assert_allclose(amp(cupy.asarray(x)).get(), amp(x), atol=1e-9)


@pytest.mark.gpu
def test_a_run_uses_the_gpu(tmp_path):
    assert train(tmp_path, *TINY, "trainer=gpu_mixed")["device"] == "cuda"


@pytest.mark.parametrize("cases", ["not slow", pytest.param("slow", marks=pytest.mark.slow)])
def test_whole_jobs_obey_cudas_rules(cases, tmp_path):
    """Workers need the stand-in too, so every interpreter installs it as it starts."""
    root = Path(__file__).parents[2]
    (tmp_path / "sitecustomize.py").write_text("import tests.stand_in; tests.stand_in.install()")
    command = [sys.executable, "-m", "pytest", "-m", cases, "tests/stand_in_cases.py", f"--basetemp={tmp_path}/cases"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, root)))}
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]


def test_a_driver_that_is_too_old_is_named(monkeypatch, tmp_path, capsys):
    def unavailable():
        warnings.warn("CUDA initialization: The NVIDIA driver is too old. (Triggered internally at x)", stacklevel=1)
        return False

    monkeypatch.setattr(torch.cuda, "is_available", unavailable)
    results = train_by_command(tmp_path / "run", *TINY, "model=bandpower")
    printed = capsys.readouterr()
    assert "driver is too old" in results["warnings"][0] and "driver is too old" in printed.err
    assert "trained on cpu" in printed.out
    assert "driver is too old" in refused(capsys, "train", *TINY, "trainer=gpu_mixed", f"output_dir={tmp_path}/b")


@pytest.fixture
def cards(monkeypatch):
    """Three visible GPUs, of which the wheel has no kernels for the first."""
    ones = torch.ones
    used = []

    def launch(*size, device):
        used.append(device)
        if device.index == 0:
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nmore")
        return ones(*size)

    for name, value in (("is_available", True), ("device_count", 3), ("current_device", 0)):
        monkeypatch.setattr(torch.cuda, name, lambda value=value: value)
    monkeypatch.setattr(torch, "ones", launch)
    trial = lambda visible: ["no kernel image" if card.index == 0 else None for card in visible]  # noqa: E731
    monkeypatch.setattr(devices, "_tried_elsewhere", trial)
    yield [torch.device("cuda", index) for index in (1, 2)], used
    devices.open_to_workers.cache_clear()


def test_only_cards_that_run_a_kernel_get_work(cards, monkeypatch):
    monkeypatch.setattr("npa.machine.workers.cores", lambda: 8)
    cards, used = cards
    assert pick_device("auto") == cards[0]
    size = {"tasks": 9, "of": 9, "effort": 1e12, "memory": 0}
    assert (choose_pool(None, cards[0], **size).devices, choose_pool(4, cards[0], **size).devices) == (cards, cards * 2)
    assert cards[1] not in used  # In exclusive-process mode, a kernel of the parent's would lock its worker out.
    monkeypatch.setenv("LOCAL_RANK", "2")
    assert pick_device("cuda") == cards[1]
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    with pytest.warns(npa.NpaWarning, match="no kernel image"):
        assert pick_device("auto").type == "cpu"


def test_torchs_own_cache_counts_as_free(monkeypatch):
    for name, value in (("mem_get_info", (1, 16)), ("memory_reserved", 12), ("memory_allocated", 2)):
        monkeypatch.setattr(torch.cuda, name, lambda device, value=value: value)
    assert free_memory(torch.device("cuda", 0)) == 11


def test_the_feature_table_must_fit_the_host(monkeypatch):
    data = npa.EEGDataModule(npa.Data(name="simulated", options={"n_subjects": 2, "n_trials": 20}, window=0.8), "raw")
    data.setup()
    study = data._study.on(torch.device("cuda", 0))
    monkeypatch.setattr("npa.machine.memory.free_memory", lambda device: 1e3 if device.type == "cpu" else 1e12)
    with pytest.raises(npa.InputError, match=r"feature table .* CPU memory"):
        model = Model(name="tangent", target="npa.decoding.models.linear.TangentSpace")
        _fold_cost(study, predictor_for(model, Task(data.layout, data.n_times, data.classes)))


def test_mixed_precision_trains_on_any_cpu(tmp_path):
    results = train(tmp_path, *TINY, "trainer=cpu", "trainer.precision=bf16-mixed")
    assert any("bfloat16" in message for message in results["warnings"])


def test_a_job_that_asked_slurm_for_a_gpu_insists_on_it(monkeypatch, tmp_path):
    def here(launcher, jobs, initial_job_idx):
        config = launcher.hydra_context.config_loader.load_sweep_config(launcher.config, list(jobs[0]))
        return [run_job(launcher.task_function, config, "hydra.sweep.dir", None, launcher.hydra_context)]

    Plugins.instance()  # imports the launchers anew
    plugin = sys.modules["hydra_plugins.hydra_submitit_launcher.submitit_launcher"]
    monkeypatch.setattr(plugin.BaseSubmititLauncher, "launch", here)
    asked = []
    monkeypatch.setattr("npa.study.run.run_study", lambda run, *_, **__: asked.append(run.trainer.accelerator))
    for launcher in ("slurm", "slurm_gpu"):
        assert run("train", "-m", f"hydra/launcher={launcher}", f"output_dir={tmp_path}") == 0
    assert asked == ["auto", "cuda"]


def test_ranks_share_out_the_windows(monkeypatch):
    data = npa.EEGDataModule(
        npa.Data(name="simulated", options={"n_subjects": 3, "n_trials": 43}, window=0.8),
        "raw",
        Training(batch_size=7, min_batches=1, usual_windows=86),
    )
    data.setup()
    data.select(Fold(["01", "02"], ["03"], []))
    data.labels = torch.arange(len(data.windows))  # so that a batch shows its rows
    monkeypatch.setattr(torch.distributed, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.distributed, "get_world_size", lambda: 3)
    training, validation = [], []
    for rank in range(3):
        monkeypatch.setattr(torch.distributed, "get_rank", lambda rank=rank: rank)
        training.append([y.tolist() for _, y in data.train_dataloader()])
        validation.append([y.tolist() for _, y in data.val_dataloader()])
    assert np.shape(training) == (3, 4, 7) and len(np.unique(training)) == 84 and np.max(training) < 86
    assert list(map(len, validation)) == [2, 2, 2]
    assert sorted(row for own in validation for batch in own for row in batch) == list(range(86, 129))
