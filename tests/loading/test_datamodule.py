import copy

import mne
import numpy as np
import pytest
import torch

import npa
from npa.config.data import Folds
from npa.design.folds import Fold, make_folds
from tests.signals import NAMES, make_raw
from tests.studies import write_study


def prepared(folder, preprocess="raw", **data):
    module = npa.EEGDataModule(npa.Data(name="files", root=str(folder), **data), preprocess)
    module.setup()
    return module, module.bank[torch.arange(len(module.windows))].cpu().numpy()


def test_event_windows_equal_mne_epochs_up_to_one_scale_per_channel(tmp_path):
    raw = make_raw(30).set_annotations(mne.Annotations([5, 11.5, 20], 0, ["a", "b", "a"])).crop(1)
    npa.write(raw, tmp_path / "a.fif")
    (tmp_path / "manifest.csv").write_text("path,subject,events\na.fif,1,a=x;b=y")
    module, windows = prepared(tmp_path, npa.Preprocess.named("bandpass", blinks=False), tmin=-0.25, window=1.0)
    raw.apply_function(lambda x: x - x.mean()).filter(1, 40)
    expected = mne.Epochs(raw, tmin=-0.25, tmax=0.75 - 1 / 128, baseline=None).get_data()
    np.testing.assert_allclose(
        windows / windows.std((0, 2), keepdims=True), expected / expected.std((0, 2), keepdims=True), atol=1e-4
    )
    assert module.windows.label.tolist() == ["x", "y", "x"]


def test_the_scale_is_pooled_over_a_subjects_files(tmp_path):
    write_study(
        tmp_path,
        1,
        [("a", 0, 60), ("b", 0, 60)],
        lambda raw, _, label: raw.apply_function(lambda x: x * (1 + (label == "b"))),
    )
    module, windows = prepared(tmp_path, "npa")
    assert windows[module.targets == 1].std() / windows[module.targets == 0].std() == pytest.approx(2, rel=0.05)


def test_channel_order_and_rate_are_aligned_and_other_sets_spelled_out(tmp_path):
    write_study(tmp_path, 2)
    _, expected = prepared(tmp_path, "bandpass")
    write_study(
        tmp_path, 2, edit=lambda raw, subject, _: raw.reorder_channels(NAMES[::-1]).resample(256) if subject else raw
    )
    assert np.std(prepared(tmp_path, "bandpass")[1] - expected) < 0.02
    write_study(tmp_path, 2, edit=lambda raw, subject, _: raw.rename_channels({"O2": "Oz"}) if subject else raw)
    with pytest.raises(npa.InputError, match="missing: O2; extra: Oz"):
        prepared(tmp_path)
    assert prepared(tmp_path, channels="common")[0].layout.channels == NAMES[:-1]


def test_nan_costs_its_windows_and_a_flat_channel_is_flat_for_all_classes(tmp_path):
    def spoil(raw, subject, label):
        if label == "open":
            raw[2, 300:310], raw[4], raw[5] = np.nan, 1e-3, np.nan
        return raw

    write_study(tmp_path, 1, edit=spoil)
    with pytest.warns(npa.NpaWarning, match="set to zero: C3, C4"):
        module, windows = prepared(tmp_path, "npa")
    assert module.counts["0"]["open"] == {"kept": 9, "unusable": 1, "amplitude": 0}
    assert np.isfinite(windows).all()
    assert not windows[:, 4:6].any()


def test_one_recording_under_two_subjects_is_an_error_even_in_another_format(tmp_path):
    for suffix in ("fif", "edf"):
        npa.write(make_raw(), tmp_path / f"a.{suffix}")
    (tmp_path / "manifest.csv").write_text("path,subject,label\na.fif,1,x\na.edf,2,x")
    with pytest.raises(npa.InputError, match="same recording, under subjects 1 and 2"):
        prepared(tmp_path)


@pytest.mark.parametrize("seed", range(12))
def test_folds_partition_the_subjects(seed):
    rng = np.random.default_rng(seed)
    subjects = {str(n): {"a", "b"} if seed % 2 else {"ab"[n % 2]} for n in range(rng.integers(5, 30))}
    folds = make_folds(subjects, Folds(name=["loso", "kfold"][seed // 6], seed=seed, validation=0.3))
    assert sorted(name for fold in folds for name in fold.test_subjects) == sorted(subjects)
    for fold in folds:
        assert sorted(fold.train_subjects + fold.val_subjects + fold.test_subjects) == sorted(subjects)
        assert set().union(*(subjects[name] for name in fold.train_subjects)) == {"a", "b"}
        assert fold.val_subjects


@pytest.mark.parametrize("preprocess", ["npa", "monge", "stma"])
def test_a_copy_serves_the_same_windows(preprocess, tmp_path):
    write_study(tmp_path)
    data = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path)), preprocess)
    data.setup()
    twin = copy.deepcopy(data)
    for each in (data, twin):
        each.select(Fold(["0"], [], ["2"]))
    assert all(map(torch.equal, *(next(iter(each.test_dataloader())) for each in (data, twin))))
