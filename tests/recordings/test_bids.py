"""BIDS sets as they come: with inherited, sloppy and unfetched files."""

import mne
import numpy as np
import pytest

import npa
from npa.recordings.channels.standard import positioned
from npa.recordings.sets import bids
from tests.files import events_of, microvolts, of_kind, prepared, signal, write_edf, write_table
from tests.signals import NAMES, make_raw

HEADER = ["onset", "duration", "trial_type"]
TRIALS = [[2 + 3 * at, 0, "ab"[at % 2]] for at in range(5)]
AB = {"events": {"a": "a", "b": "b"}}


def recording(root, name="sub-01_task-t", kind="eeg", events=TRIALS, header=HEADER, notes=None, unit="uV", seed=0):
    folder = root / name[:6] / kind
    signals = [signal(each, x, unit=unit) for each, x in zip(NAMES, microvolts(10, 20, seed=seed), strict=True)]
    if events is not None:
        tsv(folder / f"{name}_events.tsv", header, events)
    return write_edf(folder / f"{name}_{kind}.edf", signals, notes)


def tsv(path, header, rows):
    return write_table(path, header, rows, separator="\t")


def opened(root, **options):
    return [source.open() for source in bids.find(root, **options)]


def test_an_edit_to_an_inherited_events_file_reaches_the_labels(tmp_path):
    recording(tmp_path, events=None)
    for names in ("ababa", "bbaab"):
        tsv(tmp_path / "task-t_events.tsv", HEADER, [[*row[:2], name] for row, name in zip(TRIALS, names, strict=True)])
        assert "".join(prepared(tmp_path, "bids", **AB).windows.label) == names


def test_bad_spans_and_joins_come_from_the_file_and_from_any_column(tmp_path):
    rows = [[1, "n/a", "n/a", "boundary"], [2, 0, "a", 1]]
    recording(
        tmp_path, events=rows, header=[*HEADER, "value"], notes=[(5, 2, "BAD_move"), (9, 0, "boundary"), (3, 0, "old")]
    )
    assert events_of(opened(tmp_path)[0]) == [(1, "boundary"), (2, "a"), (5, "BAD_move"), (9, "boundary")]


def test_a_lone_quote_a_missing_onset_and_latin_1_cost_no_other_trial(tmp_path):
    path = recording(
        tmp_path,
        events=[[1, 0, '"5 inch'], ["NaN", 0, "a"], [3, "n/a", "fermé"], [4, "", "b"]],
        notes=[(6, 1, "BAD_e")],
    )
    events = path.with_name("sub-01_task-t_events.tsv")
    events.write_bytes(events.read_text().encode("latin-1"))
    path.write_bytes(path.read_bytes().replace(b"BAD_e", b"BAD_\xe9"))
    with pytest.warns(npa.NpaWarning, match="1 event has no onset"):
        assert events_of(opened(tmp_path)[0]) == [(1, '"5 inch'), (3, "fermé"), (4, "b"), (6, "BAD_é")]


def test_classes_may_stand_in_another_column_alone(tmp_path):
    recording(tmp_path, events=[[*row[:2], "n/a", row[2]] for row in TRIALS], header=[*HEADER, "cond"])
    assert len(prepared(tmp_path, "bids", options={"column": "cond"}, **AB).windows) == 5


def test_a_recording_that_is_not_fetched_is_an_error_unless_it_is_left_out(tmp_path):
    recording(tmp_path)
    link = recording(tmp_path, "sub-02_task-t")
    link.unlink()
    link.symlink_to("../../.git/annex/objects/absent")
    with pytest.raises(npa.InputError, match=r"sub-02_task-t_eeg\.edf: .*datalad get"):
        prepared(tmp_path, "bids", **AB)
    assert prepared(tmp_path, "bids", exclude=["02"], **AB).subjects == ["01"]


def test_channels_tsv_counts_under_any_root_in_any_order_and_a_mismatch_is_reported(tmp_path):
    root = tmp_path / "study [2024]"
    path = recording(root, unit="")
    rows = [[name, "EOG" if name == "Fp1" else "EEG", "µV", "bad" if name == "C3" else "good"] for name in NAMES[::-1]]
    tsv(
        path.with_name("sub-01_task-t_channels.tsv"),
        ["name", "type", "units", "status"],
        [*rows[1:], ["Oz", "EEG", "uV", "bad"]],
    )
    with pytest.warns(npa.NpaWarning, match=r"lacks.*Oz \(bad\)"):
        (raw,) = opened(root)
    assert (raw.info["bads"], of_kind(raw, "eog")) == (["C3"], ["Fp1"])
    assert raw.get_data().std(1) == pytest.approx(20e-6, rel=0.01)


def test_a_recording_borrows_no_events_from_a_sibling(tmp_path):
    recording(tmp_path, "sub-01_task-t_acq-x")
    recording(tmp_path, events=None)
    assert [len(raw.annotations) for raw in opened(tmp_path)] == [5, 0]


def test_runs_are_labelled_with_or_without_their_zeros(tmp_path):
    for run in (1, 2, 3):
        recording(tmp_path, f"sub-01_task-t_run-0{run}")
    assert [each.label for each in bids.find(tmp_path, label="run", labels={1: "a", 2: "b"})] == ["a", "b"]
    with pytest.raises(npa.InputError, match="Its values: 01, 02, 03"):
        bids.find(tmp_path, label="run", labels={7: "a"})


def test_ieeg_and_meg_sets_are_decoded(tmp_path):
    path = recording(tmp_path, kind="ieeg")
    tsv(path.with_name("sub-01_task-t_channels.tsv"), ["name", "type"], [[name, "ECOG"] for name in NAMES])
    meg = mne.io.RawArray(1e-8 * make_raw().get_data(), mne.create_info(10, 128, "mag"))
    npa.write(meg, tmp_path / "sub-01/meg/sub-01_task-t_meg.fif")
    tsv(tmp_path / "task-t_events.tsv", HEADER, TRIALS)
    for options, sensor in (({}, "ecog"), ({"datatype": "meg"}, "mag")):
        module = prepared(tmp_path, "bids", "npa", options=options, **AB)
        assert (module.layout.sensor, len(module.windows)) == (sensor, 5)
        assert module.bank[module.labels.new_tensor(range(5))].std() == pytest.approx(1, abs=0.2)


def test_a_real_set_equals_mne_bids(data):
    from mne_bids import get_bids_path_from_fname, read_raw_bids

    (source,) = bids.find(data / "formats/tiny_bids")
    ours, theirs = source.open(), read_raw_bids(get_bids_path_from_fname(source.path.absolute()))
    assert (ours.get_channel_types(), ours.info["bads"]) == (theirs.get_channel_types(), theirs.info["bads"])
    assert list(ours.annotations.description) == list(theirs.annotations.description)


def test_measured_positions_go_before_standard_ones(tmp_path):
    from mne_bids import BIDSPath, write_raw_bids

    places = dict(zip(NAMES, np.random.default_rng(0).normal(0, 0.05, (10, 3)), strict=True))
    montage = mne.channels.make_dig_montage(places, [0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0], coord_frame="head")
    path = BIDSPath("01", task="t", root=tmp_path, datatype="eeg")
    write_raw_bids(make_raw().set_montage(montage), path, allow_preload=True, format="EDF")
    np.testing.assert_allclose(positioned(opened(tmp_path)[0].info)["C3"], places["C3"], atol=1e-6)
