import numpy as np
import pytest
import torch
from braindecode.models import ShallowFBCSPNet
from scipy.linalg import fractional_matrix_power, logm
from scipy.signal import periodogram

from npa.decoding.models.linear import BandPower, TangentSpace
from npa.decoding.models.shallow import Shallow
from tests.studies import TINY, score, train, write_study


@pytest.mark.parametrize(("n_chans", "n_times"), [(3, 99), (32, 300)])
def test_shallow_equals_braindecode_in_outputs_gradients_and_checkpoints(n_chans, n_times):
    stock, ours = (
        ShallowFBCSPNet(n_chans, 3, n_times, drop_prob=0).double(),
        Shallow(n_chans, n_times, 3, 250, drop_prob=0).double(),
    )
    torch.nn.init.normal_(stock.conv_time_spat.conv_time.bias)
    ours.load_state_dict(stock.state_dict())
    x = torch.randn(5, n_chans, n_times, dtype=torch.float64)
    for model in (stock, ours):
        model(x).square().sum().backward()
    torch.testing.assert_close([p.grad for p in ours.parameters()], [p.grad for p in stock.parameters()])
    torch.testing.assert_close(ours.state_dict(), stock.state_dict())
    torch.testing.assert_close(ours.eval()(x), stock.eval()(x))


def test_band_power_equals_scipy():
    x = torch.randn(20, 3, 256)
    freqs, power = periodogram(x.numpy(), 128, "hann")
    expected = np.log(power[..., (freqs >= 8) & (freqs <= 13)].mean(2))
    expected = (expected - expected.mean(0)) / expected.std(0)
    np.testing.assert_allclose(BandPower(3, 256, 2, 128).features(lambda: x.split(7)), expected, atol=2e-3)


def test_tangent_features_are_the_matrix_logarithm():
    x = torch.randn(10, 3, 128)
    covariances = (x @ x.mT).double().numpy()
    whitener = fractional_matrix_power(covariances.mean(0), -0.5)
    expected = [logm(whitener @ each @ whitener + 0.1 * np.eye(3))[np.triu_indices(3)] for each in covariances]
    model = TangentSpace(3, 128, 2, 128, bands=[(0, 64)], shrinkage=0.1, standardise=False)
    np.testing.assert_allclose(model.features(lambda: [x]), expected, atol=0.05)


@pytest.mark.parametrize("model", ["lstm", "shallow", "bandpower", "tangent"])
def test_three_unbalanced_classes_are_learned(model, tmp_path):
    study = write_study(tmp_path, 3, [("none", 0, 90), ("some", 1, 20), ("much", 2, 20)])
    assert score(train(tmp_path / "run", *study, f"model={model}", "trainer.max_epochs=8", "folds.validation=0")) > 0.6


def test_recurrent_weights_keep_their_max_norm(tmp_path):
    train(tmp_path, *TINY, "model.lr=1.0")
    weights = torch.load(tmp_path / "folds/00/checkpoint.pt", weights_only=True)["weights"]["lstm"]
    assert weights["lstm.weight_hh_l0"].norm(dim=1).max() == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize(
    "overrides",
    [
        ["model=eegnet"],
        ["model=ensemble", "+model@model.members.lstm=lstm"],
        ["model=shallow", "trainer.precision=bf16-mixed", "preprocess=npa_learnable"],
        ["trainer.augment=true", "trainer.memory_gb=1e-6", "preprocess=npa_causal"],
        ["preprocess.time_varying=true", "preprocess.per_channel=true"],
    ],
)
def test_options_train_to_finite_predictions(overrides, tmp_path):
    results = train(tmp_path, *TINY, *overrides)
    assert [sum(each["mean_probability"]) for each in results["subjects"].values()] == pytest.approx([1, 1, 1])


def test_patience_stops_early_and_best_keeps_that_epoch(tmp_path):
    import pandas as pd

    common = [*TINY, "data.effect=0", "trainer.schedule=constant", "trainer.min_batches=10"]
    train(tmp_path / "a", *common, "trainer.max_epochs=30", "trainer.patience=2", "trainer.keep=best")
    curve = pd.read_csv(tmp_path / "a/folds/00/curves.csv")
    best = curve.epoch[curve.val_loss.idxmin()]
    assert len(curve) == best + 2
    train(tmp_path / "b", *common, f"trainer.max_epochs={best}", "trainer.keep=last")
    torch.testing.assert_close(*(torch.load(tmp_path / name / "folds/00/checkpoint.pt")["weights"] for name in "ab"))
