"""Whether a stationary state is stable, and the spectrum about it."""

from __future__ import annotations

import math

import numpy as np

from fpsolver.numerics.refinement import Levels, moved
from fpsolver.spectra import about_state
from fpsolver.spectra.about_state import Ritz
from fpsolver.spectra.spectrum import incoherence_verdict, verdict
from fpsolver.steady.consistency import FIRST_LEVEL, SelfConsistency
from fpsolver.steady.fixed_field import dephasing, undamped
from fpsolver.steady.solution import Solution

# Enough Krylov vectors for the leading eigenvalue. The space grows where that is in doubt.
_STEPS = 24
# A sign needs few digits: the first try is this many levels below the state's own.
_LEVELS_SAVED = 4
# A growth rate that is still within its error this many levels above the state's is undecided.
_LEVELS_ADDED = 3
# The most work of one factorisation for eigenvalues, each of which takes hundreds of solves.
_WORK = 4e8
# No finer resolution follows one that took this effort for each population (about a second).
_LAST_EFFORT = 1.5e9
# The change of the growth rate from each of the two levels below, times this, is its error.
_CHANGE_WEIGHTS = (2.0, 0.5)
# The change from one level below has this weight while there is no second one.
_FIRST_WEIGHT = 12.0
# An eigenvalue below this share of a well's stiffness belongs to the passage out of that well.
_SLOW = 1e-3
# A well with a larger gap than this holds too few oscillators to matter for stability.
_EMPTY = 10.0


def eigenvalues(
    solution: Solution, levels: Levels | None = None, steps: int = _STEPS, *, vectors: bool = False
) -> Ritz:
    """The rightmost eigenvalues at one resolution, without those of a free turn."""
    equations, y, model = solution.equations, solution.y, solution.model
    operator, x = solution.on_operator(levels)
    squeezing = abs(operator.gains).sum(axis=2).T @ operator.harmonics
    squeezing += abs(equations.field(y)) @ equations.harmonics
    spread = abs(equations.detunings(y)) + 2 * np.array([*map(dephasing, model.members)])
    radius = float((2 * squeezing + len(operator.harmonics) * spread).max())
    ritz = about_state.eigenvalues(
        operator,
        x,
        radius=radius,
        steps=steps,
        turning=_turning(solution),
        mirrored=equations.real and not solution.phase,
        vectors=vectors,
    )
    moments = solution.moments
    if moments.any() and any(own.frozen for own in equations.populations):
        # The series may miss a narrow band of locked oscillators, alike at every resolution.
        mismatch = abs(operator.moments(x) - moments).max() / abs(moments).max()
        return ritz._replace(residuals=ritz.residuals + mismatch * radius)
    return ritz


def is_stable(solution: Solution) -> bool | None:
    """True, False, or None where the errors or a neutral continuous spectrum leave it open."""
    if solution.incoherent:
        return incoherence_verdict(solution.model.replace(forcing=()))[0]
    if solution.depends_on_history:
        return None
    traps, populations = solution.traps(), solution.equations.populations
    if (traps or any(own.frozen for own in populations)) and _is_saddle(solution):
        return False
    stable = _sign_of_growth(
        solution, _SLOW * max((w.curvatures[0] for w in traps.values()), default=0)
    )
    # The sign of the determinant settles one slow passage, but only if the shares are resolved.
    shared = [a for a, own in traps.items() for gap in own.gaps[1:] if gap < _EMPTY]
    unsettled = len(shared) > 1 or any(populations[a].member.sigma for a in shared)
    return None if stable and (unsettled or any(map(undamped, solution.model.members))) else stable


def _turning(solution: Solution) -> list[list[int]]:
    """The sets of populations that can be turned together at no cost."""
    equations = solution.equations
    feels, sets = equations.gains.any(axis=0), []
    groups = equations.turning_groups(solution.y)
    for group in groups:
        reached = np.isin(np.arange(len(feels)), group)
        for _ in feels:
            reached |= feels @ reached
        others = abs(solution.moments).any(axis=1) & ~reached
        if not (equations.forced[reached].any() or feels[reached][:, others].any()):
            sets.append(np.flatnonzero(reached).tolist())
    if not sets and groups and not equations.locked:
        return [list(range(len(feels)))]
    return sets


