"""Events from a file beside a recording land on their samples, whatever its pauses, its start and their rounding."""

from datetime import timedelta

import mne
import numpy as np
import pytest

import npa
from npa.recordings.formats.sidecars import read_bids
from npa.recordings.source import Source
from npa.windowing.headers import header_of
from npa.windowing.planning import plan_windows
from tests import lab_files as lab
from tests.files import events_of, microvolts, write_table
from tests.nights import EVENING, EVENTS, HERTZ, RATE, STAGES, hypnogram, night, pages, scalp, staged

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("source", ["edf", "seconds", "time of day", "dates", "xml"])
@pytest.mark.parametrize("seed", range(8))
def test_every_page_keeps_its_stage_over_pauses_starts_and_roundings(seed, source, tmp_path):
    rng = np.random.default_rng(seed)
    stages = rng.choice(list(HERTZ), 10).tolist()
    pauses = np.r_[0, rng.uniform(1, 400, 9).round(2) * (rng.random(9) < 0.3 * (seed % 4))]
    fraction, late = rng.choice([0, 0.25, 0.9]), int(rng.integers(3))
    on_clock = 30 * np.arange(10) + pauses.cumsum()
    start = EVENING + timedelta(seconds=int(rng.integers(-7200, 7200)))
    path = night(tmp_path / "night.edf", scalp(seed, stages), start, fraction + on_clock)
    length = rng.choice([30, 29.99, 30 - 1 / RATE])
    marks = [(round(at + rng.uniform(0, 0.004), 3), stage) for at, stage in zip(on_clock, stages, strict=True)][late:]
    file = tmp_path / {"edf": "stages.edf", "xml": "stages.xml"}.get(source, "stages.csv")
    if source == "edf":
        begins = int(marks[0][0])
        hypnogram(file, [(at + fraction - begins, length, s) for at, s in marks], start + timedelta(seconds=begins))
    elif source == "xml":
        form = "<ScoredEvent><Name>{}</Name><Start>{}</Start><Duration>{}</Duration></ScoredEvent>"
        file.write_text(f"<Study>{''.join(form.format(stage, at, length) for at, stage in marks)}</Study>")
    else:
        form = {"time of day": "{1:%H:%M:%S.%f}", "dates": "{1:%Y-%m-%d %H:%M:%S.%f}", "seconds": "{0}"}[source]
        rows = [(form.format(at, start + timedelta(seconds=at + fraction)), length, stage) for at, stage in marks]
        write_table(file, ["time", "duration", "stage"], rows)
    read = Source("1", path, events=EVENTS, options={"event_file": file.name})
    windows = plan_windows([read], [header_of(read)], npa.Data(name="files", blocks=True, window=30))
    assert windows.label.tolist() == stages[late:]
    np.testing.assert_allclose(windows.onset, 30 * np.arange(late, 10), atol=0.5 / RATE)


def test_an_event_in_a_pause_is_left_out_with_a_warning_and_samples_need_no_clock(tmp_path):
    path = night(tmp_path / "sub-1_eeg.edf", records=[30 * at + 100 * (at > 0) for at in range(10)])
    write_table(tmp_path / "sub-1_events.tsv", ["onset", "trial_type"], [(10, "a"), (60, "b"), (140, "c")], (), "\t")
    write_table(tmp_path / "samples.csv", ["sample", "label"], [(10 * RATE, "a"), (40 * RATE, "c")])
    wanted = [(10, "a"), (30, "boundary"), (40, "c")]
    with pytest.warns(npa.NpaWarning, match="1 annotation.* pauses"):
        assert events_of(npa.read(path, event_file="sub-1_events.tsv")) == wanted
    assert events_of(read_bids(path, "trial_type")) == wanted
    assert events_of(npa.read(path, event_file="samples.csv")) == wanted
    mne.Annotations([10, 40], 0, ["a", "c"]).save(tmp_path / "marked-annot.fif")
    with pytest.warns(npa.NpaWarning, match="leave out the pauses"):
        assert events_of(npa.read(path, event_file="marked-annot.fif")) == wanted


@pytest.mark.parametrize("name", ["export.csv", "session.xdf"])
def test_events_follow_the_gaps_in_time_stamps(name, tmp_path):
    times = np.arange(20 * 128) / 128 + 7.5 * (np.arange(20 * 128) >= 8 * 128)
    rows = microvolts(2, 20).T
    if name.endswith("csv"):
        write_table(tmp_path / name, ["time", "C3", "C4"], np.c_[1.7e9 + times, rows].tolist())
    else:
        lab.xdf(tmp_path / name, [{"name": "a", "type": "EEG", "rate": 128, "times": times, "rows": rows}])
    write_table(tmp_path / "events.csv", ["onset", "label"], [(3, "a"), (20, "b")])
    assert events_of(npa.read(tmp_path / name, event_file="events.csv")) == [(3, "a"), (8, "boundary"), (12.5, "b")]


@pytest.mark.parametrize("blanked", ["the night's date", "the hypnogram's date", "both dates"])
def test_a_blanked_date_keeps_a_late_start_past_midnight(blanked, tmp_path):
    starts = [EVENING, EVENING + timedelta(seconds=150)]
    for at in {"the night's date": [0], "the hypnogram's date": [1], "both dates": [0, 1]}[blanked]:
        starts[at] = starts[at].replace(1985, 1, 1)
    hypnogram(tmp_path / "stages.edf", pages(STAGES[5:]), starts[1])
    with pytest.warns(npa.NpaWarning, match="aligned by the time of day"):
        raw = npa.read(night(tmp_path / "night.edf", start=starts[0]), event_file="stages.edf")
    assert staged(raw) == [""] * 5 + STAGES[5:]


def test_a_hypnogram_whose_time_is_blanked_too_starts_with_its_night(tmp_path):
    hypnogram(tmp_path / "stages.edf", start=EVENING.replace(1985, 1, 1, 0, 0))
    with pytest.warns(npa.NpaWarning, match="aligned by the recording's start"):
        assert staged(npa.read(night(tmp_path / "night.edf"), event_file="stages.edf")) == STAGES
