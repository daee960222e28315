"""What a decoder used, where the truth is known."""

import shutil

import numpy as np
import pytest
import torch
from scipy import fft
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import npa
from npa.explaining.occlusion import occlusions
from npa.windowing.layout import Layout
from tests.signals import make_raw
from tests.studies import refused, run, train, write_study


def most_missed(table):
    return table.loc[table.groupby("kind")["drop"].idxmax()].set_index("kind")


def test_the_parts_of_each_kind_make_up_the_window_and_a_band_is_one_of_scipys_dct():
    x, other = torch.randn(2, 5, 3, 101, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    parts = occlusions(Layout(["a", "b", "c"], ["a", "b", "c"], 128, {}), 101, -0.2)
    for kind in ("band", "region", "time"):
        torch.testing.assert_close(sum(part.exchanged(x, other) - x for part in parts if part.kind == kind), other - x)
    freqs, (alpha,) = np.arange(101) * 128 / 202, [part for part in parts if part.name == "alpha"]
    expected = fft.idct(np.where((freqs >= 8) & (freqs < 13), fft.dct(other.numpy()), fft.dct(x.numpy())))
    np.testing.assert_allclose(alpha.exchanged(x, other), expected, atol=1e-12)


def test_the_simulated_n170_is_found():
    """It is a Gaussian of 22 ms, so under 15 Hz, at P7 and P8 and 170 ms."""
    result = npa.train("simulated", preprocess="highpass", model="waveform", progress=False)
    table = npa.explain(result, progress=False)
    top = most_missed(table)
    assert (top.name["region"], top.name["time"]) == ("parietal", "0.1 to 0.2 s") and "P7" in top.detail["region"]
    assert top.name["band"] in ("delta", "theta") and (top.low > 0).all()
    assert table.set_index("name")["drop"][["beta", "gamma", "-0.2 to -0.1 s"]].abs().max() < 0.03


@pytest.mark.slow
@pytest.mark.painted
def test_eyes_open_against_closed_is_told_by_alpha(data, tmp_path, capsys):
    study = ["data=eegmmidb", f"data_dir={data}", "preprocess=bandpass", "model=tangent", "model.n_components=16"]
    train(tmp_path, *study)
    assert run("explain", tmp_path) == 0
    assert "The band whose removal lowers the score most is alpha" in capsys.readouterr().out
    assert "The band whose removal lowers the score most is alpha" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("options", [{}, {"adapt": "none"}, {"folds": "within"}])
def test_objects_and_a_users_code_are_explained_from_the_result(options, tmp_path):
    recordings = [
        npa.Recording(make_raw(40, seed=2 * subject + at, alpha=3 * at), subject, label=str(at))
        for subject in range(3)
        for at in (0, 1)
    ]
    spectrum = FunctionTransformer(lambda x: np.log(np.abs(np.fft.rfft(x)).mean(1)))
    model = make_pipeline(spectrum, LogisticRegression())
    result = npa.train(recordings, preprocess=lambda raw: raw.filter(1, None), model=model, progress=False, **options)
    assert most_missed(npa.explain(result, progress=False)).name["band"] == "alpha"
    with pytest.raises(npa.InputError, match="your own code"):
        npa.explain(result.folder)


def test_where_each_subject_has_one_class_other_subjects_stand_in():
    recordings = [npa.Recording(make_raw(20, seed=at, alpha=3 * (at % 2)), at, label=str(at % 2)) for at in range(8)]
    result = npa.train(recordings, preprocess="raw", model="bandpower", adapt="none", progress=False)
    top = most_missed(npa.explain(result, progress=False))
    assert top.name["band"] == "alpha" and top["drop"]["band"] == pytest.approx(result.score - 0.5, abs=0.12)


def test_moved_recordings_are_found_and_changed_ones_refused(tmp_path, capsys):
    study = [*write_study(tmp_path / "a"), "model=bandpower"]
    train(tmp_path / "run", *study)
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert "--data-root" in refused(capsys, "explain", tmp_path / "run")
    assert len(npa.explain(tmp_path / "run", data_root=tmp_path / "b", progress=False)) > 9
    write_study(tmp_path / "a", edit=lambda raw, *_: raw.crop(1))
    assert "other recordings" in refused(capsys, "explain", tmp_path / "run")
    train(tmp_path / "run", *study, "overwrite=true")
    assert not (tmp_path / "run/usage.json").exists()
