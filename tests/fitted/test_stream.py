"""A decoder on a signal that arrives in chunks."""

import tracemalloc
from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import npa
from npa.fitted.streaming.resampling import Resampler
from tests.measures import aged, wandering
from tests.people import cued, eyes, probabilities, state, study, trials
from tests.signals import NAMES
from tests.sleepers import BY_PAGES, nights

pytestmark = pytest.mark.filterwarnings("ignore::npa.NpaWarning")
LSTM = {"model": "lstm", "preprocess": "npa"}


def fitted(recordings, settings=None, **given):
    """Give the first fold's decoder, calibrated for one of its test subjects if it must be, and their first Raw."""
    result = study(recordings, settings, **given)
    decoder = npa.fit(result, fold=0)
    own = [each for each in recordings if each.subject == result.results["folds"][0]["test_subjects"][0]]
    return decoder if decoder.adapt else decoder.calibrate(own, adapt=result.run.adapt), own[0].data


@cache
def case(name):
    makers = {
        "best": lambda: fitted(eyes(), experiment="best"),
        "best_network": lambda: fitted(eyes(), experiment="best_network"),
        "lstm": lambda: fitted(eyes(), **LSTM),
        "causal": lambda: fitted(eyes(), preprocess="npa_causal"),
        "uncalibrated": lambda: fitted(eyes(), experiment="best", adapt="none"),
        "stager": lambda: fitted(nights(range(4), 3), BY_PAGES | {"model.context": [30, 20]}, experiment="best"),
        "number": lambda: fitted(wandering(range(4), seconds=60), {"model.context": [4, 0]}, experiment="best"),
        "age": lambda: fitted(aged(range(10)), experiment="best"),
    }
    return makers[name]()


def streamed(decoder, x, edges=(), events=(), sfreq=None, **options):
    stream = decoder.stream(sfreq, **options)
    tables = [
        stream(x[:, :0], events),
        *(stream(x[:, a:b]) for a, b in pairwise([0, *edges, x.shape[1]])),
        stream.end(),
    ]
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def outputs(table):
    return probabilities(table) if table.predicted.dtype.kind != "f" else table.predicted.to_numpy()


@pytest.mark.parametrize("ratio", [Fraction(1, 4), Fraction(32, 125), Fraction(32, 25), Fraction(1)])
def test_the_resampling_is_scipys_whatever_the_chunks(ratio):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2, 3000))
    resampler = Resampler(ratio)
    ours = np.hstack([resampler(chunk) for chunk in np.split(x, np.unique(rng.integers(1, 3000, 200)), axis=1)])
    theirs = resample_poly(x, ratio.numerator, ratio.denominator, axis=1)
    assert resampler.inputs_for(ours.shape[1]) <= 3000 < resampler.inputs_for(ours.shape[1] + 1)
    np.testing.assert_allclose(ours[:, 20:], theirs[:, 20 : ours.shape[1]], atol=3e-3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["best", "best_network", "lstm", "causal", "uncalibrated", "stager", "number", "age"])
