"""What a report concludes, on studies whose truth is known."""

import html
import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npa
from npa.comparison.breakdowns.quality_table import quality_table
from npa.comparison.compare import compare, paired_difference
from npa.comparison.methods import methods_paragraph
from npa.comparison.names import CONDITIONS, DECODERS
from npa.comparison.pipelines import find_runs
from npa.comparison.rerun import how_to_run
from npa.comparison.statements import enumerated
from npa.comparison.trust import controls_of, warning_kinds
from npa.config.composing import choices
from npa.findings.wording import worded
from npa.statistics.scores import METRICS, summarise
from npa.study.records import stored_findings
from tests.studies import refused, run, train, write_study

RELEASED = Path(__file__).parents[1] / "released/v1"


def section_text(page, name):
    (content,) = re.findall(rf'<section id="{name}">(.*?)</section>', page.read_text(), re.S)
    return html.unescape(re.sub(r"<[^>]+>", " ", content))


NOISE = np.random.default_rng(0).normal(0, 0.03, (8, 12))
NOISE -= NOISE.mean(1, keepdims=True)


def test_a_winner_is_named_with_its_lead_and_its_equals(invent):
    (text,) = invent(raw__m=0.6 + NOISE[0], highpass__m=0.75 + NOISE[1], npa__m=0.745 + NOISE[2])
    low, high = stats.ttest_1samp(NOISE[1] - NOISE[0], 0).confidence_interval()
    assert text.startswith("The high-pass with m did best.")
    assert (
        f"beat the raw signal by 0.150 (95 % interval {0.15 + low * 2**0.5:.3f} to {0.15 + high * 2**0.5:.3f}" in text
    )
    assert "cannot be told apart from NPA." in text and "On new subjects, expect 0.7" in text
    assert "adapt=subject" in text and "No control has been run" in text


def test_a_control_says_which_of_a_condition_s_forms_it_tried(invent, tmp_path):
    names = ["highpass__m", "bandpass__m", "raw__m__noise"]
    invent(**{name: 0.5 + NOISE[at] for at, name in enumerate(names)})
    for name, cut_off in zip(names, (1.0, 4.0, 4.0), strict=True):
        results = json.loads((path := tmp_path / name / "results.json").read_text())
        results["config"]["preprocess"] |= {"name": "highpass", "filter": "passband", "l_freq": cut_off}
        path.write_text(json.dumps(results))
    (control,) = (each for each in compare(tmp_path).sections if each.run.control == "noise")
    assert control.pipelines[0].title == "the high-pass (from 4 Hz) with m"


def test_the_methods_say_once_what_many_conditions_share(invent, tmp_path):
    invent(**{f"c{at}__m": 0.5 + NOISE[at] for at in range(7)})
    pipelines = compare(tmp_path).sections[0].pipelines
    few, many = methods_paragraph(pipelines[:2]), methods_paragraph(pipelines)
    assert few.count("windows clipped") == many.count("windows clipped") == 1
    steps = re.findall(r"\(\d+\) (.*?)(?=; (?:and )?\(\d|\. c0 had)", many)
    numbers = re.findall(r"\d+", re.search(r"c1 had steps (.*?)\.", many)[1])
    assert f"All of them began with {enumerated([steps[int(each) - 1] for each in numbers], numbered=False)}." in few


def test_the_reference_can_win_and_so_can_a_decoder(invent):
    assert "beat NPA by 0.150" in invent(raw__m=0.75 + NOISE[0], npa__m=0.6 + NOISE[1])[0]
    assert "beat the raw signal with m by 0.150" in invent(raw__other=0.9 + NOISE[2])[0]


def test_no_difference_and_nothing_above_chance_are_answers(invent, tmp_path):
    (text,) = invent(raw__m=0.5 + NOISE[0], npa__m=0.51 + NOISE[1])
    assert text.startswith("Nothing was found") and "detected a margin of 0.0" in text and "did best" not in text
    (text,) = invent(raw__n=0.7 + NOISE[2], npa__n=0.71 + NOISE[3])
    assert text.startswith("NPA with n scored highest, but no difference from the raw signal was detected.")
    assert (
        re.search(r"detected a difference of 0\.0[3-7]", text) and "detectably ahead of NPA with m and the raw" in text
    )


