"""The mean of dφ/dt among the oscillators whose frequency is f.

It is f + Σ_m Im(H_m conj(E[exp(imφ) | f])), and the conditional mean is Σ_l c[m,l] h_l(x).
"""

import numpy as np

from fpsolver.equation import hermite
from fpsolver.equation.terms import Modes, quarter_turns
from fpsolver.steady import old_noiseless as noiseless
from fpsolver.steady.point import Point
from fpsolver.steady.problem import DETUNING, Problem, Vector
from fpsolver.steady.resolution import FIRST, converged

# h_l(x) grows as exp(x²/4), which at this |x| leaves nine digits. One oscillator in 1e15 is beyond.
_REACH = 8.0
# Frequencies are taken in blocks of this many, so that tables stay small.
_BLOCK = 512
# The most work of one solve for a single frequency: about 2,000 Fourier modes.
_FROZEN_WORK = 3e7


def mean_velocity(point: Point, f: Vector, tol: float, work: float) -> tuple[Vector, Vector]:
    """The values at a flat list ``f``, and their errors as a share of Σ|H_m|."""
    model = point.problem.model
    if model.sigma == 0 and np.any(f != model.mu):
        raise ValueError(f"f must be mu = {model.mu:g}: with sigma = 0 there is no other frequency")
    if point.incoherent or f.size == 0:
        return f, np.zeros_like(f)
    if model.gamma > 0 and model.sigma > 0:
        return _drifting(point, f, tol, work)
    if model.D > 0:
        return _frozen(point, f, tol)
    field = point.problem.field(point.y)
    drift = [noiseless.mean_speed(field, block) for block in _blocks(f - point.frequency)]
    return point.frequency + np.hstack(drift), np.zeros_like(f)


def _pull(problem: Problem, y: Vector, x: Vector, modes: Modes) -> Vector:
    """The mean of v at each x = (f − μ)/σ."""
    c = problem.coefficients(y, modes)[problem.harmonics] * quarter_turns(modes.size)
    series = (problem.field(y) @ c.conj()).imag
    return np.hstack([series @ hermite.polynomials(block, modes.size) for block in _blocks(x)])


def _blocks(values: Vector) -> list[Vector]:
    return np.array_split(values, 1 + values.size // _BLOCK)


def _converged_pull(point: Point, x: Vector, tol: float, work: float) -> tuple[Vector, Vector]:
    strength = abs(point.problem.field(point.y)).sum()
    return converged(
        point.problem,
        point.rung,
        lambda modes: _pull(point.problem, point.y, x, modes),
        lambda fine, coarse: abs(fine - coarse) / strength,
        tol=tol,
        work=work,
    )[:2]


def _drifting(point: Point, f: Vector, tol: float, work: float) -> tuple[Vector, Vector]:
    model = point.problem.model
    x = (f - model.mu) / model.sigma
    if abs(x).max() > _REACH:
        raise ValueError(
            f"f must lie within {_REACH:g} sigma of mu, where the oscillators are, and "
            f"{f[abs(x).argmax()]:g} does not"
        )
    pull, errors = _converged_pull(point, x, tol, work)
    return f + pull, errors


def _frozen(point: Point, f: Vector, tol: float) -> tuple[Vector, Vector]:
    """Without drift each frequency is a population of its own, detuned in the common field."""
    problem = point.problem
    alone = Problem(problem.model.replace(sigma=0.0), stride=problem.stride, skew=True)
    y = alone.vector(problem.moments(point.y), 0.0, point.K)
    values, errors = np.empty_like(f), np.empty_like(f)
    for index, frequency in enumerate(f):
        y[DETUNING] = (problem.detuning(point.y) - (frequency - problem.model.mu)) / alone.scale
        single = point._replace(problem=alone, y=y, rung=FIRST)
        (pull,), (errors[index],) = _converged_pull(single, np.zeros(1), tol, _FROZEN_WORK)
        values[index] = frequency + pull
    return values, errors
