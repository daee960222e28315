import json
import resource

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from npa.study import checkpoints
from tests.studies import TINY, refused, run, score, train, train_by_command, write_study


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main")
    return folder, train(folder, "preprocess=npa", "model=lstm")


def test_the_main_job_is_clearly_above_chance(main_job):
    assert main_job[1]["summary"]["balanced_accuracy"]["ci95"][0] > 0.55


def test_stored_scores_equal_scikit_learn_on_the_stored_predictions(main_job):
    folder, results = main_job
    for subject, rows in pd.read_csv(folder / "predictions.csv", dtype={"subject": str}).groupby("subject"):
        scores = results["subjects"][subject]
        assert scores["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(rows.label, rows.predicted))
        assert scores["auc"] == pytest.approx(roc_auc_score(rows.label == "face", rows.p_face))
        assert results["folds"][rows.fold.iloc[0]]["test_subjects"] == [subject]


@pytest.mark.parametrize("override", ["data.effect=0", "control=shuffle_labels"])
def test_without_an_effect_the_score_is_at_chance(override, tmp_path):
    assert score(train(tmp_path, override)) == pytest.approx(0.5, abs=0.05)  # 3 standard errors of 960 trials


def test_a_seed_decides_the_scores(tmp_path):
    first, again, other = (train(tmp_path / str(at), *TINY, f"seed={seed}") for at, seed in enumerate([0, 0, 1]))
    assert first["subjects"] == again["subjects"] != other["subjects"]
    assert first["folds"] == other["folds"]


@pytest.mark.parametrize(
    "overrides", [["preprocess=npa_learnable", "trainer.keep=best"], ["model=bandpower", "align=euclidean"]]
)
def test_the_test_subjects_labels_change_neither_filter_nor_prediction(overrides, tmp_path):
    study = [*write_study(tmp_path, 4), "trainer.max_epochs=3", *overrides]
    before = train(tmp_path / "a", *study, f"cache.dir={tmp_path}/one")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text(
        manifest.read_text()
        .replace("s0_0.fif,0,open", "s0_0.fif,0,closed")
        .replace("s0_1.fif,0,closed", "s0_1.fif,0,open")
    )
    after = train(tmp_path / "b", *study, f"cache.dir={tmp_path}/two")
    for name in ("filters/0.json", "folds/00/fold.json"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()
    assert after["subjects"]["0"]["accuracy"] == pytest.approx(1 - before["subjects"]["0"]["accuracy"])


def test_folds_spread_over_jobs_are_gathered(tmp_path):
    assert run("train", "-m", *TINY, "folds.parts=2", "folds.part=1,0", f"hydra.sweep.dir={tmp_path}/a") == 0
    (gathered,) = tmp_path.glob("a/*/results.json")
    assert json.loads(gathered.read_text())["subjects"] == train(tmp_path / "b", *TINY)["subjects"]


def test_a_folder_with_other_settings_or_data_is_left_alone(tmp_path, capsys):
    study = [*write_study(tmp_path), "model=bandpower"]
    results = train(tmp_path / "run", *study)
    command = ["train", *study, f"output_dir={tmp_path}/run"]
    assert "seed: 0 there, 1 now" in refused(capsys, *command, "seed=1")
    write_study(tmp_path, edit=lambda raw, *_: raw.crop(1))
    assert "recordings or their labels have changed" in refused(capsys, *command)
    assert json.loads((tmp_path / "run/results.json").read_text()) == results
    assert train(tmp_path / "run", *study, "overwrite=true")["subjects"]["0"]["n_windows"] == 18


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data=eegmat"], "needs data.root"),
        (["data=eegmat", "data.root=absent"], "absent: does not exist"),
        (["data=eegmat", "data.root=."], "holds no recordings"),
        (["data.n_subjects=1"], "2 subjects at least"),
        (["data.n_subjects=3", "folds=kfold"], "folds.n=5"),
        (["model=shallow", "data.window=0.2"], "needs windows of 0.391 s"),
        (["model=eegnet", "data.window=0.1"], "cannot be built"),
        (["data.subjects=[9]"], "no subject 9"),
        (["data.channels=[Oz,XX]"], "lacks the channels XX"),
        (["data.events={a:x,b:y}"], "Its events: "),
        (["data.reject_uv=1"], "no usable window"),
        (["preprocess=nap"], "Choose from asr, bandpass"),
        (["modle=lstm"], "modle"),
        (["trainer.max_epochs=many"], "trainer.max_epochs"),
        (["preprocess=raw", "preprocess.per_channel=true"], "needs a fitted filter"),
        (["control=shuffle"], "shuffle_labels"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(overrides, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in refused(capsys, "train", *overrides)
    assert not list(tmp_path.iterdir())


def test_paths_need_no_quotes_for_hydra(tmp_path):
    (folder := tmp_path / "Zoë's data (v2), 1=a").mkdir()
    assert len(train_by_command(folder / "run", *write_study(folder), "model=bandpower")["subjects"]) == 3


def test_a_class_that_one_subject_alone_has_is_refused(tmp_path, capsys):
    study = write_study(tmp_path)
    manifest = tmp_path / "manifest.csv"
    manifest.write_text(manifest.read_text().replace(",1,open", ",1,rare"))
    assert "no training subject has the class 'rare'" in refused(capsys, "train", *study, f"output_dir={tmp_path}/run")


@pytest.mark.parametrize("overrides", [["preprocess=npa_learnable"], ["experiment=best"], ["data=simulated"]])
def test_predict_reproduces_a_held_out_subject(overrides, tmp_path, capsys):
    import npa
    from npa.recordings.sets.simulated import simulate

    study = write_study(tmp_path)
    files = [tmp_path / "s1_1.fif", tmp_path / "s1_0.fif"]
    if overrides == ["data=simulated"]:
        study, files = TINY, [tmp_path / "two.fif"]
        npa.write(simulate(2, 30, 1.0, 0), files[0])
    results = train(tmp_path / "run", *study, "trainer.max_epochs=2", *overrides)
    assert run("predict", tmp_path / "run", *files, "--fold", 1, "--out", tmp_path / "new.csv") == 0
    columns = ["onset", *(f"p_{name}" for name in results["classes"])]
    stored = pd.read_csv(tmp_path / "run/predictions.csv").query("fold == 1")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "new.csv")[columns], stored[columns], atol=1e-4)
    assert "--overwrite" in refused(capsys, "predict", tmp_path / "run", *files, "--out", tmp_path / "new.csv")


def test_predict_imports_no_code_that_a_run_names(tmp_path, capsys):
    train(tmp_path, *TINY)
    plan = tmp_path / "run.json"
    plan.write_text(plan.read_text().replace("npa.decoding.models.lstm.LSTMDecoder", "elsewhere.Model"))
    assert "--trust" in refused(capsys, "predict", tmp_path, "a.edf", "--out", tmp_path / "new.csv")


@pytest.fixture
def offline(tmp_path, monkeypatch):
    pytest.importorskip("wandb")
    for name in ("WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")


def test_a_split_or_resumed_run_goes_on_with_its_wandb_run(offline, tmp_path):
    command = ["train", *TINY, "logger=wandb", "logger.mode=offline", f"output_dir={tmp_path}/run"]
    for more in (["folds.parts=2", "folds.part=1"], ["folds.parts=2"], []):
        assert run(*command, *more) == 0
    logs = list(tmp_path.glob("run/wandb/offline-run-*/*.wandb"))
    assert len({log.name for log in logs}) == 1
    assert all(any(f"fold{n}_lstm".encode() in log.read_bytes() for log in logs) for n in range(3))
    assert run(*command, "seed=1", "overwrite=true") == 0
    assert len({log.name for log in tmp_path.glob("run/wandb/offline-run-*/*.wandb")}) == 2


def test_wandb_gives_each_run_of_a_sweep_its_own_offline_run(offline, tmp_path):
    assert (
        run("train", "-m", *TINY, "seed=0,1", "logger=wandb", "logger.mode=offline", f"output_dir={tmp_path}/mysweep")
        == 0
    )
    logs = list(tmp_path.glob("mysweep/*/wandb/offline-run-*/*.wandb"))
    assert len({log.name for log in logs}) == 2
    for log in logs:
        assert all(text in log.read_bytes() for text in (b"mysweep", b"val_loss", b"max_epochs"))
        (table,) = log.parent.glob("files/media/table/subjects*.json")
        assert [row[0] for row in json.loads(table.read_text())["data"]] == ["01", "02", "03"]


def test_a_checkpoint_that_cannot_be_written_is_an_error_of_the_disk_and_leaves_nothing(tmp_path):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)  # Python ignores the signal that comes with the limit.
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            checkpoints._save({"weights": torch.zeros(10_000)}, tmp_path / "checkpoint.pt")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())