def test_neither_the_chunks_nor_a_later_sample_change_a_prediction(name, seed):
    decoder, raw = case(name)
    rng = np.random.default_rng(seed)
    sfreq = (128, 500)[seed]
    x = resample_poly(raw.get_data(decoder.channels), sfreq, 128, axis=1)[:, : 140 * sfreq] + 1e-3
    x[0, x.shape[1] // 4 : x.shape[1] // 4 + 9] = np.nan
    options = {"sfreq": sfreq, "step": decoder.window / 2}
    whole = streamed(decoder, x, **options)
    edges = np.sort(np.r_[rng.integers(0, x.shape[1], 60), 500 + np.arange(20)])
    pd.testing.assert_frame_equal(streamed(decoder, x, edges, **options), whole, atol=1e-6)
    assert 0.6 < (whole.problem == "").mean() < 1

    delay = decoder.stream(**options).delay
    assert (whole.time - whole.onset - decoder.window <= delay + 1e-9).all()
    last = int(rng.integers(len(whole) // 2, len(whole) * 2 // 3))
    due = round(whole.time[last] * sfreq)
    assert len(decoder.stream(**options)(x[:, :due])) == 1 + len(decoder.stream(**options)(x[:, : due - 1])) == last + 1
    changed = streamed(decoder, np.c_[x[:, :due], x[:, : due - 1 : -1]], **options)
    pd.testing.assert_frame_equal(changed[: last + 1], whole[: last + 1], atol=1e-6)
    assert not np.allclose(outputs(changed), outputs(whole), rtol=0, atol=1e-9, equal_nan=True)


@pytest.mark.parametrize("name", ["best", "best_network", "lstm", "causal", "uncalibrated", "stager", "number"])
def test_with_all_its_look_ahead_it_gives_what_predict_does(name):
    decoder, raw = case(name)
    raw = raw.copy().set_annotations(None).crop(0, min(raw.times[-1], 200))
    expected = decoder.predict(raw)
    found = streamed(decoder, raw.get_data(decoder.channels), look_ahead=inf)
    np.testing.assert_allclose(found.onset, expected.onset)
    assert np.abs(outputs(found) - outputs(expected)).mean() < 0.01 * np.ptp(outputs(expected)) + 0.002
    assert decoder.stream().delay < 0.6 + (20 if name == "stager" else 0)


@pytest.mark.parametrize("given", [{"experiment": "best"}, {"model": "response_net", "preprocess": "bandpass"}])
@pytest.mark.parametrize("adapt", ["none", "first", "labelled", "running", "subject"])
def test_trials_come_from_markers_at_every_level(adapt, given):
    decoder, _ = fitted(trials(), {"data.window": 1.0, "preprocess.calibration": 12}, adapt=adapt, **given)
    raw = cued(9, 40)
    x = raw.get_data(decoder.channels)
    events = [*zip(raw.annotations.onset, raw.annotations.description, strict=True), (5.5, "unknown")]
    early = streamed(decoder, x, events=events, look_ahead=inf)
    expected = decoder.predict(raw)
    assert early.event.tolist() == list(raw.annotations.description)
    assert np.abs(probabilities(early) - probabilities(expected)).mean() < 0.03

    stream = decoder.stream(look_ahead=inf)
    late = [stream(x[:, at * 128 : (at + 1) * 128], [e for e in events if at - 4 <= e[0] < at - 3]) for at in range(86)]
    late = pd.concat([table for table in (*late, stream.end()) if len(table)], ignore_index=True)
    pd.testing.assert_frame_equal(late, early, atol=1e-6)


def test_a_marker_that_comes_far_too_late_gets_no_decision():
    decoder, _ = fitted(trials(), {"data.window": 1.0}, model="waveform", adapt="none")
    stream = decoder.stream()
    stream(cued(9, 60).get_data(decoder.channels))
    rows = stream(np.zeros((4, 0)), [(3, "target"), (115, "target")])
    assert rows.problem.tolist() == ["late marker", ""]


def spoil(x, fault):
    span = np.s_[..., 30 * 128 : 33 * 128]
    if fault == "gap":
        x[2][span] = np.nan
    elif fault == "flat: F3":
        x[2][span] = x[2, 30 * 128]
    else:
        x[span] += 3e-3 * np.random.default_rng(0).standard_normal(x[span].shape)
        x[:, 33 * 128 :] += 0.02  # The electrodes settle elsewhere.
    return x


@pytest.mark.parametrize("fault", ["gap", "flat: F3", "artefact"])
@pytest.mark.parametrize("name", ["best", "lstm", "uncalibrated"])
def test_a_fault_costs_only_its_windows(name, fault):
    decoder, _ = case(name)
    x = state(7, "closed", 60).get_data(decoder.channels)
    clean, spoilt = streamed(decoder, x), streamed(decoder, spoil(x.copy(), fault))
    lost = spoilt[spoilt.problem != ""]
    assert set(lost.problem) == {fault} and {30, 32} <= set(lost.onset) <= {28, 30, 32}
    assert lost.predicted.isna().all() and np.isnan(probabilities(lost)).all()
    assert np.nanmean(np.abs(probabilities(spoilt) - probabilities(clean))) < 0.02


def test_a_gap_lets_time_pass_and_a_cut_does_not():
    decoder, _ = case("best")
    x = state(7, "closed", 11).get_data(decoder.channels)
    stream = decoder.stream()
    rows = pd.concat([stream(x), stream.gap(24), stream(x)], ignore_index=True)
    assert rows.onset[rows.problem == "gap"].tolist() == list(range(10, 36, 2)) and rows.problem.iloc[-1] == ""
    stream = decoder.stream()
    stream(x)
    stream.cut()
    assert stream(x + 0.1).problem.tolist() == ["gap", "", "", "", "", ""]


@pytest.mark.parametrize("factor", [1e6, 1e-6, 0])
def test_a_signal_in_the_wrong_unit_gets_no_decision(factor):
    decoder, raw = case("best")
    assert streamed(decoder, factor * raw.get_data(decoder.channels)).predicted.isna().all()


def test_a_stream_that_falls_behind_skips_to_the_latest_window():
    decoder, raw = case("best")
    x = raw.get_data(decoder.channels)
    rows = decoder.stream()(x, budget=0)
    assert set(rows.problem[:-1]) == {"skipped"}
    np.testing.assert_allclose(probabilities(rows)[-1], probabilities(decoder.stream()(x))[-1], atol=1e-6)


def test_the_mains_and_a_chosen_channel_stream_at_another_rate():
    def with_mains(raw):
        return raw.apply_function(lambda x: x + 2e-4 * np.sin(100 * np.pi * raw.times))

    recordings = [npa.Recording(with_mains(each.data), each.subject, label=each.label) for each in eyes(sfreq=250)]
    settings = {"data.channels": ["O1"], "preprocess.blinks": False, "model.bands": [[8, 13], [45, 55]]}
    decoder, raw = fitted(recordings, settings, preprocess="npa", adapt="none")
    found = streamed(decoder, raw.get_data(decoder.channels), sfreq=250)
    assert (
        decoder.channels == ["O1"] and np.abs(probabilities(found) - probabilities(decoder.predict(raw))).mean() < 0.05
    )


def test_it_holds_no_more_after_a_long_time():
    decoder, raw = case("number")
    stream = decoder.stream(step=30)
    x = raw.get_data(decoder.channels)
    held = []
    tracemalloc.start()
    for _ in range(30):
        stream(x.copy())
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert min(held[-5:]) - max(held[5:10]) < 2 * x.nbytes


@pytest.mark.parametrize(
    ("given", "settings", "message"),
    [
        ({"preprocess": "npa"}, {"preprocess.time_varying": True, "preprocess.varying_window": 10}, "time-varying"),
        ({"preprocess": lambda raw: raw.filter(1, None)}, {}, "takes whole recordings"),
        ({}, {"preprocess.steps": [{"_target_": "tests.explaining.test_shares.Rectify"}]}, "the step Rectify"),
    ],
)
def test_a_step_that_cannot_stream_is_refused_by_name(given, settings, message):
    with pytest.raises(npa.InputError, match=message):
        fitted(eyes(), settings, **given)[0].stream()


def test_bad_input_is_refused_and_costs_the_stream_nothing():
    decoder, raw = case("best")
    for options, message in [({"sfreq": 64}, "higher rate"), ({"step": 0}, "step"), ({"look_ahead": -1}, "look_ahead")]:
        with pytest.raises(npa.InputError, match=message):
            decoder.stream(**options)
    stream = decoder.stream()
    x = raw.get_data(decoder.channels)
    with pytest.raises(npa.InputError, match=", ".join(NAMES)):
        stream(x.T)
    pd.testing.assert_frame_equal(stream(x), decoder.stream()(x))
    stream.end()
    with pytest.raises(npa.InputError, match="has ended"):
        stream(x)
    with pytest.raises(npa.InputError, match="calibrated first"):
        npa.fit(study(eyes()), fold=0).stream()
