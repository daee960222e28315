"""braindecode's networks by name, and pretrained ones."""

import json
import shutil
import socket
from functools import partial

import huggingface_hub
import numpy as np
import pytest
import torch
from braindecode import models
from braindecode.models.util import models_dict, non_classification_models

import npa
from npa.config.model import BRAINDECODE, Model
from npa.decoding.alignment import align, as_person, calibrate
from npa.decoding.building import Task
from npa.decoding.models import braindecode as wrapper
from npa.decoding.predictors.choosing import predictor_for
from npa.recordings.channels.standard import positioned
from npa.recordings.sets.simulated import simulate
from npa.windowing.layout import Layout
from tests.cues import BRIEF, HALVES, as_files, quick
from tests.studies import run, score, train

pytestmark = pytest.mark.filterwarnings("ignore")
PLACES = positioned(simulate(1, 1, 0.0, 0).info)
LAYOUT = Layout(list(PLACES), list(PLACES), 128.0, PLACES)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError("there is no network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", refuse)
    monkeypatch.setattr(huggingface_hub, "snapshot_download", refuse)
    monkeypatch.setattr("pooch.retrieve", refuse)


def built(architecture, seconds=2.0, sfreq=128.0, **options):
    model = Model(name="braindecode", target=BRAINDECODE, options={"architecture": architecture, **options})
    task = Task(Layout(LAYOUT.eeg, LAYOUT.channels, sfreq, PLACES), round(seconds * sfreq), ["a", "b"])
    return predictor_for(model, task).members[model.name].module


@pytest.mark.parametrize("name", sorted(models_dict))
def test_each_classifier_trains_a_step_or_is_refused_with_its_reason(name):
    sizes = {"window": 2.0, "sfreq": 128.0}
    try:
        network = built(name)
    except npa.InputError as error:
        reason, _, advice = str(error).partition(" It can be built with ")
        if not advice:
            assert ("no classifier" in reason) == (name in non_classification_models)
            assert any(cause in reason.lower() for cause in ("no classifier", "chan", "no network")), reason
            return
        sizes |= {key[5:]: float(value) for key, value in (each.split("=") for each in advice[:-1].split())}
        network = built(name, *sizes.values())
    scores = network(torch.randn(2, 16, round(sizes["window"] * sizes["sfreq"])))
    torch.nn.functional.cross_entropy(scores, torch.tensor([0, 1])).backward()
    gradients = [each.grad for each in network.parameters() if each.grad is not None]
    assert all(each.isfinite().all() for each in gradients) and any(each.any() for each in gradients)


@pytest.mark.parametrize("name", ["EEGNet", "SCCNet", "ATCNet"])  # SCCNet has a logarithm after its dropout.
def test_an_aligned_one_ignores_its_batch(name):
    network = built(name)
    windows = torch.randn(6, 16, 256, generator=torch.Generator().manual_seed(0))
    align(network, windows[:2])
    with torch.no_grad(), as_person(network.eval(), calibrate(network, lambda: [windows])):
        together = network(windows)
        torch.testing.assert_close(network(windows[:2]), together[:2], atol=0.01, rtol=0.01)
    assert together.std(0).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["EEGNet", "Deep4Net", "EEGConformer", "ATCNet"])
def test_they_learn_the_simulators_response(name, tmp_path):
    words = ["data.n_subjects=8", "preprocess=bandpass", "folds=kfold", "folds.n=2", "folds.validation=0"]
    assert score(train(tmp_path, "model=braindecode", f"model.architecture={name}", *words)) > 0.6


def test_a_class_gets_its_channels_and_its_own_arguments():
    quick(as_files(count=2), {"model.drop_prob": 0.1}, model=models.EEGNet, trainer=BRIEF, folds=HALVES)
    with pytest.raises(npa.InputError, match="class"):
        quick(as_files(count=2), model=partial(models.EEGNet, drop_prob=0.1))
    with pytest.raises(npa.InputError, match=r"(?i)chan") as refusal:
        quick(as_files(count=2), model=models.Labram)
    assert "data.window" not in str(refusal.value)
    with pytest.raises(npa.InputError, match="It has Deep4Net"):
        built("deep4")


def test_a_network_gets_its_own_rate_and_units(monkeypatch):
    seen, forward = [], models.EEGNet.forward
    monkeypatch.setattr(models.EEGNet, "forward", lambda self, x: seen.append(x) or forward(self, x))
    data, settings = as_files(count=2, size=5.0), {"model.rate": 200, "model.units": "uV"}
    quick(data, settings, preprocess="raw", model="braindecode", trainer=BRIEF, folds=HALVES)
    x = seen[-1].numpy()
    assert x.shape[2] == 400 and x[:, 3].std() == pytest.approx(10, rel=0.1) and x.max() > 50
    assert np.abs(np.fft.rfft(x[0])).max(0).argmax() == 20


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory):
    """A folder with an EEGNet that has learned the N170 of six subjects."""
    folder = tmp_path_factory.mktemp("pretrained")
    words = [
        "data.seed=5",
        "data.n_subjects=8",
        "preprocess=highpass",
        "folds=kfold",
        "folds.n=4",
        "folds.validation=0",
    ]
    training = [
        "model=braindecode",
        "model.lr=0.01",
        "trainer.max_epochs=6",
        "folds.parts=4",
        f"output_dir={folder}/run",
    ]
    assert run("train", *words, *training) == 0
    state = torch.load(folder / "run/folds/00/checkpoint.pt")["weights"]["braindecode"]
    plan = json.loads((folder / "run/run.json").read_text())
    network = models.EEGNet(n_chans=16, n_outputs=2, n_times=round(128 * plan["config"]["data"]["window"]))
    network.load_state_dict({key.removeprefix("network."): value for key, value in state.items()})
    network.save_pretrained(folder / "weights")
    return folder / "weights", network


