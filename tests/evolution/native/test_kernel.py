"""The compiled stepper against the same equations and the same scheme in plain NumPy."""

import numpy as np
import pytest

import fpsolver as fp
from fpsolver.equation import terms
from fpsolver.evolution import tableau
from fpsolver.evolution.native.stepper import NativeStepper
from fpsolver.numerics import interpolation


def plain_step(model, c, t, h):
    """One step of c[n, l], in the frame that turns at μ from time t on."""
    n_max, size = len(c) - 1, c.shape[1]
    n, l = np.arange(n_max + 1), np.arange(size)
    tails = terms.least_absorption(model, terms.Modes(n_max, size), terms.field_bound(model))
    x = np.diag(np.sqrt(l[1:]), 1) + np.diag(np.sqrt(l[1:]), -1)
    linear = np.array(
        [1j * k * model.sigma * x - np.diag(model.gamma * l + model.D * k**2 + tails[k]) for k in n]
    )

    def coupled(c, elapsed):
        count = len(model.coupling.weights)
        padded = np.concatenate([c[count:0:-1].conj(), c, np.zeros((count, size))])
        total = 0
        for m in range(1, count + 1):
            H = model.K * model.coupling.weights[m - 1] * c[m, 0]
            H *= np.exp(-1j * model.coupling.lags[m - 1])
            for p in model.forcing if m == 1 else ():
                angle = p.frequency * (t + elapsed) + p.phase - model.mu * elapsed
                H += p.strength * np.exp(1j * angle)
            total += H * padded[n + count - m] - np.conj(H) * padded[n + count + m]
        return n[:, None] / 2 * total

    implicit, explicit = [], []
    for A, B, node in zip(tableau.IMPLICIT, tableau.EXPLICIT, tableau.NODES, strict=True):
        k = len(implicit)
        side = c + h * sum(A[j] * implicit[j] + B[j] * explicit[j] for j in range(k))
        stage = np.linalg.solve(np.eye(size) - h * A[k] * linear, side[..., None])
        implicit.append((linear @ stage)[..., 0])
        explicit.append(coupled(stage[..., 0], node * h))
    return c + h * np.tensordot(tableau.WEIGHTS, np.add(implicit, explicit), 1)


GENERAL = {
    "coupling": fp.Coupling((1, -0.4, 0.3), (0.2, 0.5, -1)),
    "forcing": (fp.Forcing(0.8, 1.3, 0.4), fp.Forcing(-0.5, -0.2)),
}


@pytest.mark.parametrize("modes", [(3, 2), (7, 5), (8, 9), (20, 3), (33, 17)], ids=str)
@pytest.mark.parametrize(
    ("extras", "symmetric"),
    [({}, True), ({}, False), ({"coupling": fp.Coupling((1, 0.5, 0.2))}, True), (GENERAL, False)],
    ids=["real", "complex", "real harmonics", "general"],
)
def test_one_step(modes, extras, symmetric):
    model = fp.Model(K=1.7, gamma=0.4, sigma=1.3, mu=0.6, D=0.1, **extras)
    real, imaginary = np.random.default_rng(0).normal(size=(2, modes[0] + 1, modes[1]))
    c = 0.1 * (real * 1j ** np.arange(modes[1]) if symmetric else real + 1j * imaginary)
    c[0] = c[0].real
    stepper = NativeStepper(
        fp.State(model=model, t=2.0, coefficients=c), tolerance=None, dt=1 / 64, least_steps=1
    )
    stepper.advance(np.array([2 + 1 / 64]))
    turns = np.exp(1j * model.mu / 64 * np.arange(len(c)))[:, None]
    expected = plain_step(model, c, 2.0, 1 / 64) * turns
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
