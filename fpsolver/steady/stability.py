"""Whether a stationary state is stable, and the spectrum about it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fpsolver import checks
from fpsolver.errors import ConvergenceError
from fpsolver.numerics.refinement import FAR_WEIGHT, NEAR_WEIGHT, Levels, moved
from fpsolver.spectra import about_state
from fpsolver.spectra.about_state import Ritz
from fpsolver.spectra.spectrum import (
    LANDAU_POLE,
    ROTATION,
    Spectrum,
    incoherence_verdict,
    rightmost_first,
    verdict,
)
from fpsolver.steady.consistency import FIRST_LEVEL, SelfConsistency
from fpsolver.steady.fixed_field import dephasing, undamped
from fpsolver.steady.noiseless import Complex, Real
from fpsolver.steady.solution import Solution, solve
from fpsolver.steady.states import Steady
from fpsolver.steady.symmetry import least_stride
from fpsolver.steady.wells import EMPTY

# Enough Krylov vectors for the leading eigenvalue. The space grows where that is in doubt.
_STEPS = 24
# A sign needs few digits: the first try is this many levels below the state's own.
_LEVELS_SAVED = 4
# A growth rate that is still within its error this many levels above the state's is undecided.
_LEVELS_ADDED = 3
# The most work of one factorisation for eigenvalues, each of which takes hundreds of solves.
_WORK = 4e8
# No finer resolution follows one that took this effort (half a second), times √populations.
_LAST_EFFORT = 1.5e9
# The change of the growth rate from each of the two levels below, times this, is its error.
_CHANGE_WEIGHTS = (2.0, 0.5)
# The change from one level below has this weight while there is no second one.
_FIRST_WEIGHT = 12.0
# An eigenvalue below this share of a well's stiffness belongs to the passage out of that well.
_SLOW = 1e-3
# The rate of passage out of a well with a larger action than this is hidden by the truncation.
_HIDDEN = 18.0
# Deeper values are too ill-conditioned to resolve in double precision.
MAX_COUNT = 40
# For a list of values the Krylov space has this many dimensions, and this many more for each.
_BASE_STEPS, _STEPS_PER_VALUE = 50, 5
# The error sought, and the largest that counts as resolved, relative to |λ| or to the model's rate.
_SOUGHT, _RESOLVED = 1e-8, 1e-5
# The state is first taken to this accuracy, as far as it goes, whatever its own tolerance was.
_STATE_TOL = 1e-12
# More modes are given up after this many levels that help no value.
_PATIENCE = 3
# The level (40 modes) up to which the Fourier modes rise freely. It gives about twelve digits.
_FOURIER_CEILING = 7
# A value that lacks fewer digits than this is no artefact, and may be short of Fourier modes.
_NEARLY = 6


def stability(
    steady: Steady, count: int = 6, *, progress: Callable[[float], None] | None = None
) -> Spectrum:
    """The rightmost eigenvalues about a stationary state, in the frame where it stands still.

    A synchronised state without forcing can be turned at no cost: that eigenvalue 0 has the note
    "rotation". The next resolved one is the rate at which a disturbance dies.

    The disturbances keep the stationary distribution of f. Those that change it add the eigenvalues
    −γ, −2γ, … whatever the state, and these are not listed.

    Parameters
    ----------
    steady : Steady
        A result of ``stationary``, or one of ``stationary_states``.
    count : int
        How many eigenvalues to give, up to 40.
    progress : callable, optional
        Called now and then with the share of the work that is done.

    Returns
    -------
    Spectrum
        Its ``stable`` is True, False, or None where that cannot be decided; ``remarks`` say why.

    Raises
    ------
    ValueError
        If ``steady`` is no stationary state, or ``count`` is out of its range.
    ConvergenceError
        If not one eigenvalue settles.

    Examples
    --------
    >>> spectrum = fp.stability(fp.stationary(fp.Model(K=1.2, gamma=2)), count=2)
    >>> spectrum.eigenvalues.real.round(6).tolist(), spectrum.stable
    ([0.0, -0.473978], True)
    """
    if not isinstance(steady, Steady):
        raise ValueError(f"steady must be the result of stationary(model), not {steady!r}")
    if (count := checks.integer("count", count, 1)) > MAX_COUNT:
        raise ValueError(
            f"count must be at most {MAX_COUNT}: deeper eigenvalues cannot be resolved"
        )
    solution, members = steady._solution()._replace(phase=0.0), steady.model.members
    if not solution.incoherent:
        solution = solve(
            solution.equations, solution.y, solution.levels, tol=_STATE_TOL, work=_WORK
        )
    turns = len(_turning(solution))
    values, errors = _rightmost(solution, max(count - turns, 1), progress or (lambda _: None))
    resolved = errors <= _RESOLVED * _sizes(solution, values)
    neutral = any(map(undamped, members))
    notes = np.where(neutral & resolved & (values.real < -errors), LANDAU_POLE, "")
    values, errors = np.append(values, [0] * turns), np.append(errors, [0] * turns)
    resolved, notes = np.append(resolved, [True] * turns), np.append(notes, [ROTATION] * turns)
    order, stable = rightmost_first(values)[:count], is_stable(solution)
    about = "entrained state" if solution.equations.locked else "synchronised state"
    return Spectrum(
        model=steady.model,
        eigenvalues=values[order],
        errors=errors[order],
        resolved=resolved[order],
        notes=notes[order],
        methods="Arnoldi",
        about="incoherent state" if solution.incoherent else about,
        stable=stable,
        remarks=_remarks(solution, stable, bool(resolved[order].all())),
    )


def eigenvalues(
    solution: Solution, levels: Levels | None = None, steps: int = _STEPS, *, vectors: bool = False
) -> Ritz:
    """The rightmost eigenvalues at one resolution, without those of a free turn."""
    equations, y, model = solution.equations, solution.y, solution.model
    operator, x = solution.on_operator(levels)
    strengths = abs(equations.field(y)) @ equations.harmonics
    squeezing = strengths + abs(operator.gains).sum(axis=2).T @ operator.harmonics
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
    # Only passages that change the field can grow. The sign of the determinant settles one of them,
    # provided that the shares of the wells are known, as they are in closed form.
    felt = solution.traps(least_stride(solution.model)) if traps else {}
    shared = [populations[a] for a, own in felt.items() for gap in own.gaps[1:] if gap < EMPTY]
    known = all(own.closed and not own.member.gamma * own.member.sigma for own in shared)
    if known and (traps or any(own.frozen for own in populations)) and _is_saddle(solution):
        return False
    settled = known and len(shared) <= 1 and not any(own.member.sigma for own in shared)
    hidden = any(own.actions[1:].max() > _HIDDEN for own in traps.values())
    slow = _SLOW * max((own.curvatures[0] for own in traps.values()), default=0)
    stable = _sign_of_growth(solution, slow if hidden or settled else 0)
    neutral = any(map(undamped, solution.model.members))
    return None if stable and (neutral or (hidden and not settled)) else stable


def _turning(solution: Solution) -> list[list[int]]:
    """The sets of populations that can be turned together at no cost."""
    equations = solution.equations
    feels, sets = np.asarray(equations.gains.any(axis=0)), []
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
    linear = whole.linearise(y, _within(whole, solution.levels_for(whole), _WORK, block=False))
    if len(linear.turns) or abs(linear.residual).max() + linear.rounding.max() > _SLOW:
        return False
    flipped = bool(whole.lead) and whole.moments(y)[whole.lead[0], whole.lead[1] - 1].real < 0  # type: ignore[index]
    return bool(np.linalg.slogdet(linear.jacobian * (1 if flipped else -1)).sign < 0)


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


def first_levels(solution: Solution, saved: int, work: float) -> Levels:
    """Where to begin. A closed form has needed none of the Fourier modes that eigenvalues do."""
    equations, levels = solution.equations, list(moved(solution.levels, -saved))
    for a, (own, (field, _, _)) in enumerate(equations.each(solution.y, solution.levels)):
        levels[2 * a] = max(levels[2 * a], own.fourier_level(field) - saved)
    return _within(equations, tuple(levels), work)


def _may_rise(solution: Solution, levels: Levels, last: Ritz) -> bool:
    affordable = solution.equations.affordable(levels, _WORK, block=True)
    return affordable and last.effort <= _LAST_EFFORT * math.sqrt(len(solution.model.names))


def _sign_of_growth(solution: Solution, slow: float) -> bool | None:
    """Stability by the largest real part, which settles long before the eigenvalues do.

    Values smaller than ``slow`` are left out.
    """
    levels, below = moved(first_levels(solution, _LEVELS_SAVED, _WORK / 16), -1), list[float]()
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


def _rightmost(
    solution: Solution, count: int, progress: Callable[[float], None]
) -> tuple[Complex, Real]:
    """The values and errors at the resolution that resolves them best."""
    levels, steps = first_levels(solution, 2, _WORK / 4), _BASE_STEPS + _STEPS_PER_VALUE * count
    near, far = (eigenvalues(solution.nudged((-1) ** k), moved(levels, -k), steps) for k in (1, 2))
    best, missing, stalled, nudge = None, np.inf, 0, 0
    ceilings = np.maximum(solution.levels[::2], _FOURIER_CEILING)
    ceilings[[not member.sigma for member in solution.model.members]] = 2**30
    while stalled < _PATIENCE and missing > 0:
        ritz = eigenvalues(solution.nudged(nudge), levels, steps)
        values, errors = ritz.values[:count], (ritz.residuals * ritz.conditions)[:count]
        errors += NEAR_WEIGHT * _gaps(values, near) + FAR_WEIGHT * _gaps(values, far)
        digits = np.log10(np.clip(errors / _sizes(solution, values), _SOUGHT, 1) / _SOUGHT)
        lacking = digits.sum() - np.log10(_SOUGHT) * (count - len(values))
        stalled = 0 if lacking < missing - 1 else stalled + 1
        if values.size and lacking < missing:
            best, missing = (values, errors), lacking
        progress(max(0.0, 1 + missing / (count * np.log10(_SOUGHT))))
        # Slow drift wants far more Hermite modes than Fourier modes. Past its ceiling a Fourier
        # level goes down and up again, which still shows its error, until that holds things back.
        ceilings += stalled > 0 and bool(np.any((digits > 0) & (digits < _NEARLY)))
        rises = np.ones(len(levels), int)
        rises[::2] = np.where(levels[::2] < ceilings, 1, -1)
        levels, near, far, nudge = moved(levels, rises), ritz, near, 1 - nudge
        if not _may_rise(solution, levels, ritz):
            break
    if best is None:
        raise ConvergenceError("no eigenvalue about this state settled: watch it with evolve")
    progress(1.0)
    return best


def _gaps(values: Complex, other: Ritz) -> Real:
    """The distance from each of ``values`` to the nearest of ``other``."""
    return abs(values[:, None] - other.values).min(axis=1, initial=np.inf)


def _sizes(solution: Solution, values: Complex) -> Real:
    return np.maximum(abs(values), max(map(dephasing, solution.model.members)))


def _remarks(solution: Solution, stable: bool | None, all_resolved: bool) -> tuple[str, ...]:
    members = solution.model.members
    neutral, frozen = any(map(undamped, members)), any(m.sigma and not m.gamma for m in members)
    remarks = {
        "No mode grows, but with gamma = D = 0 a continuous spectrum lies on the imaginary axis, "
        "so eigenvalues cannot decide stability.": stable is None and neutral,
        "Stability cannot be decided: the leading growth rate is within its error of 0. Watch the "
        "state with evolve.": stable is None and not neutral,
        "With gamma = 0 there is also a continuous spectrum, which is not listed. Values to its "
        "left are Landau poles: decay rates of R with no eigenfunction.": frozen and not neutral,
        "A value next to 0 that is not a rotation is the rate of the rare passages between "
        "clusters.": bool(solution.traps()),
        "Values that are not resolved may be artefacts of the truncation. The verdict rests on the "
        "largest real part alone, which settles sooner.": not all_resolved,
        "Modes n and −n are both listed, so real values come twice. spectrum treats incoherence "
        "mode by mode, and resolves more under slow drift.": solution.incoherent,
    }
    return tuple(remark for remark, applies in remarks.items() if applies)
