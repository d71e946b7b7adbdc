"""The points of a branch as results hold them: solved to a tolerance, with their stability.

A full error estimate takes four solves at lower resolutions, so only some points get one. Their
estimate is at least four times the true error one level below theirs, where the points between two
of them are solved. Such a point's error is the greater of that estimate and its own distance from
the next level down.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fpsolver.errors import ConvergenceError
from fpsolver.model import System
from fpsolver.moments import moment_fields
from fpsolver.numerics.continuation import Node, corrected
from fpsolver.numerics.newton import LostRootError, Vector, newton
from fpsolver.numerics.refinement import NEAR_WEIGHT, Levels, moved
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.continuation.tracing import Complex
from fpsolver.steady.solution import Solution, incoherence, solve
from fpsolver.steady.stability import is_stable

# Checked points lie at most this far apart, in moments and relative to the model's rates.
_CHECKED_EVERY = 0.22
# A checked point whose error is this share of the tolerance had a level more than it needed.
_SPARE = 0.003
# Newton's method first runs this many levels below the last, where it costs a fifteenth as much.
_COARSER = 3
# The distance from the next level down, times this, covers an error that is as large as that.
_OWN_WEIGHT = 1.5
# The rounding of the equations at a coarse resolution, times this, covers that at a fine one.
_ROUNDINGS = 4.0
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
    guesses = [_guess(node, tol) for node in nodes]
    for index, solution in enumerate(_solutions(guesses, tol)):
        if abs(solution.moments - guesses[index].moments).max() > _ASTRAY:
            solution = guesses[index]
        stable = None
        if verdicts is not None:
            stable = verdicts[index] if index in verdicts else is_stable(solution)
        yield point_of(solution, nodes[index].equations.family.values(nodes[index].y)[0], stable)


def off_folds(nodes: Sequence[Node], tol: float) -> list[Node]:
    """``nodes``, with those between the ends made fit for a solve at their own parameter."""
    return [*nodes[:1], *(_off_fold(node, tol) for node in nodes[1:-1]), *nodes[1:][-1:]]


def _off_fold(node: Node, tol: float) -> Node:
    """Close to a fold a rough node's parameter may have no state, so the node moves instead."""
    if (slope := abs(node.tangent[-1])) < _NEAR_FOLD:
        with suppress(ConvergenceError):
            exact = corrected(node.equations, node.y, node.tangent, reach=_ASTRAY)
            return node.equations.resolved(exact, max(slope**2 / 100, tol))
    return node


def _guess(node: Node, tol: float) -> Solution:
    """The node in the equations that have all its symmetries, with the error of a failure."""
    rough = node.equations.solution(node.y)
    if rough.incoherent:
        return rough
    own = SelfConsistency.about(rough.model, rough.moments, rough.frequency, tol=tol)
    y = own.vector(rough.moments, rough.frequency)
    return Solution(own, y, np.full(len(y), _ASTRAY), rough.levels_for(own))


class _Checked(NamedTuple):
    """``condition`` is the factor by which an error of the equations moves the state."""

    solution: Solution
    condition: float


def _solutions(guesses: list[Solution], tol: float) -> Iterator[Solution]:
    last, start = _checked(guesses[0], guesses[0].levels, tol), 0
    yield last.solution
    while start < len(guesses) - 1:
        stop = start + 1
        while stop + 1 < len(guesses) and _close(guesses[start], guesses[stop + 1]):
            stop += 1
        change = np.subtract(guesses[stop].levels, guesses[start].levels)
        levels = moved(last.solution.levels, change - (last.solution.error < _SPARE * tol))
        first, last = last, _checked(guesses[stop], levels, tol)
        for index in range(start + 1, stop):
            yield _between(guesses[index], first, last, (index - start) / (stop - start), tol)
        yield last.solution
        start = stop


def _close(a: Solution, b: Solution) -> bool:
    if a.incoherent or b.incoherent or a.equations.size != b.equations.size:
        return False
    first, second = _rates(a), _rates(b)
    apart = abs(abs(a.moments) - abs(b.moments)).max()
    return max(apart, abs(first - second).max() / (first + second).max()) <= _CHECKED_EVERY


def _rates(solution: Solution) -> Vector:
    equations, y = solution.equations, solution.y
    own = [[each.gamma, each.sigma, each.D, each.delta] for each in solution.model.members]
    return abs(
        np.concatenate([*own, equations.detunings(y), equations.gains.ravel(), *equations.forced])
    )


def _improved(guess: Solution, levels: Levels) -> tuple[Vector, Vector, Vector]:
    """y at a cheap resolution below ``levels``, J⁻¹ there, and the rounding error of y."""
    coarse = tuple(np.maximum(moved(levels, -_COARSER), guess.levels).tolist())
    linearise: Any = partial(guess.equations.linearise, levels=coarse)
    root = newton(linearise, guess.y, tol=1e-4, reach=_ASTRAY, patience=1)
    inverse = root.linear.inverse()
    return root.y, inverse, _ROUNDINGS * abs(inverse) @ root.linear.rounding


def _checked(guess: Solution, levels: Levels, tol: float) -> _Checked:
    if guess.incoherent:
        return _Checked(guess, 1.0)
    levels = tuple(np.maximum(levels, guess.levels).tolist())
    levels = levels if guess.equations.affordable(levels) else guess.levels
    y, condition = guess.y, 1.0
    with suppress(LostRootError):
        y, inverse, _ = _improved(guess, levels)
        condition = float(np.linalg.norm(inverse, np.inf))
    with suppress(LostRootError):
        return _Checked(solve(guess.equations, y, levels, tol=tol), condition)
    return _Checked(guess, condition)


def _between(
    guess: Solution, first: _Checked, last: _Checked, share: float, tol: float
) -> Solution:
    """The state at a ``share`` of the way from one checked point to the next."""
    equations, sides = guess.equations, (first, last)
    rise = np.subtract(last.solution.levels, first.solution.levels)
    full = moved(first.solution.levels, np.rint(share * rise).astype(int))
    with suppress(LostRootError):
        y, inverse, noise = _improved(guess, full)
        condition = np.linalg.norm(inverse, np.inf)
        theirs = max(own.solution.error * max(1, condition / own.condition) for own in sides)
        # One step of Newton's method at each level, whose length is the distance between them.
        for below, expected in ((2, np.inf), (1, theirs), (0, theirs / NEAR_WEIGHT)):
            residual = equations.residual(y, levels := moved(full, -below))
            y, own = y - inverse @ residual, _OWN_WEIGHT * abs(inverse) @ abs(residual)
            errors = noise + np.maximum(own, min(expected, 1) / len(equations.units) ** 0.5)
            if (solution := Solution(equations, y, errors, levels)).error <= tol:
                return solution
    return _checked(guess, full, tol).solution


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
