"""Replays, and their scores where the truth is known."""

import mne
import numpy as np
import pandas as pd
import pytest

import npa
from npa.live.detections import Detector
from tests.measures import wandering
from tests.people import cued, eyes, state, study, trials
from tests.studies import refused, run


@pytest.fixture(scope="module")
def decoder():
    return npa.fit(study(eyes(range(6)), adapt="none"), levels=["none"], progress=False)


def session():
    """Eyes close from 20 to 40 s and from 60 to 70 s. Only the first is marked, and all else is idle."""
    parts = [("open", 20), ("closed", 20), ("open", 20), ("closed", 10), ("open", 20)]
    x = np.hstack([state(7, label, 90).get_data()[:, : 128 * seconds] for label, seconds in parts])
    raw = mne.io.RawArray(x, state(7, "open").info, verbose="error")
    return raw.set_annotations(mne.Annotations([20], [20], ["closed"]))


def test_detections_of_a_sequence_whose_answer_is_known():
    p = np.array([0.1, 0.9, 0.1, 0.8, 0.8, 0.8, 0.1, 0.1, 0.1, 0.9, 0.9, np.nan, 0.9, 0.1])
    rows = pd.DataFrame({"onset": np.arange(14.0), "time": np.arange(14) + 1.5, "p_task": p, "p_rest": 1 - p})
    blocks = pd.DataFrame({"label": ["task", "task"], "start": [3.0, 12.0], "stop": [6.0, 14.0]})
    found = Detector(["rest", "task"], "rest", 0.7, 1).events(rows, blocks, 1)
    expected = [[3, 6, 5.5, 2.5], [12, 14, np.nan, np.nan], [np.nan, np.nan, 11.5, np.nan]]
    np.testing.assert_allclose(found[["start", "stop", "detected", "delay"]], expected)
    assert Detector(["rest", "task"], "rest", 0.7, 0).events(rows, blocks, 1).start.isna().sum() == 2

    rows["predicted"] = np.where(p > 0.5, "task", np.where(p < 0.5, "rest", None))
    rows["true"] = np.where(rows.onset.isin([3, 4, 5, 12, 13]), "task", "")
    assert Detector(["rest", "task"], "rest", 0.7, 1).balanced_accuracy(rows) == pytest.approx((4 / 5 + 5 / 9) / 2)
    assert Detector(["rest", "task"], None, 0.95, 1).balanced_accuracy(rows) == pytest.approx((4 / 5 + 8 / 9) / 2)


def test_idle_time_is_scored_and_an_unmarked_block_is_a_false_alarm(decoder):
    replay = npa.replay(decoder, session(), step=0.5, threshold=0.6, dwell=2, progress=False)
    (block,) = replay.detections.dropna(subset="start").itertuples()
    (alarm,) = replay.detections[replay.detections.start.isna()].itertuples()
    assert 2 < block.delay < 6 and 62 < alarm.detected < 66
    assert replay.scores["false_alarms_per_minute"] == pytest.approx(1 / 1.5)
    assert 0.85 < replay.scores["balanced_accuracy"] < 0.95 and len(replay.predictions) == 177


def test_the_training_subjects_recording_is_warned_of(decoder):
    with pytest.warns(npa.NpaWarning, match="trained on this person"):
        assert npa.replay(decoder, eyes([0]), progress=False).scores["balanced_accuracy"] > 0.9


def test_trials_in_a_recording_and_as_epochs():
    result = study(trials(), {"data.window": 1.0}, model="waveform", adapt="none")
    decoder = npa.fit(result, levels=["none"], progress=False)
    raw = cued(9)
    epochs = mne.Epochs(raw, *mne.events_from_annotations(raw), -0.3, 1.3, baseline=None, preload=True)
    for given in (raw, epochs):
        replay = npa.replay(decoder, given, threshold=0.5, baseline="other", progress=False)
        assert replay.predictions.true.tolist() == list(raw.annotations.description)
        assert replay.scores["balanced_accuracy"] > 0.8 and replay.scores["median_detection_delay"] < 1.7
        assert replay.scores["detected"] == (replay.predictions.query("true == 'target'").predicted == "target").mean()


@pytest.mark.painted
def test_a_number_is_scored_by_its_error(tmp_path):
    decoder = npa.fit(study(wandering(range(4)), model="plain", adapt="none"), levels=["none"], progress=False)
    replay = npa.replay(decoder, wandering([9]), progress=False)
    assert replay.scores["mae"] == pytest.approx(decoder.expected, rel=0.4) and "mean absolute error" in repr(replay)
    replay.plot().savefig(tmp_path / "replay.png")


@pytest.mark.painted
def test_the_command_writes_tables_and_a_figure_and_spares_the_users_files(decoder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    decoder.save("eyes.npa")
    npa.write(session(), "session.fif")
    npa.write(state(8, "open"), "=plain.fif")
    assert run("replay", "eyes.npa", "session.fif", "open==plain.fif", "--dwell", 2, "--step", 1) == 0
    assert "1 of 1 blocks or trials are detected" in capsys.readouterr().out
    assert set(pd.read_csv("replay.csv").recording) == {"session.fif", "'=plain.fif"}
    assert len(pd.read_csv("replay_detections.csv")) == 2 and "false alarm" in (tmp_path / "replay.svg").read_text()
    assert run("replay", "eyes.npa", "=plain.fif") == 0
    assert "nothing is scored" in capsys.readouterr().out and not (tmp_path / "replay_detections.csv").exists()
    (tmp_path / "mine.csv").write_text("a,b\n")
    assert "is not npa's" in refused(capsys, "replay", "eyes.npa", "session.fif", "--out", "mine.csv")
    assert "no class 'asleep'" in refused(capsys, "replay", "eyes.npa", "asleep=session.fif")
    assert "threshold" in refused(capsys, "replay", "eyes.npa", "session.fif", "--threshold", 70)
