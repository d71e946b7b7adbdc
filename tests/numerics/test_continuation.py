"""Continuation on plane curves whose every feature is known."""

import numpy as np
import pytest

from fpsolver.errors import ConvergenceError
from fpsolver.numerics.continuation import Curve, Equations, corrected
from fpsolver.numerics.newton import Dense, LostRootError, newton


class Plane(Equations):
    def __init__(self, function):
        self.function = function

    def linearise(self, y):
        slopes = [self.function(*(y + 1e-20j * e)).imag / 1e-20 for e in np.eye(2)]
        return Dense(np.array([self.function(*y)]), np.array([slopes]))


def followed(function, start, direction, span=(-2, 2), kind=Plane):
    node = corrected(kind(function), np.array(start, float), np.array(direction, float))
    curve = Curve(node, {-1: span})
    return list(curve), curve.ending


def test_newton_finds_a_root_or_says_that_there_is_none():
    root = newton(lambda y: Dense(y**2 - 2, np.diag(2 * y)), np.ones(1), tol=1e-9)
    assert root.y[0] == pytest.approx(2**0.5, abs=1e-15)
    with pytest.raises(LostRootError):
        newton(lambda y: Dense(y**2 + 2, np.diag(2 * y)), np.ones(1), tol=1e-9)


@pytest.mark.parametrize("radius", [1.0, 1e-3])
def test_a_loop_closes_and_has_two_folds(radius):
    steps, ending = followed(lambda x, p: x * x + p * p - radius**2, [radius, 0], [0, 1])
    turning = [s for s in steps if s.before.tangent[1] * s.after.tangent[1] < 0]
    folds = [s.zero(lambda node: node.tangent[1], 1e-10).y[1] for s in turning]
    assert ending.kind == "closed"
    assert folds == pytest.approx([radius, -radius], abs=1e-13)


def test_a_curve_ends_exactly_on_its_bound():
    steps, ending = followed(lambda x, p: x**3 - x - p, [-1.5, -1.875], [0, 1])
    assert ending.kind == "bound"
    assert steps[-1].after.y == pytest.approx([1.5213797068, 2], abs=1e-9)
    assert steps[-1].after.y[1] == 2


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6, 1e-9])
def test_curves_that_pass_close_are_kept_apart(gap):
    steps, _ = followed(lambda x, p: x * (p - x * x) + gap, [0, -1.03], [0, 1])
    assert not any(step.crossing for step in steps)
    assert steps[-1].after.y[0] == pytest.approx(2**0.5, abs=0.01)


def test_a_crossing_is_found_and_passed():
    steps, _ = followed(lambda x, p: (x - np.sin(p)) * (x + p * np.exp(p)), [-0.8, -1], [0, 1])
    (crossing,) = (step.crossing for step in steps if step.crossing)
    assert abs(crossing.y).max() < 1e-5
    assert steps[-1].after.y[0] == pytest.approx(np.sin(2))


def test_a_lost_curve_keeps_its_steps_and_gives_the_reason():
    class Limited(Plane):
        def adapted(self, node):
            if node.y[1] > 1:
                raise ConvergenceError("too fine")
            return node

    steps, ending = followed(lambda x, p: x - p, [0, 0], [0, 1], kind=Limited)
    assert ending == ("lost", "too fine")
    assert 1 < steps[-1].after.y[1] < 1.2
