"""From a guess to the stationary state next to it, or to the knowledge that there is none.

A descent runs at a rough resolution. Its end, be it a root or a place where the equations nearly
hold, is then examined at finer resolutions until it is known to be a state or not.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpsolver.model import System
from fpsolver.numerics.newton import LostRootError
from fpsolver.numerics.refinement import Levels, moved
from fpsolver.steady.consistency import Linearised, SelfConsistency
from fpsolver.steady.noiseless import Complex, Real
from fpsolver.steady.solution import Solution, solve
from fpsolver.steady.symmetry import least_stride, steady_drive

# A descent ends after this many steps, or this many that have not brought it closer to a root.
_MOST_STEPS, _PATIENCE = 50, 8
# A step that raises |G − Z| is halved this many times at most, unless that stays this small.
_RETREATS, _HARMLESS = 3, 3e-3
# The longest step of a moment, and of a population's phase.
LONGEST_STEP, _LONGEST_TURN = 0.3, 0.7
# No root has a moment above 1, but the straight way to one may.
_LARGEST = 1.5
# A step this short ends on a root, as does one that rounding errors of this many spreads explain.
ROOT_STEP, _NOISE = 1e-6, 4.0
# A descent that is heading for a known root ends this close to it.
CAPTURED = 0.01
# Where the residual is below this, a finer resolution may have a root.
NEAR_MISS = 0.01
# Near misses this close together are in one valley of the residual.
NEARBY = 0.05
# A residual that is this many times its truncation error is no root's.
_SIGNIFICANT = 5.0
# A root is sure once a finer resolution moves it by less than this share of its size.
_SURE = 0.02
# The most work of one solve that examines a root.
_EXAMINING_WORK = 1e9
# The accuracy that a descent aims at, unless it is told.
_ROUGH_TOL = 1e-3


class End(NamedTuple):
    """Where a descent ended: on a root if ``residual`` is 0, and else as near to one as it came."""

    solution: Solution
    residual: float


def root_near(model: System, moments: Complex, frequency: float, tol: float) -> Solution | None:
    """The state that a descent from the given one leads to, if any."""
    descent = Descent(model)
    end = descent.end(moments, frequency, least_stride(model))
    if not end or end.residual > NEAR_MISS:
        return None
    if end.solution.depends_on_history:
        return end.solution
    try:
        return examined(end.solution, tol, not end.residual)
    except LostRootError:
        return None


def distance(solution: Solution, moments: Complex) -> float:
    """From ``moments`` to the nearest of the turned copies of ``solution``."""
    equations, Z = solution.equations, solution.moments[:, : moments.shape[1]]
    if solution.has_loose_groups:  # a whole family, which differs only in its phases
        free = np.concatenate(equations.free_groups)
        forced = np.flatnonzero(equations.forced.any(axis=1))
        rows = np.append(free, forced)
        return float(abs(abs(Z[rows]) - abs(moments[rows])).max())
    if equations.locked:
        m, angle = math.gcd(*equations.harmonics[equations.forced.any(axis=0)].tolist()), 0.0
    else:
        overlaps = (Z.conj() * moments).sum(axis=0)
        m = int(abs(overlaps).argmax()) + 1
        angle = float(np.angle(overlaps[m - 1]))
    angles = (angle + 2 * np.pi * np.arange(m)) / m
    copies = Z * np.exp(1j * angles[:, None, None] * np.arange(1, Z.shape[1] + 1))
    return float(abs(copies - moments).max(axis=(1, 2)).min())


def examined(rough: Solution, tol: float, is_root: bool = True) -> Solution | None:
    """The state next to ``rough``, or None if there is none. ``LostRootError`` if that is open."""
    descent = Descent(rough.model, tol)
    while True:
        rough = symmetrised(rough, tol) if is_root else rough
        equations, y, finer = rough.equations, rough.y, moved(rough.levels, 2)
        linear = equations.linearise(y, rough.levels)
        if not equations.affordable(finer, _EXAMINING_WORK):
            return solve(equations, y, rough.levels, tol=tol)
        residual = equations.residual(y, finer)
        if is_root:
            size = 1.0 if equations.locked else abs(rough.moments).max()
            if abs(linear.inverse() @ residual).max() < _SURE * size:
                return solve(equations, y, rough.levels, tol=tol)
        else:
            error = abs(residual - linear.residual).max() + linear.rounding.max()
            if _least_residual(rough, linear) > _SIGNIFICANT * error:
                return None
        end = descent.end(rough.moments, rough.frequency, equations.stride, finer)
        if not end or end.residual > NEAR_MISS:
            return None
        rough, is_root = end.solution, not end.residual
        if rough.depends_on_history:
            return rough


def _least_residual(near_miss: Solution, linear: Linearised) -> float:
    """About the least that the residual gets nearby: the top of its parabola along the valley."""
    equations, y, _, levels, *_ = near_miss
    left, slopes, right = np.linalg.svd(linear.jacobian)
    length = CAPTURED if equations.locked else min(CAPTURED, abs(near_miss.moments).max() / 2)
    here, slope = left[:, -1] @ linear.residual, slopes[-1]
    there = left[:, -1] @ equations.residual(y + length * right[-1], levels)
    bend = (there - here - slope * length) / length**2
    drop = slope * NEARBY if here * bend <= 0 else min(slope * NEARBY, slope**2 / abs(4 * bend))
    return float(abs(here) - drop - linear.residual @ linear.residual)


class Descent:
    """Newton's method with short steps, which moves each population's phase along its circle."""

    def __init__(self, model: System, tol: float = _ROUGH_TOL) -> None:
        self.model, self.tol, self.solves = model, tol, 0
        self.locked = steady_drive(model) is not None
        self._layouts: dict[tuple, SelfConsistency] = {}
        self._levels: dict[int, Levels] = {}

    def end(
        self,
        Z: Complex,
        frequency: float,
        stride: int,
        levels: Levels | None = None,
        known: Callable[[Solution, float], bool] = lambda *_: False,
    ) -> End | None:
        """Where it leads from the moments ``Z``; None if nowhere, or to a ``known`` state."""
        best: End | None = None
        last: tuple[float, SelfConsistency, Real, Real] | None = None
        idle = retreats = 0
        for _ in range(_MOST_STEPS):
            equations = self.layout(Z, stride)
            if not (levels or stride in self._levels):
                self._levels[stride] = equations.rough_levels()
            y, levels = equations.vector(Z, frequency), levels or self._levels[stride]
            self.solves += len(Z)
            try:
                with np.errstate(all="ignore"):
                    linear = equations.linearise(y, levels)
                    inverse = linear.inverse()
                    step, noise = -inverse @ linear.residual, abs(inverse) @ linear.rounding
            except LostRootError:
                break
            size, residual = float(abs(step).max()), float(abs(linear.residual).max())
            if not math.isfinite(size):
                break
            amplitude = 1.0 if self.locked else abs(Z).max()
            landing = Solution(equations, y + step, 0 * y, levels)
            if size < 3 * CAPTURED * amplitude and known(landing, min(CAPTURED, size / 3)):
                return None
            if size < ROOT_STEP * amplitude + min(_NOISE * noise.max(), ROOT_STEP):
                held = abs(linear.residual + linear.jacobian @ step).max() < ROOT_STEP
                return End(landing, 0.0) if held else None
            idle = 0 if not best or residual < 0.9 * best.residual else idle + 1
            if not best or residual < best.residual:
                best = End(landing._replace(y=y), residual)
            if idle >= _PATIENCE or (residual < NEAR_MISS**2 and landing.depends_on_history):
                break
            gap = max(residual * amplitude, _HARMLESS)  # of G − Z
            # G has a kink where locking ends, and a step past it is taken back by halves.
            retreats = retreats + 1 if last and gap > last[0] and retreats < _RETREATS else 0
            last = last if last and retreats else (gap, equations, y, step)
            Z, frequency = stepped(*last[1:], 0.5**retreats)
        return best

    def layout(self, Z: Complex, stride: int) -> SelfConsistency:
        sizes = abs(Z[:, stride - 1 :: stride])
        a, k = divmod(int(sizes.argmax()), sizes.shape[1])
        lead = None if self.locked else (a, (k + 1) * stride)
        if (stride, lead) not in self._layouts:
            equations = SelfConsistency(self.model, stride=stride, lead=lead, tol=self.tol)
            self._layouts[stride, lead] = equations
        return self._layouts[stride, lead]


def stepped(
    equations: SelfConsistency, y: Real, step: Real, part: float = 1.0
) -> tuple[Complex, float]:
    """The moments and frequency after a ``part`` of as much of ``step`` as can be trusted."""
    Z, change, shift = equations.moments(y), equations.moments(step), equations.shift(step)
    m = np.arange(1, Z.shape[1] + 1)
    turn = 1j * m * Z
    # A weakly held phase moves far, and a straight step would leave its circle.
    angles = (turn.conj() * change).real.sum(axis=1) / ((abs(turn) ** 2).sum(axis=1) + CAPTURED)
    change -= angles[:, None] * turn
    lengths = (abs(change).max(), abs(shift) / equations.scale)
    share = part / max(1, max(lengths) / LONGEST_STEP, abs(angles).max() / _LONGEST_TURN)
    Z = (Z + share * change) * np.exp(1j * share * np.outer(angles, m))
    return Z / np.maximum(abs(Z) / _LARGEST, 1), equations.frequency(y) + share * shift


def symmetrised(root: Solution, tol: float) -> Solution:
    """``root`` in the equations that have all its symmetries."""
    state = (root.moments, root.frequency)
    equations = SelfConsistency.about(root.model, *state, tol=tol)
    y = equations.vector(*state)
    return Solution(equations, y, 0 * y, root.levels)
