"""One orbit at finer and finer resolutions, and what is measured on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from fpsolver.dynamics.orbits.shooting import GAIN, Loop, Shooting, Shot
from fpsolver.dynamics.orbits.stepping import Complex, Real, Resolution
from fpsolver.numerics.newton import newton
from fpsolver.numerics.refinement import Levels, moved, refine

# The distance to the level below, times this, covers an error that falls as 1/modes².
SAFETY = 2.0
# Rounding errors, as a share of the period.
_ROUNDING = 1e-13
# The most steps times unknowns in one period, which take a few seconds.
MOST_WORK = 2e8
# An extreme of R is sought among this many samples for each step, and then closer and closer.
_SAMPLES_PER_STEP, _ZOOMS = 2, 6


def work(loop: Loop, resolution: Resolution) -> float:
    """About the steps times unknowns of one period at ``resolution``."""
    own = loop.stepper.resolution
    finer = max(new.n_max / old.n_max for new, old in zip(resolution.modes, own.modes, strict=True))
    steps = loop.stepper.steps(loop.period) * finer * resolution.fineness / own.fineness
    return steps * resolution.unknowns


class Solved:
    """The orbit of ``shot``, which is a root of its equations to within ``uncertainty``."""

    def __init__(self, shot: Shot, uncertainty: float = 0.0) -> None:
        self.shot, self.equations, self.uncertainty = shot, shot.equations, uncertainty
        self.loop, self.path = shot.loop, shot.path

    @classmethod
    def near(
        cls, equations: Shooting, tol: float, normal: Real | None = None, y: Real | None = None
    ) -> Self:
        """The root next to ``y`` or to the equations' own, to ``tol`` in the period.

        Equations with a parameter need the ``normal`` of a plane on which to look.
        """
        y, scale = equations.y if y is None else y, max(equations.anchor.period, 1.0)
        last_step = min(max(tol / scale / GAIN / 100, 1e-11), 2e-4)
        root = newton(equations.linearise, y, normal, tol=last_step, reach=0.5, patience=2)
        left = root.step * (4 * GAIN if root.step <= last_step else 2)
        return cls(equations.linearise(root.y), scale * (left + _ROUNDING))

    def at(self, resolution: Resolution) -> Shooting:
        """The equations at another resolution, next to this root."""
        family = self.equations.family
        place = float(self.shot.y[-1]) if family else None
        return Shooting(self.loop.at(resolution), family, place, like=self.equations)

    def order(self, t: Real) -> Complex:
        """Z at [time, population], with that of the whole as a last column."""
        Z = self.path.at(t)[..., 0]
        return np.column_stack([Z, Z @ self.loop.stepper.model.shares])

    @cached_property
    def extremes(self) -> Real:
        """The least and the greatest of each column of |``order``|, in two rows."""
        period = self.loop.period
        t = np.unique(np.concatenate(self.path.times))
        t = np.interp(
            np.arange(_SAMPLES_PER_STEP * (len(t) - 1) + 1) / _SAMPLES_PER_STEP,
            np.arange(len(t)),
            t,
        )
        sizes = abs(self.order(t))
        sizes = np.concatenate([sizes, -sizes], axis=1)
        # The two best dips of each, since two that nearly tie may be sampled in the wrong order.
        around = np.pad(sizes, ((1, 1), (0, 0)), constant_values=np.inf)
        dips = np.where((sizes <= around[:-2]) & (sizes <= around[2:]), sizes, np.inf)
        centres = t[np.argsort(dips, axis=0)[:2]]
        columns, signs = (
            np.tile(np.arange(sizes.shape[1] // 2), 2),
            np.repeat([1, -1], sizes.shape[1] // 2),
        )
        width = np.diff(t).max()
        for _ in range(_ZOOMS):
            trial = np.clip(centres + width * np.linspace(-1, 1, 17)[:, None, None], 0, period)
            times, places = np.unique(trial, return_inverse=True)
            Z = self.order(times)[places.reshape(trial.shape), columns]
            best = (signs * abs(Z)).argmin(axis=0)[None]
            centres, width = np.take_along_axis(trial, best, 0)[0], width / 8
        # Between the last samples Z moves in a straight line, which may pass through 0.
        start, way = Z[:-1], np.diff(Z, axis=0)
        share = np.clip(-(start * way.conj()).real / np.maximum(abs(way) ** 2, 1e-300), 0, 1)
        crossing = abs(start + share * way).min(axis=(0, 1))
        found = abs((signs * abs(Z)).min(axis=(0, 1)))
        return np.where(signs > 0, crossing, found).reshape(2, -1)

    def distance(self, other: Solved) -> float:
        """The largest difference in the period, the turn and the moments."""
        t = np.linspace(0, self.loop.period, 4 * round(math.sqrt(self.path.steps)) + 64)
        return max(
            abs(self.loop.period - other.loop.period),
            abs(self.loop.turn - other.loop.turn),
            float(abs(self.path.at(t) - other.path.at(t)).max()),
            float(abs(self.extremes - other.extremes).max()),
        )


class Twins(NamedTuple):
    """One result at two resolutions, and the error of the finer."""

    fine: Any
    coarse: Any
    error: float


def converged(
    solve: Callable[[Any, Resolution], Any], rough: Any, first: Resolution, tol: float
) -> Twins:
    """Twins that agree to ``tol``, or else the best that the limit on work allows.

    ``solve(near, resolution)`` gives a result from one that is known, the first of which is
    ``rough``. A result has a ``loop``, an ``uncertainty`` and a ``distance`` to another.
    """
    known: dict[Levels, Any] = {}
    tried: list[Twins] = []

    def at(levels: Levels) -> Any:
        if levels not in known:
            below = [each for each in known if np.all(np.less_equal(each, levels))]
            near = known[max(below, key=sum)] if below else rough
            known[levels] = solve(near, first.raised(levels))
        return known[levels]

    def assess(levels: Levels) -> tuple[None, Any]:
        coarse, fine = at(levels), at(moved(levels, 1))
        error = SAFETY * fine.distance(coarse) + fine.uncertainty
        tried.append(Twins(fine, coarse, error))
        if error <= tol or hopeless():
            return None, 0.0
        blame = np.zeros(3)
        for axis in (*first.axes, 2):
            blame[axis] = at(moved(levels, np.eye(3, dtype=int)[axis])).distance(coarse) + 1e-300
        return None, error / tol * blame / blame.sum()

    def hopeless() -> bool:
        """Whether three resolutions in a row have gained little, as when rounding rules."""
        errors = [twins.error for twins in tried]
        return tried[-1].fine.uncertainty > errors[-1] / 2 or (
            len(errors) > 3 and min(errors[-3:]) > min(errors[:-3]) / 2
        )

    def allowed(levels: Levels) -> bool:
        return work(rough.loop, first.raised(moved(levels, 1))) <= MOST_WORK

    while not allowed((0, 0, 0)) and first.unknowns > rough.loop.stepper.resolution.unknowns:
        first = first.raised((-1, -1, 0))
    refine(assess, (0, 0, 0), allowed)
    return min(tried, key=lambda twins: twins.error)
