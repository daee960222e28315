"""What a run knows of the held-out subject, and that the size of a class is not part of it."""

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import npa
from npa.comparison.compare import compare
from npa.config.composing import compose
from npa.config.parsing import parse_config
from npa.study.predict import predict
from tests.signals import coloured, make_raw
from tests.studies import TINY, refused, run, score, train, write_study

UNEVEN = [("open", 0, 60), ("closed", 1.2, 30)]


def either_state(raw, subject, label):
    """Two states, each with the larger signal in half of the channels. Which one the long file has alternates."""
    louder = (np.arange(10) + subject + (label == "long")) % 2
    return raw.apply_function(lambda x: x * (1 + louder)[:, None], channel_wise=False)


def test_the_length_of_a_file_cannot_be_decoded_as_it_can_where_all_of_it_is_kept(tmp_path):
    study = [*write_study(tmp_path, 12, [("long", 0.5, 60), ("short", 0.5, 20)], either_state), "experiment=best"]
    study += ["preprocess=bandpass", "model=tangent", "model.C=1", "folds=kfold", "folds.n=3"]
    assert score(train(tmp_path / "balanced", *study)) < 0.62
    assert score(train(tmp_path / "by_duration", *study, "data.balance=all")) > 0.8


@pytest.mark.parametrize("design", ["files", "blocks", "runs of trials", "interleaved trials"])
def test_classes_count_the_same_unless_they_are_interleaved(design, tmp_path):
    """A quarter of the time has 4 times the power. The scale shows how the two parts were weighed."""
    onsets = np.arange(0, 160, 2)
    loud = onsets % 8 == 0 if design == "interleaved trials" else onsets >= 120
    raw = make_raw(160)
    raw[:] = 1e-5 * coloured(0, 10, 160, 128) * np.repeat(np.where(loud, 2, 1), 256)
    marks = ([0, 120], [120, 40], ["a", "b"]) if design == "blocks" else (onsets, 0, np.where(loud, "b", "a"))
    npa.write(raw.copy().set_annotations(mne.Annotations(*marks)), tmp_path / "all.fif")
    npa.write(raw.copy().crop(0, 120, include_tmax=False), tmp_path / "a.fif")
    npa.write(raw.copy().crop(120), tmp_path / "b.fif")
    rows = "label\na.fif,1,a\nb.fif,1,b" if design == "files" else "events\nall.fif,1,a=a;b=b"
    (tmp_path / "manifest.csv").write_text(f"path,subject,{rows}")
    module = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path), blocks=design == "blocks"), "raw")
    module.setup()
    share = 0.25 if design == "interleaved trials" else 0.5
    windows = module.bank[torch.arange(len(module.windows))]
    assert windows[module.targets == 0].square().mean() == pytest.approx(1 / (1 + 3 * share), rel=0.02)
    assert module.calibrating(["1"])[1][module.targets == 1].sum() == pytest.approx(share)


def test_the_fit_is_that_of_equally_long_files(tmp_path):
    def exponent(seconds):
        for name, slope, length in (("a", 1, seconds), ("b", 2, 38)):
            raw = make_raw(length)
            raw[:] = 1e-4 * coloured(slope, 10, length, 128, seed=slope) / (1 if slope == 2 else 2)
            npa.write(raw, tmp_path / f"{name}.fif", overwrite=True)
        (tmp_path / "manifest.csv").write_text("path,subject,label\na.fif,1,a\nb.fif,1,b")
        settings = npa.Preprocess.named("npa", fit={"mode": "fixed", "max_n_peaks": 0})
        module = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path), fit_range=(1, 40)), settings)
        module.setup()
        return module.prepared["1"].record.outline["exponent"]

    assert exponent(200) == pytest.approx(exponent(38), abs=0.03)


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
@pytest.mark.parametrize(
    "model",
    [["experiment=best"], ["model=bandpower", "preprocess=npa_causal"], ["model=shallow", "preprocess=npa_learnable"]],
)
def test_models_learn_and_predict_again_under_every_level(adapt, model, tmp_path):
    study = [
        *write_study(tmp_path, 3, UNEVEN),
        "trainer.max_epochs=4",
        "folds.validation=0",
        "preprocess.calibration=20",
    ]
    results = train(tmp_path / "run", *study, *model, f"adapt={adapt}")
    assert (results["summary"]["auc"]["mean"] > 0.9, results["config"]["adapt"]) == (True, adapt)
    stored = pd.read_csv(tmp_path / "run/predictions.csv").query("fold == 1")
    assert stored.groupby("recording").onset.min().tolist() == [14 if adapt == "first" else 0] * 2
    again = pd.DataFrame(predict(tmp_path / "run", sorted(tmp_path.glob("s1_*.fif")), fold=1, balance="equal"))
    np.testing.assert_allclose(again.p_open, stored.p_open, atol=1e-4)


