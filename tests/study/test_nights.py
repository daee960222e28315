"""Studies of nights whose files are untidy, and of blocks that only sound like stages."""

import json

import mne
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import npa
from npa.loading.controls.noise import with_noise
from npa.machine.cache import Cache
from npa.recordings.recording import as_sources
from tests import lab_files as lab
from tests import nulls
from tests.files import microvolts, signal, write_table
from tests.nights import EVENTS, RATE, SETTINGS, STAGES, hypnogram, night, pages, scalp

pytestmark = pytest.mark.filterwarnings("ignore")
MAPPING = "; ".join(f"{stage}={stage}" for stage in EVENTS)


def scored(folder, signals=scalp, marks=lambda subject: pages(), events=EVENTS):
    for subject in range(3):
        hypnogram(folder / f"{subject}-Hypnogram.edf", marks(subject))
    return [npa.Recording(night(folder / f"{at}.edf", signals(at)), at, events=events) for at in range(3)]


def kinds(result):
    return {each["kind"] for each in result.results["findings"]}


def test_a_manifest_states_the_codes_and_the_page_and_a_stager_needs_neither(tmp_path):
    codes = {stage: str(at) for at, stage in enumerate(EVENTS)}
    rows = []
    for subject in range(3):
        (tmp_path / f"p{subject}").mkdir()
        night(tmp_path / f"p{subject}/eeg.edf", scalp(subject))
        write_table(tmp_path / f"scores/p{subject}/eeg.txt", None, [[codes[stage]] for stage in STAGES[: 8 + subject]])
        meaning = "; ".join(f"{code}={stage}" for stage, code in codes.items())
        rows.append([f"p{subject}/eeg.edf", subject, meaning, f"scores/p{subject}/eeg.txt", 30])
    manifest = write_table(tmp_path / "manifest.csv", ["path", "subject", "events", "event_file", "page_seconds"], rows)
    result = lab.study(manifest, SETTINGS)
    assert result.table.n_windows.tolist() == [8, 9, 10] and result.score == 1
    (tmp_path / "p3").mkdir()  # Its file has the name of everybody's, and a button was pressed once.
    button = signal("Marker", np.arange(300 * RATE) // 10 == 99, RATE, "", physical_range=(-32768, 32767))
    new = night(tmp_path / "p3/eeg.edf", [*scalp(3), button])
    assert npa.predict(result, new).predicted.tolist() == STAGES
    assert npa.fit(result, levels=["none"], progress=False).predict(new).predicted.tolist() == STAGES


def test_stages_without_durations_are_named_as_the_cause(tmp_path):
    with pytest.raises(npa.InputError, match=r"have no duration.*page_seconds"):
        lab.study(scored(tmp_path, marks=lambda _: [(at, 0, stage) for at, _, stage in pages()]), SETTINGS)


def test_a_night_in_lower_case_keeps_its_pages_and_one_in_other_words_gets_a_warning(tmp_path):
    result = lab.study(scored(tmp_path, marks=lambda at: pages([s.lower() if at else s for s in STAGES])), SETTINGS)
    assert result.table.n_windows.tolist() == [10] * 3
    hypnogram(tmp_path / "new-Hypnogram.edf", pages([stage.replace("N", "Sleep stage ") for stage in STAGES]))
    with pytest.warns(npa.NpaWarning, match="Sleep stage 2, Sleep stage 3 are no class of the run"):
        npa.predict(result, night(tmp_path / "new.edf"))
    assert len(npa.explain(result, progress=False))


def test_a_channel_that_is_not_chosen_does_not_narrow_the_fit(tmp_path):
    def signals(seed):
        fpz, pz = microvolts(2, 300, RATE, seed)
        return [signal("Fpz", fpz, RATE), signal("Pz", pz, RATE, prefiltering="HP:3Hz LP:12Hz")]

    result = lab.study(scored(tmp_path, signals), SETTINGS | {"data.channels": ["Fpz"]}, preprocess="npa")
    low, high = json.loads((result.folder / "filters/0.json").read_text())["fit"]["freq_range"]
    assert low < 3 and high > 25


@pytest.mark.parametrize(("other", "warned"), [("M1", True), ("A2", False)])
def test_another_reference_among_the_training_files_is_named(other, warned, tmp_path):
    def signals(seed):
        return scalp(seed, names=[f"{site}-{other if seed else 'M2'}" for site in ("C3", "O1")])

    assert ("mixed_references" in kinds(lab.study(scored(tmp_path, signals), SETTINGS))) == warned


@pytest.mark.parametrize("model", ["bandpower", "best", "shallow", nulls.by_channel_power()])
def test_sessions_are_held_out_though_someone_has_a_stage_on_one_night_only(model, tmp_path):
    recordings = []
    for subject, session in np.ndindex(2, 2):
        stages = 2 * [stage.replace("N3", "N2") if subject and session else stage for stage in STAGES]
        hypnogram(tmp_path / f"{subject}{session}-Hypnogram.edf", pages(stages))
        path = night(tmp_path / f"{subject}{session}.edf", scalp(2 * subject + session, stages))
        recordings.append(npa.Recording(path, subject, events=EVENTS, session=session))
    settings = {key: value for key, value in SETTINGS.items() if model == "bandpower" or key != "model.bands"}
    settings |= {"trainer.max_epochs": 1, "trainer.batches_per_epoch": 2} if model == "shallow" else {}
    result = lab.study(recordings, settings, folds="session", model=model)
    rows = result.predictions
    unseen = rows[rows.recording.str.endswith("10.edf")]
    assert len(rows) == 80 and "untrained_class" in kinds(result)
    assert np.allclose(rows.filter(like="p_").sum(axis=1), 1) and (model == "shallow" or unseen.p_N3.max() < 1e-6)
    assert model != "bandpower" or (rows.predicted == rows.label)[rows.label != "N3"].mean() > 0.9


def oddness(x):
    return np.abs(nulls.channel_power(x)).mean(1, keepdims=True)


def unequal_blocks(seconds, names=("N2", "N1", "N3"), step=0.03):
    """Noise whose loudness wanders, so that the longest block lies nearest to each person's usual one."""
    recordings = []
    for subject in range(32):
        rng = np.random.default_rng(subject)
        order = rng.permutation(3)
        lengths = np.array(seconds)[order]
        gain = np.exp(step * rng.standard_normal((4, sum(seconds))).cumsum(1))
        raw = nulls.as_raw(nulls.white(rng, sum(seconds), 4) * gain.repeat(nulls.RATE, 1))
        raw.set_annotations(mne.Annotations(lengths.cumsum() - lengths, lengths, np.array(names)[order]))
        recordings.append(npa.Recording(raw, subject, events={name: name for name in names}))
    return recordings


def by_oddness(recordings, window, **more):
    model = make_pipeline(FunctionTransformer(oddness), StandardScaler(), LogisticRegression(class_weight="balanced"))
    settings = {"data.blocks": True, "data.window": window, "report": False}
    return npa.train(recordings, preprocess="raw", model=model, settings=settings, **nulls.HALVES, **more)


def test_short_blocks_with_the_names_of_stages_are_cut_to_equal_amounts():
    result = by_oddness(unequal_blocks([100, 14, 14]), 2.0)
    assert result.run.data.balance == "equal" and nulls.is_at_chance(result)


def test_the_numbered_stages_of_a_task_are_no_night_whatever_the_window():
    result = by_oddness(unequal_blocks([60, 30, 30], ("Stage 1", "Stage 2", "Stage 3")), 10.0)
    assert result.run.data.balance == "equal" and "time_of_night" not in kinds(result)


def test_unequal_stages_that_score_on_noise_are_named_and_the_advice_cures_it():
    recordings = unequal_blocks([400, 40, 40])
    result, cured = by_oddness(recordings, 10.0), by_oddness(recordings, 10.0, adapt="none")
    assert not nulls.is_at_chance(result) and "unequal_stages" in kinds(result)
    assert nulls.is_at_chance(cured) and "unequal_stages" not in kinds(cured)


@pytest.mark.parametrize(("balance", "least", "most"), [("all", 0.7, 1.3), ("equal", 0, 0.3)])
def test_where_all_signal_is_kept_the_noise_wanders_as_far_as_the_recording(balance, least, most, tmp_path):
    def wandering(raw):
        x = raw.reshape(4, -1, 10 * nulls.RATE)
        return np.log(x.std(2)).std(1).mean()

    data = npa.Data(name="files", blocks=True, window=10, balance=balance)
    ratios = []
    for source in with_noise(as_sources(unequal_blocks([400, 40, 40])[:6]), data, 0, Cache(tmp_path)):
        raw = source.open()
        ratios.append(wandering(source.noise.samples(raw, raw.ch_names)) / wandering(raw.get_data()))
    assert least < np.mean(ratios) < most


def test_a_limit_of_amplitude_is_not_blamed_on_bad_spans():
    recordings = nulls.as_files(nulls.white, [("a", 40), ("b", 40)], 3, 2)
    found = lab.study(recordings, {"data.reject_uv": 52, "report": False}, preprocess="raw")
    assert "few_windows" in kinds(found) and "little_signal" not in kinds(found)
