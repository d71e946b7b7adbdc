import numpy as np
import pytest
from scipy.integrate import quad

import fpsolver as fp
from fpsolver import Coupling, Model
from tests.steady import truth


def test_frozen_oscillators_lock_or_drift_as_in_the_classical_model():
    steady, f = fp.stationary(Model(K=2.5, gamma=0, mu=1)), np.linspace(-5, 7, 25)
    slip = np.sign(f - 1) * np.sqrt(np.maximum((f - 1) ** 2 - (2.5 * steady.R) ** 2, 0))
    assert steady.mean_velocity(f) == pytest.approx(1 + slip, abs=1e-12)


def test_with_harmonics_it_is_two_pi_over_the_period():
    steady = fp.stationary(Model(K=2, gamma=0, coupling=Coupling([1, 0.3], [0.2, 0.5])), 1e-6)
    H = truth.field_of(steady.model, steady.moments)

    def speed(phi):
        return 3 - steady.frequency + (H @ np.exp(-1j * steady.m * phi)).imag

    period = quad(lambda phi: 1 / speed(phi), 0, 2 * np.pi)[0]
    expected = steady.frequency + np.array([0, 2 * np.pi / period])
    assert steady.mean_velocity([0, 3]) == pytest.approx(expected, abs=1e-9)


def test_with_noise_it_follows_stratonovichs_formula():
    steady = fp.stationary(Model(K=3, gamma=0, D=0.3))
    a, f = 3 * steady.R / 0.3, np.array([0.5, 2, 4])

    def slip(f):
        def integrand(y):
            return np.i0(2 * a * np.sin(y / 2)) * np.exp(-f * y / 0.3)

        return 0.3 * -np.expm1(-2 * np.pi * f / 0.3) / quad(integrand, 0, 2 * np.pi)[0]

    assert steady.mean_velocity(f) == pytest.approx([slip(value) for value in f], abs=1e-6)


def test_with_drift_it_is_the_mean_over_the_density():
    model, phi = Model(K=1.2, gamma=2), np.linspace(0, 2 * np.pi, 128, endpoint=False)
    steady, f = fp.stationary(model), np.array([-2, 0.5, 3])
    c = truth.coefficients(model, [1.2 * steady.R], 0, 40, 60)[40:]
    p = fp.State(model=model, t=0.0, coefficients=c).density(phi, f)
    expected = f - 1.2 * steady.R * np.sin(phi) @ p / p.sum(axis=0)
    assert steady.mean_velocity(f) == pytest.approx(expected, abs=1e-6)


def test_the_locked_and_drifting_groups_merge_as_drift_grows():
    states = [fp.stationary(Model(K=2.5, gamma=gamma), 1e-6) for gamma in (0, 0.03, 1, 100)]
    slopes = [float(steady.mean_velocity(0.5, tol=1e-3)) / 0.5 for steady in states]
    assert slopes[0] == 0
    assert slopes == sorted(slopes)
    assert slopes[1] < 0.02 < 0.95 < slopes[3]


def test_frequencies_that_no_oscillator_has_are_refused():
    with pytest.raises(ValueError, match="within 8 sigma"):
        fp.stationary(Model(K=1, gamma=10)).mean_velocity(20)
    with pytest.raises(ValueError, match="f must be mu"):
        fp.stationary(Model(K=3, gamma=0, sigma=0, D=1)).mean_velocity(1)
