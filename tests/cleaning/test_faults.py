import json

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import freqz

import npa
from npa.filters.drift import drift_kernel
from npa.recordings.sets.faults import plant_faults
from npa.recordings.sets.simulated import simulate
from tests.signals import NAMES, band_power, coloured, make_raw
from tests.studies import refused, run, score, train, write_study

FAULTS = {"drift_mv": 3, "glitches": 3, "rail_seconds": 12}


def spoiled(raw, seed=0, **faults):
    raw = raw.copy()
    return raw, plant_faults(raw, np.random.default_rng(seed), **faults)


def covered(marks, raw, margin=0.0, channel=None):
    mask = np.zeros(raw.n_times, bool)
    for mark in marks:
        if channel is None or channel in mark["ch_names"]:
            mask |= (raw.times >= mark["onset"] - margin) & (raw.times < mark["onset"] + mark["duration"] + margin)
    return mask


def correlations(first, second, mask):
    rows = zip(first.get_data("eeg", exclude=()), second.get_data("eeg", exclude=()), strict=True)
    return np.array([np.corrcoef(a[mask], b[mask])[0, 1] for a, b in rows])


@pytest.mark.parametrize("seed", range(6))
def test_planted_faults_are_found_on_their_channels_in_any_unit_and_blinks_are_not(seed):
    raw, truth = spoiled(simulate(seed, 60, 1.0, 0), seed, steps=1, flat_seconds=3, **FAULTS)
    found = npa.find_bad_spans(raw.apply_function(lambda x: x * [1, 1e6, 1e-7][seed % 3]))
    for name in raw.ch_names:
        marked = covered(found, raw, channel=name)
        assert not (covered(truth, raw, channel=name) & ~marked).any()
        assert not (marked & ~covered(truth, raw, 1.3, name)).any()


@pytest.mark.parametrize(
    ("fault", "kind"), [("glitches", "glitch"), ("steps", "step"), ("rail_seconds", "rail"), ("flat_seconds", "flat")]
)
def test_a_fault_is_named_for_its_kind_and_lies_right_in_a_cropped_recording(fault, kind):
    raw, truth = spoiled(make_raw(60).crop(5), **{fault: 1})
    (mark,) = raw.set_annotations(npa.find_bad_spans(raw)).annotations
    assert (mark["description"], mark["ch_names"]) == (f"BAD_{kind}", truth[0]["ch_names"])
    assert mark["onset"] - raw.first_time == pytest.approx(truth.onset[0], abs=0.25)


def test_clipping_is_a_rail_and_strong_alpha_is_not_bad():
    raw = make_raw(60)
    raw[8, 2000:4000] = raw.get_data()[8, 2000:4000] + 8 * raw.get_data().std() * np.sin(20 * np.pi * raw.times[:2000])
    assert not npa.find_bad_spans(raw)
    raw[0] = np.minimum(raw.get_data()[0], np.quantile(raw.get_data()[0], 0.99))
    assert set(npa.find_bad_spans(raw).description) == {"BAD_rail"}


@pytest.mark.parametrize("size", [1e-3, 1e3], ids=["dead", "wild"])
def test_the_good_part_is_found_when_most_of_the_recording_is_bad(size):
    raw = make_raw(100).apply_function(lambda x: x * np.where(np.arange(len(x)) < 40 * 128, 1, size))
    marked = covered(npa.find_bad_spans(raw), raw)
    assert (marked[: 39 * 128].any(), marked[41 * 128 :].all()) == (False, True)


@pytest.mark.parametrize("file", ["eegmat/Subject03_1.edf", "eegmmidb/S001R04.edf", "formats/eeglab_data.set"])
def test_faults_in_a_real_recording_stay_where_they_are(data, file, tmp_path):
    clean = npa.read(data / file)
    raw, truth = spoiled(clean, **FAULTS)
    far = ~covered(truth, raw, 10) & (raw.times < raw.times[-1] - 2)
    assert correlations(npa.preprocess(raw, "npa"), npa.preprocess(clean, "npa"), far).min() > 0.95
    raw.save(tmp_path / "raw.fif", fmt="double")
    assert npa.analyze(tmp_path / "raw.fif")["exponent"] == pytest.approx(npa.analyze(data / file)["exponent"], abs=0.1)


