"""The compiled stepper against the Operator under the same scheme in plain NumPy."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import fpsolver as fp
from fpsolver.equation.operator import Operator
from fpsolver.equation.terms import Modes, quarter_turns
from fpsolver.evolution import tableau
from fpsolver.evolution.native.flow import Flow
from fpsolver.evolution.native.stepper import NativeStepper
from fpsolver.numerics import interpolation


def plain_step(operator, x, t, h):
    """The terms without the field and the frame are implicit."""
    blocks = zip(operator.blocks, operator.slices, strict=True)
    linear = block_diag(
        *(
            [b.matrix(np.zeros(len(b.harmonics)), 0).times(e) for e in np.eye(b.size)]
            for b, _ in blocks
        )
    ).T - np.diag(operator.tails)
    solve = np.linalg.inv(np.eye(len(x)) - h * tableau.DIAGONAL * linear)
    implicit, explicit = [], []
    for A, B, node in zip(tableau.IMPLICIT, tableau.EXPLICIT, tableau.NODES, strict=True):
        side = x + h * sum(A[j] * implicit[j] + B[j] * explicit[j] for j in range(len(implicit)))
        stage = solve @ side if implicit else side
        implicit.append(linear @ stage)
        explicit.append(operator.rate(stage, t + node * h) - implicit[-1])
    return x + h * tableau.WEIGHTS @ np.add(implicit, explicit)


RATES = {"gamma": 0.4, "sigma": 1.3, "mu": 0.6, "D": 0.1, "delta": 0.2}
DRIVES = (fp.Forcing(0.8, 1.3, 0.4), fp.Forcing(-0.5, -0.2, harmonic=2), fp.Forcing(1, stop=1))
GENERAL = fp.Coupling((1, -0.4, 0.3), (0.2, 0.5, -1))
PAIR = {"a": fp.Population(**RATES, forcing=DRIVES), "b": fp.Population(gamma=2, mu=-1)}
MODELS = {
    "sine": fp.Model(K=1.7, **RATES),
    "general": fp.Model(K=1.7, **RATES, coupling=GENERAL, forcing=DRIVES),
    "network": fp.Network(K=2, populations=PAIR, matrix=[[1, -0.4], [0.3, 0]], coupling=GENERAL),
}


def random_point(model, modes, frame):
    each = [Modes(modes[0] + 2 * a, modes[1] + a) for a in range(len(model.names))]
    operator = Operator(model, each, frame)
    return operator, 0.1 * np.random.default_rng(0).normal(size=operator.size)


@pytest.mark.parametrize("modes", [(3, 2), (7, 5), (8, 9), (20, 3)], ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_one_step_of_the_operator(name, modes):
    operator, x = random_point(MODELS[name], modes, frame=0.9)
    after, moments = Flow(operator).march(x, [2, 2 + 1 / 64])
    assert abs(after - plain_step(operator, x, 2, 1 / 64)).max() < 1e-14
    assert np.array_equal(moments, [operator.moments(x), operator.moments(after)])


@pytest.mark.parametrize("weights", [(1,), (1, 0.5, 0.2)], ids=str)
def test_one_step_of_a_symmetric_state_in_real_numbers(weights):
    model = fp.Model(K=1.7, **RATES, coupling=fp.Coupling(weights))
    operator, x = random_point(model, (9, 6), frame=model.mu)
    u = operator.unpack(x)[0].real
    turns = np.exp(0.7j * np.arange(10))[:, None] * quarter_turns(6)
    stepper = NativeStepper(fp.State(model=model, t=2.0, coefficients=u * turns), dt=1 / 64)
    stepper.advance([2 + 1 / 64])
    expected = operator.unpack(plain_step(operator, operator.pack([u]), 2, 1 / 64))[0] * turns
    expected *= np.exp(1j * model.mu / 64 * np.arange(10))[:, None]
    assert stepper.steps == 1
    assert abs(stepper.state().coefficients - expected).max() < 1e-14


def trees(order):
    """Σ over the two-coloured rooted trees of ``order``, as (stage values, density) pairs."""
    if order == 1:
        return [(np.ones(tableau.STAGES), 1)]
    return [
        (rest * (matrix @ branch), order * branch_density * rest_density / (order - size))
        for size in range(1, order)
        for branch, branch_density in trees(size)
        for rest, rest_density in trees(order - size)
        for matrix in (tableau.IMPLICIT, tableau.EXPLICIT)
    ]


@pytest.mark.parametrize(("weights", "order"), [(tableau.WEIGHTS, 5), (tableau.EMBEDDED, 4)])
def test_the_order_conditions(weights, order):
    def defect(order):
        return max(abs(weights @ values - 1 / density) for values, density in trees(order))

    assert max(defect(k) for k in range(1, order + 1)) < 1e-14
    assert defect(order + 1) > 1e-4


def test_outputs_between_steps_are_exact_for_degree_seven():
    steps = np.cumsum(np.random.default_rng(1).uniform(0.05, 0.1, 30))
    times, polynomial = np.linspace(steps[0], steps[-1], 500), np.arange(8) + 1j
    values = interpolation.interpolate(steps, np.polyval(polynomial, steps)[:, None], times)
    assert values[:, 0] == pytest.approx(np.polyval(polynomial, times), rel=1e-13)


def test_a_collapse_of_the_step_does_not_amplify_noise():
    steps = np.cumsum([*1.6 ** np.arange(7), *0.004 * 1.6 ** np.arange(18)])
    noise = (-1.0 + 0j) ** np.arange(len(steps))[:, None]
    assert abs(interpolation.interpolate(steps, noise, np.linspace(1, steps[-1], 2000))).max() < 100
    assert np.array_equal(interpolation.interpolate(steps, noise, steps), noise)
