"""What commit d26a511 stored opens whole, and gives what it gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npa
from tests.studies import refused, run

V2 = Path(__file__).parent / "v2"
FILES = ["long.edf", "short.edf"]
RUNS = dict.fromkeys(["best", "first", "none", "monge", "lacking"], FILES)
RUNS |= {"blocks": ["blocked.edf"], "trials": ["cued.edf"]}


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_decoder_predicts_as_it_did(name):
    expected, now = pd.read_csv(V2 / f"{name}.csv"), npa.predict(V2 / name, [V2 / file for file in RUNS[name]])
    assert list(now.columns) == list(expected.columns)
    np.testing.assert_allclose(now.select_dtypes("number"), expected.select_dtypes("number"), atol=1e-4)


def test_stored_runs_are_compared_with_their_scores_and_left_as_they_are(tmp_path):
    names = ["best", "first", "none"]
    for name in names:
        shutil.copytree(V2 / name, tmp_path / name)
    assert run("compare", tmp_path) == 0
    stored = [json.loads((V2 / name / "results.json").read_text()) for name in names]
    expected = [each["summary"]["balanced_accuracy"]["mean"] for each in stored]
    assert sorted(pd.read_csv(tmp_path / "comparison.csv").balanced_accuracy) == pytest.approx(sorted(expected))
    assert (tmp_path / "best/results.json").read_bytes() == (V2 / "best/results.json").read_bytes()


def test_a_stored_spatial_filter_has_its_response():
    expected = json.loads((V2 / "spatial_gains.json").read_text())
    gains = npa.SpatialAmplifier.load(V2 / "spatial.json").response(expected["freqs"])
    np.testing.assert_allclose(gains, expected["gains"], rtol=1e-5, atol=1e-6 * np.max(expected["gains"]))


def test_a_stored_run_says_that_it_weighted_its_classes_and_takes_no_new_folds(tmp_path, capsys):
    folder = shutil.copytree(V2 / "best", tmp_path / "best")
    assert "It weighted the classes" in npa.compare(folder).report(tmp_path / "report.html").read_text()
    assert "takes no new folds" in refused(capsys, "train", "experiment=best", f"output_dir={folder}")
    assert "earlier npa" in refused(capsys, "compare", folder, "--controls")


def test_a_subject_with_one_class_leaves_a_stored_score():
    subjects = json.loads((V2 / "lacking/results.json").read_text())["subjects"]
    (row,) = npa.compare(V2 / "lacking").rows
    assert row["balanced_accuracy"] == pytest.approx(np.mean([subjects[name]["balanced_accuracy"] for name in "12"]))
