"""Bifurcations of orbits: a multiplier that crosses the unit circle, or a period without end."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fpsolver.dynamics.branches import Event
from fpsolver.dynamics.orbits import floquet
from fpsolver.dynamics.orbits.convergence import SAFETY, Solved, converged
from fpsolver.dynamics.orbits.orbit_curve import Point, measured, point_of
from fpsolver.dynamics.orbits.recurrence import gap_between, motion
from fpsolver.dynamics.orbits.shooting import Loop, Shooting
from fpsolver.dynamics.orbits.stepping import Real, Resolution, Stepper
from fpsolver.dynamics.orbits.symmetry import lasting
from fpsolver.numerics.continuation import Node, Step, axis
from fpsolver.numerics.newton import LostRootError

# A crossing is bracketed to this length along the curve, before the resolution is raised.
_BRACKET = 1e-4
# From there a few secants find it. One that is longer than this has lost it.
_MOST_SECANTS, _FARTHEST_SHIFT = 6, 0.05
# A bound on the relative change of a slope along a unit of the curve's length.
_BENDING = 20.0
# A multiplier with a larger error than this shows no crossing.
_UNCLEAR = 0.05
# One that is this far from the circle is on that side at any resolution.
_CLEAR = 1e-3
# An orbit lingers at a stationary state where it is this many times slower than at its fastest.
_LINGERING = 20.0
# Up to a fold the period grows as 1/√distance. Two slopes of that law must agree to this share.
_LAW = 0.05
# The branch is followed to this share of the parameter's unit from there, for a figure with no gap.
_DRAWN = 3e-3
# What is left to a saddle's infinite period is judged from periods down to this share of the last.
_LAST_PERIODS = 0.85
# Shooting past a saddle takes the parameter no nearer than this share of its unit.
_NEAREST = 1e-8
# A branch that is lost further than this from its limit is not said to have one.
_FARTHEST = 1e-3


class Crossing(NamedTuple):
    """``multiplier`` is on the unit circle at ``node``, and ``vector`` is its disturbance."""

    event: Event
    node: Node
    vector: Real


def crossings(step: Step, tol: float) -> Iterator[Crossing]:
    """Each multiplier, or pair of them, that passes the unit circle in ``step``."""
    ends = [point_of(node).multipliers for node in (step.before, step.after)]
    rank, last = sorted(each.growing for each in ends)
    while rank < last:
        if any(
            rank >= len(each.values)
            or each.errors[rank] > _UNCLEAR * max(abs(each.values[rank]), 1)
            for each in ends
        ):
            return

        def excess(node: Node, rank: int = rank) -> float:
            return math.log(abs(point_of(node).multipliers.values[rank]))

        try:
            node = step.zero(excess, _BRACKET)
        except LostRootError:
            node = min(step.before, step.after, key=lambda node: abs(excess(node)))
        found = point_of(node).multipliers
        multiplier = found.values[rank]
        turned = step.before.tangent[-1] * step.after.tangent[-1] < 0
        kind = "orbit fold" if turned else "branch point"
        kind = "torus" if multiplier.imag else "period doubling" if multiplier.real < 0 else kind
        slope = (excess(step.after) - excess(step.before)) / float(np.linalg.norm(step.chord))
        event = _event(kind, step, node, multiplier, slope, tol)
        # One that could not be located is believed only if both ends are clear of the circle.
        clear = min(abs(excess(step.before)), abs(excess(step.after))) > _CLEAR
        if clear or not math.isnan(event.frequency_error):
            yield Crossing(event, node, found.vectors[rank].real)
        rank += 2 if multiplier.imag else 1


class _Trial(NamedTuple):
    """An orbit near a crossing, the ``tangent`` of its curve, and the critical ``multiplier``.

    The logarithm of that multiplier's size grows by about ``slope`` along the tangent.
    """

    solved: Solved
    tangent: Real
    multiplier: complex
    slope: float
    # The parameter and the frequency at the crossing, and their errors but for the resolution's.
    estimates: Real = np.full(2, np.nan)
    doubts: Real = np.full(2, np.inf)

    @property
    def loop(self) -> Loop:
        return self.solved.loop

    @property
    def uncertainty(self) -> float:
        return float(self.doubts[0])

    def distance(self, other: _Trial) -> float:
        return float(abs(self.estimates[0] - other.estimates[0]))


def _frequency(multiplier: complex, period: float) -> float:
    """That of the torus for a complex multiplier, and otherwise that of the orbit."""
    return (abs(cmath.phase(multiplier)) if multiplier.imag else 2 * math.pi) / period


def _critical(near: _Trial, resolution: Resolution, tol: float) -> _Trial:
    """The crossing at another ``resolution``, by the secant method along the tangent."""
    equations, multiplier, slope = near.solved.at(resolution), near.multiplier, near.slope
    assert equations.family
    tangent, unit = (
        equations.carried(near.tangent, near.solved.equations),
        equations.family.units[0],
    )
    way, last = 0.0, None
    for _ in range(_MOST_SECANTS):
        solved = Solved.near(equations, tol / 10, tangent, equations.y + way * tangent)
        found = floquet.multipliers(solved.shot, 1, min(max(tol / 10, 1e-9), 1e-6))
        index = abs(found.values - multiplier).argmin()
        multiplier, noise = found.values[index], found.errors[index]
        excess, period = math.log(abs(multiplier)), solved.loop.period
        here = np.array([way, excess, solved.shot.y[-1] * unit, _frequency(multiplier, period)])
        # How fast the parameter and the frequency change along the way, and how sure that is.
        rates, slack = np.array([tangent[-1] * unit, 0.0]), 1.0
        if last is not None and abs(excess - last[1]) > 100 * noise:
            slope, *changes = (here - last)[1:] / (way - last[0])
            rates, slack = np.array(changes), min(_BENDING * abs(way - last[0]) + 0.02, 1.0)
        shift, blur = -excess / slope, noise / abs(slope)
        scales = abs(rates) + np.array([unit * (abs(shift) + _BRACKET), here[3] * slack]) * _BENDING
        left = scales * slack * abs(shift)
        if left[0] <= tol / 10 or abs(shift) <= blur:
            rounding = solved.uncertainty / max(period, 1) * np.array([unit, here[3]])
            doubts = left + scales * blur + rounding + [0, noise / period * bool(multiplier.imag)]
            return _Trial(solved, tangent, multiplier, slope, here[2:] + rates * shift, doubts)
        if abs(shift) > _FARTHEST_SHIFT:
            break
        way, last = way + shift, here
    raise LostRootError("the multiplier does not reach the unit circle")


def _event(
    kind: str, step: Step, node: Node, multiplier: complex, slope: float, tol: float
) -> Event:
    curve = node.equations
    family, loop = curve.family, curve.loop(node.y)

    rough = _Trial(Solved(point_of(node)), node.tangent, multiplier, slope)
    first = Resolution.guess(loop.stepper.model, min(max(-math.log10(tol), 5), 11), curve.levels)
    try:
        fine, coarse, error = converged(partial(_critical, tol=tol), rough, first, tol)
    except LostRootError:  # all that is known is that the crossing lies within the step
        fine, blur = rough, math.nan
        value, frequency = family.values(node.y)[0], _frequency(multiplier, loop.period)
        error = float(np.linalg.norm(step.chord)) * family.units[0]
    else:
        value, frequency = fine.estimates
        blur = SAFETY * abs(frequency - coarse.estimates[1]) + fine.doubts[1]
    sample = measured(fine.solved, value, error, None)
    return Event(
        kind=kind,
        value=float(value),
        error=float(error),
        frequency=float(frequency),
        frequency_error=float(blur),
        R=sample.R,
        moments=sample.moments,
        rotation=sample.rotation,
    )


def lingers(point: Point, times: float = 1.0) -> bool:
    """Whether the orbit spends its time next to a stationary state."""
    return (
        bool(point.equations.free) and point.speeds.max() > times * _LINGERING * point.speeds.min()
    )


def infinite_period(
    trail: Sequence[tuple[float, float]],
    node: Node,
    folds: Sequence[Event],
    tol: float,
    *,
    last: bool,
) -> Event | None:
    """The end of a branch whose period grows without bound, once that is established.

    ``trail`` holds the parameter and the period of each node up to ``node``. If it is the ``last``
    that can be had, a rougher answer will do.
    """
    if len(trail) < 4 or not lingers(point_of(node)):
        return None
    values, periods = np.array(trail).T
    if not (np.diff(periods[-4:]) > 0).all():
        return None
    for fold in folds:
        if _ends_on(fold, values[-3:], periods[-3:], node):
            same = {
                name: getattr(fold, name) for name in ("value", "error", "R", "moments", "rotation")
            }
            return Event(kind="infinite period", **same)
    beyond, left = _remainder(values, periods)
    allowed = max(tol / 2, (_FARTHEST if last else _NEAREST) * node.equations.family.units[0])
    return (
        _at_saddle(node, beyond, left) if left <= allowed and lingers(point_of(node), 3) else None
    )


def _remainder(values: Real, periods: Real) -> tuple[float, float]:
    """How much further the parameter goes as the period grows, and the error of that.

    Past a saddle it settles exponentially in the period. Past a focus it also swings about its
    limit, and then only the last swing is known.
    """
    earlier = np.flatnonzero(periods < _LAST_PERIODS * periods[-1])
    swing = 3 * abs(values[earlier[-1] :] - values[-1]).max() if earlier.size else math.inf
    limits = [_limit(values[part], periods[part]) for part in (slice(-4, -1), slice(-3, None))]
    beyond = limits[1] - values[-1]
    error = SAFETY * abs(limits[1] - limits[0]) + 0.05 * abs(beyond)
    return (beyond, error) if error < swing else (0.0, swing)


def _limit(values: Real, periods: Real) -> float:
    """That of the exponential through three points, or NaN if they do not level off."""
    (first, second), (before, after) = np.diff(values), np.diff(periods)
    if not (first * second > 0 and abs(first / before) > 1.5 * abs(second / after)):
        return math.nan

    def mismatch(rate: float) -> float:
        return math.expm1(rate * before) + first / second * math.expm1(-rate * after)

    rate = brentq(mismatch, 1e-3 / periods[-1], math.log(first / second + 2) / before)
    return values[-1] + second / math.expm1(rate * after)


def _ends_on(fold: Event, values: Real, periods: Real, node: Node) -> bool:
    """Whether the orbit runs into the pair of states that ``fold`` gives birth to."""
    point, distances = point_of(node), (values - fold.value) * np.sign(values[0] - fold.value)
    if not (distances[-1] > 0 and (np.diff(distances) < 0).all()):
        return False
    slopes = np.diff(distances**-0.5) / np.diff(periods)
    stepper, order = point.loop.stepper, point.loop.stepper.symmetry.order
    slowest = point.path.moments[0][point.speeds.argmin(), :, : fold.moments.shape[1]]
    near = gap_between(slowest, fold.moments, order)[0] < 0.1 * point.sizes[0]
    if (
        not near
        or distances[-1] > _DRAWN * node.equations.family.units[0]
        or abs(slopes[1] / slopes[0] - 1) > _LAW
    ):
        return False
    if point.multipliers.growing:
        return True
    # An orbit that passes beside the pair looks the same from afar, but lives on at the fold.
    at_fold = Stepper(
        lasting(node.equations.family.at(fold.value), idle=True), stepper.resolution, stepper
    )
    x = point.loop.later(point.path.times[0][1 + point.speeds.argmax()]).x
    moments = at_fold.march(x, 4 * point.loop.period)[1].moments[0]
    return motion(moments[len(moments) // 4 :], order) < point.sizes[0] / 2


class _Held(Solved):
    """An orbit of a given period, which is judged by its parameter alone."""

    def distance(self, other: Solved) -> float:
        assert self.equations.family
        return abs(self.shot.y[-1] - other.shot.y[-1]) * self.equations.family.units[0]


def _at_saddle(node: Node, beyond: float, left: float) -> Event:
    """The limit lies ``beyond`` the parameter at the period of ``node``, to within ``left``."""
    curve = node.equations
    family, loop = curve.family, curve.loop(node.y)

    def held(equations: Shooting) -> _Held:
        solved = _Held.near(equations, 1e-4, axis(len(equations.y), equations.size))
        solved.uncertainty = left / 10
        return solved

    solved, error = None, _FARTHEST * family.units[0]
    try:
        solved = held(Shooting(loop, family, float(node.y[-1]), like=curve))
        solved, _, error = converged(
            lambda near, at: held(near.at(at)), solved, loop.stepper.resolution, left
        )
    except LostRootError:
        pass
    point = point_of(node)
    moments = point.path.moments[0][point.speeds.argmin(), :, : loop.stepper.model.harmonics]
    return Event(
        kind="infinite period",
        value=family.values(solved.shot.y if solved else node.y)[0] + beyond,
        error=left + error,
        R=float(abs(loop.stepper.model.shares @ moments[:, 0])),
        moments=moments,
        rotation=loop.stepper.symmetry.frame + (loop.turn / loop.period if curve.free == 2 else 0),
    )
