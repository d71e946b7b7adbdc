"""Where to look for a stable state at a given K, and which to choose."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.steady.continuation import Path, path_from_onset, path_from_zero
from fpsolver.steady.newton import LostRootError, refine
from fpsolver.steady.point import Point, incoherence
from fpsolver.steady.problem import COUPLING, Problem, Vector
from fpsolver.steady.resolution import Rung, modes_on
from fpsolver.steady.verdict import is_stable, thresholds_towards
from fpsolver.theory.threshold import Threshold

# A branch is followed to this multiple of K, in case it folds back from beyond.
_OVERSHOOT = 1.5
# Relaxation needs only to reach a root's basin: few modes, and implicit steps of about the time
# that the moments take to follow their field, which an unstable root still repels.
_RELAXATION_RUNG, _RELAXATION_STEPS, _RELAXATION_TIME = Rung(5, 5), 40, 1.0
# Its starts have Z_m = size^(m²) · exp(i·twist·m(m − 1)): one tight cluster, and a lopsided one.
_STARTS = ((0.95, 0.0), (0.7, 0.5))
# A relaxed state with a smaller leading moment is on its way to one that a branch has offered.
_VANISHED = 1e-3


class Found(NamedTuple):
    point: Point
    stable: bool | None


class Search:
    """Finds states of one model at any K between 0 and ``reach``, following each branch once."""

    def __init__(self, model: Model, reach: float, tol: float) -> None:
        self.problem, self.reach, self.tol = Problem(model), reach, tol
        self.thresholds = [] if self.problem.drive else thresholds_towards(model, reach)
        self._paths: dict[Threshold | None, Path] = {}

    def best(self, K: float, *, upper: bool) -> Found:
        """The first state at ``K`` that is not unstable, or the most ordered one if ``upper``.

        If all are unstable it is the most ordered of those.
        """
        failures: list[ConvergenceError] = []
        found = []
        for points in (self._on_branches(K, failures), self._relaxed(K)):
            for point in points:
                found.append(Found(point, is_stable(point)))
                if found[-1].stable is not False and not upper:
                    return found[-1]
            if any(stable is not False and not point.incoherent for point, stable in found):
                break
        else:
            if failures:  # the state may lie where the search broke down
                raise failures[0]
        if not found:
            raise no_stable_state(K)
        return max(found, key=lambda f: (f.stable is not False, np.linalg.norm(f.point.moments)))

    def _on_branches(self, K: float, failures: list[ConvergenceError]) -> Iterator[Point]:
        if not self.problem.drive:
            yield incoherence(self.problem, K)
        for threshold in [None] if self.problem.drive else self.thresholds:
            path = self._path(threshold)
            for length in path.crossings(K):
                try:
                    yield path.point(length, K)
                except LostRootError as error:
                    failures.append(error)
            if path.failure:
                failures.append(path.failure)

    def _path(self, threshold: Threshold | None) -> Path:
        if threshold not in self._paths:
            model, stop = self.problem.model, _OVERSHOOT * self.reach
            if threshold is None:
                self._paths[None] = path_from_zero(model, stop, self.tol)
            else:
                stop = max(stop, _OVERSHOOT * threshold.K, key=abs)
                self._paths[threshold] = path_from_onset(model, threshold, stop, self.tol)
        return self._paths[threshold]

    def _relaxed(self, K: float) -> Iterator[Point]:
        """States on no branch from incoherence, such as those born by breaking a symmetry."""
        model = self.problem.model
        coupled = [m for m, weight in enumerate(model.coupling.weights, start=1) if weight]
        if not coupled or K == 0:
            return
        stride = 1 if self.problem.drive else math.gcd(*coupled)
        problem = Problem(model, stride=stride, lead=coupled[0], skew=True)
        m = problem.harmonics // stride
        for size, twist in _STARTS:
            moments = size ** (m * m / m[0]) * np.exp(1j * twist * m * (m - coupled[0] // stride))
            pull = K * problem.gains.imag @ abs(moments) ** 2  # the mean of v over the phases
            y = problem.vector(moments, problem.forced_detuning if problem.drive else pull, K)
            with suppress(LostRootError, np.linalg.LinAlgError):
                point = refine(problem, _relax(problem, y), _RELAXATION_RUNG, tol=self.tol)
                if problem.amplitude is None or abs(point.y[problem.amplitude]) > _VANISHED:
                    yield point


def _relax(problem: Problem, y: Vector) -> Vector:
    """Follow dZ/dt = G − Z, while ν keeps the leading moment real."""
    moving = problem.free.copy()
    moving[COUPLING] = False
    for _ in range(_RELAXATION_STEPS):
        amplitude = 1.0 if problem.amplitude is None else y[problem.amplitude]
        if not (abs(amplitude) > _VANISHED and np.isfinite(y).all()):
            raise LostRootError
        residual, jacobian, _ = problem.linearise(y, modes_on(problem, _RELAXATION_RUNG))
        inertia = np.eye(problem.count, len(y)) / (amplitude * _RELAXATION_TIME)
        y[moving] += np.linalg.solve((inertia - jacobian)[:, moving], residual)
    return y


def no_stable_state(K: float) -> ConvergenceError:
    return ConvergenceError(
        f"no stable stationary or uniformly rotating state was found at K = {K:.9g}: the "
        "population probably beats or slips for ever, so follow it with evolve; bifurcation shows "
        "the unstable states"
    )
