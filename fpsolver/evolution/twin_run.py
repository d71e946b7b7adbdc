"""A run at one resolution, beside a coarser twin that measures its error."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation.state import State
from fpsolver.evolution import unresolved_modes
from fpsolver.evolution.engine import Axis, BlowUpError, Engine, Resolution, Task
from fpsolver.evolution.run import Run
from fpsolver.evolution.segments import Segments, check_times
from fpsolver.model.initial import Density

# The error is this many times the distance to the twin. That covers the true error whenever the
# twin's is at least 4/3 of it; it is typically ten to a thousand times larger.
SAFETY = 3.0
# Two runs that agree far better than was asked of either may do so by chance.
_LEAST_SHARE = 0.01
# Rounding in a long sum of steps, relative to the largest coefficient.
_ROUNDING = 2e-14


class Miss(NamedTuple):
    """The segment on which an attempt passed ``tol``, and its moments, unless it blew up."""

    start: float
    times: NDArray[np.float64]
    moments: NDArray[np.complex128] | None
    error: float


def free_axes(task: Task) -> list[Axis]:
    """The axes that the user left to the error control."""
    axes: list[Axis] = [] if task.modes else ["n_max", "size"]
    return axes if task.dt else [*axes, "step"]


def next_resolution(
    task: Task, engine: Engine, resolution: Resolution, axes: list[Axis]
) -> Resolution:
    """Where the error falls only as a power of the size, a refinement is two of the engine's."""
    finer = engine.finer(resolution, axes)
    return (
        engine.finer(finer, ["size"])
        if "size" in axes and unresolved_modes.recurs(task.model)
        else finer
    )


def rounding_error(task: Task, peak: float = 1.0) -> float:
    """The error that no resolution removes. A phase μt is known only to its last bit."""
    model, end = task.model, task.times[-1]
    turned = abs(model.mu) * (end - task.start)
    turned += max((abs(p.frequency) * min(end, p.stop or end) for p in model.forcing), default=0)
    return _ROUNDING * peak + len(model.coupling.weights) * math.ulp(1.0) * turned


