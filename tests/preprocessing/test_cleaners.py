"""The steps from the field's packages, against those packages and against the simulator's truth."""

import json
from functools import cache

import mne
import numpy as np
import pytest
import torch

import npa
from npa.config.preprocess import Preprocess
from npa.preprocessing.conditions import build_chain
from npa.preprocessing.raws import process
from npa.preprocessing.steps.cleaners import library
from npa.preprocessing.steps.cleaners.asr import Reconstruction
from npa.preprocessing.steps.reference import SPHERE
from npa.recordings.sets.simulated import simulate
from npa.storage.records import dumped
from tests.signals import make_raw

pytestmark = pytest.mark.filterwarnings("ignore")


def cleaned(raw, **settings):
    return process([raw], build_chain(Preprocess.named("raw", **settings), bad_spans=False))


def centred(raw):
    x = raw.get_data("eeg")
    return x - x.mean(1, keepdims=True)


def differs_by(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.fixture
def real(data):
    raw = (
        npa.read(data / "eegmat/Subject00_2.edf").load_data().pick("eeg").crop(0, 40, include_tmax=False).resample(128)
    )
    return raw.apply_function(lambda x: x - x.mean())


@cache
def simulated(effect=1.0):
    return simulate(1, 40, effect, 0).resample(128)


def test_iclabel_equals_mne_and_mne_icalabel(real):
    from mne_icalabel import label_components

    ours = cleaned(real, artefacts="iclabel", iclabel_threshold=0.5)
    fast = real.copy().filter(1, None).set_eeg_reference()
    found = ours.passage.outline()["iclabel"]
    settings = {"ortho": False, "extended": True}
    ica = mne.preprocessing.ICA(found["components"], method="picard", fit_params=settings, random_state=0).fit(fast)
    labels = label_components(fast, ica, "iclabel")
    gone = np.flatnonzero(~np.isin(labels["labels"], ["brain", "other"]) & (labels["y_pred_proba"] >= 0.5))
    assert len(gone) == len(found["removed"]) > 0
    theirs = ica.apply(real.copy().set_eeg_reference(), exclude=gone)
    assert differs_by(centred(ours.raws[0].set_eeg_reference()), centred(theirs)) < 1e-3


def test_asr_has_meegkits_calibration_and_repairs_a_burst_as_it_does(real):
    from meegkit.asr import ASR

    real[3, 2560:3072] = real.get_data()[3, 2560:3072] + np.random.default_rng(0).normal(0, 3e-4, 512)
    ours, fast = cleaned(real, artefacts="asr"), 1e6 * real.copy().filter(1, None).get_data()
    asr = ASR(sfreq=128, cutoff=20, memory=64)
    asr.fit(fast)
    learned = ours.passage.find(Reconstruction)
    assert (
        differs_by(learned.mixing, asr.state_["M"]) < 1e-4 > differs_by(abs(learned.thresholds), abs(asr.state_["T"]))
    )
    theirs = fast - np.hstack([asr.transform(part) for part in np.split(fast, 80, axis=1)])
    removed = 1e6 * (centred(real) - centred(ours.raws[0]))
    assert differs_by(removed[:, 2688:2944], theirs[:, 2688:2944]) < 0.03  # away from its ends, where ours looks ahead


def test_the_repair_equals_autorejects(real):
    from autoreject import AutoReject

    epochs = mne.make_fixed_length_epochs(real.copy().filter(1, None), 1.0, preload=True)
    fitted = AutoReject(np.array([1, 2, 4]), cv=5, random_state=0, verbose=False).fit(epochs)
    log = fitted.get_reject_log(epochs)
    log.bad_epochs[:] = False
    theirs = np.hstack(fitted.transform(epochs, reject_log=log).get_data() - epochs.get_data())
    assert differs_by(cleaned(real, artefacts="autoreject").raws[0].get_data() - real.get_data(), theirs) < 1e-3


def test_prep_equals_pyprep_and_mnes_splines(real):
    from pyprep import NoisyChannels

    real["C3"] = np.random.default_rng(0).normal(0, 1e-5, real.n_times)
    finder = NoisyChannels(real)
    finder.find_bad_by_deviation(), finder.find_bad_by_hfnoise(), finder.find_bad_by_correlation(frac_bad=0.1)
    ours = cleaned(real, bad_channels="prep")
    assert ours.passage.outline()["prep"] == finder.get_bads() == ["C3"]
    real.info["bads"] = ["C3"]
    assert differs_by(centred(ours.raws[0]), centred(real.interpolate_bads(origin=SPHERE[:3]))) < 1e-5


@pytest.mark.parametrize("to", ["average", ["Cz"], ["T7", "T8"], "csd"])
def test_references_equal_mnes(real, to):
    if to == "csd":
        theirs = mne.preprocessing.compute_current_source_density(real, SPHERE)
    else:
        theirs = real.copy().set_eeg_reference(to)
    assert differs_by(cleaned(real, reference=to).raws[0].get_data(), theirs.get_data()) < 1e-5


def test_a_dead_channel_stays_out_of_the_reference():
    raw = make_raw(10)
    raw[2] = 0
    x = npa.preprocess(raw, Preprocess.named("raw", reference="average"), bad_channels="zero").get_data("eeg")
    assert not x[2].any() and abs(x.sum(0)).max() < 1e-5 * x.std() * len(x)


def test_the_baseline_equals_mnes():
    epochs = mne.Epochs(simulated(), tmin=-0.2, tmax=0.6, baseline=None, preload=True).pick("eeg")
    ours = npa.preprocess(epochs, Preprocess.named("raw", baseline=[-0.1, 0]), bad_spans=False)
    assert differs_by(ours.get_data(), epochs.copy().apply_baseline((-0.1, 0)).get_data()) < 1e-5
    with pytest.raises(npa.InputError, match="must lie in the windows"):
        npa.preprocess(epochs, Preprocess.named("raw", baseline=[-1, 0]))
    with pytest.raises(npa.InputError, match="needs trials"):
        npa.preprocess(simulated(), Preprocess.named("raw", baseline=[-0.1, 0]))


@pytest.mark.parametrize("artefacts", ["iclabel", "asr", "asr_iclabel", "autoreject", "none"])
def test_each_removes_its_artefact_and_keeps_the_response_on_any_number_of_threads(artefacts):
    raw, times = simulated().copy(), np.arange(simulated().n_times)
    planted, at = raw.copy().filter(1, 10, picks="all").get_data("VEOG")[0], "Fp1"
    if artefacts in ("autoreject", "none"):  # a loose electrode: now and then, or for PREP, throughout
        planted, at = np.random.default_rng(0).normal(0, 1e-4, len(times)), "C3"
        planted *= artefacts == "none" or times // 128 % 8 == 0
        raw[at] = raw.get_data(at) + planted
    settings = {"artefacts": artefacts, "bad_channels": "prep" if artefacts == "none" else "none", "line_noise": True}
    before, results = torch.get_num_threads(), []
    for threads in (1, 2):
        torch.set_num_threads(threads)
        results.append(cleaned(raw, **settings))
    torch.set_num_threads(before)
    assert differs_by(*(centred(each.raws[0]) for each in results)) < 1e-3

    left = [each.copy().filter(1, None).get_data(at)[0] @ planted for each in (results[0].raws[0], raw)]
    assert abs(left[0]) < 0.25 * left[1]
    response, p8 = centred(simulated()) - centred(simulated(0.0)), raw.ch_names.index("P8")
    outputs = [torch.from_numpy(centred(raw)), torch.from_numpy(centred(raw) - response)]
    steps = build_chain(Preprocess.named("raw", **settings)).steps
    for step, learned in list(zip(steps, results[0].passage.learned, strict=True))[1:]:
        outputs = list(map(step.restore(json.loads(json.dumps(dumped(learned)))), outputs))
    assert (outputs[0] - outputs[1])[p8].numpy() @ response[p8] / np.square(response[p8]).sum() > 0.8


@pytest.mark.parametrize(
    ("settings", "edit", "words"),
    [
        ({"artefacts": "iclabel"}, lambda raw: raw.pick([0, 1, 2, 3]), "ICLabel needs 8 channels"),
        ({"artefacts": "asr"}, lambda raw: raw.resample(64), "ASR needs a rate of 100 Hz"),
        ({"artefacts": "asr"}, lambda raw: raw.crop(0, 8), "15 s to calibrate"),
        ({"bad_channels": "prep"}, lambda raw: raw.set_montage(None).rename_channels({"Cz": "X9"}), "positions"),
        ({"reference": "csd"}, lambda raw: raw.pick([0, 1, 2, 3]), "density needs 8 channels"),
        ({"reference": "A1"}, lambda raw: raw, "'A1' is none of Fp1"),
    ],
)
def test_what_a_step_lacks_is_named(settings, edit, words):
    with pytest.raises(npa.InputError, match=words):
        cleaned(edit(simulated().copy()), **settings)


def test_a_missing_package_is_named_before_any_work(monkeypatch, tmp_path):
    monkeypatch.setattr(library, "find_spec", lambda name: None)
    with pytest.raises(npa.InputError, match=r"needs meegkit.*\[cleaning\]"):
        npa.train("simulated", preprocess="asr", settings={"cache.dir": str(tmp_path), "data.n_trials": 10})
    assert not list(tmp_path.rglob("*.f32"))


def test_prep_says_when_a_signal_has_no_high_frequencies_to_test(real):
    with pytest.warns(npa.NpaWarning, match="high-frequency noise .* ends at 50 Hz"):
        result = cleaned(real.resample(100), bad_channels="prep")
    assert result.passage.outline()["prep_skipped_noise"]