def test_a_railed_channel_spares_the_others_and_a_glitch_does_not_ring():
    clean = simulate(1, 100, 1.0, 0)
    raw = clean.copy()
    raw[0, 20 * 256 : 70 * 256], raw[9, 100 * 256 : 100 * 256 + 3] = 0.2, 0.5
    ours, expected = (npa.preprocess(each, "npa", reference="average") for each in (raw, clean))
    _, neighbour, *others = correlations(ours, expected, (raw.times > 19) & (raw.times < 71))
    assert (neighbour > 0.8, min(others) > 0.98) == (True, True)  # the blink is now seen at Fp2 alone
    assert correlations(ours, expected, (raw.times > 100.3) & (raw.times < 102)).min() > 0.9
    unmarked = npa.preprocess(raw, "npa", reference="average", bad_spans=False)
    assert correlations(unmarked, expected, (raw.times > 100.3) & (raw.times < 102))[9] < 0.5
    assert not [name for name in unmarked.annotations.description if name.startswith("BAD")]


def test_cleaning_alone_keeps_the_faults_and_a_second_pass_keeps_the_marks():
    clean = simulate(1, 60, 1.0, 0)
    raw, truth = spoiled(clean, glitches=2, rail_seconds=5)
    np.testing.assert_array_equal(npa.preprocess(raw, "raw").get_data(), raw.get_data())
    once = npa.remove_line_noise(raw)
    difference = (once.get_data() - npa.remove_line_noise(clean).get_data())[:, ~covered(truth, raw, 0.3)]
    assert (np.abs(difference).max() < 5e-6, np.abs(once.get_data()).max() > 0.4) == (True, True)
    twice = npa.amplify(npa.amplify(once))
    assert sum(name.startswith("BAD") for name in twice.annotations.description) == 3


@pytest.mark.parametrize("causal", [False, True])
def test_the_drift_filter_stops_drift_and_passes_the_eeg(causal):
    slow, passed = (freqz(drift_kernel(250, 0.5, causal), worN=at, fs=250)[1] for at in ([0, 0.01, 0.05], [0.7, 3, 40]))
    assert np.abs(slow).max() < 1e-3
    np.testing.assert_allclose(np.abs(passed), 1, atol=0.01)


def test_a_stream_loses_its_drift_whatever_the_chunks():
    x = 1e-5 * coloured(1, 2, 40)
    drifting = x + 0.05 + 2e-3 * np.sin(0.1 * np.arange(x.shape[1]) / 256)
    amp = npa.Amplifier(npa.SpectralFit(0, 50, 2), 256)
    stream = amp.stream(drift=0.5)
    chunked = np.hstack([stream(chunk) for chunk in np.array_split(drifting, 77, axis=1)])
    np.testing.assert_allclose(chunked, amp.stream(drift=0.5)(drifting), atol=1e-12)
    assert np.std((chunked - amp.stream(drift=0.5)(x))[:, 15 * 256 :]) < 0.01 * x.std()


def test_artefacts_too_small_to_mark_do_not_own_the_fit(tmp_path):
    clean = make_raw(240)
    raw = clean.copy()
    burst = 6 * clean.get_data().std() * np.sin(4 * np.pi * raw.times[:384]) * np.hanning(384) * 3
    for start in (3000, 12000, 21000):
        raw[:, start : start + 384] = raw.get_data()[:, start : start + 384] + burst
    gains = []
    for name, each in (("a", clean), ("b", raw)):
        npa.amplify(each, tmp_path / f"{name}.fif", bad_spans=False)
        gains.append(npa.Amplifier.load(tmp_path / f"{name}.json").fit.model(np.array([2.0])))
    untamed = np.log10(
        band_power(raw.get_data(), 128, 1.5, 2.5).mean() / band_power(clean.get_data(), 128, 1.5, 2.5).mean()
    )
    assert abs(gains[1] - gains[0]) < 0.5 * untamed


