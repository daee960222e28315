import subprocess
import sys
import sysconfig
import warnings
from pathlib import Path

import pandas as pd
import pytest

import npa
from npa.storage.files import shipped
from tests.studies import run
from tests.test_docs import examples_of

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "arguments", [["--help"], ["spectral", "--help"], ["train", "modle=lstm"], ["train", "seed=x"]]
)
def test_help_and_mistyped_overrides_load_nothing_heavy(arguments, tmp_path):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "npa", *arguments], capture_output=True, text=True, cwd=tmp_path
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "npa.cli.main" in imported
    assert not imported & {"torch", "mne", "numpy"}
    assert (done.returncode, "Traceback" in done.stderr) == (int(arguments[0] == "train"), False)


def test_every_public_name_resolves():
    assert [getattr(npa, name).__name__ for name in npa.__all__] == npa.__all__


@pytest.mark.parametrize("experiment", sorted(path.stem for path in shipped("experiments").glob("*.yaml")))
def test_every_job_of_an_experiment_has_valid_settings_and_a_folder_of_its_own(experiment, tmp_path, monkeypatch):
    folders = []
    monkeypatch.setattr("npa.study.run.run_study", lambda run, folder, *_, **__: folders.append(folder))
    monkeypatch.chdir(tmp_path)
    assert run("train", f"experiment={experiment}", "seed=0", "folds.workers=1") == 0
    expected = {
        "best": 1,
        "best_network": 1,
        "components": 14,
        "eyes": 12,
        "multiverse": 24,
        "paper": 4,
        "preprocessing": 72,
        "psd": 6,
        "spatial": 20,
    }
    assert len(set(folders)) == expected[experiment]


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_tutorials_work_outside_the_checkout(source, tmp_path):
    """On demand: scripts/test -m install. The new environment borrows this one's dependencies."""
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True)
        (package,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([tmp_path / "env/bin/pip", "install", "--no-deps", package], check=True, capture_output=True)
    (site,) = tmp_path.glob("env/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    examples = [each for page in sorted(ROOT.glob("docs/tutorials/*.md")) for each in examples_of(page)]
    commands = [line for note, _, code in examples if not note for line in code.splitlines()]
    commands += [
        "npa train experiment=best_network data.n_subjects=3 output_dir=best",
        "npa doctor",
        "python -c 'import npa; print(npa)'",
    ]
    script = " && ".join(["source env/bin/activate", *commands])
    printed = subprocess.check_output(["bash", "-c", script], cwd=tmp_path, text=True)
    assert str(site) in printed and (tmp_path / "best/report.html").exists()
    report = (tmp_path / "runs/tutorial/report.html").read_text()
    assert all(text in report for text in ("The high-pass with the waveform", "nothing was found", "is parietal"))
    replayed = pd.read_csv(tmp_path / "replay.csv")
    assert npa.load(tmp_path / "eight.npa").adapt == "baseline" and {"rest", "task"} <= set(replayed.predicted)


def test_a_librarys_warning_stays_out_of_the_terminal(monkeypatch, tmp_path, capsys):
    def study(*_, **__):
        warnings.warn("this will be removed", FutureWarning, stacklevel=1)
        warnings.warn("look at this", npa.NpaWarning, stacklevel=1)

    monkeypatch.setattr("npa.study.run.run_study", study)
    monkeypatch.setattr(sys, "warnoptions", [])
    assert run("train", f"output_dir={tmp_path}") == 0
    printed = capsys.readouterr().err
    assert "Warning: look at this" in printed and "removed" not in printed