@pytest.mark.parametrize("model", ["experiment=best", "model=lstm"])
def test_without_adapting_a_file_depends_on_no_other_and_the_decoder_not_on_the_test_subject(model, tmp_path):
    def spoil(raw, subject, label):
        if (subject, label) == (0, "closed"):
            raw[:] = 5 * raw.get_data() * (np.arange(10) != 3)[:, None]
            raw.info["bads"] = ["O1"]
        return raw

    study = [*write_study(tmp_path, 3, UNEVEN), model, "adapt=none", "trainer.max_epochs=2", "data.balance=all"]
    train(tmp_path / "a", *study)
    write_study(tmp_path, 3, UNEVEN, spoil)
    train(tmp_path / "b", *study)
    first, second = (pd.read_csv(tmp_path / name / "predictions.csv").query("fold == 0").p_open for name in "ab")
    np.testing.assert_allclose(first[:30], second[:30], atol=1e-6)
    files = [tmp_path / "s0_0.fif", tmp_path / "s0_1.fif"]
    alone, together = (pd.DataFrame(predict(tmp_path / "b", given)).p_open for given in (files[:1], files))
    np.testing.assert_allclose(alone, together[:30], atol=1e-6)


def test_with_the_first_seconds_later_signal_changes_no_earlier_prediction(tmp_path):
    classes = [("open", 0, 60), ("closed", 1.2, 60)]
    train(tmp_path / "run", *write_study(tmp_path, 3, classes), "experiment=best", "adapt=first")
    files = [tmp_path / "s0_0.fif", tmp_path / "s0_1.fif"]
    before = pd.DataFrame(predict(tmp_path / "run", files, fold=0))
    raw = npa.read(files[0]).apply_function(lambda x: x * np.where(np.arange(len(x)) < 40 * 128, 1, 3))
    npa.write(raw, files[0], overwrite=True)
    change = (pd.DataFrame(predict(tmp_path / "run", files, fold=0)).p_open - before.p_open).abs()
    assert change[before.onset < 28].max() < 1e-3 < change.max()


def test_the_table_the_report_and_the_methods_state_the_level(tmp_path, capsys):
    study = [*write_study(tmp_path, 3, UNEVEN), "model=bandpower", "preprocess=raw,npa", "adapt=subject,first,none"]
    assert run("train", "-m", *study, f"output_dir={tmp_path}/runs") == 0
    assert run("compare", tmp_path / "runs") == 0
    table = pd.read_csv(tmp_path / "runs/comparison.csv")
    assert sorted(table.adapt) == ["first", "first", "none", "none", "subject", "subject"]
    assert table.p.notna().sum() == 5
    for text in (capsys.readouterr().out, (tmp_path / "runs/report.html").read_text()):
        assert all(
            words in text for words in ("30 s, shared equally", "No held-out subject was calibrated", "equal amounts")
        )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["adapt=duration"], "subject, first, none"),
        (["adapt=none", "preprocess.time_varying=true"], "forbids"),
        (["adapt=first", "preprocess.calibration=5"], "preprocess.calibration=8"),
        (["adapt=first", "preprocess.calibration=100"], "Shorten data.window or preprocess.calibration"),
    ],
)
def test_impossible_levels_are_refused(overrides, message, tmp_path, capsys):
    assert message in refused(capsys, "train", *write_study(tmp_path), *overrides, f"output_dir={tmp_path}/run")


@pytest.mark.parametrize("n_classes", [2, 3])
def test_swapping_renames_whole_files_and_leaves_chance(n_classes, tmp_path):
    classes = [("a", 0, 20), ("b", 2, 20), ("c", 1, 20)][:n_classes]
    study = [*write_study(tmp_path, 12, classes), "preprocess=raw", "model=bandpower", "folds=kfold", "folds.n=3"]
    results = train(tmp_path / "run", *study, "folds.validation=0", "control=swap_classes")
    labels = pd.read_csv(tmp_path / "run/predictions.csv").groupby(["subject", "recording"]).label.unique()
    assert all(len(each) == 1 for each in labels)
    orders = labels.str[0].groupby("subject").sum()
    assert sorted(orders) == ["ab"] * 6 + ["ba"] * 6 if n_classes == 2 else orders.nunique() > 3
    assert not results["summary"]["balanced_accuracy"]["above_chance"]


@pytest.mark.parametrize("growth", [0, 1])
def test_the_time_control_scores_drift_and_nothing_else(growth, tmp_path):
    def grow(raw, subject, label):
        return raw.apply_function(lambda x: x * np.linspace(1, 1 + growth, len(x)))

    study = [*write_study(tmp_path, 4, [("open", 0, 20), ("closed", 1.2, 120)], grow), "data.stride=1"]
    results = train(tmp_path / "run", *study, "model=bandpower", "control=time")
    assert score(results) > 0.85 if growth else score(results) == pytest.approx(0.5, abs=0.1)
    onsets = pd.read_csv(tmp_path / "run/predictions.csv").groupby("label").onset
    assert (onsets.max()["early"], onsets.min()["late"]) == (58, 60)
    assert compare(tmp_path / "run").rows[0]["data"] == "files, early against late"


def test_event_locked_trials_run_under_every_level_and_control(tmp_path):
    sweep = ["adapt=first,none", "control=swap_classes,time", "model=waveform", "preprocess.calibration=10"]
    assert run("train", "-m", *TINY, *sweep, f"output_dir={tmp_path}") == 0
    assert [row["n_subjects"] for row in compare(tmp_path).rows] == [3] * 4


def test_a_runs_settings_say_what_they_use_of_a_new_person():
    run = parse_config(compose({"preprocess": "raw"}, None, {"adapt": "baseline", "data.baseline": "rest"}))
    assert "adapt=baseline" in run.knowledge() and "30 s of rest" in run.knowledge()
