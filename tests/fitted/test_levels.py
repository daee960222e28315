"""A new person who gives what a held-out subject gave gets that subject's probabilities, at every level."""

from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import LogisticRegression

import npa
from npa.decoding.predictors import refitting, updating
from npa.decoding.predictors.links import LogProbabilities
from tests.nulls import RATE, as_files, as_raw, by_channel_power, is_at_chance, white
from tests.people import ALPHA, cued, eyes, probabilities, state, study, trials
from tests.studies import refused, run, write_study

LEVELS = ["none", "baseline", "first", "labelled", "running", "subject"]
SHORT = {"preprocess.calibration": 12}


def blocks(people=range(4)):
    """Open, closed and open again, in one recording."""
    names, seconds = ["open", "closed", "open"], [26, 31, 20]
    recordings = []
    for person in people:
        parts = [state(person + 20 * at, name, seconds[at]) for at, name in enumerate(names)]
        raw = mne.io.RawArray(np.hstack([part.get_data() for part in parts]), parts[0].info)
        raw.set_annotations(mne.Annotations(np.cumsum(seconds) - seconds, seconds, names))
        recordings.append(npa.Recording(raw, f"person{person}", events={name: name for name in names}))
    return recordings


def sessions(people=range(4)):
    return [
        npa.Recording(
            cued(10 * person + day), f"person{person}", events={"target": "target", "other": "other"}, session=day
        )
        for person in people
        for day in (1, 2)
    ]


DESIGNS = {
    "files": (lambda: eyes(seconds=(44, 32)), {"experiment": "best"}, {}),
    "blocks": (blocks, {"preprocess": "npa", "model": "lstm"}, {"data.blocks": True, "data.reject_uv": 200}),
    "trials": (sessions, {"experiment": "best"}, {"data.window": 1.0, "data.baseline": "other"}),
}


@pytest.mark.parametrize("adapt", LEVELS)
@pytest.mark.parametrize("design", DESIGNS)
def test_calibrate_and_predict_give_the_studys_probabilities_whatever_else_is_predicted(design, adapt, tmp_path):
    make, recipe, settings = DESIGNS[design]
    recordings = make()
    result = study(recordings, SHORT | settings, adapt=adapt, **recipe)
    decoder = npa.load(npa.fit(result, fold=0).save(tmp_path / "fold.npa"))
    stored = result.predictions.query("fold == 0")
    subject = stored.subject.iloc[-1]
    own = [each for each in recordings if each.subject == subject]
    calibrated = npa.load(decoder.calibrate(own, adapt=adapt).save(tmp_path / "person.npa"))
    assert (calibrated.adapt, calibrated.expected) == (adapt, result.score)
    for recording, (_, expected) in zip(own, stored[stored.subject == subject].groupby("recording"), strict=True):
        alone = calibrated.predict(recording.data)
        np.testing.assert_allclose(probabilities(alone.merge(expected[["onset"]])), probabilities(expected), atol=1e-4)
        relabelled = npa.Recording(recordings[0].data, subject, label=decoder.classes[0])
        beside = calibrated.predict([relabelled, recording.data])
        np.testing.assert_array_equal(probabilities(beside)[-len(alone) :], probabilities(alone))


@pytest.mark.parametrize("adapt", ["baseline", "first", "labelled"])
def test_only_the_first_seconds_calibrate_and_a_gap_follows_them(adapt):
    result = study(eyes(seconds=(44, 32)), SHORT, adapt=adapt, model="tangent", preprocess="npa_spatial")
    seconds = 12 if adapt == "baseline" else 6
    assert result.predictions.groupby("label").onset.min().tolist() == [seconds + 4] * 2
    decoder = npa.fit(result, fold=0)
    whole = eyes([9], (44, 32))
    short = [
        npa.Recording(each.data.copy().crop(0, seconds, include_tmax=False), "new", label=each.label) for each in whole
    ]
    later = npa.Recording(state(8, "open").apply_function(lambda x: 0 * x, "O1"), "person9", label="open")
    given = [whole, short[:1] if adapt == "baseline" else short, [*whole, later]]
    first, *others = (probabilities(decoder.calibrate(each).predict(state(7, "closed"))) for each in given)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-4)


@pytest.mark.parametrize("adapt", ["first", "labelled", "subject"])
def test_one_session_can_calibrate_for_the_later_ones(adapt):
    recordings = sessions()
    result = study(
        recordings, SHORT | {"data.window": 1.0, "data.fit_scope": "first_session"}, adapt=adapt, model="waveform"
    )
    assert result.table.n_windows.tolist() == [30] * 4 and result.score > 0.9
    stored = result.predictions.query("subject == 'person0'")
    calibrated = npa.fit(result, fold=int(stored.fold.iloc[0])).calibrate(recordings[0])
    np.testing.assert_allclose(probabilities(calibrated.predict(recordings[1])), probabilities(stored), atol=1e-5)
    with pytest.raises(npa.InputError, match="needs two sessions"):
        study(trials(), {"data.window": 1.0, "data.fit_scope": "first_session"}, adapt=adapt)


