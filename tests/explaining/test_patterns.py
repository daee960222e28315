"""Scalp maps, time courses and the figures' files."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from mne.decoding import GeneralizingEstimator
from sklearn.linear_model import Ridge

import npa
from benchmarks.sets import study_of
from npa.batching.split import Split
from npa.explaining.over_time import TimeDecoding
from npa.explaining.patterns import Observed, patterns_of
from npa.statistics.positive import target_class
from tests.measures import aged, reactions
from tests.people import as_files, study, trials
from tests.studies import refused, run
from tests.truths import NOISE, SOURCE, two_states, with_a_source

TRIALS = {"data.window": 1.0}


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


@pytest.fixture(scope="module")
def evoked():
    return study([with_a_source(person, evoked=True) for person in range(6)], TRIALS, experiment="best")


def test_an_evoked_sources_pattern_is_its_map_and_not_the_weights(evoked):
    pattern = npa.patterns(evoked, progress=False)["amplitude"]
    assert correlation(pattern.get_data(tmin=0.27, tmax=0.33).mean(1), SOURCE) > 0.9 and pattern.comment == "target"
    assert pattern.get_data(tmin=0.27, tmax=0.33).max() == pytest.approx(2e-6, rel=0.5)  # half of the wave's 4 µV
    weights = np.linalg.solve(144 * np.outer(NOISE, NOISE) + np.eye(len(NOISE)), SOURCE)
    assert correlation(weights, SOURCE) > correlation(NOISE, SOURCE) and weights.min() < -0.3 * weights.max()


@pytest.mark.parametrize("recipe", [{"experiment": "best"}, {"model": "shallow", "preprocess": "npa_spatial"}])
def test_a_rhythms_pattern_is_its_sources_power(recipe):
    result = study([with_a_source(person, evoked=False) for person in range(6)], TRIALS, **recipe)
    assert correlation(npa.patterns(result, progress=False)["alpha"].data[:, 0], SOURCE**2) > 0.9


def test_one_persons_loose_electrode_does_not_own_the_map():
    rng = np.random.default_rng(0)
    maps = SOURCE[None, None, :, None] * np.ones((10, 2, 1, 1)) + rng.normal(0, 0.02, (10, 2, len(SOURCE), 1))
    maps[3, :, SOURCE.argmin()] = 100
    windows = pd.DataFrame({"label": ["other", "target"]})
    design = SimpleNamespace(
        kind=SimpleNamespace(unit="window"),
        classes=["other", "target"],
        windows=windows,
        data=SimpleNamespace(positive=None),
    )
    (pattern,) = patterns_of(design, [Observed(str(person), {"alpha": each}) for person, each in enumerate(maps)])
    np.testing.assert_allclose(np.ravel(pattern["values"]), SOURCE, atol=0.03)


def test_a_number_and_several_classes_have_patterns():
    assert (npa.patterns(study(aged(effect=2)), progress=False)["alpha"].data > 0.2).all()
    third = [npa.Recording(each.data, each.subject, label="third") for each in two_states("beta", 4)[1::2]]
    found = npa.patterns(study(two_states("alpha", 4) + third), progress=False)
    assert (found["alpha: more"].data > 0).all() and (found["alpha: less"].data < 0).all()


def test_the_time_course_finds_the_wave_and_nothing_else(evoked):
    table = npa.time_course(evoked, progress=False)
    found = table.time[table.cluster_p <= 0.05]
    assert 0.12 < found.min() < 0.3 < found.max() < 0.48 and table.time[table.score.idxmax()] == pytest.approx(0.3, 0.2)
    np.testing.assert_allclose(np.diag(table.attrs["matrix"]), table.score)
    assert (table.low <= table.score).all() and table.score[table.time > 0.6].mean() == pytest.approx(0.5, abs=0.03)


def test_a_rhythm_shows_in_the_power_and_not_in_the_amplitude():
    result = study([with_a_source(person, False, noise=0.3) for person in range(4)], TRIALS)
    assert npa.time_course(result, signal="power", progress=False).score.min() > 0.8
    assert npa.time_course(result, progress=False).score.max() < 0.65
    with pytest.raises(npa.InputError, match="locked to events"):
        npa.time_course(study(two_states("alpha", 4)))


def test_a_reaction_time_has_a_time_course():
    table = npa.time_course(study(reactions(range(4), n_trials=100), TRIALS), signal="power", progress=False)
    assert table.cluster_p.min() <= 0.05 and 0.1 < table.score.max() < 1


@pytest.mark.parametrize("n_training", [30, 90])
def test_the_decoder_over_time_is_mnes_with_a_ridge(n_training):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((120, 3, 5))
    y = x[:, 0, 2] + rng.standard_normal(120)
    train, test = np.arange(n_training), np.arange(n_training, 120)
    decoding = TimeDecoding(x.transpose(2, 0, 1), np.zeros(120, int), [Split(train, test=test)], 1)
    theirs = GeneralizingEstimator(Ridge(0.1 * n_training), "neg_mean_absolute_error", verbose=False)
    expected = 1 + theirs.fit(x[train], y[train]).score(x[test], y[test]) / np.abs(y[test] - y[train].mean()).mean()
    np.testing.assert_allclose(decoding.generalisation(y)[..., 0], expected)
    np.testing.assert_allclose(decoding.scores(y[:, None])[:, 0, 0], np.diag(expected))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [("target nontarget", "target"), ("1 1 1 2", "2"), ("face house", "face"), ("closed open", "closed"), ("a b", "b")],
)
def test_a_difference_is_taken_toward_the_target(labels, expected):
    assert target_class(labels.split()) == expected


@pytest.mark.painted
def test_the_command_adds_everything_to_the_report_with_vector_files_and_numbers(tmp_path, capsys):
    manifest, _ = as_files(trials(range(6)), tmp_path)
    folder = tmp_path / "run"
    npa.train(manifest, model="waveform", settings=TRIALS, output_dir=folder, progress=False)
    assert run("explain", folder) == 0
    assert "The cluster test finds" in capsys.readouterr().out
    page = (folder / "report.html").read_text()
    assert all(f"<h4>{title}</h4>" in page for title in ("Background or rhythms", "Where", "When", "Occlusion"))
    assert "left occipital" in page
    figures = {path.stem.removeprefix("files-"): path for path in folder.glob("figures/*.svg")}
    numbers = {name: pd.read_csv(path.with_suffix(".csv")) for name, path in figures.items()}
    course = npa.time_course(folder, progress=False)
    np.testing.assert_allclose(numbers["times"].query("series == 'balanced accuracy'").y[: len(course)], course.score)
    alpha = numbers["patterns"].query("panel == 'alpha'")
    np.testing.assert_allclose(alpha.value, 100 * npa.patterns(folder, progress=False)["alpha"].data[:, 0])
    # The wave is 40 µV under a Hann window. It has no N170, as these are no faces.
    wave = numbers["responses"].query("panel == 'O1'").groupby("series").y.max()
    assert 30 < wave["target"] < 55 and wave["other"] < 20 and "N170" not in figures["responses"].read_text()
    figures["times"].with_suffix(".csv").write_text("my,own\n")
    assert "is not npa's" in refused(capsys, "compare", folder)


@pytest.mark.slow
def test_closed_eyes_show_alpha_at_the_back_of_the_head(data, tmp_path):
    result = npa.train(**study_of("eegmmidb", data, tmp_path), preprocess="bandpass", model="plain", progress=False)
    alpha = npa.patterns(result, progress=False)["alpha"]
    assert alpha.comment == "eyes_closed" and alpha.ch_names[alpha.data.argmax()].startswith(("O", "PO"))


@pytest.mark.slow
def test_the_time_course_finds_the_p300(data, tmp_path):
    result = npa.train(**study_of("p300", data, tmp_path), preprocess="bandpass", model="waveform", progress=False)
    table = npa.time_course(result, progress=False)
    found = table.time[table.cluster_p <= 0.05]
    assert 0.25 < found.min() < 0.45 and 0.3 < table.time[table.score.idxmax()] < 0.65
