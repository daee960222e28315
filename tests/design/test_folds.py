"""Folds by site, and fewer training subjects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import npa
from npa.config.data import Folds
from npa.design.folds import make_folds
from tests.nulls import as_files, white

QUICK = {"preprocess": "raw", "model": "bandpower", "progress": False}


def at_sites(n_sites, by_subject=False):
    """Channel 0 is louder in class b, the more so the later the site."""
    given = as_files(white, [("a", 20), ("b", 20)], 4 * n_sites, 2)
    for each in given[1::2]:
        each.data._data[0] *= 1.3 + 0.1 * (each.subject // 4)
    given = [each for each in given if not by_subject or each.label == "ab"[each.subject % 2]]
    return [replace(each, columns={"Clinic": f"<{each.subject // 4}>"}) for each in given]


@pytest.mark.parametrize("by_subject", [False, True])
def test_a_site_is_held_out_whole_and_the_interval_counts_sites(by_subject, tmp_path):
    folds = {"name": "site", "by": "clinic"}
    study = npa.sweep(at_sites(3, by_subject), folds=folds, **QUICK | {"preprocess": ["raw", "highpass"]})
    result, row = study.runs[0], study.rows[0]
    assert [fold["test_subjects"] for fold in result.results["folds"]] == np.arange(12).astype(str).reshape(
        3, 4
    ).tolist()
    means = result.table.balanced_accuracy.to_numpy().reshape(3, 4).mean(1)
    low = means.mean() - 2**0.5 * stats.t.ppf(0.975, 2) * stats.sem(means)
    assert row["n_sites"] == 3 and row["balanced_accuracy_low"] <= max(0, low) + 1e-9
    assert by_subject or row["balanced_accuracy_low"] == pytest.approx(low)
    assert "with 3 sites no test can reach" in study.rows[1]["verdict"] and "3 held-out sites" in study.answer
    assert "<th>&lt;2&gt;</th><td>4</td>" in study.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda each: {}, "has no 'site'"),
        (lambda each: {"site": "one"}, "two values"),
        (lambda each: {"site": each.label}, "both trained and tested"),
        (lambda each: {"site": ["Oslo", "oslo"][each.subject % 2]}, "spelled both"),
    ],
)
def test_impossible_sites_are_refused(change, cause):
    with pytest.raises(npa.InputError, match=cause):
        npa.train([replace(each, columns=change(each)) for each in at_sites(1)], folds="site", **QUICK)


@pytest.mark.parametrize("seed", range(6))
def test_fewer_training_subjects_are_nested_and_keep_each_groups_share(seed):
    subjects = {str(at): {"a", "b"} if seed % 2 else {"aab"[at % 3]} for at in range(30)}
    few, more, whole = (make_folds(subjects, Folds(name="kfold", seed=seed, train_subjects=n)) for n in (3, 12, None))
    for first, second, third in zip(few, more, whole, strict=True):
        assert set(first.train_subjects) < set(second.train_subjects) < set(third.train_subjects)
        assert (len(first.train_subjects), first.test_subjects, first.val_subjects) == (
            3,
            third.test_subjects,
            third.val_subjects,
        )
        assert seed % 2 or 4 <= sum(subjects[name] == {"b"} for name in second.train_subjects) <= 5
    with pytest.raises(npa.InputError, match="a fold has only"):
        make_folds(subjects, Folds(name="kfold", train_subjects=25))


@pytest.mark.painted
def test_a_sweep_over_training_subjects_says_whether_more_would_help(tmp_path):
    given = as_files(white, [("a", 20), ("b", 20)], 30, 32)
    for each in given[1::2]:
        each.data._data[:8] *= 1.12
    folds, sizes = {"name": "kfold", "n": 3, "validation": 0}, {"folds.train_subjects": [1, 2, None]}
    study = npa.sweep(given, folds=folds, vary=sizes, output_dir=tmp_path, **QUICK)
    assert study.table.balanced_accuracy.iloc[-1] > study.table.balanced_accuracy.iloc[0] + 0.05
    assert study.answer.startswith("recordings: More subjects would probably help") and "From 2 to 20" in study.answer
    assert "by the number of training subjects" in study.report(tmp_path / "report.html").read_text()
