"""Ordinary designs score at chance on noise, or their answer names the cause. None of them is refused or wasted."""

import mne
import numpy as np
import pytest

import npa
from benchmarks import designs
from tests.nulls import HALVES, RATE, as_files, by_channel_power, by_power, drifting, is_at_chance, white

SITES = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "T7", "T8", "F3", "F4", "P3", "P4"]
BLOCKS = {"data.blocks": True}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def raw_of(x):
    return mne.io.RawArray(1e-5 * x, mne.create_info(SITES[: len(x)], RATE, "eeg"), verbose="error")


def times_of(x):
    return np.arange(x.shape[1]) / RATE


def growing(x):
    return x * 1.6 ** np.linspace(0, 1, x.shape[1])


def calming(x, seconds):
    return x * (1 + np.exp(-times_of(x) / seconds))


def with_rhythm(x, start=0, stop=np.inf):
    x[:2] += 2 * np.sin(2 * np.pi * 10 * times_of(x)) * (times_of(x) >= start) * (times_of(x) < stop)
    return x


def marked(x, subject, onsets, labels, lengths=0):
    raw = raw_of(x).set_annotations(mne.Annotations(onsets, lengths, labels))
    return npa.Recording(raw, subject, events={label: label for label in labels})


def in_blocks(x, subject, blocks):
    """`blocks` are (label, seconds), and a pause has no label."""
    onsets = np.cumsum([0, *(seconds for _, seconds in blocks)])
    rows = [(onset, label, seconds) for onset, (label, seconds) in zip(onsets, blocks, strict=False) if label]
    return marked(x, subject, *zip(*rows, strict=True))


def epochs_of(x, labels, tmin=0, tmax=1):
    raw = marked(x, 0, 1 + 1.25 * np.arange(len(labels)), labels).data
    return mne.Epochs(raw, *mne.events_from_annotations(raw), tmin, tmax, baseline=None, preload=True)


def train(recordings, **given):
    plain = {} if "experiment" in given else {"preprocess": "raw", "model": by_power()}
    return npa.train(recordings, **HALVES | plain | given)


def causes(result):
    return {each["figures"]["origin"] for each in result.results["findings"] if each["weight"] == "caution"}


def assert_at_chance(result):
    assert is_at_chance(result) and result.score < 1 / len(result.results["classes"]) + 0.1


def assert_named(result, origin, words):
    """The design does score, so the caution is needed."""
    assert result.score > 1 / len(result.results["classes"]) + 0.1 and origin in causes(result)
    answer = npa.compare(result.folder).answer
    assert f"Caution: the classes can be told apart without any EEG, by {words}" in answer
    assert f"The pipeline scores {result.score:.2f}." in answer
    assert "On new subjects, expect" not in answer
    assert ("may have learned" in answer) == ("with the same confound, expect" in answer)
    return answer


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
def test_rest_task_rest_with_a_steady_drift(adapt, rng):
    blocks = [("rest", 40), ("task", 40), ("rest", 40)]
    recordings = [in_blocks(growing(white(rng, 120, 4)), subject, blocks) for subject in range(8)]
    assert_at_chance(train(recordings, settings=BLOCKS, adapt=adapt))


def test_three_classes_in_a_mirrored_order(rng):
    half = [("a", 30), ("b", 10), ("c", 20)]
    recordings = [in_blocks(growing(white(rng, 120, 4)), subject, half + half[::-1]) for subject in range(8)]
    assert_at_chance(train(recordings, settings=BLOCKS))


def test_a_rare_class_that_comes_in_one_run(rng):
    labels = ["frequent"] * 40 + ["rare"] * 20 + ["frequent"] * 40
    recordings = [marked(growing(white(rng, 203, 4)), subject, 1 + 2 * np.arange(100), labels) for subject in range(8)]
    assert_at_chance(train(recordings))


@pytest.mark.parametrize("saved", ["per condition", "in files", "without event samples", "sorted"])
def test_an_oddball_with_settling_electrodes_however_it_was_saved(saved, rng, tmp_path):
    recordings = []
    for subject in range(8):
        epochs = epochs_of(calming(white(rng, 152, 4), 60), rng.permutation(["rare"] * 24 + ["frequent"] * 96))
        parts = [epochs[label] for label in ("frequent", "rare")]
        if saved == "sorted":
            parts = [epochs[np.argsort(epochs.events[:, 2], kind="stable")]]
        if saved == "without event samples":
            for part in parts:
                part.events[:, 0] = np.arange(len(part))
        if saved == "in files":
            for part, label in zip(parts, ("frequent", "rare"), strict=True):
                part.save(path := tmp_path / f"{subject}_{label}-epo.fif")
                recordings.append(npa.Recording(path, subject, events={label: label}))
        else:
            recordings += [npa.Recording(part, subject) for part in parts]
    result = train(recordings)
    assert_at_chance(result)
    assert (result.predictions.label == "rare").sum() == 8 * 24
    assert saved == "without event samples" or not causes(result)


