import json
import re
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import npa
from npa.design.folds import Fold
from npa.preprocessing.calibration import Calibration, Channels, Stretch
from npa.preprocessing.chain import Passage
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.raws import process
from npa.preprocessing.step import Step
from npa.preprocessing.steps.scaling import Scale, Scaling
from npa.recordings.sets.simulated import simulate
from npa.storage.files import shipped
from npa.storage.records import dumped
from npa.study.predict import predict
from tests.signals import coloured, make_raw
from tests.studies import refused, run, train, write_study

CONDITIONS = sorted({path.stem for path in (shipped("configs") / "preprocess").glob("*.yaml")} - {"npa_learnable"})
TOY = "tests.preprocessing.toy_step.Winsorise"


def calibration_of(*pieces, weights=None):
    stretches = [Stretch(at, 0, each.shape[1], weights[at] if weights else 1) for at, each in enumerate(pieces)]
    channels = Channels(256, [str(row) for row in range(len(pieces[0]))], [], [], {}, (0, 128))
    return Calibration([torch.tensor(each) for each in pieces], stretches, channels)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_memory_and_cache_give_the_same_signal(condition, tmp_path):
    for seed in (0, 1):  # of one length, as in memory each recording weighs the same
        raw = simulate(1, 20, 1.0, seed, drift_mv=1, steps=1).set_annotations(
            mne.Annotations([6, 14], [2, 0], ["BAD", "boundary"])
        )
        raw.info["bads"] = ["C3"] * seed
        npa.write(raw, tmp_path / f"{seed}.fif")
    (tmp_path / "manifest.csv").write_text("path,subject,label\n0.fif,1,a\n1.fif,1,b")
    shared = {"reference": "average", "bad_channels": "interpolate"}
    module = npa.EEGDataModule(
        npa.Data(name="files", root=str(tmp_path), sfreq=None, balance="all", **shared), condition
    )
    module.setup()
    raws = [npa.read(tmp_path / f"{seed}.fif") for seed in (0, 1)]
    outputs = process(raws, build_chain(npa.Preprocess.named(condition), **shared)).raws
    expected = np.hstack([np.delete(each.get_data("eeg", exclude=()), np.s_[6 * 256 : 8 * 256], 1) for each in outputs])
    cached = np.linalg.solve(module.prepared["1"].record.scaling, np.hstack(module.prepared["1"].pieces))
    assert np.std(cached - expected) < 1e-3 * expected.std()


def test_a_weight_of_three_equals_three_copies():
    steep, flat = 1e-5 * coloured(2, seconds=40), 1e-5 * coloured(1, seconds=20, seed=1, peak=(10, 1, 1.5))
    chain = build_chain(npa.Preprocess.named("raw", filter="exact"), scale=Scale(align="euclidean", detrend=False))
    weighted, copied, plain = (
        next(iter(chain.run(Passage(each)).calibration.signal))
        for each in (
            calibration_of(steep, flat, weights=[1, 3]),
            calibration_of(steep, flat, flat, flat),
            calibration_of(steep, flat),
        )
    )
    assert (weighted - copied).std() < 1e-4 < 0.01 < (weighted - plain).std()


def test_alignment_whitens_within_the_rank():
    x = np.random.default_rng(0).normal(size=(6, 6)) @ coloured(0, 6, 20) * 1e-5
    x = (x - x.mean(0)).astype(np.float32)
    aligned = Scale(align="euclidean", detrend=False).calibrate(calibration_of(x))(torch.tensor(x))
    np.testing.assert_allclose(np.linalg.eigvalsh(np.cov(aligned)), [0, 1, 1, 1, 1, 1], atol=0.01)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_every_step_and_what_it_learned_survive_json(condition):
    scale = Scale(align="none", detrend=False)
    chain = build_chain(npa.Preprocess.named(condition, steps=[{"_target_": TOY}]), scale=scale)
    raw = simulate(1, 20, 1.0, 0)
    piece = again = torch.tensor(raw.get_data())
    for step, learned in zip(chain.steps, process([raw], chain).passage.learned, strict=True):
        settings, stored = json.loads(json.dumps([step.to_dict(), dumped(learned)]))
        piece, again = learned(piece), Step.from_dict(settings).restore(stored)(again)
    assert torch.equal(piece, again)


