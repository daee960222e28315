"""`model.context`: neighbouring windows help, and no label has a say in which those are."""

import mne
import numpy as np
import pytest
import torch

import npa
from npa.api.jobs import as_data, make_job
from npa.batching.bank import WindowBank
from npa.decoding.predictors.context import in_context
from npa.decoding.predictors.links import LogProbabilities
from npa.machine.terminal import silent
from npa.study.plan import prepare_run, resolve_settings
from npa.windowing.context import Reach
from tests.nulls import RATE, as_blocks, as_raw, by_power, drifting, is_at_chance, white
from tests.people import eyes, probabilities, study
from tests.sleepers import BY_PAGES, PAGE, nights, runs_of_stages, scored, sleeper
from tests.studies import refused

STAGER = {"preprocess": "raw", "model": "powers"}


def stager(recordings, settings=None, **given):
    return study(recordings, BY_PAGES | (settings or {}), **STAGER | given)


@pytest.fixture(scope="module")
def uncalibrated():
    return stager(nights(), adapt="none")


@pytest.mark.parametrize("seed", range(10))
def test_a_neighbour_lies_whole_windows_away_in_the_same_piece(seed):
    rng = np.random.default_rng(seed)
    places = np.unique(np.c_[rng.integers(3, size=60), rng.integers(0, 40, 60)], axis=0)
    places = rng.permutation(places)
    bank = WindowBank([torch.zeros(1, 50)] * 3, *places.T, 4, torch.device("cpu"), resident=False)
    steps = Reach(*rng.integers(0, 4, 2)).steps
    row_of = {tuple(place): row for row, place in enumerate(places.tolist())}
    expected = [[row_of.get((piece, start + 4 * step), -1) for step in steps] for piece, start in places.tolist()]
    assert bank.shifted(np.arange(len(places)), steps).tolist() == expected


def test_the_rings_are_weighed_as_a_product_and_a_missing_neighbour_counts_for_nothing():
    given = np.array([[0.6, 0.4], [0.1, 0.9], [0.3, 0.7], [0.2, 0.8]])
    places = np.array([[0, 3, 2, 1], [0, -1, 2, -1], [0, -1, -1, -1]])  # itself, and three, two and one window before
    found = in_context(given, places, Reach(3, 0), [1.0, 0.5, 2.0], LogProbabilities())
    products = [given[0] * (given[3] * given[2]) ** 0.25 * given[1] ** 2, given[0] * given[2] ** 0.5, given[0]]
    np.testing.assert_allclose(found, products / np.sum(products, 1, keepdims=True))


def test_it_is_on_for_stages_and_helps_where_they_last(uncalibrated):
    alone = stager(nights(), {"model.context": [0, 0]}, adapt="none")
    assert uncalibrated.results["context"] == [7 * PAGE, 7 * PAGE] and alone.results["context"] == [0, 0]
    assert uncalibrated.score > alone.score + 0.08 > 0.5
    answer = npa.compare(uncalibrated.folder).answer
    assert "Each decision rests on up to 150 s: a window of 10 s, up to 70 s before it" in answer


def test_a_prediction_does_not_depend_on_where_labelled_blocks_end(uncalibrated):
    decoder = npa.fit(uncalibrated, fold=0)
    stages = runs_of_stages(np.random.default_rng(0))
    raw = sleeper(50, stages)
    unscored = decoder.predict(raw).set_index("onset")
    others = [stage if at % 5 else None for at, stage in enumerate(stages[::-1])]
    relabelled = decoder.predict(scored(raw, others, "new"), as_in_study=True).set_index("onset")
    assert 0 < len(relabelled) < len(unscored)
    np.testing.assert_allclose(probabilities(relabelled), probabilities(unscored.loc[relabelled.index]), atol=1e-5)

    # Blocks that begin between two pages give other windows, and each of those has neighbours all the same.
    shifted = [decoder.predict(scored(raw, each, "new", shift=3), as_in_study=True) for each in (stages, others)]
    whole, gappy = (each.set_index("onset") for each in shifted)
    np.testing.assert_allclose(probabilities(gappy), probabilities(whole.loc[gappy.index]), atol=1e-5)


def changed_from(decoder, raw, start, stop):
    """Give the onsets whose prediction moves when those seconds are played backwards."""
    other = raw.copy()
    other._data[:, start * RATE : stop * RATE] = raw._data[:, start * RATE : stop * RATE][:, ::-1] * 1.5
    before, after = decoder.predict(raw), decoder.predict(other)
    return before.onset[np.abs(probabilities(before) - probabilities(after)).max(1) > 1e-5].tolist()