def _is_saddle(solution: Solution) -> bool:
    """Whether an odd number of real eigenvalues is positive, from the equations alone.

    The eigenvalues are the roots of det(1 − ∂G/∂Z) for fields that grow as exp(λt). That is 1 at
    large λ, and just above 0 it has the sign of the determinant of the negated Jacobian.
    """
    own, state = solution.equations, (solution.moments, solution.frequency)
    whole = SelfConsistency.about(own.model, *state, tol=own.tol, symmetric=False, scale=own.scale)
    y = whole.vector(*state)
    if any(p.depends_on_history(H) for p, H in zip(whole.populations, whole.field(y), strict=True)):
        whole, y = own, solution.y  # nothing passes between the equal wells
    linear = whole.linearise(y, _within(whole, _same_modes(whole, solution), _WORK, block=False))
    if len(linear.turns) or abs(linear.residual).max() + linear.rounding.max() > _SLOW:
        return False
    flipped = bool(whole.lead) and whole.moments(y)[whole.lead[0], whole.lead[1] - 1].real < 0  # type: ignore[index]
    return bool(np.linalg.slogdet(linear.jacobian * (1 if flipped else -1)).sign < 0)


def _same_modes(equations: SelfConsistency, solution: Solution) -> Levels:
    modes = solution.equations.modes(solution.levels)
    pairs = (own.levels(m) for own, m in zip(equations.populations, modes, strict=True))
    return tuple(max(level, FIRST_LEVEL) for pair in pairs for level in pair)


def _within(
    equations: SelfConsistency, levels: Levels, work: float, *, block: bool = True
) -> Levels:
    """``levels``, less as much of each population's longer axis as it takes to be affordable."""
    lowered: Levels = ()
    for a, own in enumerate(equations.populations):
        pair = tuple(max(level, FIRST_LEVEL) for level in levels[2 * a : 2 * a + 2])
        while max(pair) > FIRST_LEVEL and not own.affordable(pair, work, block=block):
            pair = moved(pair, (0, -1) if pair[1] >= pair[0] else (-1, 0))
        lowered += pair
    return lowered


def _first_levels(solution: Solution, saved: int, work: float) -> Levels:
    """Where to begin. A closed form has needed none of the Fourier modes that eigenvalues do."""
    equations, levels = solution.equations, list(moved(solution.levels, -saved))
    for a, (own, field, _, _) in enumerate(equations.each(solution.y, solution.levels)):
        levels[2 * a] = max(levels[2 * a], own.fourier_level(field) - saved)
    return _within(equations, tuple(levels), work)


def _may_rise(solution: Solution, levels: Levels, last: Ritz) -> bool:
    affordable = solution.equations.affordable(levels, _WORK, block=True)
    return affordable and last.effort <= _LAST_EFFORT * len(solution.model.names)


def _sign_of_growth(solution: Solution, slow: float) -> bool | None:
    """Stability by the largest real part, which settles long before the eigenvalues do.

    Values smaller than ``slow`` are left out.
    """
    levels, below = moved(_first_levels(solution, _LEVELS_SAVED, _WORK / 16), -1), []
    neutral = any(map(undamped, solution.model.members))
    for step in range(_LEVELS_SAVED + _LEVELS_ADDED + 2):
        ritz = eigenvalues(solution.nudged((-1) ** step), levels)
        counted = np.flatnonzero(abs(ritz.values) >= slow)[:1]
        growth, error = math.nan, math.nan
        if counted.size:
            growth, error = ritz.values[counted[0]].real, ritz.residuals[counted[0]]
        if below:
            weights = _CHANGE_WEIGHTS if len(below) > 1 else (_FIRST_WEIGHT,)
            error += sum(w * abs(growth - b) for w, b in zip(weights, below, strict=True))
            stable = verdict(growth, error, True)
            if stable is False or (stable and ritz.complete):
                return stable
            if neutral and len(below) > 1 and max(growth, *below) < 0:
                break
        levels, below = moved(levels, 1), [growth, *below[:1]]
        if not _may_rise(solution, levels, ritz):
            break
    return None
