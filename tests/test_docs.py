"""The examples in the README and the docs run, on small files with the names that they use."""

import pkgutil
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import npa
from npa.config.run import Run
from npa.machine.workers import limited_threads
from tests.signals import make_raw
from tests.studies import run, train, write_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WALKS = ("tutorial", "examples")  # they start in an empty folder
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")
COMMAND = re.compile(r"(?:npa|(python train\.py|scripts/run)) ?(.*)")


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NPA_CACHE", str(tmp_path / "cache"))
    names = ["sub-01", "sub-02", "bids/sub-01/eeg/sub-01_task-rest_eeg", *(f"reference/{n}" for n in range(12))]
    names += [f"study/s{n}_{state}" for n in (1, 2, 3) for state in ("open", "closed")]
    for seed, name in enumerate(names):
        npa.write(make_raw(seed=seed), f"{name}.edf")
    Path("bids/participants.tsv").write_text("participant_id\tgroup\nsub-01\tcontrol\n")
    Path("reference/groups.csv").write_text("file,population\n" + "".join(f"{n}.edf,{n % 2}\n" for n in range(12)))
    for note, _, content in (block for page in PAGES for block in BLOCK.findall(page.read_text())):
        if note.startswith("file: "):
            Path(note.removeprefix("file: ")).write_text(content)


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in WALKS)) for page in PAGES]
)
def test_examples_run(page, workplace, monkeypatch):
    text, names = page.read_text(), {}
    if page.stem in WALKS:
        Path("empty").mkdir()
        monkeypatch.chdir("empty")
    for note, language, code in BLOCK.findall(text):
        if note.startswith("not run"):
            continue
        if language == "python":
            exec(code, names)
        for found in filter(
            None, map(COMMAND.fullmatch, code.replace("\\\n", "").splitlines() if language == "sh" else [])
        ):
            arguments = shlex.split(found[2], comments=True)
            if found[1]:
                arguments = ["train", *arguments, "trainer.max_epochs=1", "trainer.batches_per_epoch=1", "report=false"]
                arguments += [] if "data" in found[2] else ["data.n_subjects=3", "data.n_trials=20"]
            if note.startswith("settings only"):  # these need real recordings
                monkeypatch.setattr("npa.study.run.run_study", lambda *_, **__: None)
            assert run(*arguments) == 0, found[0]


def test_the_reference_explains_every_config_key():
    text, keys = (ROOT / "docs/reference.md").read_text(), []
    for name, field in Run.model_fields.items():
        fields = getattr(field.annotation, "model_fields", {})
        keys += [f"{name}.{key}" for key, each in fields.items() if not each.exclude] or [name]  # those of the config
    assert [key for key in keys if f"`{key}`" not in text and not key.endswith((".name", ".options", ".target"))] == []


def test_the_lightning_script_ends_with_the_weights_of_the_same_fold_of_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    study = write_study(tmp_path / "study", 4, [("open", 0.0, 30), ("closed", 1.2, 20)])
    train(tmp_path / "run", *study, "preprocess=npa", "model=lstm")
    (script,) = [
        code for *_, code in BLOCK.findall((ROOT / "docs/one-recording.md").read_text()) if "select_fold" in code
    ]
    with limited_threads(1):
        exec(script, names := {})
    stored = torch.load(tmp_path / "run/folds/00/checkpoint.pt", weights_only=True)["weights"]["lstm"]
    torch.testing.assert_close(names["module"].decoder.state_dict(), stored, rtol=0, atol=0)
    predictions = pd.read_csv(tmp_path / "run/predictions.csv").query("fold == 0")
    np.testing.assert_allclose(names["probabilities"][:, 0], predictions.p_closed, atol=1e-6)
    with pytest.raises(npa.InputError, match="no network"):
        npa.decoder_module(names["data"], "best")
    with pytest.raises(npa.InputError, match="folds 0 to 3"):
        names["data"].select_fold(4)


def test_the_way_of_a_recording_names_functions_that_exist():
    steps = re.findall(r"\| \d+ \| `(\S+)\.py` \| `(\S+)` \|", (ROOT / "docs/contributing.md").read_text())
    assert len(steps) == 12
    for file, function in steps:
        assert callable(pkgutil.resolve_name(f"npa.{file.replace('/', '.')}:{function}"))
