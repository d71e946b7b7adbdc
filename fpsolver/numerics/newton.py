"""Newton's method, for as many equations as unknowns or on a plane that cuts a curve of roots."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fpsolver.errors import ConvergenceError

Vector = NDArray[np.float64]

# At a simple root five steps reach rounding error. A double root gains a third of a digit a step.
_MOST_STEPS = 16
# Steps below this that no longer shrink are the rounding error of the equations.
_NOISE = 1e-7


class LostRootError(ConvergenceError):
    """Newton's method did not converge from the guess. Equations raise it outside their domain."""


class Linearisation(Protocol):
    """Equations F at one y. A large system brings its own way to solve with J = ∂F/∂y."""

    @property
    def residual(self) -> Vector: ...

    def solve(self, right: Vector, normal: Vector | None) -> Vector:
        """The x with J x = ``right``, where ``normal``, if given, is one more row of J."""


class Dense(NamedTuple):
    """The linearisation of a few equations. ``extra`` is whatever else their owner wants kept."""

    residual: Vector
    jacobian: Vector
    extra: Any = None

    def solve(self, right: Vector, normal: Vector | None) -> Vector:
        try:
            return np.asarray(np.linalg.solve(self.bordered(normal), right), float)
        except np.linalg.LinAlgError:
            raise LostRootError("the equations are singular") from None

    def bordered(self, normal: Vector | None) -> Vector:
        return self.jacobian if normal is None else np.vstack([self.jacobian, normal])


class Root(NamedTuple):
    """``y`` after a last ``step`` of this size, taken from the point of ``linear``."""

    y: Vector
    linear: Any
    step: float


def newton(
    linearise: Callable[[Vector], Linearisation],
    y: Vector,
    normal: Vector | None = None,
    *,
    tol: float,
    reach: float = math.inf,
    patience: int = 0,
) -> Root:
    """The root near ``y``, on the plane through ``y`` with ``normal`` if there is one.

    It ends on a step of at most ``tol`` in every entry, which leaves an error of about its square.
    It gives up on a step longer than ``reach``, or when more than ``patience`` steps have grown.
    """
    last = math.inf
    for _ in range(_MOST_STEPS):
        linear = linearise(y)
        right = linear.residual if normal is None else np.append(linear.residual, 0.0)
        change = linear.solve(right, normal)
        step = float(abs(change).max(initial=0))
        if not step < reach:
            break
        y = y - change
        if step <= tol or _NOISE > step > 0.7 * last:
            return Root(y, linear, step)
        if step >= last and (patience := patience - 1) < 0:
            break
        last = step
    raise LostRootError("Newton's method did not converge")
