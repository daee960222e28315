"""Latent alignment gives each person their own statistics, from what may calibrate them and from nothing else."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.preprocessing import StandardScaler
from torch import nn

import npa
from npa.batching.people_batches import PeopleInTurn, ShuffledPeople
from npa.batching.windows import Windows
from npa.comparison.methods import methods_paragraph
from npa.config.model import Model, Training
from npa.decoding.alignment import align, as_person, calibrate, grouped, personal_layers
from npa.decoding.models.personal import Grouping
from npa.design.folds import Fold
from tests.nulls import HALVES, RATE, as_files, as_raw, is_at_chance, white
from tests.studies import fit_network, write_study

BRIEF = {"trainer.max_epochs": 4, "trainer.batches_per_epoch": 8, "data.window": 0.5, "preprocess.calibration": 8}


def small_network():
    torch.manual_seed(0)
    network = nn.Sequential(nn.Flatten(), nn.Linear(12, 5), nn.Tanh(), nn.Dropout(0.5), nn.Linear(5, 2))
    align(network, torch.randn(2, 3, 4))
    return network.eval().requires_grad_(False)


def by_scikit_learn(network, calibrating, x):
    scaler = StandardScaler().fit(network[:3](calibrating))
    return network[4](torch.tensor(scaler.transform(network[:3](x)), dtype=torch.float32))


def test_the_head_gets_what_a_standard_scaler_gives_for_the_person():
    network = small_network()
    calibrating, x = torch.randn(30, 3, 4) + 1, torch.randn(7, 3, 4)
    with as_person(network, calibrate(network, lambda: calibrating.split(13))):
        torch.testing.assert_close(network(x), by_scikit_learn(network, calibrating, x), atol=2e-3, rtol=2e-3)


def test_in_a_batch_each_person_is_standardised_by_their_own_last_windows():
    network = small_network()
    people = torch.randn(3, 10, 3, 4) + torch.randn(3, 1, 3, 4)
    with grouped(personal_layers(network), Grouping(3, 6)):
        logits = network(people.flatten(0, 1))
    expected = torch.cat([by_scikit_learn(network, own[4:], own) for own in people])
    torch.testing.assert_close(logits, expected, atol=1e-2, rtol=1e-2)


def test_a_network_without_a_head_is_refused():
    with pytest.raises(npa.InputError, match="latent_alignment=false"):
        align(nn.Sequential(nn.AdaptiveAvgPool1d(1), nn.Flatten()), torch.zeros(2, 2, 8))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder, 4, [("open", 0.0, 24), ("closed", 1.2, 16)])
    return folder


def datamodule(study, adapt):
    condition = npa.Preprocess(calibration=8)
    training = Training(max_epochs=1, batches_per_epoch=4)
    data = npa.EEGDataModule(npa.Data(name="files", root=str(study), window=1.0), condition, training, adapt=adapt)
    data.select(Fold(data.subjects[:2], [], data.subjects[2:]))
    return data


@pytest.mark.parametrize("adapt", ["subject", "first"])
def test_batches_hold_whole_people_and_calibrate_only_by_what_may(adapt, study):
    data = datamodule(study, adapt)
    train = data.training_view.train
    places = data.signal.places
    signals = data.bank[torch.arange(len(places))].flatten(1)
    seen = []
    shuffled = ShuffledPeople(train, data.labels, data.training, np.random.default_rng(0))
    for batch in [*shuffled, *PeopleInTurn(train, data.labels)]:
        for windows, targets in zip(*batch, strict=True):
            rows = torch.cdist(windows.flatten(1), signals).argmin(1).numpy()
            assert places.subject[rows].nunique() == 1 and set(places.subject[rows]) <= set(data.fold.train_subjects)
            assert targets.tolist() == data.targets[rows[: len(targets)]].tolist()
            assert places.weight[rows[-len(targets) :]].notna().all()
            assert len(rows) == len(targets) * (2 if adapt == "first" else 1)
            seen.append(rows[: len(targets)])
    assert sorted(np.concatenate(seen[-2:])) == train.rows.tolist()


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
@pytest.mark.parametrize("network", ["lstm.LSTMDecoder", "rhythm_net.RhythmNet", "line_net.LineNet"])
def test_a_prediction_depends_on_no_batch_and_on_no_other_person(network, adapt, study):
    data = datamodule(study, adapt)
    model = Model(name="network", target=f"npa.decoding.models.{network}", latent_alignment=True, lr=0.01)
    probabilities = fit_network(model, data).probabilities
    test = data.view().test
    together = probabilities(test)
    assert together.std(0).min() > 0.005
    np.testing.assert_allclose(probabilities(replace(test, batch_size=3)), together, atol=1e-5)
    np.testing.assert_allclose(probabilities(test.at(test.rows[-1:])), together[-1:], atol=1e-5)

    def reweighted(factors):
        weights = test.origins.weights
        return replace(test, origins=replace(test.origins, weights=weights * np.resize(factors, len(weights))))

    assert np.allclose(probabilities(reweighted([1, np.nan])), together, atol=1e-5) == (adapt == "none")
    np.testing.assert_array_equal(probabilities(reweighted(np.arange(1.0, 50))), together)


def with_three_unequal_classes(effect):
    """The last subject lacks a class. With an `effect`, each class has a rhythm of its own."""
    rng = np.random.default_rng(1)
    recordings = []
    for subject in range(8):
        for frequency, seconds in [(6, 24), (11, 12), (22, 16)][: 2 if subject == 7 else 3]:
            x = white(rng, seconds, 4)
            x[:2] += effect * np.sin(2 * np.pi * frequency * np.arange(x.shape[1]) / RATE)
            recordings.append(npa.Recording(as_raw(x), subject, label=f"at {frequency}"))
    return recordings


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
@pytest.mark.parametrize("model", ["lstm", "shallow", "eegnet", "best_network"])
def test_noise_is_at_chance_and_predict_agrees_with_the_run(model, adapt):
    recordings = with_three_unequal_classes(effect=0)
    settings = BRIEF | {"model.latent_alignment": True, "trainer.max_epochs": 1 if model == "best_network" else 3}
    result = npa.train(recordings, preprocess="raw", model=model, adapt=adapt, settings=settings, **HALVES)
    assert is_at_chance(result) and result.score < 0.4
    stored = result.predictions.query("subject == '0'")
    own = [each for each in recordings if each.subject == 0]
    again = npa.predict(result, own, fold=int(stored.fold.iloc[0]), balance="equal")
    np.testing.assert_allclose(again.filter(like="p_"), stored.filter(like="p_"), atol=1e-4)


def test_weighted_statistics_would_be_a_leak_that_the_noise_control_finds(monkeypatch):
    """A window of a rare class counts for more in a class-weighted mean, which then fits it better."""
    recordings = as_files(white, [("long", 32), ("short", 4)], 8, 12)
    settings = BRIEF | {"data.balance": "all", "folds.workers": 1}
    study = {"preprocess": "raw", "model": "rhythm_net", "control": "noise", "settings": settings} | HALVES
    assert is_at_chance(npa.train(recordings, **study))

    targets = np.tile(np.repeat([0, 1], [64, 8]), 8)

    def balanced(rows):
        classes = [own for target in (0, 1) if len(own := rows[targets[rows] == target])]
        return np.concatenate([np.resize(own, len(rows) // len(classes)) for own in classes])

    dealt, calibrating = ShuffledPeople._dealt, Windows.calibrating
    monkeypatch.setattr(ShuffledPeople, "_dealt", lambda *given: [np.r_[own, balanced(own)] for own in dealt(*given)])
    monkeypatch.setattr(
        Windows, "calibrating", lambda *given: (rows := balanced(calibrating(*given)[0]), np.ones(len(rows)))
    )
    leaking = npa.train(recordings, **study)
    assert not is_at_chance(leaking) and leaking.score > 0.6


def test_one_state_alone_is_misjudged_as_predict_says_and_not_under_adapt_none(recwarn):
    recordings = with_three_unequal_classes(effect=2)
    new, known = recordings[:3], recordings[3:]
    unlabelled = [npa.Recording(new[0].data, "new")]
    adapting, fixed = (
        npa.train(known, preprocess="raw", model="rhythm_net", adapt=adapt, settings=BRIEF, **HALVES)
        for adapt in ("subject", "none")
    )
    recwarn.clear()
    assert adapting.score > 0.9 and (npa.predict(fixed, unlabelled).predicted == "at 6").mean() > 0.9
    assert (npa.predict(adapting, new).predicted[:48] == "at 6").mean() > 0.9
    assert not [each for each in recwarn if "shares" in str(each.message)]
    with pytest.warns(npa.NpaWarning, match=r"shares of the training \(at 6 35 %, at 11 35 %, at 22 30 %\)"):
        assert (npa.predict(adapting, unlabelled).predicted == "at 6").mean() < 0.7


def test_groups_keep_their_difference_and_a_person_gets_one_prediction(study):
    rng = np.random.default_rng(0)
    gains = np.array([[1, 1, 1, 1], [1.5, 1, 1, 1]])[..., None]
    people = [npa.Recording(as_raw(gains[at % 2] * white(rng, 10, 4)), at, label="ab"[at % 2]) for at in range(12)]
    result = npa.train(people, preprocess="raw", model="best_network", settings=BRIEF, **HALVES)
    assert result.score == 1 and (result.predictions.groupby("subject").p_a.nunique() == 1).all()
    (section,) = npa.compare(result.folder).sections
    assert "standardised over the training subjects" in methods_paragraph(section.pipelines)
    stored = result.predictions.query("subject == '0'")
    again = pd.DataFrame(npa.predict(result, people[:1], fold=int(stored.fold.iloc[0])))
    np.testing.assert_allclose(again.p_a, stored.p_a, atol=1e-5)
    with pytest.raises(npa.InputError, match="whole people"):
        npa.train(study, model="lstm", settings={"model.pool_windows": True}, **HALVES)


def test_ranks_get_as_many_batches_each_and_no_window_twice(study):
    data = datamodule(study, "subject")
    train = data.training_view.train
    rows = torch.arange(len(data.windows))  # As labels, they show which windows a batch holds.
    one_pass = Training(batch_size=16, min_batches=1, usual_windows=None)
    ranks = [ShuffledPeople(train, rows, one_pass, np.random.default_rng(0), rank, 2) for rank in (0, 1)]
    served = np.array([[batch.targets.numpy() for batch in own] for own in ranks])
    assert served.shape == (2, 2, 1, 16) and sorted(served.flat) == train.rows.tolist()
