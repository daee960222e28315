"""The opening of a report, and its methods."""

import html
import re

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import npa
from npa.cli.arguments import make_parser
from npa.comparison.answer import answers
from npa.comparison.compare import compare
from npa.comparison.methods import methods_of
from npa.comparison.model_words import setting_in_words
from npa.comparison.standings import accuracy_from_auc
from npa.config.composing import choices, compose
from npa.config.parsing import parse_config
from npa.findings.wording import WORDINGS, worded
from tests.comparison.test_answer import NOISE, section_text
from tests.studies import run, train, write_study


def first_screen(page):
    opening = page.read_text().partition('<section id="answer">')[2].partition("<details")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", opening)).split())


def test_several_decoders_are_each_compared_with_the_best(invent, tmp_path):
    scores = {"a": 0.6 + NOISE[0], "b": 0.8 + NOISE[1], "c": 0.79 + NOISE[2]}
    invent(**{f"raw__{model}": own for model, own in scores.items()})
    study = npa.compare(tmp_path)
    table = study.table.set_index("model")
    assert table.from_best.to_dict() == pytest.approx({"a": -0.2, "b": np.nan, "c": -0.01}, nan_ok=True)
    student = 2 * stats.t.sf(abs(stats.ttest_rel(scores["c"], scores["b"]).statistic) / 2**0.5, 11)
    assert table.from_best_p["c"] == pytest.approx(min(1, 3 * student))
    assert table.from_best_p["a"] == pytest.approx(3 * 2 / 2**12)  # Every subject is worse, and there are three pairs.
    page = study.report(tmp_path / "report.html")
    assert re.findall(r"\d\. raw signal with (\w)", first_screen(page)) == ["b", "c", "a"]
    assert page.read_text().count('<tr class="behind">') == 1 and "reference" not in section_text(page, "details")


def test_a_pair_has_one_p_in_the_table_and_in_the_ranking(invent, tmp_path):
    invent(raw__m=0.7 + NOISE[0], npa__m=0.74 + NOISE[1], highpass__m=0.71 + NOISE[2])
    table = npa.compare(tmp_path).table.set_index("condition")
    assert table.from_best_p["raw"] == table.p_holm["npa"]


def test_the_interval_plot_puts_each_score_where_its_axis_says(invent, tmp_path):
    invent(raw__m=0.6 + NOISE[0], npa__plain=0.8 + NOISE[1])
    text = npa.compare(tmp_path).report(tmp_path / "report.html").read_text()
    places, values = np.array(re.findall(r'<text x="([\d.]+)%" y="13">([\d.]+)<', text), float).T

    def read(pattern):
        return np.interp(np.array(re.findall(pattern + r'="([\d.]+)%"', text), float), places, values)

    assert read("<circle cx") == pytest.approx([0.8, 0.6], abs=0.001)
    assert read('class="chance" x1') == pytest.approx([0.5] * 3, abs=0.001)
    assert read('class="plain" x1') == pytest.approx([0.8] * 3, abs=0.001)


@pytest.mark.parametrize(("auc", "is_said"), [(0.87, True), (0.66, False)])
def test_a_lead_that_the_aucs_do_not_share_is_called_a_matter_of_threshold(invent, tmp_path, auc, is_said):
    invent({"raw__a": 0.88, "raw__b": auc}, raw__a=0.8 + NOISE[0], raw__b=0.62 + NOISE[1])
    (answer,) = answers(compare(tmp_path))
    assert ("comes from the decision threshold" in answer.gravest.text) == is_said


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_the_accuracy_that_an_auc_implies_is_that_of_a_simulation(n_classes):
    labels = np.arange(30_000) % n_classes
    scores = np.random.default_rng(0).normal(size=(len(labels), n_classes)) + 1.2 * np.eye(n_classes)[labels]
    auc = roc_auc_score(labels == 0, scores[:, 0] - scores[:, 1:].mean(1))
    assert accuracy_from_auc(auc, n_classes) == pytest.approx(
        balanced_accuracy_score(labels, scores.argmax(1)), abs=0.01
    )


