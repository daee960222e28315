"""Findings are records, and their words decide nothing."""

import ast
import json
import string
from pathlib import Path

import pytest

import npa
from npa.cli.display import print_warnings
from npa.findings import wording
from npa.findings.merging import merged
from npa.findings.wording import WORDINGS, worded
from tests.nulls import HALVES, as_blocks, by_power, white


def raised_in_the_source():
    for path in Path(npa.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            named = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("warn_of", "worded")
            if named and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value, {keyword.arg for keyword in node.keywords}


def test_each_finding_in_the_source_has_the_figures_that_its_words_need():
    raised = list(raised_in_the_source())
    for kind, given in raised:
        needed = {name for _, name, *_ in string.Formatter().parse(WORDINGS[kind].template) if name}
        assert given == needed or None in given, kind
    picked_by_a_condition = {"confound", "time_of_night", "left_out", "most_left_out", "few_windows", "little_signal"}
    picked_by_a_condition |= {*wording.UNSUITED_LEVELS, "context_in_files", "context_in_cuts", "number_confound"}
    assert set(WORDINGS) - {kind for kind, _ in raised} == picked_by_a_condition


@pytest.mark.parametrize("workers", [1, 2])
def test_a_reworded_finding_stays_in_the_answer_and_under_its_topic(workers, monkeypatch, tmp_path):
    monkeypatch.setenv("NPA_CACHE", str(tmp_path / "cache"))
    for kind, words in {"confound": "Odd: {name}.", "left_out": "Fewer by {surplus}.", "bad_channels": "Gone."}.items():
        monkeypatch.setitem(wording.WORDINGS, kind, WORDINGS[kind]._replace(template=words))
    monkeypatch.setattr("npa.machine.workers._can_fork", lambda device: True)  # Only a fork has the new words.
    recordings = as_blocks(white, [("rest", 20), ("task", 10)], 4, 4)
    for recording in recordings[:2]:
        recording.data._data[0] = 0
    settings = {"data.blocks": True, "folds.workers": workers}
    with pytest.warns(npa.NpaWarning) as caught:
        result = npa.train(recordings, preprocess="raw", model=by_power(), settings=settings, **HALVES)
    monkeypatch.undo()  # A stored run keeps its own sentences.
    comparison = npa.compare(result.folder)
    assert "Caution: odd: the time in the file." in comparison.answer and "Fewer by 20." in comparison.answer
    assert "Bad channels: 1 warning, about 2 subjects" in comparison.report(tmp_path / "report.html").read_text()
    stored = json.loads((result.folder / "results.json").read_text())
    assert stored["warnings"] == ["Subjects 0, 1: Gone.", "Fewer by 20.", "Odd: the time in the file."]
    bad, left_out, confound = stored["findings"]
    assert (bad["kind"], bad["subjects"], bad["figures"]["channels"]) == ("bad_channels", ["0", "1"], ["E0"])
    assert (left_out["weight"], confound["weight"], confound["figures"]["score"]) == ("notice", "caution", 1)
    assert {"bad_channels", "confound"} <= {
        each.message.finding.kind for each in caught if each.category is npa.NpaWarning
    }


def test_findings_about_many_files_are_one_if_only_their_numbers_differ():
    short = [worded("short_recording", file=f"{at}: a{{b}}.x", seconds=at, window=9) for at in range(4)]
    (together,) = merged(short)
    assert str(together).endswith("window of 9 s. Likewise in 3 more: 1: a{b}.x, 2: a{b}.x, 3: a{b}.x.")
    assert merged(short[:3]) == short[:3]
    unlike = [worded("empty_channels", file=f"{at}.csv", channels=[f"E{at}"]) for at in range(4)]
    assert merged(unlike) == unlike


def test_the_terminal_has_one_line_for_a_kind_that_holds_for_many_people(capsys):
    many = [worded("bad_channels", fate="set to zero", channels=[f"E{n}"]).about(f"s{n}") for n in range(40)]
    print_warnings([*many, worded("one_class").about("s3")], stored="results.json")
    first, second = capsys.readouterr().err.split("Warning: ")[1:]
    assert "E0" in first and "39 more subjects, which results.json lists" in " ".join(first.split())
    assert second.startswith("Subject s3")
