"""A long run at a rough resolution, and what it does if it comes to no orbit."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fpsolver.dynamics.orbits.recurrence import Return, gap_between, motion, returns
from fpsolver.dynamics.orbits.shooting import Loop, Shooting
from fpsolver.dynamics.orbits.stepping import Complex, Real, Stepper
from fpsolver.errors import ConvergenceError
from fpsolver.numerics.refinement import Levels

# Times here are in units of 1/``Stepper.rate``; a period is typically 10 to 30 of them.
# A run is sampled at this interval, and two runs are compared over this many samples.
_INTERVAL, WINDOW = 0.25, 12
# The longest subharmonic that is sought, in cycles of the forcing.
MOST_MULTIPLE = 64
# Moments that move by less than this are at rest.
_AT_REST = 1e-8
# A run is not trusted if more modes change its moments by this much within this time.
_COARSE, _COMPARED = 2e-4, 30.0
# What a step and a call cost besides, in the units of work: steps times unknowns.
_PER_STEP, _PER_CALL = 50, 5000
# The size of the disturbance whose growth shows chaos.
_DISTURBANCE = 1e-7


class NoOrbitError(ConvergenceError):
    """The run did something else, which the message describes."""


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
        self.series: Complex = np.empty(0, complex)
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
            self.work += path.steps * (len(x) + _PER_STEP) + _PER_CALL
            if cycle:
                x, moments = stepper.turned(x, -self.symmetry.turn), np.concatenate(path.moments)
                pieces.append(np.concatenate(moments[:: 1 + len(moments) // 16])[None])
            else:
                pieces.append(path.at(np.arange(length, dtype=float) * self.interval))
        return x, np.concatenate(pieces)

    def require_resolved(self) -> None:
        """Raise if the next stretch of the run would be another with more modes."""
        stepper, cycle, levels = self.stepper, self.symmetry.cycle, [0, 0, 0]
        t = np.linspace(0, cycle or _COMPARED / stepper.rate(), 64)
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
        for lag in range(1, min(quarter, MOST_MULTIPLE) + 1):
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
        samples = 1 if self.symmetry.cycle else WINDOW
        own, other = (self.sampled(each, samples)[1] for each in (x, orbit.x))
        return gap_between(own, other, self.symmetry.order)[0]


def require_motion(run: Trajectory) -> None:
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


def what_was_seen(run: Trajectory) -> str:
    """The message for a run that has come neither to rest nor to an orbit."""
    quarter, model, cycle = len(run.series) // 4, run.stepper.model, run.symmetry.cycle
    parts = np.array_split(run.series[quarter:], 3)
    R = abs(parts[-1][..., 0].reshape(-1, len(model.names)) @ model.shares)
    seen = f"By t = {run.time:.3g}, R moves between {R.min():.4f} and {R.max():.4f}"
    longer = "run evolve for longer, and give its final state as initial"
    exponent, growth = _separation(run, quarter)
    # Two runs on a torus drift apart in proportion to the time, and not faster.
    if growth > 2 * math.log(run.time * run.stepper.rate()):
        return (
            f"the run is chaotic and has no period. {seen}, and nearby runs separate at the rate "
            f"{exponent:.2g}"
        )
    first, middle, last = (motion(part, run.symmetry.order) for part in parts)
    if last < 0.8 * first and last < middle:
        goal = "locked" if cycle else "steady"
        return f"the motion is still dying away, perhaps to a {goal} state. {seen}: {longer}"
    returning = any(run.latest_returns())
    if (last > 1.25 * first and last > middle) or not returning:
        return f"the run is still changing slowly, and has not repeated itself. {seen}: {longer}"
    limit = run.interval * (min(quarter, MOST_MULTIPLE) if cycle else quarter)
    return (
        f"the run looks quasi-periodic{', not locked to the forcing' if cycle else ''}. {seen}, "
        f"nearby runs do not separate exponentially, and no period up to {limit:.3g} was found"
    )


def _separation(run: Trajectory, samples: int) -> tuple[float, float]:
    """The largest Lyapunov exponent over so many more samples, and its product with their time."""
    piece, x, growth = max(samples // 40, 1), run.x, 0.0
    apart = run.stepper.disturbance()
    for _ in range(samples // piece):
        apart *= _DISTURBANCE / np.linalg.norm(apart)
        x, other = (run.sampled(each, piece)[0] for each in (x, x + apart))
        apart = other - x + 1e-300
        growth += math.log(max(float(np.linalg.norm(apart)), 1e-16) / _DISTURBANCE)
    return growth / (samples // piece * piece * run.interval), growth
