"""Many folds share what is fitted ahead of their classifiers, and no test subject enters any of it."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

import npa
from npa.comparison.methods import methods_paragraph
from npa.config.data import Folds
from npa.decoding.predictors import ensemble
from npa.design.folds import make_folds
from tests.studies import score, train, write_study

BEST = ["experiment=best", "model.members.tangent.n_components=4", "folds.workers=1"]


@pytest.mark.parametrize("seed", range(30))
def test_a_shared_fit_has_only_subjects_whom_all_its_folds_train_on(seed):
    rng = np.random.default_rng(seed)
    groups = seed % 2
    classes_of = {f"s{n}": {str(n % 3)} if groups else {"a", "b"} for n in range(rng.integers(21, 120))}
    settings = Folds(validation=[0, 0, 0.01, 0.1][rng.integers(4)], train_subjects=[None, None, 10][rng.integers(3)])
    folds = make_folds(classes_of, settings)
    for fold in folds:
        assert set(fold.shared_subjects) <= set(fold.train_subjects)
        assert len(fold.shared_subjects) >= 0.75 * len(fold.train_subjects)
    if not settings.validation and not settings.train_subjects:
        assert len({tuple(fold.shared_subjects) for fold in folds}) == 5
    unshared = make_folds(classes_of, settings.model_copy(update={"share": False}))
    assert [fold.shared_subjects for fold in unshared] == [fold.train_subjects for fold in folds]


def checkpoint(folder, index):
    return torch.load(folder / "folds" / f"{index:02d}" / "checkpoint.pt")


@pytest.mark.parametrize("adapt", ["subject", "none"])
def test_a_held_out_person_changes_nothing_in_their_fold(adapt, tmp_path):
    classes = (("open", 0.0, 8), ("closed", 1.2, 8))
    study = [*write_study(tmp_path, 22, classes), *BEST, f"adapt={adapt}"]
    results = train(tmp_path / "whole", *study)
    assert score(results) > 0.8
    (section,) = npa.compare(tmp_path / "whole").sections
    assert "divided into 5 sets" in methods_paragraph(section.pipelines)
    index = 13
    (person,) = results["folds"][index]["test_subjects"]
    assert len(results["folds"][index]["shared"]) < len(results["folds"][index]["train_subjects"])

    files = [tmp_path / f"s{person}_{at}.fif" for at in range(2)]
    stored = pd.read_csv(tmp_path / "whole/predictions.csv").query(f"fold == {index}")
    predicted = npa.predict(tmp_path / "whole", files, fold=index, balance="equal")
    np.testing.assert_allclose(pd.DataFrame(predicted).p_open, stored.p_open, atol=1e-4)

    # Trained alone, the fold also makes the shared fit itself, as it does in a resumed run.
    for at, file in enumerate(files):
        raw = npa.read(file).load_data()
        npa.write(raw.apply_function(lambda x, gain=2 + at: gain * x[::-1]), file, overwrite=True)
    with pytest.raises(FileNotFoundError, match=r"results\.json"):
        train(tmp_path / "part", *study, "folds.parts=22", f"folds.part={index}")
    before, after = (checkpoint(tmp_path / name, index) for name in ("whole", "part"))
    torch.testing.assert_close(after["weights"], before["weights"], rtol=0, atol=0)
    assert (after["stacking"], after["population"]) == (before["stacking"], before["population"])


def test_a_member_of_next_to_no_weight_is_not_trained(monkeypatch, tmp_path):
    monkeypatch.setattr(ensemble, "stacking_weights", lambda *_: {"tangent": 3.0})
    train(tmp_path / "run", *write_study(tmp_path), *BEST)
    assert list(checkpoint(tmp_path / "run", 0)["weights"]) == ["tangent"]
    assert json.loads((tmp_path / "run/folds/00/fold.json").read_text())["stacking"] == {"tangent": 3.0}
    assert len(npa.predict(tmp_path / "run", sorted(tmp_path.glob("s0_*.fif")), fold=0)) == 20
