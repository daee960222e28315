"""Whole studies from a cold cache, start-up included: many subjects, groups of people, and a grid of pipelines."""

import json
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.manifests import MANIFESTS
from benchmarks.measure import Row, Setting, agreeing, in_python, timed
from npa.config.composing import swept_by
from npa.recordings.sets.simulated import simulate
from npa.storage.files import save_csv


def subjects(setting: Setting) -> Iterator[Row]:
    rows = []
    for subject, label in product(range(90), range(2)):
        rows.append({"path": f"{subject}-{label}_raw.fif", "subject": subject, "label": label})
        simulate(subject, 38, 0.0, label).resample(128).save(setting.scratch / str(rows[-1]["path"]))

    def study(count: int) -> Any:
        save_csv(rows[: 2 * count], manifest := setting.scratch / f"{count}.csv")
        return _train(setting, f"subjects-{count}", "experiment=best", "data=files", f"data.root={manifest}")

    many, _ = timed(partial(study, 90), 1)
    few, _ = timed(partial(study, 9), 1)
    yield Row("`best`, leaving one of 90 out, 2 min of 16 channels each", "one of 9", many, few, "")


def groups(setting: Setting) -> Iterator[Row]:
    study = [
        "experiment=best",
        "data=files",
        f"data.root={MANIFESTS['adhd'](setting.data, setting.scratch / 'adhd.csv')}",
    ]
    ours, left_out = timed(lambda: _train(setting, "loso", *study), 1)
    five, in_five = timed(lambda: _train(setting, "kfold", *study, "folds=kfold"), 1)
    script, auc = timed(
        lambda: float(in_python(setting, "none", "-m", "benchmarks.plain_groups", setting.data / "adhd")), 1
    )
    differs = partial(agreeing, limit=0.1, what="AUC differs by")
    work = "`best` on adhd, leaving one of 61 out"
    own = left_out["auc"]["mean"]
    yield Row(work, "five folds", ours, five, differs(abs(own - in_five["auc"]["mean"])))
    yield Row("the same", "a plain pyRiemann script", ours, script, differs(abs(own - auc)))


def multiverse(setting: Setting) -> Iterator[Row]:
    study = [
        "experiment=multiverse",
        "data=eegmat",
        f"data_dir={setting.data}",
        "data.subjects=['00','01','02','03','04']",
    ]
    ours, _ = timed(
        lambda: in_python(
            setting, "grid-cache", "-m", "npa", "train", *study, f"output_dir={setting.scratch / 'grid'}"
        ),
        1,
    )
    axes = swept_by("multiverse")
    theirs = 0.0
    for at, values in enumerate(product(*axes.values())):
        words = [f"{key}={value}" for key, value in zip(axes, values, strict=True)]
        folder = f"output_dir={setting.scratch / 'singly'}"
        theirs += timed(partial(in_python, setting, f"singly-{at}", "-m", "npa", "train", *study, *words, folder), 1)[0]
    errors = [
        _summary(path.parent)["auc"]["mean"] - _summary(setting.scratch / "singly" / path.parent.name)["auc"]["mean"]
        for path in setting.scratch.glob("grid/*/results.json")
    ]
    agreement = agreeing(np.abs(errors).max(), 1e-3, "AUC differs by")
    yield Row("`experiment=multiverse` on 5 subjects of eegmat", "its pipelines one by one", ours, theirs, agreement)


def _train(setting: Setting, name: str, *words: str) -> Any:
    places = f"output_dir={setting.scratch / name}", f"trainer.accelerator={setting.device.type}", "report=false"
    in_python(setting, f"{name}-cache", "-m", "npa", "train", *words, *places)
    return _summary(setting.scratch / name)


def _summary(folder: Path) -> Any:
    return json.loads((folder / "results.json").read_text())["summary"]
