"""Studies of Epochs and of events, as users set them up."""

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import npa
from tests.cues import SITES, as_files, by_variance, cued, quick, steady, trials
from tests.studies import train

pytestmark = pytest.mark.filterwarnings("ignore")
TWO, THREE = {"x": 0, "y": 1}, {"x": 0, "y": 1, "z": 2}


def each_subject(make, count=3, **options):
    return [npa.Recording(make(subject), subject, **options) for subject in range(count)]


def found(result, windows):
    return result.score > 0.9 and set(result.table.n_windows) == {windows}


def test_trials_at_two_rates_stay_the_windows():
    data = each_subject(lambda s: trials(cued(s, TWO, rate=(128, 160, 250)[s], every=4, span=(2.2, 3.3)), -0.2, 3.3))
    result = quick(data, {"data.sfreq": 128})
    assert found(result, 12) and result.run.data.window > 3.45 and abs(result.run.data.tmin + 0.2) < 0.01


def test_files_of_trials_give_their_window_unless_one_is_set(tmp_path):
    for subject in range(2):
        trials(cued(subject, TWO, every=4, span=(2.2, 3.3)), -0.25, 3.25).save(tmp_path / f"{subject}-epo.fif")
    (tmp_path / "manifest.csv").write_text("path,subject\n0-epo.fif,0\n1-epo.fif,1")
    words = ["data=files", f"data.root={tmp_path}", "data.events={x:x,y:y}", "model=bandpower", "preprocess=raw"]
    for _ in range(2):  # the second resumes
        whole = train(tmp_path / "whole", *words)
    early = train(tmp_path / "early", *words, "data.tmin=0", "data.window=2")
    assert [(each["tmin"], each["config"]["data"]["window"]) for each in (whole, early)] == [(-0.25, 3.5), (0, 2)]
    assert whole["summary"]["auc"]["mean"] > 0.95 > 0.8 > early["summary"]["auc"]["mean"]


@pytest.mark.parametrize(("limits", "span"), [((0.5, 2.5), (0.5, 1.0)), ((-0.9, -0.1), (-0.8, -0.3))])
def test_time_counts_from_an_event_that_the_trials_lack(limits, span):
    data = each_subject(lambda s: trials(cued(s, TWO, span=span), *limits))
    result = quick(data, {"data.tmin": span[0], "data.window": 0.5}, model=by_variance(LogisticRegression()))
    assert found(result, 12) and len(npa.predict(result, data[:1])) == 12
    assert abs(quick(data).results["tmin"] - limits[0]) < 0.01


def test_trials_that_were_cropped_dropped_or_decimated_are_whole_windows():
    cropped = each_subject(lambda s: trials(cued(s, TWO), -0.3, baseline=(None, 0)).crop(0.5).drop([0, 5]))
    assert found(quick(cropped), 10)
    raws = [cued(s, TWO, 20, 500, 0.7, (0, 0.6)).filter(None, 40) for s in range(3)]
    assert found(quick(each_subject(lambda s: trials(raws[s], -0.1, 0.7, decim=4, preload=False))), 20)


def test_classes_go_by_names_and_not_by_codes():
    assert found(quick(each_subject(lambda s: trials(cued(s, TWO), codes={"x": 1 + s % 2, "y": 2 - s % 2}))), 12)
    tagged = {"tone/x": 0, "tone/y": 1, "flash/x": 0, "flash/y": 1}
    assert found(quick(each_subject(lambda s: trials(cued(s, tagged)), events={"x": "x", "y": "y"})), 12)


def test_classes_from_metadata_or_from_an_array():
    selections, arrays = [], []
    for subject in range(3):
        epochs = trials(cued(subject, THREE))
        codes = epochs.events[:, 2] - 1
        events = np.c_[np.arange(12), 0 * codes, codes]
        arrays.append(
            npa.Recording(mne.EpochsArray(epochs.get_data(), mne.create_info(4, 128, "eeg"), events), subject)
        )
        epochs.metadata = pd.DataFrame({"speed": codes})
        selections += [npa.Recording(epochs[f"speed == {each}"], subject, label=each) for each in range(3)]
    assert found(quick(selections), 12) and found(quick(arrays), 12)
    with pytest.raises(npa.InputError, match="Epochs"):
        npa.Recording(epochs.get_data(), 1, label="x")


@pytest.mark.parametrize("model", ["bandpower", by_variance(LogisticRegression())])
def test_a_subject_may_lack_a_class_but_not_own_one(model):
    assert quick(each_subject(lambda s: trials(cued(s, THREE if s else TWO)), 4), model=model).score > 0.9
    with pytest.raises(npa.InputError, match="no training subject has the class 'z'"):
        quick(each_subject(lambda s: trials(cued(s, TWO if s else THREE))), model=model)


def test_channels_go_by_name_and_come_in_the_order_given():
    data = as_files(sites=[*SITES, "Cz"])
    data[0].data.reorder_channels(SITES[::-1])
    with pytest.raises(npa.InputError, match=r"(?s)Cz.*common"):
        quick(data)
    assert quick(data, {"data.channels": "common"}).score > 0.9
    result = quick(data, {"data.channels": ["P4", "F4", "F3"]}, model=by_variance(LogisticRegression()))
    assert result.estimators[0][-1].coef_[0].argsort().tolist() == [2, 0, 1]


def night(subject):
    runs = [(0, 2), (1, 1), (0, 1), (1, 3), *[(2, 2)] * bool(subject)]
    raw = mne.concatenate_raws([steady(10 * subject + at, kind, 30 * pages) for at, (kind, pages) in enumerate(runs)])
    lengths = 30 * np.array(runs)[:, 1]
    return raw.set_annotations(
        mne.Annotations(lengths.cumsum() - lengths, lengths, [f"stage {kind}" for kind, _ in runs])
    )


def test_a_hypnogram_gives_every_page_or_a_warning():
    data = each_subject(night, events={"stage 0": "W", "stage 1": "N2", "stage 2": "R"})
    result = quick(data, {"data.window": 30.0, "data.blocks": True, "data.balance": "all"})
    assert result.table.n_windows.tolist() == [7, 9, 9] and result.score > 0.8
    assert not any("data.blocks" in each for each in result.results["warnings"])
    assert any("add data.blocks=true" in each for each in quick(data, {"data.window": 30.0}).results["warnings"])


def test_stages_that_change_every_page_or_two_are_not_cut():
    def restless(subject):
        kinds = [0, 0, 1, 2, 2, 1, 1]
        raw = mne.concatenate_raws([steady(10 * subject + at, kind, 30) for at, kind in enumerate(kinds)])
        return raw.set_annotations(mne.Annotations(30 * np.arange(7), 30, list(map(str, kinds))))

    data = each_subject(restless, events={name: name for name in "012"})
    assert found(quick(data, {"data.window": 30.0, "data.blocks": True}), 7)
