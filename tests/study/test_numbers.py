"""A number as the target, through every model, level, scheme and control."""

from dataclasses import replace

import lightning
import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_absolute_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import npa
from benchmarks.of_numbers import null_study
from npa.design.sources import find_sources
from npa.recordings.recording import as_sources
from tests.measures import aged, alpha, beats_the_dummy, gain, reacting, reactions, wandering
from tests.nulls import HALVES, RATE, by_power, total_power
from tests.people import BRIEF, eyes, study

LONGER = {"trainer.max_epochs": 6, "trainer.batches_per_epoch": 12}
TRIALS = {"data.window": 1.0}


def by_ridge():
    return make_pipeline(FunctionTransformer(total_power), Ridge(1e-3))


@pytest.fixture(scope="module")
def ages():
    return study(aged(range(30), seconds=40), experiment="best")


@pytest.fixture(scope="module")
def levels():
    return study(wandering(), {"model.context": [4, 0]}, experiment="best")


def test_an_age_is_scored_by_recording_against_the_training_mean(ages):
    results, table = ages.results, ages.predictions
    assert results["config"]["adapt"] == "none" and gain(ages) > 0.6 and beats_the_dummy(ages)
    people = table.groupby("subject")[["target", "predicted", "dummy", "fold"]].mean()
    assert ages.score == pytest.approx(mean_absolute_error(people.target, people.predicted))
    for fold, tested in people.groupby("fold"):
        np.testing.assert_allclose(tested.dummy, people.target[people.fold != fold].mean())
    errors = [np.square(people[column] - people.target).sum() for column in ("predicted", "dummy")]
    assert results["summary"]["r2"]["mean"] == pytest.approx(1 - errors[0] / errors[1])
    assert results["summary"]["r"]["mean"] is None  # Pooled over left-out people, it would be biased.
    assert list(results["summary"]) == ["mae", "dummy_mae", "r2", "r"] and "mean absolute error" in repr(ages)


def test_a_level_over_time_is_correlated_within_people(levels):
    table = levels.predictions
    within = [np.corrcoef(own.target, own.predicted)[0, 1] for _, own in table.groupby("subject")]
    assert levels.results["summary"]["r"]["mean"] == pytest.approx(np.mean(within)) and np.mean(within) > 0.9
    assert levels.results["config"]["adapt"] == "subject" and levels.results["config"]["data"]["blocks"]
    assert gain(levels) > 0.6 and levels.results["context"] == [4, 0]


@pytest.mark.parametrize("recipe", [{"experiment": "best"}, {"model": "plain"}, {"experiment": "best_network"}])
def test_a_reaction_time_is_recovered(recipe):
    result = study(reactions(range(4), n_trials=100), TRIALS | LONGER, **recipe)
    assert result.results["summary"]["r"]["mean"] > 0.7 and gain(result) > 0.3 and beats_the_dummy(result)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("lstm", {}),
        ("shallow", {}),
        ("eegnet", {"model.lr": 0.01}),
        ("braindecode", {"model.freeze": True, "model.C": "auto"}),
        ("trees", {}),
        ("spectrum_net", {}),
        ("tangent", {"model.C": "auto"}),
        (by_ridge(), {}),
    ],
)
def test_every_kind_of_model_learns_a_number_and_its_fold_predicts_a_new_recording(model, settings):
    recordings = wandering(effect=2)
    result = study(recordings, LONGER | settings, model=model, adapt="none")
    assert gain(result) > 0.3
    stored = result.predictions.query("fold == 0")
    (own,) = (each for each in recordings if each.subject == stored.subject.iloc[0])
    predicted = npa.fit(result, fold=0).predict(own.data)
    np.testing.assert_allclose(predicted.predicted, stored.predicted[stored.subject == own.subject], atol=0.02)


@pytest.mark.parametrize("given", [{"model": "best_network"}, {"model": "lstm"}, {"model": by_ridge()}])
def test_models_of_windows_learn_an_age_from_one_channel(given):
    assert gain(study(aged(range(24), effect=2, n_chans=1, seconds=40), LONGER, **given)) > 0.4


