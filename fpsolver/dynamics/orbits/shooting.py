"""An orbit as a root: the state after a period, turned back, less the state at the start.

The equations are never assembled. A product with their Jacobian is a finite difference of two
periods, and a solve takes a few such products: a period damps all but a few disturbances, and a
matrix of low rank that knows those few is nearly the Jacobian.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpsolver.dynamics.orbits.stepping import Path, Real, Resolution, Stepper
from fpsolver.dynamics.orbits.symmetry import lasting
from fpsolver.evolution.engine import BlowUpError
from fpsolver.model.family import Family
from fpsolver.numerics.arnoldi import Arnoldi
from fpsolver.numerics.continuation import Equations
from fpsolver.numerics.newton import LostRootError

# One-sided and central differences, at the lengths where rounding matches the curvature.
_ONE_SIDED, _CENTRAL = 3e-8, 1e-5
# A solve gains this factor at least, or stops after this many products.
GAIN, _MOST_PRODUCTS = 3e-4, 40
# The phase conditions count a coefficient this much less than its neighbour of lower n or l, so
# that they mean the same at every resolution.
_FADING = 0.25


class Loop(NamedTuple):
    """A state ``x`` that comes back after ``period``, turned by ``turn`` in its stepper's frame."""

    stepper: Stepper
    x: Real
    period: float
    turn: float

    def path(self) -> Path:
        return self.stepper.march(self.x, self.period)[1]

    def at(self, resolution: Resolution) -> Loop:
        stepper = Stepper(self.stepper.model, resolution, self.stepper)
        return self._replace(stepper=stepper, x=stepper.carried(self.x, self.stepper))

    def later(self, time: float) -> Loop:
        """The same orbit from another of its points. A repeating forcing allows whole cycles."""
        stepper, symmetry = self.stepper, self.stepper.symmetry
        turn = symmetry.cycle and symmetry.turn * time / symmetry.cycle
        return self._replace(x=stepper.turned(stepper.march(self.x, time)[0], -turn))


class Response(NamedTuple):
    """One period takes each of the orthonormal ``disturbances`` to its row of ``images``."""

    disturbances: Real
    images: Real


class Shooting(Equations):
    """The equations of the orbits next to ``loop``, which is their ``y``.

    The unknowns are z, which is x with less weight on its fine structure. There follow
    the logarithm of the period and the rate of turning, as far as the forcing leaves them free, and
    the parameter of a ``family`` as ``place``. For each free one a phase condition says where on
    the orbit the state lies. ``like`` lends its conditions and its response.
    """

    def __init__(
        self,
        loop: Loop,
        family: Family | None = None,
        place: float | None = None,
        like: Shooting | None = None,
    ) -> None:
        self.anchor, self.family, self.size = loop, family, len(loop.x)
        stepper, self.free = loop.stepper, loop.stepper.symmetry.neutral
        _, _, n, l = stepper.places
        self.weights, self.unit = (
            stepper.on_unknowns(_weights(n / stepper.model.field_harmonics, l)),
            stepper.rate(),
        )
        extras = [math.log(loop.period), loop.turn / loop.period / self.unit][: self.free]
        self.y = np.concatenate([self.weights * loop.x, extras, [] if place is None else [place]])
        self._steppers = {place: stepper}
        self.response: Response | None = None
        self.periods, self.gain = 0, GAIN
        if like is None:
            fading = _FADING ** (n / stepper.model.field_harmonics + l)
            self.conditions = np.linalg.qr((self.neutral(loop) * stepper.on_unknowns(fading)).T)[
                0
            ].T
        else:
            self.conditions = stepper.carried(like.conditions, like.anchor.stepper)
            self.inherit(like)

    def inherit(self, other: Shooting) -> None:
        self.gain = other.gain
        if other.response:
            carry, source = self.anchor.stepper.carried, other.anchor.stepper
            self.response = Response(*(carry(rows, source) for rows in other.response))

    def carried(self, vector: Real, source: Shooting) -> Real:
        """A direction in the unknowns of ``source``, in those of these equations."""
        z = self.anchor.stepper.carried(vector[: source.size], source.anchor.stepper)
        extras = vector[source.size :].copy()
        extras[1 : self.free] *= source.unit / self.unit
        return np.append(z, extras)

    def loop(self, y: Real) -> Loop:
        anchor, extras = self.anchor, y[self.size :]
        stepper = self._stepper(y) if self.family else anchor.stepper
        if stepper.symmetry.neutral != self.free:
            raise LostRootError("the forcing changes its kind")
        if self.free:
            if not abs(extras[0] - self.y[self.size]) < 1:
                raise LostRootError("the period strayed far from its guess")
            period = math.exp(extras[0])
        else:
            period = anchor.period * (stepper.symmetry.cycle / anchor.stepper.symmetry.cycle)
        turn = extras[1] * self.unit * period if self.free == 2 else anchor.turn
        return Loop(stepper, y[: self.size] / self.weights, period, turn)

    def neutral(self, loop: Loop) -> Real:
        """The change of z along the orbit and along a turn, for each that is a symmetry."""
        operator, rows = loop.stepper.operator, np.empty((self.free, self.size))
        if self.free:
            rows[0] = operator.rate(loop.x, loop.stepper.symmetry.start)
        if self.free == 2:
            rows[1] = operator.turning(loop.x)
        return rows * self.weights

    def shoot(self, y: Real) -> tuple[Real, Path]:
        """The residual at ``y``, and the moments on the way."""
        stepper, x, period, turn = self.loop(y)
        self.periods += 1
        try:
            end, path = stepper.march(x, period)
        except BlowUpError as error:
            raise LostRootError(str(error)) from None
        gap = self.weights * (stepper.turned(end, -turn) - x)
        return np.append(gap, self.conditions @ (y - self.y)[: self.size]), path

    def linearise(self, y: Real) -> Shot:
        return Shot(self, y)

    def _stepper(self, y: Real) -> Stepper:
        assert self.family
        if y[-1] not in self._steppers:
            try:
                model = lasting(self.family.model(y), idle=True)
                stepper = Stepper(model, self.anchor.stepper.resolution, self.anchor.stepper)
            except ValueError as error:
                raise LostRootError(str(error)) from None
            self._steppers = dict(list(self._steppers.items())[-3:]) | {y[-1]: stepper}
        return self._steppers[y[-1]]


