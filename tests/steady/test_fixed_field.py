"""One population in a given field."""

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.equation.terms import Modes
from fpsolver.steady.fixed_field import FixedField
from tests.steady import truth


@pytest.mark.parametrize(
    "rates", [{}, {"D": 0.2}, {"delta": 0.3}, {"sigma": 0, "D": 0.02}, {"gamma": 0.5}]
)
@pytest.mark.parametrize("field", [[2 - 1j, 0.3j, 0.1], [1.5j, 0, 0]])
def test_derivatives_match_differences(field, rates):
    member, modes = fp.Model(**{"gamma": 0} | rates), Modes(16, 48 if rates.get("sigma", 1) else 1)
    own = FixedField(member, np.arange(1, 4), real=False, bound=4, mixed=True, tol=1e-10)
    field, step = np.array(field, complex), 1e-5

    def slope(change, detuning):
        above = own.moments(field + step * change, 0.4 + step * detuning, modes)
        below = own.moments(field - step * change, 0.4 - step * detuning, modes)
        return (above - below) / (2 * step)

    modes = modes._replace(n_max=60) if own.frozen else modes
    slopes, changes = own.slopes(field, 0.4, modes), np.kron(np.eye(3), [[1], [1j]])
    assert abs(slopes.by_field.T - [slope(change, 0) for change in changes]).max() < 1e-6
    assert abs(slopes.by_detuning - slope(0, 1)).max() < 1e-6


def test_the_density_error_is_true():
    model = fp.Model(K=3, gamma=0, D=0.6, coupling=fp.Coupling([1, 0.4], [0.3, 0]))
    steady, phi, alone = fp.stationary(model), np.linspace(-3, 3, 31), model.replace(sigma=0)
    for f in (-1.3, 0.2, 2.5):
        H = truth.field_of(model, steady.moments)
        c = truth.coefficients(alone, H, steady.frequency - f, 60, 1)[60:]
        exact = fp.State(model=alone, t=0.0, coefficients=c).phase_marginal(phi)
        exact *= np.exp(-f * f / 2) / np.sqrt(2 * np.pi)
        assert abs(steady.state.density(phi, f) - exact).max() <= steady.state.density_error < 1e-3
