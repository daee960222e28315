"""Where a number to predict is found, and how it is read."""

import html
import re
import shlex

import mne
import numpy as np
import pandas as pd
import pytest

import npa
from npa.config.data import Data
from npa.design.design import plan_design
from npa.design.sources import find_sources
from npa.machine.cache import Cache
from npa.recordings.recording import as_sources
from npa.recordings.typed_numbers import target_numbers
from tests.measures import aged, alpha, reacting
from tests.nights import night
from tests.studies import refused, run


def windows(source, target, **settings):
    given = as_sources(source) if isinstance(source, list) else None
    data = Data(**{"name": "files", "root": None if given else str(source), "target": target} | settings)
    return plan_design(data, find_sources(data, given), Cache()).windows


def blank(seed, seconds=12):
    return alpha(np.random.default_rng(seed), np.zeros(seconds))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", " 2.5 ", "-3", "−4", "1e-2"], [1, 2.5, -3, -4, 0.01]),
        (["0,391", "1,250"], [0.391, 1.25]),
        (["1,250", "980"], [1250, 980]),
        (["45 years", "7y 3m", "89+", "20-29"], [45, 7.25, 89, 24.5]),
        (["450 ms", "n/a", "", "-", "NaN", "512"], [450, np.nan, np.nan, np.nan, np.nan, 512]),
    ],
)
def test_numbers_are_read_as_people_type_them(cells, expected):
    np.testing.assert_allclose(target_numbers(cells, cells, "x"), expected)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["3", "old", "5"], "1.fif: 'old' in the column Age is no number"),
        (["3 months", "2 years", "5"], "has another unit than '3 months'"),
        (["3", "3.0", "3"], "is 3 everywhere"),
        (["", "n/a", ""], "is empty for every recording"),
    ],
)
def test_a_column_that_is_no_target_is_refused_with_its_cause(cells, cause, tmp_path, capsys):
    for at in range(3):
        npa.write(blank(at), tmp_path / f"{at}.fif")
    table = pd.DataFrame({"path": [f"{at}.fif" for at in range(3)], "subject": range(3), "Age": cells})
    table.to_csv(tmp_path / "manifest.csv", index=False)
    command = "train", "data=files", f"data.root={tmp_path}", f"output_dir={tmp_path / 'run'}"
    assert cause.casefold() in " ".join(refused(capsys, *command, "data.target=age").split()).casefold()
    assert "columns of recordings: Age" in " ".join(refused(capsys, *command, "data.target=weight").split())


def test_recordings_with_an_empty_cell_are_left_out_and_counted():
    recordings = [npa.Recording(blank(at), at, target=value) for at, value in enumerate([1.5, np.nan, 3, 4])]
    with pytest.warns(npa.NpaWarning, match="1 of 4 recordings have no value of target"):
        found = windows(recordings, "target")
    assert found.groupby("subject").value.first().to_dict() == {"0": 1.5, "2": 3, "3": 4}


def write_bids(root, seconds=12):
    """Ages are in participants.tsv, weights in sessions.tsv, doses in scans.tsv and reaction times in events.tsv."""
    (root / "participants.tsv").write_text("participant_id\tage\n" + "".join(f"sub-{n}\t{20 + n}\n" for n in range(6)))
    for person in range(6):
        for session in (1, 2):
            folder = root / f"sub-{person}/ses-{session}/eeg"
            stem = f"sub-{person}_ses-{session}"
            npa.write(blank(10 * person + session, seconds), folder / f"{stem}_task-a_eeg.edf")
            rows = "1\t0.5\tgo\t0.31\n3\t0.5\tstop\tn/a\n5\t0.5\tgo\tn/a\n7\t0.5\tlate\t0.62\n"
            (folder / f"{stem}_task-a_events.tsv").write_text("onset\tduration\ttrial_type\tresponse_time\n" + rows)
            scans = f"filename\tdose\neeg/{stem}_task-a_eeg.edf\t  {person}.{session}\n"
            (folder.parent / f"{stem}_scans.tsv").write_text(scans)
        sessions = f"session_id\tweight\nses-1\t{60 + person}\nses-2\t{70 + person}\n"
        (root / f"sub-{person}/sub-{person}_sessions.tsv").write_text(sessions)


