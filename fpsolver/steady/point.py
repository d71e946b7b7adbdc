"""One stationary state as the solvers hand it on: a root of the equations, with its error."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.errors import ConvergenceError
from fpsolver.steady.problem import COUPLING, EPSILON, Problem, Vector
from fpsolver.steady.resolution import FIRST, Rung, modes_on

# Looser than this, a rung may be too coarse for its error to be estimated.
_LOOSEST = 1e-3


class HistoryError(ConvergenceError):
    """The model leaves the state open."""

    @classmethod
    def at(cls, K: float) -> "HistoryError":
        return cls(
            f"the search met a state at K = {K:.6g} in which some oscillators can lock at more "
            "than one phase; with gamma = D = 0 their history decides at which, so there is no one "
            "stationary state: make gamma or D positive, or follow the model with evolve"
        )


class Point(NamedTuple):
    """A root ``y`` with the errors of its entries, and the branch's direction there."""

    problem: Problem
    y: Vector
    errors: Vector
    rung: Rung
    tangent: Vector
    orientation: float = 0.0  # a sign that is constant along a branch, or 0 if not known
    rounding: float = 0.0  # the part of the largest error that no resolution removes

    @property
    def K(self) -> float:
        return self.problem.coupling(self.y)

    @property
    def moments(self) -> NDArray[np.complex128]:
        """Z_m for each harmonic of the coupling, at t = 0 in the laboratory frame."""
        problem = self.problem
        moments = np.zeros(len(problem.model.coupling.weights), complex)
        moments[problem.harmonics - 1] = problem.moments(self.y)
        return moments * np.exp(1j * self.phase * np.arange(1, len(moments) + 1))

    @property
    def phase(self) -> float:
        """The angle of the rotating frame at t = 0."""
        return self.problem.drive.phase if self.problem.drive else 0.0

    @property
    def frequency(self) -> float:
        """The rate at which the state turns in the laboratory frame."""
        problem = self.problem
        if problem.drive:
            return problem.drive.frequency
        return problem.model.mu + problem.detuning(self.y)

    @property
    def frequency_error(self) -> float:
        error = self.problem.detuning(self.errors)
        return error + EPSILON * abs(self.frequency) if error else 0.0

    @property
    def incoherent(self) -> bool:
        return not self.problem.field(self.y).any()

    @property
    def error(self) -> float:
        """A bound on the error of every Z_m."""
        return float(abs(self.problem.moments(self.errors)).max())


def incoherence(problem: Problem, K: float, detuning: float = 0.0) -> Point:
    """Uniform phases, which are exact. Its tangent is that of a branch that leaves it."""
    y = problem.vector(np.zeros(len(problem.harmonics), complex), detuning, K)
    tangent = np.eye(len(y))[COUPLING if problem.amplitude is None else problem.amplitude]
    return Point(problem, y, np.zeros_like(y), FIRST, tangent)


def checked_tolerance(tol: float) -> float:
    """What to aim at, given the user's ``tol``."""
    return min(checks.positive("tol", tol), _LOOSEST)


def require(point: Point, tol: float) -> Point:
    """``point``, if it meets ``tol`` and the model determines it."""
    if point.problem.depends_on_history(point.y):
        raise HistoryError.at(point.K)
    if point.error <= tol:
        return point
    looser = f"ask for tol = {2 * point.error:.1g} or more"
    if point.rounding * 8 > point.error:
        cause = (
            "rounding allows no better right at the onset or a fold, or where oscillators hardly "
            f"ever pass between clusters: {looser}"
        )
    else:
        n_max, size = modes_on(point.problem, point.rung)
        cause = f"{n_max} × {size} modes are the limit: {looser}, or raise gamma or D"
    raise ConvergenceError(
        f"the state at K = {point.K:.12g} reached an error of {point.error:.2g}, not tol = "
        f"{tol:g}, because {cause}"
    )
