"""Files from other programs are read as their own formats mean them, and alike by every command."""

import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import npa
from npa.recordings.channels.sensors import notes
from npa.recordings.channels.standard import positioned
from tests import lab_files as lab
from tests.files import events_of, microvolts
from tests.lab_files import NAMES, RATE, study
from tests.studies import run

pytestmark = pytest.mark.filterwarnings("ignore")
WITH_EYE = [*NAMES, "EEG061"]


def assert_signal(raw, x):
    np.testing.assert_allclose(1e6 * raw.get_data("eeg"), x, atol=0.02)


def written(suffix):
    def write(folder, subject):
        npa.write(
            lab.annotated(*lab.cued(subject, n_chans=5), [*NAMES, "VEOG"]), path := folder / f"s{subject}{suffix}"
        )
        return path

    return write


def in_bids(folder, subject):
    x, events = lab.cued(subject, n_chans=5)
    stem = folder / f"sub-{subject}/eeg/sub-{subject}_task-cues"
    npa.write(lab.as_raw(x, WITH_EYE), path := stem.with_name(f"{stem.name}_eeg.vhdr"))
    channels = pd.DataFrame({"name": WITH_EYE, "type": ["EEG"] * 4 + ["VEOG"]})
    channels.to_csv(f"{stem}_channels.tsv", sep="\t", index=False)
    pd.DataFrame(events, columns=["onset", "trial_type"]).to_csv(f"{stem}_events.tsv", sep="\t", index=False)
    return path


def as_xdf(folder, subject):
    x, events = lab.cued(subject, n_chans=5)
    eeg = lab.eeg_stream(x, names=WITH_EYE, types=["EEG"] * 4 + ["HEOG"])
    cues = lab.markers([time for time, _ in events], [[code] for _, code in events], rate=50)
    return lab.xdf(folder / f"s{subject}.xdf", [eeg, cues])


def as_trials(folder, subject):
    x, events = lab.cued(subject)
    trials = [x[:, round(time * RATE) :][:, : 2 * RATE] for time, _ in events]
    np.savez(path := folder / f"s{subject}.npz", x=trials, y=[int(code) for _, code in events], fs=RATE, channels=NAMES)
    return path


FORMATS = {
    **{suffix: written(suffix) for suffix in (".edf", ".vhdr", ".fif")},
    "bids": in_bids,
    "xdf": as_xdf,
    "npz": as_trials,
    "set": lambda to, s: lab.eeglab(to / f"s{s}.set", *lab.cued(s, n_chans=5), WITH_EYE, ["EEG"] * 4 + ["HEOG"]),
    "gdf": lambda to, s: lab.gdf(to / f"s{s}.gdf", *lab.cued(s), unit="µV"),
    "dat": lambda to, s: lab.persyst(to / f"s{s}.lay", *lab.cued(s)).with_suffix(".dat"),
    "csv": lambda to, s: lab.openvibe(to / f"s{s}.csv", *lab.cued(s)),
    "raw": lambda to, s: lab.egi_raw(to / f"s{s}.raw", *lab.cued(s, ("cue1", "cue2"))),
    "mff": lambda to, s: lab.mff(to / f"s{s}.mff", *lab.cued(s, ("cue1", "cue2"), 33)),
}


@pytest.mark.parametrize("form", FORMATS)
def test_inspect_a_study_and_predict_see_the_same(form, tmp_path):
    *known, new = (FORMATS[form](tmp_path, subject) for subject in range(1, 5))
    found = npa.inspect(known, manifest=tmp_path / "study.csv")
    seen = npa.inspect(new)
    assert seen.channels == found[0].channels and not {"VEOG", "EEG061"} & set(seen.channels)
    assert all(kind == "eog" for name, (kind, _) in seen.left_out.items() if name in ("VEOG", "EEG061"))
    events = {name: count for name, count in seen.events.items() if name != "trial"}
    assert list(events.values()) == [6, 6]

    result = study(tmp_path / "study.csv", {"data.events": {name: name[-1] for name in events}})
    assert result.results["layout"]["eeg"] == seen.channels
    assert result.table.n_windows.tolist() == [12] * 3 and result.score > 0.8
    predicted = npa.predict(result, new)
    truth = lab.cued(4)[1]
    assert np.mean(predicted.predicted == [code for _, code in truth]) > 0.8
    if form != "npz":
        np.testing.assert_allclose(predicted.onset, [time for time, _ in truth], atol=0.01)


