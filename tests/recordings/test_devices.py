"""Devices' exports, and which of their channels are brain signal."""

import mne
import numpy as np
import pytest

import npa
from npa.recordings.channels.standard import positioned
from npa.recordings.sets.simulated import simulate
from tests.files import MUSE, events_of, microvolts, of_kind, prepared, signal, write_edf, write_table
from tests.signals import NAMES, make_raw
from tests.studies import run, score, train, write_study

X = microvolts(8, 10, 250).T.round(2)
UNIX = [f"{1.6e9 + at / 250:.3f}" for at in range(len(X))]
CLOCK = [f"10:00:{at / 250:06.3f}" for at in range(len(X))]
EXG = [f"EXG Channel {number}" for number in range(8)]
SITES = NAMES[:8]
# name: header, the row at a sample, lines above the header, separator, EEG channels
EXPORTS = {
    "openbci.txt": (
        [
            "Sample Index",
            *EXG,
            "Accel Channel 0",
            "Not Used",
            "Not Used",
            "Digital Channel 0 (D11)",
            "Timestamp",
            "Marker Channel",
            "Timestamp (Formatted)",
        ],
        lambda at: [at % 256, *X[at], 0.1, 0, 0, 0, UNIX[at], 3.0 * (at == 1000), CLOCK[at]],
        ["%OpenBCI Raw EXG Data", "%Sample Rate = 250 Hz"],
        ", ",
        EXG,
    ),
    "brainflow.csv": (None, lambda at: [at % 256, *X[at], *[0.0] * 13, UNIX[at], 3.0 * (at == 1000)], [], "\t", EXG),
    "emotiv.csv": (
        [
            "Timestamp",
            "EEG.Counter",
            "EEG.Interpolated",
            *(f"EEG.{name}" for name in SITES),
            "EEG.RawCq",
            "MarkerIndex",
            "MarkerType",
            "MarkerValueInt",
            "EEG.MarkerHardware",
            "CQ.F3",
            "MOT.Q0",
            "POW.F3.Alpha",
        ],
        lambda at: [
            UNIX[at],
            at % 250,
            0,
            *X[at],
            at % 7,
            *([1, 1, 3] if at == 1000 else [""] * 3),
            0,
            4,
            *[at * 0.3 if at % 16 == 0 else ""] * 2,
        ],
        ["title:x, headset type:EPOCX, sampling rate:eeg_250, version:2.1"],
        ",",
        SITES,
    ),
    "wearable.csv": (
        [
            "Time",
            *(f"{name}-Pz" for name in SITES),
            "CM",
            "X1",
            "Trigger",
            "Time_Offset",
            "ADC_Status",
            "ADC_Sequence",
            "Comments",
        ],
        lambda at: [at / 250, *X[at], X[at, 0], X[at, 1], 3 * (1000 <= at < 1010), 0.0, 85, at % 256, ""],
        ["# Mains_Frequency_(Hz) =,60", "# Sample_Frequency_(Hz) =,250"],
        ",",
        SITES,
    ),
    "units.csv": (
        ["s", *["µV"] * 8, "g", ""],
        lambda at: [at / 250, *X[at], X[at, 0], 3 * (at == 1000)],
        ["Study 4", ",".join(["time", *SITES, "Tilt", "marker"])],
        ",",
        SITES,
    ),
    "spaces.txt": (["time", *SITES, "event"], lambda at: [at / 250, *X[at], 3 * (at == 1000)], [], "  ", SITES),
    "untitled.csv": (["time", *SITES], lambda at: [at / 250, *X[at], *[3 * (at == 1000)] * (at > 11)], [], ",", SITES),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_eeg_its_rate_and_its_marker(name, tmp_path):
    header, row, above, separator, eeg = EXPORTS[name]
    raw = npa.read(write_table(tmp_path / name, header, map(row, range(len(X))), above, separator))
    assert (raw.info["sfreq"], of_kind(raw), events_of(raw)) == (250, eeg, [(4, "3")])
    np.testing.assert_allclose(raw.get_data("eeg"), X.T * 1e-6)


def test_an_older_openbci_export_needs_no_header(tmp_path):
    rows = [[at % 256, *X[at], 0, 0, 0, CLOCK[at]] for at in range(len(X))]
    raw = npa.read(
        write_table(tmp_path / "a.txt", None, rows, ["%OpenBCI Raw EEG Data", "%Sample Rate = 250.0 Hz"], ", ")
    )
    assert (raw.info["sfreq"], of_kind(raw)) == (250, EXG)


def test_columns_that_are_no_electrode_are_known_by_name_or_by_their_values(tmp_path):
    header = [
        *(f"EEG {n}" for n in range(1, 9)),
        "Battery Level",
        "Validation Indicator",
        "class",
        "tick",
        "mood",
        "Foo",
    ]
    rows = [[*X[at], 90, 1, at // 1250, at + 5, at // 100 % 3, X[at, 0]] for at in range(len(X))]
    path = write_table(tmp_path / "a.csv", header, rows)
    with pytest.warns(npa.NpaWarning) as caught:
        raw = npa.read(path, sfreq=250)
    assert (of_kind(raw)[8:], npa.find_events(raw)) == (["Foo"], [(0, 5, "0"), (5, 5, "1")])
    assert all(
        words in str([str(each.message) for each in caught])
        for words in ("tick (its values count up)", "called so: Foo")
    )
    assert of_kind(npa.read(path, sfreq=250, types={"Foo": "emg", "mood": "eeg"}))[8:] == ["mood"]


@pytest.mark.parametrize(
    ("names", "eeg"),
    [
        ([f"EEG {name}-Pz" for name in ["Fp1", "C3", "O1", "A1"]], ["Fp1", "C3", "O1"]),
        (["Fp1-A1+A2", "C3 Ref", "O1:LM"], ["Fp1", "C3", "O1"]),
        (["Fp1-F7", "F7-T3", "Fpz-Cz", "Pz-Oz"], ["Fp1-F7", "F7-T7", "Fpz-Cz", "Pz-Oz"]),
        (
            ["C3-M2", "E1", "E2", "L Leg", "LAT", "RAT", "Chest", "NASAL PRES", "Position", "SUM", "OX STATUS", "H.R."],
            ["C3"],
        ),
        (
            [
                "EEG Fz",
                "EOG left",
                "ECG I",
                "EMG chin",
                "Resp belt",
                "Temp body",
                "SaO2 finger",
                "Sound mic",
                "Light x",
            ],
            ["Fz"],
        ),
        (["COUNTER", "INTERPOLATED", "AF3", "RAW_CQ", "GYROX", "CQ_AF3", "TIME_STAMP_s"], ["AF3"]),
        (["Cz", *(f"T{n}" for n in range(1, 7))], ["Cz", "T1", "T2", "T7", "T8", "P7", "P8"]),
        ([f"E{n}" for n in range(1, 9)], [f"E{n}" for n in range(1, 9)]),
    ],
)
def test_the_eeg_among_an_edfs_names(names, eeg, tmp_path):
    assert of_kind(npa.read(write_edf(tmp_path / "a.edf", names))) == eeg


def test_depth_contacts_keep_their_names_get_no_scalp_position_and_take_a_type(tmp_path):
    names = [f"{shaft}{n}" for shaft in ("T", "A", "ACC") for n in range(1, 7)]
    path = write_edf(tmp_path / "a.edf", [*names, "ECG"])
    with pytest.warns(npa.NpaWarning, match="18 channels are numbered like depth"):
        raw = npa.read(path)
    assert (of_kind(raw), positioned(raw.info)) == (names, {})
    assert of_kind(npa.read(path, types={"[TA]*": "seeg"}), "seeg") == names


def test_a_type_that_the_user_sets_holds_in_the_chain_and_in_a_study(tmp_path):
    study = write_study(tmp_path, edit=lambda raw, *_: raw.rename_channels({"O1": "X1"}))
    raw = npa.read(tmp_path / "s0_0.fif", types={"X1": "eeg"})
    assert npa.amplify(raw).get_data("X1").std() < 0.8 * raw.get_data("X1").std()
    channels = train(tmp_path / "run", *study, "model=bandpower", "+data.types={X1:eeg,Fp1:eog}")["layout"]["channels"]
    assert ("X1" in channels, "Fp1" in channels) == (True, False)
    assert run("predict", tmp_path / "run", tmp_path / "s0_0.fif", "--out", tmp_path / "new.csv") == 0


@pytest.mark.parametrize("suffix", ["-Pz", "-Cz"])
def test_a_reference_in_the_names_does_not_hide_the_blinks(suffix):
    raw = simulate(1, 60, 1.0, 0)
    eye = raw.get_data("VEOG")[0]
    eeg = mne.io.RawArray(
        raw.get_data("eeg"), mne.create_info([name + suffix for name in raw.ch_names[:-1]], 256, "eeg")
    )
    assert abs(np.corrcoef(npa.remove_blinks(eeg).get_data()[0], eye)[0, 1]) < 0.2


@pytest.mark.parametrize(("sensor", "size"), [("ecog", 1), ("seeg", 1), ("mag", 1e-8), ("grad", 1e-6)])
def test_other_sensors_are_amplified_analysed_and_decoded_in_their_units(sensor, size, tmp_path):
    def retype(raw, subject, label):
        info = mne.create_info([*(f"G{n}" for n in range(10)), "Cz"], 128, [*[sensor] * 10, "eeg"])
        return mne.io.RawArray(
            np.vstack([size * raw.get_data(), make_raw(20, seed=subject + len(label) * 9).get_data()[:1]]), info
        )

    study, path = write_study(tmp_path, edit=retype), tmp_path / "s0_1.fif"
    with pytest.warns(npa.NpaWarning, match=f"holds eeg, {sensor} channels, and eeg is used"):
        raw = npa.read(path)
    amplified, as_eeg = npa.amplify(raw, sensor=sensor), npa.amplify(make_raw(20, seed=1, alpha=1.2))
    np.testing.assert_allclose(
        amplified.get_data(sensor) / size, as_eeg.get_data(), atol=1e-3 * as_eeg.get_data().std()
    )
    np.testing.assert_array_equal(amplified.get_data("Cz"), raw.get_data("Cz"))
    result = npa.analyze(path, sensor=sensor)
    assert (result["exponent"], result["offset"]) == (pytest.approx(1.5, abs=0.15), pytest.approx(3, abs=2.5))
    assert score(train(tmp_path / "run", *study, f"data.sensor={sensor}", "model=bandpower")) > 0.9


@pytest.mark.parametrize(
    ("unit", "volts"), [("uv", 1e-6), ("UV", 1e-6), ("microV", 1e-6), ("mv", 1e-3), ("nV", 1e-9), ("", 1e-6)]
)
def test_units_are_read_per_channel_however_they_are_spelled(unit, volts, tmp_path):
    x = microvolts(2, 20)
    raw = npa.read(write_edf(tmp_path / "a.edf", [signal("Cz", x[0], unit=unit), signal("Pz", x[1])]), preload=False)
    np.testing.assert_allclose(raw.get_data() / [[volts], [1e-6]], x, atol=0.02)


def test_a_blank_unit_is_reported_and_can_be_given(tmp_path):
    path = write_edf(tmp_path / "a.edf", [signal("Cz", microvolts(1, 20)[0], unit=""), "Pz"])
    with pytest.warns(npa.NpaWarning, match="no unit of voltage is given for Cz"):
        npa.read(path)
    assert npa.read(path, units="mV").get_data().std(1) == pytest.approx([20e-3, 20e-6], rel=0.01)


def test_loose_electrodes_do_not_outvote_and_alpha_is_no_artefact(tmp_path):
    def analysed(x):
        npa.write(mne.io.RawArray(x * 1e-6, mne.create_info(NAMES, 128, "eeg")), tmp_path / "a.fif", overwrite=True)
        return npa.analyze(tmp_path / "a.fif")

    for size in (0.1, 3):
        result = analysed(np.vstack([size * microvolts(8, 60, exponent=0), microvolts(2, 60, seed=1)]))
        assert (result["dropped_channels"], result["exponent"]) == (NAMES[:8], pytest.approx(1.5, abs=0.15))
        assert "loose electrode" in result["warnings"][0]
    x = microvolts(10, 60)
    x[8:] += 70 * np.sin(2 * np.pi * 10 * np.arange(x.shape[1]) / 128)
    assert analysed(x)["dropped_channels"] == []
    raw = npa.read(tmp_path / "a.fif")
    np.testing.assert_allclose(npa.preprocess(raw, "raw", bad_channels="interpolate").get_data(), raw.get_data())


@pytest.mark.parametrize("fault", ["rail", "noise"])
def test_one_channel_does_not_own_the_filter(fault, tmp_path):
    raw = make_raw(60)
    raw[0, 2000:6000] = (
        0.1875 if fault == "rail" else 8 * raw.get_data().std() * microvolts(1, 60, exponent=0)[0, :4000] / 20
    )
    npa.amplify(raw, tmp_path / "a.fif")
    assert npa.Amplifier.load(tmp_path / "a.json").fit.exponent == pytest.approx(1.5, abs=0.15)


def test_a_class_column_is_no_channel_of_a_study(tmp_path):
    rows = np.c_[np.arange(2560) / 128, microvolts(4, 20).T, np.arange(2560) // 640 % 2].round(5)
    write_table(tmp_path / "a.csv", ["time", *MUSE, "class"], rows)
    write_table(tmp_path / "manifest.csv", ["path", "subject", "events"], [["a.csv", 1, "0=open;1=closed"]])
    module = prepared(tmp_path, blocks=True)
    assert (module.layout.channels, module.windows.label.tolist()) == (MUSE, ["open", "open", "closed", "closed"] * 2)
