"""What a comparison makes of tuning, of many folds and of several manifests."""

import json

import numpy as np
import pytest

import npa
from tests import lab_files as lab
from tests import nulls
from tests.files import microvolts, signal, write_edf, write_table

pytestmark = pytest.mark.filterwarnings("ignore")
QUIET = {"report": False, "folds.workers": 1}


def test_each_fold_chooses_by_its_own_validation_subjects(tmp_path):
    recordings = nulls.as_files(nulls.white, [("a", 20), ("b", 20)], 8, 2)
    folds = {"name": "kfold", "n": 4, "validation": 0.3}
    runs = [
        lab.study(recordings, QUIET | {"model.bands": [band]}, folds=folds, output_dir=tmp_path / str(band[0]))
        for band in ([2, 10], [10, 20], [20, 35])
    ]
    scores = []
    for index, fold in enumerate(runs[0].results["folds"]):
        own = [json.loads((run.folder / f"folds/{index:02}/fold.json").read_text())["validation_score"] for run in runs]
        chosen = [run for run, score in zip(runs, own, strict=True) if np.isclose(score, max(own))]
        for name in fold["test_subjects"]:
            scores.append(np.mean([run.results["subjects"][name]["balanced_accuracy"] for run in chosen]))
    (section,) = npa.compare(tmp_path).sections
    assert section.validated.mean == pytest.approx(np.mean(scores))
    assert section.validated.mean not in [pytest.approx(run.score) for run in runs]
    assert f"own validation subjects, the test subjects score {np.mean(scores):.3f}" in " ".join(section.sentences)
    lab.study(recordings, QUIET, folds=folds, output_dir=tmp_path / "default")
    (tmp_path / "default/folds/00/fold.json").unlink()
    assert npa.compare(tmp_path).sections[0].validated is None


def test_a_learning_curve_above_20_folds_is_compared(tmp_path):
    recordings = nulls.as_files(nulls.white, [("a", 8), ("b", 8)], 22, 2)
    for count in (5, None):
        lab.study(recordings, QUIET | {"folds.train_subjects": count}, output_dir=tmp_path / str(count))
    (section,) = npa.compare(tmp_path).sections
    assert len(section.rows) == 2 and section.rows[1]["difference"] is not None


@pytest.mark.parametrize("names", [("pilot.csv", "main.csv"), ("a/study.csv", "b/study.csv")])
def test_two_manifests_are_two_data_sets(names, tmp_path):
    for study, name in enumerate(names):
        rows = []
        for at in range(6):
            channels = list(map(signal, ["C3", "C4"], microvolts(2, 20, seed=6 * study + at)))
            rows.append([write_edf(tmp_path / f"{study}{at}.edf", channels), at // 2, "ab"[at % 2]])
        manifest = write_table(tmp_path / name, ["path", "subject", "label"], rows)
        for condition in ("raw", "bandpass"):
            lab.study(manifest, QUIET, preprocess=condition, output_dir=tmp_path / f"runs/{study}{condition}")
    compared = npa.compare(tmp_path / "runs")
    wanted = ["main", "pilot"] if "/" not in names[0] else [str(tmp_path / name) for name in names]
    assert [(each.heading, len(each.rows)) for each in compared.sections] == [(name, 2) for name in wanted]
