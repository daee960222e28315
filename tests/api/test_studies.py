"""Studies from Python, against the command line and against what the inputs were."""

import json
import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from mne.decoding import CSP
from omegaconf import OmegaConf
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import npa
from npa.cli.train import _register
from npa.config.composing import GROUPS, choices, compose
from npa.storage.files import shipped
from tests.signals import make_raw
from tests.studies import run, score, train_by_command, write_study

QUIET = {"progress": False}
BRIEF = {"trainer": {"max_epochs": 3}, **QUIET}


def recordings(n_subjects=3, **more):
    return [
        npa.Recording(make_raw(20, seed=10 * subject + index, alpha=alpha, **more), subject, label=label)
        for subject in range(n_subjects)
        for index, (label, alpha) in enumerate([("open", 0.0), ("closed", 1.2)])
    ]


def alpha_only(raw):
    return raw.filter(8, 13)


@pytest.mark.parametrize("group", [*GROUPS, "experiment"])
def test_every_shipped_choice_is_composed_as_hydra_does(group):
    _register()
    with initialize_config_dir(str(shipped("configs")), version_base="1.3"):
        for name in choices(group):
            theirs = OmegaConf.to_container(hydra_compose("config", [f"{group}={name}"]), resolve=True)
            assert (compose({}, name, {}) if group == "experiment" else compose({group: name}, None, {})) == theirs, (
                name
            )


def test_both_doors_give_equal_scores_and_compare_opens_both(tmp_path):
    study = write_study(tmp_path)
    theirs = train_by_command(tmp_path / "runs/shell", *study, "preprocess=npa", "model=lstm", "trainer.max_epochs=3")
    shared = {"model": "lstm", **BRIEF}
    assert npa.train(tmp_path / "manifest.csv", preprocess="npa", **shared).results["subjects"] == theirs["subjects"]
    assert npa.train(npa.Data(name="files", root=str(tmp_path)), preprocess="npa", **shared).score == score(theirs)
    table = pd.read_csv(tmp_path / "manifest.csv")
    raws = [
        npa.Recording(mne.io.read_raw(tmp_path / row.path), row.subject, label=row.label) for row in table.itertuples()
    ]
    ours = npa.train(raws, preprocess="npa", **shared)
    stored = pd.read_csv(tmp_path / "runs/shell/predictions.csv")
    np.testing.assert_allclose(ours.predictions.p_open, stored.p_open, atol=1e-6)

    npa.train(tmp_path / "manifest.csv", preprocess=alpha_only, output_dir=tmp_path / "runs/python", **shared)
    assert run("compare", tmp_path / "runs") == 0
    written, opened = pd.read_csv(tmp_path / "runs/comparison.csv"), npa.compare(tmp_path / "runs").table
    assert list(opened.columns) == list(written.columns) and set(opened.condition) == {"npa", "alpha_only"}
    np.testing.assert_allclose(opened.balanced_accuracy, written.balanced_accuracy)


def test_a_sweep_leaves_its_inputs_and_resumes(tmp_path):
    given = recordings()
    before = [each.data.get_data() for each in given]
    arguments = {"preprocess": {"npa": "npa", "<b>": alpha_only}, "model": "bandpower", "output_dir": tmp_path, **QUIET}
    first = npa.sweep(given, **arguments)
    assert all(np.array_equal(each.data.get_data(), data) for each, data in zip(given, before, strict=True))
    assert all(each.data.info["lowpass"] == 64 and not each.data.get_montage() for each in given)
    columns = ["subject", "recording", "onset", "label", "fold"]
    assert first.runs[0].predictions[columns].equals(first.runs[1].predictions[columns])
    assert "alpha_only" in " ".join(first.runs[1].results["methods"])

    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("checkpoint.pt")}
    assert npa.sweep(given, **arguments).table.equals(first.table)
    assert len(written) == 6 and written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("checkpoint.pt")}

    for page in (first._repr_html_(), first.report(tmp_path / "report.html").read_text(), first.runs[1]._repr_html_()):
        assert "&lt;b&gt;" in page and "<table" in page
    assert "bandpower" in repr(first) and f"{first.runs[0].score:.3f}" in repr(first.runs[0])
    assert first.plot().axes and first.runs[0].plot().axes
    assert first.runs[0].table.balanced_accuracy.mean() == pytest.approx(first.runs[0].score)


def test_a_function_is_never_served_stale(tmp_path):
    band = [8, 13]

    def mine(raw):
        return raw.filter(*band)

    def swept():
        return npa.sweep(recordings(), preprocess=mine, model="bandpower", output_dir=tmp_path, **QUIET).runs[0]

    first = swept()
    band[:] = [30, 40]
    assert not np.allclose(swept().predictions.p_open, first.predictions.p_open, atol=0.01)
    untouched = npa.sweep(recordings(), preprocess=["raw", lambda raw: raw], model="bandpower", **QUIET).runs
    np.testing.assert_allclose(*(each.predictions.p_open for each in untouched), atol=1e-5)


