"""Simulations against closed forms and reference solutions."""

import math

import numpy as np
import pytest
from scipy import stats

import fpsolver as fp

PAPER = fp.Model(K=2, gamma=1)
# R of that model from VonMises(1) at t = 1, 2, 3, 4.
TRANSIENT = [0.7086827108224614, 0.8125134502177291, 0.8537801926114793, 0.8684561371295098]


def slope(x, y):
    return np.polyfit(np.log(x), np.log(np.abs(y)), 1)[0]


@pytest.mark.parametrize("scheme", ["heun", "euler"])
@pytest.mark.parametrize("dt", [0.4, 0.05])
def test_frequencies_have_the_right_variance_and_autocorrelation(scheme, dt):
    model, N = fp.Model(K=0.1, gamma=0.7, sigma=0.5, mu=3), 200_000
    before, after = (fp.simulate(model, t, N=N, dt=dt, scheme=scheme).f[0] for t in (0.8, 2))
    error = 4 / math.sqrt(N)
    assert after.mean() == pytest.approx(3, abs=0.5 * error)
    assert after.var() == pytest.approx(0.25, rel=math.sqrt(2) * error)
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(math.exp(-0.7 * 1.2), abs=error)


def test_noise_is_independent_across_oscillators_and_replicas():
    start = fp.InPhase(frequency_spread=0)
    model, N = fp.Model(gamma=1, D=0.5), 50_000
    ensemble = fp.simulate(model, 0.01, N=N, replicas=3, initial=start)
    spectra = np.fft.rfft(stats.zscore(np.vstack([ensemble.f, ensemble.phi]), axis=1))
    # Every pair of rows, at every distance between two oscillators.
    correlation = np.fft.irfft(spectra[:, None] * spectra[None].conj()) / N
    correlation[:, :, 0] -= np.eye(6)
    assert abs(correlation).max() < 5.7 / math.sqrt(N)


@pytest.mark.parametrize("gamma", [0, 1e-9, 0.02, 1, 1e3])
def test_one_long_heun_step_of_free_oscillators_is_exact(gamma):
    t = 0.5 if gamma < 10 else 200
    model, N = fp.Model(gamma=gamma, mu=2, D=0.1 / t), 500_000
    ensemble = fp.simulate(model, t, N=N, dt=t, initial=fp.InPhase())
    # Half the variance of ∫f dt, and its covariance with the last f.
    half = (gamma * t + math.expm1(-gamma * t)) / gamma**2 if gamma > 1e-6 else t * t / 2
    covariance = -math.expm1(-gamma * t) / gamma if gamma else t
    Z = np.exp(2j * t - half - 0.1)
    assert ensemble.settings["steps"] == 1
    assert abs(ensemble.Z[0, 0] - Z) < 3 / math.sqrt(N)
    joint = np.mean((ensemble.f - 2) * np.exp(1j * ensemble.phi))
    assert abs(joint - 1j * covariance * Z) < 3 / math.sqrt(N)


@pytest.mark.parametrize(
    ("scheme", "order", "steps", "largest"),
    [("heun", 2, [1 / 4, 1 / 6, 1 / 8], 6e-4), ("euler", 1, [1 / 16, 1 / 24, 1 / 32], 4e-3)],
)
def test_weak_order_with_all_the_noise_on(scheme, order, steps, largest):
    model, times = fp.Model(K=1.5, gamma=1, sigma=0.3, D=0.1), np.arange(1, 9) / 2
    exact = fp.evolve(model, times, initial=fp.InPhase()).R
    settings = {"N": 400_000, "initial": fp.InPhase(), "scheme": scheme}
    replicas = 6 if order == 2 else 1
    bias = [
        np.mean(fp.simulate(model, times, dt=dt, replicas=replicas, **settings).R - exact)
        for dt in steps
    ]
    assert slope(steps, bias) == pytest.approx(order, abs=0.2)
    assert abs(bias[-1]) < largest


@pytest.mark.parametrize(("scheme", "order"), [("heun", 2), ("euler", 1)])
def test_order_holds_across_the_edges_of_a_pulse(scheme, order):
    """An oscillator of frequency Ω obeys tan(δ/2) ∝ exp(−Ft), for its lead δ on the drive."""
    pulse = fp.Forcing(1.5, frequency=0.7, phase=2, start=0.3137, stop=1.3137)
    model = fp.Model(gamma=0, mu=0.7, forcing=[pulse])
    exact = 0.7 * 2 + 2 + 2 * math.atan(math.tan(-1) * math.exp(-1.5))
    start, steps = fp.InPhase(frequency_spread=0), [0.02, 0.01, 0.005]
    runs = [fp.simulate(model, 2, N=1, initial=start, dt=dt, scheme=scheme) for dt in steps]
    errors = [run.Z[0, 0] - np.exp(1j * exact) for run in runs]
    assert slope(steps, errors) == pytest.approx(order, abs=0.1)
    assert abs(errors[-1]) < steps[-1] ** order


def test_a_short_strong_pulse_is_resolved_and_costs_steps_only_while_it_lasts():
    pulse = fp.Forcing(1e6, phase=2, start=0.5, stop=0.5 + 1e-6)
    model = fp.Model(gamma=0, forcing=[pulse])
    ensemble = fp.simulate(model, 1, N=1, initial=fp.InPhase(frequency_spread=0))
    assert ensemble.psi[0, 0] == pytest.approx(2 + 2 * math.atan(math.tan(-1) / math.e), abs=2e-3)
    assert ensemble.settings["steps"] < 30


def test_distance_to_the_pde_falls_as_the_square_root_of_N():
    sizes = [100, 1000, 10_000]
    runs = [fp.simulate(PAPER, [1, 2, 3, 4], N=N, replicas=150, seed=N) for N in sizes]
    distances = [np.sqrt(np.mean((run.R - TRANSIENT) ** 2)) for run in runs]
    assert slope(sizes, distances) == pytest.approx(-0.5, abs=0.05)
    assert distances[-1] < 0.005


def test_other_units_give_the_same_run():
    unit, times = 0.012, np.array([1.0, 3.0])
    hours = fp.Model(K=2 * unit, gamma=unit, sigma=unit, mu=0.26)
    plain, scaled = fp.simulate(PAPER, times, N=500), fp.simulate(hours, times / unit, N=500)
    np.testing.assert_allclose(scaled.Z, plain.Z * np.exp(0.26j * times / unit), atol=1e-11)