def test_a_bids_folder_has_targets_in_four_tables(tmp_path):
    write_bids(tmp_path)
    for column, expected in {"age": [21, 21], "weight": [61, 71], "dose": [1.1, 1.2]}.items():
        found = windows(tmp_path, column, name="bids").query("subject == '1'")
        assert found.groupby("recording").value.first().tolist() == expected and len(found) == 12
    with pytest.warns(npa.NpaWarning, match="12 of 36 windows have no value"):
        trials = windows(tmp_path, "response_time", name="bids", tmin=-0.5, window=1.0)
    assert trials[["onset", "value"]].head(2).to_numpy().tolist() == [[0.5, 0.31], [6.5, 0.62]]
    with pytest.raises(npa.InputError, match=r"is 0\.31 everywhere"):
        windows(tmp_path, "response_time", name="bids", events={"go": "go"})
    of_trials = windows(tmp_path, "age", name="bids", events={"go": "go"})
    assert set(of_trials.onset) == {1, 5} and of_trials.value.nunique() == 6


def test_trials_get_their_values_from_a_table_a_list_or_the_metadata(tmp_path):
    raw, times = reacting(0, 10)
    epochs = mne.Epochs(raw, *mne.events_from_annotations(raw), -0.25, 1, baseline=None, preload=True)
    epochs.metadata = pd.DataFrame({"RT": times})
    epochs.save(tmp_path / "a-epo.fif")
    npa.write(raw, tmp_path / "a.fif")
    rows = [f"{onset:g};{time}".replace(".", ",") for onset, time in zip(raw.annotations.onset, times, strict=True)]
    (tmp_path / "times.csv").write_text("\n".join(["Onset;RT", *rows[::-1]]))
    (tmp_path / "of_epochs.csv").write_text("path,subject\na-epo.fif,1\n")
    (tmp_path / "of_table.csv").write_text("path,subject,event_file\na.fif,1,times.csv\n")
    ways = [tmp_path / "of_epochs.csv", tmp_path / "of_table.csv", [npa.Recording(epochs, 1)]]
    for way in [*ways, [npa.Recording(raw, 1, target=times)], [npa.Recording(epochs, 1, target=list(times))]]:
        assert windows(way, "rt", window=1.0, tmin=-0.25).value.tolist() == times.tolist()
    with pytest.raises(npa.InputError, match="has 10 events, and 9 values"):
        windows([npa.Recording(raw, 1, target=times[1:])], "rt")