class TwinRun:
    """Both steppers, and all that has met ``tol`` so far. They can go on from a ``saved`` run."""

    def __init__(
        self, task: Task, engine: Engine, coarse: Resolution, saved: Run | None = None
    ) -> None:
        self.task, self.coarse, self.resumed = task, coarse, saved is not None
        self.missed_at: float | None = None  # how far an earlier attempt came
        self.fine = next_resolution(task, engine, coarse, free_axes(task))
        kept = 32 * (self.fine.n_max + 1) * self.fine.size * len(task.snapshots)
        checks.within_memory(kept, f"{len(task.snapshots):,} snapshots", "keep fewer")
        self._steppers = [engine.start(self.fine, saved.final if saved else None)]
        if self.fine != coarse:
            self._steppers.append(engine.start(coarse, saved.final.twin if saved else None))
        self._segments = Segments(task, self.fine)
        self.moments = np.empty((len(task.times), len(task.model.coupling.weights)), complex)
        self._states = [stepper.state() for stepper in self._steppers]
        self.inherited_error = math.nan if isinstance(task.initial, State) else 0.0
        self._peak = max(float(abs(self._states[0].coefficients).max()), 1.0)
        self.t, self._done, self._error = task.start, 0, 0.0
        self._snapshots: list[State] = []
        if saved:
            self.t, self._done, self._snapshots = saved.final.t, len(saved.t), [*saved.snapshots]
            self.moments[: self._done] = saved.moments
            self._error = 0.0 if math.isnan(saved.error) else saved.error
        self._amplitudes = np.abs(engine.initial_state(self.fine).coefficients).max(axis=1)
        self._seeds, self._doubt = _seeds(task, self._amplitudes), engine.uncertainty

    @property
    def finished(self) -> bool:
        return self._done == len(self.task.times)

    @property
    def state(self) -> State:
        """The finer run at ``t``."""
        return self._states[0]

    @property
    def cost(self) -> float:
        return sum(stepper.cost for stepper in self._steppers)

    def advance(self) -> Miss | None:
        """Take one segment, and keep it if it meets ``tol``."""
        task, before = self.task, self.cost
        due = task.snapshots[len(self._snapshots) :]
        end = self.t if due.size and due[0] == self.t else self._segments.end(self.t)
        outputs = task.times[self._done : np.searchsorted(task.times, end, "right")]
        extra = check_times(self.t, end) if len(self._steppers) == 2 else np.empty(0)
        times = np.unique(np.concatenate([outputs, extra, [end]]))
        try:
            fine, *twin = (self._sample(index, times) for index in range(len(self._steppers)))
        except BlowUpError:
            if not free_axes(task):
                raise
            return Miss(self.t, times, None, math.inf)
        error = SAFETY * float(abs(fine - twin[0]).max()) if twin else 0.0
        error += self.floor(fine)
        if twin and not error <= task.tol:
            return Miss(self.t, times, fine, error)
        self.moments[self._done :][: len(outputs)] = fine[np.searchsorted(times, outputs)]
        if end > self.t:
            self._segments.took(end - self.t, self.cost - before)
            self._states = [stepper.state() for stepper in self._steppers]
        self.t, self._done, self._error = end, self._done + len(outputs), max(self._error, error)
        if due.size and due[0] == end:
            self._snapshots.append(self._state())
        return None

    def floor(self, moments: NDArray[np.complex128] | float = 0.0) -> float:
        """The part of the error that both resolutions share.

        An instability that grows a small seed to ``moments`` grows its doubt as much.
        """
        growth = max(float((np.abs(moments) / self._seeds).max()), 1.0)
        shared = rounding_error(self.task, self._peak) + self._doubt * growth
        return _LEAST_SHARE * self.task.tol + shared

    def result(self) -> Run:
        task, done = self.task, self._done
        unfinished = not self.finished
        return Run(
            model=task.model,
            t=task.times[:done],
            moments=self.moments[:done].copy() if unfinished else self.moments,
            error=math.nan if task.modes or task.dt else max(self._error, self.floor()),
            inherited_error=self.inherited_error,
            final=self._state(),
            snapshots=tuple(self._snapshots),
            settings=task.settings
            | {"resolution": self.fine._asdict(), "twin": self.coarse._asdict()},
            origin=task.initial if isinstance(task.initial, State) else None,
            remaining=task.times[done:] if unfinished else None,
        )

    def _sample(self, index: int, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        if times[-1] > self.t:
            return self._steppers[index].advance(times)
        harmonics = range(1, self.moments.shape[1] + 1)
        return np.array([[self._states[index].moment(m) for m in harmonics]])

    def _state(self) -> State:
        if len(self._states) == 1:
            return self._states[0]
        if self.task.modes or self.task.dt:
            return dataclasses.replace(self._states[0], twin=self._states[1])
        (fine, twin), sigma = self._states, self.task.model.sigma or 1.0
        # The two share the rounding of their sums, and the loss of ripples that neither can hold.
        rounding = _ROUNDING * self._peak * self.fine.n_max / sigma
        ripples = unresolved_modes.absorbed(self.task, self._amplitudes, fine.t, self.coarse.size)
        error = SAFETY * (fine._distance(twin) + ripples * unresolved_modes.RIPPLE_HEIGHT / sigma)
        return dataclasses.replace(fine, density_error=error + rounding, twin=twin)


def _seeds(task: Task, amplitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    """What each Z_m of an integrated Density can grow from.

    Modes that are multiples of d feed no others, so Z_m may owe all its size to the rest.
    """
    seeds = np.ones(len(task.model.coupling.weights))
    if not isinstance(task.initial, Density) or task.model.forcing:
        return seeds
    n, m = np.arange(len(amplitudes)), np.arange(1, len(seeds) + 1)
    for d in range(2, len(n) + 1):
        if rest := amplitudes[n % d > 0].max():
            seeds = np.where(m % d > 0, np.minimum(seeds, rest), seeds)
    return seeds
