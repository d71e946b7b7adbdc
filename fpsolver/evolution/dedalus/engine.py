"""The Dedalus engine's ladder of resolutions, its limits, and its ranks."""

import copy
import math
import zlib
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.evolution.dedalus.communicator import communicator, require_same, together
from fpsolver.evolution.dedalus.equation import Equation
from fpsolver.evolution.dedalus.library import MPI
from fpsolver.evolution.dedalus.starts import MORE_MODES, start_for
from fpsolver.evolution.dedalus.stepper import DedalusStepper, Pace
from fpsolver.evolution.engine import Axis, Grid, Resolution, Task
from fpsolver.evolution.tableau import ORDER

# The first tolerance per step, which is that of the embedded scheme, as a multiple of tol.
_STEP_PER_TOL = 1.0
_LOOSEST_STEP = 1e-5
# A rung makes steps this much shorter.
_SHORTER = 0.5
# The estimate of a step's error is rounding noise below this.
_TIGHTEST_STEP = 1e-15
# Measured: the matrices, their factors and the stages, on the Chebyshev basis, which takes more.
_BYTES_PER_COEFFICIENT = 2500
# Two wall conditions need at least this many polynomials.
_LEAST_CHEBYSHEV_SIZE = 4


class DedalusEngine:
    """``Resolution.step`` is the tolerance per step, or the task's fixed ``dt``."""

    def __init__(self, task: Task) -> None:
        self._task, self._comm = task, communicator()
        if self._comm.size > 1:
            require_same(self._comm, together(self._comm, lambda: _request(task)))
        if task.modes:
            what = f"modes={tuple(task.modes)}"
            checks.within_memory(self._bytes(task.modes), what, "use fewer modes or more ranks")
            if task.basis == "chebyshev" and task.model.sigma:
                checks.integer("modes: size", task.modes.size, _LEAST_CHEBYSHEV_SIZE)
        self._start = together(self._comm, lambda: start_for(task.parts[0]))
        self._first_step = min(_STEP_PER_TOL * task.tol, _LOOSEST_STEP)

    def first(self) -> Resolution:
        modes, reach = together(self._comm, self._start.first)
        return self._comm.bcast(
            Resolution((Grid(*modes, reach),), self._task.dt or self._first_step)
        )

    def finer(
        self, resolution: Resolution, axes: Collection[Axis], populations: Collection[int]
    ) -> Resolution:
        ((n_max, size, reach),), step = resolution
        if "n_max" in axes:
            n_max = math.ceil(n_max * MORE_MODES)
        if "size" in axes:
            size, reach = self._start.larger(size, reach)
        return Resolution(
            (Grid(n_max, size, reach),), step * _SHORTER**ORDER if "step" in axes else step
        )

    def obstacle(self, resolution: Resolution) -> str | None:
        task, modes = self._task, resolution.grids[0].modes
        if task.dt is None and resolution.step < _TIGHTEST_STEP:
            return "shorter time steps would gain nothing against rounding"
        if task.modes is None and 2 * self._bytes(modes) > checks.MEMORY_LIMIT:
            return f"{tuple(modes)} modes are past the memory limit of each rank"
        return None

    def start(self, resolution: Resolution, saved: State | None = None) -> DedalusStepper:
        task = self._task
        equation = Equation(saved or self.initial_state(resolution), rotation=task.model.mu)
        if task.dt:
            return DedalusStepper(equation, Pace(dt=task.dt))
        share = (resolution.step / self._first_step) ** (1 / ORDER)
        return DedalusStepper(equation, Pace(tolerance=resolution.step, share=share))

    def initial_state(self, resolution: Resolution) -> State:
        modes = resolution.grids[0].modes
        return together(self._comm, lambda: self._start.state(modes, resolution.grids[0].reach))

    @property
    def uncertainty(self) -> float:
        return self._start.uncertainty

    def agree(self, value: int) -> int:
        return self._comm.allreduce(int(value), op=MPI.MAX)

    def once(self, action: Callable[[], None]) -> None:
        together(self._comm, action if self._comm.rank == 0 else lambda: None)

    def _bytes(self, modes: Modes) -> int:
        """On the busiest rank, which also holds a few whole states."""
        rows = math.ceil((modes.n_max + 1) / self._comm.size)
        return (_BYTES_PER_COEFFICIENT * rows + 64 * (modes.n_max + 1)) * modes.size


def _request(task: Task) -> dict[str, Any]:
    """Enough of ``task`` to tell it from another."""
    request = copy.deepcopy(task.settings)
    request |= {"model": task.model, "times": zlib.crc32(task.times.tobytes())}
    if isinstance(task.initial, State):  # nodes of different makes may differ in the last digits
        request["initial"]["Z"] = complex(np.round(task.initial.Z, 9))
    return request
