import json

import mne
import numpy as np
import pytest

import npa
from tests.signals import NAMES, make_raw
from tests.studies import refused, run


def test_amplify_filters_the_eeg_alone_and_leaves_its_input(tmp_path):
    raw = make_raw(names=[*NAMES, "ECG"]).set_annotations(mne.Annotations([2], [0], ["go"]))
    before = raw.get_data()
    out = npa.amplify(raw, tmp_path / "out.fif", drift=None)
    expected = npa.Amplifier.load(tmp_path / "out.json")(before[:-1] - before[:-1].mean(1, keepdims=True))
    np.testing.assert_allclose(out.get_data(), np.vstack([expected, before[-1:]]), atol=1e-15)
    np.testing.assert_array_equal(raw.get_data(), before)
    assert list(mne.io.read_raw(tmp_path / "out.fif").annotations.description) == ["go"]


def test_nothing_crosses_a_join_and_bad_spans_stay_out_of_the_fit():
    raw = make_raw(60).set_annotations(mne.Annotations([20, 40], [0, 5], ["boundary", "BAD"]))
    spoiled = raw.copy()
    spoiled[:, 20 * 128 :] = raw.get_data()[:, 20 * 128 :] + 0.05
    spoiled[:, 40 * 128 : 45 * 128] = 1e3 * raw.get_data()[:, 40 * 128 : 45 * 128]
    first, second = (np.delete(npa.amplify(each).get_data(), np.s_[40 * 128 : 45 * 128], 1) for each in (raw, spoiled))
    np.testing.assert_allclose(first, second, atol=1e-3 * first.std())


@pytest.mark.parametrize(
    "options", [[], ["--per-channel", "--design", "paper"], ["--time-varying", "--design", "whiten"]]
)
@pytest.mark.painted
def test_the_command_writes_a_recording_a_filter_and_a_report(options, tmp_path, capsys):
    from npa.recordings.sets.simulated import simulate

    npa.write(simulate(1, 30, 1.0, 0), tmp_path / "in.edf")
    command = ["amplify", tmp_path / "in.edf", tmp_path / "out.set", "--report", *options]
    assert run(*command) == 0
    stored = json.loads((tmp_path / "out.json").read_text())
    assert (round(stored["cleaning"]["mains"]["freq"]), stored["cleaning"]["blink"]["reference"]) == (50, "VEOG")
    assert len(mne.io.read_raw(tmp_path / "out.set").annotations) == 30
    assert (tmp_path / "out.html").read_text().count("<img") == 3
    kind = npa.TimeVaryingAmplifier if "--time-varying" in options else npa.Amplifier
    assert kind.load(tmp_path / "out.json")(np.zeros((16, 49 * 256))).shape == (16, 49 * 256)
    assert "--overwrite" in refused(capsys, *command)


def test_a_file_too_short_to_fit_gives_both_lengths(tmp_path, capsys):
    npa.write(make_raw(1), tmp_path / "in.fif")
    assert "in.fif: The longest usable stretch is 1 s, and a fit needs 4 s" in refused(
        capsys, "amplify", tmp_path / "in.fif", tmp_path / "out.fif"
    )
    assert [file.name for file in tmp_path.iterdir()] == ["in.fif"]


@pytest.mark.parametrize("suffix", [".fif", ".edf", ".vhdr", ".set"])
@pytest.mark.parametrize(
    "file", ["formats/test.vhdr", "formats/status_channel.bdf", "formats/test_raw.fif", "eegmat/Subject00_2.edf"]
)
def test_real_files_keep_their_events_and_other_channels(data, file, suffix, tmp_path):
    assert run("amplify", data / file, tmp_path / f"out{suffix}") == 0
    before, after = npa.read(data / file), npa.read(tmp_path / f"out{suffix}")
    assert after.ch_names == before.ch_names
    assert after.get_channel_types().count("eeg") == before.get_channel_types().count("eeg")
    for name, kind in zip(before.ch_names, before.get_channel_types(), strict=True):
        if kind != "eeg":
            np.testing.assert_allclose(
                after.get_data([name]), before.get_data([name]), atol=1e-4 * np.ptp(before.get_data([name])), rtol=1e-6
            )

    def events(raw):
        return sorted(
            (round(onset * raw.info["sfreq"]), name.removeprefix("Comment/")) for onset, _, name in npa.find_events(raw)
        )

    assert events(after) == events(before)
