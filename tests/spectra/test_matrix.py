import math

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.spectra.critical_coupling import matrix_threshold
from fpsolver.theory.threshold import first_threshold
from tests.spectra.truth import harmonic


@pytest.mark.parametrize("n", [-2, 0, 1, 2, 3])
def test_entries(n):
    coupling = fp.Coupling([1, 0.4], [0.2, 0.3])
    model = fp.Model(K=2, gamma=0.5, sigma=0.7, mu=9, D=0.1, coupling=coupling)
    beside = np.diag(0.7j * n * np.sqrt([1, 2, 3]), 1)
    expected = np.diag(-0.5 * np.arange(4) - 0.1 * n * n) + beside + beside.T
    gains = {1: np.exp(-0.2j), 2: 0.8 * np.exp(-0.3j), -2: 0.8 * np.exp(0.3j)}
    expected[0, 0] += gains.get(n, 0)
    assert fp.linear_operator(model, n, size=4).toarray() == pytest.approx(expected, abs=1e-15)


def test_absorbing_tails_uncover_the_leading_value():
    model = fp.Model(K=1, gamma=0.01)
    hard, soft = (
        np.linalg.eigvals(fp.linear_operator(model, 1, size=128, absorbing=flag).toarray())
        for flag in (False, True)
    )
    assert soft.real.max() == pytest.approx(-0.5132873908, abs=1e-9)
    assert hard.real.max() > -0.4


@pytest.mark.parametrize(
    ("n", "size", "message"),
    [(1, 0, "size must be at least"), (1, 10**12, "memory"), (4 * 10**9, 2, "n must lie between")],
)
def test_bad_arguments(n, size, message):
    with pytest.raises(ValueError, match=message):
        fp.linear_operator(fp.Model(gamma=1), n, size=size)


@pytest.mark.parametrize("D", [0, 0.003, 0.3, 50])
@pytest.mark.parametrize("sigma", [1, 0.012])
def test_matrix_threshold_equals_the_closed_form(sigma, D):
    for drift in (0, 1e-5, *np.geomspace(0.01, 1e3, 60), 1e8):
        model = fp.Model(K=7, gamma=drift * sigma, sigma=sigma, D=D * sigma)
        exact = fp.critical_coupling(model)
        assert fp.critical_coupling(model, "matrix") == pytest.approx(exact, rel=1e-10, abs=0)


def test_matrix_threshold_uses_no_closed_form(monkeypatch):
    monkeypatch.delattr("fpsolver.theory.susceptibility.phase_decay")
    threshold = matrix_threshold(harmonic(1, 0.5, gamma=1))
    assert threshold[:3] == pytest.approx((1.285929756473329, 1, -0.41688363860282535), rel=1e-12)


@pytest.mark.parametrize("gamma", [0, 0.05, 1, 100])
@pytest.mark.parametrize(
    ("weights", "lags", "mode"),
    [([1], [1.5], 1), ([-1], [2.5], 1), ([1, 4], [0, -0.4], 2), ([-9, 1, 9], [0, 0.2, 1], 3)],
)
def test_the_leading_eigenvalue_is_on_the_axis_at_the_threshold(weights, lags, mode, gamma):
    model = fp.Model(gamma=gamma, D=0.01, coupling=fp.Coupling(weights, lags))
    threshold = matrix_threshold(model)
    assert threshold.mode == mode
    assert threshold[:3] == pytest.approx(first_threshold(model)[:3], rel=1e-10)
    critical = model.replace(K=threshold.K)
    leading = []
    for n in range(1, len(weights) + 1):
        matrix = fp.linear_operator(critical, n, size=100, absorbing=gamma < 1)
        leading.append(max(np.linalg.eigvals(matrix.toarray()), key=np.real))
    assert max(leading, key=np.real) == pytest.approx(1j * threshold.frequency, abs=1e-9)


def test_identical_oscillators():
    model = harmonic(1, 0.5, gamma=0, sigma=0, D=0.3)
    assert fp.critical_coupling(model, "matrix") == pytest.approx(0.6 / math.cos(0.5), rel=1e-13)


def test_no_threshold():
    with pytest.raises(ValueError, match="no positive K"):
        fp.critical_coupling(harmonic(1, math.pi, gamma=1), "matrix")
    with pytest.raises(ValueError, match="no K destabilises"):
        fp.critical_coupling(harmonic(1, -math.pi / 2, gamma=1), "matrix")
    with pytest.raises(ValueError, match="method must be"):
        fp.critical_coupling(fp.Model(gamma=1), "auto")
