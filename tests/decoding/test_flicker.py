import mne
import numpy as np
import pytest
import torch
from sklearn.cross_decomposition import CCA as Reference

import npa
from npa.decoding.models.flicker import CCA
from tests.nulls import HALVES, as_raw
from tests.signals import coloured


def flicker(names, rates, as_files=False):
    """Each subject's response has its own pattern, beneath a background that their channels share."""
    given = []
    for subject in range(6):
        rng, order = np.random.default_rng(subject), np.arange(36) % len(names)
        order = np.sort(order) if as_files else rng.permutation(order)
        x = (rng.normal(size=(6, 6)) + 3) @ coloured(1, 6, 72, 128, subject)
        phases = 2 * np.pi * np.array(rates)[order, None] * np.arange(256) / 128 + rng.uniform(0, 6, (36, 1))
        x += 0.06 * x.std() * rng.normal(size=(6, 1)) * (np.sin(phases) * (np.array(rates)[order, None] > 0)).ravel()
        if as_files:
            parts = zip(names, np.split(x, len(names), 1), strict=True)
            given += [npa.Recording(as_raw(part), subject, label=name) for name, part in parts]
        else:
            raw = as_raw(x).set_annotations(mne.Annotations(2.0 * np.arange(36), 0, np.array(names)[order]))
            given.append(npa.Recording(raw, subject, events={name: name for name in names}))
    return given


def test_the_correlations_are_scikit_learns():
    x, times = np.random.default_rng(0).normal(size=(3, 4, 200)), np.arange(200) / 128
    ours = CCA(4, 200, 2, 128, ["8.5Hz", "f13"]).extract(lambda: [torch.tensor(x).float()], {})
    for column, rate in enumerate((8.5, 13)):
        waves = np.array([wave(2 * np.pi * rate * n * times) for n in (1, 2) for wave in (np.sin, np.cos)]).T
        pairs = (Reference(1, tol=1e-12, max_iter=5000).fit_transform(each.T, waves) for each in x)
        np.testing.assert_allclose(
            ours[:, column], [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in pairs], atol=1e-4
        )


@pytest.mark.parametrize(
    ("names", "rates", "settings"),
    [
        (["8", "10", "12"], [8, 10, 12], {}),
        (["rest", "13 Hz", "17 Hz"], [0, 13, 17], {}),
        (["left", "right"], [9, 11], {"model.frequencies": {"left": 9, "right": 11}}),
        (["left", "right"], [9, 11], {"model.frequencies": [11, 9]}),
    ],
)
def test_cca_takes_its_rates_from_the_names_or_a_setting(names, rates, settings):
    given = flicker(names, rates)
    result = npa.train(given, preprocess="highpass", model="cca", settings=settings, **HALVES)
    own = result.predictions.query("subject == '0'")
    assert result.score > 0.8
    assert npa.predict(result.folder, given[:1], fold=own.fold.iloc[0]).predicted.tolist() == own.predicted.tolist()


@pytest.mark.parametrize("names", [["left", "right"], ["1", "2"]])
def test_cca_without_rates_is_refused(names):
    with pytest.raises(npa.InputError, match=r"model\.frequencies"):
        npa.train(flicker(names, [9, 11]), model="cca", **HALVES)


@pytest.mark.parametrize("as_files", [False, True])
def test_the_recipe_finds_flicker_by_its_fine_spectrum(as_files):
    given = flicker(["a", "b", "c"], [14, 15, 16], as_files)
    result = npa.train(given, experiment="best", **HALVES)
    own = result.predictions.query("subject == '0'")
    assert result.score > 0.85
    again = npa.predict(result.folder, [each for each in given if each.subject == 0], fold=own.fold.iloc[0])
    np.testing.assert_allclose(again.p_a, own.p_a, atol=1e-4)


def test_the_spatial_filter_does_for_the_plain_spectrum_what_its_own_whitening_does():
    conditions = {"plain": "highpass", "white": npa.Preprocess.named("npa_spatial", colour="white")}
    plain = {"model": "spectrum", "settings": {"model.whiten": False}}
    scores = npa.sweep(flicker(["a", "b"], [14, 16]), preprocess=conditions, **plain, **HALVES).runs
    assert scores[0].score < 0.65 and scores[1].score > 0.85
