"""Researchers edit npa, update its libraries and change their readers. Nothing that was stored may hide that."""

import importlib.metadata
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import npa
from npa.decoding.predictors import linear
from npa.machine import code
from npa.machine.cache import Cache
from tests import nulls
from tests.files import microvolts, signal, write_edf

pytestmark = pytest.mark.filterwarnings("ignore")
ROOT = Path(__file__).parents[2]
FINDER = """
import npa
from npa.recordings.source import Source

def reader(path, **options):
    return npa.read(path).pick({channels})

def find(root):
    return [Source(path.stem[0], path, label=path.stem[1], reader=reader) for path in sorted(root.glob("*.edf"))]
"""


def test_an_edit_of_a_model_changes_the_runs_code_and_spares_the_cache(tmp_path):
    shutil.copytree(ROOT / "npa", tmp_path / "npa", ignore=shutil.ignore_patterns("__pycache__"))

    def hashes():
        line = "from npa.machine.code import *; print(signal_code(), study_code())"
        return subprocess.check_output(
            [sys.executable, "-c", line], cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}
        ).split()

    found = [hashes()]
    for part in ("reports", "decoding/models", "preprocessing/steps"):
        with (tmp_path / "npa" / part / "__init__.py").open("a") as file:
            file.write("EDITED = True\n")
        found.append(hashes())
    changed = [[a != b for a, b in zip(found[at], found[at + 1], strict=True)] for at in range(3)]
    assert changed == [[False, False], [False, True], [True, True]]


def test_a_run_says_when_its_code_has_changed_and_overwrite_trains_it_anew(tmp_path, monkeypatch):
    recordings = nulls.as_files(nulls.white, [("a", 20), ("b", 20)], 4, 2)

    def train(folder="run", **more):
        settings = {"report": False, "folds.workers": 1} | more
        return npa.train(
            recordings,
            preprocess="raw",
            model="tangent",
            output_dir=tmp_path / folder,
            settings=settings,
            **nulls.HALVES,
        )

    first = train().predictions
    monkeypatch.setattr("npa.study.plan.study_code", lambda: "a comment was edited")
    with pytest.warns(npa.NpaWarning, match=r"code of npa.* has changed.*finished ones are kept"):
        assert train().predictions.equals(first)
    train("other", **{"model.C": 5.0})
    assert "made by different code" in npa.compare(tmp_path).sections[0].sentences[-1]

    trained = linear.LinearPredictor.predict
    monkeypatch.setattr(linear.LinearPredictor, "predict", lambda *given: trained(*given)[:, ::-1].copy())
    with pytest.raises(npa.InputError, match=r"code of npa.* has changed.*overwrite=true"):
        train()
    assert train(overwrite=True).predictions.p_a.tolist() == pytest.approx(first.p_b.tolist())


def test_the_cache_knows_its_libraries_versions(tmp_path, monkeypatch):
    before = Cache(tmp_path).path("filtered", "key")
    monkeypatch.setattr(code, "version", lambda name: "99" if name == "specparam" else importlib.metadata.version(name))
    monkeypatch.setattr("npa.machine.cache.signal_code", code.signal_code.__wrapped__)
    assert Cache(tmp_path).path("filtered", "key") != before


def test_the_cache_knows_a_finders_reader(tmp_path, monkeypatch):
    for at, name in enumerate(["1a", "1b", "2a", "2b", "3a", "3b"]):
        write_edf(tmp_path / f"{name}.edf", list(map(signal, ["C3", "C4", "Cz"], microvolts(3, 20, seed=at))))
    monkeypatch.syspath_prepend(tmp_path)
    for channels in (["C3", "C4", "Cz"], ["C3", "Cz"]):
        (tmp_path / "our_lab.py").write_text(FINDER.format(channels=channels))
        monkeypatch.delitem(sys.modules, "our_lab", raising=False)
        settings = {"data.finder": "our_lab", "data.root": str(tmp_path), "report": False, "folds.workers": 1}
        result = npa.train("files", preprocess="raw", model="bandpower", settings=settings, **nulls.HALVES)
        assert result.results["layout"]["channels"] == channels


@pytest.mark.parametrize("library", ["braindecode", "specparam"])
def test_a_library_that_stored_results_depend_on_is_held_to_its_minor_release(library):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (allowed,) = (each.specifier for each in listed if each.name == library)
    major, minor, *_ = (installed := importlib.metadata.version(library)).split(".")
    assert allowed.contains(installed, prereleases=True) and not allowed.contains(f"{major}.{int(minor) + 1}.0")
