import numpy as np
import pytest
from scipy.special import i0, iv

import fpsolver as fp

MODEL = fp.Model(K=2, gamma=1, sigma=0.5, mu=3)
PHI, F = np.linspace(-np.pi, np.pi, 9), np.linspace(1, 5, 7)


def in_phi(phi):
    return np.exp(2 * np.cos(phi - 1)) / (2 * np.pi * i0(2))


def in_f(f):
    return np.exp(-((f - 3.2) ** 2) / 0.32) / np.sqrt(0.32 * np.pi)


@pytest.fixture(scope="module")
def state():
    initial = fp.VonMises(2, 1, frequency_mean=3.2, frequency_spread=0.4)
    return fp.evolve(MODEL, [0], initial=initial, tol=1e-12).final


def test_the_density_on_a_grid_a_mesh_and_scattered_points(state):
    exact = np.outer(in_phi(PHI), in_f(F))
    assert state.density(PHI, F) == pytest.approx(exact, abs=1e-12)
    assert state.density(*np.meshgrid(PHI, F)) == pytest.approx(exact.T, abs=1e-12)
    assert state.density(PHI, 3.0) == pytest.approx(exact[:, 3], abs=1e-12)
    phi, f = np.random.default_rng(0).uniform(2, 9, (2, 3, 1000))
    assert state.density(phi, f) == pytest.approx(in_phi(phi) * in_f(f), abs=1e-12)
    assert state.density(0, 1e200) == 0


def test_marginals_and_moments(state):
    assert state.phase_marginal(PHI) == pytest.approx(in_phi(PHI), abs=1e-12)
    assert state.frequency_marginal(F) == pytest.approx(in_f(F), abs=1e-12)
    for m in (-2, 0, 1, 3):
        assert state.moment(m) == pytest.approx(iv(m, 2) / i0(2) * np.exp(1j * m), abs=1e-14)
    with pytest.raises(ValueError, match="past this state's last Fourier mode"):
        state.moment(1000)


def test_faster_oscillators_lead():
    state = fp.evolve(MODEL, [5]).final
    phi = np.linspace(-np.pi, np.pi, 256, endpoint=False)
    slow, fast = np.exp(1j * phi) @ state.density(phi, [2.5, 3.5]) / state.Z
    assert np.angle(slow) == pytest.approx(-np.angle(fast))
    assert np.angle(fast) > 0.1


def test_diagnostics_show_a_poor_resolution_and_nothing_is_clipped(state):
    assert state.diagnostics.mass == 1
    assert state.diagnostics.min_density > -1e-12
    assert state.diagnostics.tail < 1e-9
    poor = fp.evolve(MODEL, [5], modes=(4, 4)).final
    least = poor.density(np.linspace(-np.pi, np.pi, 400), np.linspace(1, 5, 400)).min()
    assert poor.diagnostics.min_density == pytest.approx(least, rel=0.2)
    assert least < -0.01
    assert poor.diagnostics.tail > 0.01


def test_sigma_zero_has_no_density_in_f():
    state = fp.evolve(fp.Model(gamma=0, sigma=0, D=1), [0], initial=fp.VonMises(2, 1)).final
    assert state.phase_marginal(PHI) == pytest.approx(in_phi(PHI), abs=1e-8)
    with pytest.raises(ValueError, match="use phase_marginal"):
        state.density(PHI, F)


def test_a_grid_past_the_memory_limit_is_refused(state):
    with pytest.raises(ValueError, match="memory limit"):
        state.density(np.zeros(10**5), np.zeros(10**5))