@pytest.mark.parametrize("model", ["tangent", "lstm"])
def test_running_statistics_use_only_the_past_and_follow_a_change_of_gain(model):
    decoder = npa.fit(study(trials(), {"data.window": 1.0}, adapt="running", model=model, preprocess="raw"), fold=0)
    raw = cued(9, 400)
    raw._data[:, ::2] = -raw._data[:, 1::2]  # The mean of every stretch is zero, so removing it tells nothing.
    before = probabilities(decoder.predict(raw))
    raw._data[:, 81 * 128 :] *= np.array([[2], [1], [0.5], [1.5]])
    change = np.abs(probabilities(decoder.predict(raw)) - before)[:, 0]
    assert change[:40].max() < 1e-5 < change[40:48].min()
    if model == "tangent":  # Whitening by the running mean undoes a gain. An LSTM is not linear in one.
        assert change[-50:].mean() < change[40:48].mean() / 2


def test_a_running_mean_is_an_exponentially_weighted_one():
    values = np.random.default_rng(0).normal(size=200)
    turns = [SimpleNamespace(rows=[row]) for row in range(len(values))]
    means = [0.0]
    for value, share in zip(values, updating.shares_in_turn(turns, prior=0), strict=True):
        means.append(means[-1] + share * (value - means[-1]))
    np.testing.assert_allclose(means[1:], pd.Series(values).ewm(alpha=1 / updating.MEMORY).mean())


def test_labels_teach_a_person_whose_response_is_the_opposite_only_at_adapt_labelled():
    settings = {"data.window": 1.0, "preprocess.calibration": 60}
    decoder = npa.fit(
        study(trials(n_trials=80), settings, model="waveform"), levels=["first", "labelled"], progress=False
    )
    calibration, test = cued(8, 60, sign=-1), cued(9, 60, sign=-1)
    right = {
        adapt: (
            decoder.calibrate(calibration, adapt=adapt).predict(test).predicted == test.annotations.description
        ).mean()
        for adapt in ("first", "labelled")
    }
    assert right["first"] < 0.1 and right["labelled"] > 0.9


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_refit_from_no_knowledge_is_a_ridge_logistic_regression(n_classes):
    rng = np.random.default_rng(n_classes)
    x, targets = rng.normal(size=(30, 50)), rng.choice(n_classes, 30)
    features, even = [torch.tensor(x)], np.full((30, n_classes), 1 / n_classes)
    change = refitting.refit(features, [1.0], even, targets, LogProbabilities())["refit"]
    C = refitting.FREEDOM / np.square(x).sum(1).mean() * (2 if n_classes == 2 else 1)  # Two classes share one weight.
    expected = LogisticRegression(C=C, fit_intercept=False, class_weight="balanced", tol=1e-10).fit(x, targets)
    np.testing.assert_allclose(
        refitting.refitted(features, even, change, LogProbabilities()), expected.predict_proba(x), atol=1e-5
    )


@pytest.fixture(scope="module")
def fitted():
    result = study(eyes(range(6), (44, 32)), SHORT, experiment="best")
    return result, npa.fit(result, progress=False)


def test_fit_scores_each_level_that_suits_as_a_study_of_it_does(fitted):
    result, decoder = fitted
    levels = decoder.levels.set_index("adapt")
    assert (
        levels.index.tolist() == ["none", "baseline", "first", "subject"] and levels.gives["baseline"] == "12 s of open"
    )
    assert levels.expected["subject"] == result.score
    assert levels.expected["first"] == study(eyes(range(6), (44, 32)), SHORT, experiment="best", adapt="first").score
    assert (decoder.adapt, decoder.expected) == ("none", levels.expected["none"])
    assert npa.compare(result.folder).table.adapt.tolist() == ["subject"]
    of_trials = npa.fit(study(trials(), SHORT | {"data.window": 1.0}, model="waveform"), progress=False)
    assert of_trials.levels.adapt.tolist() == ["none", "first", "labelled", "running", "subject"]


@pytest.mark.parametrize("label", ALPHA)
def test_a_recording_of_one_state_is_that_state_with_and_without_calibration(label, fitted):
    decoder = fitted[1]
    calibrated = decoder.calibrate(npa.Recording(state(9, "open", 12), "ann", label="open"), adapt="baseline")
    assert decoder.adapt == "none" and decoder.calibration is None
    for each in (decoder, calibrated):
        assert (each.predict(state(19, label, 60)).predicted == label).mean() > 0.9


