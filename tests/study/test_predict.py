"""A new run predicts every window, and equal amounts decide only what calibrates."""

import mne
import numpy as np
import pandas as pd
import pytest

import npa
from tests.nulls import HALVES, as_blocks, as_files, drifting
from tests.studies import train, write_study

CLASSES = [("a", 0, 60), ("a", 0.3, 10), ("b", 1, 40), ("b", 1.3, 16), ("b", 1, 12)]


def assert_same(rows, expected):
    np.testing.assert_allclose(rows[["onset", "p_a"]], expected[["onset", "p_a"]], atol=1e-4)


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
def test_every_window_is_predicted_and_those_of_the_study_as_they_were(adapt, tmp_path):
    train(tmp_path / "run", *write_study(tmp_path, 3, CLASSES), "model=bandpower", f"adapt={adapt}")
    stored = pd.read_csv(tmp_path / "run/predictions.csv").query("fold == 0")
    files = sorted(tmp_path.glob("s0_*"))
    with pytest.warns(npa.NpaWarning, match="leaves out 1 windows"):
        assert_same(npa.predict(tmp_path / "run", files, fold=0, balance="equal"), stored)
    everything = npa.predict(tmp_path / "run", files, fold=0)
    assert everything.groupby("recording").size().tolist() == [seconds // 2 for *_, seconds in CLASSES]
    labelled = [
        npa.Recording(mne.io.read_raw(file), "new", label=each[0]) for file, each in zip(files, CLASSES, strict=True)
    ]
    assert_same(npa.predict(tmp_path / "run", labelled, fold=0), everything)
    if adapt != "none":
        assert_same(everything.merge(stored[["recording", "onset"]]), stored)
    assert len(npa.predict(tmp_path / "run", files, balance="all")) == len(everything)


@pytest.mark.parametrize("recipe", [{"experiment": "best"}, {"model": "lstm", "trainer": {"max_epochs": 1}}])
def test_without_adapting_a_file_has_the_same_rows_alone_and_beside_another(recipe):
    result = npa.train(as_files(drifting, [("a", 30), ("b", 10)], 4, 4), adapt="none", **recipe, **HALVES)
    long, short = (each.data for each in as_files(drifting, [("a", 180), ("b", 60)], 1, 4, seed=1))
    short._data[2] = 0
    together = npa.predict(result, [long, short])
    assert len(together) == 120
    assert_same(npa.predict(result, long), together[:90])
    assert_same(npa.predict(result, short), together[90:])


def test_the_surplus_is_predicted_and_moves_no_calibration():
    result = npa.train(as_files(drifting, [("a", 30), ("b", 10)], 4, 4), experiment="best", **HALVES)
    long, short = (each.data for each in as_files(drifting, [("a", 90), ("b", 30)], 1, 4, seed=1))
    before = npa.predict(result, [long, short])
    long._data[:, 40 * 128 :] *= np.linspace(1, 3, 50 * 128)
    after = npa.predict(result, [long, short])
    assert len(after) == 60 and (after.p_a - before.p_a)[25:45].abs().max() > 0.001
    assert_same(after.query("onset < 30"), before.query("onset < 30"))


def test_blocks_and_groups_get_every_window_too():
    lengths = [("a", 30), ("b", 10), ("c", 20)]
    blocks = npa.train(as_blocks(drifting, lengths, 4, 4), model="bandpower", settings={"data.blocks": True}, **HALVES)
    assert npa.predict(blocks, as_blocks(drifting, lengths, 1, 4, seed=1)[0].data).onset.tolist() == [*range(0, 60, 2)]
    people = [each for each in as_files(drifting, [("a", 20), ("b", 12)], 8, 4) if each.label == "ab"[each.subject % 2]]
    for adapt in ("none", "subject"):
        groups = npa.train(people, preprocess="bandpass", model="subject_tangent", adapt=adapt, **HALVES)
        assert len(npa.predict(groups, as_files(drifting, [("a", 50)], 1, 4, seed=1)[0].data)) == 25
