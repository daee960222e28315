"""Epochs in, Epochs out."""

import mne
import numpy as np
import pytest

import npa
from tests.signals import make_raw

FUNCTIONS = [npa.amplify, npa.remove_line_noise, npa.remove_blinks, lambda x: npa.preprocess(x, "npa_spatial")]


def cut(raw, seconds):
    return mne.make_fixed_length_epochs(raw, seconds, preload=False)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_epochs_come_back_as_epochs_and_are_not_changed(function):
    epochs = cut(make_raw(80), 8.0).load_data()
    before = epochs.get_data()
    output = function(epochs)
    assert isinstance(output, mne.BaseEpochs) and output.get_data().shape == before.shape
    assert np.array_equal(output.events, epochs.events) and np.array_equal(epochs.get_data(), before)


def test_no_trial_is_filtered_into_the_next():
    epochs = cut(make_raw(80), 8.0).load_data()
    order = np.random.default_rng(0).permutation(len(epochs))
    shuffled = mne.EpochsArray(epochs.get_data()[order], epochs.info)
    output = npa.amplify(epochs).get_data()
    np.testing.assert_allclose(npa.amplify(shuffled).get_data(), output[order], atol=0.01 * output.std())
    whole = cut(npa.amplify(make_raw(80)), 8.0).get_data()
    middle = np.s_[..., 384:640]
    assert np.corrcoef(output[middle].ravel(), whole[middle].ravel())[0, 1] > 0.98


def test_short_trials_get_a_warning():
    with pytest.warns(npa.NpaWarning, match="too short for the filter"):
        npa.amplify(cut(make_raw(80), 1.0))


def test_analyze_takes_a_raw_or_epochs(tmp_path):
    npa.write(raw := make_raw(80), tmp_path / "a.fif")
    expected = npa.analyze(tmp_path / "a.fif")["exponent"]
    assert npa.analyze(raw)["exponent"] == pytest.approx(expected, abs=1e-4)
    assert npa.analyze(cut(raw, 8.0))["exponent"] == pytest.approx(expected, abs=0.05)
