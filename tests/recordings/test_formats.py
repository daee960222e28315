"""Formats beyond the common four, and what the common four cannot hold."""

import struct
import sys

import mne
import numpy as np
import pytest
from scipy.io import savemat

import npa
from npa.recordings.source import Source
from tests import lab_files as lab
from tests.files import MUSE, events_of, microvolts, of_kind, write_edf
from tests.signals import NAMES, make_raw

X = microvolts(4, 10, 200)


def test_nihon_kohden_is_read_with_its_side_files_and_they_count_for_the_cache(tmp_path):
    version, header, block, log = b"EEG-1100A V01.00", bytearray(0x1A00), bytearray(0x27 + 40), bytearray(0x500)
    header[:16] = header[0x81:0x91] = log[:16] = log[0x401:0x411] = version
    for content, values in (
        (header, [("<BI", 0x91, 1, 0x400), ("<BI", 0x411, 1, 0x1A00), ("B", 0x17FE, 1)]),
        (block, [("<HI", 0x1A, 200, 100), ("B", 0x26, 4), *(("B", 0x27 + 10 * n, n) for n in range(4))]),
        (log, [("<BI", 0x91, 1, 0x400), ("B", 0x412, 1), ("20s6s", 0x414, b"cue", b"000003")]),
    ):
        for form, at, *fields in values:
            struct.pack_into(form, content, at, *fields)
    samples = np.vstack([X / 0.0977 + 0x8000, np.zeros(2000)]).T.astype("<u2")
    (tmp_path / "A.EEG").write_bytes(header + block + samples.tobytes())
    (tmp_path / "A.LOG").write_bytes(log)
    digests = set()
    for last in ("Cz", "Pz"):
        (tmp_path / "A.21E").write_text(f"[ELECTRODE]\n0000=O2\n0001=O1\n0002=Fz\n0003={last}\n")
        raw = npa.read(tmp_path / "A.EEG")
        assert (of_kind(raw), events_of(raw)) == (["O2", "O1", "Fz", last], [(3, "cue")])
        digests.add(Source("1", tmp_path / "A.EEG").digest)
    assert len(digests) == 2


@pytest.mark.parametrize(("main", "side"), [("a.lay", "samples.dat"), ("a.cdt", "a.cdt.dpa"), ("a.dat", "a.rs3")])
def test_a_change_to_a_side_file_changes_the_digest(main, side, tmp_path):
    (tmp_path / main).write_text("[FileInfo]\nFile=C:\\eeg\\samples.dat\n")
    digests = set()
    for content in ("one", "two"):
        (tmp_path / side).write_text(content)
        digests.add(Source("1", tmp_path / main).digest)
    assert len(digests) == 2


def test_a_v_amp_file_has_a_channel_more_than_it_says(tmp_path):
    npa.write(mne.io.RawArray(1e-6 * X[:3], mne.create_info(["C3", "Cz", "C4"], 200, "eeg")), tmp_path / "v.vhdr")
    (tmp_path / "v.ahdr").write_text((tmp_path / "v.vhdr").read_text())
    X.T.astype("<f4").tofile(tmp_path / "v.eeg")
    np.testing.assert_allclose(npa.read(tmp_path / "v.ahdr").get_data(), 1e-6 * X[:3], atol=1e-10)


@pytest.mark.parametrize("width", ["<i2", "<i4"])
def test_a_cnt_without_a_sample_count_is_read_at_its_true_width(width, tmp_path):
    header, samples = bytearray(1200), (10 * X).T.astype(width).tobytes()
    fields = [("11s", 0, b"Version 3.0"), ("10s8s", 225, b"01/01/20", b"10:00:00"), ("<H4xH", 370, 4, 200)]
    fields += [("<i4xi", 886, 1200 + len(samples), 1)]
    fields += [
        ("<19s2f32xf8xf", 900 + 75 * n, name.encode(), n + 1, n % 2 + 1, 20.48, 1) for n, name in enumerate(MUSE)
    ]
    for form, at, *values in fields:
        struct.pack_into(form, header, at, *values)
    (tmp_path / "a.cnt").write_bytes(header + samples + struct.pack("<Bii", 2, 0, 0))
    np.testing.assert_allclose(npa.read(tmp_path / "a.cnt").get_data(), 1e-6 * X, atol=2e-7)


def write_xdf(path):
    times = np.arange(2000) / 200 + 3 * (np.arange(2000) >= 1000)
    eeg = lab.eeg_stream(X, names=MUSE) | {"rate": 200, "times": times}
    return lab.xdf(path, [eeg, lab.markers([2, 10], [["go"], ["go"]])])


def test_xdf_gives_the_eeg_stream_with_its_markers_across_a_gap(tmp_path):
    raw = npa.read(write_xdf(tmp_path / "a.xdf"))
    assert (of_kind(raw), events_of(raw)) == (MUSE, [(2, "go"), (5, "boundary"), (7, "go")])
    np.testing.assert_allclose(raw.get_data(), 1e-6 * X, atol=1e-10)


