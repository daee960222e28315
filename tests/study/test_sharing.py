"""What folds, seeds and jobs share changes no result, and lets no test subject into training."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import torch

import npa
from npa.decoding.models.linear import TangentSpace
from npa.decoding.models.lstm import LSTMDecoder
from tests.cues import as_files, steady
from tests.studies import TRAIN, run, wait_for, write_study

pytestmark = pytest.mark.filterwarnings("ignore")


def best(data, **given):
    return npa.train(data, experiment="best", progress=False, **given)


def first_decoder(result):
    stored = torch.load(result.folder / "folds/00/checkpoint.pt")
    weights = [each.flatten() for member in stored["weights"].values() for each in member.values()]
    return torch.cat([*weights, torch.tensor(list(stored.get("stacking", {}).values()))]), stored["population"]


@pytest.mark.parametrize(("adapt", "groups"), [("subject", False), ("none", False), ("none", True)])
def test_a_folds_decoder_owes_nothing_to_its_test_subject(adapt, groups):
    def study(changed):
        kinds = [(subject, kind) for subject in range(6) for kind in ([subject % 2] if groups else [0, 1])]
        data = []
        for subject, kind in kinds:
            other = changed and subject == 0
            raw = steady(subject + 50 * (other and adapt == "none"), kind, 8, size=0.7)
            data.append(npa.Recording(raw, subject, label="ab"[kind ^ other]))
        return best(data, adapt=adapt, folds={"workers": 2})

    results = study(False), study(True)
    (weights, population), (again, same) = map(first_decoder, results)
    assert torch.equal(weights, again) and population == same
    assert not np.allclose(*(each.predictions.query("fold == 1").p_a for each in results))


def test_features_are_made_once_for_all_folds_seeds_and_controls_on_any_workers(monkeypatch, tmp_path):
    extract, log = TangentSpace.extract, tmp_path / "calls"

    def counted(*given):
        with log.open("a") as file:
            file.write(".")
        return extract(*given)

    monkeypatch.setattr(TangentSpace, "extract", counted)
    # Only a fork has this patch, and a backward pass on a fake GPU in an earlier test rules forks out.
    monkeypatch.setattr("npa.machine.workers._can_fork", lambda device: True)
    data, tables = as_files(count=4, size=0.6), []
    for workers in (2, 1):
        given = {"folds": {"workers": workers}, "settings": {"cache.dir": str(tmp_path / str(workers))}}
        tables.append(best(data, **given).predictions)
        best(data, seed=1, control="shuffle_labels", **given)
        assert len(log.read_text()) == 4 * len(tables)
    assert tables[0].equals(tables[1])


def test_folds_that_pool_leave_no_copies_in_the_cache(tmp_path):
    data = [npa.Recording(steady(subject, subject % 2, 60), subject, label=subject % 2) for subject in range(8)]
    best(data, settings={"cache.dir": str(tmp_path)})
    assert sum(each.stat().st_size for each in tmp_path.rglob("*") if each.is_file()) < 3 * 8 * 4 * 4 * 60 * 128


def test_a_sweep_with_workers_that_was_killed_ends_as_one_without(tmp_path):
    words = ["-m", *write_study(tmp_path, 4), "model=tangent", "preprocess=raw,highpass,bandpass", "seed=0,1"]
    killed = [*words, "folds.workers=2", f"output_dir={tmp_path}/killed"]
    with subprocess.Popen([*TRAIN, *killed], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as sweep:
        wait_for(lambda: list(tmp_path.glob("killed/*/folds/*/fold.json")))
        sweep.kill()
    assert len(list(tmp_path.glob("killed/*/results.json"))) < 6
    assert run("train", *killed) == run("train", *words, "folds.workers=1", f"output_dir={tmp_path}/single") == 0
    folders = list(tmp_path.glob("single/*/predictions.csv"))
    assert len(folders) == 6
    for path in folders:
        assert pd.read_csv(path).equals(pd.read_csv(tmp_path / "killed" / path.parent.name / path.name))


@pytest.mark.parametrize("readout", ["pooled", "sequence"])
@pytest.mark.parametrize("size", [0.1, 20.0])
def test_the_compiled_lstm_has_torchs_outputs_and_gradients(readout, size):
    torch.manual_seed(0)
    network, x, found = (
        LSTMDecoder(5, 37, 3, 128.0, readout=readout),
        (size * torch.randn(7, 5, 37)).requires_grad_(),
        [],
    )
    for training in (True, False):
        scores = network.train(training)(x)
        found.append([scores, *torch.autograd.grad(scores.square().sum(), [x, *network.parameters()])])
    assert all((ours - theirs).abs().max() < 1e-4 * theirs.abs().max() for ours, theirs in zip(*found, strict=True))
