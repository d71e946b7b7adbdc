"""The choice of resolution: attempt, find what was too coarse, and attempt again."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from fpsolver.equation.state import State
from fpsolver.errors import ConvergenceError
from fpsolver.evolution import unresolved_modes
from fpsolver.evolution.engine import Axis, BlowUpError, Engine, Resolution, Task
from fpsolver.evolution.run import Run
from fpsolver.evolution.segments import Segments
from fpsolver.evolution.twin_run import (
    SAFETY,
    Miss,
    TwinRun,
    free_axes,
    next_resolution,
    rounding_error,
)
from fpsolver.model.initial import Density

# An error this small that three refinements do not halve is amplified rounding.
_NOISE = 1e-7
_PATIENCE = 3
_MOST_BLOW_UPS = 8
# After this much work, in rough seconds, a miss is traced on its segment, not from the start.
_LONG_RUN = 1.0
# There, an axis with this share of the worst one's error may be as much to blame over the run.
_SUSPECT_SHARE = 0.03


def solve(
    task: Task, engine: Engine, saved: Run | None, pause: Callable[[TwinRun], None]
) -> TwinRun:
    """The first attempt that meets ``tol`` to the end. ``pause`` is called between segments."""
    if free_axes(task) and task.tol < 2 * rounding_error(task):
        raise ConvergenceError(
            f"tol={task.tol:g} is below what double precision can reach in this run: ask for "
            f"tol={2.1 * rounding_error(task):.1e} or more"
        )
    coarse = Resolution(**saved.settings["twin"]) if saved else engine.first()
    misses: list[Miss] = []
    while True:
        if obstacle := engine.obstacle(next_resolution(task, engine, coarse, free_axes(task))):
            raise _unreachable(task, misses, obstacle)
        attempt, saved = TwinRun(task, engine, coarse, saved), None
        attempt.missed_at = max((float(miss.times[-1]) for miss in misses), default=None)
        while not (miss := attempt.advance()):
            if attempt.finished:
                return attempt
            pause(attempt)
        misses.append(miss)
        if obstacle := _dead_end(attempt, misses):
            raise _unreachable(task, misses, obstacle)
        for axes in _remedy(attempt, engine, misses, pause):
            coarse = next_resolution(task, engine, coarse, axes)


def _dead_end(attempt: TwinRun, misses: list[Miss]) -> str | None:
    task, last = attempt.task, misses[-1]
    if last.moments is not None and attempt.floor(last.moments) > task.tol / 2:
        if isinstance(task.initial, Density):
            return (
                "the initial Density cannot be integrated more closely (a slanted or curved "
                "jump, noise in its values, or a very small perturbation that grows)"
            )
        return "rounding in the initial condition's large Hermite coefficients allows no better"
    if sum(miss.moments is None for miss in misses) >= _MOST_BLOW_UPS:
        return "the solution blows up at every resolution tried"
    if len(misses) > _PATIENCE:
        earlier = misses[-1 - _PATIENCE]
        if earlier.error / 2 < last.error < _NOISE and last.start <= earlier.times[-1]:
            return "finer resolutions do not reduce it, so it is amplified rounding"
    return None


def _remedy(
    attempt: TwinRun, engine: Engine, misses: list[Miss], pause: Callable[[TwinRun], None]
) -> list[list[Axis]]:
    """The axes to refine, once for each refinement."""
    task, miss, axes = attempt.task, misses[-1], free_axes(attempt.task)
    if miss.moments is None:
        first_time = len(misses) == 1 or misses[-2].moments is not None
        return [["step"] if first_time and "step" in axes else axes]
    errors = {axes[0]: miss.error}
    if len(axes) > 1 and (attempt.resumed or attempt.cost > _LONG_RUN) and miss.start > task.start:
        errors = _errors_on_segment(attempt, engine, miss)
    elif len(axes) > 1:
        errors = {axis: _error_along(axis, attempt, engine, miss, pause) for axis in axes}
    worst = max(errors.values())
    # What is near the limit now is likely to pass it later in the run.
    bounds = [min(task.tol / 3, worst), 100 * task.tol, 1e4 * task.tol]
    refinements = [[axis for axis in axes if errors[axis] >= bound] for bound in bounds]
    return [level for level in refinements if level]


def _coarse_along(axis: Axis, attempt: TwinRun, engine: Engine) -> Resolution:
    others = [other for other in free_axes(attempt.task) if other != axis]
    return next_resolution(attempt.task, engine, attempt.coarse, others)


def _error_along(
    axis: Axis, attempt: TwinRun, engine: Engine, miss: Miss, pause: Callable[[TwinRun], None]
) -> float:
    """The error on the missed segment of a run that is coarse along ``axis`` alone."""
    task, resolution = attempt.task, _coarse_along(axis, attempt, engine)
    assert miss.moments is not None
    if resolution == attempt.fine:
        return 0.0
    if miss.times[-1] == task.start:  # only the projection can differ, and steps play no part
        return 0.0 if axis == "step" else miss.error
    stepper = engine.start(resolution)
    try:
        for _, end in Segments(task, resolution).until(miss.start, stepper):
            stepper.advance(np.array([end]))
            pause(attempt)
        return SAFETY * float(abs(stepper.advance(miss.times) - miss.moments).max())
    except BlowUpError:
        return task.tol


def _errors_on_segment(attempt: TwinRun, engine: Engine, miss: Miss) -> dict[Axis, float]:
    """The miss's error, laid on the axes that add most to it from the last good state on."""
    assert miss.moments is not None
    task = dataclasses.replace(attempt.task, initial=attempt.state, start=miss.start)
    continued, added = type(engine)(task), dict.fromkeys(free_axes(task), 0.0)
    for axis in added:
        if (resolution := _coarse_along(axis, attempt, engine)) != attempt.fine:
            try:
                added[axis] = abs(
                    continued.start(resolution).advance(miss.times) - miss.moments
                ).max()
            except BlowUpError:
                added[axis] = task.tol
    least = _SUSPECT_SHARE * max(added.values())
    return {axis: miss.error * (error >= least) for axis, error in added.items()}