def test_windows_that_overlap_in_one_class_only(rng):
    recordings = [
        marked(white(rng, 3 + 60 * step, 8), subject, 1 + step * np.arange(60), [label] * 60)
        for subject in range(8)
        for label, step in (("face", 0.25), ("house", 1.25))
    ]
    result = train(recordings, experiment="best", settings={"data.window": 1.0})
    assert "Run control=noise" in assert_named(result, "overlap", "the overlap of neighbouring windows")


@pytest.mark.parametrize("repair", ["interpolate", "zero"])
def test_patients_with_more_noisy_channels(repair, rng):
    recordings = []
    for subject in range(20):
        x = white(rng, 30, 12)
        x[rng.choice(4, 2, replace=False)] *= 10 if subject % 2 else 1
        recordings.append(npa.Recording(raw_of(x), subject, label=("healthy", "patient")[subject % 2]))
    result = train(recordings, preprocess="bandpass", model=by_channel_power(), settings={"data.bad_channels": repair})
    assert_named(result, "channels", "the number of bad, flat, noisy or interpolated channels")


def test_each_site_with_a_dead_electrode_of_its_own(rng):
    recordings = []
    for subject in range(16):
        x = white(rng, 10, 8)
        x[subject % 4] = 0
        recordings.append(npa.Recording(raw_of(x), subject, label=("healthy", "patient")[subject % 2]))
    result = train(recordings, model=by_channel_power(), folds={"name": "loso", "validation": 0})
    assert_named(result, "channels", "which channels are bad")


@pytest.mark.parametrize("adapt", ["subject", "none"])
@pytest.mark.parametrize("shape", ["files", "blocks"])
def test_a_channel_that_is_flat_during_the_task_is_bad_throughout(shape, adapt, rng):
    recordings = []
    for subject in range(12):
        x = white(rng, 60, 8)
        x[rng.integers(2), 40 * RATE :] = 0
        if shape == "blocks":
            recordings.append(in_blocks(x, subject, [("rest", 40), ("task", 20)]))
        else:
            parts = {"rest": x[:, : 40 * RATE], "task": x[:, 40 * RATE :]}
            recordings += [npa.Recording(raw_of(part), subject, label=label) for label, part in parts.items()]
    study = {"preprocess": "bandpass", "model": by_channel_power(), "adapt": adapt}
    result = train(recordings, **study, settings={"data.blocks": shape == "blocks"})
    assert_at_chance(result)
    assert "channels" not in causes(result)
    if adapt == "none":  # With all the signal nothing is made alike, and the answer says so.
        everything = train(recordings, **study, settings={"data.blocks": shape == "blocks", "data.balance": "all"})
        assert_named(everything, "channels", "which channels are bad")


def test_a_task_that_always_follows_a_short_rest(rng):
    blocks = [("rest", 20), ("task", 100)]
    recordings = [in_blocks(calming(white(rng, 120, 4), 4), subject, blocks) for subject in range(12)]
    assert "Run control=time" in assert_named(train(recordings, settings=BLOCKS), "time", "the time in the file")
    swept = npa.sweep(
        recordings, preprocess="raw", model=by_power(), control=["none", "time"], settings=BLOCKS, **HALVES
    )
    score = swept.table.set_index("data").balanced_accuracy["recordings, early against late"]
    assert f"control=time measures what drift within one class scores: {score:.2f}" in swept.answer
    assert score < 0.6 and "That does not clear the result" in swept.answer


def test_all_of_a_long_and_a_short_drifting_file():
    recordings = as_files(drifting, [("rest", 180), ("task", 40)], 10, 8)
    assert_named(train(recordings, settings={"data.balance": "all"}), "length", "the amount of signal")


