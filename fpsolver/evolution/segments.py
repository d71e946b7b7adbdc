"""A run is cut into segments. Between them it is checked, saved, shown and open to interruption."""

import bisect
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.terms import field_bound
from fpsolver.evolution.engine import Resolution, Stepper, Task
from fpsolver.model import Model

# A segment aims at this much work, in rough seconds, and holds at most so many outputs.
_WORK = 0.25
_MOST_OUTPUTS = 2**17
# One that turns out to need this many times as much is cut short.
_OVERRUN = 3.0
# Segments lengthen at most so fast, which spreads the checks over all time scales after a start.
_GROWTH = 12.0
# The first segment is shortened in proportion at resolutions past this many coefficients.
_SMALL = 4000
# The checks within a segment, as shares of it. They are uneven, so that no period hides from them.
_CHECKS = np.sort((np.arange(1, 17) * (math.sqrt(5) - 1) / 2) % 1)


class Segments:
    """Proposes the end of each segment from the work that the one before it took.

    A segment ends at each snapshot, and at the edges of pulses. A cycle ends none after its first.
    """

    def __init__(self, task: Task, resolution: Resolution) -> None:
        self._task, end = task, float(task.times[-1])
        share = min(_SMALL / max((n_max + 1) * size for n_max, size, _ in resolution.grids), 1.0)
        rate = field_bound(task.model) + max(map(dephasing, task.model.members))
        self._first = self._length = 6 * share / rate
        edges = {edge for drive in task.model.drives for edge in (drive.start, drive.stop)}
        self._switches = {edge for edge in edges if edge is not None and task.start < edge < end}
        self._stops = sorted({*task.snapshots.tolist(), *self._switches, end})

    def end(self, t: float) -> float:
        task = self._task
        if t in self._switches:
            self._length = min(self._length, self._first)
        stop = self._stops[bisect.bisect_right(self._stops, t, hi=len(self._stops) - 1)]
        if len(task.times) > (most := _MOST_OUTPUTS // len(task.model.names)):
            crowded = np.searchsorted(task.times, t, "right") + most
            stop = min(stop, task.times[crowded]) if crowded < len(task.times) else stop
        length = max(self._length, 64 * math.ulp(t))
        if task.dt:
            length = task.dt * max(round(length / task.dt), 8)
        return float(stop if stop - t < 1.5 * length else t + length)

    def took(self, length: float, work: float, stepper: Stepper) -> None:
        affordable = length * effort(stepper) / _OVERRUN / work if work else math.inf
        # Whole powers of two, so that an engine with fixed steps seldom changes them.
        wanted = min(affordable, max(self._length, _GROWTH * length), 1e308)
        octaves = round(math.log2(wanted) - math.log2(self._first))
        self._length = math.ldexp(self._first / 2, max(octaves, -40)) * 2

    def sample(
        self, stepper: Stepper, times: NDArray[np.float64], pause: Callable[[], None]
    ) -> Iterator[tuple[slice, NDArray[np.complex128]]]:
        """Take a lone ``stepper`` to the last of ``times``. Yields the moments in batches."""
        done = 0
        while done < len(times):
            t, before = stepper.t, stepper.cost
            end = min(self.end(t), times[-1])
            due = times[done : np.searchsorted(times, end, "right")]
            moments = stepper.advance(np.union1d(due, end), effort(stepper))[: len(due)]
            yield slice(done, done := done + len(moments)), moments
            self.took(stepper.t - t, stepper.cost - before, stepper)
            pause()


def effort(stepper: Stepper) -> float:
    """The most work that ``stepper`` may spend on a segment."""
    return _OVERRUN * max(_WORK, getattr(stepper, "least_work", 0.0))


def dephasing(model: Model) -> float:
    """Roughly the rate at which uncoupled phases spread."""
    spread = model.sigma * (model.sigma / (model.sigma + model.gamma)) if model.sigma else 0
    return spread + model.D + model.delta


def check_times(start: float, end: float) -> NDArray[np.float64]:
    """Times at which two resolutions are compared, besides the user's."""
    return np.minimum(start + (end - start) * _CHECKS, end)
