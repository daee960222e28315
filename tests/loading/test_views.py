"""The design, the prepared signal and a fold's view are values."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest

import npa
from npa.batching.fold_datamodule import FoldDataModule
from npa.config.composing import compose
from npa.config.parsing import parse_config
from npa.design.controls import shuffle_labels
from npa.machine.terminal import silent
from npa.study.plan import prepare_run
from tests.studies import TINY, train


@pytest.fixture(scope="module")
def study():
    small = {"data.n_subjects": 4, "data.n_trials": 20}
    return prepare_run(parse_config(compose({"preprocess": "monge", "model": "waveform"}, None, small)), silent, None)[
        0
    ]


def test_training_gets_the_labels_of_no_test_window(study):
    design = study.design
    view = study.view(design.split(design.folds[1]), study.signal_for(design.folds[1].train_subjects))
    labelled = np.r_[view.training.train.rows, view.training.validation.rows]
    assert sorted(np.r_[labelled, view.test.rows]) == list(range(len(design.windows)))
    labels = FoldDataModule(view.training, 0).train_dataloader().labels
    assert (labels[view.test.rows] == -1).all()

    def reachable(value):
        yield value
        for each in vars(value).values() if dataclasses.is_dataclass(value) else []:
            yield from reachable(each)

    assert not any(each is design or "label" in getattr(each, "columns", []) for each in reachable(view))


def test_a_control_or_a_fold_changes_nothing_that_was_there(study):
    labels, (before,) = study.design.windows.label.copy(), study.signal.windows(np.arange(8)).samples()
    assert not shuffle_labels(study.design, 0).windows.label.equals(labels)
    (other,) = study.signal_for(study.design.folds[0].train_subjects).windows(np.arange(8)).samples()
    assert study.design.windows.label.equals(labels) and not other.equal(before)
    assert next(study.signal.windows(np.arange(8)).samples()).equal(before)


def test_comparing_stored_runs_imports_neither_torch_nor_the_training_code(tmp_path):
    train(tmp_path / "run", *TINY, "model=waveform")
    code = "import sys, npa; from npa.cli.main import main; main(['compare', sys.argv[1], '--no-report']); "
    code += "npa.compare(sys.argv[1]).answer; print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True).stdout
    assert "waveform" in printed and not {"torch", "npa.decoding", "npa.loading"} & set(printed.split())


@pytest.mark.parametrize("path", npa.released.MOVED)
def test_a_released_import_path_opens(path):
    assert [name for name in vars(__import__(path, fromlist=["*"])) if name[0] != "_"]
