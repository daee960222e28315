"""What commit 52e7c2a stored opens whole, and gives what it gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npa
from tests.studies import refused

V3 = Path(__file__).parent / "v3"
FILES = ["long.edf", "short.edf"]
RUNS = dict.fromkeys(["equal", "first", "none", "cleaner", "braindecode"], FILES)
RUNS |= {"blocks": ["blocked.edf"], "groups": ["long.edf"]}


def assert_predicts(name, now):
    expected = pd.read_csv(V3 / f"{name}.csv")
    assert list(now.columns) == list(expected.columns)
    np.testing.assert_allclose(now.select_dtypes("number"), expected.select_dtypes("number"), atol=1e-4)


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_decoder_predicts_as_it_did(name):
    assert_predicts(name, npa.predict(V3 / name, [V3 / file for file in RUNS[name]]))


@pytest.mark.parametrize(
    ("name", "run", "balance"),
    [("equal", "v3/equal", "equal"), ("equal_all", "v3/equal", "all"), ("v2_best_equal", "v2/best", "equal")],
)
def test_each_choice_of_balance_gives_what_it_gave(name, run, balance):
    folder = V3.parent / run
    assert_predicts(name, npa.predict(folder, [folder.parent / file for file in FILES], balance=balance))


def test_stored_runs_are_compared_with_their_scores_and_their_sentences(tmp_path):
    names = ["equal", "none", "cleaner", "braindecode"]
    for name in names:
        shutil.copytree(V3 / name, tmp_path / name)
    comparison = npa.compare(tmp_path)
    stored = [json.loads((V3 / name / "results.json").read_text()) for name in names]
    expected = [each["summary"]["balanced_accuracy"]["mean"] for each in stored]
    assert sorted(comparison.table.balanced_accuracy) == pytest.approx(sorted(expected))
    assert "30 of 90 usable windows (33%) are left out" in comparison.answer
    page = comparison.report(tmp_path / "report.html").read_text()
    assert "Blinks: 1 warning, about 3 subjects" in page and "ICA needs 8 EEG channels" in page
    assert (tmp_path / "equal/results.json").read_bytes() == (V3 / "equal/results.json").read_bytes()


def test_a_stored_confound_is_still_a_caution_in_the_answer():
    caution = "Caution: the classes can be told apart without any EEG, by the column site: alone it scores 1.00"
    assert caution in npa.compare(V3 / "groups").answer


def test_a_stored_run_says_how_it_cut_and_takes_no_new_folds(tmp_path, capsys):
    folder = shutil.copytree(V3 / "blocks", tmp_path / "blocks")
    page = npa.compare(folder).report(tmp_path / "report.html").read_text()
    assert "counted from their starts" in page and "It took equal amounts from the start of each class" in page
    assert "takes no new folds" in refused(capsys, "train", "experiment=best", f"output_dir={folder}")
