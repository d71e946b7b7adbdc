"""Orbits along a parameter: the equations that are followed, and what is kept of each point."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpsolver.dynamics.orbits import floquet
from fpsolver.dynamics.orbits.convergence import MOST_WORK, SAFETY, Solved, work
from fpsolver.dynamics.orbits.recurrence import motion, repeated, speeds
from fpsolver.dynamics.orbits.shooting import Loop, Shooting, Shot
from fpsolver.dynamics.orbits.stepping import Complex, Real, Resolution
from fpsolver.errors import ConvergenceError
from fpsolver.model.family import Family
from fpsolver.model.models import System
from fpsolver.numerics.continuation import Node, corrected
from fpsolver.numerics.newton import LostRootError
from fpsolver.numerics.refinement import Levels, moved

# A branch is followed with the most of these digits for which Σ n_max² · size, a measure of the
# work, stays below this. Each point is then solved a level finer.
_DIGITS, _CHEAP = (7.0, 6.0, 5.0), 3e3
# Where that changes the moments by more than this, the resolution rises for good.
WORST = 1e-4
# The multipliers that decide stability are found to this accuracy.
_ACCURACY = 1e-4
# The longest step, which changes the period by a quarter at most.
_LONGEST = 0.25
# Newton's method adds less than this to the error of a point.
_POINT_TOL = 2e-5
# A tangent with less than this along the parameter is that of a curve near a fold.
_UPRIGHT = 0.01
# The state moves to the slowest point of the orbit once it is this many times faster than that.
_FASTER = 3.0
# Where the moments pause they fix the phase along the orbit poorly, and the curve can fold back on
# itself. So the state moves to the fastest point once this share of a step is a shift of phase.
_SLIDING = 0.8
# After a move to the fastest point it stays there for so many steps.
_STAY = 8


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
    def position(self) -> Real:
        """The parameter, the period, and time averages that no shift or allowed turn changes."""
        period, order = self.loop.period, self.loop.stepper.symmetry.order
        Z = self.path.at(np.arange(256) * period / 256)
        sizes = np.sqrt((abs(Z) ** 2).mean(axis=0)).ravel()
        phase = (Z[..., 0] ** order).mean(axis=0) if order else np.zeros(0)
        return np.concatenate([[self.y[-1], math.log(period)], sizes, phase.real, phase.imag])

    @cached_property
    def speeds(self) -> Real:
        """Of the moments in each time step, but for a turn. Not for a repeating forcing."""
        return speeds(self.path, self.loop.stepper.symmetry.order)


class OrbitCurve(Shooting):
    """``Shooting`` with a parameter. After each step it is set up anew about the latest orbit."""

    family: Family
    tol, first_step, least_step, most_steps = 1e-5, 0.03, 1e-4, 400
    # How many levels the resolution has been raised, and twice the longest next step.
    levels: Levels = (0, 0, 0)
    room = math.inf
    staying = 0
    # How the period and the parameter changed along the curve, where these equations were set up.
    heading: Real | None = None

    def linearise(self, y: Real) -> Point:
        return Point(self, y)

    def start(self, direction: Real) -> Node:
        """The root on the plane through ``y`` across ``direction``, heading that way."""
        floquet.multipliers(self.point(self.y), 1, 1e-3)  # for the response that it leaves
        return corrected(
            self, self.y, self._gauged(direction, self.point(self.y)), tol=self.tol / 10, reach=0.5
        )

    def point(self, y: Real) -> Point:
        """The linearisation at the root ``y`` itself. A node has that of Newton's last guess."""
        if (key := y.tobytes()) not in self._points:
            self._points[key] = self.linearise(y.copy())
        return self._points[key]

    @cached_property
    def _points(self) -> dict[bytes, Point]:
        return {}

    def position(self, y: Real) -> Real:
        return self.point(y).position

    def longest_step(self, node: Node) -> float:
        return min(_LONGEST, self.room / 2)

    def adapted(self, node: Node) -> Node:
        loop, tangent, point = self.loop(node.y), node.tangent, point_of(node)
        wanted = working_resolution(loop.stepper.model, self.levels)
        ratios = np.divide(wanted.modes, loop.stepper.resolution.modes)
        if work(loop, wanted) > MOST_WORK / 10:
            raise ConvergenceError(f"a period of {loop.period:.4g} is past the limit on work")
        if self.free and self.staying < _STAY and self._sliding(node) > _SLIDING:
            node = self.from_fastest(node)
            # The step may have gone round such a fold already.
            backwards = self.heading is not None and node.tangent[self.size :] @ self.heading < 0
            return node.equations.adapted(node.reversed() if backwards else node)
        shifted = self.free and not self.staying and point.speeds[0] > _FASTER * point.speeds.min()
        if shifted:  # there a shift in time, which a long period makes large, hardly shows
            loop, tangent = self._from(node, point.speeds.argmin())
        if resized := ratios.max() > 1.1 or ratios.max() < 0.7:
            loop = loop.at(wanted)
        new = OrbitCurve(loop, self.family, float(node.y[-1]))
        new.levels, new.room, tangent = self.levels, self.room, new.carried(tangent, self)
        new.staying, new.heading = max(self.staying - 1, 0), tangent[new.size :]
        if shifted or (resized and ratios.min() < 1):
            return new.start(tangent)
        new.inherit(self)
        if resized:
            return corrected(new, new.y, new._gauged(tangent, new.point(new.y)), reach=0.5)
        new._points[new.y.tobytes()] = point
        return Node(new, new.y, new._gauged(tangent, point), point)

    def from_fastest(self, node: Node) -> Node:
        """``node`` again, at a point of the orbit that shows more of its change along the curve.

        The slowest point may hardly move, and then a mere turn of the period is a sharp corner.
        """
        loop, tangent = self._from(node, point_of(node).speeds.argmax())
        new = OrbitCurve(loop, self.family, float(node.y[-1]))
        new.levels, new.staying = self.levels, _STAY
        return new.start(new.carried(tangent, self))

    def _sliding(self, node: Node) -> float:
        """The share of the tangent that only moves the state along its orbit."""
        along = np.linalg.qr(point_of(node).neutral.T)[0]
        return float(np.linalg.norm(node.tangent[: self.size] @ along))

    def _gauged(self, direction: Real, point: Point) -> Real:
        """``direction`` plus the shift and turn that meet the phase conditions, at length 1."""
        neutral, direction = point.neutral, direction.copy()
        if self.free:
            inverse = np.linalg.pinv(self.conditions @ neutral.T)
            direction[: self.size] -= inverse @ (self.conditions @ direction[: self.size]) @ neutral
        return direction / np.linalg.norm(direction)

    def _from(self, node: Node, index: np.intp) -> tuple[Loop, Real]:
        """The orbit and the tangent of the curve, from the end of the time step ``index``."""
        time, step = point_of(node).path.times[0][1 + index], 1e-6
        here, near = (self.loop(node.y + shift * node.tangent).later(time) for shift in (0, step))
        return here, np.append(self.weights * (near.x - here.x) / step, node.tangent[self.size :])


