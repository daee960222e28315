"""Results that are kept, compared and used again."""

import importlib
import json
import shutil
import sys

import numpy as np
import pytest
from moabb.datasets.base import BaseDataset
from moabb.datasets.utils import build_raw_from_epochs
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import npa
from npa.comparison.compare import compare
from npa.comparison.verdicts import combined_sentence
from npa.config.model import Model
from npa.config.run import Run
from tests.nulls import as_files, white
from tests.studies import train

QUICK = {"preprocess": "raw", "progress": False}


def two_loud_channels():
    """Channels 0 and 1 carry the class, and 2 and 3 do not."""
    recordings = as_files(white, [("a", 20), ("b", 20)], 4, 4)
    for each in recordings:
        each.data._data["ab".index(each.label)] *= 2
    return recordings


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module of the user's, and loads it anew."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(name, text):
        names.add(name)
        (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        return importlib.reload(importlib.import_module(name))

    yield write
    for name in names:
        del sys.modules[name]


FEATURES = "import numpy as np, own_helper\ndef features(x): return np.log(x[:, own_helper.ROWS].var(2))"
STEP = """
import own_helper
from npa.preprocessing.step import Calibrated, Stage, Step

class Picked(Calibrated):
    def __call__(self, piece):
        return piece[own_helper.ROWS * 2]

class Pick(Step):
    stage = Stage.STAGE
    def calibrate(self, calibration) -> Picked:
        return Picked()
"""
NETWORK = """
import own_helper, torch

class Net(torch.nn.Linear):
    def __init__(self, n_chans, n_times, n_outputs, sfreq):
        super().__init__(2, n_outputs)
    def forward(self, x):
        return super().forward(x[:, own_helper.ROWS].var(2).log())
"""


@pytest.mark.parametrize("kind", ["estimator", "network", "CLEAN", "FILTER"])
def test_an_edited_helper_is_not_resumed_and_an_unedited_one_is(kind, module, tmp_path):
    module("own_helper", "ROWS = [0, 1]")
    study = {"data": two_loud_channels(), "output_dir": tmp_path / "run", **QUICK}
    if kind == "estimator":
        study["model"] = make_pipeline(FunctionTransformer(module("own", FEATURES).features), LogisticRegression())
    elif kind == "network":
        module("own", NETWORK)
        study |= {"model": Model(name="net", target="own.Net", lr=0.2), "trainer": {"max_epochs": 2}}
    else:
        module("own", STEP.replace("STAGE", kind))
        study |= {"model": "bandpower", "preprocess": npa.Preprocess.named("raw", steps=[{"_target_": "own.Pick"}])}
    first = npa.train(**study).score
    written = (tmp_path / "run/folds/01/fold.json").stat().st_mtime_ns
    assert npa.train(**study).score == first > 0.9
    assert (tmp_path / "run/folds/01/fold.json").stat().st_mtime_ns == written

    module("own_helper", "ROWS = [2, 3]")
    with pytest.raises(npa.InputError, match="your step or decoder has changed"):
        npa.train(**study)
    assert npa.compare(tmp_path / "run").rows[0]["balanced_accuracy"] == first
    shutil.copytree(tmp_path / "run", tmp_path / "before")
    assert npa.train(**study, overwrite=True).score < 0.7
    assert len(npa.compare(tmp_path).rows) == 2


def test_an_edited_constant_gives_a_sweep_another_run(tmp_path):
    for rows in ([0, 1], [2, 3]):
        names = {"np": np, "ROWS": rows, "__name__": __name__}
        exec("def features(x): return np.array([np.log(each[ROWS].var(1)) for each in x])", names)
        model = make_pipeline(FunctionTransformer(names["features"]), LogisticRegression())
        npa.sweep(two_loud_channels(), model=model, output_dir=tmp_path, **QUICK)
    assert np.ptp(npa.compare(tmp_path).table.balanced_accuracy) > 0.3


def test_no_setting_is_lost_in_a_comparison(tmp_path, monkeypatch):
    results = train(tmp_path / "a", "data.n_subjects=3", "data.n_trials=8", "experiment=best")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert len(compare(tmp_path).rows) == 1
    (tmp_path / "b/results.json").write_text(json.dumps(results | {"config": results["config"] | {"overwrite": True}}))
    essence = Run.parse(results["config"]).essence()
    assert {"folds.gap", "folds.seed", "model.members.xdawn.options.C"} <= set(essence)
    for key in set(essence) - {"seed", "control"}:  # which are pooled, and set apart
        monkeypatch.setattr(Run, "essence", lambda run, key=key: essence | {key: "other"} if run.overwrite else essence)
        assert len(compare(tmp_path).rows) == 2, key


def test_runs_with_other_gaps_stay_apart_and_meet_their_own_reference():
    study = npa.sweep(
        "simulated",
        preprocess=["raw", "highpass"],
        model="waveform",
        folds={"name": "within", "n": 3},
        vary={"folds.gap": [0, 10]},
        settings={"data.n_subjects": 2, "data.n_trials": 60},
        progress=False,
    )
    assert len(study.table) == 4 and study.table.set_index("condition").reference["highpass gap=10.0"] == "raw gap=10.0"


def test_the_verdict_over_data_sets_has_the_direction_of_its_test(tmp_path):
    """Two sets gain a little in everyone. A third loses much on average, for a few subjects' sake."""
    results = train(tmp_path / "template", "data.n_subjects=12", "data.n_trials=8", "model=waveform", "folds=kfold")
    steady = np.linspace(0.015, 0.025, 12)
    for name, gains in {"a": steady, "b": steady, "c": np.r_[[-0.5] * 3, np.zeros(9)]}.items():
        for condition, scores in (("raw", np.full(12, 0.7)), ("npa", 0.7 + gains)):
            results["config"]["data"]["name"], results["config"]["preprocess"]["name"] = name, condition
            for subject, score in zip(results["subjects"].values(), scores, strict=True):
                subject["balanced_accuracy"] = score
            folder = shutil.copytree(tmp_path / "template", tmp_path / "runs" / f"{name}-{condition}")
            (folder / "results.json").write_text(json.dumps(results))
    (row,) = compare(tmp_path / "runs").combined
    assert row["difference"] < 0 < row["z"] and row["p_holm"] < 0.05
    assert "is better than" in combined_sentence(row) and "the sets disagree" in combined_sentence(row)


class Flicker(BaseDataset):
    """The classes are flicker rates, and the codes 3 and 4 belong to the classes 5 and 6."""

    def __init__(self):
        super().__init__([1, 2], 1, {"3": 1, "4": 2, "5": 3, "6": 4}, "Flicker", [0.5, 2.5], "ssvep")

    def _prefetch_nemar_sourcedata(self, *arguments, **options):
        pass

    def data_path(self, *arguments, **options):
        pass

    def _get_single_subject_data(self, subject):
        trials = 10 * np.random.default_rng(subject).standard_normal((12, 3, 750))
        codes = np.tile([1, 2, 3, 4], 3)
        return {"0": {"0": build_raw_from_epochs(trials, ["O1", "Oz", "O2"], 250, codes, "standard_1005")}}


def test_moabbs_codes_are_no_classes_time_counts_from_the_event_and_an_upgrade_converts_anew(tmp_path, monkeypatch):
    study = {"model": "bandpower", "settings": {"data.dataset": f"{__name__}.Flicker", "data.root": str(tmp_path)}}
    result = npa.train("moabb", **study, **QUICK)
    assert result.predictions.query("subject == '1'").label.tolist() == list("3456") * 3
    assert len(npa.predict(result, Flicker().get_data([1])[1]["0"]["0"])) == 12
    assert npa.explain(result, progress=False).query("kind == 'time'").name.iloc[0] == "0.5 to 0.75 s"
    monkeypatch.setattr("npa.recordings.sets.moabb.version", lambda name: "99")
    npa.train("moabb", **study, **QUICK)
    assert len(list(tmp_path.glob("Flicker-*"))) == 2