def _unreachable(task: Task, misses: list[Miss], obstacle: str) -> ConvergenceError:
    reached, remedy = "", "Raise tol, shorten the run"
    if misses and misses[-1].moments is not None:
        reached = (
            f"the error reached {misses[-1].error:.1e} by t = {misses[-1].times[-1]:.6g}, and "
        )
    if not task.modes:
        remedy += ", or fix the resolution with modes=(n_max, size) and do without an error"
    return ConvergenceError(f"tol={task.tol:g} cannot be met: {reached}{obstacle}. {remedy}")


def inherited_error(attempt: TwinRun, engine: Engine, pause: Callable[[TwinRun], None]) -> float:
    """How far the finished run moves if it starts from the coarser twin of its initial State."""
    task, state = attempt.task, attempt.task.initial
    if not isinstance(state, State) or state.density_error == 0:
        return 0.0
    if state.twin is None or math.isnan(state.density_error) or task.modes or task.dt:
        return math.nan
    unseen = min(
        state.density_error * (state.model.sigma or 1) / unresolved_modes.RIPPLE_HEIGHT, 1.0
    )
    echo = unseen * unresolved_modes.returning(task, state.modes.size)
    largest = 0.0
    try:
        coarser = dataclasses.replace(task, initial=dataclasses.replace(state.twin, t=state.t))
        stepper = type(engine)(coarser).start(attempt.coarse)
        for segment in Segments(task, attempt.coarse).until(task.times[-1], stepper):
            due = slice(*np.searchsorted(task.times, segment, "right"))
            outputs = task.times[due]
            moments = stepper.advance(np.union1d(outputs, segment[1]))[: len(outputs)]
            largest = max(largest, abs(moments - attempt.moments[due]).max(initial=0))
            pause(attempt)
    except (BlowUpError, ValueError):  # the twin is too rough to start from
        return math.nan
    return echo + float(largest)
