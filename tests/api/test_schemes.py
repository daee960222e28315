"""Evaluation within subjects, and MOABB's catalogue and scores."""

import numpy as np
import pytest
from mne.decoding import CSP
from moabb.datasets.fake import FakeDataset
from moabb.evaluations import CrossSessionEvaluation, CrossSubjectEvaluation
from moabb.paradigms import LeftRightImagery
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import npa
from npa.config.data import Folds
from tests.signals import make_raw
from tests.studies import refused, train, write_study


class Planted(FakeDataset):
    """C3 is a little louder in the trials of one class."""

    def __init__(self):
        super().__init__(("left_hand", "right_hand"), n_subjects=3, n_runs=1, duration=240, seed=1)

    def _generate_raw(self, n_events, duration):
        raw = super()._generate_raw(n_events, duration)
        for onset, _, code in self._generate_events(n_events, duration):
            raw._data[0, onset : onset + 3 * self.sfreq] *= 1.1 if code == 1 else 1
        return raw


@pytest.mark.parametrize(
    ("folds", "evaluation"), [("loso", CrossSubjectEvaluation), ("session", CrossSessionEvaluation)]
)
def test_scores_agree_with_moabbs(folds, evaluation, tmp_path):
    pipeline = make_pipeline(CSP(3), LinearDiscriminantAnalysis())
    theirs = evaluation(paradigm=LeftRightImagery(), datasets=[Planted()], hdf5_path=str(tmp_path), overwrite=True)
    expected = theirs.process({"csp": pipeline}).groupby("subject").score.mean()
    ours = npa.train(
        "moabb",
        preprocess=lambda raw: raw.filter(8, 32, method="iir"),
        model=pipeline,
        folds={"name": folds, "validation": 0},
        settings={"data.dataset": f"{__name__}.Planted"},
        progress=False,
    )
    assert 0.65 < expected.mean() < 0.95
    assert ours.table.n_windows.tolist() == [120] * 3
    np.testing.assert_allclose(ours.table.auc, expected, atol=0.02)


def test_the_catalogue_is_opened_by_name(tmp_path, capsys):
    small = ["+data.arguments={n_subjects:2,n_runs:1,n_events:30,seed:0}", "model=bandpower", "preprocess=raw"]
    results = train(tmp_path, "data=moabb", "data.dataset=FakeDataset", "folds=session", *small)
    assert results["classes"] == ["fake1", "fake2", "fake3"] and len(results["folds"]) == 4
    assert results["config"]["data"]["window"] == 3
    assert "BNCI2014_001" in refused(capsys, "train", "data=moabb", "data.dataset=BNCI2014001x")


def drifting(subject):
    """Blocks of 10 s in a random order, and no effect. Each channel's size wanders over some seconds."""
    rng, raw = np.random.default_rng(subject), make_raw(240, seed=subject)
    knots = rng.normal(0, 0.4, (10, 41))
    raw._data *= np.exp([np.interp(raw.times, np.linspace(0, 240, 41), each) for each in knots])
    raw.annotations.append(np.arange(24) * 10.0, 10.0, rng.permutation(["a", "b"] * 12))
    return npa.Recording(raw, subject, events={"a": "a", "b": "b"})


def test_drift_without_an_effect_stays_at_chance_within_subjects():
    settings = {"data.blocks": True, "data.stride": 0.5}
    given = [drifting(subject) for subject in range(8)]
    result = npa.train(given, preprocess="raw", model="bandpower", folds="within", settings=settings, progress=False)
    assert abs(result.score - 0.5) < 0.07 and "within subjects" in repr(result)


def test_no_training_window_is_near_a_test_window(tmp_path):
    write_study(tmp_path, 1, [("open", 0, 60), ("closed", 1, 60)])
    data = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path), stride=0.5), "raw")
    data.setup()
    with pytest.warns(npa.NpaWarning, match="can learn the file"):
        folds = data.split_within(Folds(name="within", gap=3))
    assert sorted(np.concatenate([data.test_rows(fold) for fold in folds])) == list(range(len(data.windows)))
    for fold in folds:
        data.select(fold)
        pairs = data.windows.iloc[data.training_rows()].merge(data.windows.iloc[data.test_rows(fold)], on="recording")
        assert (pairs.onset_x - pairs.onset_y).abs().min() == 2 + 3


def test_schemes_are_not_compared_with_each_other(tmp_path):
    study = write_study(tmp_path, 2, [("open", 0, 20), ("closed", 1.2, 20)] * 2)
    for folds in ("loso", "within"):
        results = train(tmp_path / "runs" / folds, *study, "model=bandpower", "preprocess=raw", f"folds={folds}")
    assert len(results["folds"]) == 4  # whole recordings
    table = npa.compare(tmp_path / "runs").table
    assert dict(zip(table.data, table.scheme, strict=True)) == {
        "files": "across subjects",
        "files, within subjects": "within subjects",
    }
