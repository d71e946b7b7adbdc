"""true error ≤ run.error ≤ tol, over the whole range of parameters."""

import numpy as np
import pytest

import fpsolver as fp
from validation.cases import random_case


@pytest.mark.parametrize("seed", range(16))
def test_random_problems_against_a_much_finer_run(seed):
    model, times, initial, tol = random_case(seed)
    run = fp.evolve(model, times, initial=initial, tol=tol)
    finer = fp.evolve(model, times, initial=initial, tol=tol / 1000)
    assert abs(run.moments - finer.moments).max() + finer.error <= run.error <= tol


@pytest.mark.parametrize("gamma", [0, 0.05, 1, 30, 1000])
def test_twenty_times_the_threshold(gamma):
    model = fp.Model(gamma=gamma)
    model = model.replace(K=20 * fp.critical_coupling(model))
    times = np.linspace(0, 30 / model.K, 11)
    run, finer = (fp.evolve(model, times, tol=tol) for tol in (1e-7, 1e-10))
    assert abs(run.Z - finer.Z).max() <= run.error <= 1e-7
    assert run.R[-1] > 0.98


def test_a_tiny_seed_that_grows_keeps_its_relative_accuracy():
    model, times = fp.Model(K=2, gamma=1), np.arange(0, 60, 2.0)
    small = fp.evolve(model, times, initial=fp.VonMises(1e-10))
    # Once the fast modes have gone, a seed e^(10 λ) times larger is the same run 10 units sooner.
    larger = fp.VonMises(1e-10 * np.exp(10 * 0.5357180892696))
    sooner = fp.evolve(model, times, initial=larger)
    assert small.R[-1] > 0.87
    assert abs(small.R[10:] - sooner.R[5:-5]).max() <= small.error + sooner.error


def test_exact_incoherence_stays_even_above_threshold():
    run = fp.evolve(fp.Model(K=5, gamma=1), [100], initial=fp.VonMises(0))
    assert run.R[0] == 0


def test_a_second_harmonic_with_a_late_pulse_under_fast_drift_stays_small():
    pulse = fp.Forcing(0.02, start=900, stop=1000)
    model = fp.Model(K=0.015, gamma=200, coupling=fp.Coupling((1, 0.3)), forcing=pulse)
    assert fp.evolve(model, [1200], tol=1e-6).modes.size < 20


def test_the_density_error_covers_the_density():
    model, phi, f = fp.Model(K=2, gamma=1), np.linspace(-3, 3, 41), np.linspace(-4, 4, 41)
    state = fp.evolve(model, [3]).final
    finer = fp.evolve(model, [3], modes=(95, 200), tol=1e-11).final
    distance = abs(state.density(phi, f) - finer.density(phi, f)).max()
    assert distance <= state.diagnostics.density_error < 0.01


def test_a_singular_density_is_flagged_although_its_moments_are_right():
    run = fp.evolve(fp.Model(K=2.5, gamma=0), [30])
    assert run.error <= 1e-8
    assert run.final.diagnostics.density_error > 0.05
    assert run.final.diagnostics.min_density < 0


def test_a_slowly_turning_state_is_followed_for_a_long_time():
    model = fp.Model(K=2.04 / np.cos(0.5), gamma=0, sigma=0, D=1, coupling=fp.Coupling(lags=(0.5,)))
    steady, t = fp.stationary(model, tol=1e-12), np.linspace(0, 1500, 301)
    run = fp.evolve(model, t, initial=steady.state, tol=1e-9)
    assert abs(run.Z - steady.Z * np.exp(1j * steady.frequency * t)).max() <= run.error
