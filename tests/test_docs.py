"""The examples in the README and the docs run, on small files with the names that they use."""

import pkgutil
import re
import shlex
from collections import Counter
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
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CONTRIBUTING = ROOT / "docs/contributing.md"
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")
PROMISED = {  # what a page says that its report will show
    "first-study": {"runs/tutorial/report.html": "The high-pass with the waveform decoder did best"},
    "groups": {"runs/clinic/report.html": "by the column site"},
    "cleaning": {"runs/multiverse/report.html": "is artefact"},
}
COMMAND = re.compile(r"(?:npa|(python train\.py|scripts/run)) ?(.*)")


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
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


def examples_of(page):
    """Each one's note is empty, or begins with `slow`, `needs` or `file`."""
    return [block for block in BLOCK.findall(page.read_text()) if block[1] in ("sh", "python")]


def cases():
    for page in PAGES:
        notes = [note for note, _, _ in examples_of(page)]
        if any(not note.startswith(("slow", "needs")) for note in notes):
            yield pytest.param(page, False, id=page.name)
        if "slow" in notes:
            yield pytest.param(page, True, id=f"{page.name}-whole", marks=pytest.mark.slow)


@pytest.mark.parametrize(("page", "whole"), list(cases()))
def test_examples_run(page, whole, workplace, monkeypatch):
    names = {}
    if page.parent.name == "tutorials":
        Path("empty").mkdir()
        monkeypatch.chdir("empty")
    for note, language, code in examples_of(page):
        if note.startswith("needs") or (note == "slow" and not whole):
            continue
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            command = COMMAND.fullmatch(line)
            arguments = shlex.split(command[2], comments=True)
            if command[1]:
                arguments = ["train", *arguments, "trainer.max_epochs=1", "trainer.batches_per_epoch=1", "report=false"]
                arguments += [] if "data" in command[2] else ["data.n_subjects=3", "data.n_trials=20"]
            assert run(*arguments) == 0, line
    if whole or not any(note == "slow" for note, _, _ in examples_of(page)):
        for report, words in PROMISED.get(page.stem, {}).items():
            assert words in Path(report).read_text()


def test_the_contributors_page_counts_the_examples_that_run():
    notes = Counter(note.partition(":")[0] for page in PAGES for note, _, _ in examples_of(page))
    stated = re.search(
        r"have (\d+) examples.*?runs (\d+).*?Another (\d+).*?other (\d+)", CONTRIBUTING.read_text(), re.S
    )
    assert list(map(int, stated.groups())) == [notes.total(), notes[""] + notes["file"], notes["slow"], notes["needs"]]


def test_every_page_that_the_code_names_exists():
    sources = [*ROOT.glob("npa/**/*.py"), *ROOT.glob("configs/**/*.yaml")]
    named = {page for source in sources for page in re.findall(r"docs/[\w/-]+\.md", source.read_text())}
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_the_reference_explains_every_config_key():
    text, keys = (ROOT / "docs/reference/config.md").read_text(), []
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
        code for *_, code in BLOCK.findall((ROOT / "docs/how-to/python.md").read_text()) if "select_fold" in code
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
    steps = re.findall(r"\| \d+ \| `(\S+)\.py` \| `(\S+)` \|", CONTRIBUTING.read_text())
    assert len(steps) == 12
    for file, function in steps:
        assert callable(pkgutil.resolve_name(f"npa.{file.replace('/', '.')}:{function}"))