def with_scores(decoder, **scores):
    pipelines = {
        level: replace(each, score=each.score._replace(common=scores[level]))
        for level, each in decoder.pipelines.items()
    }
    return replace(decoder, pipelines=pipelines)


@pytest.mark.parametrize(
    ("seconds", "level"), [((12, 0), "baseline"), ((6, 6), "first"), ((12, 6), "first"), ((40, 30), "subject")]
)
def test_calibrate_takes_the_best_level_that_the_recordings_allow(seconds, level, fitted):
    given = [
        npa.Recording(state(9, label, length), "ann", label=label)
        for label, length in zip(ALPHA, seconds, strict=True)
        if length
    ]
    ann = with_scores(fitted[1], none=0.6, baseline=0.7, first=0.8, subject=0.9).calibrate(given)
    assert ann.adapt == level and f"works at adapt={level}. Expect {ann.expected:.2f}" in repr(ann)
    assert with_scores(fitted[1], none=0.95, baseline=0.7, first=0.8, subject=0.9).calibrate(given).adapt == "none"


def mostly_flat():
    raw = state(9, "open", 14)
    raw._data[:, 4 * 128 :] = 0
    return raw


@pytest.mark.parametrize(
    ("given", "adapt", "message"),
    [
        ([(state(9, "open", 5), "open")], None, "they hold 4 s of open, and adapt=baseline needs 12 s of open"),
        ([(state(9, "open", 1), "open")], None, "too short"),
        ([(state(9, "closed"), "closed")], None, "they hold 24 s of closed"),
        ([(state(9, "closed"), "closed")], "subject", "a session with every class"),
        ([(state(9, "open"), None)], None, "Say what each recording holds"),
        ([(state(9, "open"), "asleep")], None, "no class 'asleep'; its classes are closed, open"),
        ([(state(9, "open").apply_function(lambda x: 0 * x), "open")], "baseline", "no usable signal"),
        ([(mostly_flat(), "open")], "baseline", "Only 4 s of the recordings are usable"),
        ([(state(9, "open"), "open")], "running", "must be one of none, baseline, first, subject"),
    ],
)
def test_signal_that_is_too_short_flat_or_of_an_unknown_class_is_refused(given, adapt, message, fitted):
    with pytest.raises(npa.InputError, match=message):
        fitted[1].calibrate([npa.Recording(raw, "ann", label=label) for raw, label in given], adapt=adapt)


def test_two_people_do_not_share_a_calibration_and_a_folds_decoder_needs_one(fitted):
    with pytest.raises(npa.InputError, match="one person"):
        fitted[1].calibrate(eyes([8, 9]))
    with pytest.raises(npa.InputError, match="must be calibrated first"):
        npa.fit(fitted[0], fold=0).predict(state(9, "open"))


@pytest.mark.parametrize("adapt", ["baseline", "labelled", "running"])
def test_groups_cannot_have_a_level_that_would_tell_or_remove_their_class(adapt):
    people = [each for at, each in enumerate(eyes(range(8))) if at % 4 in (0, 3)]
    with pytest.raises(npa.InputError, match="Each person has one class"):
        study(people, adapt=adapt)


def test_a_subject_whose_calibration_takes_all_their_signal_is_left_out_of_that_level_alone(tmp_path):
    recordings = [*eyes(range(5), (44, 32)), *eyes([5], (12, 12))]
    sweep = npa.sweep(
        recordings, preprocess="bandpass", model="bandpower", adapt=["none", "baseline"], settings=SHORT, progress=False
    )
    none, baseline = sweep.runs
    assert (len(none.table), len(baseline.table), sweep.table.n_subjects.tolist()) == (6, 5, [5, 5])
    assert any("person5: has no usable window beyond" in warning for warning in baseline.results["warnings"])
    assert "5 subjects" in sweep.report(tmp_path / "report.html").read_text()
    assert len(npa.explain(baseline, progress=False))


def wandering_gain(rng, seconds, n_chans):
    """Each file has its own loudness on each channel, which drifts and knows nothing of any class."""
    gain = np.exp(rng.normal(0, 0.4, (n_chans, 1)) + 0.02 * rng.standard_normal((n_chans, seconds)).cumsum(1))
    return white(rng, seconds, n_chans) * np.repeat(gain, RATE, 1)


def test_a_labelled_calibration_learns_the_file_on_noise_with_drift_and_is_cautioned_against():
    recordings = as_files(wandering_gain, [("a", 60), ("b", 60)], 40, 6)
    settings = {"preprocess.calibration": 40, "model.bands": [[1, 45]]}
    labelled, first = (study(recordings, settings, preprocess="raw", adapt=adapt) for adapt in ("labelled", "first"))
    assert labelled.score > 0.8 and is_at_chance(first) and first.score < 0.65
    assert "Caution: a class is a file or a block, so a labelled calibration" in npa.compare(labelled.folder).answer
    assert "labelled calibration" not in npa.compare(first.folder).answer


