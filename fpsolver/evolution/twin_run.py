"""A run beside a coarser twin that measures its error."""

import dataclasses
import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.state import State
from fpsolver.evolution import unresolved_modes
from fpsolver.evolution.engine import (
    ROUNDING,
    Axis,
    BlowUpError,
    Engine,
    PacedStepper,
    Resolution,
    Stepper,
    Task,
)
from fpsolver.evolution.run import Run
from fpsolver.evolution.segments import Segments, check_times, effort
from fpsolver.model.initial import Density
from fpsolver.moments import moment_fields

Complex = NDArray[np.complex128]

# The error is this many times the distance to the twin. That covers the true error whenever the
# twin's is at least 4/3 of it; it is typically ten to a thousand times larger.
SAFETY = 3.0
# Two runs that agree far better than was asked of either may do so by chance, or because
# both have stepped over an oscillation that is too weak for their tolerances.
_LEAST_SHARE = 0.1
# This share of ``tol`` is given out evenly over the run, so that an error that adds up with time is
# met by a finer resolution while there is still room, and the run need not start again.
_RESERVE = 0.2
# The twin has fewer modes, so one that needs so many times the run's effort has gone astray.
_ASTRAY = 10.0


class Miss(NamedTuple):
    """The segment on which the error passed its ``limit``, and its moments, unless it blew up."""

    start: float
    times: NDArray[np.float64]
    moments: Complex | None
    error: float
    limit: float


def free_axes(task: Task) -> list[Axis]:
    """The axes that the user left to the error control."""
    axes: list[Axis] = [] if task.modes else ["n_max", "size"]
    return axes if task.dt else [*axes, "step"]


def next_resolution(
    task: Task,
    engine: Engine,
    resolution: Resolution,
    axes: Collection[Axis],
    populations: Collection[int] | None = None,
) -> Resolution:
    """Where the error falls only as a power of the size, that is two of the engine's."""
    populations = range(len(task.parts)) if populations is None else populations
    finer = engine.finer(resolution, axes, populations)
    slow = [a for a in populations if unresolved_modes.recurs(task.parts[a].model)]
    return engine.finer(finer, ["size"], slow) if "size" in axes and slow else finer


