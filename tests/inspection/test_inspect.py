import mne
import pandas as pd
import pytest

import npa
from tests.signals import NAMES, make_raw
from tests.studies import refused, run, train, write_study


def test_one_recording_shows_what_was_read_and_why_channels_are_left_out(tmp_path):
    raw = make_raw(names=[*NAMES, "L Leg", "Foo"]).set_annotations(
        mne.Annotations([1, 2, 3, 9], 0, ["a", "a", "b", "boundary"])
    )
    raw[2, 2000] = 0.5
    npa.write(raw, tmp_path / "a.fif")
    for found in (npa.inspect(tmp_path / "a.fif"), npa.inspect(raw)):
        assert (found.sfreq, found.seconds, found.events, found.joins) == (128, 30, {"a": 2, "b": 1}, [9])
        assert found.left_out == {"L Leg": ("emg", "its name is that of a muscle channel")}
        assert [(mark.description, mark.channels) for mark in found.bad_spans] == [("BAD_glitch", ["F3"])]
        assert found.size == pytest.approx(1e6 * raw.get_data()[0].reshape(30, -1).std(1).mean(), rel=0.1)
    assert "called so: Foo" in repr(npa.inspect(tmp_path / "a.fif"))
    assert (len(raw.annotations), raw.get_channel_types()[10]) == (4, "eeg")


def test_a_folder_shows_where_files_disagree_and_goes_on_past_a_bad_one(tmp_path, capsys):
    write_study(
        tmp_path, edit=lambda raw, subject, label: raw.drop_channels("O2").resample(100) if subject == 2 else raw
    )
    (tmp_path / "=broken.edf").write_bytes(b"x" * 999)
    assert run("inspect", tmp_path) == 1
    text = capsys.readouterr().out
    assert "6 of 7 recordings can be used" in text
    assert "Rate: 100 Hz in s2_0.fif, s2_1.fif, against 128 Hz" in text
    assert "Other channels in s2_0.fif, s2_1.fif: lacks O2" in text


def test_a_drafted_manifest_trains_once_it_has_labels_and_replaces_nothing(tmp_path, capsys):
    write_study(tmp_path / "data")
    assert run("inspect", tmp_path / "data", "--manifest", tmp_path / "draft.csv") == 0
    draft = pd.read_csv(tmp_path / "draft.csv")
    assert draft.subject.tolist() == [0, 0, 1, 1, 2, 2]
    draft.assign(label=["open", "closed"] * 3).to_csv(tmp_path / "draft.csv", index=False)
    assert (
        len(train(tmp_path / "run", "data=files", f"data.root={tmp_path}/draft.csv", "model=bandpower")["subjects"])
        == 3
    )
    assert "exists already" in refused(capsys, "inspect", tmp_path / "data", "--manifest", tmp_path / "draft.csv")


@pytest.mark.parametrize("override", ["data.events={x:a,y:b}", "data.channels=[XX]"])
def test_errors_about_events_and_channels_point_to_it(override, tmp_path, capsys):
    assert "npa inspect" in refused(capsys, "train", override, f"output_dir={tmp_path}")
