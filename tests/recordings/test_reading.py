import shutil

import mne
import numpy as np
import pytest

import npa
from npa.recordings.channels.kinds import kind_of
from npa.recordings.channels.names import standard_name
from npa.recordings.channels.standard import positioned
from npa.recordings.spans import usable_spans
from tests.signals import make_raw


@pytest.mark.parametrize(
    ("file", "n_eeg", "others", "n_events"),
    [
        ("formats/biosemi64.bdf", 64, {"REOG": "eog", "EXG1": "misc", "M1": "misc", "Status": "stim"}, 1),
        ("formats/duplicate_labels.edf", 3, {}, 0),
        ("formats/eeglab_data.set", 30, {"EOG1": "eog", "EOG2": "eog"}, 154),
        ("formats/status_channel.bdf", 3, {"Status": "stim"}, 9),
        ("formats/test.vhdr", 26, {"ReRef": "misc"}, 13),
        ("formats/test_old_layout_latin1_software_filter.vhdr", 24, {"VEOGo": "eog", "HEOGli": "eog"}, 1),
        ("formats/test_raw.fif", 32, {"STI 014": "stim"}, 10),
        ("formats/tiny_bids/sub-01/ses-eeg/eeg/sub-01_ses-eeg_task-rest_eeg.vhdr", 64, {"ECG": "ecg"}, 1),
        ("eegmat/Subject00_2.edf", 19, {"A2-A1": "misc", "ECG ECG": "ecg"}, 1),
        ("eegmmidb/S001R04.edf", 64, {}, 30),
        ("muse_n170/subject11/session1/recording_2018-06-06-18.42.19.csv.csv", 4, {"Right AUX": "misc"}, 192),
    ],
)
def test_real_files_have_the_right_types_and_events(data, file, n_eeg, others, n_events):
    raw = npa.read(data / file)
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    assert list(kinds.values()).count("eeg") == n_eeg
    assert others.items() <= kinds.items()
    assert len(npa.find_events(raw)) == n_events


@pytest.mark.parametrize(
    ("folder", "n_eeg", "sfreq"),
    [("adolescents", 16, 128), ("eegmat", 19, 500), ("eegmmidb", 64, 160), ("muse_n170", 4, 256)],
)
def test_every_file_of_a_set_opens_with_positions(data, folder, n_eeg, sfreq):
    files = [*(data / folder).glob("*.edf"), *(data / folder).glob("*/*/*.csv")]
    raws = [npa.read(file, preload=False) for file in files]
    assert {(len(positioned(raw.info)), raw.info["sfreq"]) for raw in raws} == {(n_eeg, sfreq)}


@pytest.mark.parametrize(
    ("given", "name", "kind"),
    [
        ("EEG Fp1-Ref", "Fp1", "eeg"),
        ("Fc5.", "FC5", "eeg"),
        ("FP1", "Fp1", "eeg"),
        ("EEG T5-LE", "P7", "eeg"),
        ("C3-A2", "C3", "eeg"),
        ("FP1-T3", "Fp1-T7", "eeg"),
        ("E12", "E12", "eeg"),
        ("EEG A2-A1", "A2-A1", "misc"),
        ("EEG EKG1-REF", "EEG EKG1-REF", "ecg"),
        ("EMG chin", "EMG chin", "emg"),
        ("Accel X", "Accel X", "misc"),
    ],
)
def test_names_and_kinds(given, name, kind):
    assert (standard_name(given), kind_of(name, [name])) == (name, kind)


def test_implausible_units_are_caught_and_can_be_corrected(tmp_path):
    raw = make_raw()
    npa.write(raw.copy().apply_function(lambda x: x * 1e6), tmp_path / "a.fif")
    with pytest.warns(npa.NpaWarning, match="implausible"):
        npa.read(tmp_path / "a.fif")
    np.testing.assert_allclose(npa.read(tmp_path / "a.fif", units="uV").get_data(), raw.get_data(), atol=1e-10)


@pytest.fixture
def recording():
    raw = make_raw(10.25, names=["Fp1", "Cz", "O1", "VEOG", "ECG", "Status"])
    raw.set_channel_types({"VEOG": "eog", "ECG": "ecg", "Status": "stim"})
    raw[5] = 0
    raw[5, 200:210], raw[5, 700:710] = 11, 255
    return raw.set_annotations(mne.Annotations([1, 3], [0, 2], ["go, now", "BAD_move"])).crop(0.5)


