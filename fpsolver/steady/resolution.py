"""The ladder of resolutions, and the truncation error that its lower rungs reveal."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.block import bandwidth
from fpsolver.equation.terms import Modes
from fpsolver.steady.old_frozen import NODES_PER_SIZE
from fpsolver.steady.problem import Problem

# Rung k has 8·2^(k/3) modes. One rung cuts the error about tenfold.
_LOWEST, _RUNGS_PER_DOUBLING = 8, 3
# The distance to the rung below, times this, covers an error that falls as slowly as 1/modes.
NEAR_WEIGHT = 4.0
# Where the rung below that one is not this many times as far, the error falls as a power of the
# modes. The larger weight covers powers down to −0.35.
_SLOW_RATIO, _SLOW_WEIGHT = 4.0, 12.0
# An error can oscillate, so two rungs can agree by chance. The rung below those two guards that.
FAR_WEIGHT = 0.2
# Below this rung (32 modes) one rung may gain little, and the guard has its full weight.
_STEADY_RUNG = 6
# The most work (unknowns × half-width²) and memory (bytes) of one factorisation: about a second.
WORK_LIMIT = 6e9
_BAND_LIMIT = 2**29
# The roots of one noiseless oscillator cost this work per square of the number of harmonics.
_ROOT_WORK = 2e5
# One unknown of a noisy frozen oscillator costs this work, and this many bytes, per harmonic.
_COPY_WORK, _COPY_BYTES = 1500, 200
# Assembly costs as much as this work, and this many bytes, per unknown and field component.
_ASSEMBLY_WORK, _ASSEMBLY_BYTES = 2500, 400
# A rung and the four below it, some of which the next rung needs again.
_KEPT_VALUES = 5


class Rung(NamedTuple):
    """A place on the ladder of each axis."""

    fourier: int
    hermite: int

    def moved(self, fourier: int, hermite: int) -> "Rung":
        return Rung(self.fourier + fourier, self.hermite + hermite)

    def joined(self, other: "Rung") -> "Rung":
        return Rung(max(self.fourier, other.fourier), max(self.hermite, other.hermite))


# The lowest rung whose error is estimated: 16 × 16 modes.
FIRST = Rung(3, 3)


class Converged(NamedTuple):
    values: NDArray
    errors: NDArray[np.float64]
    rung: Rung


def count_on(rung: int) -> int:
    return round(_LOWEST * 2 ** (rung / _RUNGS_PER_DOUBLING))


def modes_on(problem: Problem, rung: Rung) -> Modes:
    """The modes of ``rung``, with room for every harmonic. Identical frequencies need one size."""
    count = count_on(rung.fourier) + 2 * (len(problem.harmonics) - 1)
    return Modes(problem.stride * count, count_on(rung.hermite) if problem.model.sigma else 1)


def rung_of(problem: Problem, modes: Modes) -> Rung:
    """The lowest rung that has at least ``modes``."""
    rung = FIRST
    while (have := modes_on(problem, rung)).n_max < modes.n_max or have.size < modes.size:
        rung = rung.moved(have.n_max < modes.n_max, have.size < modes.size)
    return rung


def affordable(problem: Problem, rung: Rung, work: float = WORK_LIMIT) -> bool:
    """Whether the lattice of ``rung`` is within ``work`` and the memory limit."""
    n_max, size = modes_on(problem, rung)
    count, parts = n_max // problem.stride, len(problem.units)
    width = bandwidth(count, size, parts, len(problem.harmonics))
    unknowns = count * size * parts
    fits = unknowns * (24 * width + _ASSEMBLY_BYTES * (problem.count + 2)) <= _BAND_LIMIT
    return fits and unknowns * (width**2 + _ASSEMBLY_WORK * problem.count) <= work


def solvable(problem: Problem, rung: Rung, work: float = WORK_LIMIT) -> bool:
    """The same for the self-consistency equations, which may use a quadrature instead."""
    if not problem.frozen:
        return affordable(problem, rung, work)
    n_max, size = modes_on(problem, rung)
    nodes, reach = NODES_PER_SIZE * size, len(problem.harmonics)
    if problem.model.D == 0:
        return nodes * reach**2 * _ROOT_WORK <= work
    load = 2 * nodes * (n_max // problem.stride) * reach
    return load * _COPY_BYTES <= _BAND_LIMIT and load * _COPY_WORK <= work


def lowered(problem: Problem, rung: Rung, work: float) -> Rung:
    """``rung``, less as much of its longer axis as it takes to be affordable."""
    while max(rung) > max(FIRST) and not affordable(problem, rung, work):
        rung = rung.moved(0, -1) if rung.hermite >= rung.fourier else rung.moved(-1, 0)
    return rung


def truncation_errors(
    problem: Problem, rung: Rung, distance: Callable[[Modes], NDArray[np.float64]]
) -> NDArray[np.float64]:
    """The error that each axis leaves at ``rung``, along a new first axis.

    ``distance(modes)`` is how far the values at ``modes`` lie from those at ``rung``.
    """

    def along(fourier: int, hermite: int) -> NDArray[np.float64]:
        lower = (rung.moved(-k * fourier, -k * hermite) for k in (1, 2))
        near, far = (distance(modes_on(problem, below)) for below in lower)
        weight = np.where(far < _SLOW_RATIO * near, _SLOW_WEIGHT, NEAR_WEIGHT)
        return weight * near + (FAR_WEIGHT if rung[hermite] >= _STEADY_RUNG else 1.0) * far

    fourier = along(1, 0)
    return np.array([fourier, along(0, 1) if problem.model.sigma else np.zeros_like(fourier)])


def higher(rung: Rung, excess: NDArray[np.float64], allowed: Callable[[Rung], bool]) -> Rung | None:
    """The rung to try next, given each axis's error over what is allowed; None at the limit."""
    excess = np.nan_to_num(excess, nan=np.inf)
    wanted = excess >= min(0.5, excess.max())
    # An axis whose error is far smaller may only be echoing the other one.
    wanted &= excess >= excess.max() / 1e3
    for steps in (wanted * np.where(excess > 300, 2, 1), wanted * 1):
        if allowed(candidate := rung.moved(*steps.tolist())):
            return candidate
    return None


def converged(
    problem: Problem,
    rung: Rung,
    values: Callable[[Modes], NDArray],
    distance: Callable[[NDArray, NDArray], NDArray[np.float64]],
    *,
    tol: float,
    work: float = WORK_LIMIT,
) -> Converged:
    """``values`` and their errors, on the first rung that meets ``tol`` or the last in ``work``."""
    values, allowed = lru_cache(_KEPT_VALUES)(values), partial(affordable, problem, work=work)
    while True:
        best = values(modes_on(problem, rung))
        errors = truncation_errors(problem, rung, lambda modes: distance(best, values(modes)))  # noqa: B023
        if errors.sum(axis=0).max() <= tol:
            break
        following = higher(rung, errors.reshape(2, -1).max(axis=1) / tol, allowed)
        if following is None:
            break
        rung = following
    return Converged(best, errors.sum(axis=0), rung)
