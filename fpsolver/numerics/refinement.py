"""Raising a resolution until the result has converged.

A resolution is a level on each of some axes. Each level has about a quarter more points than the
one below, which cuts the error of a spectral method about tenfold.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Levels = tuple[int, ...]
Real = NDArray[np.float64]

_LOWEST_SIZE, _LEVELS_PER_DOUBLING = 8, 3
# The distance to the level below, times this, covers an error that falls as slowly as 1/size.
NEAR_WEIGHT = 4.0
# Where the level below that one is not this many times as far, the error falls as a power of the
# size. The larger weight covers powers down to −0.35.
_SLOW_RATIO, _SLOW_WEIGHT = 4.0, 12.0
# An error can oscillate, so two levels can agree by chance. The level below those two guards that.
FAR_WEIGHT = 0.2
# Below this level (32 points) one level may gain little, and the guard has its full weight.
_REGULAR_LEVEL = 6
# An axis with this many times too much error rises by two levels.
_FAR_OFF = 300.0
# An axis whose error is this share of the largest may only be echoing that one.
_ECHO = 1e-3


class Refined(NamedTuple):
    value: Any
    levels: Levels
    converged: bool


class Converged(NamedTuple):
    value: Any
    errors: Real
    levels: Levels
    converged: bool


def size_at(level: int) -> int:
    return round(_LOWEST_SIZE * 2 ** (level / _LEVELS_PER_DOUBLING))


def level_of(size: float) -> int:
    """The lowest level that has at least ``size`` points."""
    level = math.floor(_LEVELS_PER_DOUBLING * math.log2(max(size, 1) / _LOWEST_SIZE))
    return level + (size_at(level) < size)


def moved(levels: Levels, steps: ArrayLike) -> Levels:
    """``levels`` plus one number of steps for all axes, or one for each."""
    return tuple(np.add(levels, steps).tolist())


def refine(
    assess: Callable[[Levels], tuple[Any, ArrayLike]],
    levels: Levels,
    allowed: Callable[[Levels], bool],
    far_off: ArrayLike = _FAR_OFF,
) -> Refined:
    """The value on the first resolution that is good enough, or on the last that is ``allowed``.

    ``assess`` gives a value, and the error that each axis leaves in it as a share of the error
    that is permitted. Only the axes that need it are raised: by two levels if that share is over
    ``far_off``, which may be one number for each axis.
    """
    while True:
        value, shares = assess(levels)
        excess = np.nan_to_num(np.broadcast_to(shares, len(levels)), nan=np.inf, posinf=np.inf)
        if excess.sum() <= 1:
            return Refined(value, levels, True)
        wanted = excess >= max(1 / np.count_nonzero(excess), _ECHO * excess.max())
        tries = (
            wanted * np.where(np.greater(excess, far_off), 2, 1),
            wanted,
            excess == excess.max(),
        )
        finer = next(filter(allowed, (moved(levels, steps) for steps in tries)), None)
        if finer is None:
            return Refined(value, levels, False)
        levels = finer


def truncation(near: ArrayLike, far: ArrayLike, level: ArrayLike) -> Real:
    """The error at ``level``, from the distances to the values one and two levels below."""
    near, far = np.asarray(near), np.asarray(far)
    weight = np.where(far < _SLOW_RATIO * near, _SLOW_WEIGHT, NEAR_WEIGHT)
    return weight * near + np.where(np.less(level, _REGULAR_LEVEL), 1.0, FAR_WEIGHT) * far


def converge(
    compute: Callable[[Levels], Any],
    levels: Levels,
    *,
    tol: float | Real,
    allowed: Callable[[Levels], bool],
    distance: Callable[[Any, Any], ArrayLike] = lambda fine, coarse: abs(fine - coarse),
    axes: Sequence[int] | None = None,
) -> Converged:
    """What ``compute`` gives, with errors shaped like ``distance`` that are at most ``tol``.

    Only the given ``axes`` are examined and raised. By default all are.
    """
    examined = range(len(levels)) if axes is None else axes
    # One resolution and the two below it on each axis, some of which the next one needs again.
    compute, unit = lru_cache(2 * len(levels) + 1)(compute), np.eye(len(levels), dtype=int)

    def assess(levels: Levels) -> tuple[tuple[Any, Real], Real]:
        value, errors, excess = compute(levels), np.zeros(()), np.zeros(len(levels))
        for axis in examined:
            near, far = (distance(value, compute(moved(levels, -k * unit[axis]))) for k in (1, 2))
            own = truncation(near, far, levels[axis])
            errors, excess[axis] = errors + own, np.max(own / tol, initial=0)
        return (value, errors), excess

    (value, errors), levels, converged = refine(assess, levels, allowed)
    return Converged(value, errors, levels, converged)