@pytest.mark.parametrize("by_subject", [False, True])
@pytest.mark.parametrize("scheme", ["kfold", "site"])
def test_perfect_scores_are_not_certain(scheme, by_subject, rng):
    recordings = [
        npa.Recording(raw_of(x), subject, label=label, columns={"site": "AB"[subject // 2 % 2]})
        for subject in range(8 if by_subject else 4)
        for kind, (label, x) in enumerate({"rest": white(rng, 20, 4), "task": with_rhythm(white(rng, 20, 4))}.items())
        if not by_subject or kind == subject % 2
    ]
    study = npa.sweep(
        recordings,
        preprocess=["raw", "highpass"],
        model=by_power(),
        **HALVES | {"folds": HALVES["folds"] | {"name": scheme}},
    )
    for estimate in study.runs[0].results["summary"].values():
        assert estimate["mean"] == 1 and max(estimate["ci95"][0], estimate["ci95_uncorrected"][0]) < 0.99
    row = study.table.iloc[1]
    assert row.difference == 0 and row.difference_low < -0.001 and study.sections[0].expected.low < 0.99


@pytest.mark.parametrize(
    ("tmin", "tmax", "per_condition", "condition"),
    [
        (-0.2, 0.6, False, "npa_spatial"),
        (0, 1 - 1 / RATE, True, "npa_spatial"),
        (0, 0.5, True, "stma"),
        (0, 0.5, False, "monge"),
    ],
)
def test_the_recipe_takes_short_epochs(tmin, tmax, per_condition, condition, rng):
    recordings = []
    for subject in range(4):
        labels, x = rng.permutation(["face", "house"] * 30), drifting(rng, 77, 4)
        for onset in 1 + 1.25 * np.flatnonzero(labels == "face"):
            x[:2] += 3 * np.exp(-(((times_of(x) - onset - 0.3) / 0.06) ** 2))
        epochs = epochs_of(x, labels, tmin, tmax)
        parts = [epochs["face"], epochs["house"]] if per_condition else [epochs]
        recordings += [npa.Recording(part, subject) for part in parts]
    result = train(recordings, experiment="best", preprocess=condition)
    assert result.score > 0.9 and len(result.predictions) == 4 * 60


def test_one_long_block_against_six_short_ones_is_kept_whole(rng):
    short = [(None, 4), ("task", 10)] * 3
    blocks = [*short, (None, 4), ("rest", 60), *short, (None, 4)]
    recordings = [in_blocks(with_rhythm(white(rng, 152, 4), 46, 106), subject, blocks) for subject in range(4)]
    result = train(recordings, settings=BLOCKS)
    assert result.score > 0.9 and len(result.predictions) == 4 * 60


def test_a_slow_run_against_a_fast_one_keeps_its_trials(rng):
    recordings = []
    for subject in range(4):
        recordings.append(marked(with_rhythm(white(rng, 25, 4)), subject, 1 + 1.25 * np.arange(18), ["face"] * 18))
        recordings.append(marked(white(rng, 80, 4), subject, 1 + 5.0 * np.arange(16), ["house"] * 16))
    result = train(recordings, model=by_channel_power(), settings={"data.window": 1.0})
    assert result.score > 0.9 and len(result.predictions) == 4 * 32


def test_a_fixed_order_within_subjects_is_named_too(rng):
    blocks = [("rest", 40), ("task", 40)]
    recordings = [in_blocks(growing(white(rng, 80, 4)), subject, blocks) for subject in range(4)]
    assert_named(train(recordings, settings=BLOCKS, folds={"name": "within", "n": 4}), "time", "the time in the file")


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 126, 139])  # In the last two, a noisy channel reaches only some people.
def test_a_random_design_that_scores_has_its_cause_named(seed):
    outcome = designs.outcome_of(seed)
    assert outcome.named or not outcome.above_chance


@pytest.mark.parametrize("adapt", ["baseline", "labelled", "running"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_random_design_that_scores_at_a_level_of_calibration_has_its_cause_named(seed, adapt):
    outcome = designs.outcome_of(seed, adapt=adapt)
    assert outcome.named or not outcome.above_chance


@pytest.mark.parametrize("seed", range(4))
def test_a_random_design_that_scores_with_context_has_its_cause_named(seed):
    outcome = designs.outcome_of(seed, context=True)
    assert outcome.named or not outcome.above_chance


def test_the_files_dates_are_no_second_chance_for_the_time_to_decode():
    outcome = designs.outcome_of(60, sound=True)  # Uncorrected, the time of day has p = 0.049 here.
    assert not outcome.cautioned and not outcome.above_chance


def test_p300_gets_no_caution_about_its_order(data):
    result = npa.train(data / "p300", preprocess="raw", model="waveform", settings={"data.window": 1.0}, progress=False)
    assert "the time in the file" in result.results["confounds"]["tested"] and not causes(result)