def test_a_control_that_scores_is_a_caution_and_one_lucky_pipeline_is_not(invent, tmp_path):
    edge = 0.5 + 1.05 * 2**0.5 * stats.t.ppf(0.975, 11) * stats.sem(NOISE[1]) + NOISE[1]
    shuffled = {f"c{at}__m__shuffle_labels": 0.5 + NOISE[at] for at in range(2, 8)}
    study, control = invent(raw__m=0.7 + NOISE[0], raw__m__shuffle_labels=edge, **shuffled)
    assert "Caution" not in study and control.startswith("Nothing was found") and "7 were tried" in control
    study, *_ = invent(raw__m__swap_classes=0.7 + NOISE[1])
    assert "Caution: the control with swapped classes scored 0.70" in study
    comparison = compare(tmp_path)
    controls = controls_of(comparison.sections[0], comparison)
    assert [(len(each.rows), each.command is None) for each in controls] == [
        (0, False),
        (7, True),
        (1, True),
        (0, False),
    ]


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["experiment=best", "adapt=first", "model.members.xdawn.C=0.5", "seed=3"],
        ["data=eegmmidb", "data.root=Zoë's data (v2)", "data.channels=[O1,O2]", "preprocess=npa_paper", "folds=within"],
        ["data=files", "data.root=$(x)", "data.events={1:house,Stimulus/S 2:'a, b'}", "data.exclude=['01','null']"],
        ["data=files", "data.root=.", "data.name=mine", "data.finder=a.b", "model=tangent", "model.name=mine"],
        ["model=eegnet", "+model.F1=4", "+preprocess.fit.mode=fixed", "trainer.max_epochs=3", "data.sfreq=null"],
    ],
)
def test_the_command_for_a_control_repeats_the_run(overrides, template, monkeypatch, tmp_path):
    started = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "npa.study.run.run_study", lambda settings, folder, *_, **__: started.append((settings, folder))
    )
    assert run("train", *overrides) == 0
    (finished,), _ = find_runs(template)
    finished.results["config"] = started[0][0].model_dump(mode="json")
    assert run(*shlex.split(how_to_run(finished, "time", Path("my runs")))[1:]) == 0
    assert started[1][0].model_dump() == started[0][0].model_dump() | {"control": "time"}
    assert started[1][1].parent == Path("my runs/controls")


@pytest.mark.painted
def test_a_single_run_gets_a_report_in_which_names_stay_text(tmp_path):
    def spoil(raw, subject, label):
        if subject == 1 and label == "open":
            raw[:2, round(5 * raw.info["sfreq"]) : round(13 * raw.info["sfreq"])] = 0.01
        return raw

    study = write_study(tmp_path, edit=spoil)
    manifest = tmp_path / "manifest.csv"
    manifest.write_text(manifest.read_text().replace(",1,", ",=<b>&,"))
    assert run("train", *study, "model=bandpower", f"output_dir={tmp_path}/run") == 0
    page = tmp_path / "run/report.html"
    sections = re.findall(r'<section id="(\w+)"', page.read_text())
    assert sections == ["answer", "use", "trust", "quality", "used", "details", "methods"]
    assert "<b>" not in page.read_text() and re.search(r"Score\s+=<b>&\s+saturated", section_text(page, "quality"))
    assert "npa explain" in section_text(page, "used") and "Nature Neuroscience" in section_text(page, "methods")
    (section,) = compare(tmp_path / "run").sections
    assert [row.saturated for row in quality_table(section)] == [pytest.approx(8, abs=0.5), 0, 0]
    assert "Reading the files" not in [kind.title for kind in warning_kinds(section)]


def test_the_report_names_the_study_and_the_pipelines_and_folds_the_tidy_subjects_away(tmp_path, monkeypatch):
    (tmp_path / "<i>eyes").mkdir()
    monkeypatch.chdir(tmp_path / "<i>eyes")
    write_study(Path())
    sweep = ["data=files", "data.root=manifest.csv", "model=bandpower", "preprocess=bandpass", "preprocess.l_freq=1,30"]
    assert run("train", "-m", *sweep, "adapt=none", f"output_dir={tmp_path}/runs") == 0
    monkeypatch.chdir(tmp_path)
    comparison = npa.compare("runs")
    page = comparison.report("report.html")
    assert comparison.answer.startswith("<i>eyes: ") and "The <i>eyes data" in section_text(page, "methods")
    assert "<i>" not in page.read_text() and set(comparison.table.data) == {"files"}
    assert "The band-pass (from 1 Hz) with band power" in comparison.answer
    assert "preprocess=bandpass model=bandpower preprocess.l_freq=1.0" in section_text(page, "answer")
    assert re.search(r"No subject is in doubt.</p>\s*<details><summary>All 3 subjects", page.read_text())


def test_every_shipped_choice_has_a_readable_name():
    assert sorted(CONDITIONS) == choices("preprocess") and sorted(DECODERS) == choices("model")


