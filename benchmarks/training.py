"""Training steps, folds and whole studies."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch.nn.functional import cross_entropy

import npa
import npa.decoding.trainer
from benchmarks.measure import Row, Setting, agreeing, in_python, timed
from npa.batching.split import Seed
from npa.config.model import Model, Training
from npa.decoding.building import Task
from npa.decoding.predictors.choosing import network_for
from npa.design.folds import Fold
from npa.machine.cache import Cache


def step(setting: Setting) -> Iterator[Row]:
    from braindecode.models import ShallowFBCSPNet

    from npa.decoding.models.shallow import Shallow

    x = torch.randn(32, 128, 667, device=setting.device)
    y = torch.arange(32, device=setting.device) % 2
    stock = ShallowFBCSPNet(128, 2, 667).to(setting.device)
    fast = Shallow(128, 667, 2, 250).to(setting.device)
    fast.load_state_dict(stock.state_dict())
    error = (fast.eval()(x) - stock.eval()(x)).abs().max().detach()

    def train(model: torch.nn.Module, optimizer: torch.optim.Optimizer) -> None:
        optimizer.zero_grad()
        cross_entropy(model.train()(x), y).backward()
        optimizer.step()

    ours, theirs = (timed(partial(train, each, torch.optim.AdamW(each.parameters())))[0] for each in (fast, stock))
    yield Row(
        "ShallowFBCSPNet step, 32 x 128 x 667", "stock braindecode", ours, theirs, agreeing(error, 1e-3, "logit error")
    )


def _eegmat(setting: Setting, cache: Path) -> npa.EEGDataModule:
    settings = npa.Data(name="eegmat", root=str(setting.data / "eegmat"))
    data = npa.EEGDataModule(settings, "npa", Training.parse({"accelerator": setting.device.type}), cache=Cache(cache))
    data.setup()
    return data


def caching(setting: Setting) -> Iterator[Row]:
    cold, first = timed(lambda: _eegmat(setting, setting.scratch / "cold"), 1)
    warm, second = timed(lambda: _eegmat(setting, setting.scratch / "cold"), 3)
    rows = torch.arange(len(first.windows), device=first.bank.index_device)
    error = (first.bank[rows] - second.bank[rows]).abs().max()
    yield Row("preparing eegmat, warm cache", "cold cache", warm, cold, agreeing(error, 0, "error"))


def fold(setting: Setting) -> Iterator[Row]:
    data = _eegmat(setting, setting.scratch / "cold")
    data.select(Fold(data.subjects[6:], data.subjects[4:6], data.subjects[:4]), Seed(0).value)
    model = Model(name="shallow", target="npa.decoding.models.shallow.Shallow")
    view = data.view()
    epochs = data.training.max_epochs
    network = network_for(model, Task(data.layout, data.n_times, data.classes))

    def bare() -> np.ndarray:
        decoder = network.untrained(view.training, data.seed).to(setting.device)
        predictor = replace(network, fitted=decoder)
        optimizer = torch.optim.AdamW(decoder.parameters(), model.lr, weight_decay=0, fused=True)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs)
        weights = 1 / data.labels[data.rows(data.fold.train_subjects)].bincount()
        batches = data.train_dataloader()
        for _ in range(epochs):
            decoder.train()
            for x, y in batches:
                optimizer.zero_grad()
                cross_entropy(decoder(x), y, weights).backward()
                optimizer.step()
            schedule.step()
            predictor.probabilities(view.training.validation)
        return predictor.probabilities(view.test)

    ours, predicted = timed(lambda: network.fit(view.training, Seed(0)).probabilities(view.test), 1)
    theirs, expected = timed(bare, 1)
    agreement = agreeing(np.abs(predicted - expected).max(), 0.02, "probability error")
    yield Row("a whole fold of eegmat, `shallow`", "a bare torch loop", ours, theirs, agreement)


def _lstm(setting: Setting, name: str, *overrides: str) -> pd.DataFrame:
    """Leaves each of eegmat's subjects out."""
    folder = setting.scratch / name
    device = f"trainer.accelerator={setting.device.type}"
    study = ["preprocess=npa", "model=lstm", "data=eegmat", f"data_dir={setting.data}", device, f"output_dir={folder}"]
    in_python(setting, f"{name}-cache", "-m", "npa", "train", *study, *overrides)
    return pd.read_csv(folder / "predictions.csv")


def workers(setting: Setting) -> Iterator[Row]:
    ours, many = timed(lambda: _lstm(setting, "many"), 1)
    theirs, one = timed(lambda: _lstm(setting, "one", "folds.workers=1"), 1)
    error = (many.filter(like="p_") - one.filter(like="p_")).abs().max(axis=None)
    agreement = agreeing(error, 0 if setting.device.type == "cpu" else 0.02, "probability error")
    yield Row("`preprocess=npa model=lstm` on eegmat, files to report", "`folds.workers=1`", ours, theirs, agreement)


def study(setting: Setting) -> Iterator[Row]:
    root, folder = setting.data / "eegmmidb", setting.scratch / "sweep"
    python = partial(in_python, setting, "study-cache")

    def sweep() -> float:
        overrides = [
            "data=eegmmidb",
            f"data.root={root}",
            *("model=shallow", "model.filter_seconds=null", "model.latent_alignment=false"),  # the script's network
            "trainer.batches_per_epoch=8",
            f"trainer.accelerator={setting.device.type}",
        ]
        python(
            "-m", "npa", "train", "-m", "preprocess=raw,highpass,bandpass,npa_paper", *overrides, f"output_dir={folder}"
        )
        python("-m", "npa", "compare", folder, "--no-report")
        summaries = [json.loads(path.read_text())["summary"] for path in folder.glob("*/results.json")]
        return float(np.mean([each["balanced_accuracy"]["mean"] for each in summaries]))

    ours, score = timed(sweep, 1)
    theirs, table = timed(lambda: python("-m", "benchmarks.plain_study", root, setting.device), 1)
    agreement = agreeing(
        abs(score - np.mean(list(json.loads(table.splitlines()[-1]).values()))), 0.1, "mean score differs by"
    )
    yield Row("four conditions on eegmmidb, files to table", "a plain script", ours, theirs, agreement)
