"""Fine structure that neither of two coarse runs would see."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fpsolver as fp

FROZEN = fp.Model(gamma=0)
SQUEEZE_AND_RELEASE = (fp.Forcing(1, stop=5), fp.Forcing(1, phase=np.pi, start=5, stop=10))
TWO_SHOCKS = (fp.Forcing(20, stop=0.2), fp.Forcing(20, phase=np.pi, start=0.2, stop=0.4))
ECHO = fp.Model(
    K=0.5, gamma=0, coupling=fp.Coupling((0, 1)), forcing=fp.Forcing(2, start=8, stop=8.3)
)


def wave(n, k=0, amplitude=1):
    def function(phi, f):
        return (1 + amplitude * np.cos(n * phi + k * f)) * np.exp(-f * f / 2) / (2 * np.pi) ** 1.5

    return fp.Density(function)


@pytest.mark.parametrize("k", [9, 35])
def test_a_ripple_in_f_reaches_Z_through_modes_that_start_empty(k):
    t = k + np.linspace(-3, 1, 5)
    run = fp.evolve(FROZEN, t, initial=wave(1, k), tol=1e-6)
    assert abs(run.Z - 0.5 * np.exp(-((t - k) ** 2) / 2)).max() <= run.error


def test_a_ripple_in_phi_is_stretched_out_by_a_drive():
    model = fp.Model(gamma=0, sigma=0, D=1e-14, forcing=fp.Forcing(1))
    initial = fp.Density(lambda phi, f: (1 + np.cos(130 * phi)) / (2 * np.pi))
    run = fp.evolve(model, [6], initial=initial, tol=1e-5)
    b = np.tanh(3)  # the flow is a Möbius map, with this power series in exp(iφ)
    assert abs(run.Z[0] - b - (1 - b * b) * (-b) ** 129 / 2) <= run.error


def test_the_echo_of_a_second_fourier_mode():
    run = fp.evolve(ECHO, [24], initial=wave(2), tol=1e-4)
    assert abs(run.R[0] - 1.48524e-3) <= run.error  # from the characteristics


def test_stripes_that_the_tails_absorbed_count_in_the_density_error():
    phi, f = np.linspace(-3, 3, 31), np.linspace(-2, 2, 41)
    state = fp.evolve(FROZEN, [40], initial=wave(1)).final
    exact = wave(1, -40).function(phi[:, None], f)
    assert 0.05 < abs(state.density(phi, f) - exact).max() <= state.density_error
    assert fp.evolve(FROZEN.replace(gamma=0.1), [40], initial=wave(1)).final.density_error < 1e-6


@pytest.mark.parametrize(
    ("model", "initial", "times"),
    [
        (fp.Model(gamma=0, sigma=0, D=1e-4, forcing=SQUEEZE_AND_RELEASE), fp.VonMises(), (5, 10)),
        (fp.Model(K=2, gamma=1, forcing=TWO_SHOCKS), fp.VonMises(), (0.2, 0.4)),
        (ECHO, wave(2), (7.9, 24)),
    ],
    ids=["squeezed", "shocked", "echo"],
)
def test_a_state_that_is_too_coarse_for_what_follows_draws_a_warning(model, initial, times):
    state = fp.evolve(model, times[0], initial=initial, tol=1e-5).final
    with pytest.warns(UserWarning, match="lacks fine structure"):
        rest = fp.evolve(model, times[1], initial=state, tol=1e-5)
    whole = fp.evolve(model, times[1], initial=initial, tol=1e-4)
    assert abs(rest.Z - whole.Z) > 2e-4  # so the warning is no false alarm
    assert "inherited_error" in repr(rest)


@pytest.mark.parametrize(("gamma", "K"), [(1, 2), (1, 0), (1, 6), (0.3, 1), (0.01, 2), (50, 1)])
def test_an_ordinary_continuation_draws_none(gamma, K):
    state = fp.evolve(fp.Model(K=2, gamma=gamma), [10]).final
    with warnings.catch_warnings(action="error"):
        assert fp.evolve(fp.Model(K=K, gamma=gamma), [11, 20], initial=state).inherited_error < 1e-7


def test_the_smallest_seeds_grow_at_the_right_rate():
    model = fp.Model(K=4, gamma=0, sigma=0, D=1)  # whose growth rate is 1
    tiny, small = (fp.evolve(model, [-np.log(k)], initial=fp.VonMises(k)) for k in (1e-200, 1e-8))
    assert abs(tiny.R - small.R) <= tiny.error + small.error
    assert 0.4 < tiny.R[0] < 0.5


def test_rounding_in_a_seed_that_grows_beside_a_large_mode_is_admitted():
    initial = fp.Density(lambda phi, f: (2 + 2e-12 * np.cos(phi) + np.cos(2 * phi)) / (4 * np.pi))
    with pytest.raises(fp.ConvergenceError, match="very small perturbation"):
        fp.evolve(fp.Model(K=4, gamma=0, sigma=0, D=1), [29], initial=initial, tol=1e-6)


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_a_second_harmonic_among_frozen_frequencies_against_the_characteristics(tol):
    """The sums over these starting points are good to 2e-7 until t = 2, and soon fail after it."""
    K, weights, lags, t = 2.4, np.array([1, -0.5]), np.array([0.3, -0.6]), [1, 2]
    phi, f = np.meshgrid(np.linspace(0, 2 * np.pi, 256, endpoint=False), np.linspace(-6, 6, 301))
    mass = np.exp(2 * np.cos(phi) - f * f / 2).ravel()

    def waves(phi):
        return np.exp(1j * np.outer([1, 2], phi))

    def slope(_, phi):
        both = waves(phi)
        H = K * weights * np.exp(-1j * lags) * (both @ mass) / mass.sum()
        return f.ravel() + (H @ both.conj()).imag

    paths = solve_ivp(slope, (0, t[-1]), phi.ravel(), "DOP853", t, rtol=1e-7, atol=1e-7).y
    exact = [waves(phi) @ mass / mass.sum() for phi in paths.T]
    model = fp.Model(K=K, gamma=0, coupling=fp.Coupling(weights, lags))
    run = fp.evolve(model, t, initial=fp.VonMises(2), tol=tol)
    assert abs(run.moments - exact).max() <= run.error


def test_the_chebyshev_basis_keeps_a_fine_ripple_in_phi(d3):
    walled = {"engine": "dedalus", "basis": "chebyshev"}
    state = fp.evolve(fp.Model(gamma=1), [0], initial=wave(130), tol=1e-4, **walled).final
    assert state.moment(130) == pytest.approx(0.5, abs=1e-4)


def test_the_chebyshev_basis_admits_rounding_in_a_seed_that_grows(d3):
    def start(phi, f):
        return (2 + 2e-12 * np.cos(phi) + np.cos(2 * phi)) * np.exp(-f * f / 2)

    initial, walled = fp.Density(start, normalize=True), {"engine": "dedalus", "basis": "chebyshev"}
    with pytest.raises(fp.ConvergenceError, match="very small perturbation"):
        fp.evolve(fp.Model(K=6, gamma=1, D=1), [20], initial=initial, tol=1e-5, **walled)