def test_a_warning_is_given_once_where_another_pipeline_adds_to_it(invent, tmp_path):
    invent(raw__m=0.7 + NOISE[0], npa__m=0.7 + NOISE[1])
    odd = worded("incomplete_line", file="a.csv")
    likewise = replace(odd, files=["a.csv", "b.csv"])
    for name, finding in {"raw__m": odd, "npa__m": likewise}.items():
        path = tmp_path / name / "results.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | stored_findings([finding])))
    assert [kind.findings for kind in warning_kinds(compare(tmp_path).sections[0])] == [[likewise]]


def test_an_older_runs_report_says_what_it_lacks(tmp_path):
    page = npa.compare(RELEASED / "network").report(tmp_path / "report.html")
    assert "earlier version" in section_text(page, "trust") and "lack the share" in section_text(page, "quality")


@pytest.mark.painted
def test_a_strangers_figure_is_not_replaced(template, tmp_path, capsys):
    shutil.copytree(template, tmp_path / "run")
    (figure := tmp_path / "figures/simulated-scores.svg").parent.mkdir()
    figure.write_text("mine")
    assert "simulated-scores.svg" in refused(capsys, "compare", tmp_path)
    figure.rename(figure.with_name("simulated-mine.svg"))
    assert run("compare", tmp_path) == 0
    (tmp_path / "report.html").unlink()
    assert run("compare", tmp_path) == 0


def test_on_p300_the_high_pass_wins_and_the_saturated_recordings_show(data, tmp_path, capsys):
    study = ["data=files", f"data.root={data}/p300", "data.window=1.0", "model=waveform", "folds=kfold"]
    sweep = ["train", "-m", *study, f"output_dir={tmp_path}"]
    assert run(*sweep, "preprocess=raw,highpass") == 0
    shuffled = [*sweep, "preprocess=highpass", "control=shuffle_labels"]
    assert run(*shuffled) == 0  # this shuffle happens to score 0.54; twelve of them average 0.498
    capsys.readouterr()
    assert run("compare", tmp_path, "--no-report") == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert (
        printed.startswith("p300: The high-pass with the waveform decoder did best.")
        and "Repeat it with more seeds" in printed
    )
    assert run(*shuffled, "seed=1,2,3,4") == 0 and run("compare", tmp_path) == 0
    answer = section_text(tmp_path / "report.html", "answer")
    assert "preprocess=highpass model=waveform" in answer
    assert re.search(r"shuffled labels\.\s+Nothing was found", section_text(tmp_path / "report.html", "trust"))
    rows, manifest = quality_table(compare(tmp_path).sections[0]), pd.read_csv(data / "p300/manifest.csv", dtype=str)
    for row, path in ((row, manifest.path[manifest.subject == row.subject].item()) for row in rows):
        signal = npa.read(data / "p300" / path).get_data()
        seconds = (np.diff(signal) == 0).any(0).sum() / 250  # at the rail, samples repeat
        assert ("saturated" in row.flags) == (seconds > 15), row
    assert rows[0].flags and not rows[-1].flags


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (["data.n_subjects=1", "folds=within"], "One subject gives no interval"),
        (["control=shuffle_labels"], "as it should be for a control"),
        (["data.fit_scope=session", "adapt=none"], "adapt=none"),
    ],
)
def test_unusual_designs_get_an_answer(design, expected, tmp_path):
    assert (
        run("train", "data.n_subjects=3", "data.n_trials=30", "model=waveform", *design, f"output_dir={tmp_path}") == 0
    )
    assert expected in section_text(tmp_path / "report.html", "answer")


@pytest.mark.parametrize("seed", range(20))
def test_no_margin_reaches_past_a_perfect_score(seed):
    rng = np.random.default_rng(seed)
    base, other = rng.uniform(0.2, 1, (2, 3))
    row = paired_difference(other - base, base.mean())
    assert base.mean() + (row["detectable_difference"] or 0) <= 1
    assert -1 <= row["difference_low"] <= row["difference_high"] <= 1
    scores = {at: dict.fromkeys(METRICS, value) | {"mean_probability": [0.5, 0.5]} for at, value in enumerate(base)}
    assert 0.5 + (summarise(scores, None)["balanced_accuracy"]["detectable"] or 0) <= 1


def test_the_command_in_the_answer_repeats_the_pipeline(tmp_path):
    data = ["data.n_subjects=3", "data.n_trials=8"]
    changes = ["preprocess.l_freq=4", "folds.validation=0", "trainer.batch_size=16"]
    train(tmp_path / "first", *data, "preprocess=bandpass", "model=waveform", *changes)
    first = compare(tmp_path / "first").sections[0].pipelines[0]
    train(tmp_path / "second", *data, *first.spelling.split())
    assert compare(tmp_path / "second").sections[0].pipelines[0].recipe == first.recipe
    assert len(first.spelling.split()) == 2 + len(changes)
