"""evolve against values that do not come from it: another implementation, and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ive

import fpsolver as fp
from validation.transients import EXTENDED_TRANSIENTS, REFERENCE_ERROR, TRANSIENTS


@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("case", TRANSIENTS + EXTENDED_TRANSIENTS, ids=lambda case: case.name)
def test_error_covers_the_distance_to_the_reference(case, tol):
    run = fp.evolve(case.model, case.t, initial=case.initial, tol=tol)
    assert np.array_equal(run.t, case.t)
    assert abs(run.Z - case.Z).max() <= run.error + REFERENCE_ERROR
    assert 0 < run.error <= tol


def test_the_papers_start_all_in_phase():
    run = fp.evolve(fp.Model(K=2, gamma=1), [0.5, 2, 6], initial=fp.InPhase(), tol=1e-10)
    assert abs(run.R - [0.95616919232, 0.88978481412, 0.87593608969]).max() <= run.error + 5e-12


def free_decay(model, t):
    """|Z_1| of uncoupled oscillators that start in phase."""
    if model.gamma == 0:
        return np.exp(-model.D * t - (model.sigma * t) ** 2 / 2)
    drift = model.gamma * t
    return np.exp(-model.D * t - (model.sigma / model.gamma) ** 2 * (drift + np.expm1(-drift)))


@pytest.mark.parametrize(
    ("parameters", "end"),
    [
        ({"gamma": 0}, 200),
        ({"gamma": 0, "D": 0.1, "mu": -2}, 200),
        ({"gamma": 0.01}, 200),
        ({"gamma": 1, "D": 0.2}, 30),
        ({"gamma": 1000}, 5000),
        ({"gamma": 3, "sigma": 0, "D": 0.5, "mu": 1}, 20),
        ({"gamma": 0.006, "sigma": 0.012, "mu": 0.26}, 720),
    ],
    ids=str,
)
def test_uncoupled_phases_spread_with_no_recurrence(parameters, end):
    model, t = fp.Model(**parameters), np.linspace(0, end, 2001)
    run = fp.evolve(model, t, initial=fp.InPhase(0.4))
    exact = free_decay(model, t) * np.exp(1j * (0.4 + model.mu * t))
    assert abs(run.Z - exact).max() <= run.error <= 1e-8


@pytest.mark.parametrize(("mean", "spread"), [(1.5, 0.0), (-0.3, 0.5), (0.5, 2.4)])
def test_frequencies_that_start_away_from_equilibrium(mean, spread):
    model, t = fp.Model(gamma=0.7, sigma=2, mu=0.5), np.linspace(0, 5, 26)
    initial = fp.VonMises(3, frequency_mean=mean, frequency_spread=spread)
    run = fp.evolve(model, t, initial=initial)
    memory = -np.expm1(-0.7 * t) / 0.7
    exact = ive(1, 3) / ive(0, 3) * free_decay(model, t) * np.exp(0.5j * t)
    exact *= np.exp(1j * (mean - 0.5) * memory - (spread**2 - 4) * memory**2 / 2)
    assert abs(run.Z - exact).max() <= run.error <= 1e-8


@pytest.mark.parametrize("K", [3, 40])
def test_the_noisy_kuramoto_model_settles_on_the_bessel_ratio(K):
    run = fp.evolve(fp.Model(K=K, gamma=0, sigma=0, D=1), [40], tol=1e-10)
    R = run.R[0]
    assert R > 0.5
    assert abs(R - ive(1, K * R) / ive(0, K * R)) <= run.error


def test_very_fast_drift_is_phase_noise():
    t = 1000 * np.arange(1, 6)
    drifting = fp.evolve(fp.Model(K=0.005, gamma=1000), t)
    noisy = fp.evolve(fp.Model(K=0.005, gamma=0, sigma=0, D=0.001), t)
    assert 0 < abs(drifting.Z - noisy.Z).max() < 1e-6  # the difference is of order (σ/γ)²


@pytest.mark.parametrize("lag", [0, 0.6])
def test_frozen_frequencies_follow_the_ott_antonsen_equations(lag):
    """At γ = D = 0 a Poisson kernel stays one, so each frequency has one complex equation."""
    K, r, t = 2.2, 0.4, np.linspace(0, 6, 7)
    f = np.linspace(-9, 9, 3601)
    weights = np.exp(-f * f / 2) / np.exp(-f * f / 2).sum()

    def slope(_, z):
        H = K * np.exp(-1j * lag) * (weights @ z)
        return 1j * f * z + (H - H.conjugate() * z * z) / 2

    start = np.full(f.size, complex(r))
    exact = weights @ solve_ivp(slope, (0, 6), start, "DOP853", t, rtol=1e-12, atol=1e-12).y

    def poisson(phi, f):
        return np.exp(-f * f / 2) / (1 - 2 * r * np.cos(phi) + r * r)

    model = fp.Model(K=K, gamma=0, coupling=fp.Coupling(lags=(lag,)))
    run = fp.evolve(model, t, initial=fp.Density(poisson, normalize=True))
    assert abs(run.Z - exact).max() <= run.error <= 1e-8
