"""The points of a branch as results hold them: solved to a tolerance, with their stability."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.moments import moment_fields
from fpsolver.numerics.continuation import Node, corrected
from fpsolver.numerics.newton import LostRootError
from fpsolver.numerics.refinement import moved
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.solution import Solution, incoherence, solve
from fpsolver.steady.stability import is_stable
from fpsolver.steady.tracing import Complex

# Every so many points the resolution is lowered, in case less will do.
_THRIFT = 5
# A point that ends up this far from its node lies on the other side of a fold, or elsewhere.
_ASTRAY = 0.02
# Near a fold the parameter makes up less than this share of the tangent.
_NEAR_FOLD = 0.05


class Point(NamedTuple):
    """``moments`` is shaped (population, m)."""

    value: float
    moments: Complex
    frequency: float
    error: float
    stable: bool | None


def point_of(solution: Solution, value: float, stable: bool | None) -> Point:
    return Point(value, shown_moments(solution), solution.frequency, solution.error, stable)


def shown_moments(solution: Solution) -> Complex:
    """The moments of the coupling, at the phase that ``stationary`` gives them."""
    return solution.upright().moments[:, : solution.model.harmonics]


def point_columns(points: Sequence[Point], model_at: Callable[[float], System]) -> dict[str, Any]:
    """The fields that ``Branch`` and ``DiagramBranch`` share."""
    values, moments, frequency, error, stable = zip(*points, strict=True)
    fields = moment_fields(model_at(values[0]), np.array(moments))
    if fields["population_moments"] is not None:  # the shares may vary too
        shares = [model_at(value).shares for value in values]
        fields["moments"] = np.einsum("pa,pam->pm", shares, moments)
    return fields | {
        "R": abs(fields["moments"][:, 0]),
        "frequency": np.array(frequency),
        "error": np.array(error),
        "stable": np.array([each is True for each in stable]),
        "decided": np.array([each is not None for each in stable]),
    }


def incoherent_point(model: System, value: float, stable: bool | None = None) -> Point:
    return point_of(incoherence(model), value, stable)


def points_at(
    nodes: Sequence[Node], verdicts: Mapping[int, bool | None] | None, tol: float
) -> Iterator[Point]:
    """The state at each node's parameter, judged in full unless ``verdicts`` has it or is None."""
    added = np.zeros(1, int)
    for index, node in enumerate(nodes):
        equations, ends = node.equations, index in (0, len(nodes) - 1)
        # Close to a fold a rough node's parameter may have no state, so the node moves instead.
        if (slope := abs(node.tangent[-1])) < _NEAR_FOLD and not ends:
            with suppress(ConvergenceError):
                node = corrected(equations, node.y, node.tangent, reach=_ASTRAY)
                node = equations.resolved(node, max(slope**2 / 100, tol))
        rough, (value,) = node.equations.solution(node.y), equations.family.values(node.y)
        if rough.incoherent:
            yield point_of(rough, value, None if verdicts is None else is_stable(rough))
            continue
        state = rough.moments, rough.frequency
        own = SelfConsistency.about(rough.model, *state, tol=tol)
        levels = moved(equations.levels, np.maximum(added - (index % _THRIFT == 0), 0))
        guess = Solution(own, y := own.vector(*state), np.full(len(y), _ASTRAY), rough.levels)
        try:
            solution = solve(own, y, levels if own.affordable(levels) else rough.levels, tol=tol)
            added = np.subtract(solution.levels, equations.levels)
        except LostRootError:
            solution = guess
        if abs(solution.moments - guess.moments).max() > _ASTRAY:
            solution = guess
        stable = None
        if verdicts is not None:
            stable = verdicts[index] if index in verdicts else is_stable(solution)
        yield point_of(solution, value, stable)


def missed(name: str, points: Sequence[Point], tol: float) -> list[str]:
    """A remark on the points that miss ``tol``, if any do."""
    if not (off := [point for point in points if point.error > tol]):
        return []
    worst, values = max(off, key=lambda point: point.error), [point.value for point in off]
    where = (
        f"at {name} = {values[0]:.6g}"
        if len(off) == 1
        else (f"at {len(off)} points between {name} = {min(values):.6g} and {max(values):.6g}")
    )
    return [f"The error misses tol = {tol:g} {where}, and reaches {worst.error:.1e}."]
