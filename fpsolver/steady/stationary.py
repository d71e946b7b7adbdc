"""The state in which a population comes to rest."""

from fpsolver import checks
from fpsolver.model import Model
from fpsolver.steady.density import state_of
from fpsolver.steady.old_search import Found, Search, no_stable_state
from fpsolver.steady.old_sine import is_sine, sine_point
from fpsolver.steady.point import checked_tolerance, incoherence, require
from fpsolver.steady.problem import Problem, undamped
from fpsolver.steady.resolution import modes_on
from fpsolver.steady.result import Steady
from fpsolver.steady.verdict import thresholds_towards


def stationary(model: Model, tol: float = 1e-10, *, branch: str = "lower") -> Steady:
    """The stable state that is stationary, rotates uniformly, or is locked to a steady forcing.

    No time is stepped: in a given mean field the equation is linear, and the field is found from
    self-consistency. R and the other moments are right to ``tol``. In the paper's model the state
    is incoherent up to Kc, and R ≈ κ √((K − Kc)/Kc) just above.

    Where two states are stable, ``branch="lower"`` gives the one that a slow rise of |K| from 0
    reaches, and ``"upper"`` the most ordered one. A pulse, or forcing at several frequencies,
    raises ``ValueError``. If no stable state of this kind is found, ``ConvergenceError`` says so.
    """
    problem, aim = Problem(model), checked_tolerance(tol)
    upper = checks.choice("branch", branch, ["lower", "upper"]) == "upper"
    if is_sine(problem):
        point, stable = _only_state(problem, aim)
    else:
        point, stable = Search(model, model.K, aim).best(model.K, upper=upper)
    if stable is False:
        raise no_stable_state(model.K)
    moments = require(point, tol).moments
    return Steady(
        model=model,
        R=float(abs(moments[0])),
        error=point.error,
        frequency=point.frequency,
        frequency_error=point.frequency_error,
        moments=moments,
        stable=stable,
        modes=modes_on(point.problem, point.rung),
        state=state_of(point, model),
    )


def _only_state(problem: Problem, tol: float) -> Found:
    """In the paper's model no mode grows about the synchronised state, so none is looked for."""
    model = problem.model
    thresholds = thresholds_towards(model, model.K)
    stable = None if undamped(model) else True
    if not thresholds:
        return Found(incoherence(problem, model.K), stable)
    return Found(sine_point(problem, thresholds[0], model.K, tol), stable)