def point_of(node: Node) -> Point:
    return node.equations.point(node.y)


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
    equations, point = node.equations, point_of(node)
    family, loop, place, coarse = equations.family, point.loop, float(node.y[-1]), Solved(point)
    finer, slope = loop.stepper.resolution.raised((1, 1, 1)), abs(node.tangent[-1])
    try:
        # Where the curve is about to turn back, a finer one may not reach this parameter.
        if (fold or slope < _UPRIGHT) and place not in family.bounds[-1]:
            free = coarse.at(finer)
            fine = Solved.near(free, _POINT_TOL, free.carried(node.tangent, equations))
            shift, place = abs(fine.shot.y[-1] - place), fine.shot.y[-1]
        else:
            held = Shooting(loop.at(finer), like=point.equations)
            fine, shift = Solved.near(held, _POINT_TOL), 0.0
    except LostRootError:
        fine, error = coarse, math.nan
    else:
        along = shift / max(slope, math.sqrt(shift) * fold, shift, 1e-300)
        error = SAFETY * (fine.distance(coarse) + max(loop.period, 1) * along) + fine.uncertainty
        if abs(fine.extremes - coarse.extremes).max() * min(max(slope, _UPRIGHT) * 10, 1) > WORST:
            equations.levels = moved(equations.levels, (1, 1, 0))
    found = point.multipliers
    stable = floquet.is_stable(found._replace(errors=found.errors + _ACCURACY), loop.stepper.model)
    return measured(fine, family.values([place])[0], error, stable)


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
