"""Orbits along a parameter: the equations that are followed, and what is kept of each point."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpsolver.dynamics import floquet
from fpsolver.dynamics.convergence import MOST_WORK, SAFETY, Solved, work
from fpsolver.dynamics.recurrence import motion, repeated, speeds
from fpsolver.dynamics.shooting import Loop, Shooting, Shot
from fpsolver.dynamics.stepping import Complex, Path, Real, Resolution
from fpsolver.errors import ConvergenceError
from fpsolver.model.family import Family
from fpsolver.model.models import System
from fpsolver.numerics.continuation import Node, axis, corrected
from fpsolver.numerics.newton import LostRootError
from fpsolver.numerics.refinement import Levels, moved

# A branch is followed with the most of these digits for which Σ n_max² · size, a measure of the
# work, stays below this. Each point is then solved a level finer.
_DIGITS, _CHEAP = (7.0, 6.0, 5.0), 1e4
# Where that changes the moments by more than this, the resolution rises for good.
WORST = 1e-4
# The multipliers that decide stability are found to this accuracy.
_ACCURACY = 1e-4
# The longest step, and its share of the size of an orbit that shrinks, which must not pass 0.
_LONGEST, _SHRINKING = 0.2, 0.3
# A tangent with less than this along the parameter is that of a curve near a fold.
_UPRIGHT = 0.01
# The state moves to the slowest point of the orbit once it is this many times faster than that.
_FASTER = 3.0


def working_resolution(model: System, levels: Levels) -> Resolution:
    for digits in _DIGITS:
        resolution = Resolution.guess(model, digits, levels)
        if sum(n_max**2 * size for n_max, size in resolution.modes) < _CHEAP:
            break
    return resolution


class Point(Shot):
    """A linearisation that also knows the orbit's multipliers and size."""

    @cached_property
    def multipliers(self) -> floquet.Multipliers:
        return floquet.multipliers(self, 1, _ACCURACY)

    @cached_property
    def sizes(self) -> tuple[float, float]:
        """How far the orbit is from a stationary state, and from one of half its period."""
        symmetry = self.loop.stepper.symmetry
        whole = math.inf if symmetry.cycle else motion(self.path.moments[0], symmetry.order)
        return whole, repeated(self.path, symmetry, 2)[0]

    @cached_property
    def speeds(self) -> Real:
        """Of the moments in each time step, but for a turn. Not for a repeating forcing."""
        return speeds(self.path, self.loop.stepper.symmetry.order)


class OrbitCurve(Shooting):
    """``Shooting`` with a parameter. After each step it is set up anew about the latest orbit."""

    family: Family
    tol, first_step, least_step, most_steps = 1e-4, 0.03, 1e-4, 400
    # How many levels the resolution has been raised, and whether the orbit is getting smaller.
    levels: Levels = (0, 0, 0)
    shrinking = False

    def linearise(self, y: Real) -> Point:
        return Point(self, y)

    def start(self, direction: Real) -> Node:
        """The root on the plane through ``y`` across ``direction``, heading that way."""
        self.linearise(self.y).multipliers  # noqa: B018  (for the response that it leaves)
        return corrected(self, self.y, self._gauged(direction), tol=self.tol / 10, reach=0.5)

    def position(self, y: Real) -> Real:
        known = self.__dict__.setdefault("_positions", {})
        if (key := y.tobytes()) not in known:
            known[key] = position_of(self.loop(y), self.shoot(y)[1], y[-1])
        return known[key]

    def longest_step(self, node: Node) -> float:
        return min(_LONGEST, _SHRINKING * min(node.linear.sizes)) if self.shrinking else _LONGEST

    def adapted(self, node: Node) -> Node:
        loop, tangent, point = self.loop(node.y), node.tangent, node.linear
        wanted = working_resolution(loop.stepper.model, self.levels)
        ratios = np.divide(wanted.modes, loop.stepper.resolution.modes)
        if work(loop, wanted) > MOST_WORK / 10:
            raise ConvergenceError(f"a period of {loop.period:.4g} is past the limit on work")
        shifted = bool(self.free) and point.speeds[0] > _FASTER * point.speeds.min()
        if shifted:  # there a shift in time, which a long period makes large, hardly shows
            loop, tangent = self._from_slowest(node)
        if resized := ratios.max() > 1.1 or ratios.max() < 0.7:
            loop = loop.at(wanted)
        new = OrbitCurve(loop, self.family, float(node.y[-1]))
        new.levels, new.shrinking, tangent = self.levels, self.shrinking, new.carried(tangent, self)
        if shifted or (resized and ratios.min() < 1):
            return new.start(tangent)
        new.inherit(self)
        if resized:
            return corrected(new, new.y, new._gauged(tangent), reach=0.5)
        return Node(new, new.y, new._gauged(tangent), point)

    def _gauged(self, direction: Real) -> Real:
        """``direction`` plus the shift and turn that meet the phase conditions, at length 1."""
        neutral, direction = self.neutral(self.anchor), direction.copy()
        amounts = (
            np.linalg.lstsq(self.conditions @ neutral.T, self.conditions @ direction[: self.size])[
                0
            ]
            if self.free
            else np.zeros(0)
        )
        direction[: self.size] -= amounts @ neutral
        return direction / np.linalg.norm(direction)

    def _from_slowest(self, node: Node) -> tuple[Loop, Real]:
        """The orbit and the tangent of the curve, from the orbit's slowest point."""
        time, step = node.linear.path.times[0][1 + node.linear.speeds.argmin()], 1e-6
        here, near = (self.loop(node.y + shift * node.tangent).later(time) for shift in (0, step))
        return here, np.append(self.weights * (near.x - here.x) / step, node.tangent[self.size :])


