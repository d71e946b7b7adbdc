"""The spectrum about a stationary state."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.errors import ConvergenceError
from fpsolver.spectra.spectrum import LANDAU_POLE, ROTATION, Spectrum, rightmost_first
from fpsolver.steady.eigenvalues import Ritz
from fpsolver.steady.newton import refine
from fpsolver.steady.point import Point
from fpsolver.steady.problem import Vector, undamped
from fpsolver.steady.resolution import FAR_WEIGHT, FIRST, NEAR_WEIGHT, affordable, lowered
from fpsolver.steady.result import Steady
from fpsolver.steady.verdict import EIGENVALUE_WORK, LAST_EFFORT, is_stable, ritz_on

# Deeper values are too ill-conditioned to resolve in double precision.
MAX_COUNT = 40
# The Krylov space has this many dimensions, and this many more for each value.
_BASE_STEPS, _STEPS_PER_VALUE = 50, 5
# The error sought, and the largest that counts as resolved, relative to |λ| or to the model's rate.
_SOUGHT, _RESOLVED = 1e-8, 1e-5
# The state is first taken to this accuracy, as far as it goes, whatever its own tolerance was.
_STATE_TOL = 1e-12
# More modes are given up after this many rungs that help no value.
_PATIENCE = 3


def stability(
    steady: Steady, count: int = 6, *, progress: Callable[[float], None] | None = None
) -> Spectrum:
    """The ``count`` rightmost eigenvalues about ``steady``, in the frame where it stands still.

    A synchronised state without forcing can be turned at no cost: that eigenvalue 0 has the note
    "rotation". The next resolved one is the rate at which a disturbance dies. ``.stable`` is True,
    False, or None where it cannot be decided, and then ``.remarks`` say why.

    The disturbances keep the stationary distribution of f. Those that change it add the eigenvalues
    −γ, −2γ, … whatever the state, and these are not listed.
    """
    if not isinstance(steady, Steady):
        raise ValueError(f"steady must be the result of stationary(model), not {steady!r}")
    if checks.integer("count", count, 1) > MAX_COUNT:
        raise ValueError(
            f"count must be at most {MAX_COUNT}: deeper eigenvalues cannot be resolved"
        )
    point, count = steady._point(), int(count)
    if not point.incoherent:
        point = refine(point.problem, point.y, point.rung, tol=_STATE_TOL, work=EIGENVALUE_WORK)
    values, errors = _rightmost(point, count, progress)
    resolved = errors <= _RESOLVED * _sizes(point, values)
    notes = np.where(undamped(steady.model) & resolved & (values.real < -errors), LANDAU_POLE, "")
    if not (point.incoherent or point.problem.drive):
        values, errors = np.append(values, 0), np.append(errors, 0)
        resolved, notes = np.append(resolved, True), np.append(notes, ROTATION)
    order, stable = rightmost_first(values)[:count], is_stable(point)
    return Spectrum(
        model=steady.model,
        eigenvalues=values[order],
        errors=errors[order],
        resolved=resolved[order],
        notes=notes[order],
        methods="Arnoldi",
        about=_name(point),
        stable=stable,
        remarks=_remarks(point, stable, bool(resolved[order].all())),
    )


def _rightmost(
    point: Point, count: int, progress: Callable[[float], None] | None
) -> tuple[NDArray[np.complex128], Vector]:
    """The values and errors on the rung that resolves them best."""
    rung = lowered(point.problem, point.rung.moved(-2, -2).joined(FIRST), EIGENVALUE_WORK / 4)
    steps = _BASE_STEPS + _STEPS_PER_VALUE * count
    near, far = (ritz_on(point, rung.moved(-k, -k), steps, (-1) ** k) for k in (1, 2))
    best, missing, stalled, nudge = None, np.inf, 0, 0
    while stalled < _PATIENCE and missing > 0:
        ritz = ritz_on(point, rung, steps, nudge)
        order = rightmost_first(ritz.values)[:count]
        values = ritz.values[order]
        errors = (ritz.residuals * ritz.conditions)[order]
        errors += NEAR_WEIGHT * _gaps(values, near) + FAR_WEIGHT * _gaps(values, far)
        digits = np.log10(np.clip(errors / _sizes(point, values), _SOUGHT, 1) / _SOUGHT)
        lacking = digits.sum() - np.log10(_SOUGHT) * (count - len(values))
        stalled = 0 if lacking < missing - 1 else stalled + 1
        if values.size and lacking < missing:
            best, missing = (values, errors), lacking
        if progress:
            progress(max(0.0, 1 + missing / (count * np.log10(_SOUGHT))))
        rung, near, far, nudge = rung.moved(1, 1), ritz, near, 1 - nudge
        if ritz.effort > LAST_EFFORT or not affordable(point.problem, rung, EIGENVALUE_WORK):
            break
    if best is None:
        raise ConvergenceError("no eigenvalue about this state settled: watch it with evolve")
    if progress:
        progress(1.0)
    return best


def _gaps(values: NDArray[np.complex128], other: Ritz) -> Vector:
    """The distance from each of ``values`` to the nearest of ``other``."""
    return abs(values[:, None] - other.values).min(axis=1, initial=np.inf)


def _sizes(point: Point, values: NDArray[np.complex128]) -> Vector:
    return np.maximum(abs(values), point.problem.scale)


def _name(point: Point) -> str:
    if point.incoherent:
        return "incoherent state"
    return "entrained state" if point.problem.drive else "synchronised state"


def _remarks(point: Point, stable: bool | None, all_resolved: bool) -> tuple[str, ...]:
    model = point.problem.model
    neutral, frozen = undamped(model), model.gamma == 0 and model.sigma > 0
    remarks = {
        "No mode grows, but with gamma = D = 0 a continuous spectrum lies on the imaginary axis, "
        "so eigenvalues cannot decide stability.": stable is None and neutral,
        "Stability cannot be decided: the leading growth rate is within its error of 0. Watch the "
        "state with evolve.": stable is None and not neutral,
        "With gamma = 0 there is also a continuous spectrum, which is not listed. Values to its "
        "left are Landau poles: decay rates of R with no eigenfunction.": frozen and not neutral,
        "Values that are not resolved may be artefacts of the truncation. The verdict rests on the "
        "largest real part alone, which settles sooner.": not all_resolved,
        "Modes n and −n are both listed, so real values come twice. spectrum treats incoherence "
        "mode by mode, and resolves more under slow drift.": point.incoherent,
    }
    return tuple(remark for remark, applies in remarks.items() if applies)
