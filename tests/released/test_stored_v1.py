"""What release 0.1.0 stored opens whole, and gives what it gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npa
from npa.analysis.spectral import spectral
from npa.reports.spectral import write_spectral_report
from npa.study.predict import predict
from tests.studies import refused, run

V1 = Path(__file__).parent / "v1"
NEW = [V1 / "new.edf", V1 / "rough.edf"]
RUNS = ["network", "learnable", "best", "blocks"]


def stored(name):
    return json.loads((V1 / name).read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_decoder_predicts_as_it_did(name):
    expected, now = pd.read_csv(V1 / f"{name}.csv"), pd.DataFrame(predict(V1 / name, NEW))
    assert list(now.columns) == list(expected.columns)
    np.testing.assert_allclose(now.select_dtypes("number"), expected.select_dtypes("number"), atol=1e-4)


@pytest.mark.painted
def test_stored_runs_are_compared_with_their_scores_and_left_as_they_are(tmp_path):
    for name in RUNS:
        shutil.copytree(V1 / name, tmp_path / name)
    assert run("compare", tmp_path) == 0
    expected = [stored(f"{name}/results.json")["summary"]["balanced_accuracy"]["mean"] for name in RUNS]
    assert sorted(pd.read_csv(tmp_path / "comparison.csv").balanced_accuracy) == pytest.approx(sorted(expected))
    assert "one blink component removed" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "best/results.json").read_bytes() == (V1 / "best/results.json").read_bytes()


def test_a_stored_run_says_how_it_was_calibrated_and_takes_no_new_folds(tmp_path, capsys):
    folder = shutil.copytree(V1 / "best", tmp_path / "best")
    assert run("compare", folder, "--no-report") == 0
    assert "calibrated on all their signal by duration" in capsys.readouterr().out
    low, high = stored("best/results.json")["summary"]["balanced_accuracy"]["ci95"]
    row = pd.read_csv(folder / "comparison.csv").iloc[0]
    assert row.balanced_accuracy - row.balanced_accuracy_low == pytest.approx(2**0.5 * (high - low) / 2)
    shutil.rmtree(folder / "folds/01")
    command = ["train", "data.n_subjects=3", "data.n_trials=60", "experiment=best", f"output_dir={folder}"]
    assert "takes no new folds" in refused(capsys, *command)


def test_a_stored_filter_has_its_response():
    expected = stored("filter_gains.json")
    gains = npa.Amplifier.load(V1 / "filter.json").response(expected["freqs"])
    np.testing.assert_allclose(gains, expected["gains"], atol=1e-9)


def test_a_stored_spectral_analysis_is_drawn_and_a_new_one_has_its_keys_and_values(tmp_path):
    expected = stored("spectral_resting.json")
    write_spectral_report({"": expected}, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == 3
    now = spectral({"": NEW[0]}, n_fft=256)[""]
    assert now.keys() >= expected.keys()
    assert now["band_power"]["alpha"]["absolute"] == pytest.approx(expected["band_power"]["alpha"]["absolute"])
    assert npa.analyze(NEW[0]).keys() >= stored("exponent.json").keys()
