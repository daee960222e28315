import mne
import numpy as np
import pytest

import npa
from tests.files import events_of, prepared, signal, write_edf, write_table
from tests.signals import make_raw


def line(rest, *pulses):
    """20 s at 128 Hz. Each pulse is (second, samples, code)."""
    codes = np.full(2560, rest, float)
    for second, length, code in pulses:
        codes[round(second * 128) :][:length] += code
    return codes


def with_lines(**lines):
    return mne.io.RawArray(np.array(list(lines.values())), mne.create_info(list(lines), 128, "stim"))


@pytest.mark.parametrize(
    ("codes", "events"),
    [
        (line(0, (2, 128, 1), (2.5, 20, 8)), [(2, "1"), (2.5, "8")]),
        (line(0, (2, 128, 1), (2.5, 128, 8)), [(2, "1"), (2.5, "8")]),
        (line(0, (2, 64, 3), (2.5, 64, 1)), [(2, "3"), (2.5, "1")]),
        (line(0, (2, 6, 1), (2 + 1 / 128, 6, 2)), [(2, "3")]),
        (np.repeat([1, 3, 1, 3, 1], 512), [(0, "1"), (4, "3"), (8, "1"), (12, "3"), (16, "1")]),
        (line(0, (2, 1900, 1), (18, 100, 2)), [(2, "1"), (18, "2")]),
        (line(255, (0, 3, -255), (2, 5, -250), (5, 5, -248)), [(2, "5"), (5, "7")]),
        (line(0, (2, 5, 65536), (5, 5, 70001)), [(2, "65536"), (5, "70001")]),
        (line(0, (2, 5, -32767)), [(2, "32769")]),
        (line(0, (2, 5, 1e-6), (5, 5, 2e-6)), [(2, "1"), (5, "2")]),
        (line(4e-3, (2, 5, 3e-3), (5, 9, 3e-3)) + np.random.default_rng(0).normal(0, 5e-6, 2560), [(2, "1"), (5, "1")]),
        (np.random.default_rng(0).normal(0, 50, 2560), []),
    ],
)
def test_a_trigger_line_gives_each_event_once(codes, events):
    assert events_of(with_lines(STI=codes)) == events


def test_single_lines_are_named_after_their_channels():
    assert events_of(with_lines(DIN1=line(0, (2, 5, 1)), DIN2=line(0, (5, 5, 1)))) == [(2, "DIN1"), (5, "DIN2")]


@pytest.mark.parametrize(("name", "step"), [("MARKER", 1), ("Trigger", 1), ("Event marker", 4), ("TRG", 1)])
def test_codes_in_an_edf_survive_its_name_unit_scale_and_rate(name, step, tmp_path):
    codes = signal(name, line(0, (2, 8, 1), (5, 8, 2))[::step], 128 // step)
    assert events_of(npa.read(write_edf(tmp_path / "a.edf", ["Cz", codes]), preload=False)) == [(2, "1"), (5, "2")]


def test_a_doubled_event_counts_once_and_a_conflict_not_at_all(tmp_path):
    marks = mne.Annotations([2, 2, 2, 6, 10, 10], 0, ["a", "a", "also a", "b", "a", "b"])
    npa.write(make_raw().set_annotations(marks), tmp_path / "a.fif")
    write_table(tmp_path / "manifest.csv", ["path", "subject", "events"], [["a.fif", 1, "a=a; also a=a; b=b"]])
    with pytest.warns(npa.NpaWarning, match="two classes, first at 10 s"):
        assert prepared(tmp_path).windows.onset.tolist() == [2, 6]


def test_a_channel_may_be_named_like_its_type():
    codes = np.zeros((2, 500))
    codes[1, 100:110] = 3
    raw = mne.io.RawArray(codes, mne.create_info(["Cz", "stim"], 100, ["eeg", "stim"]))
    assert [(onset, name) for onset, _, name in npa.find_events(raw)] == [(1.0, "3")]
