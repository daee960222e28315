import mne
import numpy as np
import pandas as pd
import pytest
import torch
from scipy.linalg import fractional_matrix_power, sqrtm
from scipy.signal import csd, fftconvolve, welch

import npa
from npa.design.folds import Fold
from npa.filters.overlap_save import convolve
from tests.signals import band_power, coloured, exponent_of, make_raw
from tests.studies import TINY, refused, run, train, write_study


def mixture(n_chans=6, seconds=600, seed=0):
    """Sources with their own exponents, one with alpha, so that the mixing differs from frequency to frequency."""
    rng = np.random.default_rng(seed)
    sources = coloured(np.linspace(0.5, 1.8, n_chans), n_chans, seconds, 128, seed)
    sources[0] = coloured(1, 1, seconds, 128, seed + 1, (10, 1, 2))[0]
    return 1e-5 * (np.eye(n_chans) + 0.25 * rng.normal(size=(n_chans, n_chans)) / np.sqrt(n_chans / 6)) @ sources


def cross(x):
    return csd(x[:, None], x[None], 128, nperseg=128)[1].real.transpose(2, 0, 1)


@pytest.mark.parametrize(("shape", "taps"), [((3, 50_000), 129), ((2, 4, 700), 65), ((1, 90), 129), ((40, 9000), 33)])
def test_the_engine_mixes_as_scipy_does(shape, taps):
    rng = np.random.default_rng(0)
    x, kernel = rng.normal(size=shape), rng.normal(size=(shape[-2], shape[-2], taps))
    kernel += kernel[..., ::-1].copy()
    padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(taps // 2,) * 2], "reflect", reflect_type="odd")
    expected = fftconvolve(padded[..., None, :, :], kernel[(None,) * (x.ndim - 2)], axes=-1).sum(-2)[
        ..., taps - 1 : 1 - taps
    ]
    np.testing.assert_allclose(convolve(torch.tensor(x), torch.tensor(kernel)), expected, atol=1e-9)


def test_the_gains_are_the_inverse_root_of_scipys_cross_spectra():
    x = mixture(seconds=3000)  # so long that the smoothing and the shrinkage are at their least
    amp, matrices = npa.SpatialAmplifier.from_signal(x, 128), cross(x)[1:46]
    level = np.median(np.diagonal(matrices, axis1=1, axis2=2), axis=1)
    expected = [fractional_matrix_power(each + 1e-3 * each.trace() / 6 * np.eye(6), -0.5) for each in matrices]
    expected = np.sqrt(np.median(level)) * np.array(expected)
    np.testing.assert_allclose(amp.gains[1:], expected, atol=1e-4)
    np.testing.assert_allclose(
        amp.response(np.arange(3, 43)).transpose(2, 0, 1), expected[2:42], atol=0.03 * expected.max()
    )
    assert np.abs(amp.response(0.0)).max() < 1e-5


def test_new_signal_from_a_known_mixture_comes_out_white():
    calibration, new = np.split(mixture(seconds=1600), 2, axis=1)
    after = cross(npa.SpatialAmplifier.from_signal(calibration, 128)(new))[3:43]
    before = cross(new)[3:43]
    for matrices, white in ((before, False), (after, True)):
        deviation = matrices / np.diagonal(matrices, axis1=1, axis2=2).mean() - np.eye(6)
        assert (np.abs(deviation).max() < 0.2) == white


def test_the_colour_and_the_peaks_are_settings():
    x = mixture()
    pink = np.arange(1.0, 60), 1 / np.arange(1.0, 60)
    assert exponent_of(npa.SpatialAmplifier.from_signal(x, 128, colour=pink)(x), 128) == pytest.approx(
        [1] * 6, abs=0.06
    )
    x = make_raw(900).get_data()
    plain, boosted = (npa.SpatialAmplifier.from_signal(x, 128, peak_boost=boost)(x) for boost in (0, 1))
    assert band_power(boosted, 128, 9.7, 10.3).mean() / band_power(plain, 128, 9.7, 10.3).mean() == pytest.approx(
        1.8**2, rel=0.15
    )


@pytest.mark.parametrize("n_chans", [1, 2, 19, 256])
def test_deficient_rank_stays_deficient_and_finite(n_chans):
    x = mixture(n_chans, 20).astype(np.float32)
    if n_chans > 2:
        x[1:] -= x[1:].mean(0)
    if n_chans > 1:
        x[0] = 0
    y = npa.SpatialAmplifier.from_signal(x, 128)(x)
    assert (y.dtype, 0.05 < y[-1].std() / x[-1].std() < 3) == (np.float32, True)
    if n_chans > 2:
        assert max(np.abs(y[0]).max(), np.abs(y.mean(0)).max()) < 1e-4 * y.std()


@pytest.mark.parametrize(("edges", "empty"), [((None, 20), (27, 44)), ((33, 27), (29.8, 30.2)), ((8, None), (1, 3))])
def test_what_a_recordings_own_filter_removed_is_not_lifted(edges, empty):
    x = mixture()
    filtered = mne.filter.filter_data(x, 128, *edges, l_trans_bandwidth=2, h_trans_bandwidth=2)
    filtered += 1e-8 * np.random.default_rng(0).normal(size=x.shape)
    y = npa.SpatialAmplifier.from_signal(filtered, 128)(filtered)
    assert band_power(y, 128, *empty).mean() < 0.01 * band_power(y, 128, 13, 18).mean()
    assert band_power(y, 128, 10, 11).mean() == pytest.approx(band_power(y, 128, 16, 17).mean(), rel=0.2)


def test_it_has_the_manners_of_the_amplifier(tmp_path):
    x = torch.tensor(mixture(seconds=30)).float()
    amp = npa.SpatialAmplifier.from_signal(x.unflatten(1, (10, -1)).transpose(0, 1), 128)
    amp.save(tmp_path / "a.json")
    assert torch.equal(npa.SpatialAmplifier.load(tmp_path / "a.json")(x), amp(x))
    amp(x.requires_grad_()).square().sum().backward()
    assert x.grad.abs().min() > 0
    for wrong, message in [
        (lambda: amp(x[:5]), "6 channels"),
        (lambda: npa.Amplifier.load(tmp_path / "a.json"), "SpatialAmplifier.load"),
        (lambda: npa.SpatialAmplifier.from_signal(x[:, :200], 128), "2 s"),
        (lambda: npa.SpatialAmplifier.from_signal(0 * x, 128), "constant"),
        (lambda: npa.SpatialAmplifier.from_signal(x * np.nan, 128), "NaN"),
    ]:
        with pytest.raises(npa.InputError, match=message):
            wrong()


def test_a_bad_channel_is_mixed_into_no_other():
    raw = make_raw(60)
    raw.info["bads"] = ["F3"]
    other = raw.copy().apply_function(lambda x: 50 * x[::-1], "F3")
    first, second = (npa.preprocess(each, "npa_spatial").get_data(exclude="bads", picks="eeg") for each in (raw, other))
    np.testing.assert_allclose(first, second, atol=1e-6 * first.std())


@pytest.mark.parametrize("options", [["--design", "spatial"], ["--preprocess", "npa_spatial"]])
def test_the_command_writes_a_white_recording_and_its_filter(options, tmp_path):
    npa.write(make_raw(120), tmp_path / "in.fif")
    assert run("amplify", tmp_path / "in.fif", tmp_path / "out.fif", "--report", *options) == 0
    assert np.abs(exponent_of(npa.read(tmp_path / "out.fif").get_data(), 128)).max() < 0.1
    assert npa.SpatialAmplifier.load(tmp_path / "out.json").response([10.0]).shape == (10, 10, 1)


@pytest.mark.parametrize(("condition", "changes"), [("monge", {}), ("stma", {}), ("npa_spatial", {"colour": "mean"})])
def test_a_new_subject_gets_the_training_subjects_spectrum(condition, changes, tmp_path):
    def tilt(raw, subject, label):
        raw[:] = 1e-4 * coloured([1, 1, 2][subject], 10, 100, 128, seed=subject)
        return raw

    write_study(tmp_path, 3, [("a", 0, 100)], tilt)
    module = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path)), npa.Preprocess.named(condition, **changes))
    module.setup()
    for training, expected in ((["0", "1"], 1), (["2"], 2)):
        module.select(Fold(training, [], []))
        found = [exponent_of(each.pieces[0].numpy(), 128, (4, 40)).mean() for each in module.prepared.values()]
        assert found == pytest.approx([expected] * 3, abs=0.05)


