"""Bifurcations of orbits: a multiplier that crosses the unit circle, or a period without end."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fpsolver.dynamics import floquet
from fpsolver.dynamics.branches import Event
from fpsolver.dynamics.convergence import SAFETY, Solved, converged
from fpsolver.dynamics.orbit_curve import Point, Sample, measured
from fpsolver.dynamics.recurrence import gap_between, motion
from fpsolver.dynamics.shooting import Shooting
from fpsolver.dynamics.stepping import Real, Resolution, Stepper
from fpsolver.dynamics.symmetry import lasting
from fpsolver.numerics.continuation import Node, Step, axis
from fpsolver.numerics.newton import LostRootError

# A crossing is bracketed to this length along the curve, before the resolution is raised.
_BRACKET = 1e-4
# A multiplier with a larger error than this shows no crossing.
_UNCLEAR = 0.05
# An orbit lingers at a stationary state where it is this many times slower than at its fastest.
_LINGERING = 20.0
# Up to a fold the period grows as 1/√distance. Two slopes of that law must agree to this share.
_LAW = 0.05
# The branch is followed to this share of the parameter's unit from there, for a figure with no gap.
_DRAWN = 3e-3
# What is left to a saddle's infinite period is judged from periods down to this share of the last.
_LAST_PERIODS = 0.85
# Shooting past a saddle takes the parameter no nearer than this share of its unit.
_NEAREST = 1e-7
# A branch that is lost further than this from its limit is not said to have one.
_FARTHEST = 1e-3


class Crossing(NamedTuple):
    """``multiplier`` is on the unit circle at ``node``, and ``vector`` is its disturbance."""

    event: Event
    node: Node
    vector: Real


def crossings(step: Step, tol: float) -> Iterator[Crossing]:
    """Each multiplier, or pair of them, that passes the unit circle in ``step``."""
    ends = [node.linear.multipliers for node in (step.before, step.after)]
    rank, last = sorted(each.growing for each in ends)
    while rank < last:
        if any(
            rank >= len(each.values)
            or each.errors[rank] > _UNCLEAR * max(abs(each.values[rank]), 1)
            for each in ends
        ):
            return

        def excess(node: Node, rank: int = rank) -> float:
            return math.log(abs(node.linear.multipliers.values[rank]))

        try:
            node = step.zero(excess, _BRACKET)
        except LostRootError:
            node = min(step.before, step.after, key=lambda node: abs(excess(node)))
        found = node.linear.multipliers
        multiplier = found.values[rank]
        turned = step.before.tangent[-1] * step.after.tangent[-1] < 0
        kind = "orbit fold" if turned else "branch point"
        kind = "torus" if multiplier.imag else "period doubling" if multiplier.real < 0 else kind
        slope = (excess(step.after) - excess(step.before)) / float(np.linalg.norm(step.chord))
        yield Crossing(
            _event(kind, step, node, multiplier, slope, tol), node, found.vectors[rank].real
        )
        rank += 2 if multiplier.imag else 1


class _Critical:
    """The orbit next to ``equations.y`` on which ``multiplier`` has the size 1, by secants.

    Its logarithm grows by about ``slope`` along the unit ``tangent``.
    """

    def __init__(
        self, equations: Shooting, tangent: Real, multiplier: complex, slope: float, tol: float
    ) -> None:
        assert equations.family
        self.tangent, self.slope, self.multiplier = tangent, slope, multiplier
        unit, origin, way, last = equations.family.units[0], equations.y, 0.0, None
        for _ in range(6):
            self.solved = Solved(equations, tol / 10, tangent, origin + way * tangent)
            found = floquet.multipliers(self.solved.shot, 1, min(max(tol / 10, 1e-9), 1e-6))
            index = abs(found.values - self.multiplier).argmin()
            self.multiplier, excess = found.values[index], math.log(abs(found.values[index]))
            self.loop = self.solved.loop
            angle = abs(cmath.phase(self.multiplier)) if self.multiplier.imag else 2 * math.pi
            here = np.array([way, excess, self.solved.shot.y[-1] * unit, angle / self.loop.period])
            if last is not None and abs(way - last[0]) > 1e-6:
                self.slope, self.rates = (
                    (excess - last[1]) / (way - last[0]),
                    (here - last)[2:] / (way - last[0]),
                )
            elif last is None:
                self.rates = None
            shift, doubt = -excess / self.slope, found.errors[index] / abs(self.slope)
            known = self.rates is not None
            rates = self.rates if known else np.array([tangent[-1] * unit, 0.0])
            # What a straight line over the last shift may be wrong by.
            spans = np.array(
                [
                    abs(rates[0]) + unit * abs(shift) + unit * abs(way),
                    abs(rates[1]) + (0 if known else 20 * here[3]),
                ]
            )
            left = abs(shift) * (min(20 * abs(way - last[0]), 1.0) if known else 1.0)
            self.value, self.frequency = here[2:] + rates * shift
            self.uncertainty, self.frequency_error = spans * (
                left + doubt
            ) + self.solved.uncertainty * np.array([unit, here[3]]) / max(self.loop.period, 1)
            self.frequency_error += (
                found.errors[index] / self.loop.period * bool(self.multiplier.imag)
            )
            if spans[0] * left <= tol / 10 or abs(shift) <= doubt:
                return
            way, last = way + shift, here

    def distance(self, other: _Critical) -> float:
        return abs(self.value - other.value)


def _event(
    kind: str, step: Step, node: Node, multiplier: complex, slope: float, tol: float
) -> Event:
    curve, place = node.equations, float(node.y[-1])
    family, loop = curve.family, curve.loop(node.y)
    here = Shooting(loop, family, place, like=curve)

    class Rough(NamedTuple):
        solved: Solved
        tangent: Real
        multiplier: complex
        slope: float
        loop: object

    def solve(near: _Critical, resolution: Resolution) -> _Critical:
        equations = near.solved.at(resolution)
        tangent = equations.carried(near.tangent, near.solved.equations)
        return _Critical(equations, tangent, near.multiplier, near.slope, tol)

    rough = Rough(Solved(here, 1e-4, node.tangent), node.tangent, multiplier, slope, loop)
    first = Resolution.guess(loop.stepper.model, max(-math.log10(tol), 5), curve.levels)
    try:
        fine, coarse, error = converged(solve, rough, first, tol)
    except LostRootError:  # all that is known is that the crossing lies within the step
        sample = measured(rough.solved, family.values(node.y)[0], math.nan, None)
        angle = abs(cmath.phase(multiplier)) if kind == "torus" else 2 * math.pi
        error = float(np.linalg.norm(step.chord)) * family.units[0]
        return event_at(kind, sample, error, angle / loop.period, math.nan)
    blur = SAFETY * abs(fine.frequency - coarse.frequency) + fine.frequency_error
    return event_at(
        kind, measured(fine.solved, fine.value, error, None), error, fine.frequency, blur
    )


def event_at(kind: str, sample: Sample, error: float, frequency: float, blur: float) -> Event:
    return Event(
        kind=kind,
        value=float(sample.value),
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
    if len(trail) < 4 or not lingers(node.linear):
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
    # Next to a saddle the parameter settles exponentially in the period.
    family = node.equations.family
    earlier = np.flatnonzero(periods < _LAST_PERIODS * periods[-1])
    left = SAFETY * abs(values[earlier[-1] :] - values[-1]).max() if earlier.size else math.inf
    if left > max(tol / 2, (_FARTHEST if last else _NEAREST) * family.units[0]) or not lingers(
        node.linear, 3
    ):
        return None
    return _at_saddle(node, left)


def _ends_on(fold: Event, values: Real, periods: Real, node: Node) -> bool:
    """Whether the orbit runs into the pair of states that ``fold`` gives birth to."""
    point, distances = node.linear, (values - fold.value) * np.sign(values[0] - fold.value)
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


def _at_saddle(node: Node, left: float) -> Event:
    """The parameter at the period of ``node``, which is within ``left`` of its limit."""
    curve = node.equations
    family, loop = curve.family, curve.loop(node.y)

    def held(equations: Shooting) -> _Held:
        solved = _Held(equations, 1e-4, axis(len(equations.y), equations.size))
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
    point = node.linear
    moments = point.path.moments[0][point.speeds.argmin(), :, : loop.stepper.model.harmonics]
    return Event(
        kind="infinite period",
        value=family.values(solved.shot.y if solved else node.y)[0],
        error=left + error,
        R=float(abs(loop.stepper.model.shares @ moments[:, 0])),
        moments=moments,
        rotation=loop.stepper.symmetry.frame + (loop.turn / loop.period if curve.free == 2 else 0),
    )