@pytest.mark.parametrize("others", [[(1.0, "next")], [(-0.25, "fixation"), (0.5, "press")], [(-0.4, 7.0)]])
def test_an_eeglab_trial_has_the_event_at_its_time_zero(others, tmp_path):
    locked = ["face", "house", "house", "face"]
    events = [(2 * at + 0.5 + delay, name) for at, own in enumerate(locked) for delay, name in [(0.0, own), *others]]
    x = microvolts(4, 8).reshape(4, 4, -1).transpose(0, 2, 1)
    raw = npa.read(lab.eeglab(tmp_path / "a.set", x, sorted(events), tmin=-0.5))
    assert [each for each in events_of(raw) if "EDGE" not in each[1]] == list(
        zip([0.5, 2.5, 4.5, 6.5], locked, strict=True)
    )


def test_an_eeglab_trial_with_no_event_at_zero_is_given_none_of_its_others(tmp_path):
    events = [(0.2, "a"), (1.0, "b"), (2.5, "a"), (3.0, "b")]
    with pytest.warns(npa.NpaWarning, match="1 trial.* none at time zero"):
        raw = npa.read(lab.eeglab(tmp_path / "a.set", microvolts(4, 4).reshape(4, -1, 2), events, tmin=-0.5))
    assert [name for _, name in events_of(raw)] == ["trial", "EDGE trial", "a"]


@pytest.mark.parametrize(("declared", "kind"), [("VEOG", "eog"), ("EKG", "ecg"), ("REF", "misc"), ("Scalp", "eeg")])
def test_eeglabs_channel_types_count(declared, kind, tmp_path):
    path = lab.eeglab(tmp_path / "a.set", microvolts(5, 4), names=WITH_EYE, types=["EEG"] * 4 + [declared])
    assert npa.read(path).get_channel_types() == ["eeg"] * 4 + [kind]


def test_the_break_codes_of_eeglab_and_gdf_are_joins(tmp_path):
    x = microvolts(4, 12)
    files = [lab.eeglab(tmp_path / "a.set", x, [(2, 5.0), (6, -99.0)]), lab.gdf(tmp_path / "a.gdf", x, [(6, 32766)])]
    assert [npa.inspect(file).joins for file in files] == [[6.0], [6.0]]


@pytest.mark.parametrize(
    ("unit", "per_microvolt", "code"),
    [
        ("uV", 1, None),
        ("µV", 1, None),
        ("mV", 1e-3, None),
        ("", 1, None),
        ("", 1, 4275),
        ("", 1e3, 4276),
        ("mV", 1e-3, 0),
    ],
)
def test_a_gdf_has_its_true_size(unit, per_microvolt, code, tmp_path):
    x = microvolts(4, 4)
    assert_signal(npa.read(lab.gdf(tmp_path / "a.gdf", x, [(1, 5)], unit, per_microvolt, code)), x)


@pytest.mark.parametrize(
    ("rate", "rows", "expected"),
    [
        (100, [["go"], ["go"]], [(2, "go"), (4, "go")]),
        (100, [[3.0], [4.0]], [(2, "3"), (4, "4")]),
        (0, [["cue", "up"], ["cue", "down"]], [(2, "cue"), (2, "cue+up"), (4, "cue"), (4, "cue+down")]),
        (0.5, [[0.0], [7.0], [7.0], [0.0]], [(4, "7")]),
    ],
)
def test_xdf_markers_are_read_at_any_rate_and_in_all_channels(rate, rows, expected, tmp_path):
    cues = lab.markers([2, 4, 6, 8][: len(rows)], rows, rate)
    assert events_of(npa.read(lab.xdf(tmp_path / "a.xdf", [lab.eeg_stream(microvolts(4, 10)), cues]))) == expected


def test_one_of_two_xdf_streams_can_be_chosen(tmp_path):
    first, second = (microvolts(4, 4, seed=seed) for seed in range(2))
    path = lab.xdf(tmp_path / "a.xdf", [lab.eeg_stream(first, "mother"), lab.eeg_stream(second, "child")])
    with pytest.raises(npa.InputError, match=r"1: mother, 2: child.*`variable`"):
        npa.read(path)
    assert_signal(npa.read(path, variable="child"), second)
    assert_signal(npa.read(path, variable="1"), first)