def test_trials_get_one_colour_without_a_word_from_anyone_else():
    module = npa.EEGDataModule(npa.Data(name="simulated", window=0.8, options={"n_subjects": 2}), "npa_spatial")
    module.setup()
    assert not module.chains.per_fold
    for each in module.prepared.values():
        assert exponent_of(each.pieces[0].numpy(), 128, (4, 40)).mean() == pytest.approx(1.5, abs=0.1)


def test_monge_maps_to_the_square_of_the_mean_root_spectrum(tmp_path):
    write_study(
        tmp_path, 2, [("a", 0, 200)], lambda raw, subject, _: raw.apply_function(lambda x: x * (1 + 2 * subject))
    )
    module = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path)), "monge")
    module.setup()
    roots = [np.sqrt(welch(npa.read(tmp_path / f"s{n}_0.fif").get_data(), 128, nperseg=128)[1]) for n in (0, 1)]
    mapped = np.linalg.solve(module.prepared["0"].record.scaling, module.prepared["0"].pieces[0].numpy())
    np.testing.assert_allclose(welch(mapped, 128, nperseg=128)[1][:, 4:60], np.mean(roots, 0)[:, 4:60] ** 2, rtol=0.12)


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
def test_the_colour_follows_the_design_under_every_level(adapt, tmp_path, capsys):
    common = ["preprocess=npa_spatial", f"adapt={adapt}", "preprocess.calibration=10"]
    blocks = train(tmp_path / "runs/a", *write_study(tmp_path), *common, "model=bandpower")
    events = train(tmp_path / "runs/b", *TINY, *common, "model=xdawn")
    assert ("output white" in str(blocks["methods"]), "coloured as" in str(events["methods"])) == (True, True)
    assert blocks["summary"]["auc"]["mean"] > 0.9
    if adapt == "subject":
        assert run("compare", tmp_path / "runs") == 0
        assert "no causal form" in refused(capsys, "train", *common, "preprocess.causal=true")


