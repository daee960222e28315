"""Each data set, on files in its layout."""

import sys
import types

import edfio
import mne
import mne_bids
import numpy as np
import pytest

import npa
from npa.recordings.sets import eegmmidb, hbn
from tests.signals import make_raw
from tests.studies import score, train

QUICK = ["trainer.max_epochs=1", "trainer.min_batches=1"]


def write_bids(raw, root, subject, task, form="EDF"):
    path = mne_bids.BIDSPath(subject, task=task, root=root, datatype="eeg")
    return mne_bids.write_raw_bids(raw, path, allow_preload=True, format=form, verbose="error")


def kept(results, subject):
    return {name: count["kept"] for name, count in results["windows"][subject].items()}


def test_faces(tmp_path):
    names = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)] + [f"EXG{n}" for n in range(1, 9)]
    for person, session in [(1, 1), (1, 2), (2, 1)]:
        signal = 1e6 * make_raw(16, 512, 10 * person + session, names=names).get_data() + 20_000
        status = np.full(16 * 512, 2.0**20)
        for trial, code in enumerate([11, 12, 111, 112, 21, 22, 121]):
            status[512 + 1024 * trial :][:8] += code
        signal[5, 500:900] += 2000 * np.hanning(400) * (person == 2)  # too slow for a glitch
        channels = [
            edfio.BdfSignal(row, 512, label=name, physical_dimension="uV")
            for name, row in zip(names, signal, strict=True)
        ]
        channels.append(edfio.BdfSignal(status, 512, label="Status", physical_range=(-(2**23), 2**23 - 1)))
        (tmp_path / f"ft10_p{person}").mkdir(exist_ok=True)
        edfio.Bdf(channels).write(tmp_path / f"ft10_p{person}" / f"ft10_p{person}s{session}.bdf")
    results = train(tmp_path / "run", "data=faces", f"data.root={tmp_path}", "model=lstm_paper", "trainer.max_epochs=1")
    assert (len(results["layout"]["positions"]), list(results["preparation"])) == (128, ["1/1", "1/2", "2/1"])
    assert kept(results, "1") == {"face": 6, "noise": 6}
    assert results["windows"]["2"]["face"] == {"kept": 2, "unusable": 0, "amplitude": 1}
    assert len(np.load(tmp_path / "run/signals.npz")["times"]) == 667


def test_hbn_from_a_folder_and_through_eegdash(tmp_path, monkeypatch):
    root = tmp_path / "ds005514"
    for seed, subject in enumerate(["NDARA", "NDARB"]):
        raw = make_raw(62, 250, seed, names=[*(f"E{n}" for n in range(1, 129)), "Cz"])
        raw[128] = 0  # the reference
        raw.set_annotations(mne.Annotations([1, 21], 0, ["a", "b"]))
        events = (
            write_bids(raw, root, subject, "RestingState", "EEGLAB").copy().update(suffix="events", extension=".tsv")
        )
        events.fpath.write_text(
            "onset\tduration\tvalue\n1\tn/a\tinstructed_toOpenEyes\n21\tn/a\tinstructed_toCloseEyes\n"
        )
    results = train(tmp_path / "run", "data=hbn", f"data.root={root}", "model=bandpower", "preprocess=bandpass")
    assert kept(results, "NDARA") == {"eyes_open": 7, "eyes_closed": 7}
    assert len(results["layout"]["channels"]) == 24

    asked = {}
    fake = types.SimpleNamespace(
        EEGDashDataset=lambda **query: types.SimpleNamespace(download_all=lambda: asked.update(query))
    )
    monkeypatch.setitem(sys.modules, "eegdash", fake)
    assert [each.subject for each in hbn.find(None, ["NDARB"], str(tmp_path))] == ["NDARB"]
    assert (asked["dataset"], asked["subject"]) == ("ds005514", ["NDARB"])


def test_bids_by_task_by_event_and_by_participant(tmp_path):
    root = tmp_path / "bids"
    for subject in range(4):
        for task, alpha in (("open", 0), ("closed", 1.2)):
            raw = make_raw(20, seed=10 * subject + len(task), alpha=alpha)
            write_bids(raw.set_annotations(mne.Annotations([1, 9], [6, 8], ["a", "b"])), root, f"0{subject}", task)
    common = ["data=bids", f"data.root={root}", "model=bandpower"]
    results = train(tmp_path / "task", *common, "data.label=task", "data.labels={open:eo,closed:ec}")
    assert (results["classes"], score(results) > 0.9) == (["ec", "eo"], True)
    results = train(tmp_path / "event", *common, "data.task=open", "data.events={a:x,b:y}", "data.blocks=true")
    assert kept(results, "00") == {"x": 3, "y": 3} and results["windows"]["00"]["y"]["surplus"] == 1

    (root / "participants.tsv").write_text(
        "participant_id\tgroup\n" + "".join(f"sub-0{n}\t{'AB'[n % 2]}\n" for n in range(4))
    )
    results = train(tmp_path / "group", *common, "data.label=group", "folds=kfold", "folds.n=2")
    assert results["config"]["adapt"] == "none"
    assert all({int(name) % 2 for name in fold["test_subjects"]} == {0, 1} for fold in results["folds"])
    assert results["summary"]["auc"]["mean"] is not None


def test_files_with_events(tmp_path):
    for subject in range(2):
        raw = make_raw(20, seed=subject).set_annotations(
            mne.Annotations([1, 4, 7, 19], 0, ["Stimulus/S  1", "Stimulus/S  2"] * 2)
        )
        npa.write(raw, tmp_path / f"{subject}.vhdr")
    (tmp_path / "m.csv").write_text("path,subject,events\n0.vhdr,a,1=house; 2=face\n1.vhdr,b,S1=house; S2=face\n")
    results = train(tmp_path / "run", "data=files", f"data.root={tmp_path}/m.csv", *QUICK)
    assert kept(results, "a") == kept(results, "b") == {"house": 2, "face": 1}
    assert results["windows"]["a"]["face"]["unusable"] == 1


def test_eegmmidb_downloads_through_mne(tmp_path, monkeypatch):
    def load_data(subjects, runs, **_):
        paths = [tmp_path / f"S{n:03d}" / f"S{n:03d}R{run:02d}.edf" for n in subjects for run in runs]
        for path in paths:
            path.parent.mkdir(exist_ok=True)
            path.touch()
        return paths

    monkeypatch.setattr(mne.datasets.eegbci, "load_data", load_data)
    found = [(each.subject, each.label) for each in eegmmidb.find(None, n_download=2)]
    assert found == [(subject, label) for subject in ("001", "002") for label in ("eyes_open", "eyes_closed")]


def test_real_muse_uses_the_doubled_recording_once(data, tmp_path):
    results = train(tmp_path, "data=muse_n170", f"data_dir={data}", "data.subjects=[2,3]", *QUICK)
    assert len(results["recordings"]) == 7
    assert any("same recording" in message for message in results["warnings"])


@pytest.mark.parametrize(
    ("name", "classes"), [("eegmmidb", ["eyes_closed", "eyes_open"]), ("eegmmidb_imagery", ["left", "right"])]
)
def test_real_eegmmidb(data, name, classes, tmp_path):
    results = train(tmp_path, f"data={name}", f"data_dir={data}", "data.subjects=[1,2,3]", "model=bandpower")
    assert results["classes"] == classes
    assert score(results) > 0.8 if name == "eegmmidb" else sum(kept(results, "001").values()) == 15