def test_two_stimulations_in_a_row_of_openvibes_are_two_events(tmp_path):
    events = [(2.0, "768"), (2.0, "786"), (3.0, "769")]
    raw = npa.read(lab.openvibe(tmp_path / "a.csv", microvolts(4, 5), events))
    assert (events_of(raw), raw.ch_names, raw.info["sfreq"]) == (events, NAMES, RATE)


def copied_header(form, folder, x):
    """Write the recording `own`, whose header names the files of `other`."""
    if form == ".lay":
        return lab.persyst(folder / "own.lay", x, named="other.dat")
    if form == ".set":
        return lab.eeglab(folder / "own.set", x, fdt="other.fdt")
    npa.write(lab.annotated(x, [(1.0, "mine")]), path := folder / "own.vhdr")
    path.write_text(path.read_text().replace("own.", "other."))
    return path


@pytest.mark.parametrize("form", [".vhdr", ".lay", ".set"])
def test_a_header_that_names_other_files_still_gives_its_own_samples(form, tmp_path):
    x = microvolts(4, 4)
    path = copied_header(form, tmp_path, x)
    assert_signal(npa.read(path), x)
    for file in list(tmp_path.iterdir()):
        shutil.copy(file, file.with_stem("other"))
    (samples,) = (file for file in tmp_path.glob("other.*") if file.suffix in (".eeg", ".dat", ".fdt"))
    samples.write_bytes(bytes(samples.stat().st_size))
    with pytest.warns(npa.NpaWarning, match=f"names {samples.name}"):
        assert_signal(npa.read(path), x)
    samples.with_stem("own").unlink()
    with pytest.warns(npa.NpaWarning, match=f"those of {samples.name}"):
        npa.read(path)


def test_the_refusal_of_half_renamed_files_says_why(tmp_path):
    path = copied_header(".vhdr", tmp_path, microvolts(4, 4))
    (tmp_path / "own.eeg").rename(tmp_path / "third.eeg")
    with pytest.raises(npa.InputError, match=r"header names other\.eeg.* rename"):
        npa.read(path)


@pytest.mark.parametrize(
    "table", ["start,end,label\n2,5,a", "onset (ms),stop (ms),label\n2000,5000,a", "sample,end_sample,label\n256,640,a"]
)
def test_an_event_tables_end_gives_the_duration(table, tmp_path):
    npa.write(lab.as_raw(microvolts(4, 8)), tmp_path / "a.fif")
    (tmp_path / "events.csv").write_text(table)
    assert npa.find_events(npa.read(tmp_path / "a.fif", event_file="events.csv")) == [(2, 3, "a")]


@pytest.mark.parametrize(
    ("count", "name", "site"), [(32, "A32", "Cz"), (64, "B16", "Cz"), (64, "A1", "Fp1"), (128, "A1", "Cz")]
)
def test_a_biosemi_cap_has_its_own_positions(count, name, site, tmp_path):
    names = [f"{'ABCD'[at // 32]}{at % 32 + 1}" for at in range(count)]
    npa.write(lab.as_raw(microvolts(count, 2), names), tmp_path / "a.edf")
    expected = positioned(mne.create_info([site], RATE, "eeg").set_montage("biosemi64"))[site]
    np.testing.assert_allclose(positioned(npa.read(tmp_path / "a.edf").info)[name], expected, atol=0.005)