def test_with_no_seconds_after_it_is_causal_and_it_stops_at_a_join():
    decoder = npa.fit(stager(nights(), {"model.context": [30, 0]}, adapt="none"), fold=0)
    raw = sleeper(50, ["N2"] * 20)
    assert changed_from(decoder, raw, 80, 90) == [80, 90, 100, 110]
    joined = mne.concatenate_raws([raw.copy().crop(0, 100, include_tmax=False), raw.copy().crop(100)])
    assert changed_from(decoder, joined, 80, 90) == [80, 90]


@pytest.mark.parametrize("adapt", ["none", "baseline", "first", "labelled", "running", "subject"])
def test_a_saved_fold_repeats_the_study_at_every_level(adapt, tmp_path):
    recordings = nights(strength=0.15)
    result = stager(recordings, {"data.baseline": "W", "preprocess.calibration": 60}, adapt=adapt)
    name = result.results["folds"][0]["test_subjects"][0]
    (night,) = (each for each in recordings if each.subject == name)
    decoder = npa.load(npa.fit(result, fold=0).calibrate(night, adapt=adapt).save(tmp_path / "stager.npa"))
    stored = result.predictions.query("subject == @name").set_index("onset")
    predicted = decoder.predict(night).set_index("onset").loc[stored.index]
    np.testing.assert_allclose(probabilities(predicted), probabilities(stored), atol=1e-4)
    assert result.score > 0.6 or adapt in ("running", "first")
    assert result.results["adaptation"]["gap"] == (74 if adapt == "labelled" else 4)


@pytest.mark.parametrize("model", ["lstm", by_power()], ids=["network", "estimator"])
def test_any_decoder_takes_it(model):
    results = [stager(nights(range(4)), {"model.context": seconds}, model=model) for seconds in ([0, 0], [20, 20])]
    alone, together = (probabilities(each.predictions) for each in results)
    assert alone.shape == together.shape and not np.allclose(alone, together)
    assert (results[1].predictions.predicted == np.array(sorted(["W", "N2", "N3"]))[together.argmax(1)]).all()


def test_within_a_subject_it_stays_inside_the_test_part():
    job = make_job(
        {"data": as_data(nights(range(2), 12)), "folds": {"name": "within", "n": 3}, **STAGER, **BY_PAGES}, None
    )
    settings, sources = resolve_settings(job.run, job.sources(), silent)
    prepared, _ = prepare_run(settings, silent, sources)
    design = prepared.design
    for fold in design.folds:
        split = design.split(fold)
        view = prepared.view(split, prepared.signal)
        tested, trained = (each.with_neighbours(design.reach)[0].rows for each in (view.test, view.training.train))
        assert not set(tested) & set(trained)
        assert set(prepared.signal.windows(split.test).with_neighbours(design.reach)[0].rows) & set(split.train)


def test_it_is_off_where_every_neighbour_has_the_windows_class():
    blocks = as_blocks(white, [("a", 20), ("b", 30)], 4, 2)
    for recordings, settings, cause in [
        (eyes(), {}, "one class or value"),
        (blocks, {"data.blocks": True}, "equal amounts"),
    ]:
        with pytest.warns(npa.NpaWarning, match=f"{cause}, so model.context .* is off. Each decision rests on 2 s"):
            result = study(recordings, settings | {"model.context": [4, 4]})
        np.testing.assert_array_equal(
            probabilities(result.predictions), probabilities(study(recordings, settings).predictions)
        )


def test_it_is_at_chance_on_drifting_noise_and_on_the_noise_control():
    recordings = []
    for person in range(10):
        rng = np.random.default_rng(person)
        stages = runs_of_stages(rng)
        recordings.append(scored(as_raw(drifting(rng, PAGE * len(stages), 2)), stages, person))
    for result in (stager(recordings, adapt="none"), stager(nights(range(10), strength=0.3), control="noise")):
        assert is_at_chance(result) and result.score < 0.42


@pytest.mark.parametrize(
    ("seconds", "cause"), [("[1,0]", "at least a window of 2 s"), ("[-2,0]", "context"), ("[9000,0]", "in seconds")]
)
def test_seconds_that_make_no_sense_are_refused(seconds, cause, tmp_path, capsys):
    assert cause in refused(capsys, "train", "data.window=2", f"model.context={seconds}", f"output_dir={tmp_path}")
