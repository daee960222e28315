"""Background or rhythms, where the simulation knows the answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import npa
from npa.comparison.breakdowns.shares import Share, SpectralShares
from npa.preprocessing.step import Calibrated, Step
from tests.people import study
from tests.truths import RATE, as_raw, signal, two_groups, two_states, with_a_source

LSTM = {"model": "lstm", "preprocess": "npa"}
TRAINED = {"trainer.max_epochs": 6, "trainer.batches_per_epoch": 20}
PARTS = ["offset", "exponent", "delta", "theta", "alpha", "beta", "gamma"]


def shares(result):
    return npa.spectral_shares(result, split=True, progress=False).set_index("part").share


def assert_only(found, part):
    whole, other = ("background", "rhythms") if part in ("offset", "exponent") else ("rhythms", "background")
    assert found[[whole, part]].min() >= 0.8, found
    assert found[[other, *(each for each in PARTS if each != part)]].max() <= 0.2, found
    assert found[["background", "rhythms", "other"]].sum() == pytest.approx(1)


@pytest.mark.parametrize("knee", [False, True])
@pytest.mark.parametrize("part", ["exponent", "offset", "alpha"])
@pytest.mark.parametrize("recipe", [{"experiment": "best"}, LSTM], ids=["best", "lstm"])
def test_the_part_that_differs_gets_the_share(recipe, part, knee):
    assert_only(shares(study(two_states(part, knee=knee, mixed=knee), TRAINED, **recipe)), part)


def test_a_knee_does_not_pass_for_a_rhythm():
    found = shares(study(two_states("knee", 6, knee=True)))
    assert found["background"] > 0.8 and abs(found["rhythms"]) < 0.2


def test_an_evoked_response_is_named_and_does_not_pass_for_a_rhythm():
    result = study([with_a_source(person, evoked=True) for person in range(6)], {"data.window": 1.0}, experiment="best")
    with pytest.warns(npa.NpaWarning, match="evoked response"):
        found = shares(result)
    assert found["evoked"] > 0.8 and found[["background", "rhythms"]].abs().max() < 0.2


def test_a_rhythm_that_a_cue_brings_about_is_no_evoked_response():
    found = shares(study([with_a_source(person, False, noise=0.3) for person in range(6)], {"data.window": 1.0}))
    assert found["alpha"] > 0.8 and abs(found["evoked"]) < 0.2


@pytest.mark.parametrize("adapt", ["none", "baseline", "first", "labelled"])
def test_the_kept_calibration_does_not_adapt_the_change_away(adapt):
    settings = {"preprocess.calibration": 16, "data.baseline": "less"}
    found = shares(study(two_states("exponent", 6, n_chans=1), settings, preprocess="npa", adapt=adapt))
    assert found["background"] > 0.8 and found["rhythms"] < 0.2


@pytest.mark.parametrize(("part", "whole"), [("exponent", "background"), ("alpha", "rhythms")])
def test_groups_are_compared_by_their_spectra(part, whole):
    assert shares(study(two_groups(part), experiment="best"))[whole] > 0.8


def test_a_number_of_each_person_is_explained_by_the_slope_of_the_spectrum():
    recordings = [
        npa.Recording(as_raw(signal(at, "alpha", at / 4, seconds=20)), at, columns={"age": 20 + at}, target="age")
        for at in range(20)
    ]
    found = shares(study(recordings, experiment="best"))
    assert found["rhythms"] > 0.75 and found["background"] < 0.25


def test_a_number_over_time_moves_its_context_with_it():
    recordings = []
    for person in range(6):
        levels = np.random.default_rng(person).permutation(8) / 4
        x = np.hstack([signal(person, "exponent", level, seconds=16, n_chans=1) for level in levels])
        spans = pd.DataFrame({"onset": 16.0 * np.arange(8), "duration": 16.0, "level": levels})
        recordings.append(npa.Recording(as_raw(x), person, target=spans))
    found = shares(study(recordings, {"model.context": [4, 4]}, experiment="best"))
    assert found["background"] > 0.8 and found["rhythms"] < 0.2


def test_a_users_estimator_within_subjects_and_a_person_without_a_class():
    def log_spectrum(x):
        return np.log(np.abs(np.fft.rfft(x)).mean(1))

    model = make_pipeline(FunctionTransformer(log_spectrum), LogisticRegression())
    assert shares(study(two_states("alpha", 5), model=model, folds="within"))["alpha"] > 0.75
    table = npa.spectral_shares(study(two_states("offset", 7)[1:]), progress=False)
    assert table.part.tolist() == ["background", "rhythms", "other"] and table.low[0] < 1 < table.high[0] + 0.05


def test_a_decoder_at_chance_gets_no_shares(tmp_path):
    result = study(two_states("nothing", 6))
    with pytest.warns(npa.NpaWarning, match="not above chance"):
        assert npa.spectral_shares(result, progress=False).empty
    assert "There are no shares" in result.report(tmp_path / "report.html").read_text()


def test_spectra_that_the_model_cannot_fit_get_no_shares():
    def combed(x):
        freqs = np.fft.rfftfreq(x.shape[1], 1 / RATE)
        return np.fft.irfft(np.fft.rfft(x) * np.where(freqs % 4 < 2, 1, 0.03))

    recordings = [replace(each, data=as_raw(combed(each.data.get_data()))) for each in two_states("offset", 6)]
    with pytest.warns(npa.NpaWarning, match="fits the spectra poorly"):
        assert npa.spectral_shares(study(recordings), progress=False).empty


def test_a_band_pass_that_no_header_states_narrows_the_fit():
    def filtered(raw):
        return as_raw(raw.copy().filter(5, 28, method="iir", iir_params={"order": 8, "ftype": "butter"}).get_data())

    found = shares(study([replace(each, data=filtered(each.data)) for each in two_states("alpha")]))
    assert found["alpha"] > 0.8 and found["background"] < 0.2


class Rectified(Calibrated):
    def __call__(self, piece):
        return piece.abs()


class Rectify(Step):
    def calibrate(self, calibration) -> Rectified:
        return Rectified()


def test_a_step_that_is_not_linear_gets_no_shares():
    result = study(two_states("offset", 6), {"preprocess.steps": [{"_target_": f"{__name__}.Rectify"}]})
    with pytest.warns(npa.NpaWarning, match="not a fixed linear filter"):
        assert npa.spectral_shares(result, progress=False).empty


def test_a_share_that_rounds_to_zero_has_no_sign_but_an_end_of_its_interval_does():
    wholes = [Share("background", -0.001, -0.002, 0.1), Share("rhythms", 1.002, 0.9, 1.1), Share("other", -0.001, 0, 0)]
    parts = [Share("offset", 0, 0, 0, "background"), Share("alpha", 1, 0.9, 1.1, "rhythms")]
    first = SpectralShares(wholes + parts).sentences[0]
    assert "for 0.00 (95 % interval -0.00 to 0.10)" in first
    assert first.endswith("the remaining 0.00.")
