import mne
import numpy as np
import pytest
from scipy.signal import detrend, find_peaks

import npa
from npa.recordings.sets.simulated import simulate
from tests.signals import band_power, make_raw


def test_real_line_noise_ends_level_with_its_flanks(data):
    raw = npa.read(data / "eegmmidb/S004R01.edf")
    before, after = raw.get_data(), npa.remove_line_noise(raw).get_data()

    def flanks(x):
        return (band_power(x, 160, 56, 59) + band_power(x, 160, 61, 64)).mean() / 2

    assert band_power(before, 160, 60, 60).mean() > 50 * flanks(before)
    assert abs(10 * np.log10(band_power(after, 160, 60, 60).mean() / flanks(after))) < 3
    assert flanks(after) == pytest.approx(flanks(before), rel=0.05)


@pytest.mark.parametrize("mains", [49.93, 60.0, 60.11])
def test_mains_and_harmonics_go_and_the_signal_stays(mains):
    clean = make_raw(41, 500)
    hum = sum(2e-5 / n * np.sin(2 * np.pi * n * mains * clean.times + n) for n in (1, 2, 3))
    noisy = clean.copy().apply_function(lambda x: x + hum + 0.02)
    assert np.std(npa.remove_line_noise(noisy).get_data() - 0.02 - clean.get_data()) < 0.03 * hum.std()


@pytest.mark.parametrize("dropped", [[], ["EOG1", "EOG2"]])
def test_real_blinks_go_and_alpha_stays(data, dropped):
    raw = npa.read(data / "formats/eeglab_data.set").drop_channels(dropped)
    cleaned = npa.remove_blinks(raw)
    before, after = (mne.filter.filter_data(each.get_data("Fpz")[0] * 1e6, 128, 1, 40) for each in (raw, cleaned))
    blinks, _ = find_peaks(before, height=150, distance=64)
    assert (len(blinks), before[blinks].mean() > 250, np.abs(after[blinks]).mean() < 30) == (14, True, True)
    assert band_power(cleaned.get_data("Oz"), 128, 8, 13) == pytest.approx(
        band_power(raw.get_data("Oz"), 128, 8, 13), rel=0.03
    )


def test_simulated_blinks_leave_the_eeg_but_not_the_eog():
    raw = simulate(1, 60, 1.0, 0)
    cleaned = npa.remove_blinks(raw)
    before, after = (abs(np.corrcoef(each.get_data(["Fp1", "VEOG"]))[0, 1]) for each in (raw, cleaned))
    assert (before > 0.6, after < 0.15) == (True, True)
    np.testing.assert_array_equal(cleaned.get_data("VEOG"), raw.get_data("VEOG"))


@pytest.mark.parametrize(
    ("step", "names", "message"),
    [
        (npa.remove_blinks, None, "convincingly"),
        (npa.remove_blinks, ["Fp1", "O1"], "needs 8"),
        (npa.remove_line_noise, None, "neither"),
    ],
)
def test_with_nothing_to_remove_nothing_changes_and_it_says_so(step, names, message):
    raw = make_raw(60, 256).pick(names)
    with pytest.warns(npa.NpaWarning, match=message):
        np.testing.assert_allclose(step(raw).get_data(), raw.get_data(), atol=1e-18)


def test_interpolation_and_average_reference_equal_mne():
    raw = simulate(1, 10, 1.0, 0).pick("eeg")
    raw[3] = 0
    raw[7] = np.random.default_rng(0).normal(0, 1e-3, raw.n_times)
    with pytest.warns(npa.NpaWarning, match="interpolated: F3, Cz"):
        ours = npa.preprocess(raw, "raw", bad_channels="interpolate", reference="average").get_data()
    raw.info["bads"] = ["F3", "Cz"]
    expected = raw.interpolate_bads(origin=(0, 0, 0.04)).set_eeg_reference().get_data()
    np.testing.assert_allclose(ours, expected - expected.mean(1, keepdims=True), atol=1e-12)


def test_detrending_equals_scipy_and_large_seconds_are_marked():
    raw = make_raw(20).crop(2).apply_function(lambda x: x + np.linspace(0, 1e-3, len(x)))
    np.testing.assert_allclose(npa.preprocess(raw, "raw", detrend=True).get_data(), detrend(raw.get_data()), atol=1e-15)
    raw[3, 700] = 5e-3
    assert npa.find_events(npa.preprocess(raw, "raw", reject_uv=500)) == [(5, 1, "BAD_amplitude")]
    assert not raw.annotations


def test_blinks_are_found_under_a_large_common_signal_once_referenced():
    raw = simulate(1, 60, 1.0, 0)
    common = 1e-3 * np.random.default_rng(0).standard_normal(raw.n_times)
    cleaned = npa.preprocess(raw.apply_function(lambda x: x + common, "eeg"), "highpass", reference="average")
    assert abs(np.corrcoef(cleaned.get_data(["Fp1", "VEOG"]))[0, 1]) < 0.15
    np.testing.assert_allclose(cleaned.get_data("eeg").mean(0), 0, atol=1e-15)
