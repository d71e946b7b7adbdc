"""One root of the self-consistency equations, with its error."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.steady.point import Point
from fpsolver.steady.problem import COUPLING, Problem, Vector
from fpsolver.steady.resolution import (
    WORK_LIMIT,
    Rung,
    higher,
    modes_on,
    solvable,
    truncation_errors,
)

_MAX_ITERATIONS = 16
# Moments are at most 1, so a step this long has left the root's basin.
_WILD_STEP = 2.0
# A bound on the equations' second derivatives, which turns a step into the error that it leaves.
_CURVATURE = 30.0
# An equation's rounding has a spread of about 0.3 ε times its terms. This is five such spreads.
_ROUNDING_MARGIN = 1.5
# A root that is lost on one rung is sought on this many finer ones.
_RETRIES = 2


class LostRootError(ConvergenceError):
    """Newton's method did not converge from the given guess."""


class Root(NamedTuple):
    """The last step of Newton's method: it went from ``start``, by ``inverse`` @ ``residual``."""

    start: Vector
    residual: Vector
    inverse: Vector
    tangent: Vector
    orientation: float
    rounding: Vector
    remainder: float

    @property
    def y(self) -> Vector:
        return self.start - self.inverse @ self.residual


def at_fixed_coupling(problem: Problem) -> Vector:
    """The normal of the plane on which K is constant."""
    return np.eye(len(problem.free))[COUPLING]


def newton(problem: Problem, y: Vector, normal: Vector, modes: Modes, tol: float) -> Root:
    """The root at one resolution, on the plane through ``y`` with the given ``normal``."""
    for _ in range(_MAX_ITERATIONS):
        residual, jacobian, rounding = problem.linearise(y, modes)
        inverse = np.zeros((len(y), problem.count + 1))
        square = np.vstack([jacobian, normal])[:, problem.free]
        try:
            inverse[problem.free] = np.linalg.inv(square)
        except np.linalg.LinAlgError:
            break
        inverse, tangent = inverse[:, :-1], inverse[:, -1]
        step = abs(inverse @ residual).max()
        if not step < _WILD_STEP * max(1, abs(y[COUPLING])):
            break
        noise = _ROUNDING_MARGIN * abs(inverse) @ rounding
        remainder = min(step, _CURVATURE * step**2 * max(1, abs(inverse).sum(axis=1).max()))
        if remainder <= max(tol / 100, noise.max() / 20):
            tangent, sign = tangent / np.linalg.norm(tangent), np.linalg.slogdet(square).sign
            return Root(y, residual, inverse, tangent, sign, noise, remainder)
        y = y - inverse @ residual
        if problem.amplitude is not None and y[problem.amplitude] == 0:
            break
    raise LostRootError(
        f"the stationary state near K = {problem.coupling(y):.9g} was lost, as happens right at a "
        "fold or a bifurcation: change K a little, or follow the model with evolve"
    )


def refine(
    problem: Problem,
    y: Vector,
    rung: Rung,
    *,
    tol: float,
    normal: Vector | None = None,
    work: float = WORK_LIMIT,
) -> Point:
    """The root near ``y``, at its K or on the plane with ``normal``, as near ``tol`` as can be."""
    normal = at_fixed_coupling(problem) if normal is None else normal
    retries, within_limits = _RETRIES, partial(solvable, problem, work=work)
    while True:
        try:
            root = newton(problem, y, normal, modes_on(problem, rung), tol)
        except LostRootError:
            finer = higher(rung, np.ones(2), within_limits)
            if finer is None or not retries:
                raise
            rung, retries = finer, retries - 1
            continue
        y, truncation = root.y, _truncation(problem, root, rung)
        errors = (truncation.sum(axis=0) + root.rounding + root.remainder) * problem.free
        rounding = _size(problem, y, root.rounding)
        # Truncation far below the rounding is not worth removing.
        allowed = max(tol - rounding, rounding / 8)
        excess = np.array([_size(problem, y, axis) for axis in truncation]) / allowed
        done = _size(problem, y, errors) <= rounding + allowed or problem.depends_on_history(y)
        finer = None if done else higher(rung, excess, within_limits)
        if finer is None:
            return Point(problem, y, errors, rung, root.tangent, root.orientation, rounding)
        rung = finer


def _size(problem: Problem, y: Vector, errors: Vector) -> float:
    """The largest error: absolute in each Z_m, and relative in a large ν or K."""
    rates = errors[problem.count :] / np.maximum(1, abs(y[problem.count :]))
    return float(max(abs(problem.moments(errors)).max(), rates.max()))


def _truncation(problem: Problem, root: Root, rung: Rung) -> Vector:
    def distance(modes: Modes) -> Vector:
        change = problem.residual(root.start, modes) - root.residual
        # What rounding alone explains is already counted.
        return np.maximum(abs(root.inverse) @ abs(change) - root.rounding, 0)

    return truncation_errors(problem, rung, distance)