def test_an_electrode_without_a_position_is_placed_among_the_others(tmp_path):
    names = ["Fp1", "Fp2", "F3", "F4", "T7", "T8", "Cz", "P3", "P4", "O1", "O2", "Fz"]
    truth = positioned(lab.as_raw(microvolts(12, 2), names).set_montage("biosemi64").info)
    raw = lab.as_raw(microvolts(12, 2), [*names[:-1], "FZ"]).set_montage("biosemi64", on_missing="ignore")
    raw.save(tmp_path / "a_raw.fif")
    found = positioned(npa.read(tmp_path / "a_raw.fif").info)
    np.testing.assert_allclose([found[name] for name in names], list(truth.values()), atol=0.015)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_predict_goes_by_a_new_files_own_names_and_rate(suffix, tmp_path):
    def save(name, **content):
        (savemat if suffix == ".mat" else lambda path, arrays: np.savez(path, **arrays))(tmp_path / name, content)
        return tmp_path / name

    signals = [lab.with_rhythm(microvolts(4, 8, seed=subject), subject % 2) for subject in range(7)]
    rows = [(save(f"{s}{suffix}", x=x), s, "ab"[s % 2], RATE, ",".join(NAMES)) for s, x in enumerate(signals[:6])]
    pd.DataFrame(rows, columns=["path", "subject", "label", "sfreq", "channels"]).to_csv(
        tmp_path / "m.csv", index=False
    )
    result = study(tmp_path / "m.csv")
    plain = npa.predict(result, save(f"plain{suffix}", x=signals[6]))
    faster = mne.filter.resample(signals[6], up=2)[::-1]
    named = npa.predict(result, save(f"named{suffix}", x=faster, fs=2 * RATE, ch_names=NAMES[::-1]))
    np.testing.assert_allclose(named.p_a, plain.p_a, atol=0.02)
    assert set(plain.decision) == {"a"}

    signals[6][0] = 0
    with pytest.warns(npa.NpaWarning, match="trained with C3, which is flat .* may be wrong"):
        npa.predict(result, save(f"dead{suffix}", x=signals[6]))


def test_a_duration_that_is_missing_or_infinite_is_named(tmp_path):
    npa.write(lab.as_raw(microvolts(4, 8)), tmp_path / "a.fif")
    (tmp_path / "a.csv").write_text("onset,duration,label\n0,2,a\n2,,a\n4,2,a\n")
    with pytest.warns(npa.NpaWarning, match="no duration, the first time in line 3"):
        npa.read(tmp_path / "a.fif", event_file="a.csv")
    (tmp_path / "a.csv").write_text("onset,duration,label\n0,inf,a\n")
    with pytest.raises(npa.InputError, match="line 2: has an infinite duration"):
        npa.read(tmp_path / "a.fif", event_file="a.csv")


def test_the_commands_for_one_recording_take_the_chosen_stream(tmp_path):
    first, second = (microvolts(4, 40, seed=seed) for seed in range(2))
    both = lab.xdf(tmp_path / "a.xdf", [lab.eeg_stream(first, "mother"), lab.eeg_stream(second, "child")])
    alone = lab.xdf(tmp_path / "b.xdf", [lab.eeg_stream(second, "child")])
    assert npa.analyze(both, variable="child")["exponent"] == npa.analyze(alone)["exponent"]
    assert run("amplify", both, tmp_path / "out.fif", "--variable=child", "--preprocess=raw") == 0
    assert_signal(npa.read(tmp_path / "out.fif"), second)
    for command in ("spectral", "envelopes"):
        assert run(command, both, "--variable=child", "--out", tmp_path / command) == 0


@pytest.mark.parametrize(
    ("firsts", "origins"),
    [([2001, 201, 1001], [10, 1, 5]), ([1, 401, 801], None)],
    ids=["sorted by class", "made up by FieldTrip"],
)
def test_fieldtrips_trials_keep_the_times_at_which_they_were_recorded(firsts, origins, tmp_path):
    cells = np.empty((2, 3), object)
    cells[0] = list(microvolts(4, 20)[:, :1200].reshape(4, 3, 400).swapaxes(0, 1))
    cells[1] = [np.arange(400) / 200] * 3
    structure = {"label": np.array(NAMES, object), "trial": cells[0], "time": cells[1], "fsample": 200.0}
    savemat(tmp_path / "a.mat", {"data": structure | {"sampleinfo": np.add.outer(firsts, [0, 399])}})
    assert notes(npa.read(tmp_path / "a.mat").info).get("origins") == origins


def test_a_table_whose_events_have_no_names_says_so(tmp_path):
    npa.write(lab.as_raw(microvolts(4, 8)), tmp_path / "a.fif")
    (tmp_path / "a.csv").write_text("onset,duration,label\n0,2,\n2,2,\n")
    with pytest.raises(npa.InputError, match="none of its rows names an event"):
        npa.read(tmp_path / "a.fif", event_file="a.csv")
