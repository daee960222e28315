"""The scripts in examples/, and the manual's study of real recordings from Python."""

import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.test_docs import ROOT, examples_of

STUDY = next(code for _, _, code in examples_of(ROOT / "docs/how-to/python.md") if "eegmmidb" in code)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_a_script_prints_its_scores(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert "balanced_accuracy" in capsys.readouterr().out


@pytest.mark.slow
def test_the_manuals_study_gives_the_same_in_a_script_and_in_a_kernel(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("eegmmidb").symlink_to(data / "eegmmidb")
    assert len([line for line in STUDY.splitlines() if line]) <= 10
    exec(STUDY, names := {})
    table = names["study"].table
    assert len(table) == 4 and table.balanced_accuracy.min() > 0.55 and "<img" in Path("report.html").read_text()

    cells = [STUDY, "study", "study.plot()", "study.table.balanced_accuracy.round(2).tolist()"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    NotebookClient(notebook, kernel_name="python3").execute()
    view, plot, scores = (cell.outputs[-1].data for cell in notebook.cells[1:])
    assert "<table" in view["text/html"] and "image/png" in plot
    assert scores["text/plain"] == str(table.balanced_accuracy.round(2).tolist())