class Shot:
    """The equations at ``y``: their residual, and products and solves with their Jacobian."""

    def __init__(self, equations: Shooting, y: Real) -> None:
        self.equations, self.y = equations, y
        self.residual, self.path = equations.shoot(y)

    @cached_property
    def loop(self) -> Loop:
        return self.equations.loop(self.y)

    @cached_property
    def neutral(self) -> Real:
        """At the end of the period, where the roughness of a guess has been damped."""
        equations = self.equations
        gap = self.residual[: equations.size] / equations.weights
        return equations.neutral(self.loop._replace(x=self.loop.x + gap))

    def disturbed(self, v: Real, *, precise: bool = False) -> Real:
        """What a period makes of the small change ``v`` of z, which has a length of about 1."""
        size = self.equations.size
        return self._difference(np.pad(v, (0, len(self.y) - size)), precise)[:size] + v

    def times(self, v: Real) -> Real:
        if not self.equations.family:
            return self._difference(v)
        return self._difference(np.append(v[:-1], 0.0)) + v[-1] * self._along_parameter

    def solve(self, right: Real, normal: Real | None) -> Real:
        """By GMRES, preconditioned from the left so that it measures the error of the solution."""
        nearly = self._approximate_inverse(normal)

        def operator(v: Real) -> Real:
            return nearly(self.times(v) if normal is None else np.append(self.times(v), normal @ v))

        first = nearly(right)
        length = float(np.linalg.norm(first))
        if not 0 < length < math.inf:
            return first
        space = Arnoldi(operator, first)
        for steps in range(1, _MOST_PRODUCTS + 1):
            space.grow(steps)
            last = np.linalg.norm(space.leak) * np.eye(1, steps, steps - 1)
            matrix, target = np.vstack([space.matrix, last]), np.eye(1, steps + 1)[0]
            weights = np.linalg.lstsq(matrix, target)[0]
            if space.exhausted or np.linalg.norm(matrix @ weights - target) <= self.equations.gain:
                break
        return length * weights @ space.basis

    def _difference(self, v: Real, precise: bool = False) -> Real:
        length = float(np.linalg.norm(v))
        if not length:
            return np.zeros(len(self.residual))
        step, shoot = (_CENTRAL if precise else _ONE_SIDED) / length, self.equations.shoot
        if precise:
            return (shoot(self.y + step * v)[0] - shoot(self.y - step * v)[0]) / (2 * step)
        return (shoot(self.y + step * v)[0] - self.residual) / step

    @cached_property
    def _along_parameter(self) -> Real:
        """By a difference that points into the span."""
        assert self.equations.family
        inwards = 1.0 if self.y[-1] < np.mean(self.equations.family.bounds[-1]) else -1.0
        return inwards * self._difference(inwards * np.eye(1, len(self.y), len(self.y) - 1)[0])

    def _approximate_inverse(self, normal: Real | None):  # type: ignore[no-untyped-def]
        """A solve in which a period removes every disturbance that the response does not know."""
        equations, size, loop = self.equations, self.equations.size, self.loop
        known, images = equations.response or (np.empty((0, size)),) * 2
        # Row by row, what the residual gains from each known disturbance and each further unknown.
        gains = [
            images,
            loop.period * self.neutral * np.array([[1], [equations.unit]])[: equations.free],
        ]
        if equations.free == 2:
            gains[1][0] += loop.turn * self.neutral[1]
        if equations.family:
            gains.append(self._along_parameter[None, :size])
        pushes, count = np.concatenate(gains), len(known)
        rows = np.concatenate(
            [known, equations.conditions, *([] if normal is None else [normal[None, :size]])]
        )
        small = rows @ pushes.T
        small[:count, :count] -= np.eye(count)
        if normal is not None:
            small[-1, count:] += normal[size:]
        inverse = np.linalg.pinv(small, 1e-13)

        def solve(right: Real) -> Real:
            amounts = inverse @ (rows @ right[:size] + np.append(np.zeros(count), right[size:]))
            return np.append(amounts @ pushes - right[:size], amounts[count:])

        return solve


def _weights(n: Real, l: Real) -> Real:
    """A turn changes a coefficient in proportion to n, and bends it in proportion to n²."""
    return 1 / (np.maximum(n, 1) ** 2 * (1 + l / 4))