def test_a_steady_winner_gets_one_interval_and_a_lucky_one_a_reason_for_the_second(invent, tmp_path):
    invent(raw__m=0.6 + NOISE[0], npa__m=0.8 + NOISE[1])
    assert answers(compare(tmp_path))[0].use.text.startswith("On new subjects, expect 0.80 if each person gives")
    invent(highpass__m=0.799 + NOISE[2])
    assert "allows for the luck of having come first" in answers(compare(tmp_path))[0].use.text


def test_a_confounded_study_opens_with_its_caution_and_lists_its_warnings(tmp_path):
    study = write_study(tmp_path, 8, [("open", 0, 20), ("closed", 3, 20)])
    manifest = (tmp_path / "manifest.csv").read_text().splitlines()
    rooms = [f"{line},{'a' if 'open' in line else 'b'}" for line in manifest[1:]]
    rooms[0] = rooms[0][:-1] + "b"  # A column that only repeats the label is not tested.
    (tmp_path / "manifest.csv").write_text("\n".join([f"{manifest[0]},room", *rooms]))
    train(tmp_path / "run", *study, "model=bandpower", "preprocess=raw")
    page = npa.compare(tmp_path / "run").report(tmp_path / "report.html")
    opening, trust = first_screen(page), section_text(page, "trust")
    assert "but the design is confounded." in opening and "Caution: the classes can be told apart" in opening
    assert "with the same confound" in opening and opening.count("Caution") == 1
    assert "gave no warning" not in trust and "by the column room" in trust
    assert trust.count("npa ") == trust.count("npa compare") + trust.count("npa could") and "--controls" in trust


def test_the_plain_baseline_joins_a_study_on_its_folds_and_best_can_meet_a_network(tmp_path, capsys):
    study = [*write_study(tmp_path, 4), "adapt=first", "preprocess.calibration=8"]
    train(tmp_path / "runs/best", *study, "experiment=best")
    train(tmp_path / "runs/lstm", *study, "model=lstm", "trainer.max_epochs=1")
    assert "--plain" in first_screen(npa.compare(tmp_path / "runs").report(tmp_path / "before.html"))
    assert run("compare", tmp_path / "runs", "--plain") == run("compare", tmp_path / "runs", "--plain") == 0
    (section,) = compare(tmp_path / "runs").sections
    assert sorted(row["model"] for row in section.rows) == ["best", "lstm", "plain"]
    assert {each.runs[0].adapt for each in section.pipelines} == {"first (8 s)"}
    assert "dashed line is the plain baseline" in first_screen(tmp_path / "runs/report.html")
    assert "and so trained on fewer" in " ".join(capsys.readouterr().out.split())

    methods = methods_of(section.pipelines)
    assert [each.title for each in methods][:4] == ["Data", "Preprocessing", "Calibration", "The linear ensemble"]
    assert not re.findall(r"[\[\]{}_]|\(s\)|True|False|None| set to ", " ".join(each.text for each in methods[1:]))


@pytest.mark.parametrize("name", choices("model"))
def test_every_setting_of_a_shipped_model_has_words(name):
    for member in parse_config(compose({"model": name}, None, {})).model.decoders.values():
        assert not [key for key, value in member.options.items() if " set to " in setting_in_words(key, value)]


def test_every_option_of_a_command_has_help():
    parsers = [make_parser("analyze")]
    for parser in parsers:
        for action in parser._actions:
            parsers += action.choices.values() if isinstance(action.choices, dict) else []
            assert action.help or isinstance(action.choices, dict), (parser.prog, action.dest)


def test_a_count_agrees_with_its_words():
    assert "1 event lies outside the recording, and was" in worded("events_outside", "a", count=1).text
    assert "2 events lie outside the recording, and were" in worded("events_outside", "a", count=2).text
    assert not [kind for kind, each in WORDINGS.items() if "(s)" in each.template]
