"""The density of a stationary state. It needs more modes than the state's moments do."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes, quarter_turns, spreading
from fpsolver.model import Model
from fpsolver.steady.point import Point
from fpsolver.steady.problem import Vector, undamped
from fpsolver.steady.resolution import Rung, affordable, converged, modes_on, rung_of

# The error sought, as a share of the peak, and the most work of one real solve (about 20 ms).
_SOUGHT_SHARE, _WORK = 1e-8, 1e8
# Past this share of the peak the density is not converging yet, and its error has no bound.
_UNBOUNDED_SHARE = 0.1
# The density is compared within this many σ of μ, past which it is below 1e-7 of its peak.
_REACH = 6.0
# A state found by quadrature is projected on at least these modes (64 × 128).
_PROJECTED = Rung(9, 12)


def state_of(point: Point, model: Model) -> State:
    """The state at t = 0 in the laboratory frame."""
    problem, rung = point.problem, point.rung
    if point.incoherent:
        return _state(model, problem.coefficients(point.y, modes_on(problem, rung)), 0.0, 0.0)
    if problem.frozen:
        rung = Rung(max(rung.fourier, _PROJECTED.fourier), _PROJECTED.hermite)
    u = _coefficients(point, point.y, modes_on(problem, rung))
    work = _WORK * len(problem.units) ** 2
    if undamped(model) or not _ridge_in_reach(point, work):
        return _with_twin(_state(model, u, point.phase, math.inf), point, rung)
    peak = _largest(model, u)

    def distance(fine: NDArray, coarse: NDArray) -> NDArray[np.float64]:
        difference = fine.copy()
        difference[: len(coarse), : coarse.shape[1]] -= coarse
        return np.array([_largest(model, difference)])

    u, (error,), rung = converged(
        problem,
        rung,
        lambda modes: _coefficients(point, point.y, modes),
        distance,
        tol=_SOUGHT_SHARE * peak,
        work=work,
    )
    error += distance(u, _coefficients(point, point.y + point.errors, modes_on(problem, rung)))[0]
    bounded = error <= _UNBOUNDED_SHARE * _largest(model, u)
    state = _state(model, u, point.phase, float(error) if bounded else math.inf)
    return _with_twin(state, point, rung)


def _with_twin(state: State, point: Point, rung: Rung) -> State:
    lower = Rung(*(max(step - 1, 0) for step in rung))
    u = _coefficients(point, point.y, modes_on(point.problem, lower))
    return dataclasses.replace(state, twin=_state(state.model, u, point.phase))


def _ridge_in_reach(point: Point, work: float) -> bool:
    """Whether ``work`` buys the modes that begin to show the ridge of locked oscillators."""
    problem, model = point.problem, point.problem.model
    field = float(problem.harmonics @ abs(problem.field(point.y)))
    if abs(problem.detuning(point.y)) > field + _REACH * model.sigma:  # none lock
        return True
    # Across the ridge c[n] ~ exp(−n² spreading/2 field). Its slope ties each n to an l.
    n_max = 2 * math.sqrt(field / spreading(model, field))
    size = (n_max * model.sigma / (model.gamma + field + n_max * model.D)) ** 2
    needed = Modes(math.ceil(n_max), math.ceil(size) if model.sigma else 1)
    return affordable(problem, rung_of(problem, needed), work)


def _coefficients(point: Point, y: Vector, modes: Modes) -> NDArray[np.complex128]:
    problem = point.problem
    if not problem.frozen:
        return problem.coefficients(y, modes)
    least = modes_on(problem, point.rung).size
    return problem.frozen.coefficients(problem.field(y), problem.detuning(y), modes, least)


def _state(model: Model, u: NDArray, phase: float = 0.0, density_error: float = math.nan) -> State:
    turns = np.exp(1j * phase * np.arange(len(u)))[:, None] * quarter_turns(u.shape[1])
    return State(model=model, t=0.0, coefficients=u * turns, density_error=density_error)


def _largest(model: Model, u: NDArray) -> float:
    """The largest size of the function with coefficients ``u``, at four points per wave."""
    state, phi = _state(model.replace(mu=0.0), u), np.linspace(-np.pi, np.pi, 4 * len(u) + 1)
    if model.sigma == 0:
        return float(abs(state.phase_marginal(phi)).max())
    x = np.linspace(-_REACH, _REACH, 8 * math.isqrt(u.shape[1]) + 17)
    return float(abs(state.density(phi, model.sigma * x)).max())