def test_the_network_of_lines_learns_a_number_that_moves_every_frequency():
    recordings = wandering(effect=0)
    for each in recordings:
        each.data._data *= np.exp(np.repeat(each.target.level.to_numpy(), 4 * RATE) / 15)
    assert gain(study(recordings, LONGER, model="line_net")) > 0.5


@pytest.mark.parametrize("adapt", ["none", "first", "labelled", "running", "subject"])
@pytest.mark.parametrize(("make", "settings"), [(wandering, {}), (reactions, TRIALS)])
def test_a_saved_fold_repeats_the_study_at_every_level(adapt, make, settings, tmp_path):
    recordings = make(range(4))
    result = study(recordings, settings | {"preprocess.calibration": 24}, model="plain", adapt=adapt)
    (own,) = (each for each in recordings if each.subject == result.results["folds"][0]["test_subjects"][0])
    decoder = npa.load(npa.fit(result, fold=0).calibrate(own, adapt=adapt).save(tmp_path / "decoder.npa"))
    stored = result.predictions.query("subject == @own.subject").set_index("onset")
    predicted = decoder.predict(own.data).set_index("onset").loc[stored.index]
    np.testing.assert_allclose(predicted.predicted, stored.predicted, rtol=1e-3)
    assert gain(result) > 0.1


def test_a_labelled_calibration_learns_a_persons_offset():
    recordings = []
    for person in range(8):
        raw, times = reacting(person)
        recordings.append(npa.Recording(raw, person, target=times + 0.3 * (person % 2)))
    settings = TRIALS | {"preprocess.calibration": 20}
    labelled, unlabelled = (study(recordings, settings, model="plain", adapt=each) for each in ("labelled", "none"))
    assert labelled.score < 0.6 * unlabelled.score


def test_a_fitted_decoder_gives_a_new_persons_age_and_says_what_to_expect(ages, tmp_path):
    decoder = npa.load(npa.fit(ages, progress=False).save(tmp_path / "age.npa"))
    new = aged(range(50, 54))
    estimates = decoder.predict([each.data for each in new]).groupby("recording", sort=False).estimate.first()
    assert np.abs(estimates - [each.columns["age"] for each in new]).mean() < 2 * ages.score
    assert (decoder.target, decoder.classes, decoder.expected) == ("age", [], ages.score)
    assert "Mean absolute error" in repr(decoder) and "A dummy" in repr(decoder)
    assert npa.predict(ages, new[0].data).estimate.iloc[0] == pytest.approx(estimates.iloc[0], abs=6)
    with pytest.raises(npa.InputError, match="no probabilities"):
        decoder.predict_proba(np.zeros((1, 2, 256)))


def test_calibrating_takes_the_level_with_the_lowest_error(levels, tmp_path):
    decoder = npa.load(npa.fit(levels, progress=False).save(tmp_path / "level.npa"))
    (new,) = wandering([9])
    calibrated = decoder.calibrate(new.data)
    assert calibrated.adapt == decoder.levels.set_index("adapt").common.idxmin()
    assert np.corrcoef(calibrated.predict(new.data).predicted, np.repeat(new.target.level, 2))[0, 1] > 0.9


@pytest.mark.parametrize("control", ["noise", "shuffle_labels"])
@pytest.mark.parametrize(("make", "settings"), [(aged, {}), (wandering, {}), (reactions, TRIALS)])
def test_no_control_beats_the_dummy(control, make, settings):
    result = study(make(), settings, experiment="best", control=control)
    assert not beats_the_dummy(result) and gain(result) < 0.1


def test_a_constant_near_the_median_of_a_skewed_target_does_not_count_as_better():
    recordings = [replace(each, target=np.exp(12 * each.target)) for each in reactions(range(12), effect=0)]
    result = study(recordings, TRIALS, model=DummyRegressor(strategy="median"))
    assert gain(result) > 0.15 and not beats_the_dummy(result)


def test_a_held_out_persons_values_move_no_prediction(levels):
    held_out = levels.results["folds"][0]["test_subjects"]
    changed = [
        replace(each, target=each.target.assign(level=-each.target.level)) if each.subject in held_out else each
        for each in wandering()
    ]
    after = study(changed, {"model.context": [4, 0]}, experiment="best")
    first, second = (each.predictions.query("fold == 0") for each in (levels, after))
    np.testing.assert_array_equal(first[["predicted", "dummy"]], second[["predicted", "dummy"]])