def test_frozen_pretrained_features_beat_random_ones_and_outlive_their_folder(pretrained, tmp_path, monkeypatch):
    weights, calls, extract = shutil.copytree(pretrained[0], tmp_path / "weights"), [], wrapper.Frozen.extract
    monkeypatch.setattr(wrapper.Frozen, "extract", lambda *given: calls.append(1) or extract(*given))
    given = {"preprocess": "highpass", "model": "braindecode", "progress": False}
    settings = {"data.n_subjects": 4, "model.freeze": True, "folds.workers": 1}
    result = npa.train(settings=settings | {"model.weights": str(weights)}, output_dir=tmp_path / "run", **given)
    assert len(calls) == 4
    assert result.score > npa.train(settings=settings, **given).score + 0.05
    assert "may have seen the test subjects" in npa.compare(tmp_path / "run").answer

    network = pretrained[1]
    changed = models.EEGNet(n_chans=16, n_outputs=2, n_times=network.n_times)
    changed.save_pretrained(weights)
    with pytest.raises(npa.InputError, match="digest"):
        npa.train(settings=settings | {"model.weights": str(weights)}, output_dir=tmp_path / "run", **given)
    shutil.rmtree(weights)
    again = npa.predict(tmp_path / "run", [simulate(1, 160, 1.0, 0)], fold=0)
    assert np.allclose(again.p_face, result.predictions.query("fold == 0").p_face, atol=1e-4)


def test_a_folder_a_file_and_a_hub_name_load_all_but_the_head(pretrained, monkeypatch):
    folder, theirs = pretrained
    monkeypatch.setattr(huggingface_hub, "snapshot_download", lambda name, **options: str(folder))
    for source in (folder, folder / "pytorch_model.bin", "someone/eegnet"):
        ours = built("EEGNet", theirs.n_times / 128, weights=str(source)).network.state_dict()
        same = {key: torch.equal(value, ours[key]) for key, value in theirs.state_dict().items()}
        assert same == {key: not key.startswith("final_layer") for key in same}


def test_weights_that_do_not_fit_are_listed(pretrained, tmp_path):
    with pytest.raises(npa.InputError, match=r"the file lacks conv_time_spat.*the network lacks .*conv_"):
        built("ShallowFBCSPNet", weights=str(shutil.copy(pretrained[0] / "model.safetensors", tmp_path)))
    with pytest.raises(npa.InputError, match=r"the shapes differ of conv_temporal\.weight"):
        built("EEGNet", weights=str(pretrained[0]), kernel_length=32)
    with pytest.raises(npa.InputError, match="the hub did not give it"):
        built("EEGNet", weights="nobody/nothing")


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (self.path, "w")


def test_loading_runs_no_code(pretrained, tmp_path, monkeypatch):
    torch.save({"weight": Payload(str(tmp_path / "ran"))}, tmp_path / "weights.pt")
    with pytest.raises(npa.InputError, match="more than weights"):
        built("EEGNet", weights=str(tmp_path / "weights.pt"))
    folder = shutil.copytree(pretrained[0], tmp_path / "folder")
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    (folder / "config.json").write_text(json.dumps({"activation": "planted.Layer"}))
    with pytest.raises(npa.InputError, match=r"planted\.Layer"):
        built("EEGNet", weights=str(folder))
    assert not (tmp_path / "ran").exists()


def test_weights_for_as_many_other_electrodes_are_not_loaded_in_silence(tmp_path):
    others = [f"{row}{place}" for row in ("FC", "CP", "AF") for place in range(1, 7)][: len(PLACES)]
    channels = [{"ch_name": name, "loc": np.zeros(12)} for name in others]
    models.EEGNet(chs_info=channels, n_outputs=2, n_times=256, sfreq=128.0).save_pretrained(tmp_path)
    with pytest.warns(npa.NpaWarning, match="trained on the electrodes FC1, FC2.* and get Fp1, Fp2"):
        built("EEGNet", weights=str(tmp_path))


def test_a_backbones_weights_serve_its_interpolated_form_on_any_electrodes(tmp_path):
    own = models.InterpolatedBIOT._TARGET_CHS_INFO
    backbone = models.BIOT(chs_info=own, n_outputs=2, n_times=200, sfreq=200.0, num_layers=1)
    backbone.save_pretrained(tmp_path)
    network = built("interpolatedbiot", 1.0, 200.0, weights=str(tmp_path)).network
    torch.testing.assert_close(network.encoder.state_dict(), backbone.encoder.state_dict())
    with pytest.raises(npa.InputError, match="imports only"):
        built("InterpolatedBIOT", 1.0, 200.0, activation="os.system")