class Sample(NamedTuple):
    """One orbit of a branch. The last column of ``extremes`` is the whole's."""

    value: float
    period: float
    R: float
    extremes: Real
    moments: Complex
    rotation: float
    error: float
    stable: bool | None


def sampled(node: Node, *, fold: bool = False) -> Sample:
    """The orbit at ``node``, solved a level finer, with the error that it has at its value."""
    equations, point = node.equations, node.linear
    family, loop, place = equations.family, equations.loop(node.y), float(node.y[-1])
    here = Shooting(loop, family, place, like=equations)
    # Where the curve is about to turn back, a finer one may not reach this parameter.
    upright = fold or abs(node.tangent[-1]) < _UPRIGHT
    normal = node.tangent if upright and place not in family.bounds[-1] else axis(len(node.y), -1)
    coarse = Solved(here, 1e-7, normal)
    finer = coarse.at(loop.stepper.resolution.raised((1, 1, 1)))
    try:
        fine = Solved(finer, 1e-7, finer.carried(normal, here))
    except LostRootError:
        fine, error = coarse, math.nan
    else:
        shift = abs(fine.shot.y[-1] - coarse.shot.y[-1])
        along = shift / max(abs(node.tangent[-1]), math.sqrt(shift) * fold, shift, 1e-300)
        error = SAFETY * (fine.distance(coarse) + max(loop.period, 1) * along) + fine.uncertainty
        if abs(fine.extremes - coarse.extremes).max() > WORST / min(
            abs(node.tangent[-1]) / _UPRIGHT + 0.1, 1
        ):
            equations.levels = moved(equations.levels, (1, 1, 0))
    if not upright:
        fine.shot.y[-1] = place
    found = point.multipliers
    stable = floquet.is_stable(found._replace(errors=found.errors + _ACCURACY), loop.stepper.model)
    return measured(fine, family.values(fine.shot.y)[0], error, stable)


def measured(solved: Solved, value: float, error: float, stable: bool | None) -> Sample:
    stepper, _, period, turn = solved.loop
    t = np.unique(np.concatenate(solved.path.times))
    Z, frame = solved.order(t), stepper.symmetry.frame
    # Of the rates that differ by whole turns in a period, that of the most ordered population.
    winding = np.unwrap(np.angle(Z[:, abs(Z).min(axis=0).argmax()]))
    turn += 2 * math.pi * round((winding[-1] - winding[0] - turn) / (2 * math.pi))
    harmonics = np.arange(1, stepper.model.harmonics + 1)
    moments = solved.path.moments[0][0, :, : len(harmonics)]
    return Sample(
        value=value,
        period=period,
        R=float(np.trapezoid(abs(Z[:, -1]), t) / period),
        extremes=solved.extremes,
        moments=moments * np.exp(1j * harmonics * frame * stepper.symmetry.start),
        rotation=frame + turn / period,
        error=error,
        stable=stable,
    )


def position_of(loop: Loop, path: Path, place: float) -> Real:
    """The parameter, the period, and time averages that no shift or allowed turn changes."""
    t, order = np.linspace(0, loop.period, 257), loop.stepper.symmetry.order
    Z = path.at(t)
    squares = np.trapezoid(abs(Z) ** 2, t, axis=0).ravel() / loop.period
    phase = np.trapezoid(Z[..., 0] ** order, t, axis=0) / loop.period if order else np.zeros(0)
    return np.concatenate(
        [[place, math.log(loop.period)], np.sqrt(squares), phase.real, phase.imag]
    )