def test_a_missing_reader_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    monkeypatch.setitem(sys.modules, "mffpy", None)
    (tmp_path / "a.mff").mkdir()
    (tmp_path / "a.mff/info.xml").write_text("<fileInfo/>")
    for path in (write_xdf(tmp_path / "a.xdf"), tmp_path / "a.mff"):
        with pytest.raises(npa.InputError, match=r"\[formats\]"):
            npa.read(path)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set", "a.mat"])
def test_trials_are_pieces_that_nothing_is_filtered_across(name, tmp_path):
    trials = X.reshape(4, 5, 400).swapaxes(0, 1) + 500 * np.arange(5)[:, None, None]
    codes = [1, 2, 1, 2, 1]
    epochs = mne.EpochsArray(
        1e-6 * trials, mne.create_info(MUSE, 200, "eeg"), np.c_[np.arange(5) * 400, [0] * 5, codes], -0.5
    )
    if name == "a.mat":
        cells = np.empty((2, 5), object)
        cells[0], cells[1] = list(trials), [epochs.times] * 5
        structure = {"label": np.array(MUSE, object), "trial": cells[0], "time": cells[1], "fsample": 200.0}
        savemat(tmp_path / name, {"mine": structure | {"trialinfo": np.array(codes)[:, None]}})
    else:
        epochs.save(tmp_path / name) if "fif" in name else epochs.export(tmp_path / name)
    raw = npa.read(tmp_path / name)
    assert events_of(raw)[:3] == [(0.5, "1"), (2, "EDGE trial"), (2.5, "2")]
    np.testing.assert_allclose(raw.get_data(), 1e-6 * np.hstack(trials), atol=1e-9)
    assert np.abs(npa.preprocess(raw, "highpass").get_data()).max() < 150e-6


def test_a_whole_file_that_is_no_recording_is_told_apart_from_a_damaged_one(tmp_path):
    savemat(tmp_path / "a.mat", {"note": "none", "fs": 200})
    (tmp_path / "a.xlsx").write_text("x")
    npa.write(make_raw(), tmp_path / "b.vhdr")
    write_edf(tmp_path / "h.edf", [], [(0, 30, "Sleep stage W")])
    causes = {
        "a.mat": r"It holds note .*; fs",
        "a.xlsx": "does not know the format",
        "b.eeg": "b.vhdr",
        "h.edf": "annotations and no signal",
    }
    for name, cause in causes.items():
        with pytest.raises(npa.InputError, match=cause):
            npa.read(tmp_path / name)


@pytest.mark.parametrize("suffix", [".edf", ".vhdr", ".set"])
def test_writing_keeps_bad_spans_for_mne_and_says_what_it_loses(suffix, tmp_path):
    raw = make_raw().filter(1, 40).set_annotations(mne.Annotations([2, 9], [3, 0], ["BAD_move", "two\nlines"]))
    raw.info["bads"] = ["C3"]
    with pytest.warns(npa.NpaWarning, match=r"which channels are bad \(C3\)" + ".*1-40 Hz" * (suffix != ".edf")):
        npa.write(raw, tmp_path / f"a{suffix}")
    theirs, ours = mne.io.read_raw(tmp_path / f"a{suffix}"), npa.read(tmp_path / f"a{suffix}")
    assert theirs.get_data(reject_by_annotation="omit").shape[1] == 27 * 128
    assert [name.split()[-1] for _, name in events_of(ours)] == ["BAD_move", "lines"]
    if suffix == ".edf":
        assert (theirs.info["highpass"], theirs.info["lowpass"]) == (1, 40)


def triggered(code):
    raw = make_raw(names=[*NAMES, "STI 014"]).set_channel_types({"STI 014": "stim"})
    raw[10] = code * (np.arange(raw.n_times) // 4 == 64)
    return raw


def test_eeglab_stores_a_trigger_as_its_code(tmp_path):
    from pymatreader import read_mat

    npa.write(triggered(7), tmp_path / "a.set")
    assert read_mat(tmp_path / "a.set")["data"][10].max() == pytest.approx(7)


@pytest.mark.parametrize("factor", [1e-9, 1e6, 1e10])
def test_edf_holds_any_size_of_value_and_of_code(factor, tmp_path):
    raw = triggered(70001).apply_function(lambda x: x * factor, "eeg")
    npa.write(raw, tmp_path / "a.edf")
    back = npa.read(tmp_path / "a.edf")
    np.testing.assert_allclose(back.get_data("eeg"), raw.get_data("eeg"), atol=1e-3 * raw.get_data("eeg").std() + 1e-13)
    assert events_of(back) == [(2, "70001")]


def test_what_no_edf_can_hold_is_refused_and_coarse_rounding_is_reported(tmp_path):
    meg = mne.io.RawArray(1e-15 * X, mne.create_info(4, 200, "mag"))
    for raw in (meg, make_raw().apply_function(lambda x: x * 1e15)):
        with pytest.raises(npa.InputError, match=r"Write \.fif"):
            npa.write(raw, tmp_path / "a.edf")
    raw = make_raw()
    raw[0, 100] = 5.0
    with pytest.warns(npa.NpaWarning, match="too coarse for Fp1"):
        npa.write(raw, tmp_path / "a.edf")