def test_stma_gives_everyone_the_barycentres_cross_spectra_with_their_phases(tmp_path):
    def mixed(raw, subject, _):
        rng = np.random.default_rng(subject)
        sources = rng.normal(size=raw.get_data().shape)
        late = rng.normal(0, 0.2, (10, 10)) @ np.roll(sources, 1 + subject, 1)  # a delay makes the matrices complex
        raw[:] = 1e-5 * (1 + subject / 2) * (sources + late)
        return raw

    def spectra(x):
        return csd(x[None], x[:, None], 128, nperseg=128)[1].transpose(2, 0, 1)[4:60:8]

    write_study(tmp_path, 3, [("a", 0, 300)], mixed)
    module = npa.EEGDataModule(npa.Data(name="files", root=str(tmp_path)), "stma")
    module.setup()
    module.select(Fold(["0", "1"], [], ["2"]))
    before = [spectra(1e6 * npa.read(tmp_path / f"s{n}_0.fif").get_data()) for n in range(3)]
    barycentre = before[0].copy()
    for _ in range(40):
        for at, root in enumerate(map(sqrtm, barycentre)):
            barycentre[at] = np.mean([sqrtm(root @ own[at] @ root) for own in before[:2]], axis=0)
    assert np.linalg.norm(barycentre.imag) > 0.15 * np.linalg.norm(barycentre)
    for own, prepared in zip(before, module.prepared.values(), strict=True):
        after = spectra(1e6 * np.linalg.solve(prepared.record.scaling, prepared.pieces[0].numpy()))
        error, distance = (np.linalg.norm(each - barycentre) / np.linalg.norm(barycentre) for each in (after, own))
        assert error < 0.1 and distance > 0.45


@pytest.mark.parametrize("adapt", ["subject", "first", "none"])
def test_stma_decodes_with_a_dead_channel_and_predicts_as_it_was_tested(adapt, tmp_path):
    def dead(raw, subject, _):
        raw[3] = raw.get_data()[3] * (subject != 1)
        return raw

    settings = ["preprocess=stma", f"adapt={adapt}", "preprocess.calibration=10", "model=bandpower"]
    results = train(tmp_path / "run", *write_study(tmp_path, edit=dead), *settings)
    assert results["summary"]["auc"]["mean"] > 0.9 and "Gnassounou et al. 2024" in str(results["methods"])
    own = pd.read_csv(tmp_path / "run/predictions.csv").query("subject == 1")
    files = [tmp_path / f"s1_{at}.fif" for at in (0, 1)]
    options = ["--fold", own.fold.iloc[0], "--balance", "equal"]
    assert run("predict", tmp_path / "run", *files, *options, "--out", tmp_path / "again.csv") == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "again.csv").p_open, own.p_open, atol=1e-4)
