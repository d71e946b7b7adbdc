"""The operator against Ott and Antonsen's equation, and its Jacobian against its rate."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fpsolver as fp
from fpsolver.equation.operator import Operator
from fpsolver.equation.terms import Modes

PULSE = fp.Forcing(0.4, frequency=0.7, phase=0.2, harmonic=3)
NETWORK = fp.Network(
    K=2,
    populations={
        "a": fp.Population(gamma=0.7, mu=0.3, delta=0.1, forcing=(PULSE,)),
        "b": fp.Population(gamma=0, sigma=0, D=0.2),
    },
    matrix=[[0.9, 0.2], [0.7, -0.3]],
    coupling=fp.Coupling((1, 0.5), (0.4, -0.3)),
)


def test_lorentzian_populations_obey_ott_and_antonsen():
    mu, delta, M = np.array([0.5, -0.2]), np.array([0.6, 0.9]), np.array([[1, 0.3], [-0.4, 0.8]])
    drive = fp.Forcing(0.3, frequency=1.1, phase=0.5)
    a, b = (fp.Population(gamma=0, sigma=0, mu=mu[i], delta=delta[i]) for i in range(2))
    network = fp.Network(K=2, populations={"a": a, "b": b}, matrix=M, coupling=fp.Coupling(1, 0.3))
    operator = Operator(network.replace(**{"a.forcing": (drive,)}), Modes(64, 1), frame=0.8)

    def reduced(t, Z):
        H = 2 * np.exp(-0.3j) * M @ Z + [0.3 * np.exp(1j * (1.1 * t + 0.5)), 0]
        return (1j * mu - delta) * Z + (H - H.conj() * Z**2) / 2

    start, exact = np.array([0.4, 0.3j]), {"rtol": 1e-11, "atol": 1e-12, "method": "DOP853"}
    x = operator.pack([Z ** np.arange(65)[:, None] for Z in start])
    x = solve_ivp(lambda t, x: operator.rate(x, t), (0, 2), x, **exact).y[:, -1]
    expected = solve_ivp(reduced, (0, 2), start, **exact).y[:, -1]
    assert operator.moments(x)[:, 0] * np.exp(1.6j) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("shift", [0.7, 0.3 + 2j])
def test_the_jacobian_is_the_derivative_of_the_rate_and_has_that_inverse(shift):
    operator = Operator(NETWORK, [Modes(7, 5), Modes(9, 1)], frame=0.2)
    x, v = np.random.default_rng(0).normal(size=(2, operator.size))
    jacobian = operator.jacobian(x, 1.3)
    # The rate is quadratic, so the central difference is exact.
    difference = (operator.rate(x + v, 1.3) - operator.rate(x - v, 1.3)) / 2
    assert jacobian.times(v) == pytest.approx(difference, abs=1e-11)
    w = jacobian.inverse(shift)(v)
    assert shift * w - jacobian.times(w.real) - 1j * jacobian.times(w.imag) == pytest.approx(v)


def test_stationary_marginals_change_nothing_and_the_frame_turns_the_state():
    model, modes = NETWORK.replace(forcing=()), [Modes(7, 5), Modes(9, 1)]
    operator = Operator(model, modes)
    x = np.random.default_rng(1).normal(size=operator.size)
    marginals = [u[0] for u in operator.unpack(x)]
    assert operator.rate(x, marginals=marginals) == pytest.approx(operator.rate(x))
    turned = Operator(model, modes, 1.0, like=operator)
    assert turned.rate(x) - operator.rate(x) == pytest.approx(operator.turning(x))
