"""A large study holds its signal once, and its windows are the same for that."""

import numpy as np
import pytest
import torch

import npa
from npa.batching.bank import WindowBank
from npa.batching.coverage import Coverage
from npa.loading import study_preparer
from npa.machine.cache import Cache


@pytest.mark.parametrize("seed", range(10))
def test_a_bank_holds_only_the_samples_that_windows_cover(seed):
    rng = np.random.default_rng(seed)
    pieces = [torch.tensor(rng.normal(size=(3, 200))).float() for _ in range(4)]
    piece = rng.choice([1, 3], 12)
    start = rng.integers(0, 181, 12)
    bank = WindowBank(iter(pieces), piece, start, 20, torch.device("cpu"), resident=True)
    expected = [pieces[at][:, first : first + 20] for at, first in zip(piece, start, strict=True)]
    assert torch.equal(bank[torch.arange(12)], torch.stack(expected))
    covered = {(at, first + lag) for at, first in zip(piece, start, strict=True) for lag in range(20)}
    assert Coverage.of(piece, start, 20).length == len(covered)


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
@pytest.mark.parametrize(("condition", "entries"), [("npa_spatial", 1), ("bandpass", 2)])
def test_the_cache_keeps_no_cleaned_signal_that_is_quick_to_make(condition, entries, adapt, monkeypatch, tmp_path):
    def windows(folder):
        data = npa.Data(name="simulated", window=0.8, options={"n_subjects": 2, "n_trials": 30})
        module = npa.EEGDataModule(data, condition, adapt=adapt, cache=Cache(folder))
        module.setup()
        return module.bank[torch.arange(len(module.windows))]

    usual = windows(tmp_path / "usual")
    monkeypatch.setattr(study_preparer, "_LARGE_BYTES", 0)
    assert torch.equal(windows(tmp_path / "large"), usual)
    if adapt != "none":
        assert len(list((tmp_path / "large").rglob("*.f32"))) == 2 * entries
