"""Patients against controls: the label belongs to the subject."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.metrics import balanced_accuracy_score, recall_score, roc_auc_score

import npa
from npa.config.model import Training
from npa.recordings.recording import as_sources
from npa.statistics.people import _wilson
from npa.study.checkpoints import load_checkpoint
from npa.study.folder import RunFolder
from tests.nulls import HALVES, as_raw, by_power, drifting, is_at_chance, white
from tests.signals import NAMES, make_raw
from tests.studies import refused, run, train

GROUPS = ("control", "patient", "other")


def people(count=12, n_groups=2, seconds=lambda at: 24, effect=1.0):
    """Each has a size of their own, and each group its own alpha."""
    raws = (make_raw(seconds(at), seed=at, alpha=effect * (at % n_groups), names=NAMES[4:]) for at in range(count))
    gains = np.random.default_rng(0).lognormal(0, 0.2, count)
    return [
        npa.Recording(raw.apply_function(lambda x, at=at: x * gains[at]), at, label=GROUPS[at % n_groups])
        for at, raw in enumerate(raws)
    ]


@pytest.mark.parametrize("n_groups", [2, 3])
def test_the_recipe_tells_groups_apart_and_finds_nothing_in_their_noise(n_groups):
    study = npa.sweep(people(18, n_groups), experiment="best", control=["none", "noise"], **HALVES)
    real, noise = study.runs
    assert real.run.adapt == "none" and real.score > 0.85 and is_at_chance(noise)
    assert "With one decision per person" in study.answer and ("sensitivity" in study.answer) == (n_groups == 2)


@pytest.mark.parametrize("adapt", ["subject", "first"])
def test_with_their_own_filter_people_keep_their_group_unless_it_whitens(adapt):
    conditions = {"preprocess": ["npa", "npa_spatial"], "settings": {"preprocess.calibration": 10}}
    study = npa.sweep(people(), model="bandpower", adapt=adapt, **conditions, **HALVES)
    own, whitened = study.runs
    assert own.score > 0.9 and whitened.score < 0.8
    assert len({each["exponent"] for each in own.results["preparation"].values()}) == 12
    assert "the spatial amplifier gives every person the same spectrum" in study.answer


def test_a_network_needs_no_further_setting():
    result = npa.train(people(), preprocess="npa", model="lstm", trainer={"max_epochs": 6}, **HALVES)
    assert result.results["people"]["balanced_accuracy"]["mean"] > 0.9


def test_a_response_that_differs_between_groups_is_found():
    given = []
    for at in range(16):
        raw, onsets = make_raw(60, seed=at, names=NAMES[6:]), np.arange(1, 58, 1.5)
        for start in (onsets * 128).astype(int):
            raw._data[2, start + 30 : start + 50] += (-1) ** at * 0.5 * raw._data[0].std()
        given.append(
            npa.Recording(raw.set_annotations(mne.Annotations(onsets, 0, "x")), at, events={"x": GROUPS[at % 2]})
        )
    assert npa.train(given, experiment="best", settings={"data.window": 0.8}, **HALVES).score > 0.85


@pytest.mark.painted
def test_decisions_equal_scikit_learns_and_predict_gives_them_too(tmp_path, capsys):
    given = people(14, seconds=lambda at: 16 + 2 * at, effect=0.1)
    for each in given:
        npa.write(each.data, tmp_path / f"{each.subject}.fif")
    rows = [f"{each.subject}.fif,{each.subject},{each.label}" for each in given]
    (tmp_path / "manifest.csv").write_text("\n".join(["path,subject,label", *rows]))
    study = ["data=files", f"data.root={tmp_path}", "model=bandpower", "preprocess=bandpass", "folds=kfold"]
    results = train(tmp_path / "run", *study)
    windows, table = (pd.read_csv(tmp_path / f"run/{name}.csv") for name in ("predictions", "people"))
    np.testing.assert_allclose(table.p_patient, windows.groupby("subject").p_patient.mean())
    expected = {
        "sensitivity": recall_score(table.label, table.decision, pos_label="patient"),
        "specificity": recall_score(table.label, table.decision, pos_label="control"),
        "balanced_accuracy": balanced_accuracy_score(table.label, table.decision),
        "auc": roc_auc_score(table.label == "patient", table.p_patient),
    }
    assert {key: results["people"][key]["mean"] for key in expected} == pytest.approx(expected)
    assert train(tmp_path / "run", *study) == results  # resumed, with adapt=auto

    own = windows.query("subject == 13")
    assert (
        run(
            "predict",
            tmp_path / "run",
            tmp_path / "13.fif",
            "--balance",
            "equal",
            "--fold",
            own.fold.iloc[0],
            "--out",
            tmp_path / "a.csv",
        )
        == 0
    )
    again = pd.read_csv(tmp_path / "a.csv")
    np.testing.assert_allclose(again.p_patient, own.p_patient, atol=1e-4)
    assert set(again.decision) == {table.decision[13]} and "decision" in capsys.readouterr().out
    assert 'id="people"' in npa.compare(tmp_path / "run").report(tmp_path / "report.html").read_text()


def test_the_interval_of_a_hit_rate_is_wilsons():
    assert _wilson(0.75, 20)["ci95"] == pytest.approx(list(stats.binomtest(15, 20).proportion_ci(method="wilson")))


@pytest.mark.parametrize("files", [1, 3])
def test_longer_recordings_mark_a_group_only_where_all_signal_is_kept(files):
    rng = np.random.default_rng(files)
    given = [
        npa.Recording(
            as_raw(drifting(rng, rng.uniform(150, 200) if at % 2 else rng.uniform(20, 40), 8)), at, label=at % 2
        )
        for at in range(24)
        for _ in range(1 if at % 2 else files)
    ]
    study = {"data": given, "preprocess": "raw", "model": by_power(), **HALVES}
    assert is_at_chance(npa.train(**study)) and npa.train(**study, settings={"data.balance": "all"}).score > 0.7


def test_one_short_file_costs_one_other_and_everyone_weighs_the_same():
    rng, seconds = np.random.default_rng(0), [6, 60, 40, 100, 80, 50]
    given = [npa.Recording(as_raw(white(rng, each, 2)), at, label=at % 2) for at, each in enumerate(seconds)]
    one_pass = Training(usual_windows=None)
    module = npa.EEGDataModule(npa.Data(name="files"), "raw", one_pass, sources=as_sources(given))
    module.setup()
    assert module.windows.groupby("subject").size().tolist() == [3, 20, 20, 40, 40, 3]
    view = module.view().training
    np.testing.assert_allclose(pd.Series(view.weights).groupby(view.train.subjects).sum(), 21)
    module.labels = module.labels.new_tensor(module.windows.subject.astype(int).tolist())
    drawn = np.concatenate([y for _, y in module.train_dataloader()])
    assert np.ptp(np.bincount(drawn)) <= 4


@pytest.mark.parametrize("pipeline", [{"experiment": "best"}, {"preprocess": "npa", "model": "tangent"}])
def test_a_held_out_person_does_not_reach_their_folds_decoder(pipeline, tmp_path):
    given = people(6)
    npa.train(given, output_dir=tmp_path / "a", progress=False, **pipeline)
    given[0] = npa.Recording(make_raw(24, seed=99, alpha=3, names=NAMES[4:]), 0, label="control")
    npa.train(given, output_dir=tmp_path / "b", progress=False, **pipeline)
    first, second = (load_checkpoint(RunFolder(tmp_path / name), 0) for name in "ab")
    assert json.dumps(first["population"]) == json.dumps(second["population"])
    torch.testing.assert_close(first["weights"], second["weights"], rtol=0, atol=0)


def test_a_decoder_of_people_is_refused_elsewhere(tmp_path, capsys):
    assert "each subject must have one class" in refused(
        capsys, "train", "model=subject_tangent", f"output_dir={tmp_path}"
    )


def test_the_auc_of_several_seeds_is_their_mean_so_that_luck_on_noise_fades():
    study = npa.sweep(people(), experiment="best", control="noise", seeds=range(5), **HALVES)
    each = [result.results["summary"]["auc"] for result in study.runs]
    (row,) = study.table.itertuples()
    assert row.auc == pytest.approx(np.mean([auc["mean"] for auc in each])) and row.auc_low < 0.5 < row.auc_high
    assert row.auc_high - row.auc_low < 0.75 * np.mean([np.ptp(auc["ci95"]) for auc in each])
