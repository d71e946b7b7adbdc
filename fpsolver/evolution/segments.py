"""A run is cut into segments. Between them it is checked, saved, shown and open to interruption."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.terms import field_bound
from fpsolver.evolution.engine import Resolution, Stepper, Task
from fpsolver.model import forcing_edges

# A segment aims at this much work, in rough seconds, and holds at most so many outputs.
_WORK = 0.25
_MOST_OUTPUTS = 2**17
# Segments lengthen at most so fast, which spreads the checks over all time scales after a start.
_GROWTH = 12.0
# The first segment is shortened in proportion at resolutions past this many coefficients.
_SMALL = 4000
# The checks within a segment, as shares of it. They are uneven, so that no period hides from them.
_CHECKS = np.sort((np.arange(1, 17) * (math.sqrt(5) - 1) / 2) % 1)


class Segments:
    """Proposes the end of each segment from the work that the one before it took."""

    def __init__(self, task: Task, resolution: Resolution) -> None:
        model, self._task = task.model, task
        dephasing = model.sigma * (model.sigma / (model.sigma + model.gamma)) if model.sigma else 0
        share = min(_SMALL / ((resolution.n_max + 1) * resolution.size), 1.0)
        self._first = self._length = 6 * share / (field_bound(model) + dephasing + model.D)
        self._switches = set(forcing_edges(model, task.start, task.times[-1]))
        self._stops = np.union1d(task.snapshots, [*self._switches, task.times[-1]])

    def end(self, t: float) -> float:
        task = self._task
        if t in self._switches:
            self._length = min(self._length, self._first)
        stop = self._stops[np.searchsorted(self._stops[:-1], t, "right")]
        crowded = np.searchsorted(task.times, t, "right") + _MOST_OUTPUTS
        if crowded < len(task.times):
            stop = min(stop, task.times[crowded])
        length = max(self._length, 64 * math.ulp(t))
        if task.dt:
            length = task.dt * max(round(length / task.dt), 8)
        return float(stop if stop - t < 1.5 * length else t + length)

    def until(self, last: float, stepper: Stepper) -> Iterator[tuple[float, float]]:
        """Each segment from the task's start to ``last``. The caller advances ``stepper``."""
        t = self._task.start
        while t < last:
            end, before = min(self.end(t), last), stepper.cost
            yield t, end
            self.took(end - t, stepper.cost - before)
            t = end

    def took(self, length: float, work: float) -> None:
        affordable = length * _WORK / work if work else math.inf
        # Whole powers of two, so that an engine with fixed steps seldom changes them.
        wanted = min(affordable, max(self._length, _GROWTH * length))
        self._length = self._first * 2.0 ** round(math.log2(max(wanted / self._first, 2.0**-40)))


def check_times(start: float, end: float) -> NDArray[np.float64]:
    """Times at which two resolutions are compared, besides the user's."""
    return np.minimum(start + (end - start) * _CHECKS, end)
