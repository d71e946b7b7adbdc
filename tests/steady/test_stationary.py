"""The paper's model, against reference values, classical limits and time stepping."""

import mpmath
import numpy as np
import pytest

import fpsolver as fp
from tests.steady import truth

REFERENCE = [
    ({"K": 2, "gamma": 1}, 0.8757761209594133),
    ({"K": 1.2, "gamma": 2}, 0.7679451964612815),
    ({"K": 10, "gamma": 4}, 0.9963904808111094),
    ({"K": 2.5, "gamma": 0.1}, 0.878760825722755),
    ({"K": 2.5, "gamma": 0.01}, 0.8706650716640467),
    ({"K": 2.5, "gamma": 0}, 0.8697203037359312),
    ({"K": 0.04, "gamma": 100}, 0.8315290766639165),
    ({"K": 5, "gamma": 0.5, "sigma": 2, "D": 0.3}, 0.8228841353132397),
]
EXCESSES = [1e-8, 1e-5, 1e-2, 0.3, 2, 19]


def above_threshold(model, excess):
    return model.replace(K=fp.critical_coupling(model) * (1 + excess))


@pytest.mark.parametrize(("parameters", "R"), REFERENCE)
def test_reference_values(parameters, R):
    steady = fp.stationary(fp.Model(**parameters))
    assert abs(steady.R - R) <= steady.error <= 1e-10
    assert abs(steady.state.R - R) <= 1e-10
    assert steady.frequency == 0


@pytest.mark.parametrize("tol", [1e-3, 1e-7, 1e-10])
@pytest.mark.parametrize("excess", EXCESSES)
@pytest.mark.parametrize("parameters", [{"gamma": 0}, {"gamma": 3, "sigma": 0, "D": 0.7}])
def test_classical_limits(parameters, excess, tol):
    model = above_threshold(fp.Model(**parameters), excess)
    steady = fp.stationary(model, tol)
    assert abs(steady.R - truth.classical_R(model)) <= steady.error <= tol


@pytest.mark.parametrize("excess", [1e-2, 1, 19])
@pytest.mark.parametrize("gamma", [10, 1e3])
def test_fast_drift_agrees_with_a_hard_cut(gamma, excess):
    steady = fp.stationary(above_threshold(fp.Model(gamma=gamma), excess))
    error, _ = truth.errors_of(steady, truth.held_on_a_lattice, n_max=70, size=24)
    assert error <= steady.error <= 1e-10


@pytest.mark.parametrize("gamma", [0, 1e-3, 1, 1e3])
def test_the_exponent_tends_to_a_half_and_the_prefactor_to_kappa(gamma):
    model, excesses = fp.Model(gamma=gamma), np.array([1e-2, 1e-4, 1e-6, 1e-8])
    R = fp.bifurcation(model, K=fp.critical_coupling(model) * (1 + excesses), stability=False).R
    exponents = np.diff(np.log(R)) / np.diff(np.log(excesses))
    assert np.all(abs(exponents - 0.5) < excesses[:-1] / 2)
    assert np.all(abs(R / np.sqrt(excesses) / fp.onset(model).kappa - 1) < 1.5 * excesses + 1e-6)


@pytest.mark.parametrize("share", [-3, 0, 0.5, 1])
def test_incoherent_up_to_the_threshold(share):
    model = fp.Model(gamma=0.3, mu=2)
    steady = fp.stationary(model.replace(K=share * fp.critical_coupling(model)))
    assert (steady.R, steady.error, steady.stable) == (0, 0, None if share == 1 else True)
    assert steady.state.phase_marginal([0, 1]) == pytest.approx(1 / (2 * np.pi))
    assert steady.mean_velocity([1, 5]).tolist() == [1, 5]


@pytest.mark.parametrize("unit", [0.012, 1e-100, 1e100])
def test_units_and_the_mean_frequency_change_nothing(unit):
    steady = fp.stationary(fp.Model(K=2 * unit, gamma=unit, sigma=unit, mu=0.26))
    assert abs(steady.R - REFERENCE[0][1]) <= steady.error <= 1e-10
    assert steady.frequency == 0.26


@pytest.mark.parametrize("gamma", [0, 0.01, 1, 100])
def test_evolve_leaves_the_state_where_it_is(gamma):
    model = above_threshold(fp.Model(gamma=gamma, mu=0.4), 0.6)
    steady, times = fp.stationary(model), np.array([0.5, 3]) / model.K
    run = fp.evolve(model, times, initial=steady.state)
    assert abs(run.Z - steady.R * np.exp(0.4j * times)).max() < 1e-8


def test_the_density_of_identical_oscillators_is_von_mises():
    steady = fp.stationary(fp.Model(K=9, gamma=0, sigma=0, D=1))
    phi, a = np.linspace(-3, 3, 41), 9 * truth.classical_R(steady.model)
    exact = np.exp(a * np.cos(phi)) / (2 * np.pi * float(mpmath.besseli(0, a)))
    assert abs(steady.state.phase_marginal(phi) - exact).max() <= steady.state.density_error < 1e-7


def test_the_density_error_is_true():
    model, phi, f = fp.Model(K=1.2, gamma=2), np.linspace(-3, 3, 41), np.linspace(-4, 4, 31)
    c = truth.coefficients(model, [1.2 * REFERENCE[1][1]], 0, 70, 100)[70:]
    exact, state = fp.State(model=model, t=0.0, coefficients=c), fp.stationary(model).state
    assert abs(state.density(phi, f) - exact.density(phi, f)).max() <= state.density_error < 1e-7


@pytest.mark.parametrize("gamma", [0, 1e-3])
def test_a_ridge_that_is_not_resolved_says_so(gamma):
    assert fp.stationary(fp.Model(K=2.5, gamma=gamma)).state.density_error == np.inf


def test_a_tolerance_below_rounding_raises():
    with pytest.raises(fp.ConvergenceError, match=r"rounding .* ask for tol"):
        fp.stationary(above_threshold(fp.Model(gamma=1), 1e-13))


@pytest.mark.parametrize(
    ("arguments", "name"),
    [({"tol": 0}, "tol"), ({"tol": np.nan}, "tol"), ({"branch": "top"}, "branch")],
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(ValueError, match=name):
        fp.stationary(fp.Model(K=2, gamma=1), **arguments)
