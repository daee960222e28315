"""What else than EEG tells the classes apart."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch

import npa
from benchmarks.manifests import MANIFESTS
from npa.cleaning.line_noise import lines_in
from npa.config.data import Folds
from npa.design.confounds import find_confounds
from npa.design.design import plan_design
from npa.design.nuisances import of_time
from npa.machine.cache import Cache
from npa.recordings.recording import as_sources
from tests.nulls import HALVES, RATE, as_files, as_raw, white

N = 40
PATIENT = np.arange(N) % 2 == 1


@pytest.fixture(scope="module")
def design():
    rng = np.random.default_rng(0)
    given = [npa.Recording(as_raw(white(rng, 4, 2)), f"s{at}", label="ab"[at % 2]) for at in range(N)]
    return plan_design(npa.Data(name="files"), as_sources(given), Cache()).with_folds(Folds(name="kfold"))


def found(design, columns=None, **headers):
    cells = pd.DataFrame(columns or {}, range(N)).astype(str).to_dict("records") or [{}] * N
    sources = [replace(source, columns=own) for source, own in zip(design.sources, cells, strict=True)]
    changed = [
        replace(each, **{key: values[at] for key, values in headers.items()}) for at, each in enumerate(design.headers)
    ]
    return find_confounds(replace(design, sources=sources, headers=changed))


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"n_channels": 19 + PATIENT}, "the list of channels"),
        ({"n_times": 512 + 300 * PATIENT + np.arange(N)}, "the length of the recordings"),
        ({"band": [(0.5 * each, 64) for each in PATIENT]}, "the filters in the headers"),
        (
            {"date": [f"{2019 + at % 2}-03-{at // 2 + 1:02d} 10:00" for at in range(N)]},
            "the recording date (in the headers)",
        ),
        ({"columns": {"Site": np.where(PATIENT, "A", "B")}}, "the column Site"),
        ({"columns": {"age": 30 + 30 * PATIENT + np.arange(N) / 4}}, "the column age"),
        (
            {"columns": {"start": [f"{23 + 4 * (at % 2)}-05-2020 14:{at:02d}" for at in range(N)]}},
            "the recording day (start)",
        ),
    ],
)
def test_a_confound_is_named_with_its_score(design, given, name):
    (confound,) = found(design, **given)["found"]
    assert (confound["name"], confound["score"]) == (name, 1)


def test_a_column_that_repeats_the_label_or_the_subject_is_none(design):
    columns = {
        "Group": np.where(PATIENT, "Epilepsy", "Control"),
        "ill": PATIENT.astype(int),
        "diagnosis": np.where(PATIENT, np.where(np.arange(N) < 20, "focal", "general"), "none"),
        "subject.id": np.arange(N) + 100 * PATIENT,
    }
    confounds = found(design, columns | {"initials": [f"x{at}y{7 * at}" for at in range(N)]})
    assert not confounds["found"] and confounds["repeats"] == list(columns)


@pytest.mark.parametrize(
    "cells",
    [
        [*(str(20 + at // 2 + 40 * (at % 2)) for at in range(N - 1)), "89+"],
        [f"{1 + at // 2} {('Feb', 'Jul')[at % 2]} 2024" for at in range(N)],
        [f"{(9, 15)[at % 2]}:{at:02d}" for at in range(N)],
    ],
)
def test_a_confound_is_found_as_people_type_it(design, cells):
    assert [each["score"] for each in found(design, {"noted": cells})["found"]] == [1]


def test_a_column_that_cannot_be_read_is_not_said_to_be_tested(design):
    confounds = found(design, {"remarks": [f"seen by {'xy'[at % 2] * (at + 1)}" for at in range(N)]})
    assert not confounds["tested"] and "the column remarks" in confounds["untested"][0]


def test_a_number_that_separates_unequal_groups_scores_perfectly():
    rng = np.random.default_rng(0)
    given = [
        npa.Recording(as_raw(white(rng, 4, 2)), at, label="ab"[at >= 18], columns={"age": at + 30 * (at >= 18)})
        for at in range(24)
    ]
    design = plan_design(npa.Data(name="files"), as_sources(given), Cache()).with_folds(Folds(validation=0))
    assert [each["score"] for each in find_confounds(design)["found"]] == [1]


@pytest.mark.parametrize(
    ("names", "dated", "key", "words"),
    [
        (("rest", "task"), True, "found", "the time in the session"),
        (("R01", "R02"), False, "found", "the order in which the files are numbered"),
        (("rest", "task"), False, "untested", "the order of the files"),
        (None, False, "suspected", "the order in which the recordings are listed"),
    ],
)
def test_a_fixed_order_of_files_is_named_as_far_as_they_tell_it(names, dated, key, words, tmp_path):
    given = as_files(white, [("rest", 6), ("task", 6)], 6, 2)
    for at, each in enumerate(given if names else []):
        each.data.set_meas_date(1e9 + 60 * at if dated else None)
        each.data.save(path := tmp_path / f"s{each.subject}_{names[at % 2]}_raw.fif")
        given[at] = replace(each, data=path)
    confounds = npa.train(given, preprocess="raw", model="bandpower", **HALVES).results["confounds"]
    assert [name for name in ("found", "suspected", "untested") if confounds[name]] == [key]
    assert words in str(confounds[key])


def test_of_100_random_orders_10_at_most_get_a_caution():
    given = as_files(white, [("a", 120)], 10, 2)
    plain = plan_design(npa.Data(name="files"), as_sources(given), Cache())

    def cautioned(rng):
        classes, length = list("abcd"[: rng.integers(2, 5)]), rng.choice([1, 5, 15])
        blocks = np.resize(classes, 60 // length // len(classes) * len(classes))
        labels = np.concatenate([np.resize(np.repeat(rng.permutation(blocks), length), 60) for _ in given])
        design = replace(plain, windows=plain.windows.assign(label=labels), classes=classes)
        design = design.with_folds(Folds(name="kfold", validation=0))
        return bool(find_confounds(design, of_time(design))["found"])

    assert sum(cautioned(np.random.default_rng(seed)) for seed in range(100)) <= 10


def test_without_a_confound_one_is_named_in_7_of_100_studies_at_most(design):
    def alarm(rng):
        days = [f"2020-05-{day:02d} {hour}:00" for day, hour in rng.integers([1, 8], [6, 18], (N, 2))]
        columns = {"age": rng.normal(40, 10, N), "sex": rng.choice(["f", "m"], N), "site": rng.integers(4, size=N)}
        return bool(found(design, columns | {"start": days}, n_times=rng.integers(512, 5000, N))["found"])

    assert np.mean([alarm(np.random.default_rng(seed)) for seed in range(200)]) <= 0.07


def test_files_of_one_class_at_another_rate_are_named_and_their_length_is_not():
    given = as_files(white, [("rest", 30), ("task", 10)], 10, 2)
    study = {"preprocess": "raw", "model": "bandpower", "settings": {"data.sfreq": 128}, **HALVES}
    assert not npa.train(given, **study).results["confounds"]["found"]
    for each in given[1::2]:
        each.data.resample(256)
    assert "without any EEG, by the sampling rate: alone it scores 1.00" in npa.sweep(given, **study).answer


def humming(hums, levels, freq=50):
    """A person for each amplitude of the mains, and of the noise that stands for their EEG."""
    rng, times = np.random.default_rng(0), np.arange(20 * RATE) / RATE
    return [
        npa.Recording(
            as_raw(level * white(rng, 20, 3) + hum * np.sin(2 * np.pi * freq * times)), at, label="ab"[at % 2]
        )
        for at, (hum, level) in enumerate(zip(hums, levels, strict=True))
    ]


@pytest.mark.parametrize(("condition", "freq"), [("raw", 50), ("npa_spatial", 60)])
def test_groups_that_differ_in_their_mains_are_named_whatever_the_filter(condition, freq):
    given = humming(1 + 2 * PATIENT[:20] + np.arange(20) / 40, np.ones(20), freq)
    answer = npa.sweep(given, preprocess=condition, model="bandpower", **HALVES).answer
    assert f"without any EEG, by the strength of the mains at {freq} Hz: alone it scores 1.00" in answer


@pytest.mark.parametrize(("hum", "tested"), [(0, []), (2, ["the strength of the mains at 50 Hz"])])
def test_groups_that_differ_in_their_eeg_alone_have_no_confound_in_the_mains(hum, tested):
    given = humming(np.full(20, hum), 1 + PATIENT[:20])
    confounds = npa.train(given, preprocess="raw", model="bandpower", **HALVES).results["confounds"]
    assert (confounds["tested"], confounds["found"]) == (tested, [])


@pytest.mark.parametrize(("hums", "levels", "named"), [((1, 3), (1, 1), True), ((2, 2), (1, 2), False)])
def test_a_stronger_mains_in_one_of_each_persons_files_is_named(hums, levels, named):
    given = [replace(each, subject=each.subject // 2) for each in humming(hums * 6, levels * 6)]
    confounds = npa.train(given, preprocess="raw", model="bandpower", **HALVES).results["confounds"]
    assert [each["name"] for each in confounds["found"]] == (["the strength of the mains at 50 Hz"] if named else [])


@pytest.mark.parametrize("freq", [49.9, 50, 50.2])
def test_the_power_of_the_mains_is_that_of_its_sinusoid(freq):
    hums = np.array([1.0, 2.0, 4.0])
    spectra = [welch(1e5 * each.data.get_data(), RATE, nperseg=2 * RATE) for each in humming(hums, [1, 2, 1], freq)]
    lines = [[line for line in lines_in(*spectrum) if line.prominent] for spectrum in spectra]
    assert [[line.nominal for line in own] for own in lines] == [[50]] * 3
    assert [own[0].power for own in lines] == pytest.approx(hums**2 / 2, rel=0.1)


@pytest.mark.slow
def test_on_adhd_the_answer_names_the_mains(data, tmp_path):
    manifest = MANIFESTS["adhd"](data, tmp_path / "adhd.csv")
    study = npa.sweep(manifest, preprocess="raw", model="subject_tangent", folds="kfold", progress=False)
    assert "by the strength of the mains at 50 Hz: alone it scores 0.7" in study.answer


def test_on_epilepsy_the_answer_names_the_recording_day(data, tmp_path):
    table = pd.read_csv(data / "epilepsy/metadata.csv")
    paths = [data / f"epilepsy/signal-{number}.edf" for number in table["subject.id"]]
    table.assign(path=paths, subject=table["subject.id"], label=table.Group).to_csv(
        tmp_path / "manifest.csv", index=False
    )
    study = npa.sweep(
        tmp_path / "manifest.csv", preprocess="raw", model="subject_tangent", folds="kfold", progress=False
    )
    assert "by the recording day (startTime): alone it scores 0.9" in study.answer
    assert study.runs[0].results["confounds"]["repeats"] == ["subject.id", "Group"]
