import numpy as np
import pytest
import torch
from specparam import SpectralGroupModel, SpectralModel

import npa

FREQS = np.arange(1, 181) / 4
SETTINGS = {"peak_width_limits": (1, 8), "max_n_peaks": 6, "min_peak_height": 0.1}


def spectrum(knee, exponent, centre=10.0, height=0.8, std=1.8):
    return 10 ** (1 + height * np.exp(-0.5 * ((FREQS - centre) / std) ** 2)) / (knee + FREQS**exponent)


@pytest.mark.parametrize("units", [1, 1e-12])
def test_known_parameters_are_recovered_in_any_units(units):
    fit = npa.fit_spectrum(FREQS, units * spectrum(20, 2))
    assert fit.exponent == pytest.approx(2, abs=0.15)
    library = SpectralModel(aperiodic_mode="knee", peak_width_limits=(3, 15), min_peak_height=0.05)
    library.fit(FREQS, spectrum(20, 2))
    ours = (fit.offset - np.log10(units), fit.knee, fit.exponent)
    assert ours == pytest.approx(library.get_params("aperiodic"), rel=1e-3)
    assert max(fit.peaks, key=lambda peak: peak[1]) == pytest.approx((10, 0.8, 1.8), rel=0.15)
    assert fit.freq_range == (0.25, 45)


def test_a_negative_knee_is_refitted_as_zero():
    power = spectrum(-0.2, 1)
    fixed = npa.fit_spectrum(FREQS, power, mode="fixed")
    assert npa.fit_spectrum(FREQS, power) == fixed
    batch = npa.fit_spectra(FREQS, power[None])[0]
    assert (batch.knee, batch.exponent) == pytest.approx((0, fixed.exponent), abs=0.02)


def test_a_poor_or_impossible_fit_is_never_silent():
    with pytest.warns(npa.NpaWarning, match="Poor"):
        npa.fit_spectrum(FREQS, 10 ** np.random.default_rng(0).normal(0, 0.3, len(FREQS)), mode="fixed")
    with pytest.raises(npa.InputError, match="zero"):
        npa.fit_spectrum(FREQS, np.zeros(len(FREQS)))
    with pytest.raises(npa.InputError, match="fit_spectra"):
        npa.fit_spectrum(FREQS, np.ones((2, len(FREQS))))


def library_fit(freqs, power, mode):
    group = SpectralGroupModel(aperiodic_mode=mode, verbose=False, **SETTINGS)
    group.fit(freqs, power, [2, 40])
    return group.get_params("aperiodic", "exponent"), group.get_metrics("gof", "rsquared")


@pytest.mark.parametrize("mode", ["fixed", "knee"])
def test_the_batch_recovers_the_truth_as_well_as_specparam(mode):
    rng = np.random.default_rng(0)
    truth = rng.uniform(1, 2.5, 100)
    power = np.array([spectrum(rng.uniform(5, 30) * (mode == "knee"), x, rng.uniform(8, 25)) for x in truth])
    power *= 10 ** rng.normal(0, 0.03, power.shape)
    ours = npa.fit_spectra(FREQS, power, freq_range=(2, 40), mode=mode, **SETTINGS)
    theirs, _ = library_fit(FREQS, power, mode)
    assert np.abs(ours.exponent - truth).mean() < 1.05 * np.nanmean(np.abs(theirs - truth))


def test_the_batch_agrees_with_specparam_on_real_spectra(data):
    raws = [npa.read(path) for path in sorted((data / "adolescents").glob("*.edf"))[::4]]
    freqs, power = npa.psd(np.concatenate([raw.get_data() for raw in raws]), 128)
    ours = npa.fit_spectra(freqs, power, freq_range=(2, 40), mode="fixed", **SETTINGS)
    exponent, r_squared = library_fit(freqs, power, "fixed")
    assert np.nanmedian(np.abs(ours.exponent - exponent)) < 0.02
    assert np.nanpercentile(np.abs(ours.exponent - exponent), 95) < 0.15
    assert ours.r_squared.mean() > np.nanmean(r_squared) - 0.005


def test_one_bad_spectrum_is_flagged_and_spares_the_rest():
    power = torch.tensor(np.array([spectrum(0, 1.5), 0 * FREQS, np.nan * FREQS, spectrum(0, 1)]))
    with pytest.warns(npa.NpaWarning, match="2 of 4"):
        fits = npa.fit_spectra(FREQS, power, mode="fixed")
    assert fits.ok.tolist() == [True, False, False, True]
    np.testing.assert_allclose(fits.exponent, [1.5, np.nan, np.nan, 1], atol=0.03)
    assert npa.fit_spectra(FREQS, power[:1], max_n_peaks=0)[0].peaks == []


@pytest.mark.parametrize("grid", [torch.fft.rfftfreq(2500, 1 / 250), np.fft.rfftfreq(1536, 1 / 500).round(2)])
def test_a_float32_or_rounded_grid_is_fitted(grid):
    freqs = np.linspace(0, float(grid[-1]), len(grid)).clip(0.1)
    power = freqs**-1.5 * 10 ** (0.8 * np.exp(-0.5 * ((freqs - 10) / 1.5) ** 2))
    assert npa.fit_spectrum(grid, power, mode="fixed").exponent == pytest.approx(1.5, abs=0.02)