@pytest.mark.parametrize("last", [LogisticRegression(), SVC()])
def test_an_estimator_is_cloned_per_fold_and_predicts_again(last):
    pipeline = make_pipeline(CSP(2), last)
    loud = [
        npa.Recording(
            each.data.apply_function(lambda x: 3 * x, [0]) if each.label == "open" else each.data,
            each.subject,
            label=each.label,
        )
        for each in recordings()
    ]
    result = npa.train(loud, preprocess="bandpass", model=pipeline, **QUIET)
    assert result.score > 0.9 and not hasattr(pipeline[0], "filters_")
    assert len({each[0].filters_.tobytes() for each in result.estimators}) == 3
    fold = result.predictions.query("subject == '0'")
    again = npa.predict(result, [each.data for each in loud[:2]], fold=int(fold.fold.iloc[0]))
    np.testing.assert_allclose(np.sort(again.p_open), np.sort(fold.p_open), atol=1e-3)
    with pytest.raises(npa.InputError, match="model="):
        npa.predict(result.folder, loud[0].data)
    assert len(npa.predict(result.folder, loud[:2], model=result.estimators)) == len(fold)


class Tiny(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.layer = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.layer(x.var(-1).log())


def test_a_module_class_and_a_function_predict_again(capsys, tmp_path):
    given = recordings()
    result = npa.train(given, preprocess=alpha_only, model=Tiny, settings={"model.lr": 0.1}, **BRIEF)
    assert result.score > 0.9
    fold = result.predictions.query("subject == '0'")
    again = npa.predict(result.folder, given[:2], fold=int(fold.fold.iloc[0]), preprocess=alpha_only, model=Tiny)
    np.testing.assert_allclose(np.sort(again.p_open), np.sort(fold.p_open), atol=1e-3)
    with pytest.raises(npa.InputError, match="alpha_only"):
        npa.predict(result.folder, given[:2], model=Tiny)
    npa.write(given[0].data, tmp_path / "a.fif")
    assert run("predict", result.folder, tmp_path / "a.fif", "--out", tmp_path / "a.csv") == 1
    assert "npa.predict" in capsys.readouterr().err


def test_other_parameters_of_an_estimator_are_another_run(tmp_path):
    for c in (1.0, 0.01):
        model = make_pipeline(CSP(2), LogisticRegression(C=c))
        npa.sweep(recordings(), preprocess="raw", model=model, output_dir=tmp_path, **QUIET)
    assert (
        len({json.loads(path.read_text())["config"]["model"]["target"] for path in tmp_path.glob("*/results.json")})
        == 2
    )


def test_epochs_are_a_studys_windows():
    given = []
    for subject in range(3):
        raw = make_raw(120, seed=subject)
        events = np.c_[np.arange(128, 15000, 256), np.zeros(59, int), np.arange(59) % 2 + 1]
        for onset in events[events[:, 2] == 2, 0]:
            raw._data[:, onset + 30 : onset + 50] += 2 * raw._data.std()
        given.append(npa.Recording(mne.Epochs(raw, events, {"house": 1, "face": 2}, -0.25, 1.0, None), subject))
    result = npa.train(given, preprocess="raw", model="waveform", **QUIET)
    assert result.score > 0.9 and result.predictions.label.value_counts().to_dict() == {"house": 90, "face": 87}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            lambda: {"data": [*recordings(1), npa.Recording(make_raw(sfreq=256), 1, label="open")]},
            "mixed sampling rates",
        ),
        (lambda: {"data": [npa.Recording(make_raw(seed=n), n) for n in range(3)]}, "label"),
        (lambda: {"data": recordings(1)}, "folds=within"),
        (lambda: {"data": [make_raw()]}, "npa.Recording"),
        (lambda: {"data": "eegmut"}, "eegmat"),
        (lambda: {"preprocess": ["raw", "npaa"]}, "npaa"),
        (lambda: {"model": ["bandpower", "lsmt"]}, "lsmt"),
        (lambda: {"model": Tiny(10, 2)}, "class"),
        (lambda: {"model": LogisticRegression()}, "windows of shape"),
        (lambda: {"settings": {"trainer.epochs": 1}}, "trainer.epochs"),
        (lambda: {"folds": "session"}, "two sessions"),
        (lambda: {"preprocess": ["raw", lambda raw: raw.crop(0, 10)]}, "keep the length"),
        (lambda: {"preprocess": ["raw", lambda raw: raw.get_data()]}, "returned ndarray"),
        (lambda: {"preprocess": lambda raw: raw.drop_channels("O1")}, "O1"),
    ],
)
def test_wrong_inputs_are_refused_before_any_training(arguments, cause, tmp_path):
    with pytest.raises(npa.InputError, match=cause), warnings.catch_warnings(action="ignore"):
        npa.sweep(**{"data": recordings(), "model": "bandpower", "output_dir": tmp_path, **QUIET} | arguments())
    assert not list(tmp_path.rglob("checkpoint.pt"))
