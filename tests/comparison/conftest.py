import json
import shutil

import pytest
from scipy import stats

from npa.comparison.answer import answers
from npa.comparison.compare import compare
from tests.studies import train


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    train(folder, "data.n_subjects=12", "data.n_trials=8", "preprocess=raw", "model=waveform", "folds=kfold")
    return folder


@pytest.fixture
def invent(template, tmp_path):
    """Stores runs with the given scores, under names like `condition model control`. Returns the answers.

    Unless `aucs` has another, a run has the AUC that goes with its scores.
    """

    def invent(aucs=None, **scores):
        for name, values in scores.items():
            condition, model, *control = name.split("__")
            results = json.loads((shutil.copytree(template, tmp_path / name) / "results.json").read_text())
            results["config"]["preprocess"]["name"], results["config"]["model"]["name"] = condition, model
            results["config"]["control"] = control[0] if control else "none"
            for subject, value in zip(results["subjects"].values(), values, strict=True):
                subject["balanced_accuracy"] = value
                subject["auc"] = (aucs or {}).get(name, float(stats.norm.cdf(2**0.5 * stats.norm.ppf(value))))
            (tmp_path / name / "results.json").write_text(json.dumps(results))
        return [" ".join(answer.sentences) for answer in answers(compare(tmp_path))]

    return invent