@pytest.mark.parametrize(
    "fit", [npa.fit_spectrum, lambda *spectrum, **options: npa.fit_spectra(*spectrum, **options)[0]]
)
def test_a_fit_that_no_brain_has_is_repeated_without_a_knee(fit):
    freqs = np.arange(0.5, 45, 0.1)
    cliff = 1 / (1 + (freqs / 25) ** 12)
    assert fit(freqs, cliff, plausible=False, max_n_peaks=0).exponent > 10
    with pytest.warns(npa.NpaWarning, match="brain signal"):
        assert fit(freqs, cliff, max_n_peaks=0).knee == 0


def test_all_conditions_keep_the_same_windows_and_faults_cost_little(tmp_path):
    common = ["data.n_subjects=4", "data.n_trials=100", "model=waveform"]
    faults = [f"data.{key}={value}" for key, value in FAULTS.items()]
    raw, fitted = (train(tmp_path / name, *common, *faults, f"preprocess={name}") for name in ("raw", "npa"))
    assert raw["data_digest"] == fitted["data_digest"]
    assert score(fitted) == pytest.approx(score(train(tmp_path / "clean", *common)), abs=0.04)
    assert [round(each["good_share"], 1) for each in fitted["quality"].values()] == [0.9] * 4
    assert pd.read_csv(tmp_path / "npa/bad_spans.csv").description.value_counts()["BAD_rail"] == 4


def test_a_run_says_who_lost_what_and_how_to_leave_a_subject_out(tmp_path, capsys):
    def spoil(raw, subject, label):
        if (subject, label) == (0, "open"):
            raw[:, 4 * 128 :] = raw.get_data()[:, 4 * 128 :] * 1e3
        if (subject, label) == (1, "open"):
            raw[3, 5 * 128 :] = 0.2
        if subject == 3:
            raw[:] = 0.2
        return raw

    study = [*write_study(tmp_path, 4, [("open", 0, 40), ("closed", 1.2, 20)], spoil), "model=bandpower"]
    message = refused(capsys, "train", *study, f"output_dir={tmp_path}/run")
    assert "Subject 0" in message and "data.balance=all" in message  # one window is left of a class
    study.append("data.balance=all")
    message = refused(capsys, "train", *study, f"output_dir={tmp_path}/run")
    assert "Subject 3" in message and "data.exclude=[3]" in message
    results = train(tmp_path / "run", *study, "data.exclude=[3]")
    first, second, third = results["quality"].values()
    assert (first["windows_lost"], round(first["good_share"], 1)) == ({"open": 0.95, "closed": 0}, 0.4)
    assert (second["bad_channels"], second["windows_lost"]["open"], third["good_share"]) == ([NAMES[3]], 0, 1)
    assert "Subject 0: Only 40% of the signal" in json.dumps(results["warnings"])
    assert "Subject 0: 'open' lost 95% of its windows" in json.dumps(results["warnings"])


def test_the_command_annotates_faults_unless_told_not_to(tmp_path):
    npa.write(spoiled(make_raw(60), glitches=1)[0], tmp_path / "in.fif")
    for name, flags in (("a", ["--report"]), ("b", ["--no-bad-spans", "--drift", 0])):
        assert run("amplify", tmp_path / "in.fif", tmp_path / f"{name}.fif", *flags) == 0
    assert [len(mne.io.read_raw(tmp_path / f"{name}.fif").annotations) for name in "ab"] == [1, 0]


def test_a_real_p300_survives_npa(data, tmp_path):
    study = ["data=files", f"data.root={data}/p300/manifest.csv", "data.window=1.0", "folds=kfold", "model=waveform"]
    results = train(tmp_path, *study)
    assert results["summary"]["auc"]["mean"] > 0.7
    assert "units" not in json.dumps(results["warnings"])  # minutes at the rail say nothing about them
