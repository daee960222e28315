"""Whole jobs under CUDA's rules. test_devices.py runs these in a process that has the stand-in."""

import json
import shutil
import sys
import types

import numpy as np
import pandas as pd
import pytest
import torch

import npa
from npa.doctor.checks import CHECKS
from npa.machine import devices, workers
from npa.machine.arrays import like
from tests import stand_in
from tests.measures import wandering
from tests.people import study
from tests.signals import coloured
from tests.stand_in import DEVICE
from tests.studies import run, train, write_study

BRIEF = ["trainer.max_epochs=1", "trainer.batches_per_epoch=2", "data.window=0.5", "folds.validation=0.3"]
TRIALS = ["data.n_subjects=3", "data.n_trials=16"]


def probabilities(path):
    return pd.read_csv(path).filter(like="p_").to_numpy()


def test_the_stand_in_refuses_what_cuda_does():
    x = torch.ones(3, device=DEVICE)
    for wrong in (lambda: x + torch.ones(3), lambda: np.asarray(x), lambda: torch.linalg.eigh(x.diag())):
        with pytest.raises((RuntimeError, TypeError)):
            wrong()


@pytest.mark.parametrize(
    "overrides",
    [
        "preprocess=npa model=lstm model.drop_prob=0 trainer.keep=best",
        "preprocess=npa_learnable model=shallow model.drop_prob=0",
        pytest.param(
            "preprocess=npa_causal model=bandpower align=euclidean data.reference=average", marks=pytest.mark.slow
        ),
        "preprocess=npa_per_channel model=tangent adapt=first preprocess.calibration=16",
        pytest.param("preprocess=monge model=bandpower trainer.memory_gb=1e-6", marks=pytest.mark.slow),
        "experiment=best adapt=none",
        "model=best_network model.combine=mean adapt=first preprocess.calibration=16",
    ],
)
def test_a_job_and_its_predictions_equal_the_cpus(overrides, tmp_path):
    settings = [*write_study(tmp_path), *BRIEF, *overrides.split()]
    assert train(tmp_path / "device", *settings, f"cache.dir={tmp_path}/a")["device"] == "standin"
    assert train(tmp_path / "cpu", *settings, f"cache.dir={tmp_path}/b", "trainer=cpu")["device"] == "cpu"
    on_device, on_cpu = (probabilities(tmp_path / name / "predictions.csv") for name in ("device", "cpu"))
    np.testing.assert_allclose(on_device, on_cpu, atol=2e-3)
    for device in ("cuda", "cpu"):
        files, out = sorted(tmp_path.glob("s0_*.fif")), tmp_path / f"{device}.csv"
        options = ["--fold", 0, "--balance", "equal", "--device", device]
        assert run("predict", tmp_path / "device", *files, *options, "--out", out) == 0
        np.testing.assert_allclose(probabilities(out), on_device[: len(probabilities(out))], atol=2e-3)


def test_trials_equal_the_cpus(tmp_path):
    for name in ("default", "cpu"):
        train(tmp_path / name, *TRIALS, "experiment=best", f"trainer={name}", f"cache.dir={tmp_path}/{name}-cache")
    np.testing.assert_allclose(*(probabilities(path) for path in tmp_path.glob("*/predictions.csv")), atol=2e-3)


@pytest.mark.parametrize("model", ["powers", "trees", "power_net"])
def test_a_number_with_context_and_the_training_subjects_means_equals_the_cpus(model, tmp_path):
    settings = {"model.context": [2, 2], "model.centring": "training", "model.n_trees": 5}
    settings = {key: value for key, value in settings.items() if model == "trees" or "trees" not in key}
    recordings = wandering(range(4), seconds=40)
    on_device, on_cpu = (
        study(recordings, settings | {"cache.dir": str(tmp_path / name)}, model=model, trainer=name)
        for name in ("default", "cpu")
    )
    assert (on_device.results["device"], on_cpu.results["device"]) == ("standin", "cpu")
    np.testing.assert_allclose(on_device.predictions.predicted, on_cpu.predictions.predicted, atol=0.5)


def test_predict_keeps_to_the_cpu_if_told(tmp_path, monkeypatch):
    train(tmp_path / "run", *write_study(tmp_path), "model=bandpower", "trainer=cpu")
    monkeypatch.setattr("tests.stand_in.obey_cuda", lambda *_: pytest.fail("used the device"))
    assert len(npa.predict(tmp_path / "run", sorted(tmp_path.glob("s0_*.fif")), fold=0, device="cpu")) == 20


def test_an_lstm_stays_in_float32_under_mixed_precision(tmp_path):
    assert train(tmp_path / "run", *write_study(tmp_path), *BRIEF, "trainer=gpu_mixed")["device"] == "standin"


def test_a_resumed_run_names_the_devices_of_its_folds(tmp_path):
    command = [tmp_path / "run", *write_study(tmp_path), "model=bandpower"]
    train(*command, "trainer=cpu")
    shutil.rmtree(tmp_path / "run/folds/01")
    assert train(*command)["device"] == "cpu+standin"
    shutil.rmtree(tmp_path / "run/folds")
    assert train(*command)["device"] == "standin"


