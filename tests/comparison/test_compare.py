import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from npa.comparison.compare import compare
from npa.statistics.inference import chosen_without, combined_z, detectable, holm, mean_interval, sign_flip_p
from npa.statistics.scores import summarise
from tests.studies import TINY, refused, run, train


def scipy_p(differences, n_resamples=np.inf):
    return stats.permutation_test(
        (differences,), np.mean, permutation_type="samples", n_resamples=n_resamples, rng=0
    ).pvalue


@pytest.mark.parametrize("n", [2, 4, 5, 9, 13])
def test_the_exact_p_equals_scipy_even_with_ties(n):
    differences = np.random.default_rng(n).integers(-3, 7, n) / 64
    assert sign_flip_p(differences) == pytest.approx(scipy_p(differences))


def test_the_monte_carlo_p_agrees_with_scipy():
    differences = np.random.default_rng(0).normal(0.3, 1, 40)
    assert sign_flip_p(differences) == pytest.approx(scipy_p(differences, 50_000), abs=0.01)


def test_the_detectable_difference_is_found_four_times_in_five():
    noise = np.random.default_rng(0).normal(size=(2000, 16))
    size = detectable(2**0.5 * stats.t.ppf(0.975, 15) / 4, 16)
    shared = np.random.default_rng(1).normal(0, 1 / 4, (2000, 1))  # what the folds have in common
    assert np.mean([mean_interval(each).low > 0 for each in noise + shared + size]) == pytest.approx(0.8, abs=0.03)


def test_combining_data_sets_follows_stouffer():
    z = np.array([2.0, 1.0, -0.5])
    expected = z @ np.sqrt([20, 5, 10]) / np.sqrt(35)
    assert combined_z(2 * stats.norm.sf(np.abs(z)), z, [20, 5, 10]) == pytest.approx(expected)


def test_the_winner_among_equal_pipelines_is_expected_to_be_no_better():
    studies = np.random.default_rng(0).normal(0.6, 0.1, (500, 10, 12))
    assert studies.mean(2).max(1).mean() > 0.64
    assert np.mean([chosen_without(each) for each in studies]) == pytest.approx(0.6, abs=0.007)


@pytest.mark.parametrize("n_studies", [60, pytest.param(150, marks=pytest.mark.slow)])
def test_intervals_hold_their_error_rate_where_uncorrected_ones_do_not(n_studies):
    from benchmarks.validity import outcome, simulated

    rates = np.mean([outcome(lambda rng: simulated(rng, (0, 0)), 2 * seed + 1) for seed in range(n_studies)], axis=0)
    assert max(rates[1], rates[3]) <= 0.07 < rates[0]


def test_holm():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_subject_labels_are_scored_across_subjects_with_equal_class_weight():
    own = [0.9, 0.8, 0.7, 0.2]
    subjects = {
        str(n): {"accuracy": float(p > 0.5), "mean_probability": [p, 1 - p] if n < 3 else [1 - p, p]}
        for n, p in enumerate(own)
    }
    summary = summarise(subjects, {"0": 0, "1": 0, "2": 0, "3": 1})
    assert (summary["balanced_accuracy"]["mean"], summary["accuracy"]["mean"]) == (0.5, 0.75)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    assert (
        run(
            "train",
            "-m",
            *TINY,
            "data.n_subjects=4",
            "preprocess=raw,npa,npa_learnable",
            "seed=0,1",
            f"hydra.sweep.dir={folder}",
        )
        == 0
    )
    return folder


@pytest.fixture
def sweep(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "sweep")


