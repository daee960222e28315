"""A study whose signal carries no class scores at chance, whatever its design."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.metrics import balanced_accuracy_score, confusion_matrix

import npa
from npa.recordings.recording import as_sources
from npa.statistics.scores import balanced_accuracy
from tests.nulls import HALVES, as_blocks, as_files, by_power, drifting, is_at_chance, settling, white
from tests.studies import run, write_study

UNEQUAL = [("long", 180), ("short", 60)]


def random_design(rng):
    """(label, seconds) for 2-4 classes with 1-3 files or blocks each, in any order."""
    classes = "abcd"[: rng.integers(2, 5)]
    lengths = [(name, int(rng.integers(14, 80))) for name in classes for _ in range(rng.integers(1, 4))]
    return [lengths[at] for at in rng.permutation(len(lengths))]


def prepared(recordings, preprocess="raw", adapt="subject", **data):
    settings = npa.Preprocess.named(preprocess, calibration=16)
    module = npa.EEGDataModule(npa.Data(name="files", **data), settings, adapt=adapt, sources=as_sources(recordings))
    module.setup()
    return module


@pytest.mark.parametrize(
    ("lengths", "n_subjects", "n_chans"), [([("long", 90), ("short", 20)], 10, 32), (UNEQUAL, 20, 19)]
)
def test_the_recipe_finds_nothing_in_white_noise_of_unequal_lengths(lengths, n_subjects, n_chans):
    assert is_at_chance(npa.train(as_files(white, lengths, n_subjects, n_chans), experiment="best", **HALVES))


@pytest.mark.parametrize("adapt", ["subject", "none"])
def test_drift_tells_a_long_file_only_where_all_of_it_is_kept(adapt):
    study = {"data": as_files(drifting, UNEQUAL, 10, 8), "preprocess": "raw", "model": by_power(), "adapt": adapt}
    assert is_at_chance(npa.train(**study, **HALVES))
    assert npa.train(**study, **HALVES, settings={"data.balance": "all"}).score > 0.65


@pytest.mark.parametrize("shape", [as_files, as_blocks])
def test_noise_is_at_chance_over_random_designs(shape):
    """One study in 40 lies above chance by luck, so the studies are also judged together."""
    excess, lucky = [], 0
    for seed in range(12):
        rng = np.random.default_rng([seed, shape is as_blocks])
        make = [white, drifting, settling if shape is as_files else drifting, drifting][seed % 4]
        pipeline = {"experiment": "best"} if make is white else {"preprocess": "raw", "model": by_power()}
        result = npa.train(
            shape(make, random_design(rng), 8, 12 if make is white else 4, seed),
            adapt=["subject", "first", "none"][seed % 3],
            settings={"data.blocks": shape is as_blocks, "preprocess.calibration": 16},
            **pipeline,
            **HALVES,
        )
        excess.append(result.score - 1 / len(result.results["classes"]))
        lucky += not is_at_chance(result)
    assert abs(np.mean(excess)) < 0.025 and lucky <= 1


@pytest.mark.parametrize("seed", range(8))
def test_every_class_gets_the_same_stretches_under_every_condition_and_level(seed):
    rng, blocks = np.random.default_rng(seed), bool(seed % 2)
    recordings = (as_blocks if blocks else as_files)(drifting, random_design(rng), 1, 4, seed)
    for raw in (each.data for each in recordings if blocks or rng.random() < 0.5):
        raw._data[1, rng.integers(raw.n_times)] += 0.1
        raw.annotations.append(rng.uniform(0, raw.times[-1] - 2), 1.5, "BAD_movement")
    data = {"blocks": blocks, "stride": [None, 0.5, 3][seed % 3]}
    module = prepared(recordings, **data)
    (pieces,) = (each.pieces for each in module.prepared.values())
    shapes = {
        tuple(sorted((pieces[piece].shape[1], *starts) for piece, starts in own.groupby("piece").start))
        for _, own in module.windows.groupby("label")
    }
    assert len(shapes) == 1 and module.windows.label.nunique() > 1
    assert max(piece.mean(1).abs().max() for piece in pieces) < 1e-4
    columns = ["recording", "onset", "label"]
    assert prepared(recordings, "bandpass", "none", **data).windows[columns].equals(module.windows[columns])
    first = prepared(recordings, "highpass", "first", **data)
    calibration = first.signal.places.iloc[first.calibrating(["0"])[0]]
    assert first.windows.label.value_counts().nunique() == 1 and set(calibration.piece).isdisjoint(first.windows.piece)
    cuts = first.prepared["0"].record.cuts
    spent, scored = ([cut for cut in cuts if cut.calibrates == flag] for flag in (True, False))
    assert not any(a.piece == b.piece and a.start < b.stop and b.start < a.stop for a in spent for b in scored)
    assert pd.DataFrame(spent).eval("length = stop - start").groupby("kind").length.sum().nunique() == 1


def test_what_is_left_out_reaches_no_estimate():
    recordings = as_files(drifting, [("a", 60), ("b", 20)], 1, 4)
    before = prepared(recordings, "npa")
    recordings[0].data._data[:, 21 * 128 :] *= np.linspace(1, 3, 39 * 128)
    after = prepared(recordings, "npa")
    assert before.windows.groupby("label").onset.max().tolist() == [18, 18]
    np.testing.assert_allclose(*(next(each.samples(np.arange(20))) for each in (before, after)), atol=1e-3)


def test_blocks_are_matched_by_length_and_then_by_time_and_within_sessions():
    rest_between = [("rest", 10), ("left", 10), ("rest", 10), ("right", 10)] * 6
    windows = prepared(as_blocks(white, [*rest_between, ("rest", 4)], 1, 2), blocks=True).windows
    assert windows.label.value_counts().tolist() == [30] * 3
    assert np.ptp(windows.groupby("label").onset.mean()) <= 30  # and not the first half of the rests

    files = as_files(white, [("a", 40), ("b", 10), ("a", 10), ("b", 40)], 1, 2)
    days = [npa.Recording(each.data, 0, label=each.label, session=at // 2) for at, each in enumerate(files)]
    assert (len(prepared(files).windows), len(prepared(days).windows)) == (50, 20)


def test_with_all_signal_the_labels_change_no_sample():
    files = as_files(drifting, [("a", 40), ("a", 20), ("b", 10)], 1, 4)
    relabelled = [npa.Recording(each.data, 0, label=label) for each, label in zip(files, "abb", strict=True)]
    first, second = (prepared(each, "npa", balance="all") for each in (files, relabelled))
    assert len(first.windows) == 35 and np.ptp(first.calibrating(["0"])[1]) == 0
    np.testing.assert_array_equal(*(next(each.samples(np.arange(35))) for each in (first, second)))


@pytest.mark.parametrize(("seconds", "words"), [(30, "15 of 75 usable windows (20%)"), (90, "data.balance=all")])
def test_a_run_says_how_much_it_left_out(seconds, words, tmp_path, capsys):
    study = write_study(tmp_path, 3, [("open", 0, seconds), ("closed", 1.2, 20)])
    assert run("train", *study, "model=bandpower", f"output_dir={tmp_path}/run") == 0
    said = capsys.readouterr().err
    assert said.index(words) < said.index("Fold 1") and ("data.balance=all" in said) == (seconds == 90)
    assert words in npa.compare(tmp_path / "run").answer


def test_both_rules_can_be_swept():
    both = {"data.balance": ["equal", "all"]}
    study = npa.sweep(as_files(white, [("a", 20), ("b", 10)], 4, 2), model="bandpower", vary=both, **HALVES)
    assert study.table.data.tolist() == ["recordings, balance=all", "recordings, balance=equal"]


@pytest.mark.parametrize("classes", [("a", "ab"), ("ab", "abc"), ("ac", "bc", "abc")])
def test_a_constant_answer_is_at_chance_where_subjects_lack_classes(classes, tmp_path):
    files = as_files(white, [(name, 20) for name in "abc"], 12, 4)
    given = [each for each in files if each.label in classes[each.subject % len(classes)]]
    result = npa.train(given, preprocess="raw", model=DummyClassifier(strategy="most_frequent"), **HALVES)
    assert result.score == pytest.approx(1 / len(classes[-1])) and is_at_chance(result)
    assert result.table.balanced_accuracy.isna().sum() == (6 if "a" in classes else 0)
    assert not npa.explain(result, progress=False)["drop"].any()
    assert "Nothing was found" in result.report(tmp_path / "report.html").read_text()


def test_the_score_is_scikit_learns_and_with_missing_classes_no_preference_gains():
    rng = np.random.default_rng(0)
    true, predicted = rng.integers(0, 4, (2, 200))
    assert balanced_accuracy(confusion_matrix(true, predicted)) == pytest.approx(
        balanced_accuracy_score(true, predicted)
    )
    sizes = np.array([5, 0, 40, 11])
    for preference in rng.dirichlet(np.ones(4), 10):
        assert balanced_accuracy(np.outer(sizes, preference)) == pytest.approx(0.25)
    assert balanced_accuracy(np.diag(sizes)) == 1