@pytest.mark.parametrize("seed", range(10))
def test_a_window_gets_the_mean_of_the_spans_that_it_covers(seed):
    rng = np.random.default_rng(seed)
    lengths, seconds = rng.integers(1, 6, 30), int(rng.integers(1, 8))
    values = np.where(rng.random(30) < 0.1, np.nan, rng.normal(size=30))
    spans = pd.DataFrame({"onset": lengths.cumsum() - lengths, "duration": lengths, "x": values})
    found = windows([npa.Recording(blank(seed, lengths.sum()), 1, target=spans)], "x", window=seconds)
    by_second = np.repeat(values, lengths)
    means = by_second[: len(by_second) // seconds * seconds].reshape(-1, seconds).mean(1)
    np.testing.assert_allclose(found.onset, seconds * np.flatnonzero(np.isfinite(means)))
    np.testing.assert_allclose(found.value, means[np.isfinite(means)], atol=1e-6)


def test_long_rows_are_spans_and_chosen_events_are_trials_even_where_they_adjoin(tmp_path):
    npa.write(blank(0, 24), tmp_path / "a.fif")
    (tmp_path / "manifest.csv").write_text("path,subject,event_file\na.fif,1,a.csv\n")
    (tmp_path / "a.csv").write_text("onset,duration,kss\n0,6,3\n12,4,7\n")
    assert windows(tmp_path, "kss")[["onset", "value"]].to_numpy().tolist() == [
        [0, 3],
        [2, 3],
        [4, 3],
        [12, 7],
        [14, 7],
    ]
    (tmp_path / "a.csv").write_text("onset,duration,trial_type,rt\n0,4,go,0.3\n4,4,go,0.5\n8,4,go,0.4\n")
    assert windows(tmp_path, "rt", events={"go": "go"}).onset.tolist() == [0, 4, 8]


def test_spans_follow_the_clock_of_a_recording_with_a_pause(tmp_path):
    starts = [30 * page + 60 * (page >= 5) for page in range(10)]
    night(tmp_path / "night.edf", records=starts)
    pd.DataFrame({"onset": range(0, 360, 30), "duration": 30, "depth": range(12)}).to_csv(
        tmp_path / "d.csv", index=False
    )
    (tmp_path / "manifest.csv").write_text("path,subject,event_file\nnight.edf,1,d.csv\n")
    assert windows(tmp_path, "depth", window=30).value.tolist() == [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]


def test_inspect_prints_a_command_that_predicts_a_column_or_a_table_of_spans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recordings = aged(range(8))
    for at, each in enumerate(recordings):
        npa.write(each.data, f"eeg/{at}.edf")
        pd.DataFrame({"onset": [0, 4, 8], "duration": 4, "BIS": [90, 50 + at, 40]}).to_csv(f"{at}.csv", index=False)
    pd.DataFrame({"id": range(8), "Age (y)": [each.columns["age"] for each in recordings]}).to_csv("people.csv")
    ways = {
        "named": ({"table": "people.csv", "label": "Age (y)"}, "data.target=Age_y"),
        "spans": ({"event_file": "../{subject}.csv"}, "data.target=BIS"),
    }
    for name, (options, word) in ways.items():
        command = npa.inspect("eeg/{subject}.edf", manifest=f"{name}.csv", **options).command(f"{name}.csv")
        assert command.endswith(word)
        quick = ["model=bandpower", "folds=kfold", "folds.n=2", "folds.workers=1", f"output_dir={name}"]
        assert run(*shlex.split(command)[1:], *quick) == 0
        assert run("compare", name) == 0 and run("fit", name, "--out", f"{name}.npa", "--levels", "none") == 0
        assert run("predict", f"{name}.npa", "eeg/0.edf", "--out", f"of_{name}.csv") == 0
        assert len(pd.read_csv(f"of_{name}.csv").predicted) == 6


def test_inspect_names_the_numbers_of_a_bids_folder(tmp_path):
    write_bids(tmp_path)
    summary = npa.inspect(tmp_path).summary()
    assert "give data.target=dose" in summary and "give data.target=age" in summary


def test_a_bids_study_goes_to_a_report_whose_control_runs_and_to_a_new_persons_value(tmp_path):
    (root := tmp_path / "bids").mkdir()
    write_bids(root)
    data = npa.Data(name="bids", root=str(root), target="dose")
    result = npa.train(
        data, experiment="best", folds={"name": "kfold", "n": 2, "workers": 1}, output_dir=tmp_path / "run"
    )
    page = html.unescape(result.report(tmp_path / "report.html").read_text())
    (command,) = re.findall(r"<pre>npa (compare [^<]*--controls)</pre>", page)
    assert run(*shlex.split(command)) == 0
    comparison = npa.compare(tmp_path / "run")
    assert "No control has been run" not in comparison.answer
    assert {each.run.data.target for each in comparison.sections if each.run.control == "shuffle_labels"} == {"dose"}
    npa.write(blank(99), tmp_path / "new.edf")
    assert run("fit", tmp_path / "run", "--out", tmp_path / "dose.npa") == 0
    assert run("predict", tmp_path / "dose.npa", tmp_path / "new.edf", "--out", tmp_path / "new.csv") == 0
    assert pd.read_csv(tmp_path / "new.csv").estimate.nunique() == 1
