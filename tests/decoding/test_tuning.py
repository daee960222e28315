"""Each fold chooses its settings and its centring on its own training subjects."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from scipy.signal import welch
from sklearn.linear_model import LogisticRegression

import npa
from npa.comparison.methods import methods_paragraph
from npa.decoding.models.bands import settled_bands
from npa.decoding.models.penalty import Problem
from npa.decoding.models.powers import LogPowers
from tests.nulls import RATE, as_files, as_raw, by_power, is_at_chance, white
from tests.people import eyes, probabilities, study, trials
from tests.sleepers import BY_PAGES, HERTZ, nights, scored, sleeper
from tests.studies import refused, run, train, train_by_command, write_study

ALPHA, GAMMA = [[8, 13]], [[35, 45]]


def methods_of(result):
    return methods_paragraph(npa.compare(result.folder).sections[0].pipelines)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_path_gives_what_separate_fits_do(n_classes):
    rng = np.random.default_rng(0)
    targets = rng.integers(n_classes, size=200)
    features = torch.tensor(rng.standard_normal((200, 6)) + np.eye(6)[targets]).float()
    problem = Problem(features, targets)
    for C, found in zip(problem.penalties, problem.path(problem.penalties, n_classes, features), strict=True):
        expected = LogisticRegression(C=C, class_weight="balanced").fit(features, targets).predict_proba(features)
        np.testing.assert_allclose(found, expected, atol=0.02)


def test_few_features_are_offered_a_weaker_penalty_than_many():
    few, many = (Problem(torch.randn(500, count), np.zeros(500, int)).penalties for count in (7, 1000))
    assert max(few) >= 10 and min(many) <= 1e-4 and max(many) < 1


def test_the_bands_follow_the_window_and_the_rate():
    assert settled_bands("auto", 256, 128) == [(1, 4), (4, 8), (8, 10), (10, 13), (13, 20), (20, 30), (30, 45)]
    assert {(0.5, 1), (12, 14)} < set(settled_bands("auto", 2000, 100))
    assert settled_bands("auto", 100, 50)[-1] == (20, 30) and (1, 4) not in settled_bands("auto", 20, 100)


def test_robust_powers_are_scipys_median_and_a_burst_hardly_moves_them():
    x = torch.randn(3, 2, 20 * RATE, generator=torch.Generator().manual_seed(0))
    robust, plain = (LogPowers(20 * RATE, RATE, [[12, 14]], each, ()) for each in (True, False))
    freqs, power = welch(x.numpy(), RATE, nperseg=4 * RATE, average="median")
    ratios = robust(x).exp().numpy() / power[..., (freqs >= 12) & (freqs <= 14)].mean(2)
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-4)  # SciPy's is per Hz, and corrected for its bias.
    burst = x.clone()
    burst[..., 10 * RATE : 11 * RATE] *= 20
    assert (robust(burst) - robust(x)).abs().max() < 0.6 and (plain(burst) - plain(x)).min() > 2


def test_the_course_of_a_trial_tells_an_early_from_a_late_rhythm():
    rng = np.random.default_rng(0)
    recordings = []
    for person in range(4):
        x, labels = white(rng, 121, 1), rng.permutation(["early", "late"] * 20)
        for at, label in enumerate(labels):
            first = round((3 * at + (0 if label == "early" else 1.5)) * RATE)
            x[0, first : first + RATE // 2] += 2 * np.sin(2 * np.pi * 11 * np.arange(RATE // 2) / RATE)
        raw = as_raw(x).set_annotations(mne.Annotations(3 * np.arange(40), 0, labels))
        recordings.append(npa.Recording(raw, person, events={"early": "early", "late": "late"}))
    course, whole = (study(recordings, preprocess="raw", model=name).score for name in ("power_course", "powers"))
    assert course > 0.95 and whole < 0.65


def test_a_grid_finds_the_band_and_the_choice_is_stored_described_and_saved(tmp_path):
    recordings = eyes(range(6))
    result = study(recordings, {"model.grid": {"bands": [GAMMA, ALPHA]}})
    assert result.results["choices"] == [{"model.bands": ALPHA}] * 2
    np.testing.assert_allclose(probabilities(result.predictions), probabilities(study(recordings).predictions))
    assert "For bands, the choice was 8-13 Hz." in methods_of(result)
    new = eyes([9])
    decoder = npa.load(npa.fit(result, levels=["subject"], progress=False).save(tmp_path / "eyes.npa"))
    assert (decoder.calibrate(new, adapt="subject").predict(new[1]).predicted == "closed").mean() > 0.9


def test_a_network_and_an_estimator_take_a_grid():
    settings = {"model.grid": {"lr": [1e-9, 0.03], "n_filters": [2]}}
    network = study(eyes(range(6)), settings, model="power_net")
    assert network.results["choices"] == [{"model.lr": 0.03, "model.n_filters": 2}] * 2
    assert npa.fit(network, fold=0).calibrate(eyes([9]), adapt="subject").predict(eyes([9])[0]).size
    estimator = study(eyes(range(6)), {"model.grid": {"logisticregression__C": [1e-9, 10.0]}}, model=by_power())
    assert estimator.results["choices"] == [{"model.logisticregression__C": 10.0}] * 2
    with pytest.raises(npa.InputError, match="does not take these settings"):
        study(eyes(), {"model.grid": {"depth": [1, 2]}}, model=by_power())


def test_a_grid_is_given_on_the_command_line_and_a_resumed_run_keeps_its_choices(tmp_path):
    command = [*write_study(tmp_path), "model=ensemble", "model.members.tangent.grid.C=[0.001,0.1]"]
    whole = train(tmp_path / "whole", *command)
    assert run("train", *command, "folds.parts=2", "folds.part=0", f"output_dir={tmp_path / 'parts'}") == 0
    assert train(tmp_path / "parts", *command)["choices"] == whole["choices"]
    assert json.loads((tmp_path / "whole/folds/00/fold.json").read_text())["choices"].keys() == {
        "model.members.tangent.C"
    }
    single = train_by_command(tmp_path / "single", *command[:-2], "model=bandpower", "model.grid={C:[0.001,0.1]}")
    assert single["choices"][0]["model.C"] in (0.001, 0.1)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("model=bandpower model.grid={C:[]}", "grid"),
        ("model=bandpower model.grid={C:[1,-1]}", "must be positive"),
        ("model=bandpower model.grid={depth:[1,2]}", "depth"),
        ("model=bandpower model.grid={context:[[0,0]]}", "cannot be in a grid"),
        ("model=best model.grid={C:[1]}", "model.members.powers.grid"),
        ("model=bandpower model.C=best", "positive, or auto"),
        ("model=power_course model.cuts=[0.5,0.2]", "rising seconds"),
    ],
)
def test_a_grid_that_makes_no_sense_is_refused_before_any_training(overrides, cause, tmp_path, capsys):
    assert cause in refused(capsys, "train", *overrides.split(), f"output_dir={tmp_path / 'run'}")
    assert not (tmp_path / "run").exists()


def relabelled(recording):
    raw = recording.data.copy()
    marks = raw.annotations
    return replace(
        recording, data=raw.set_annotations(mne.Annotations(marks.onset, marks.duration, np.roll(marks.description, 1)))
    )


@pytest.mark.parametrize("recipe", ["best", "best_network"])
@pytest.mark.parametrize(("make", "settings"), [(trials, {"data.window": 1.0}), (nights, BY_PAGES)])
def test_a_held_out_persons_labels_move_no_choice_and_no_probability(recipe, make, settings):
    recordings = make(range(4))
    before = study(recordings, settings, experiment=recipe)
    held_out = before.results["folds"][0]["test_subjects"]
    after = study(
        [relabelled(each) if each.subject in held_out else each for each in recordings], settings, experiment=recipe
    )
    first, second = (each.predictions.query("fold == 0") for each in (before, after))
    assert (first.label != second.label).mean() > 0.3
    np.testing.assert_array_equal(probabilities(first), probabilities(second))
    assert before.results["choices"][0] == after.results["choices"][0]


def test_a_large_grid_finds_nothing_in_noise():
    grid = {"bands": [[[low, low + 3]] for low in range(2, 42, 2)]}
    result = study(as_files(white, [("a", 30), ("b", 30)], 12, 4), {"model.grid": grid, "model.C": "auto"})
    assert is_at_chance(result) and result.score < 0.57


def sessions(person):
    """The class raises alpha at one electrode, whose contact differs far more from day to day."""
    rng = np.random.default_rng(person)
    for session in "123":
        x, labels = white(rng, 41, 2), rng.permutation(["low", "high"] * 20)
        x[0, : 40 * RATE] *= np.repeat(np.where(labels == "high", 1.5, 1), RATE)
        x[0] *= np.exp(rng.normal(0, 0.6))
        raw = as_raw(x).set_annotations(mne.Annotations(np.arange(40), 0, labels))
        yield npa.Recording(raw, f"person{person}", session=session, events={"low": "low", "high": "high"})


@pytest.mark.parametrize("model", ["powers", "power_net"])
def test_sessions_are_centred_where_that_helps_and_a_saved_decoder_keeps_each_ones_means(model, tmp_path):
    recordings = [each for person in range(6) for each in sessions(person)]
    results = {
        centring: study(recordings, {"data.window": 1.0, "model.centring": centring}, model=model, preprocess="raw")
        for centring in ("person", "auto")
    }
    auto = results["auto"]
    assert [fold["model.centring"] for fold in auto.results["choices"]] == ["session"] * 2
    assert auto.score > results["person"].score + 0.1 and "relative to each session's means" in methods_of(auto)
    own = [each for each in recordings if each.subject == auto.results["folds"][0]["test_subjects"][0]]
    decoder = npa.load(npa.fit(auto, fold=0).calibrate(own, adapt="subject").save(tmp_path / "decoder.npa"))
    stored = auto.predictions[auto.predictions.subject == own[0].subject]
    np.testing.assert_allclose(probabilities(decoder.predict(own)), probabilities(stored), atol=1e-4)
    assert len(decoder.predict(replace(own[0], session="another day"))) == 40


def test_a_session_that_lacks_a_class_is_never_centred():
    recordings = [replace(each, session=each.label) for each in eyes(seconds=(40, 40))]
    assert study(recordings, {"model.centring": "auto"}).results["choices"] == [{"model.centring": "person"}] * 2
    with pytest.raises(npa.InputError, match="lacks a class, so centring it"):
        study(recordings, {"model.centring": "session"})


@pytest.mark.parametrize("names", [("C3",), ("C3", "O1")])
def test_people_with_unlike_shares_keep_their_own_spectra_as_under_no_adapting(names, tmp_path):
    recordings = []
    for person in range(6):  # Each has one stage for most of the night.
        stages = [stage for at, stage in enumerate(HERTZ) for _ in range(36 if at == person % 3 else 4)]
        recordings.append(scored(sleeper(person, stages, 0.3, names), stages, f"person{person}"))
    settings = BY_PAGES | {"model.context": [0, 0]}
    given = {"model": "powers", "preprocess": "npa_spatial", "folds": {"name": "loso", "validation": 0}}
    centred, auto = (study(recordings, settings | {"model.centring": each}, **given) for each in ("person", "auto"))
    uncalibrated = study(recordings, settings, adapt="none", **given)
    assert {fold["model.centring"] for fold in auto.results["choices"]} == {"training"}
    assert auto.score > centred.score + 0.05 and auto.score == pytest.approx(uncalibrated.score, abs=0.04)
    decoder = npa.load(npa.fit(auto, fold=0).calibrate(recordings[0], adapt="subject").save(tmp_path / "stager.npa"))
    stored = auto.predictions.query("fold == 0")
    np.testing.assert_allclose(probabilities(decoder.predict(recordings[0])), probabilities(stored), atol=1e-4)


@pytest.mark.parametrize("recipe", ["best", "plain"])
def test_the_recipes_take_a_low_rate_and_two_people(recipe):
    given = {"experiment": "best"} if recipe == "best" else {"model": "plain", "preprocess": "raw"}
    assert study(eyes(range(2), sfreq=50), {"data.sfreq": 50}, **given).score > 0.8
