"""Small studies, and the command line, for the tests."""

import json
import sys
import time
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser

import npa
from npa.api.jobs import make_job
from npa.batching.split import Seed
from npa.cli.display import print_warnings
from npa.cli.main import main
from npa.decoding.building import Task
from npa.decoding.predictors.choosing import network_for
from npa.decoding.predictors.predictor import ignore_epoch
from npa.study.run import run_study
from tests.signals import make_raw

TRAIN = [sys.executable, str(Path(__file__).parents[1] / "train.py")]
TINY = ["data.n_subjects=3", "data.n_trials=30", "trainer.max_epochs=2", "trainer.min_batches=2"]


def run(*arguments):
    return main([str(each) for each in arguments])


def train_by_command(folder, *overrides):
    assert run("train", f"output_dir={folder}", "report=false", *overrides) == 0
    return json.loads((folder / "results.json").read_text())


def train(folder, *overrides):
    """As the command does, without the half second that Hydra takes. test_studies.py checks that both compose alike."""
    given = {each.key_or_group: each.value() for each in OverridesParser.create().parse_overrides(list(overrides))}
    experiment = given.pop("experiment", None)
    run_study(make_job(given, experiment).run, folder, on_findings=print_warnings)
    return json.loads((folder / "results.json").read_text())


def score(results):
    return results["summary"]["balanced_accuracy"]["mean"]


def refused(capsys, *arguments):
    """The message of a command that must fail."""
    capsys.readouterr()
    assert run(*arguments) == 1
    message = capsys.readouterr().err
    assert "Traceback" not in message
    return message


def wait_for(condition):
    deadline = time.monotonic() + 400
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def write_study(
    folder, n_subjects=3, classes=(("open", 0.0, 20), ("closed", 1.2, 20)), edit=lambda raw, subject, label: raw
):
    """A file per subject and class (name, alpha height, seconds). Returns the overrides that select it."""
    lines = ["path,subject,label"]
    for subject in range(n_subjects):
        for index, (label, alpha, seconds) in enumerate(classes):
            raw = edit(make_raw(seconds, seed=10 * subject + index, alpha=alpha), subject, label)
            npa.write(raw, folder / f"s{subject}_{index}.fif", overwrite=True)
            lines.append(f"s{subject}_{index}.fif,{subject},{label}")
    (folder / "manifest.csv").write_text("\n".join(lines))
    return ["data=files", f"data.root={folder}"]


def fit_network(model, data, on_epoch=ignore_epoch):
    """Fit a network to the fold that a DataModule has selected."""
    task = Task(data.layout, data.n_times, data.classes)
    return network_for(model, task).fit(data.training_view, Seed(0), on_epoch)
