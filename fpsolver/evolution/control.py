"""The choice of resolution: run, find what was too coarse, and go on finer or start again."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation.state import State
from fpsolver.equation.terms import field_bound
from fpsolver.errors import ConvergenceError
from fpsolver.evolution import unresolved_modes
from fpsolver.evolution.engine import ROUNDING, Axis, BlowUpError, Engine, Grid, Resolution, Task
from fpsolver.evolution.run import Run
from fpsolver.evolution.segments import Segments
from fpsolver.evolution.twin_run import (
    SAFETY,
    Miss,
    TwinRun,
    free_axes,
    next_resolution,
)
from fpsolver.model.initial import Density

Pause = Callable[[TwinRun], None]
# For each axis, the error that it causes in each population.
Blame = dict[Axis, NDArray[np.float64]]

# An error this small that three fresh starts do not halve is amplified rounding.
_NOISE = 1e-7
_PATIENCE = 3
_AMPLIFIED = "finer resolutions do not reduce it, so it is amplified rounding"
_MOST_BLOW_UPS = 8
# One refinement cuts an error by about this much, and a miss is met by at most three.
_GAIN = 100.0
# A population with less than this share of the worst one's error has probably caught it from there.
_CAUGHT = 0.1
# The finer run's steps err by up to this share of the twin's error from its steps.
_STEP_NOISE = 0.3
# A run's pace is trusted after so many rough seconds, for every so many coefficients. By then a
# state that is going to settle has usually done so.
_TRIAL_WORK, _TRIAL_COEFFICIENTS = 1.5, 20_000
# Most transients are over after this time, in units of the reciprocal field.
_TRANSIENT = 45.0
# No step takes fewer seconds than this.
_LEAST_STEP_COST = 1e-6


def solve(
    task: Task, engine: Engine, saved: Run | None, pause: Pause, least: Resolution | None = None
) -> TwinRun:
    """A run that meets ``tol`` to the end. ``pause`` is called between segments.

    ``least`` is a resolution that an earlier run of the task found that it needs.
    """
    _refuse_the_hopeless(task)
    coarse, when, later = _planned(task, engine)
    coarse = _at_least(coarse, least or coarse)
    if saved:
        coarse = Resolution.from_plain(saved.settings["twin"])
    if when < math.inf:
        _require_reachable(task, engine, later, [])
    misses: list[Miss] = []
    while True:
        _require_reachable(task, engine, coarse, misses)
        run, saved = TwinRun(task, engine, coarse, saved), None
        run.missed_at = max((float(miss.times[-1]) for miss in misses), default=None)
        if not (miss := _refining_on_the_way(run, engine, pause, when, later)):
            return run
        misses.append(miss)
        if obstacle := _dead_end(run, misses):
            raise _unreachable(task, misses, obstacle)
        coarse = _for_a_fresh_start(run, engine, misses, pause)


def _planned(task: Task, engine: Engine) -> tuple[Resolution, float, Resolution]:
    """The first resolution, and a time from which to use a second.

    A state that turns for long needs its frequency to many digits. Its transient does not.
    """
    later, lasting = engine.first(), _TRANSIENT / (field_bound(task.model) or 1e-300)
    if task.density or task.times[-1] - task.start < 4 * lasting or any(map(_rippled, task.parts)):
        return later, math.inf, later
    first = type(engine)(dataclasses.replace(task, times=np.array([task.start + lasting]))).first()
    return first, task.start + lasting, later


def _rippled(part: Task) -> bool:
    """Whether fine structure may return late, so that it must be held from the start."""
    return bool(unresolved_modes.unwinding_time(part, 1)) or unresolved_modes.recurs(part.model)


def _at_least(one: Resolution, other: Resolution) -> Resolution:
    grids = (Grid._make(map(max, a, b)) for a, b in zip(one.grids, other.grids, strict=True))
    return Resolution(tuple(grids), min(one.step, other.step))


def _refining_on_the_way(
    run: TwinRun, engine: Engine, pause: Pause, when: float, later: Resolution
) -> Miss | None:
    """Finish ``run``, or return a miss that comes from before its segment."""
    tries, paced_from = 0, (run.t, run.cost)
    to_beat = math.inf  # the error on this segment, before a refinement along every axis
    while True:
        if run.t > when and (planned := _at_least(run.coarse, later)) != run.coarse:
            run.refine(planned)
        if not (miss := run.advance()):
            if run.finished:
                return None
            tries, to_beat, paced_from = 0, math.inf, _check_pace(run, *paced_from, run.t)
            pause(run)
            continue
        if miss.moments is not None:  # it may be hopeless already, and will only get slower
            _check_pace(run, *paced_from, float(miss.times[-1]))
            if miss.error >= to_beat and _GAIN * (run.task.rounding - ROUNDING) > run.task.tol:
                raise _unreachable(run.task, [miss], _AMPLIFIED)  # in a phase that turns very far
        if miss.moments is None or not run.can_refine or (tries := tries + 1) > _PATIENCE:
            return miss
        blame = _blame(run, engine, miss, pause, from_start=False)
        added = float(sum(blame.values(), np.zeros(1)).max())
        room = miss.limit - run.floor(miss.moments) - run.distance
        if room <= 0 or miss.error - 1.5 * added > miss.limit - room / 2:
            return miss
        coarse = _refined(run, engine, blame, room, widely=tries > 1)
        if engine.obstacle(next_resolution(run.task, engine, coarse, free_axes(run.task))):
            return miss
        to_beat = miss.error if _at_least(coarse, run.fine) == coarse else math.inf
        run.refine(coarse)


def _for_a_fresh_start(
    run: TwinRun, engine: Engine, misses: list[Miss], pause: Pause
) -> Resolution:
    task, miss, axes = run.task, misses[-1], free_axes(run.task)
    if miss.moments is None:
        first_time = len(misses) == 1 or misses[-2].moments is not None
        axes = ["step"] if first_time and "step" in axes else axes
        return next_resolution(task, engine, run.coarse, axes)
    if run.refined:  # its early part was coarser
        return run.coarse
    blame = _blame(run, engine, miss, pause, from_start=True)
    return _refined(run, engine, blame, task.tol, widely=len(misses) > 1)


def _blame(run: TwinRun, engine: Engine, miss: Miss, pause: Pause, *, from_start: bool) -> Blame:
    """The errors on the missed segment of runs that are coarse along one axis alone."""
    task, axes, blame = run.task, free_axes(run.task), {}
    assert miss.moments is not None
    for axis in axes:
        resolution = next_resolution(task, engine, run.coarse, set(axes) - {axis})
        errors = blame[axis] = np.zeros(len(task.parts))
        if resolution == run.fine:
            continue
        if miss.times[-1] == task.start or (from_start and len(axes) == 1):
            errors += miss.error * (axis != "step" or len(axes) == 1)
            continue
        stepper = engine.start(resolution) if from_start else run.branch(resolution)
        try:
            for due, Z in Segments(task, resolution).sample(
                stepper, miss.times, lambda: pause(run)
            ):
                distance = abs(Z - miss.moments[due]).max(axis=(0, 2), initial=0)
                np.maximum(errors, SAFETY * distance, out=errors)
        except BlowUpError:
            errors[:] = task.tol
    if "step" in blame:  # any two runs take different steps, which is no fault of their modes
        noise = _STEP_NOISE * blame["step"]
        blame = {k: v if k == "step" else np.maximum(v - noise, 0) for k, v in blame.items()}
    return blame


def _refined(
    run: TwinRun, engine: Engine, blame: Blame, room: float, *, widely: bool
) -> Resolution:
    """A resolution at which the errors in ``blame`` should fit into ``room``.

    A small error in one population can be the cause of a large one in another. So after a first
    refinement has failed, the next is made ``widely``, in all of them.
    """
    coarse, worst = run.coarse, max(float(errors.max()) for errors in blame.values())
    # What is near the limit now is likely to pass it later in the run.
    for bound in (min(room / 3, worst), _GAIN * room, _GAIN**2 * room):
        for axis, errors in blame.items():
            if errors.max() >= bound:
                least = 0 if widely else max(bound, _CAUGHT * errors.max())
                populations = np.flatnonzero(errors >= least).tolist()
                coarse = next_resolution(run.task, engine, coarse, [axis], populations)
    return coarse


def _refuse_the_hopeless(task: Task) -> None:
    length = float(task.times[-1]) - task.start
    if task.dt:
        what = f"{length / task.dt:.3g} steps of dt = {task.dt:g}"
        remedy = "leave dt to the solver, or shorten the run"
        checks.within_work(length / task.dt * _LEAST_STEP_COST, what, remedy)
    if free_axes(task) and task.tol < 2 * (least := task.rounding):
        remedy = f"ask for tol={2.1 * least:.1e} or more"
        if least > 1e-3:
            remedy = (
                f"the phases turn by about {least / math.ulp(1.0):.1e} radians. Shorten the run"
            )
        raise ConvergenceError(
            f"tol={task.tol:g} is below what double precision can reach in this run: {remedy}"
        )


def _check_pace(run: TwinRun, t: float, cost: float, reached: float) -> tuple[float, float]:
    """Refuse a run whose pace from ``t`` to ``reached`` is hopeless. Returns a new start."""
    task, work = run.task, run.cost - cost
    coefficients = sum((n_max + 1) * size for n_max, size, _ in run.fine.grids)
    # Only the native engine gets faster, once the state settles.
    patience = (
        _TRIAL_WORK * max(coefficients / _TRIAL_COEFFICIENTS, 1)
        if task.engine == "native"
        else _TRIAL_WORK / 3
    )
    if work < patience or reached == t:
        return t, cost
    what = f"a run to t = {task.times[-1]:g}, at its pace so far (t = {reached:.3g}),"
    remedy = "shorten it, or use stationary or orbit for what it settles on"
    checks.within_work(work / (reached - t) * (float(task.times[-1]) - reached), what, remedy)
    return reached, run.cost


def _require_reachable(task: Task, engine: Engine, coarse: Resolution, misses: list[Miss]) -> None:
    if obstacle := engine.obstacle(next_resolution(task, engine, coarse, free_axes(task))):
        raise _unreachable(task, misses, obstacle)


def _dead_end(run: TwinRun, misses: list[Miss]) -> str | None:
    task, last = run.task, misses[-1]
    if last.moments is not None and run.floor(last.moments) > 0.7 * task.tol:
        if any(isinstance(part.initial, Density) for part in task.parts):
            return (
                "the initial Density cannot be integrated more closely (a slanted or curved "
                "jump, noise such as that of float32, or a very small perturbation that grows)"
            )
        return "rounding in the initial condition's large Hermite coefficients allows no better"
    if sum(miss.moments is None for miss in misses) >= _MOST_BLOW_UPS:
        return "the solution blows up at every resolution tried"
    if len(misses) > _PATIENCE:
        earlier = misses[-1 - _PATIENCE]
        if earlier.error / 2 < last.error < _NOISE and last.start <= earlier.times[-1]:
            return _AMPLIFIED
    return None


def _unreachable(task: Task, misses: list[Miss], obstacle: str) -> ConvergenceError:
    reached, remedy = "", "Raise tol, shorten the run"
    if misses and misses[-1].moments is not None:
        reached = (
            f"the error reached {misses[-1].error:.1e} by t = {misses[-1].times[-1]:.6g}, and "
        )
    if not task.modes:
        remedy += ", or fix the resolution with modes=(n_max, size) and do without an error"
    return ConvergenceError(f"tol={task.tol:g} cannot be met: {reached}{obstacle}. {remedy}")


def inherited_error(run: TwinRun, engine: Engine, pause: Pause) -> float:
    """What the finished ``run`` owes to the limited resolution of the states that it continues.

    A state holds the modes that its own run needed. Another model, or a pulse, can draw on finer
    structure than that. Then a run from the state's coarser twin comes out differently.
    """
    task, echo = run.task, 0.0
    starts: dict[str, Any] = {}
    for name, part in zip(task.model.names, task.parts, strict=True):
        starts[name] = state = part.initial
        if not isinstance(state, State) or state.density_error == 0:
            continue
        if state.twin is None or math.isnan(state.density_error) or task.modes or task.dt:
            return math.nan
        unseen = state.density_error * (state.model.sigma or 1) / unresolved_modes.RIPPLE_HEIGHT
        echo = max(echo, min(unseen, 1.0) * unresolved_modes.returning(part, state.modes.size))
        starts[name] = dataclasses.replace(state.twin, t=state.t)
    if all(start is part.initial for start, part in zip(starts.values(), task.parts, strict=True)):
        return 0.0
    try:
        stepper = type(engine)(dataclasses.replace(task, initial=starts)).start(run.coarse)
        samples = Segments(task, run.coarse).sample(stepper, task.times, lambda: pause(run))
        return echo + max(float(abs(Z - run.moments[due]).max(initial=0)) for due, Z in samples)
    except (BlowUpError, ValueError):  # the twin is too rough to start from
        return math.nan