def notices(result):
    return [each["figures"] for each in result.results["findings"] if each["kind"] == "unequal_means"]


def means(result):
    return result.predictions.groupby("subject")[["target", "predicted", "fold"]].mean()


@pytest.mark.parametrize("model", ["bandpower", "lstm"])
def test_means_that_centring_hides_are_named_and_the_advice_brings_them_back(model):
    recordings = wandering(range(10), step=10)
    centred = study(recordings, LONGER, model=model)
    cured = study(recordings, LONGER | {"model.centring": "auto"}, model=model)
    table = centred.predictions
    share = 1 - (table.target - table.groupby("subject").target.transform("mean")).var() / table.target.var()
    assert notices(centred) == [{"share": pytest.approx(share, abs=0.01)}] and not notices(cured)
    spread = means(centred).groupby("fold").std()
    assert (spread.predicted < 0.05 * spread.target).all()
    assert means(cured).corr().target.predicted > 0.9 and cured.score < 0.7 * centred.score
    assert not notices(study(wandering(), model=model))


@pytest.mark.parametrize(
    ("given", "lost"),
    [
        ({"adapt": "none"}, False),
        ({"adapt": "labelled"}, False),
        ({"adapt": "first"}, True),
        ({"adapt": "running"}, True),
        ({"folds": "within"}, False),
    ],
)
def test_the_means_are_named_just_where_they_are_lost(given, lost):
    result = study(wandering(range(10), step=10), **given)
    assert bool(notices(result)) == lost == (means(result).corr().target.predicted < 0.9)


def test_one_value_for_each_person_is_never_centred_away():
    result = study(aged(), adapt="subject")
    assert not notices(result) and means(result).corr().target.predicted > 0.9


def test_the_time_and_a_column_that_predict_the_target_are_named():
    rising = [replace(each, target=each.target.assign(level=each.target.onset)) for each in wandering(effect=0)]
    result = study(rising)
    assert "without any EEG, by the time in the file" in npa.compare(result.folder).answer
    by_site = study(
        aged(
            range(24),
            effect=0,
            site=lambda age, rng: "old" if age > 50 else "young",
            shoe=lambda _, rng: rng.integers(36, 46),
        )
    )
    assert [each["name"] for each in by_site.results["confounds"]["found"]] == ["the column site"]


def test_the_unit_of_the_target_changes_no_verdict(ages):
    tiny = [replace(each, columns={"age": each.columns["age"] * 1e-6}) for each in aged(range(30), seconds=40)]
    summary = study(tiny, experiment="best").results["summary"]
    np.testing.assert_allclose(np.multiply(summary["mae"]["ci95"], 1e6), ages.results["summary"]["mae"]["ci95"], 1e-3)
    assert summary["mae"]["above_chance"]


def test_a_sweep_is_won_by_the_lower_error_and_its_report_draws_the_predictions(tmp_path):
    bands = {"model.bands": [[[8, 13]], [[30, 40]]], "data.window": [2.0]}
    sweep = npa.sweep(
        wandering(range(8)),
        model="bandpower",
        preprocess=["raw", "highpass"],
        vary=bands,
        settings=BRIEF,
        control=["none", "noise"],
        **HALVES,
    )
    best, row = sweep.sections[0].best
    assert best.runs[0].run.model.options["bands"] == [[8, 13]] and row["mae"] == sweep.table.mae.min()
    assert "a mean absolute error of" in sweep.answer and "where the dummy has" in sweep.answer
    assert sweep.effects.effect.abs().max() > 5 and "accuracy" not in sweep.answer
    page = sweep.report(tmp_path / "report.html").read_text()
    assert 'id="predictions"' in page and "from the lowest error to the highest" in page
    assert "alanced accuracy" not in page
    assert sweep.plot().axes[0].get_ylabel() == sweep.runs[0].plot().axes[0].get_ylabel() == "mean absolute error"


