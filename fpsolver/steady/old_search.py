"""Where to look for a stable state at a given K, and which to choose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.steady.continuation import Path, path_from_onset, path_from_zero
from fpsolver.steady.newton import LostRootError
from fpsolver.steady.point import Point, incoherence
from fpsolver.steady.problem import Problem
from fpsolver.steady.relaxation import relaxed_states
from fpsolver.steady.verdict import is_stable, thresholds_towards
from fpsolver.theory.threshold import Threshold

# A branch is followed to this multiple of K, in case it folds back from beyond.
_OVERSHOOT = 1.5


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
        for points in (
            self._on_branches(K, failures),
            relaxed_states(self.problem.model, K, self.tol),
        ):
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


def no_stable_state(K: float) -> ConvergenceError:
    return ConvergenceError(
        f"no stable stationary or uniformly rotating state was found at K = {K:.9g}: the "
        "population probably beats or slips for ever, so follow it with evolve; bifurcation shows "
        "the unstable states"
    )
