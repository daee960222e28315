"""`npa live` against real outlets on this machine's loopback."""

import itertools
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import npa
from tests.people import cued, eyes, probabilities, state, study
from tests.signals import NAMES
from tests.studies import refused, run, wait_for

NUMBERS = itertools.count()
# It plays seconds `first` to `last` of a file, and dies. liblsl may leave open the connections of a destroyed outlet.
PLAYER = """
import os, sys, time, numpy as np
from mne_lsl import lsl
name, path, first, last = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
info = lsl.StreamInfo(name, "EEG", 10, 128, "float32", "")
info.set_channel_names(sys.argv[5:])
outlet = lsl.StreamOutlet(info)
outlet.wait_for_consumers(60)
outlet.push_chunk(np.load(path)[128 * first : 128 * last], 1000 + np.arange(128 * first, 128 * last) / 128)
sys.stdin.read()
os._exit(1)
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    result = study(eyes(range(6)), {"preprocess.calibration": 12}, experiment="best", adapt="none")
    decoder = npa.fit(result, levels=["none", "baseline", "first"], progress=False)
    return decoder.save(tmp_path_factory.mktemp("decoder") / "eyes.npa")


@pytest.fixture
def name():
    return f"amplifier-{os.getpid()}-{next(NUMBERS)}"


def outlet_of(lsl, name, channels, kind="EEG", rate=128, unit=None, dtype="float32"):
    info = lsl.StreamInfo(name, kind, len(channels), rate, dtype, f"{name}-{kind}")
    if all(channels):
        info.set_channel_names(channels)
    if unit:
        info.set_channel_units(unit)
    return lsl.StreamOutlet(info)


@contextmanager
def decoding(*arguments):
    codes = []
    thread = threading.Thread(target=lambda: codes.append(run("live", *arguments)), daemon=True)
    thread.start()
    yield
    thread.join(60)
    assert codes == [0]


def play(outlet, x, rate=128, lost=()):
    """Push the samples (channels, time) a second at a time, without the seconds that are `lost`."""
    assert outlet.wait_for_consumers(60)
    samples = np.ascontiguousarray(x.T, np.float32)
    for second in (second for second in range(len(samples) // rate) if second not in lost):
        outlet.push_chunk(samples[second * rate : (second + 1) * rate], 1000 + second + np.arange(rate) / rate)
        time.sleep(0.02)


def logged(path):
    return pd.read_csv(path, dtype={"problem": object}).fillna({"problem": ""})


def test_it_publishes_what_a_replay_gives(lsl, file, name, tmp_path, capsys):
    """The channels come in another order, spelling and unit, beside a counter and other sensors of the same name."""
    raw = state(7, "closed", 40, sfreq=250)
    labels = [*(f"EEG {each.upper()}" for each in NAMES[::-1]), "Counter"]
    others = [outlet_of(lsl, name, list("XYZ"), kind) for kind in ("ACC", "GYRO", "PPG")]
    amplifier = outlet_of(lsl, name, labels, rate=250, unit="millivolts")
    received = []
    with decoding(file, name, "--duration", 38, "--step", 1, "--log", tmp_path / "log.csv"):
        inlet = lsl.StreamInlet(lsl.resolve_streams(timeout=60, name=f"{name}-decoded")[0])
        inlet.open_stream(10)
        assert inlet.get_sinfo(10).get_channel_names() == ["closed", "open"]
        play(amplifier, np.vstack([1e3 * raw.get_data()[::-1], np.arange(raw.n_times)]), 250)

        def all_arrived():
            received.extend(np.c_[inlet.pull_chunk(0.05)])
            return len(received) >= 36

        wait_for(all_arrived)
    expected = npa.replay(npa.load(file), raw, step=1, progress=False).predictions[:36]
    np.testing.assert_allclose(np.array(received)[:, :2], probabilities(expected), atol=1e-4)
    np.testing.assert_allclose(np.array(received)[:, 2], 1002 + expected.onset, atol=0.02)
    np.testing.assert_allclose(probabilities(logged(tmp_path / "log.csv")), probabilities(expected), atol=1e-4)
    printed = capsys.readouterr().out
    assert (
        "closed, closed 0." in printed and "signal: good" in printed and not any(each.has_consumers for each in others)
    )


def test_it_calibrates_on_a_baseline_and_recovers_from_lost_samples(lsl, file, name, tmp_path):
    amplifier = outlet_of(lsl, name, [None] * 10)
    x = 1e6 * np.hstack([state(7, "open", 16).get_data(), state(7, "closed", 40).get_data()])
    arguments = ["--baseline", "--save", tmp_path / "ann.npa", "--channels", ",".join(NAMES), "--duration", 30]
    with decoding(file, name, *arguments, "--log", tmp_path / "log.csv"):
        assert amplifier.wait_for_consumers(60)
        play(amplifier, x, lost=range(28, 32))
    rows = logged(tmp_path / "log.csv")
    gaps = rows.stamp[rows.problem == "gap"] - 1000
    assert npa.load(tmp_path / "ann.npa").adapt == "baseline" and 27.9 < gaps.min() < gaps.max() < 34.1
    assert (rows.predicted[rows.stamp > 1034.1] == "closed").all() and rows.problem.iloc[-1] == ""


def test_cues_calibrate_a_decoder_of_blocks(lsl, file, name, tmp_path):
    amplifier = outlet_of(lsl, name, NAMES, unit="-6")
    markers = outlet_of(lsl, name, [None], "Markers", 0, dtype="string")
    x = 1e6 * np.hstack([state(7, label, 10).get_data() for label in ("open", "closed", "closed")])
    with decoding(file, name, "--cued", 20, "--markers", name, "--save", tmp_path / "ann.npa", "--duration", 4):
        assert markers.wait_for_consumers(60)
        for second, label in ((0, "open"), (10, "closed")):
            markers.push_sample([label], 1000.0 + second)
        play(amplifier, x)
    assert npa.load(tmp_path / "ann.npa").classes == ["closed", "open"]


def test_trials_take_their_events_from_markers(lsl, name, tmp_path, capsys):
    codes = {"target": "2", "other": "1"}
    recordings = [npa.Recording(cued(at, codes=codes), at, events={"2": "target", "1": "other"}) for at in range(4)]
    decoder = npa.fit(study(recordings, {"data.window": 1.0}, model="waveform", adapt="none"), levels=["none"])
    file = decoder.save(tmp_path / "trials.npa")
    assert "--markers" in refused(capsys, "live", file, name)
    raw = cued(9, 12, codes)
    amplifier = outlet_of(lsl, name, raw.ch_names, unit="V")
    markers = outlet_of(lsl, f"{name}-cues", [None], "Markers", 0, dtype="int32")
    with decoding(file, name, "--markers", f"{name}-cues", "--duration", 26, "--log", tmp_path / "log.csv"):
        assert markers.wait_for_consumers(60)
        for onset, code in zip(raw.annotations.onset, raw.annotations.description, strict=True):
            markers.push_sample(np.array([int(code)], np.int32), 1000 + onset)
        play(amplifier, raw.get_data())
    expected = npa.replay(decoder, raw, progress=False).predictions
    np.testing.assert_allclose(probabilities(logged(tmp_path / "log.csv")), probabilities(expected), atol=1e-3)


def test_a_lost_source_is_waited_for(lsl, file, name, tmp_path):
    np.save(tmp_path / "x.npy", np.ascontiguousarray(1e6 * state(7, "closed", 60).get_data().T, np.float32))
    log = tmp_path / "log.csv"
    with decoding(file, name, "--duration", 45, "--timeout", 60, "--log", log):
        for first, last, n_rows in ((0, 20, 9), (30, 60, 22)):
            command = [sys.executable, "-c", PLAYER, name, tmp_path / "x.npy", str(first), str(last), *NAMES]
            with subprocess.Popen(command, stdin=subprocess.PIPE):
                wait_for(lambda count=n_rows: log.exists() and log.read_text().count("\n") > count)
    rows = logged(log)
    assert (
        set(rows.onset[rows.problem == "gap"]) <= set(range(18, 32, 2))
        and (rows.predicted[rows.onset > 31] == "closed").all()
    )
    assert (rows.problem[rows.onset.between(20, 28)] == "gap").all()


def test_it_says_when_it_falls_behind(lsl, file, name, monkeypatch, capsys):
    monkeypatch.setattr("npa.live.decoding._BUDGET", 0)
    amplifier = outlet_of(lsl, name, NAMES)
    with decoding(file, name, "--duration", 10, "--step", 0.25):
        play(amplifier, 1e6 * state(7, "closed", 12).get_data())
    assert "fell behind" in capsys.readouterr().err


def test_what_cannot_work_is_refused(lsl, file, name, tmp_path, capsys):
    assert "needs --baseline or --cued" in refused(capsys, "live", file, name, "--save", tmp_path / "ann.npa")
    sensors = outlet_of(lsl, name, list("XYZ"), "ACC")
    assert "have the types ACC" in refused(capsys, "live", file, name, "--timeout", 0.6)
    amplifier = outlet_of(lsl, name, NAMES[:-1])
    threading.Thread(target=play, args=(amplifier, 1e6 * state(7, "open", 3).get_data()[:-1])).start()
    assert "lacks the channels O2" in refused(capsys, "live", file, name) and not sensors.has_consumers
