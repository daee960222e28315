"""The cleaners within studies, and the control that decodes from what they removed."""

import mne
import numpy as np
import pytest

import npa
from npa.preprocessing.steps.cleaners.asr import Reconstruct
from npa.recordings.sets.simulated import simulate
from tests.studies import TINY, refused, run, train

pytestmark = pytest.mark.filterwarnings("ignore")
FOLDS = {"name": "kfold", "n": 3, "validation": 0}


def recordings(effect, count=6):
    """Each subject has an `effect` in a random half of 60 windows: a blink, or stronger alpha."""
    made = []
    for subject in range(count):
        raw, rng = simulate(subject, 40, 0.0, 3).resample(128).pick("eeg"), np.random.default_rng(subject)
        onsets, marked = 2.0 + np.arange(60), rng.permutation(60) % 2 == 0
        places = np.array([each["loc"][:3] for each in raw.info["chs"]])
        sites = [raw.ch_names.index(name) for name in (("Fp1", "Fp2") if effect == "blink" else ("O1", "O2"))]
        pattern = np.exp(-0.5 * (np.linalg.norm(places[:, None] - places[sites], axis=2) / 0.05) ** 2).sum(1)
        if effect == "blink":  # from where the simulator's own blinks come
            eyes = simulate(subject, 40, 0.0, 3).resample(128).filter(2, 6, picks="all").get_data()
            pattern = eyes[:-1] @ eyes[-1] / (eyes[-1] @ eyes[-1]) / 0.3
        since = raw.times[:, None] - onsets[marked] - rng.uniform(0.3, 0.7, 30)
        wave = 9e-5 * np.exp(-0.5 * (since / 0.06) ** 2)
        if effect != "blink":
            wave = 1.5e-5 * np.exp(-0.5 * (since / 0.2) ** 2) * np.sin(2 * np.pi * 10 * since)
        raw[:] = raw.get_data() + pattern[:, None] * wave.sum(1)
        raw.set_annotations(mne.Annotations(onsets, 0, np.where(marked, "with", "without")))
        made.append(npa.Recording(raw, subject, events={"with": "with", "without": "without"}))
    return made


@pytest.mark.parametrize("effect", ["blink", "alpha"])
def test_what_iclabel_removes_scores_only_where_artefacts_carry_the_class(effect, tmp_path):
    settings = {"data.window": 1.0, "preprocess.blinks": False}
    given = {"model": "tangent", "folds": FOLDS, "settings": settings, "output_dir": tmp_path, "progress": False}
    made = recordings(effect)
    study = npa.sweep(made, preprocess=["bandpass", "iclabel"], **given)
    scores = dict(zip(study.table.condition, study.table.balanced_accuracy, strict=True))
    removed = npa.sweep(made, preprocess="iclabel", control="removed", **given).runs[0].score
    together = npa.compare(tmp_path)
    assert scores["bandpass"] > 0.7
    if effect == "blink":
        assert scores["iclabel"] < 0.6 and removed > 0.7
        assert "control=removed shows" in study.answer
        assert (
            "The band-pass with the covariance decoder scored highest, but part of its score is artefact"
            in together.answer
        )
        page = together.report(tmp_path / "report.html").read_text()
        assert "ICLabel: 1 eye of" in page and "Pion-Tonachini, Kreutz-Delgado" in page
    else:
        assert scores["iclabel"] > 0.7 and abs(removed - 0.5) < 0.07
        assert "is artefact" not in together.answer


@pytest.mark.painted
def test_a_grid_cleans_each_subject_once_and_keeps_the_same_windows(monkeypatch, tmp_path):
    calls, calibrate = [], Reconstruct.calibrate

    def counted(self, calibration):
        calls.append(1)
        return calibrate(self, calibration)

    monkeypatch.setattr(Reconstruct, "calibrate", counted)
    grid = ["preprocess.artefacts=none,asr", "preprocess.reference=recorded,csd", "preprocess.filter=passband,exact"]
    common = ["preprocess=highpass", "model=bandpower", "folds.workers=1", f"cache.dir={tmp_path}/cache", *TINY]
    assert run("train", "-m", *grid, *common, f"output_dir={tmp_path}/grid") == run("compare", tmp_path / "grid") == 0
    assert len(calls) == 3
    effects = (tmp_path / "grid/effects.csv").read_text().splitlines()
    assert len(effects) == 1 + 3 + 3 and 'id="effects"' in (tmp_path / "grid/report.html").read_text()


@pytest.mark.parametrize("adapt", ["subject", "first"])
def test_a_cleaned_run_predicts_what_it_stored(adapt):
    given = recordings("alpha", 2)
    settings = {"data.window": 1.0, "data.tmin": -0.2, "preprocess.baseline": [-0.2, 0], "preprocess.reference": "Cz"}
    result = npa.train(given, preprocess="asr", model="waveform", adapt=adapt, settings=settings, progress=False)
    stored = result.predictions[result.predictions.fold == 0]
    assert np.allclose(npa.predict(result, given[:1], fold=0, balance="equal").p_with, stored.p_with, atol=1e-5)


def test_every_window_loses_its_baseline():
    data = npa.Data(name="simulated", options={"n_subjects": 2, "n_trials": 10}, window=1.0, tmin=-0.25)
    module = npa.EEGDataModule(data, npa.Preprocess.named("bandpass", baseline=[-0.25, 0]))
    module.setup()
    x = next(iter(module.train_dataloader()))[0]
    assert x[..., :33].mean(-1).abs().max() < 1e-5 < 0.05 < x[..., 33:].mean(-1).abs().mean()


def test_a_cleaner_says_that_it_needs_the_subject(capsys, tmp_path):
    assert "adapt=none forbids" in refused(
        capsys, "train", "preprocess=asr", "adapt=none", *TINY, f"output_dir={tmp_path}"
    )


def test_in_groups_what_was_removed_does_not_carry_the_brains_difference(tmp_path):
    lines = ["path,subject,label"]
    for subject in range(12):
        raw = simulate(subject, 12, 0.0, 1).resample(128)
        raw[:] = raw.get_data() + subject % 2 * 2 * raw.copy().filter(15, 25).get_data() * (np.arange(17) < 16)[:, None]
        npa.write(raw, tmp_path / f"{subject}.fif")
        lines.append(f"{subject}.fif,{subject},{'ab'[subject % 2]}")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    common = ["data=files", f"data.root={tmp_path}", "preprocess=bandpass", "model=bandpower", "model.bands=[[15,25]]"]
    study = train(tmp_path / "study", *common, "preprocess.bad_channels=prep")
    control = train(tmp_path / "control", *common, "preprocess.bad_channels=prep", "control=removed")
    assert study["config"]["adapt"] == "subject" and study["summary"]["auc"]["mean"] > 0.9
    assert not control["summary"]["balanced_accuracy"]["above_chance"]
