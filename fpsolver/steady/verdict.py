"""Whether a stationary state is stable."""

import math

from fpsolver.model import Model
from fpsolver.spectra.spectrum import verdict
from fpsolver.steady.eigenvalues import Ritz, eigenvalues
from fpsolver.steady.newton import LostRootError, at_fixed_coupling, newton
from fpsolver.steady.old_sine import AT_THRESHOLD
from fpsolver.steady.point import Point
from fpsolver.steady.problem import EPSILON, undamped
from fpsolver.steady.resolution import FIRST, Rung, affordable, lowered, modes_on
from fpsolver.theory.threshold import Threshold, mode_thresholds

# Enough Krylov vectors for the leading eigenvalue. The space grows where that is in doubt.
_STEPS = 30
# A sign needs few digits: the first try is this many rungs below the state's own.
_RUNGS_SAVED = 3
# A growth rate that is still within its error this many rungs above the state's is left undecided.
_RUNGS_ADDED = 3
# The most work of one factorisation for eigenvalues, each of which takes hundreds of solves.
EIGENVALUE_WORK = 4e8
# The first try takes no more than this.
_FIRST_WORK = EIGENVALUE_WORK / 16
# No finer rung follows one that took this effort (about a second).
LAST_EFFORT = 1.5e9
# The change of the growth rate from each of the two rungs below, times this, is its error.
_CHANGE_WEIGHTS = (2.0, 0.5)


def thresholds_towards(model: Model, K: float) -> list[Threshold]:
    """The instabilities of incoherence on the side of 0 where ``K`` lies, nearest first."""
    every = mode_thresholds(model.replace(forcing=()))
    return sorted((t for t in every if (t.K > 0) == (K >= 0)), key=lambda t: abs(t.K))


def is_stable(point: Point) -> bool | None:
    """True, False, or None where the errors or a neutral continuous spectrum leave it open."""
    model = point.problem.model
    if point.incoherent:
        passed = (point.K / t.K - 1 > 2 * AT_THRESHOLD for t in thresholds_towards(model, point.K))
        stable: bool | None = not any(passed)
    elif point.problem.depends_on_history(point.y):
        stable = None
    elif point.problem.frozen and _is_saddle(point):
        stable = False
    else:
        stable = _sign_of_growth(point)
    return None if stable and undamped(model) else stable


def ritz_on(point: Point, rung: Rung, steps: int, nudge: int = 0) -> Ritz:
    """The eigenvalues on ``rung``. A ``nudge`` of ±1 first moves the state by its own error."""
    y = point.y + nudge * point.errors
    return eigenvalues(point.problem, y, modes_on(point.problem, rung), steps)


def _is_saddle(point: Point) -> bool:
    """Whether an odd number of real eigenvalues is positive, from the equations alone.

    The eigenvalues are the roots of det(1 − ∂G/∂Z) for fields that grow as exp(λt). That is 1 at
    large λ, and just above 0 it has the sign of the determinant of the negated Jacobian.
    """
    problem = point.problem
    modes = modes_on(problem, point.rung)
    try:
        root = newton(problem, point.y, at_fixed_coupling(problem), modes, EPSILON)
    except LostRootError:
        return False
    return bool(root.orientation * (-1) ** problem.count < 0)


def _sign_of_growth(point: Point) -> bool | None:
    """Stability by the largest real part, which settles long before the eigenvalues do."""
    rung = point.rung.moved(-_RUNGS_SAVED, -_RUNGS_SAVED).joined(FIRST)
    rung = lowered(point.problem, rung, _FIRST_WORK)
    below = [_growth(ritz_on(point, rung.moved(-k, -k), _STEPS, (-1) ** k))[0] for k in (1, 2)]
    for step in range(_RUNGS_SAVED + _RUNGS_ADDED + 1):
        ritz = ritz_on(point, rung, _STEPS, (-1) ** step)
        growth, error = _growth(ritz)
        error += sum(w * abs(growth - b) for w, b in zip(_CHANGE_WEIGHTS, below, strict=True))
        stable = verdict(growth, error, True)
        if stable is False or (stable and ritz.complete):
            return stable
        if growth < 0 and max(below) < 0 and undamped(point.problem.model):
            break
        rung, below = rung.moved(1, 1), [growth, below[0]]
        if ritz.effort > LAST_EFFORT or not affordable(point.problem, rung, EIGENVALUE_WORK):
            break
    return None


def _growth(ritz: Ritz) -> tuple[float, float]:
    """The largest real part, and its residual."""
    if not ritz.values.size:
        return math.nan, math.nan
    leading = ritz.values.real.argmax()
    return float(ritz.values[leading].real), float(ritz.residuals[leading])
