"""A user's estimator does in npa what it does under scikit-learn."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    cross_val_predict,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import npa
from tests.cues import BRIEF, HALVES, as_files, by_variance, log_variance, quick, steady

pytestmark = pytest.mark.filterwarnings("ignore")
SEEN = []
LOSO = {"name": "loso", "validation": 0}


class Recorder(ClassifierMixin, BaseEstimator):
    def fit(self, x, y, groups=None):
        SEEN.append((x, y, groups))
        self.classes_ = np.unique(y)
        return self

    def predict(self, x):
        return np.repeat(self.classes_[0], len(x))


@pytest.mark.parametrize(
    ("labels", "estimator"),
    [
        ((8, 10, 12), by_variance(SVC(kernel="linear", decision_function_shape="ovo"))),
        ((2, 10, 1, 3), by_variance(SVC(decision_function_shape="ovo", probability=False))),
        ((1, 2), by_variance(LogisticRegression(C=0.05, class_weight={1: 4}))),
        (("other", "target"), FixedThresholdClassifier(by_variance(LogisticRegression(C=0.05)), threshold=0.35)),
        (("c", "a", "b"), make_pipeline(Covariances(), MDM())),
        ((10, 9), by_variance(RandomForestClassifier(10, random_state=1))),
        ((0, 1, 2), by_variance(RidgeClassifier())),
    ],
)
def test_decisions_equal_those_of_cross_val_predict(labels, estimator):
    data = as_files(labels, size=0.6)
    SEEN.clear()
    quick(data, model=Recorder(), folds=LOSO)
    own = [
        (x[groups == name], y[groups == name])
        for name, (x, y, groups) in zip("012", [SEEN[1], SEEN[0], SEEN[0]], strict=True)
    ]
    x, y = map(np.concatenate, zip(*own, strict=True))
    assert set(y.tolist()) == set(labels)
    result = quick(data, model=estimator, folds=LOSO)
    theirs = cross_val_predict(estimator, x, y, groups=np.repeat([0, 1, 2], len(y) // 3), cv=LeaveOneGroupOut())
    assert result.predictions.predicted.tolist() == list(map(str, theirs))
    assert 0 < np.mean(theirs != y) < 1 - 1 / len(labels)
    table = result.predictions
    assert all(roc_auc_score(table.label == str(each), table[f"p_{each}"]) > 0.6 for each in labels)
    again = npa.predict(result, data[: len(labels)], fold=0)
    assert again.predicted.tolist() == table.predicted[table.fold == 0].tolist()


def test_a_threshold_also_decides_for_whole_people():
    data = [npa.Recording(steady(subject, subject % 2), subject, label="ab"[subject % 2]) for subject in range(6)]
    result = quick(data, model=FixedThresholdClassifier(by_variance(LogisticRegression(C=0.001)), threshold=0.01))
    assert set(result.people.decision) == set(npa.predict(result, data[:1]).decision) == {"b"}


@pytest.mark.parametrize(
    "estimator",
    [
        GridSearchCV(by_variance(LogisticRegression()), {"logisticregression__C": [0.1, 1]}, cv=GroupKFold(2)),
        GridSearchCV(by_variance(LogisticRegression()), {"logisticregression__C": [0.1, 1]}, cv=2),
        by_variance(GridSearchCV(SVC(), {"C": [1, 2]}, cv=LeaveOneGroupOut())),
        by_variance(CalibratedClassifierCV(SVC(), cv=GroupKFold(2))),
    ],
)
def test_an_inner_search_gets_the_subjects_as_groups(estimator):
    assert quick(as_files(), model=estimator, folds=LOSO).score > 0.9


def test_one_that_needs_classes_from_zero_gets_those():
    model = EEGClassifier(EEGNet, max_epochs=1, batch_size=8, train_split=None, verbose=0)
    table = quick(as_files(("left", "right"), 2), model=model).predictions
    assert np.allclose(table.p_left + table.p_right, 1) and (table.predicted == "left").equals(table.p_left > 0.5)


def test_a_channel_that_npa_zeroed_is_named():
    data = as_files()
    data[0].data.info["bads"] = ["P4"]
    with pytest.raises(npa.InputError, match=r"P4 is zero in some subjects.*data.bad_channels") as refusal:
        quick(data, model=make_pipeline(Covariances(), MDM()))
    assert "model.lr" not in str(refusal.value)


def test_estimators_that_differ_in_a_lambda_stay_apart():
    parts = (lambda x: log_variance(x[:, :2]), lambda x: log_variance(x[:, 2:]))
    models = [make_pipeline(FunctionTransformer(each), LogisticRegression()) for each in parts]
    scores = npa.sweep(as_files(), preprocess="raw", model=models, progress=False).table.balanced_accuracy
    assert scores.max() > 0.9 > 0.7 > scores.min()


def test_a_run_repeats_and_leaves_the_callers_generators_alone():
    runs = []
    for own in (1, 2):
        state = torch.manual_seed(own).get_state()
        np.random.seed(own)
        result = quick(as_files(count=2), model="shallow", trainer=BRIEF, folds=HALVES)
        npa.predict(result, as_files(count=1))
        assert torch.equal(state, torch.get_rng_state()) and np.random.rand() == np.random.RandomState(own).rand()
        runs.append(result.predictions.p_a)
    assert runs[0].equals(runs[1])


def test_a_script_needs_no_main_guard_for_workers(tmp_path):
    (tmp_path / "study.py").write_text(
        f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})\n"
        "import multiprocessing, sklearn.svm, tests.cues as cues\n"
        "multiprocessing.set_start_method('spawn')\n"
        "result = cues.quick(cues.as_files(), {'folds.workers': 2}, model=cues.by_variance(sklearn.svm.SVC()))\n"
        "print(len(result.estimators), result.score)\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "study.py"], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["3", "1.0"]
