"""Guesses at stable states that lie on no branch from incoherence, as after a broken symmetry.

A cluster of phases takes a few long implicit steps at a low resolution. That follows no true
history, but it ends near an attractor, and Newton's method does the rest.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.terms import field_bound
from fpsolver.model import Model, coupled_harmonics
from fpsolver.steady.frame import steady_drive
from fpsolver.steady.newton import LostRootError, refine
from fpsolver.steady.point import Point
from fpsolver.steady.problem import Problem, Vector
from fpsolver.steady.resolution import Rung, converged, modes_on

_RUNG, _STEPS = Rung(6, 4), 80
# The field lags one step behind, which is stable up to this step times the field's bound.
_STEP = 2.0
# The starts are wrapped Gaussians of this variance, as (share, centre): one cluster, and two.
_VARIANCE = 0.1
_STARTS = (((1.0, 0.0),), ((0.7, 0.0), (0.3, 2.0)))
# A state with a smaller leading moment is on its way to one that a branch has offered.
_VANISHED = 1e-3
# Passages between clusters are rare and need many modes. Newton's method starts on a rung that
# gives the moments to this accuracy, within this work.
_ROUGH_TOL, _ROUGH_WORK = 1e-2, 4e8


def relaxed_states(model: Model, K: float, tol: float) -> Iterator[Point]:
    coupled = coupled_harmonics(model)
    if not coupled or K == 0:
        return
    stride = 1 if steady_drive(model) else math.gcd(*coupled)
    problem = Problem(model, stride=stride, lead=coupled[0], skew=True)
    for clusters in _STARTS:
        y = _relax(problem, K, coupled[0], _start(problem, clusters))
        if _present(problem, y):
            with suppress(LostRootError):
                point = refine(problem, y, _rough_rung(problem, y), tol=tol)
                if _present(problem, point.y):
                    yield point


def _present(problem: Problem, y: Vector) -> bool:
    return problem.amplitude is None or abs(y[problem.amplitude]) > _VANISHED


def _start(problem: Problem, clusters: tuple[tuple[float, float], ...]) -> NDArray[np.complex128]:
    n_max, size = modes_on(problem, _RUNG)
    k = np.arange(n_max + 1) / problem.stride
    moments = sum(share * np.exp(1j * k * centre) for share, centre in clusters)
    return np.outer(moments * np.exp(-_VARIANCE * k * k / 2), np.eye(1, size))


def _relax(problem: Problem, K: float, lead: int, u: NDArray[np.complex128]) -> Vector:
    """Step ``u``, in a frame that is turned and sped up to keep Z_lead real."""
    lattice, detuning = problem.lattice(modes_on(problem, _RUNG)), problem.forced_detuning
    rate = field_bound(problem.model.replace(K=K)) / _STEP
    for _ in range(_STEPS):
        field = problem.field(problem.vector(u[problem.harmonics, 0], detuning, K))
        factors = lattice.factorise(lattice.matrix(field, detuning), lattice.tails(field) + rate)
        sources = rate * lattice.pack(u) + lattice.components(field) @ lattice.sources
        u = lattice.unpack(factors.solve(sources))
        if not problem.drive:
            angle = float(np.angle(u[lead, 0])) / lead
            u *= np.exp(-1j * angle * np.arange(len(u)))[:, None]
            detuning += angle * rate
    y = problem.vector(u[problem.harmonics, 0], detuning, K)
    if problem.amplitude is not None:
        y[problem.amplitude + 1] = 0
    return y


def _rough_rung(problem: Problem, y: Vector) -> Rung:
    return converged(
        problem,
        _RUNG,
        lambda modes: problem.residual(y, modes),
        lambda fine, coarse: abs(fine - coarse),
        tol=_ROUGH_TOL,
        work=_ROUGH_WORK,
    ).rung