def test_a_sweep_starts_its_workers_once_and_scores_as_one_process(tmp_path, monkeypatch):
    started = []

    class Counted(workers.Worker):
        def __init__(self, *job):
            started.append(self)
            super().__init__(*job)

    monkeypatch.setattr(workers, "Worker", Counted)
    sweep = ["train", "-m", *write_study(tmp_path), *BRIEF, "preprocess=npa,monge"]
    for count in (2, 1):
        assert (
            run(*sweep, f"folds.workers={count}", f"output_dir={tmp_path}/{count}", f"cache.dir={tmp_path}/c{count}")
            == 0
        )
    assert [worker.forked for worker in started] == [False, False]
    two, one = (
        [json.loads(path.read_text())["subjects"] for path in sorted(tmp_path.glob(f"{n}/*/results.json"))]
        for n in (2, 1)
    )
    assert two == one and len(two) == 2


@pytest.mark.parametrize(
    "work",
    [
        npa.aec_matrix,
        lambda x: npa.aec_matrix(x, orthogonalize=False),
        lambda x: npa.envelope_correlation(x[0], x[1]),
        lambda x: npa.aec(x[1], x[0]),
        lambda x: npa.esc(x[0], x[1]),
        npa.upper_envelope,
        lambda x: npa.Amplifier.from_signal(x, 256),
        lambda x: npa.Amplifier.from_signal(x, 256, per_channel=True),
        lambda x: npa.SpatialAmplifier.from_signal(x, 256),
        lambda x: npa.TimeVaryingAmplifier.from_signal(x, 256),
    ],
)
def test_a_nan_is_refused_where_the_result_would_hide_it(work):
    x = torch.tensor(coloured(1))
    x[0, 1000] = np.nan
    with pytest.raises(npa.InputError):
        work(x.to(DEVICE))


def test_the_transformer_and_a_fit_take_device_tensors():
    x = torch.tensor(coloured(1)[:, :8192]).unflatten(1, (8, -1)).transpose(0, 1).contiguous()
    filtered = npa.AmplifierTransformer(256).fit_transform(x.to(DEVICE))
    assert filtered.device == DEVICE
    np.testing.assert_allclose(filtered.cpu(), npa.AmplifierTransformer(256).fit_transform(x.numpy()), atol=1e-9)
    fit, freqs = npa.SpectralFit(1, 0, 2, [(10, 0.5, 1)]), torch.tensor([1.0, 10.0]).to(DEVICE)
    assert fit.model(freqs).device == DEVICE
    assert (fit.aperiodic(freqs).tolist(), fit.model(freqs).tolist()) == ([1, -1], pytest.approx([1, -0.5]))


def test_the_doctor_passes_a_sound_device_and_fails_one_that_computes_wrongly(monkeypatch, capsys):
    monkeypatch.setattr(devices, "_tried_elsewhere", lambda visible: [None])
    assert run("doctor") == 0, capsys.readouterr().out
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith("pass") and " on standin:0" in line for line in lines) == 7

    sound = stand_in.compute

    def inexact(operator, *args, **kwargs):
        result = sound(operator, *args, **kwargs)
        if operator.overloadpacket in (torch.ops.aten._fft_c2r, torch.ops.aten.addmm):
            result.host.mul_(1.03)
        return result

    monkeypatch.setattr(stand_in, "compute", inexact)
    monkeypatch.delitem(CHECKS, "a small job")
    assert run("doctor") == 1
    failed = [line for line in capsys.readouterr().out.splitlines() if line.startswith("FAIL")]
    assert "the filter on standin" in failed[0] and any("LSTM" in line for line in failed)
    assert all("standin" in line and "trainer=cpu" in line for line in failed)
    devices.open_to_workers.cache_clear()


def test_a_card_that_admits_one_process_gets_no_workers(monkeypatch, tmp_path):
    monkeypatch.setenv("STAND_IN_EXCLUSIVE", str(tmp_path / "card"))
    stand_in.take_the_card.cache_clear()
    assert devices.try_kernel(DEVICE) is None
    results = train(tmp_path / "run", *write_study(tmp_path), "model=bandpower", "folds.workers=2")
    assert results["device"] == "standin" and "admits one process" in str(results["warnings"])
    devices.open_to_workers.cache_clear()


def test_every_kernel_of_a_network_is_deterministic_and_in_true_float32(monkeypatch, tmp_path):
    def settings():
        cudnn = torch.backends.cudnn
        rounds = cudnn.allow_tf32 or torch.backends.cuda.matmul.allow_tf32
        return rounds, cudnn.benchmark, cudnn.deterministic and torch.are_deterministic_algorithms_enabled()

    def watch(operator, *_):
        if operator.overloadpacket is torch.ops.aten.addmm:
            seen.add(settings())

    seen = set()
    monkeypatch.setattr(stand_in, "obey_cuda", watch)
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    train(tmp_path / "run", *write_study(tmp_path), *BRIEF)
    npa.predict(tmp_path / "run", sorted(tmp_path.glob("s0_*.fif")), fold=0)
    assert seen == {(False, False, True)}
    assert settings() == (True, True, False)


def test_torchs_cache_is_given_back_before_a_worker_or_cupy_needs_it(monkeypatch):
    events = []

    def start(*_):
        events.append("worker")
        raise KeyError

    monkeypatch.setattr(torch.cuda, "empty_cache", lambda: events.append("emptied"))
    monkeypatch.setattr(workers, "_start", start)
    with pytest.raises(KeyError):
        next(workers.run_tasks(print, [0, 1], workers.Pool([DEVICE] * 2, 1)))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 10**9)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 0)
    monkeypatch.setitem(sys.modules, "otherpy", types.SimpleNamespace(from_dlpack=lambda x: events.append("array")))
    like(torch.ones(3, device=DEVICE), type("Array", (), {"__module__": "otherpy"})())
    assert events == ["emptied", "worker", "emptied", "array"]