def test_sites_learning_curves_and_folds_within_a_person_take_a_number(tmp_path):
    recordings = aged(range(24), site=lambda age, rng: str(rng.integers(4)))
    by_site = study(recordings, model="plain", folds={"name": "site", "validation": 0})
    assert "At the 4 held-out sites" in npa.compare(by_site.folder).answer and gain(by_site) > 0.5
    assert "Held-out site" in by_site.report(tmp_path / "sites.html").read_text()
    sizes = {"folds.train_subjects": [2, 10]}
    curve = npa.sweep(recordings, model="plain", preprocess="raw", vary=sizes, settings=BRIEF, **HALVES)
    assert "with 10 training subjects. From 2 to 10 it gained +" in curve.answer
    assert curve.report(tmp_path / "curve.html").exists()
    alone = study(wandering([0]), folds={"name": "within", "n": 3})
    assert gain(alone) > 0.5 and "One subject gives no interval" in alone.report(tmp_path / "one.html").read_text()


def test_a_resumed_run_and_validation_subjects(tmp_path):
    given = {"model": "lstm", "folds": {"name": "kfold", "n": 2, "validation": 0.3}, "output_dir": tmp_path}
    whole = study(wandering(), **given)
    for name in ("results.json", "folds/01/fold.json"):
        (tmp_path / name).unlink()
    assert study(wandering(), **given).results["summary"] == whole.results["summary"]
    assert 0 < whole.results["validation_score"] < 40


def test_a_users_own_trainer_gets_values_and_predicts_values():
    settings = npa.Data(name="files", target="level")
    data = npa.EEGDataModule(settings, "bandpass", sources=find_sources(settings, as_sources(wandering(effect=2))))
    data.select_fold(0)
    module = npa.decoder_module(data, "power_net")
    trainer = lightning.Trainer(max_epochs=3, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(module, datamodule=data)
    truth = data.targets[data.test_rows(data.fold)]
    error = np.abs(npa.predict_fold(module, data)[:, 0] - truth).mean()
    assert error < 10 and trainer.test(module, data, verbose=False)[0]["test_mae"] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"model": by_power()}, "is a classifier"),
        ({"model": "xdawn"}, "needs classes"),
        ({"adapt": "baseline"}, "calibrates on a class"),
        ({"control": "swap_classes"}, "is for classes"),
    ],
)
def test_what_needs_classes_is_refused(given, cause):
    with pytest.raises(npa.InputError, match=cause):
        study(wandering(range(4)), **given)


def scored_by_age(people, by_eeg, groups):
    """The EEG tells the age, and with `by_eeg` also a trait of its own. The target follows both."""
    recordings = []
    for person in people:
        rng = np.random.default_rng(person)
        age, trait = rng.uniform(20, 80), rng.uniform(0, 60)
        value = (age - 20) ** 2 / 60 + (2 * trait if by_eeg else 30)
        raw = alpha(rng, np.full(8, 0.3 + (trait if by_eeg else age) / 40))
        columns = {"Age": f"{age:.0f} years" if person else "", "sex": "FM"[person % 2]}
        outcome = {"label": str(value > (80 if by_eeg else 45))} if groups else {"target": value}
        recordings.append(npa.Recording(raw, person, columns=columns, **outcome))
    return recordings


@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize("by_eeg", [False, True])
def test_the_eeg_adds_to_covariates_only_where_it_knows_more(groups, by_eeg):
    result = study(scored_by_age(range(60), by_eeg, groups), {"data.covariates": ["age", "sex"]}, model="plain")
    scores = result.results["covariates"]
    assert result.results["summary"]["balanced_accuracy" if groups else "mae"]["above_chance"]
    assert scores["gain"]["above_chance"] == by_eeg and (by_eeg or scores["alone"]["above_chance"])
    expected = "The EEG adds to age and sex." if by_eeg else "the EEG adds nothing detectable to age and sex"
    assert expected in npa.compare(result.folder).answer


def test_covariates_that_cannot_serve_are_refused():
    for recordings, cause in [(aged(), "further columns are: none"), (eyes(), "each person has several classes")]:
        with pytest.raises(npa.InputError, match=cause):
            study(recordings, {"data.covariates": ["weight"]})


def test_over_studies_without_an_effect_the_tests_err_at_their_stated_rates():
    better, differ = np.mean([null_study(seed) for seed in range(200)], axis=0)
    assert better <= 0.025 and differ <= 0.05
