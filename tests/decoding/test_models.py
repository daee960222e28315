import numpy as np
import pytest
import torch
from braindecode.models import ShallowFBCSPNet
from scipy.linalg import fractional_matrix_power, logm
from scipy.signal import periodogram
from sklearn.covariance import oas

from npa.decoding.models.linear import BandPower, TangentSpace
from npa.decoding.models.lstm import LSTMDecoder
from npa.decoding.models.shallow import Shallow
from npa.decoding.models.xdawn import Xdawn, oas_covariances
from tests.signals import make_raw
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
    torch.manual_seed(0)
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


def test_tangent_features_equal_pyriemanns():
    from pyriemann.geometry.tangentspace import tangent_space

    x = torch.randn(20, 4, 128) + torch.randn(20, 1, 128)
    spectra = np.fft.rfft(x.numpy())[..., 8:31]
    covariances = (spectra @ spectra.conj().transpose(0, 2, 1)).real.astype(float)
    ours = TangentSpace(4, 128, 2, 128, bands=[(8, 30)], shrinkage=0).features(lambda: x.split(7))
    weights = np.where(np.eye(4), 1, 2**0.5)[np.triu_indices(4)]  # pyRiemann's, which keep the matrix norm
    np.testing.assert_allclose(ours.numpy() * weights, tangent_space(covariances, covariances.mean(0)), atol=1e-4)


def test_xdawn_predicts_as_pyriemanns_pipeline_does():
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace as Tangent
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    torch.manual_seed(0)
    y = torch.arange(120) % 2
    x = torch.randn(120, 6, 50) + 0.3 * torch.randn(2, 6, 50)[y]
    regression = LogisticRegression(C=0.1, class_weight="balanced")
    theirs = make_pipeline(XdawnCovariances(2, estimator="oas"), Tangent(), regression).fit(
        x.double().numpy(), y.numpy()
    )
    ours = Xdawn(6, 50, 2, 128, n_filters=2)
    ours.learn(lambda: x.split(32), y)
    ours.fit(features := ours.features(lambda: x.split(32)), y.numpy())
    np.testing.assert_allclose(ours(features).softmax(1).detach(), theirs.predict_proba(x.double().numpy()), atol=0.01)


def test_the_best_recipe_chooses_its_decoders_by_the_design_and_stays_small_at_128_channels(tmp_path):
    names = [f"E{number}" for number in range(1, 129)]
    study = write_study(
        tmp_path,
        edit=lambda raw, s, label: make_raw(20, seed=10 * s + len(label), alpha=label == "closed", names=names),
    )
    assert score(train(tmp_path / "blocks", *study, "experiment=best")) > 0.9
    train(tmp_path / "events", *TINY, "experiment=best")
    blocks, events = (
        torch.load(tmp_path / name / "folds/00/checkpoint.pt")["weights"] for name in ("blocks", "events")
    )
    assert list(blocks) == ["powers", "tangent", "spectrum"]
    assert list(events) == ["powers", "power_course", "tangent", "spectrum", "waveform", "xdawn"]
    assert blocks["tangent"]["dense.weight"].shape == (2, 7 * 32 * 33 // 2)


@pytest.mark.parametrize("shape", [(5, 12, 128), (3, 12, 6), (2, 2, 40)])
def test_shrunk_covariances_are_scikit_learns(shape):
    x = np.random.default_rng(0).normal(1, 1, shape).cumsum(1)
    x[0] = 0
    np.testing.assert_allclose(oas_covariances(torch.tensor(x)), [oas(each.T)[0] for each in x], atol=1e-12)


def test_the_lstms_pooled_read_out_has_the_gradients_of_its_finite_differences():
    torch.manual_seed(0)
    x = torch.randn(2, 3, 11, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(LSTMDecoder(3, 11, 2, 128.0, n_units=2, n_bins=3).double(), x)


@pytest.mark.parametrize("n_chans", [1, 4, 20])
def test_many_classes_share_xdawns_filters_and_are_still_told_apart(n_chans):
    rng = np.random.default_rng(0)
    responses = rng.standard_normal((n_chans, 2)) @ rng.standard_normal((40, 2, 64))
    targets = np.arange(800) % 40
    x = torch.tensor(responses[targets] / responses.std() + rng.standard_normal((800, n_chans, 64))).float()
    model = Xdawn(n_chans, 64, 40, 64, C=1.0, most_filters=12, tolerance=0.1)
    model.learn(lambda: [x[:400]], torch.tensor(targets[:400]))
    model.fit(model.features(lambda: [x[:400]]), targets[:400])
    assert model.dense.in_features <= 24 * 25 // 2
    assert (model(model.features(lambda: [x[400:]])).argmax(1).numpy() == targets[400:]).mean() > 0.7


@pytest.mark.parametrize("pool_mode", ["mean", "max"])
def test_the_shallow_network_takes_one_channel(pool_mode):
    """It equals the library's network on two channels, of which the second has no weight."""
    torch.manual_seed(0)
    ours = Shallow(1, 500, 3, 250, pool_mode=pool_mode).eval()
    stock = ShallowFBCSPNet(2, 3, 500, pool_mode=pool_mode).eval()
    weights = ours.state_dict()
    spatial = "conv_time_spat.conv_spat.weight"
    stock.load_state_dict(weights | {spatial: torch.nn.functional.pad(weights[spatial], (0, 1))})
    x = torch.randn(4, 2, 500)
    torch.testing.assert_close(ours(x[:, :1]), stock(x), atol=1e-4, rtol=1e-4)