class TwinRun:
    """Both steppers, and all that has met ``tol`` so far. They can go on from a ``saved`` run."""

    def __init__(
        self, task: Task, engine: Engine, coarse: Resolution, saved: Run | None = None
    ) -> None:
        self.task, self._engine, self.coarse = task, engine, coarse
        self.fine = next_resolution(task, engine, coarse, free_axes(task))
        if saved:
            self.fine = Resolution.from_plain(saved.settings["resolution"])
        self.missed_at: float | None = None  # how far an earlier attempt came
        self.refined = False  # whether the resolution has risen on the way
        self.moments = np.empty((len(task.times), len(task.parts), task.model.harmonics), complex)
        continued = any(isinstance(part.initial, State) for part in task.parts)
        self.inherited_error = math.nan if continued else 0.0
        self.t, self._done, self._error, self.distance = task.start, 0, 0.0, 0.0
        self._snapshots: list[AnyState] = []
        self._earlier_cost = 0.0
        self._steppers: list[Stepper] = []
        self._paces: list[Any] = [None]
        self._initial = initial = engine.initial_state(self.fine)
        if saved:
            self.t, self._done, self._snapshots = saved.final.t, len(saved.t), [*saved.snapshots]
            self.moments[: self._done] = saved._by_population
            self._error = 0.0 if math.isnan(saved.error) else saved.error
        self._start(*((saved.final, saved.final.twin) if saved else (initial, None)))
        self._segments = Segments(task, self.fine)
        self._amplitudes = [np.abs(part.coefficients).max(axis=1) for part in initial.parts]
        self._peak = max(1.0, *(float(own.max()) for own in self._amplitudes))
        self._seeds, self._doubt = _seeds(task, self._amplitudes), engine.uncertainty
        self._rounding = task.rounding + ROUNDING * (self._peak - 1)

    @property
    def finished(self) -> bool:
        return self._done == len(self.task.times)

    @property
    def state(self) -> AnyState:
        """The finer run at ``t``."""
        return self._states[0]

    @property
    def cost(self) -> float:
        return self._earlier_cost + sum(stepper.cost for stepper in self._steppers)

    @property
    def can_refine(self) -> bool:
        """Whether the resolution can rise on the way. A Hermite state is simply padded."""
        return self.task.basis == "hermite" and self.t > self.task.start

    def refine(self, coarse: Resolution) -> None:
        """Go on from ``t`` at a finer resolution. The twin keeps the error that it has gathered."""
        self._earlier_cost, self.refined, self.coarse = self.cost, True, coarse
        self.fine = next_resolution(self.task, self._engine, coarse, free_axes(self.task))
        self._start(*map(resized, self._states, (self.fine, coarse)))

    def branch(self, resolution: Resolution) -> Stepper:
        """A stepper that goes on from the finer run's state, at another resolution."""
        return self._stepper(resolution, resized(self.state, resolution), self._paces[0])

    def advance(self) -> Miss | None:
        """Take one segment, and keep it if it meets ``tol``."""
        task, before = self.task, self.cost
        due = task.snapshots[len(self._snapshots) :]
        end = self.t if due.size and due[0] == self.t else self._segments.end(self.t)
        outputs = task.times[self._done : task.times.searchsorted(end, "right")]
        extra = check_times(self.t, end) if len(self._steppers) == 2 else ()
        times = np.unique(np.concatenate([outputs, extra, [end]]))
        try:
            times, fine, twin = self._sample(times)
        except BlowUpError:
            if not free_axes(task):
                raise
            return Miss(self.t, times, None, math.inf, task.tol)
        distances, end = SAFETY * abs(fine - twin), float(times[-1])
        error = float(distances.max()) + self.floor(fine)
        left = (task.times[-1] - end) / (task.times[-1] - task.start) if self.can_refine else 0
        limit = max(task.tol * (1 - _RESERVE * left), self._error)
        if len(self._steppers) == 2 and not error <= limit:
            return Miss(self.t, times, fine, error, limit)
        outputs = outputs[: outputs.searchsorted(end, "right")]
        self.moments[self._done : self._done + len(outputs)] = fine[times.searchsorted(outputs)]
        if end > self.t:
            self._segments.took(end - self.t, self.cost - before, self._steppers[0])
            self._states = [stepper.state() for stepper in self._steppers]
            self._paces = [
                each.pace() if hasattr(each, "pace") else None for each in self._steppers
            ]
        self.t, self._done, self._error = end, self._done + len(outputs), max(self._error, error)
        self.distance = float(distances[-1].max())
        if due.size and due[0] == end:
            self._snapshots.append(self.final())
        return None

    def floor(self, moments: Complex | None = None) -> float:
        """The part of the error that both resolutions share.

        An instability that grows a small seed to ``moments`` grows its doubt as much.
        """
        doubt = self._doubt
        if doubt and moments is not None:
            doubt *= max(float((np.abs(moments) / self._seeds).max()), 1.0)
        return _LEAST_SHARE * self.task.tol + self._rounding + doubt

    def result(self, final: Callable[[], AnyState] | None = None) -> Run:
        """The run so far. The function ``final`` puts off the work on its last state."""
        task, done, unfinished = self.task, self._done, not self.finished
        resolutions = {"resolution": self.fine, "twin": self.coarse}
        return Run(
            model=task.model,
            t=task.times[:done],
            **moment_fields(task.model, self.moments[:done].copy() if unfinished else self.moments),
            error=math.nan if task.modes or task.dt else max(self._error, self.floor()),
            inherited_error=self.inherited_error,
            final=final or self.final(),  # type: ignore[arg-type]
            snapshots=tuple(self._snapshots),
            settings=task.settings
            | {k: own.to_plain(task.model) for k, own in resolutions.items()},
            origin=task.initial if isinstance(task.initial, AnyState) else None,
            remaining=task.times[done:] if unfinished else None,
        )

    def stopped(self) -> "TwinRun":
        """This run without its steppers, whose arrays are large."""
        self._steppers = []
        return self

    def final(self) -> AnyState:
        """The state at ``t``, with its twin and the error of its density."""
        if len(self._states) == 1:
            return self.state
        pairs = enumerate(zip(*(state.parts for state in self._states), strict=True))
        parts = [
            dataclasses.replace(fine, twin=twin, density_error=self._density_error(a, fine, twin))
            for a, (fine, twin) in pairs
        ]
        return joined(self.task.model, parts)

    def _start(self, state: AnyState, twin: AnyState | None = None) -> None:
        kept = 32 * sum((n_max + 1) * size for n_max, size, _ in self.fine.grids)
        count = len(self.task.snapshots)
        checks.within_memory(kept * count, f"{count:,} snapshots", "keep fewer")
        self._states, self._steppers = [state], [self._stepper(self.fine, state, self._paces[0])]
        if self.fine != self.coarse:
            self._states.append(twin or self._engine.initial_state(self.coarse))
            self._steppers.append(self._stepper(self.coarse, self._states[1], self._paces[-1]))

    def _stepper(self, resolution: Resolution, state: AnyState, pace: Any) -> Stepper:
        stepper = self._engine.start(resolution, state)
        if pace:
            cast(PacedStepper, stepper).take_over(pace)
        return stepper

    def _sample(self, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], Complex, Complex]:
        """The moments of both runs at ``times``, or at as many of them as one effort reaches."""
        if times[-1] == self.t:
            return times, self._moments(self._states[0]), self._moments(self._states[-1])
        stepper, before = self._steppers[0], self._steppers[0].cost
        fine = stepper.advance(times, effort(stepper))
        if len(fine) < len(times):
            times = times[: len(fine)]
            if not len(times) or times[-1] < stepper.t:
                times = np.append(times, stepper.t)
                fine = np.concatenate([fine, self._moments(stepper.state())])
        if len(self._steppers) == 1:
            return times, fine, fine
        twin = self._steppers[1].advance(times, _ASTRAY * effort(stepper) + stepper.cost - before)
        if len(twin) < len(times):
            raise BlowUpError("the twin has gone astray")
        return times, fine, twin

    def _moments(self, state: AnyState) -> Complex:
        return np.array([[part._moments()[1 : self.moments.shape[2] + 1] for part in state.parts]])

    def _density_error(self, a: int, fine: State, twin: State) -> float:
        part = self.task.parts[a]
        if part.modes or part.dt:
            return math.nan
        # The two share the rounding of their sums, and the loss of ripples that neither can hold.
        sigma = part.model.sigma or 1.0
        rounding = ROUNDING * self._peak * fine.modes.n_max / sigma
        size = min(twin.modes.size, self._initial.parts[a].modes.size)
        ripples = unresolved_modes.absorbed(part, self._amplitudes[a], fine.t, size)
        ripples *= unresolved_modes.RIPPLE_HEIGHT / sigma
        return SAFETY * (fine._distance(twin) + ripples) + rounding


