"""From a start to the orbit that it lies on or settles on, or to what it does instead."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np

from fpsolver.dynamics.floquet import multipliers
from fpsolver.dynamics.recurrence import Return, gap_between, gaps, motion, repeated, returns
from fpsolver.dynamics.shooting import Loop, Shooting
from fpsolver.dynamics.stepping import Complex, Real, Stepper
from fpsolver.errors import ConvergenceError
from fpsolver.numerics.newton import LostRootError, newton
from fpsolver.numerics.refinement import Levels

# Times here are in units of 1/``Stepper.rate``; a period is typically 10 to 30 of them.
# The run is first looked at after this long, and again whenever it has grown by this factor.
_FIRST_LOOK, _GROWTH = 60.0, 1.5
# It is sampled at this interval, and a return to the start is judged over this window.
_INTERVAL, _WINDOW = 0.25, 3.0
# A run is given up after this long, or this many cycles of a forcing if that is longer.
LONGEST, _MOST_CYCLES = 2e4, 400
# Or after this many steps times unknowns, which take about 20 s.
_MOST_WORK = 7e8
# The longest subharmonic that is sought, in cycles of the forcing.
_MOST_MULTIPLE = 64
# Shares of the size of the motion: a return this close is worth Newton's method, a run this near
# a stable orbit is taken to end on it, and one this near has settled on it, stable or not.
_CLOSE, _NEAR, _ON = 0.02, 0.15, 1e-5
# Moments that move by less than this are at rest, and an orbit is at least this large.
_AT_REST, SMALLEST = 1e-8, 1e-6
# An orbit that comes back this closely after a part of its period has that shorter period.
_REPEATED = 2e-5
# A run whose moments change by this much with more modes is not trusted.
_COARSE = 2e-4
# The size of the disturbance whose growth shows chaos.
_DISTURBANCE = 1e-7


class NoOrbitError(ConvergenceError):
    """The run did something else, which the message describes."""

    # Whether it was under a repeating forcing.
    repeating = False


class SteadyError(NoOrbitError):
    """The run came to rest."""


class UnresolvedError(ConvergenceError):
    """The run needs its resolution raised by ``levels``."""

    def __init__(self, levels: Levels) -> None:
        super().__init__("the density grows too sharp for the modes that the limit on work allows")
        self.levels = levels


class Trajectory:
    """A run from ``x``, whose moments are sampled at equal intervals or once in each cycle.

    Under a repeating forcing the state is turned back after each cycle, so that all are alike, and
    ``cycles`` of them have gone before ``x``.
    """

    def __init__(self, stepper: Stepper, x: Real, cycles: int) -> None:
        self.stepper, self.symmetry, self.x, self.cycles = stepper, stepper.symmetry, x, cycles
        self.interval = self.symmetry.cycle or _INTERVAL / stepper.rate()
        self.series: Complex = np.empty(0)
        self.work = 0.0

    @property
    def time(self) -> float:
        return len(self.series) * self.interval

    def extend(self, samples: int) -> None:
        self.x, more = self.sampled(self.x, samples)
        if abs(more).max() > 1 + _COARSE:  # no density has such moments
            raise UnresolvedError((2, 0, 0))
        self.series = np.concatenate([self.series, more]) if len(self.series) else more

    def sampled(self, x: Real, samples: int) -> tuple[Real, Complex]:
        """The state after so many samples from ``x``, and those samples."""
        stepper, cycle, pieces = self.stepper, self.symmetry.cycle, []
        # A piece is short enough for Ctrl-C to be noticed.
        for length in [1] * samples if cycle else np.diff([*range(0, samples, 256), samples]):
            x, path = stepper.march(x, length * self.interval)
            self.work += path.steps * len(x)
            if cycle:
                x, moments = stepper.turned(x, -self.symmetry.turn), np.concatenate(path.moments)
                pieces.append(np.concatenate(moments[:: 1 + len(moments) // 16])[None])
            else:
                pieces.append(path.at(np.arange(length) * self.interval))
        return x, np.concatenate(pieces)

    def require_resolved(self) -> None:
        """Raise if the next stretch of the run would be another with more modes."""
        stepper, cycle, levels = self.stepper, self.symmetry.cycle, [0, 0, 0]
        t = np.linspace(0, cycle or _FIRST_LOOK / 2 / stepper.rate(), 64)
        own = stepper.march(self.x, t[-1])[1].at(t)
        for axis in stepper.resolution.axes:
            more = tuple(2 * (other == axis) for other in range(3))
            finer = Stepper(stepper.model, stepper.resolution.raised(more), stepper)
            other = finer.march(finer.carried(self.x, stepper), t[-1])[1].at(t)
            levels[axis] = 2 * int(abs(other - own).max() > _COARSE)
        if any(levels):
            raise UnresolvedError(tuple(levels))

    def latest_returns(self, back: int = 0) -> Iterator[tuple[Return, float]]:
        """How the last quarter but ``back`` repeats what came before it, and the motion's size."""
        quarter, order = max(len(self.series) // 4, 1), self.symmetry.order
        series = self.series[::-1][back * quarter :][: 2 * quarter]
        if not self.symmetry.cycle:
            for found, size in returns(series, quarter, order):
                yield found._replace(turn=-found.turn), size
            return
        best, size = math.inf, self.size(series)
        for lag in range(1, min(quarter, _MOST_MULTIPLE) + 1):
            gap, turn = gap_between(series[:lag], series[lag : 2 * lag], order)
            if gap < best / 2 and best > _AT_REST * size:
                best = gap
                yield Return(lag, turn, gap), size

    def size(self, series: Complex) -> float:
        if self.symmetry.cycle:
            return float(abs(series).max())
        return motion(series, self.symmetry.order)

    def loop(self, x: Real, found: Return) -> Loop:
        turn = found.turn + found.lag * self.symmetry.turn
        return Loop(self.stepper, x, found.lag * self.interval, turn)

    def in_step(self, orbit: Shooting, sample: int) -> Shooting:
        """A subharmonic that was found at ``sample``, moved to where it was in the first cycle."""
        loop, cycle = orbit.anchor, self.symmetry.cycle
        shift = -(self.cycles + sample) % round(loop.period / cycle) if cycle else 0
        return Shooting(loop.later(shift * cycle)) if shift else orbit

    def distance(self, x: Real, orbit: Loop) -> float:
        """Between the moments that follow from ``x`` and from the start of ``orbit``."""
        samples = 1 if self.symmetry.cycle else math.ceil(_WINDOW / _INTERVAL)
        own, other = (self.sampled(each, samples)[1] for each in (x, orbit.x))
        return gap_between(own, other, self.symmetry.order)[0]


def closed(loop: Loop) -> tuple[Shooting, float] | None:
    """The equations at the orbit next to ``loop``, on its least period, and its largest multiplier.

    None if there is no orbit near it, or only a stationary state.
    """
    try:
        equations = Shooting(loop)
        multipliers(equations.linearise(equations.y), 1, 1e-2)
        root = newton(equations.linearise, equations.y, tol=1e-6, reach=0.5, patience=2)
        loop, path = equations.loop(root.y), root.linear.path
        if equations.free and motion(path.moments[0], loop.stepper.symmetry.order) < SMALLEST:
            return None
        if shorter := _shorter(loop):
            return closed(shorter)
        equations = Shooting(loop)
        return equations, float(
            abs(multipliers(equations.linearise(equations.y), 1, 1e-4).values[0])
        )
    except LostRootError:
        return None


def _shorter(loop: Loop) -> Loop | None:
    """``loop`` over the least part of its period after which it recurs, if that is not all."""
    symmetry, path = loop.stepper.symmetry, loop.path()
    if symmetry.cycle:
        most, allowed = round(loop.period / symmetry.cycle), _REPEATED * abs(path.moments[0]).max()
    else:
        most = min(path.steps // 16, _MOST_MULTIPLE)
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
    longest: float = LONGEST,
) -> Shooting:
    """The equations at the orbit that ``x`` lies on, or else at the one that it settles on."""
    run = Trajectory(stepper, x, cycles)
    cycle, per_unit = run.symmetry.cycle, 1 / (stepper.rate() * run.interval)
    most = max(longest * per_unit, _MOST_CYCLES * longest / LONGEST if cycle else 0)
    tried: dict[int, float] = {}
    unstable, departed = None, False
    for look in count():
        if (share := max(len(run.series) / most, run.work / _MOST_WORK)) >= 1:
            break
        progress(share ** (1 / 3))
        run.extend(math.ceil(max(_FIRST_LOOK * per_unit, 4, (_GROWTH - 1) * len(run.series))))
        _require_motion(run)
        if not departed and (first := _first_return(run, run.series)):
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
    failure = NoOrbitError(_what_was_seen(run, unstable))
    failure.repeating = bool(cycle)
    raise failure


def with_period(
    stepper: Stepper, x: Real, cycles: int, period: float, progress: Callable[[float], None]
) -> Shooting:
    """The equations at an orbit of about this ``period`` that the run from ``x`` comes near."""
    run = Trajectory(stepper, x, cycles)
    lag, order = period / run.interval, run.symmetry.order
    if run.symmetry.cycle and abs(lag / max(round(lag), 1) - 1) > 0.05:
        raise ValueError(
            f"period must be a multiple of the forcing's cycle, {run.interval:.12g}, not {period:g}"
        )
    for attempt in range(9):
        progress(attempt / 9)
        if run.symmetry.cycle:
            series = run.sampled(run.x, round(lag) + 1)[1]
            guesses = [round(lag)]
        else:
            window = math.ceil(min(_WINDOW / _INTERVAL, lag / 2))
            series = run.sampled(run.x, math.ceil(1.25 * lag) + window + 1)[1]
            first = math.floor(0.8 * lag)
            guesses = [first + int(gaps(series, window, order)[first:].argmin()), lag]
        for guess in guesses:
            gap, turn = gap_between(series[round(guess)], series[0], order)
            orbit = closed(run.loop(run.x, Return(guess, turn, gap))) if guess else None
            if orbit and orbit[0].anchor.period < 1.5 * period:
                return run.in_step(orbit[0], len(run.series))
        run.extend(max(round(lag), 1) * max(2**attempt // 2, 1))
        _require_motion(run)
        run.require_resolved()
    raise NoOrbitError(
        f"the run passed no orbit with a period near {period:g} by t = {run.time:.3g}: start "
        "nearer to it, or leave out the period to see what the run settles on"
    )


def _first_return(run: Trajectory, series: Complex) -> tuple[Return, float] | None:
    if not run.symmetry.cycle:
        return next(returns(series, math.ceil(_WINDOW / _INTERVAL), run.symmetry.order), None)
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
        if found.gap < 0.7 * min([tried.get(key, math.inf), *before]) or (
            found.gap < _ON * size and key not in tried
        ):
            tried[key] = found.gap
            yield found, size


def _require_motion(run: Trajectory) -> None:
    """Raise if the run has come to rest. A small motion that grows is left to grow."""
    if run.symmetry.cycle:
        return
    half = len(run.series) // 2
    early, late = (run.size(part) for part in np.array_split(run.series[half:], 2))
    if late < _AT_REST and (late <= early or late < 1e-13 * abs(run.series[-1]).max()):
        run.require_resolved()
        R = abs(run.stepper.model.shares @ run.series[-1, :, 0])
        raise SteadyError(
            f"the run settles on a steady state with R = {R:.4f}, which does not oscillate: "
            "stationary_states gives that state, and diagram shows where orbits exist"
        )


def _what_was_seen(run: Trajectory, unstable: float | None) -> str:
    """The message for a run that has come neither to rest nor to an orbit."""
    samples, stepper = len(run.series), run.stepper
    parts = np.array_split(run.series[samples // 4 :], 3)
    R = abs(
        parts[-1]
        .reshape(-1, *run.series.shape[2:])
        .reshape(-1, len(stepper.model.names), run.series.shape[-1])[..., 0]
        @ stepper.model.shares
    )
    seen = f"By t = {run.time:.3g}, R moves between {R.min():.4f} and {R.max():.4f}"
    longer = "run evolve for longer, and give its final state as initial"
    nearby = (
        f". It passes near an unstable orbit, which period={unstable:.4g} asks for"
        if unstable
        else ""
    )
    exponent, growth = _separation(run, samples // 4)
    # Two runs on a torus drift apart in proportion to the time, and not faster.
    if growth > 2 * math.log(run.time * stepper.rate()):
        return (
            f"the run is chaotic and has no period. {seen}, and nearby runs separate at the rate "
            f"{exponent:.2g}{nearby}"
        )
    first, middle, last = (motion(part, run.symmetry.order) for part in parts)
    if last < 0.8 * first and last < middle:
        goal = "locked" if run.symmetry.cycle else "steady"
        return f"the motion is still dying away, perhaps to a {goal} state. {seen}: {longer}"
    if (last > 1.25 * first and last > middle) or not any(run.latest_returns()):
        return f"the run is still changing slowly, and has not repeated itself. {seen}: {longer}"
    limit = run.interval * (
        min(samples // 4, _MOST_MULTIPLE) if run.symmetry.cycle else samples // 4
    )
    unlocked = ", not locked to the forcing" if run.symmetry.cycle else ""
    return (
        f"the run looks quasi-periodic{unlocked}. {seen}, nearby runs do not separate "
        f"exponentially, and no period up to {limit:.3g} was found{nearby}"
    )


def _separation(run: Trajectory, samples: int) -> tuple[float, float]:
    """The largest Lyapunov exponent over so many more samples, and its product with their time."""
    piece, x, growth = max(samples // 40, 1), run.x, 0.0
    apart = run.stepper.disturbance()
    for _ in range(samples // piece):
        apart *= _DISTURBANCE / np.linalg.norm(apart)
        x, other = (run.sampled(each, piece)[0] for each in (x, x + apart))
        apart = other - x + 1e-300
        growth += math.log(max(np.linalg.norm(apart), 1e-16) / _DISTURBANCE)
    return growth / (samples // piece * piece * run.interval), growth
