"""From a start to the orbit that it lies on or settles on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count, islice

from fpsolver.dynamics.orbits.floquet import multipliers
from fpsolver.dynamics.orbits.recurrence import Return, gap_between, gaps, motion, repeated, returns
from fpsolver.dynamics.orbits.shooting import Loop, Shooting
from fpsolver.dynamics.orbits.stepping import Real, Stepper
from fpsolver.dynamics.orbits.trajectory import (
    MOST_MULTIPLE,
    WINDOW,
    NoOrbitError,
    Trajectory,
    require_motion,
    what_was_seen,
)
from fpsolver.numerics.newton import LostRootError, newton

# Times here are in units of 1/``Stepper.rate``; a period is typically 10 to 30 of them.
# The run is first looked at after this long, and again whenever it has grown by this factor.
_FIRST_LOOK, _GROWTH = 60.0, 1.5
# A run is given up after this long, or this many cycles of a forcing if that is longer.
_LONGEST, _MOST_CYCLES = 2e4, 400
# Where the period is given, Newton's method is tried after 0, 1, 2, 4, … up to this many of them.
_MOST_PERIODS = 256
# A run is also given up after this many steps times unknowns, which take about 20 s.
_MOST_WORK = 7e8
# Shares of the size of the motion: a return this close is worth Newton's method, a run this near
# a stable orbit is taken to end on it, and one this near has settled on it, stable or not.
_CLOSE, _NEAR, _ON = 0.02, 0.15, 1e-5
# An orbit is at least this large.
_SMALLEST = 1e-6
# An orbit that comes back this closely after a part of its period has that shorter period.
_REPEATED = 2e-5


def closed(loop: Loop) -> tuple[Shooting, float] | None:
    """The equations at the orbit next to ``loop``, on its least period, and its largest multiplier.

    None if there is no orbit near it, or only a stationary state.
    """
    try:
        equations = Shooting(loop)
        multipliers(equations.linearise(equations.y), 1, 1e-2)
        root = newton(equations.linearise, equations.y, tol=1e-6, reach=0.5, patience=2)
        loop, path = equations.loop(root.y), root.linear.path
        if equations.free and motion(path.moments[0], loop.stepper.symmetry.order) < _SMALLEST:
            return None
        if shorter := _shorter(loop):
            return closed(shorter)
        equations = Shooting(loop)
        found = multipliers(equations.linearise(equations.y), 1, 1e-4)
        return equations, float(abs(found.values[0]))
    except LostRootError:
        return None


def _shorter(loop: Loop) -> Loop | None:
    """``loop`` over the least part of its period after which it recurs, if that is not all."""
    symmetry, path = loop.stepper.symmetry, loop.path()
    if symmetry.cycle:
        most, allowed = round(loop.period / symmetry.cycle), _REPEATED * abs(path.moments[0]).max()
    else:
        most = min(path.steps // 16, MOST_MULTIPLE)
        allowed = min(_REPEATED, 0.01 * motion(path.moments[0], symmetry.order))
    for parts in range(most, 1, -1):
        gap, turn = repeated(path, symmetry, parts)
        if gap < allowed:
            return loop._replace(period=loop.period / parts, turn=turn)
    return None


def settle(
    stepper: Stepper,
    x: Real,
    cycles: int,
    progress: Callable[[float], None],
    patience: float,
) -> Shooting:
    """The equations at the orbit that ``x`` lies on, or else at the one that it settles on.

    The run is given up at the share ``patience`` of the limits on its length and its work.
    """
    run = Trajectory(stepper, x, cycles)
    cycle, per_unit = run.symmetry.cycle, 1 / (stepper.rate() * run.interval)
    most = max(_LONGEST * per_unit, _MOST_CYCLES if cycle else 0)
    tried: dict[int, float] = {}
    unstable, departed = 0.0, False
    for look in count():
        if (share := max(len(run.series) / most, run.work / _MOST_WORK) / patience) >= 1:
            break
        progress(share ** (1 / 3))
        run.extend(math.ceil(max(_FIRST_LOOK * per_unit, 4, (_GROWTH - 1) * len(run.series))))
        require_motion(run)
        if not departed and (first := _first_return(run)):
            departed, (found, size) = True, first
            orbit = closed(run.loop(x, found)) if found.gap < _CLOSE * size else None
            if orbit and run.distance(x, orbit[0].anchor) < _CLOSE * size:
                return run.in_step(orbit[0], 0)
        for found, size in islice(_promising(run, tried), 2):
            if orbit := closed(run.loop(run.x, found)):
                equations, largest = orbit
                if run.distance(run.x, equations.anchor) < size * (_NEAR if largest < 1 else _ON):
                    return run.in_step(equations, len(run.series))
                unstable = equations.anchor.period if largest > 1 else unstable
        if look % 3 == 2:
            run.require_resolved()
    run.require_resolved()
    near = f". It passes near an unstable orbit, which period={unstable:.4g} asks for"
    raise NoOrbitError(what_was_seen(run) + (near if unstable else ""))


def with_period(
    stepper: Stepper,
    x: Real,
    cycles: int,
    period: float,
    progress: Callable[[float], None],
    patience: float,
) -> Shooting:
    """The equations at an orbit of about this ``period`` that the run from ``x`` comes near."""
    run = Trajectory(stepper, x, cycles)
    lag, order = period / run.interval, run.symmetry.order
    if run.symmetry.cycle and abs(lag / max(round(lag), 1) - 1) > 0.05:
        raise ValueError(
            f"period must be a multiple of the forcing's cycle, {run.interval:.12g}, not {period:g}"
        )
    for attempt in range(attempts := 1 + math.floor(math.log2(max(_MOST_PERIODS * patience, 1)))):
        progress(attempt / attempts)
        if run.symmetry.cycle:
            series = run.sampled(run.x, round(lag) + 1)[1]
            guesses: list[float] = [round(lag)]
        else:
            window = math.ceil(min(WINDOW, lag / 2))
            series = run.sampled(run.x, math.ceil(1.25 * lag) + window + 1)[1]
            first = math.floor(0.8 * lag)
            guesses = [first + int(gaps(series, window, order)[first:].argmin()), lag]
        for guess in guesses:
            gap, turn = gap_between(series[round(guess)], series[0], order)
            orbit = closed(run.loop(run.x, Return(guess, turn, gap))) if guess else None
            if orbit and orbit[0].anchor.period < 1.5 * period:
                return run.in_step(orbit[0], len(run.series))
        run.extend(max(round(lag), 1) * max(2**attempt // 2, 1))
        require_motion(run)
        run.require_resolved()
    raise NoOrbitError(
        f"the run passed no orbit with a period near {period:g} by t = {run.time:.3g}: start "
        "nearer to it, or leave out the period to see what the run settles on"
    )


def _first_return(run: Trajectory) -> tuple[Return, float] | None:
    """The run's first return to its start, or None while it may be still to come."""
    series = run.series
    if not run.symmetry.cycle:
        return next(returns(series, WINDOW, run.symmetry.order), None)
    size = run.size(series)
    for lag in range(1, len(series)):
        gap, turn = gap_between(series[lag], series[0], run.symmetry.order)
        if gap < 0.1 * _CLOSE * size:
            return Return(lag, turn, gap), size
    return Return(1, 0.0, math.inf), size


def _promising(run: Trajectory, tried: dict[int, float]) -> Iterator[tuple[Return, float]]:
    """Close returns that are closer than they were, which those on a torus or in chaos are not."""
    earlier: list[Return] | None = None
    for found, size in run.latest_returns():
        if not found.gap < _CLOSE * size:
            continue
        if earlier is None:
            earlier = [each for each, _ in run.latest_returns(1)]
        key = round(20 * math.log(found.lag))
        before = [each.gap for each in earlier if abs(each.lag / found.lag - 1) < 0.05]
        closer = found.gap < 0.7 * min([tried.get(key, math.inf), *before])
        if closer or (found.gap < _ON * size and key not in tried):
            tried[key] = found.gap
            yield found, size
