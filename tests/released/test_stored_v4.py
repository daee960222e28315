"""What commit ec7659e stored opens whole, and gives what it gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npa

V4 = Path(__file__).parent / "v4"
FILES = ["long.edf", "short.edf"]
RUNS = dict.fromkeys(["best", "first", "none"], FILES)
RUNS |= {"networks": ["blocked.edf"], "trials": ["cued.edf"], "groups": ["long.edf"]}


def assert_predicts(path, now):
    expected = pd.read_csv(path)
    assert list(now.columns) == list(expected.columns)
    np.testing.assert_allclose(now.select_dtypes("number"), expected.select_dtypes("number"), atol=1e-4)


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_decoder_predicts_as_it_did(name):
    assert_predicts(V4 / f"{name}.csv", npa.predict(V4 / name, [V4 / file for file in RUNS[name]]))


@pytest.mark.parametrize("balance", ["equal", "all"])
def test_each_choice_of_balance_gives_what_it_gave(balance):
    now = npa.predict(V4 / "best", [V4 / file for file in FILES], balance=balance)
    assert_predicts(V4 / f"best_{balance}.csv", now)


@pytest.mark.parametrize(
    ("run", "files", "expected"),
    [
        ("v1/network", ["new.edf", "rough.edf"], "v1/network.csv"),
        ("v2/monge", FILES, "v2/monge.csv"),
        ("v3/equal", FILES, "v3/equal.csv"),
        ("v4/best", FILES, "v4/best_equal.csv"),
    ],
)
def test_the_folds_of_every_format_become_decoder_files_that_predict_alike(run, files, expected, tmp_path):
    folder = V4.parent / run
    tables = []
    for fold in range(len(list(folder.glob("folds/*")))):
        decoder = npa.load(npa.fit(folder, fold=fold).save(tmp_path / "fold.npa"))
        tables.append(decoder.predict([folder.parent / file for file in files], as_in_study=True).filter(like="p_"))
    np.testing.assert_allclose(np.mean(tables, 0), pd.read_csv(V4.parent / expected).filter(like="p_"), atol=1e-4)


def test_stored_runs_are_compared_with_their_scores_and_left_as_they_are(tmp_path):
    names = ["best", "none"]
    for name in names:
        shutil.copytree(V4 / name, tmp_path / name)
    stored = [json.loads((V4 / name / "results.json").read_text()) for name in names]
    expected = [each["summary"]["balanced_accuracy"]["mean"] for each in stored]
    assert sorted(npa.compare(tmp_path).table.balanced_accuracy) == pytest.approx(sorted(expected))
    assert (tmp_path / "best/results.json").read_bytes() == (V4 / "best/results.json").read_bytes()
