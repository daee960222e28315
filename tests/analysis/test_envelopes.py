import numpy as np
import pandas as pd
import pytest
from mne_connectivity import envelope_correlation
from scipy.signal import hilbert
from scipy.stats import pearsonr

import npa
from tests.signals import coloured, make_raw
from tests.studies import refused, run


@pytest.mark.parametrize("n_times", [1000, 1001])
def test_aec_and_esc_equal_scipy(n_times):
    a, b = coloured(1, 6)[:, :n_times].reshape(2, 3, -1)
    np.testing.assert_allclose(npa.aec(a, b), pearsonr(abs(hilbert(a)), abs(hilbert(b)), axis=-1)[0], atol=1e-10)
    np.testing.assert_allclose(npa.esc(a, b), pearsonr(a, abs(hilbert(b)), axis=-1)[0], atol=1e-10)
    np.testing.assert_allclose(npa.aec_matrix(a, False), np.corrcoef(abs(hilbert(a))), atol=1e-10)


@pytest.mark.parametrize(("dtype", "shared"), [(np.float64, 0), (np.float32, 1), (np.float64, 30)])
def test_the_orthogonalised_matrix_equals_mne_connectivity(dtype, shared):
    x = coloured(0, 25, 20, peak=(10, 3, 1))[:, :5003] * 1e-6
    x = (x[1:] + shared * x[0]).reshape(2, 12, -1).astype(dtype)
    np.testing.assert_allclose(
        npa.aec_matrix(x), envelope_correlation(x.astype(float)).get_data("dense")[..., 0], atol=1e-5
    )


def test_pure_volume_conduction_has_no_orthogonalised_coupling():
    x = coloured(1, 1) * np.array([[1], [0.3]])
    assert (npa.aec_matrix(x, False)[0, 1], npa.aec_matrix(x)[0, 1]) == pytest.approx((1, 0))


def test_the_upper_envelope_follows_the_modulation():
    times = np.arange(4000) / 400
    modulation = 2 + np.array([np.sin(2 * times), np.sin(2 * times + 1)])
    x = modulation * np.sin(2 * np.pi * 10 * times)
    np.testing.assert_allclose(npa.upper_envelope(x)[:, 40:-40], modulation[:, 40:-40], atol=0.01)
    r, p = npa.envelope_correlation(x, x[::-1])
    assert (r[0], p[0]) == pytest.approx(tuple(pearsonr(*modulation)), abs=0.01)


@pytest.mark.painted
def test_the_command_writes_the_matrix_of_the_band(tmp_path, capsys):
    raw = make_raw()
    npa.write(raw, tmp_path / "a.fif")
    assert run("envelopes", tmp_path / "a.fif", "--band", "alpha", "--out", tmp_path) == 0
    expected = envelope_correlation(raw.filter(8, 13).get_data()[None]).get_data("dense")[0, ..., 0]
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "envelopes_alpha_orthogonal.csv", index_col=0), expected, atol=1e-5
    )
    assert "0-64 Hz" in refused(capsys, "envelopes", tmp_path / "a.fif", "--band", "60-90", "--out", tmp_path)