def test_amplifying_and_analysing_import_nothing_of_a_study(tmp_path):
    npa.write(make_raw(), tmp_path / "a.fif")
    code = (
        "import npa, sys; npa.amplify(npa.read('a.fif')); npa.analyze('a.fif', preprocess='npa'); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "npa.preprocessing.chain" in done.stdout.split()
    assert not {"npa.loading", "npa.decoding", "npa.study", "lightning"} & set(done.stdout.split())


def test_a_toy_step_works_in_memory_in_a_study_and_in_the_methods(tmp_path, capsys):
    raw, steps = make_raw(), [{"_target_": TOY, "deviations": 1}]
    plain = npa.preprocess(raw, "bandpass").get_data()
    limited = npa.preprocess(raw, npa.Preprocess.named("bandpass", steps=steps)).get_data()
    np.testing.assert_allclose(limited, plain.clip(-plain.std(), plain.std()), rtol=1e-4)

    study = [*write_study(tmp_path), "preprocess=bandpass", "model=bandpower"]
    with_step = train(tmp_path / "runs/a", *study, f"preprocess.steps=[{{_target_:{TOY},deviations:1}}]")
    assert with_step["subjects"] != train(tmp_path / "b", *study)["subjects"]
    assert run("compare", tmp_path / "runs") == 0
    clauses = r"low-pass at 40 Hz; \(\d\) samples limited to 1 standard deviations; \(\d\) each channel scaled"
    assert re.search(clauses, (tmp_path / "runs/report.html").read_text())
    command = ["predict", tmp_path / "runs/a", tmp_path / "s0_0.fif", "--out", tmp_path / "new.csv"]
    assert "--trust" in refused(capsys, *command)
    assert run(*command, "--trust") == 0


def test_the_manual_shows_the_toy_step():
    manual = (Path(__file__).parents[2] / "docs/contributing.md").read_text()
    assert Path(__file__).with_name("toy_step.py").read_text() in manual


class DivideByUsualSize(Step):
    def survey(self, calibration):
        return np.array([float(torch.cat(list(calibration), dim=1).std())])

    def calibrate(self, calibration) -> Scaling:
        return Scaling(np.eye(len(calibration.channels.names)) / calibration.population[0])


def test_a_population_part_comes_from_the_training_subjects_and_is_stored_per_fold(tmp_path):
    study = write_study(
        tmp_path, edit=lambda raw, subject, _: raw.apply_function(lambda x: x / x.std() * 1e-5 * (1 + subject))
    )
    target = f"{__name__}.DivideByUsualSize"
    condition = npa.Preprocess.named("raw", steps=[{"_target_": target}])
    module = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path)), condition)
    module.setup()
    for training, usual in ((["0", "1"], 1.5e-5), (["2"], 3e-5)):
        module.select(Fold(training, [], []))
        assert module.population.parts[1] == pytest.approx([usual], rel=1e-3)

    train(tmp_path / "run", *study, "model=bandpower", f"preprocess.steps=[{{_target_:{target}}}]")
    now = pd.DataFrame(predict(tmp_path / "run", sorted(tmp_path.glob("s1_*.fif")), fold=1, trust=True))
    np.testing.assert_allclose(
        now.p_open, pd.read_csv(tmp_path / "run/predictions.csv").query("fold == 1").p_open, atol=1e-5
    )


def test_a_later_default_cannot_reach_a_stored_decoder(tmp_path, monkeypatch):
    train(tmp_path / "run", *write_study(tmp_path), "model=waveform")
    files = sorted(tmp_path.glob("s1_*.fif"))
    before = predict(tmp_path / "run", files)
    monkeypatch.setattr("npa.preprocessing.conditions._FIT_DEFAULTS", {"max_n_peaks": 0})
    assert predict(tmp_path / "run", files) == before