@pytest.mark.parametrize("suffix", [".fif", ".edf", ".vhdr", ".set", ".FIF", ".EDF", ".VHDR", ".SET"])
def test_written_files_come_back_with_channels_and_events(recording, suffix, tmp_path):
    npa.write(recording, tmp_path / f"a{suffix}")
    back = npa.read(tmp_path / f"a{suffix}")
    assert (back.ch_names, back.get_channel_types()) == (recording.ch_names, recording.get_channel_types())
    np.testing.assert_allclose(back.get_data(), recording.get_data(), atol=1e-8, rtol=1e-6)
    events = [(round(onset * 128), name.removeprefix("Comment/")) for onset, _, name in npa.find_events(back)]
    assert events == [(64, "go, now"), (136, "11"), (320, "BAD_move"), (636, "255")]
    assert usable_spans(back, back.get_data("eeg")) == [(0, 320), (576, 1248)]
    with pytest.raises(npa.InputError, match="exists already"):
        npa.write(recording, tmp_path / f"a{suffix}")


def test_eeglab_v73_is_read(tmp_path):
    from eeglabio.raw import export_set

    raw = make_raw()
    export_set(str(tmp_path / "a.set"), raw.get_data(), 128, raw.ch_names, fmt="v7.3")
    np.testing.assert_allclose(npa.read(tmp_path / "a.set").get_data(), raw.get_data(), atol=1e-10)


@pytest.mark.parametrize("suffix", [".fif", ".edf", ".set", ".eeg"])
@pytest.mark.parametrize("share", [0, 0.003, 0.6])
def test_an_empty_or_truncated_file_is_refused(recording, suffix, share, tmp_path):
    path = tmp_path / f"a{suffix.replace('.eeg', '.vhdr')}"
    npa.write(recording, path)
    content = path.with_suffix(suffix).read_bytes()
    path.with_suffix(suffix).write_bytes(content[: int(share * len(content))])
    with pytest.raises(npa.InputError, match=r"a\.\w+: .*(empty|truncated)"):
        npa.read(path)


def test_a_header_that_claims_too_much_gives_both_lengths(tmp_path):
    npa.write(make_raw(10), tmp_path / "a.edf")
    content = (tmp_path / "a.edf").read_bytes()
    (tmp_path / "a.edf").write_bytes(content[:236] + b"99999999" + content[244:])
    with pytest.raises(npa.InputError, match=r"holds 10 s .* needs 1e\+08 s"):
        npa.read(tmp_path / "a.edf")


def test_a_missing_or_short_companion_is_named(data, tmp_path):
    for name in ("eeglab_data.set", "test.vhdr", "test.vmrk"):
        shutil.copy(data / "formats" / name, tmp_path)
    with pytest.raises(npa.InputError, match=r"test\.eeg, which is missing"):
        npa.read(tmp_path / "test.vhdr")
    with pytest.raises(npa.InputError, match=r"\.fdt file is missing"):
        npa.read(tmp_path / "eeglab_data.set")
    (tmp_path / "eeglab_data.fdt").write_bytes(bytes(4 * 32 * 128))
    with pytest.raises(npa.InputError, match=r"holds 1 s .* needs 238"):
        npa.read(tmp_path / "eeglab_data.set")


def test_spans_leave_out_padding_nan_and_bad_and_split_at_joins():
    raw = make_raw(10, sfreq=100)
    raw[:, 900:], raw[3, 100:110] = 0, np.nan
    raw.set_annotations(mne.Annotations([3, 6], [1, 2], ["bad blink", "boundary"]))
    assert usable_spans(raw, raw.get_data()) == [(0, 100), (110, 300), (400, 600), (600, 900)]


def test_only_the_low_bits_of_a_status_channel_are_triggers(recording):
    recording[5] = recording.get_data([5]) + (np.arange(recording.n_times) > 400) * 2**20
    assert [event.name for event in npa.find_events(recording)] == ["go, now", "11", "BAD_move", "255"]
