"""Folds and subjects side by side."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
import torch
from sklearn.dummy import DummyClassifier

import npa
from npa.cli import train as command
from npa.machine import workers
from npa.machine.workers import Pool, choose_pool, run_tasks
from tests.studies import TINY, TRAIN, run, train, train_by_command, wait_for, write_study

CPU = torch.device("cpu")
LONG = ["data.n_subjects=4", "data.n_trials=30", "trainer.max_epochs=40", "trainer.min_batches=2"]


@pytest.mark.parametrize("overrides", ["model=shallow", "preprocess=monge", "experiment=best adapt=none"])
def test_predictions_do_not_depend_on_the_number_of_workers(overrides, tmp_path):
    for count in (1, 3):
        settings = [f"folds.workers={count}", f"cache.dir={tmp_path}/cache{count}", *overrides.split()]
        train(tmp_path / str(count), *TINY, *settings)
    assert (tmp_path / "1/predictions.csv").read_text() == (tmp_path / "3/predictions.csv").read_text()
    assert not [child for child in psutil.Process().children() if child.cmdline() == psutil.Process().cmdline()]


def test_the_command_runs_on_workers_that_are_no_forks(monkeypatch, tmp_path):
    """So it is on macOS and beside a GPU, where all that a task needs is pickled."""
    monkeypatch.setattr(workers, "_can_fork", lambda device: False)
    for count in (2, 1):
        places = f"output_dir={tmp_path}/{count}", f"cache.dir={tmp_path}/cache{count}"
        assert run("train", *TINY, "experiment=best", f"folds.workers={count}", *places) == 0
    assert (tmp_path / "1/predictions.csv").read_text() == (tmp_path / "2/predictions.csv").read_text()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return train(tmp_path_factory.mktemp("whole"), *LONG, "folds.workers=1")["subjects"]


@pytest.mark.parametrize("victim", ["worker", "parent"])
def test_a_kill_leaves_no_orphan_and_the_same_command_ends_as_an_undisturbed_one(victim, undisturbed, tmp_path):
    settings = [*LONG, "folds.workers=2"]
    with subprocess.Popen([*TRAIN, *settings, f"output_dir={tmp_path}"], stderr=subprocess.PIPE, text=True) as job:
        wait_for(lambda: (tmp_path / ".locks/fold-2").exists())
        children = psutil.Process(job.pid).children()
        assert len(children) == 2
        (job if victim == "parent" else children[0]).kill()
        message = job.communicate()[1]  # which waits for the workers too, as they hold the pipe
    wait_for(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in children))
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("folds/*/fold.json")}
    if victim == "worker":
        assert (job.returncode, len(finished)) == (1, 3)
        assert "SIGKILL" in message and "Traceback" not in message
    assert finished and not (tmp_path / "results.json").exists()
    assert train(tmp_path, *settings)["subjects"] == undisturbed
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())


def test_a_task_that_fails_or_dies_costs_only_itself():
    def work(task, device, tell):
        tell(task)
        if task == 1:
            raise npa.InputError("bad")
        if task == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        npa.errors.warn(f"doubt {task}")
        return task * task

    notes = []
    with pytest.warns(npa.NpaWarning) as caught:
        outcomes = sorted(run_tasks(work, range(5), Pool([CPU] * 2, 1), lambda task, note: notes.append(note)))
    assert [each.value for each in outcomes] == [0, None, None, 9, 16]
    assert str(outcomes[1].error) == "bad" and "SIGKILL" in str(outcomes[2].error)
    assert sorted(notes) == [0, 1, 2, 3, 4] and len(caught) == 3


def test_a_fork_sees_the_parents_memory_and_can_use_threads(monkeypatch):
    monkeypatch.setattr(workers, "_can_fork", lambda device: True)  # whatever earlier tests did with fake GPUs
    x = torch.ones(600, 600)
    with workers.limited_threads(2):
        x @ x  # starts this thread's pool, which a fork does not get

    def work(task, device, tell):
        return x.data_ptr(), torch.get_num_threads(), float((x @ x).exp2().log2().clamp(max=1).sum())

    assert [each.value for each in run_tasks(work, [0, 1], Pool([CPU] * 2, 2))] == [(x.data_ptr(), 2, 360_000)] * 2


@pytest.mark.skipif(torch.cuda.is_available(), reason="counts forks, which a machine with a GPU does not make")
def test_the_default_keeps_within_cores_memory_and_what_pays(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    monkeypatch.setattr(workers, "free_memory", lambda device: 100e9)

    def count(tasks=20, effort=1e9, memory=0):
        return len(choose_pool(None, CPU, tasks=tasks, of=20, effort=effort, memory=memory).devices)

    assert (count(), count(tasks=3), count(effort=10), count(memory=25e9), count(memory=1e12)) == (16, 3, 1, 3, 1)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert count() == 4


def test_a_users_estimators_come_back_from_the_workers(tmp_path):
    write_study(tmp_path)
    result = npa.train(tmp_path / "manifest.csv", model=DummyClassifier(), folds={"workers": 2}, progress=False)
    assert [list(each.classes_) for each in result.estimators] == [["closed", "open"]] * 3


def test_a_linear_model_does_not_import_lightning(tmp_path):
    code = "import sys; from npa.cli.main import main; sys.exit(main(sys.argv[1:]) or 'lightning' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", code, "train", *TINY, "experiment=best", f"output_dir={tmp_path}"], check=True
    )


def test_a_job_returns_the_score_of_its_validation_subjects(tmp_path, monkeypatch):
    """Subject 1's classes are exchanged, so a decoder that is trained on others gets them wrong."""
    study = [*write_study(tmp_path, 6, [("open", 0, 20), ("closed", 3, 20)]), "model=bandpower", "preprocess=raw"]
    manifest = pd.read_csv(tmp_path / "manifest.csv")
    manifest.loc[manifest.subject == 1, "label"] = ["closed", "open"]
    manifest.to_csv(tmp_path / "manifest.csv", index=False)
    returned, job = [], command._job
    monkeypatch.setattr(command, "_job", lambda config: returned.append(job(config)))
    results = train_by_command(tmp_path / "run", *study)
    scores = [
        json.loads(path.read_text())["validation_score"] for path in sorted(tmp_path.glob("run/folds/*/fold.json"))
    ]
    assert [score > 0.5 for score in scores] == [fold["val_subjects"] != ["1"] for fold in results["folds"]]
    assert scores[1] > 0.9 and results["subjects"]["1"]["balanced_accuracy"] < 0.1
    assert run("train", *study, "folds.validation=0", f"output_dir={tmp_path}/none") == 0
    assert returned == [pytest.approx(np.mean(scores)), None]
