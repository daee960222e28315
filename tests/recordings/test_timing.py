"""Rates and gaps from time stamps, as links and loggers really give them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import npa
from npa.recordings.formats.text.timing import timing_of
from tests.files import MUSE, events_of, microvolts, of_kind, prepared, signal, write_edf, write_table

AT = np.arange(15360)


def arrival(size, sfreq, jitter, seed=0, within=0.0):
    """Each packet is stamped when it arrives, a little late."""
    delays = np.random.default_rng(seed).exponential(jitter, len(AT))[AT // size]
    return np.maximum.accumulate((AT // size + 1) * size / sfreq + delays + AT % size * within)


def stalled():
    times = AT / 256
    times[5000:5200] = times[5200]  # the link stalls, and then all that waited comes at once
    return times


@pytest.mark.parametrize(
    ("times", "sfreq"),
    [
        ((AT / 256).round(3), 256),
        (1.6e9 + AT / 255, 255),
        ((AT / 254.3).round(3), 254.3),
        (AT / 256.02, 256),
        (arrival(12, 256, 0), 256),
        (arrival(12, 256, 0.01).round(3), 256),
        (arrival(2, 200, 0.002), 200),
        (arrival(120, 250, 0, within=2e-4), 250),
        (arrival(120, 250, 0.02, within=1e-5), 250),
        (AT // 128 * 1.0, 128),
        ((AT / 2000).round(3), 2000),
        (AT / 250 + np.random.default_rng(0).normal(0, 0.004, len(AT)), 250),
        (stalled(), 256),
    ],
)
def test_rounded_shared_and_late_stamps_give_the_rate_and_no_gap(times, sfreq):
    timing = timing_of(times)
    assert (timing.sfreq, timing.joins.tolist()) == (sfreq, [])


@pytest.mark.parametrize(
    ("times", "lost", "sfreq"),
    [
        ((AT / 256).round(4), AT // 12 % 20 == 10, 256),
        ((AT / 256).round(3), np.isin(AT, [700, 9000]), 256),
        (arrival(12, 256, 0), AT // 12 % 50 == 10, 256),
        (arrival(12, 256, 0.005), AT // 48 == 100, 256),
        (arrival(120, 250, 0.01, within=1e-5), AT // 120 == 50, 250),
        (AT / 500, (AT > 2000) & (AT < 12000), 500),
    ],
)
def test_lost_samples_are_joins_at_their_place(times, lost, sfreq):
    timing = timing_of(times[~lost])
    assert (timing.sfreq, timing.joins.tolist()) == (sfreq, (np.flatnonzero(np.diff(AT[~lost]) > 1) + 1).tolist())


def clock(seconds):
    return (datetime(2020, 1, 1, 23, 59, 50) + timedelta(seconds=seconds)).isoformat(" ", "milliseconds")


def test_mind_monitors_event_rows_hold_no_samples_even_over_midnight(tmp_path):
    rows = [[clock(at / 256), 0.5, *x, 80] for at, x in enumerate((microvolts(4, 20, 256) + 800).T.round(2))]
    for at, text in ((3000, "/muse/elements/blink"), (2560, "/Marker/1"), (2560, "/Marker/2")):
        rows.insert(at, [rows[at][0], *[""] * 6, text])
    header = ["TimeStamp", "Alpha_TP9", *(f"RAW_{name}" for name in MUSE), "Battery", "Elements"]
    raw = npa.read(write_table(tmp_path / "a.csv", header, rows))
    assert (raw.n_times, raw.info["sfreq"], of_kind(raw), np.isnan(raw.get_data()).any()) == (5120, 256, MUSE, False)
    assert events_of(raw) == [(10, "/Marker/1"), (10, "/Marker/2"), (11.72, "/muse/elements/blink")]


@pytest.mark.parametrize("stamp", [clock, lambda seconds: 1.6e9 + seconds])
def test_summary_rows_are_no_signal(stamp, tmp_path):
    rows = [[stamp(at / 2), *x] for at, x in enumerate(microvolts(4, 4).T)]
    with pytest.raises(npa.InputError, match=r"0\.5 s apart"):
        npa.read(write_table(tmp_path / "a.csv", ["TimeStamp", *MUSE], rows))


def test_a_given_rate_keeps_the_gaps_and_a_counter_shows_them_too(tmp_path):
    x, kept = microvolts(4, 20, 256).T, np.r_[:2560, 2600:5120]
    for title, column in (("time", AT / 256), ("Sample Index", AT % 256)):
        path = write_table(tmp_path / "a.csv", [title, *MUSE], np.c_[column[:5120], x][kept].round(5))
        with pytest.warns(npa.NpaWarning, match="missing at 1 place"):
            assert events_of(npa.read(path, sfreq=256)) == [(10, "boundary")]


def test_a_table_of_trials_gives_pieces_with_their_conditions(tmp_path):
    times = np.tile(np.arange(-32, 225) / 128, 6)
    rows = [
        [t, "ab"[at // 257 % 2], at // 257, *x]
        for at, (t, x) in enumerate(zip(times, microvolts(4, 20).T, strict=False))
    ]
    raw = npa.read(write_table(tmp_path / "a.csv", ["time", "condition", "epoch", *MUSE], rows))
    assert (of_kind(raw), events_of(raw)[:3]) == (MUSE, [(0.25, "a"), (2.01, "EDGE trial"), (2.26, "b")])
    write_table(tmp_path / "manifest.csv", ["path", "subject", "label"], [["a.csv", 1, "x"]])
    assert prepared(tmp_path).counts["1"]["x"] == {"kept": 6, "unusable": 0, "amplitude": 0}


def test_annotations_of_a_paused_edf_stay_on_their_samples(tmp_path):
    x = microvolts(1, 20)[0]
    x[[3 * 128, 12 * 128, 18 * 128]] = 480
    path = write_edf(tmp_path / "a.edf", [signal("Cz", x)], [(onset, None, "cue") for onset in (3, 12, 18)])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(19, 9, -1):  # a pause of 5 s after the tenth record
        content = content.replace(b"+%d\x14" % second, b"+%d\x14" % (second + 5))
    path.write_bytes(content)
    assert events_of(npa.read(path)) == [(3, "cue"), (10, "boundary"), (12, "cue"), (18, "cue")]


def test_only_the_eegs_own_rate_and_filters_set_its_band(tmp_path):
    eeg = [
        signal(name, x, 64, prefiltering="HP:0.3Hz LP:70Hz")
        for name, x in zip(MUSE, microvolts(4, 60, 64), strict=True)
    ]
    path = write_edf(
        tmp_path / "a.edf", [*eeg, signal("EMG chin", microvolts(1, 60, 256)[0], 256, prefiltering="HP:10Hz")]
    )
    assert (npa.read(path).info["highpass"], npa.read(path).info["lowpass"]) == (0.3, 32)
    npa.amplify(npa.read(path), tmp_path / "out.fif")
    assert npa.Amplifier.load(tmp_path / "out.json").fit.peaks[0][0] == pytest.approx(10, abs=0.5)
    with pytest.warns(npa.NpaWarning, match="-32 Hz only"):
        npa.analyze(path, freq_range=(1, 40))