@pytest.mark.parametrize("adapt", LEVELS)
@pytest.mark.parametrize("design", ["files", "trials"])
def test_every_level_is_at_chance_on_the_noise_control(design, adapt):
    _, recipe, settings = DESIGNS[design]
    recordings = eyes(range(8), (60, 36)) if design == "files" else trials(range(8), n_trials=60)
    result = study(recordings, SHORT | settings, adapt=adapt, control="noise", **recipe)
    assert is_at_chance(result) and result.score < 0.6


@pytest.mark.parametrize("adapt", LEVELS)
def test_one_channel_and_unequal_and_missing_classes_work_at_every_level(adapt):
    rng = np.random.default_rng(0)
    recordings = []
    for subject in range(6):
        for label, hertz, seconds in [("rest", 6, 50), ("a", 11, 30), ("b", 22, 40)][: 2 if subject == 5 else 3]:
            x = white(rng, seconds, 1) + 2 * np.sin(2 * np.pi * hertz * np.arange(seconds * RATE) / RATE)
            recordings.append(npa.Recording(as_raw(x), subject, label=label))
    result = study(recordings, SHORT | {"model.C": 1.0}, adapt=adapt, model="tangent")
    assert len(result.table) == 6 and result.score > (0.33 if adapt == "running" else 0.9)
    assert any("do not suit" in warning for warning in result.results["warnings"]) == (adapt == "running")


def test_an_estimator_has_no_layer_to_refit():
    with pytest.raises(npa.InputError, match="adapt=labelled refits"):
        study(eyes(), SHORT, adapt="labelled", model=by_channel_power())


@pytest.mark.painted
def test_a_sweep_pairs_levels_and_amounts_on_the_same_windows_and_draws_their_curve(tmp_path):
    overrides = [
        *write_study(tmp_path, 4, [("open", 0, 50), ("closed", 0.3, 40)]),
        "preprocess=bandpass",
        "model=bandpower",
    ]
    for sweep in (["adapt=none,subject"], ["adapt=first", "preprocess.calibration=8,24"]):
        assert run("train", "-m", *overrides, *sweep, f"output_dir={tmp_path}/runs") == 0
    assert run("compare", tmp_path / "runs") == 0
    table = pd.read_csv(tmp_path / "runs/comparison.csv")
    assert table.data.nunique() == 1 and table.p.notna().sum() == 3
    (path,) = tmp_path.glob("runs/*adapt_none*/predictions.csv")
    late = pd.read_csv(path).query("onset >= 16").assign(right=lambda rows: rows.label == rows.predicted)
    expected = late.groupby(["subject", "label"]).right.mean().mean()
    assert table.query("adapt == 'none'").balanced_accuracy.item() == pytest.approx(expected)
    use = (tmp_path / "runs/report.html").read_text().partition('id="use"')[2].partition("</section>")[0]
    assert "8 s, shared equally" in use and "24 s, shared equally" in use and "seconds of calibration" in use
    assert "npa fit " in use and "It also measures adapt=baseline," in use


def test_the_report_shows_the_levels_that_fit_has_measured(fitted, tmp_path):
    page = fitted[0].report(tmp_path / "report.html").read_text()
    use = page.partition('id="use"')[2].partition("</section>")[0]
    assert all(f"<th>{level}</th>" in use for level in fitted[1].levels.adapt) and "It also measures" not in use
    assert "if each person gives a session with every class" in page


def test_the_commands_go_from_a_run_to_a_calibrated_decoder(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = write_study(tmp_path, 3, [("a=1", 0, 30), ("b", 1.2, 30)])
    assert run("train", *overrides, "model=bandpower", "report=false", "output_dir=run") == 0
    assert "needs data.baseline" in refused(capsys, "fit", "run", "--levels", "baseline", "--out", "d.npa")
    assert run("fit", "run", "--levels", "baseline", "--baseline", "a=1", "--calibration", 10, "--out", "d.npa") == 0
    for name, label in (("x=y.edf", "open"), ("task.edf", "closed")):
        npa.write(state(9, label), name)
    assert "must be calibrated first" in refused(capsys, "predict", "d.npa", "task.edf")
    assert "no class 'rest'" in refused(capsys, "calibrate", "d.npa", "rest=task.edf", "--out", "ann.npa")
    assert run("calibrate", "d.npa", "a=1=x=y.edf", "--out", "ann.npa") == 0
    assert "works at adapt=baseline. Expect" in " ".join(capsys.readouterr().out.split())
    assert run("predict", "ann.npa", "task.edf") == 0
    assert set(pd.read_csv("predictions.csv").predicted) == {"b"}
