"""Permutation tests exchange only what may be exchanged, and find an effect only where there is one."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import npa
from benchmarks.explanations import null_study
from npa.config.data import Data, Folds
from npa.design.design import plan_design
from npa.design.exchanges import permuted_targets
from npa.machine.cache import Cache
from npa.recordings.recording import as_sources
from npa.statistics.clusters import cluster_p
from tests.measures import aged
from tests.nulls import as_files, by_channel_power, drifting
from tests.people import eyes, study, trials
from tests.studies import refused, run, train, write_study
from tests.truths import two_groups


def arrangements(recordings, folds=None, **data):
    design = plan_design(Data(name="files", **data), as_sources(recordings), Cache())
    design = design.with_folds(folds or Folds())
    drawn = np.array(list(islice(permuted_targets(design, 0), 30)))
    assert len(np.unique(drawn, axis=0)) > 5
    return design, pd.DataFrame(drawn.T)


def test_files_keep_one_class_and_people_keep_both():
    design, drawn = arrangements(eyes())
    assert (drawn.groupby(design.windows.source).nunique() == 1).all(axis=None)
    assert (drawn.groupby(design.windows.subject).nunique() == 2).all(axis=None)


def test_trials_keep_their_sequence():
    design, drawn = arrangements(trials(), window=1.0)
    for _, own in drawn.groupby(design.windows.source):
        twice = "".join(map(str, design.targets[own.index])) * 2
        assert all("".join(map(str, own[column])) in twice for column in own)


def test_groups_are_exchanged_between_the_people_of_a_fold():
    design, drawn = arrangements(two_groups("nothing", 12), Folds(name="kfold", n=3))
    people = drawn.groupby(design.windows.subject)
    assert (people.nunique() == 1).all(axis=None)
    assert all((people.first().loc[fold.test_subjects].sum() == 2).all() for fold in design.folds)


def test_a_clusters_p_is_the_share_of_arrangements_with_as_large_a_mass():
    scores = ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal((200, 30)), 1.5)
    scores[0, 10:14] += 1
    z = (scores - scores.mean(0)) / scores.std(0)

    def largest(row):
        runs = np.split(np.where(row > 1.645, row, 0), np.flatnonzero(row <= 1.645))
        return max(map(sum, runs))

    masses = np.array(list(map(largest, z)))
    p = cluster_p(scores)
    assert p.min() == pytest.approx(np.mean(masses >= masses[0])) and (p[z[0] < 1.6] == 1).all()


@pytest.mark.parametrize(
    ("recordings", "settings", "given"),
    [
        (lambda: eyes(range(10)), {}, {"model": by_channel_power()}),
        (trials, {"data.window": 1.0}, {"model": "waveform", "adapt": "running"}),
        (lambda: two_groups("alpha"), {}, {}),
        (lambda: aged(effect=2), {}, {}),
    ],
)
def test_an_effect_is_found_and_the_true_targets_give_the_runs_score(recordings, settings, given):
    result = study(recordings(), settings, **given)
    (found,) = npa.permutation_test(result, 19, progress=False).itertuples()
    assert found.p <= 0.1 and found.score == pytest.approx(result.score, rel=0.01)


def test_drift_between_files_is_not_taken_for_an_effect():
    studies = [study(as_files(drifting, [("a", 12), ("b", 12)], 6, 2, seed), preprocess="raw") for seed in range(6)]
    assert np.median([npa.permutation_test(each, 19, progress=False).p[0] for each in studies]) > 0.2


def test_few_drawn_studies_without_an_effect_get_one():
    assert np.sum([null_study(seed) for seed in range(10)], 0).max() <= 2


def test_the_command_tests_the_quick_pipelines(tmp_path, capsys):
    settings = [*write_study(tmp_path / "data", 6), "folds=kfold", "folds.n=2"]
    train(tmp_path / "runs/network", *settings, "model=lstm", "trainer.max_epochs=1", "trainer.batches_per_epoch=1")
    assert "trains a network" in refused(capsys, "compare", tmp_path / "runs", "--permutations", 19)
    train(tmp_path / "runs/linear", *settings, "model=bandpower")
    assert "at least 19" in refused(capsys, "compare", tmp_path / "runs", "--permutations", 5)
    assert run("compare", tmp_path / "runs", "--permutations", 19) == 0
    printed = capsys.readouterr()
    assert "95 % of 19 permutations" in " ".join(printed.out.split()) and "no permutation test" in printed.err
    assert "In a permutation test" in (tmp_path / "runs/report.html").read_text()
