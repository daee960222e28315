"""From scored nights to the stages of an unscored one."""

from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score, f1_score, recall_score

import npa
from npa.recordings.sets.nights import write_nights
from npa.recordings.sets.sleep_edf import STAGES
from npa.windowing.stages import trimmed
from tests import lab_files as lab
from tests.files import microvolts
from tests.studies import run, score, train

pytestmark = pytest.mark.filterwarnings("ignore")
MARKS = [(2.0, 6.0, "W"), (8.0, 4.5, "Sleep stage 2")]


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Nine short nights, of which the last lies apart without its hypnogram."""
    folder = tmp_path_factory.mktemp("sleep")
    *_, new = write_nights(folder / "nights", 9, hours=0.75)
    next(folder.glob("nights/SC404*Hypnogram.edf")).rename(folder / "truth.edf")
    new.rename(folder / "new.edf")
    return folder


@pytest.fixture(scope="module")
def staged(nights):
    return train(nights / "run", "experiment=best", "data=sleep_edf", f"data.root={nights}/nights", "folds.workers=1")


def test_both_nights_of_a_person_are_tested_together_on_all_their_scored_pages(staged, nights):
    assert staged["classes"] == ["N1", "N2", "N3", "REM", "W"] and score(staged) > 0.85
    assert [fold["test_subjects"] for fold in staged["folds"]] == [["00"], ["01"], ["02"], ["03"]]
    marks = [mark for path in nights.glob("nights/*Hypnogram.edf") for mark in mne.read_annotations(path)]
    pages = sum(mark["duration"] / 30 for mark in marks if mark["description"] in STAGES)
    assert sum(each["n_windows"] for each in staged["subjects"].values()) == pages


def test_kappa_macro_f1_and_the_recalls_are_those_of_scikit_learn(staged, nights):
    rows = pd.read_csv(nights / "run/predictions.csv")
    recalls = recall_score(rows.label, rows.predicted, average=None)
    expected = {f"recall_{name}": recall for name, recall in zip(staged["classes"], recalls, strict=True)}
    expected |= {"kappa": cohen_kappa_score(rows.label, rows.predicted)}
    expected |= {"macro_f1": f1_score(rows.label, rows.predicted, average="macro")}
    assert staged["agreement"] == pytest.approx(expected)
    assert run("compare", nights / "run") == 0
    assert pd.read_csv(nights / "run/comparison.csv").iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    page = (nights / "run/report.html").read_text()
    assert "Recall of REM" in page and "The time of night alone scores" in page
    assert not [each for each in staged["findings"] if each["weight"] == "caution"]


def test_an_unscored_night_is_staged_throughout_and_mne_reads_that(staged, nights):
    assert run("predict", nights / "run", nights / "new.edf", "--out", nights / "new.csv") == 0
    found = mne.read_annotations(nights / "new_new_predicted-annot.fif")
    assert found.onset.tolist() == list(range(0, 2700, 30)) and set(found.duration) == {30}
    scored = mne.read_annotations(nights / "truth.edf")
    truth = np.repeat([STAGES.get(name) for name in scored.description], (scored.duration / 30).astype(int))[:90]
    assert np.mean(found.description == truth) > 0.8
    assert npa.inspect(nights / "new.edf").events.keys().isdisjoint(staged["classes"])


@pytest.mark.parametrize("change", ["adapt=subject", "adapt=none", "adapt=first preprocess.calibration=120"])
def test_nights_without_planted_stages_are_at_chance(change, tmp_path):
    write_nights(tmp_path, 8, hours=0.5, effect=0)
    results = train(tmp_path / "run", "experiment=best", "data=sleep_edf", f"data.root={tmp_path}", *change.split())
    assert not results["summary"]["balanced_accuracy"]["above_chance"] and score(results) < 0.3


def test_a_sleep_network_runs_by_name(nights, tmp_path):
    network = ["model=braindecode", "model.architecture=SleepStagerChambon2018", "trainer.max_epochs=3"]
    study = ["data=sleep_edf", f"data.root={nights}/nights", "preprocess=bandpass", "folds=kfold", "folds.n=2"]
    assert train(tmp_path, *study, *network, "folds.validation=0")["agreement"]["kappa"] > 0
    losses = pd.read_csv(tmp_path / "folds/00/curves.csv").train_loss
    assert losses.is_monotonic_decreasing


def test_a_manifest_of_nights_keeps_every_page_unless_told_otherwise(nights, tmp_path):
    data = [npa.Recording(path, path.name[3:5], events=STAGES) for path in sorted(nights.glob("nights/*1E0-PSG.edf"))]
    settings = {"data.blocks": True, "data.window": 30}
    kept = lab.study(data, settings)
    cut = lab.study(data, settings | {"data.balance": "equal"})
    assert kept.table.n_windows.min() > 80 > cut.table.n_windows.max() and "kappa" in kept.table
    with pytest.warns(npa.NpaWarning, match=r"shares of the training \(W 20 %.*npa fit"):
        assert npa.as_annotations(npa.predict(cut, nights / "new.edf")).duration.tolist() == [30] * 90


def test_only_the_wake_at_the_ends_is_trimmed():
    windows = pd.DataFrame({"source": 0, "onset": 30.0 * np.arange(14), "label": list("WWWW2WWWW2WWWW")})
    assert "".join(trimmed(windows, {"W": 60}, 30).label) == "WW2WWWW2WW"


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("name", ["s1-annot.fif", "s1_annotations.csv", "s1-annot.txt", "scored.csv", "scored.txt"])
def test_mnes_annotation_files_land_on_their_samples(name, dated, tmp_path):
    raw = lab.as_raw(microvolts(4, 20))
    if dated:  # A cropped recording starts later than its date.
        raw.set_meas_date(datetime(2021, 3, 4, 23, 59, 55, tzinfo=UTC)).crop(3)
    raw.save(tmp_path / "s1_raw.fif")
    raw.set_annotations(mne.Annotations(*zip(*MARKS, strict=True))).annotations.save(tmp_path / name)
    named = {"event_file": name} if name.startswith("scored") else {}
    assert npa.find_events(npa.read(tmp_path / "s1_raw.fif", **named)) == MARKS
    if not named:
        assert len(npa.inspect(tmp_path)) == 1


def test_a_hypnogram_that_starts_later_than_its_night_is_shifted(tmp_path):
    start = datetime(2021, 3, 4, 22, tzinfo=UTC)
    npa.write(lab.as_raw(microvolts(4, 20)).set_meas_date(start), tmp_path / "a-PSG.edf")
    marks = [edfio.EdfAnnotation(onset - 2, *rest) for onset, *rest in MARKS]
    day = edfio.Recording(startdate=start.date())
    later = start.replace(second=2).time()
    edfio.Edf([], recording=day, starttime=later, annotations=marks).write(tmp_path / "a-Hypnogram.edf")
    assert npa.find_events(npa.read(tmp_path / "a-PSG.edf")) == MARKS


@pytest.mark.parametrize("axes", ["trials,time,channels", "trials,channels,time"])
def test_pages_of_one_channel_are_one_channel_with_their_stages(axes, tmp_path):
    pages = microvolts(1, 180, 100).reshape(6, 3000)
    stored = np.expand_dims(pages, axes.split(",").index("channels"))
    np.savez(tmp_path / "named.npz", x=stored, y=[0, 2, 2, 3, 4, 0], fs=100, ch_label="EEG Fpz-Cz")
    np.savez(tmp_path / "bare.npz", x=stored, fs=100)
    with pytest.raises(npa.InputError, match=r"axes .* not clear"):
        npa.read(tmp_path / "bare.npz")
    for raw in (npa.read(tmp_path / "bare.npz", axes=axes), npa.read(tmp_path / "named.npz")):
        np.testing.assert_allclose(1e6 * raw.get_data(), pages.reshape(1, -1))
    stages = [(event.onset, event.name) for event in npa.find_events(raw) if event.name.isdecimal()]
    assert (raw.ch_names, stages) == (["Fpz-Cz"], list(zip(range(0, 180, 30), "022340", strict=True)))
