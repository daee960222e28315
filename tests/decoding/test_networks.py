"""The networks of best_network, the first weights of the others, and the budget that they share."""

import mne
import numpy as np
import pytest
import torch
from scipy import linalg, signal
from torch.nn import functional

import npa
from npa.api.jobs import make_job
from npa.config.model import Training
from npa.decoding.alignment import as_person, calibrate
from npa.decoding.models.line_net import LineNet
from npa.decoding.models.lstm import LSTMDecoder
from npa.decoding.models.response_net import ResponseNet
from npa.decoding.models.rhythm_net import RhythmNet, Whiten
from npa.decoding.models.shallow import Shallow
from tests.nulls import HALVES, RATE, as_raw, white

NETWORKS = [RhythmNet, LineNet, ResponseNet]


@pytest.mark.parametrize(("size", "rank"), [(2, 2), (20, 20), (20, 3), (64, 63)])
def test_whitening_equals_scipys_even_of_a_singular_covariance(size, rank):
    mixing = np.random.default_rng(size).normal(size=(size, rank)) * np.geomspace(1, 30, rank)
    covariance = mixing @ mixing.T
    whitener = linalg.fractional_matrix_power(covariance + 0.1 * covariance.trace() / size * np.eye(size), -0.5)
    given = torch.tensor(covariance, dtype=torch.float32)[None, None]
    whitened = Whiten([1, size, size]).adapted(given[None], given)
    np.testing.assert_allclose(whitened[0, 0, 0], whitener @ covariance @ whitener, atol=0.01)


@pytest.mark.parametrize("sfreq", [100, 128, 500])
def test_resonators_ring_from_2_to_30_hz_at_any_rate(sfreq):
    torch.manual_seed(0)
    lstm = LSTMDecoder(1, 64, 2, sfreq, start="resonators").lstm
    impulse = 0.1 * torch.tensor(signal.unit_impulse(4 * sfreq), dtype=torch.float32)
    outputs = lstm(impulse[None, :, None])[0][0].detach().numpy()
    turning = outputs[:, ::2] + 1j * outputs[:, 1::2]
    peaks = np.fft.fftfreq(len(turning), 1 / sfreq)[np.abs(np.fft.fft(turning, axis=0)).argmax(0)]
    np.testing.assert_allclose(peaks, np.linspace(2**0.5, 30**0.5, 8) ** 2, atol=0.3)


def test_shallows_first_bands_tell_13_hz_from_17():
    network = Shallow(4, 256, 2, 128, filter_seconds=0.4, start="bands")
    taps = network.conv_time_spat.conv_time.weight.detach()[:, 0, :, 0]
    gains = np.abs([signal.freqz(each, worN=[13, 17], fs=128)[1] for each in taps])
    for wanted in (0, 1):
        best = gains[gains[:, wanted].argmax()]
        assert best[wanted] > 4 * best[1 - wanted]
    assert Shallow(4, 64, 2, 128, filter_seconds=0.4, start="bands").filter_time_length == 16


def test_the_steps_grow_with_the_root_of_the_study_unless_told_otherwise():
    assert [Training().batches_in(n) for n in (10, 1000, 4000, 16_000, 64_000)] == [8, 31, 62, 125, 500]
    assert Training(usual_windows=None).batches_in(4000) == 125 and Training(batches_per_epoch=3).batches_in(4000) == 3


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize(("n_chans", "n_times", "sfreq"), [(1, 64, 128), (30, 77, 100), (3, 3000, 100)])
def test_any_size_trains_with_a_flat_channel_and_under_mixed_precision(kind, n_chans, n_times, sfreq):
    torch.manual_seed(0)
    network = kind(n_chans, n_times, 3, sfreq)
    torch.nn.init.normal_(network.read_out.dense.weight)
    x = torch.randn(16, n_chans, n_times)
    x[:, 1:2] = 0
    with torch.autocast("cpu", torch.bfloat16):
        functional.cross_entropy(network(x), torch.arange(16) % 3).backward()
    assert all(each.grad.isfinite().all() for each in network.parameters())
    with as_person(network.eval(), calibrate(network, lambda: [x[:1]])):
        assert network(x).isfinite().all()


@pytest.mark.parametrize(
    ("kind", "option"), [(RhythmNet, {"onset": 1}), (RhythmNet, {"shrinkage": 0}), (LineNet, {"n_filters": 0})]
)
def test_a_setting_that_cannot_work_is_named(kind, option):
    with pytest.raises(npa.InputError, match=f"model.{next(iter(option))} must"):
        kind(4, 128, 2, 128, **option)


@pytest.mark.parametrize("member", ["rhythms", "lines", "responses"])
def test_each_kind_of_effect_is_found_by_its_member(member):
    rng = np.random.default_rng(0)
    times = np.arange(2 * RATE) / RATE
    recordings = []
    for subject in range(6):
        for label, sign in (("a", -1), ("b", 1)):
            x = white(rng, 2 * 16, 4).reshape(4, 16, -1)
            if member == "rhythms":  # The channels' power is the same, and only their correlation differs.
                x[:2] += 0.7 * np.array([1, sign])[:, None, None] * rng.normal(size=x.shape[1:])
            elif member == "lines":
                x += 0.4 * np.sin(2 * np.pi * ((16 + sign / 2) * times + rng.random((16, 1))))
            else:
                x += sign * np.exp(-(((times - 1) / 0.1) ** 2))
            epochs = epochs_of(x.transpose(1, 0, 2), label)
            recordings.append(npa.Recording(epochs, subject))
    result = npa.train(recordings, preprocess="raw", model="best_network", settings={"trainer.max_epochs": 2}, **HALVES)
    assert result.score > 0.85
    weights = torch.load(result.folder / "folds/00/checkpoint.pt")["stacking"]
    assert max(weights, key=weights.get) == member


def epochs_of(x, label):
    events = np.c_[1000 * np.arange(len(x)), np.zeros(len(x), int), np.ones(len(x), int)]
    return mne.EpochsArray(1e-5 * x, as_raw(x[0]).info, events, event_id={label: 1})


def test_latent_alignment_on_an_ensemble_holds_for_its_members():
    for given, expected in (({}, True), ({"model.latent_alignment": False}, False)):
        members = make_job(given, "best_network").run.model.decoders.values()
        assert {member.latent_alignment for member in members} == {expected}