def resized(state: AnyState, resolution: Resolution) -> AnyState:
    """A state in the Hermite basis, cut or padded."""
    parts = [
        State(model=part.model, t=part.t, coefficients=part._on_hermite(part.model, grid.modes))
        for part, grid in zip(state.parts, resolution.grids, strict=True)
    ]
    return joined(state.model, parts)


def _seeds(task: Task, amplitudes: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    """What each Z_m of a population that is an integrated Density can grow from.

    Modes that are multiples of d feed no others, so Z_m may owe all its size to the rest.
    """
    seeds, m = np.ones((len(amplitudes), task.model.harmonics)), np.arange(task.model.harmonics) + 1
    for a, (part, own) in enumerate(zip(task.parts, amplitudes, strict=True)):
        if not isinstance(part.initial, Density):
            continue
        if any(drive.strength and drive.harmonic == 1 for drive in part.model.forcing):
            continue
        n, own = np.arange(len(own)), own.copy()
        for b in np.flatnonzero(task.model.gains[:, a].any(axis=0)):
            heard = amplitudes[b][: len(own)]
            own[: len(heard)] = np.maximum(own[: len(heard)], heard)
        for d in range(2, len(n) + 1):
            if rest := own[n % d > 0].max():
                seeds[a] = np.where(m % d > 0, np.minimum(seeds[a], rest), seeds[a])
    return seeds
