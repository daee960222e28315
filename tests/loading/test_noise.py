"""The control with noise: what it keeps, and that it can fail."""

import json

import numpy as np
import pytest
from scipy.signal import csd

import npa
from npa.loading.controls.noise import with_noise
from npa.machine.cache import Cache
from npa.recordings.recording import as_sources
from tests.nulls import HALVES, as_blocks, as_files, as_raw, by_power, drifting, is_at_chance
from tests.signals import band_power, coloured, make_raw
from tests.studies import refused, run, train, write_study

LEAK = "tests.loading.leaky_step.Leak"


def noise_for(recordings, seed=0):
    sources = with_noise(as_sources(recordings), npa.Data(name="files"), seed, Cache())
    return [each.noise.samples(each.open(), each.open().ch_names) for each in sources]


def test_noise_has_the_subjects_spectra_mixing_and_drift_in_every_class():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(3, 3))
    signals = [mixing @ coloured(1, 3, 400, 128, seed, (10, height, 1.5)) for seed, height in enumerate((0, 1))]
    signals = [each / signals[0].std() + 0.02 * rng.normal(size=each.shape).cumsum(1) for each in signals]
    noise = noise_for([npa.Recording(as_raw(each), 1, label=at) for at, each in enumerate(signals)])

    def spectra(x):
        matrices = csd(x[:, None], x[None], 128, nperseg=512)[1].real
        return np.array([matrices[..., 4 * low : 4 * high].mean(-1) for low, high in ((2, 6), (8, 12), (20, 40))])

    expected = 1e-10 * np.mean([spectra(each) for each in signals], 0)
    for each in noise:
        assert (np.abs(spectra(each) - expected).max((1, 2)) < 0.15 * expected.max((1, 2))).all()
        assert 0.5 < each.std(1).mean() / (1e-5 * np.std(signals, 2).mean()) < 2
    assert abs(np.corrcoef(np.diff(noise[0][0]), np.diff(noise[1][0]))[0, 1]) < 0.03


@pytest.mark.parametrize("by_subject", [False, True])
def test_noise_is_everyones_where_the_label_belongs_to_the_subject(by_subject):
    recordings = [
        npa.Recording(make_raw(60, seed=2 * subject + at, alpha=2 * subject), subject, label=[at, subject][by_subject])
        for subject in (0, 1)
        for at in (0, 1)
    ]
    alpha = [band_power(each, 128, 9, 11).mean() for each in noise_for(recordings)]
    assert alpha[2] / alpha[0] == pytest.approx(1, abs=0.25) if by_subject else alpha[2] / alpha[0] > 20


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
def test_the_control_keeps_windows_and_bad_spans_and_loses_the_effect(adapt, tmp_path):
    def spoil(raw, subject, label):
        raw._data[subject, 2500] += 0.1
        raw._data[:, 4000:4100] = np.nan
        return raw

    study = [*write_study(tmp_path, 8, [("a", 0, 60), ("b", 1, 40), ("c", 2, 50)], spoil), "model=bandpower"]
    study += ["preprocess=bandpass", f"adapt={adapt}", "folds=kfold", "folds.n=2"]
    real, noise = (train(tmp_path / name, *study, f"control={name}") for name in ("none", "noise"))
    assert all(real[key] == noise[key] for key in ("windows", "folds", "data_digest"))
    assert (tmp_path / "none/bad_spans.csv").read_text() == (tmp_path / "noise/bad_spans.csv").read_text()
    scores = [each["summary"]["balanced_accuracy"] for each in (real, noise)]
    assert scores[0]["mean"] > 0.9 and not scores[1]["above_chance"]


def test_a_leak_in_a_users_step_fails_it_and_no_label_control(tmp_path, capsys):
    study = [
        *write_study(tmp_path, 8, [("a", 0, 30), ("b", 0, 30)]),
        "preprocess=raw",
        "model=bandpower",
        "folds=kfold",
    ]
    train(tmp_path / "runs/leaky", *study, f"preprocess.steps=[{{_target_:{LEAK}}}]")
    assert "--trust" in refused(capsys, "compare", tmp_path / "runs", "--controls")
    assert run("compare", tmp_path / "runs", "--controls", "--trust", "--no-report") == 0
    assert "The score of the raw signal with band power cannot be trusted." in capsys.readouterr().out
    done = [json.loads(path.read_text()) for path in tmp_path.glob("runs/controls/*/results.json")]
    above = {each["config"]["control"]: each["summary"]["balanced_accuracy"]["above_chance"] for each in done}
    assert len(above) == 4 and (above["noise"], above["shuffle_labels"], above["swap_classes"]) == (True, False, False)
    assert len(npa.compare(tmp_path / "runs", controls=True).sections) == 5  # none is lacking now


def test_a_leak_in_a_users_function_fails_it(tmp_path):
    def by_length(raw):
        return raw.apply_function(lambda x: x * len(x))

    recordings, both = as_files(drifting, [("a", 40), ("b", 20)], 8, 2), ["none", "noise"]
    conditions = {"plain": lambda raw: raw, "leaky": by_length}
    study = npa.sweep(recordings, preprocess=conditions, model="bandpower", control=both, **HALVES)
    assert study.answer.startswith("recordings: The score of leaky with band power cannot be trusted.")
    assert [is_at_chance(each) for each in study.runs] == [True, True, False, False]
    assert (
        'headline">The score of leaky with band power cannot be' in study.report(tmp_path / "report.html").read_text()
    )


def test_unequal_drifting_files_fail_it_only_where_all_signal_is_kept():
    study = npa.sweep(
        as_files(drifting, [("long", 180), ("short", 60)], 12, 8),
        preprocess="raw",
        model=by_power(),
        control=["none", "noise"],
        vary={"data.balance": ["all", "equal"]},
        **HALVES,
    )
    everything, equal, *_ = study.answer.split("\n\n")
    assert "cannot be trusted" in everything and "try data.balance=equal" in everything
    assert "Nothing was found" in equal and "trusted" not in equal


def test_blocks_and_trials_have_it_too():
    blocks = as_blocks(drifting, [("a", 30), ("b", 20)], 4, 2)
    assert is_at_chance(npa.train(blocks, model="tangent", control="noise", settings={"data.blocks": True}, **HALVES))
    study = npa.sweep("simulated", model="waveform", control=["none", "noise"], **HALVES)
    assert [is_at_chance(each) for each in study.runs] == [False, True]
