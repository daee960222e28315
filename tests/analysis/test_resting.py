import csv
import json
import shutil

import mne
import numpy as np
import pytest
from specparam import SpectralModel

import npa
from npa.analysis.spectral import distinct_peaks, spectral
from tests.signals import make_raw
from tests.studies import refused, run


def library_exponent(freqs, power, freq_range, **settings):
    model = SpectralModel(max_n_peaks=6, verbose=False, **settings)
    model.fit(freqs, power, freq_range)
    return model.get_params("aperiodic", "exponent")


def mne_psd(path, n_fft):
    raw = mne.io.read_raw(path, preload=True)
    x = raw.get_data()
    if not np.diff(x[:, -9:]).any():  # constant padding
        x = x[:, : np.flatnonzero(np.diff(x).any(0))[-1] + 1]
    power, freqs = mne.time_frequency.psd_array_welch(
        x, raw.info["sfreq"], n_fft=n_fft, n_overlap=n_fft // 2, window="hann"
    )
    return [name.removeprefix("EEG ").strip(".") for name in raw.ch_names], freqs, power * 1e12


@pytest.mark.parametrize("file", ["adolescents/S10W1.edf", "eegmat/Subject01_1.edf", "eegmmidb/S002R02.edf"])
def test_spectral_equals_mne_and_specparam(data, file):
    result = spectral({"eo": data / file})["eo"]
    names, freqs, power = mne_psd(data / file, 1024)
    power = dict(zip(names, power, strict=True))
    bands = result["band_power"]
    for band, each in bands.items():
        inside = (freqs >= each["range"][0]) & (freqs < each["range"][1])
        left, right = (power[name][inside].sum() * freqs[1] for name in ("F3", "F4"))
        assert each["absolute"]["F3"] == pytest.approx(left, rel=0.01)
        assert result["asymmetry"]["F3-F4"][band]["index"] == pytest.approx(np.log(right / left), abs=0.01)
    for name in ("F3", "Cz", "Pz", "O1", "O2"):
        expected = library_exponent(freqs, power[name], [2, 40], peak_width_limits=(1, 8), min_peak_height=0.1)
        assert result["aperiodic"][name]["exponent"] == pytest.approx(expected, abs=0.02)
    for whole, parts in (("alpha", ["alpha1", "alpha2"]), ("beta", ["beta1", "beta2", "beta3", "high_beta"])):
        assert bands[whole]["relative"]["O1"] == pytest.approx(sum(bands[part]["relative"]["O1"] for part in parts))
    assert (len(result["asymmetry"]), result["missing_pairs"]) == (7, [])


@pytest.mark.parametrize("subject", [1, 2, 3, 4])
def test_occipital_alpha_rises_with_closed_eyes(data, subject):
    files = {"eo": data / f"eegmmidb/S00{subject}R01.edf", "ec": data / f"eegmmidb/S00{subject}R02.edf"}
    result = spectral(files, preprocess="npa" if subject == 1 else "raw", max_n_peaks=3)["ec"]
    assert result["alpha_reactivity"]["ratio"] > 4
    assert 9 < result["alpha_peak_hz"] < 12


@pytest.mark.painted
def test_the_command_reports_what_it_cannot_measure_as_unavailable(tmp_path, capsys):
    for name, alpha in (("<b>o.fif", 0), ("c.fif", 1)):
        npa.write(make_raw(60, 80, alpha=alpha), tmp_path / name)
    assert (
        run(
            "spectral",
            "--eo",
            tmp_path / "<b>o.fif",
            "--ec",
            tmp_path / "c.fif",
            "--out",
            tmp_path,
            "--bands",
            "mu=9-11",
            "--n-fft",
            512,
        )
        == 0
    )
    assert "not diagnosis" in capsys.readouterr().out
    opened, closed = (json.loads((tmp_path / f"spectral_resting_{name}.json").read_text()) for name in ("eo", "ec"))
    assert opened.keys() == closed.keys()
    assert (opened["band_power"]["gamma"]["absolute"], opened["asymmetry"]["F3-F4"]["gamma"]["index"]) == (None, None)
    assert (opened["missing_pairs"], opened["band_power"]["mu"]["range"]) == (["T3-T4", "T5-T6", "F7-F8"], [9, 11])
    assert closed["alpha_peak_hz"] == pytest.approx(10, abs=1)
    assert "<b>" not in (tmp_path / "report.html").read_text()
    assert "n_fft" in refused(capsys, "spectral", tmp_path / "c.fif", "--out", tmp_path, "--n-fft", "x")


def test_close_and_small_peaks_are_left_out():
    assert distinct_peaks([(9, 0.5, 1), (10, 1, 1), (20, 0.31, 1), (30, 0.29, 1)], 2, 0.3) == [
        [10, 1, 1],
        [20, 0.31, 1],
    ]


def test_analyze_equals_mne_and_specparam(data):
    _, freqs, power = mne_psd(data / "adolescents/022w1.edf", 256)
    expected = library_exponent(freqs, power.mean(0), [1, 20], peak_width_limits=(0.5, 12), min_peak_height=0.05)
    result = npa.analyze(data / "adolescents/022w1.edf")
    assert (result["exponent"], result["fit_quality"]) == (pytest.approx(expected, abs=0.02), "high")


def test_analyze_drops_a_loud_channel_and_sees_the_condition(tmp_path):
    raw = make_raw(120)
    raw[0] = np.random.default_rng(0).normal(0, 1e-3, raw.n_times)
    npa.write(raw, tmp_path / "a.fif")
    result = npa.analyze(tmp_path / "a.fif")
    assert (result["exponent"], result["dropped_channels"]) == (pytest.approx(1.5, abs=0.1), ["Fp1"])
    assert npa.analyze(tmp_path / "a.fif", high_r_squared=1)["fit_quality"] == "acceptable"
    npa.write(make_raw(120), tmp_path / "b.fif")
    assert npa.analyze(tmp_path / "b.fif", preprocess="whiten")["exponent"] == pytest.approx(0, abs=0.15)


def test_a_batch_goes_on_past_a_corrupt_file_and_names_stay_text(data, tmp_path, monkeypatch, capsys):
    files = sorted((data / "adolescents").resolve().glob("*.edf"))
    monkeypatch.chdir(tmp_path)
    shutil.copy(files[0], "=1+1.edf")
    (tmp_path / "corrupt.edf").write_bytes(b"x" * 999)
    assert "corrupt.edf" in refused(capsys, "analyze", "=1+1.edf", "corrupt.edf", *files, "--csv", "out.csv")
    first, corrupt, *rest = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (first["file"], first["exponent"]) == ("'=1+1.edf", rest[0]["exponent"])
    assert (corrupt["exponent"], "header" in corrupt["error"]) == ("", True)
    assert [row["file"] for row in rest if not row["error"]] == list(map(str, files))
