"""The native engine's sequence of resolutions, and its limits."""

import math
from collections.abc import Collection

from fpsolver import checks
from fpsolver.equation.network_state import AnyState
from fpsolver.evolution.engine import Axis, Grid, Resolution, Task
from fpsolver.evolution.native.stepper import NativeStepper
from fpsolver.evolution.native.workspace import bytes_needed
from fpsolver.evolution.sizing import first_modes
from fpsolver.evolution.unresolved_modes import recurs, unwinding_time
from fpsolver.numerics.simd import WIDTH
from fpsolver.storage.checkpoint import OneRank

# A refinement has this many times the modes along each axis, and this share of the step tolerance.
# The larger factor is for densities, and for errors that fall only as a power of the modes.
_MORE_MODES, _MANY_MORE_MODES = 5 / 4, 4 / 3
_TIGHTER = 0.1
# The error of Z is typically a hundredth of the tolerance per step.
_STEP_PER_TOL = 5.0
_LOOSEST_STEP = 1e-5
# The estimate of a step's error is rounding noise below this.
_TIGHTEST_STEP = 9e-16
# The automatic choice for one population stops here, where a unit of time takes minutes.
_MOST_COEFFICIENTS = 2**19


class NativeEngine(OneRank):
    """``Resolution.step`` is the tolerance per step, or the task's fixed ``dt``."""

    def __init__(self, task: Task) -> None:
        if task.basis != "hermite":
            raise ValueError(f'basis="{task.basis}" needs engine="dedalus"')
        if task.modes:
            size = 2 * sum(bytes_needed(part.modes) for part in task.parts if part.modes)
            checks.within_memory(size, f"modes={tuple(task.modes)}", "use fewer modes")
        self._task, self._first_step = task, min(_STEP_PER_TOL * task.tol, _LOOSEST_STEP)

    def first(self) -> Resolution:
        grids = {}
        for part in self._task.parts:
            if id(part) not in grids:
                n_max, size = part.modes or first_modes(part)
                grids[id(part)] = Grid(n_max if part.modes else _whole_vectors(n_max + 1), size)
        each = tuple(grids[id(part)] for part in self._task.parts)
        return Resolution(each, self._task.dt or self._first_step)

    def finer(
        self, resolution: Resolution, axes: Collection[Axis], populations: Collection[int]
    ) -> Resolution:
        grids, step = list(resolution.grids), resolution.step
        for a in populations:
            (n_max, size, _), part = grids[a], self._task.parts[a]
            more = _MANY_MORE_MODES if part.density or recurs(part.model) else _MORE_MODES
            if "n_max" in axes:
                n_max = _whole_vectors(max((n_max + 1) * more - WIDTH / 4, n_max + 2))
            if "size" in axes and part.model.sigma:
                size = max(math.ceil(size * more), size + 2)
            grids[a] = Grid(n_max, size)
        return Resolution(tuple(grids), step * _TIGHTER if "step" in axes else step)

    def obstacle(self, resolution: Resolution) -> str | None:
        if self._task.dt is None and resolution.step < _TIGHTEST_STEP:
            return "shorter time steps would gain nothing against rounding"
        if self._task.modes:
            return None
        for n_max, size, _ in resolution.grids:
            if (n_max + 1) * size > _MOST_COEFFICIENTS:
                return (
                    f"({n_max}, {size}) modes are past the limit of {_MOST_COEFFICIENTS:,} in all"
                )
        if 2 * sum(bytes_needed(grid.modes) for grid in resolution.grids) > checks.MEMORY_LIMIT:
            return "more modes for so many populations are past the memory limit"
        return None

    def initial_state(self, resolution: Resolution) -> AnyState:
        pairs = zip(self._task.parts, resolution.grids, strict=True)
        return self._task.joined([part.hermite_state(grid.modes) for part, grid in pairs])

    @property
    def uncertainty(self) -> float:
        return max(part.projection.uncertainty for part in self._task.parts)

    def start(self, resolution: Resolution, saved: AnyState | None = None) -> NativeStepper:
        saved = saved or self.initial_state(resolution)
        if self._task.dt:
            return NativeStepper(saved, dt=self._task.dt)
        level = max(round(math.log(resolution.step / self._first_step, _TIGHTER)), 0)
        hold = max(map(unwinding_time, self._task.parts, (grid.size for grid in resolution.grids)))
        return NativeStepper(
            saved,
            tolerance=resolution.step,
            level=level,
            hold=hold,
            until=float(self._task.times[-1]),
        )


def _whole_vectors(count: float) -> int:
    """The n_max that fills whole vectors with at least ``count`` modes. The padding is free."""
    return WIDTH * math.ceil(count / WIDTH - 1e-9) - 1