@pytest.mark.painted
def test_the_table_equals_scipy_and_the_report_is_whole(sweep, capsys):
    assert run("compare", sweep) == 0
    assert "with 4 subjects no test can reach 0.05" in capsys.readouterr().out

    def scores(condition):
        runs = [json.loads(path.read_text()) for path in sweep.glob(f"*-{condition}-*/results.json")]
        return np.mean([[each["balanced_accuracy"] for each in results["subjects"].values()] for results in runs], 0)

    row = pd.read_csv(sweep / "comparison.csv").set_index("condition").loc["npa"]
    assert (row.reference, row.n_seeds, row.balanced_accuracy) == ("raw", 2, pytest.approx(scores("npa").mean()))
    assert row.p_uncorrected == pytest.approx(scipy_p((scores("npa") - scores("raw")).round(12)))
    plain = stats.ttest_rel(scores("npa"), scores("raw"))
    assert row.p == pytest.approx(max(row.p_uncorrected, 2 * stats.t.sf(abs(plain.statistic) / 2**0.5, 3)))
    reach = 2**0.5 * (np.array(plain.confidence_interval()) - row.difference)
    assert (row.difference_low, row.difference_high) == pytest.approx(row.difference + reach)
    names = {path.stem.removeprefix("simulated-") for path in sweep.glob("figures/*.svg")}
    assert names == {"differences", "scores", "curves", "confusion", "fits", "spectra", "erp", "responses", "learned"}
    assert names == {path.stem.removeprefix("simulated-") for path in sweep.glob("figures/*.csv")}
    drawn = pd.read_csv(sweep / "figures/simulated-scores.csv").query("x_name == 'NPA'")
    assert set(scores("npa").round(9)) <= set(drawn.y.round(9))
    page = (sweep / "report.html").read_text()
    assert "leave-one-subject-out" in page
    assert page.count('src="') == page.count('src="data:') == len(names)


@pytest.mark.parametrize(
    ("shift", "words"), [(0.1, "npa is better than raw"), (-0.1, "npa is worse"), (0, "no detectable difference")]
)
def test_the_sentence_follows_the_test(sweep, shift, words):
    for index, path in enumerate(sorted(sweep.glob("*/results.json"))):
        results, rng = json.loads(path.read_text()), np.random.default_rng(index)
        level = 0.6 + shift * (results["config"]["preprocess"]["name"] == "npa")
        results["subjects"] = {
            str(n): results["subjects"]["01"] | {"balanced_accuracy": rng.normal(level, 0.02)} for n in range(12)
        }
        path.write_text(json.dumps(results))
    assert words in compare(sweep).rows[1]["verdict"]


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("data.seed=1", r"different recordings, labels or windows \(data.seed=[01] against [01]\)"),
        ("folds.seed=3", r"different folds \(folds.seed=[03] against [03]\)"),
    ],
)
def test_runs_on_other_data_or_folds_are_not_paired(sweep, override, cause, capsys):
    train(sweep / "other", *TINY, "data.n_subjects=4", "preprocess=bandpass", override)
    assert re.search(cause, refused(capsys, "compare", sweep))


def test_another_training_budget_is_not_paired(sweep):
    train(sweep / "other", *TINY, "data.n_subjects=4", "preprocess=bandpass", "trainer.max_epochs=3")
    row = next(row for row in compare(sweep).rows if row["condition"] == "bandpass")
    assert (row["model"], row["p"]) == ("lstm max_epochs=3", None)


def test_a_failed_job_spares_the_others_and_is_listed_with_unfinished_ones(tmp_path, capsys):
    refused(capsys, "train", "-m", *TINY, "preprocess=bandpass", "preprocess.h_freq=100,40", f"output_dir={tmp_path}")
    assert run("train", *TINY, "folds.parts=3", f"output_dir={tmp_path}/part") == 0
    comparison = compare(tmp_path)
    assert len(comparison.rows) == 1
    assert comparison.unfinished[0] == "part: 1 of 3 folds done"
    assert "A band must rise" in comparison.unfinished[1]


def test_a_condition_is_combined_over_data_sets(sweep):
    for path in list(sweep.glob("*/results.json")):
        twin = shutil.copytree(path.parent, sweep / f"twin-{path.parent.name}") / "results.json"
        results = json.loads(twin.read_text())
        results["config"]["data"]["name"] = "twin"
        twin.write_text(json.dumps(results))
    assert run("compare", sweep, "--no-report") == 0
    single = pd.read_csv(sweep / "comparison.csv").query("condition == 'npa'").iloc[0]
    both = pd.read_csv(sweep / "combined.csv").set_index("condition").loc["npa"]
    assert (both.data, both.n_subjects, both.difference) == ("simulated; twin", 8, pytest.approx(single.difference))
    assert both.p == pytest.approx(2 * stats.combine_pvalues([single.p / 2] * 2, "stouffer").pvalue)
