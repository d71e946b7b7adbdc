"""The native engine's ladder of resolutions, and its limits."""

import math
from collections.abc import Collection

from fpsolver import checks
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.evolution.engine import Axis, Resolution, Task
from fpsolver.evolution.native.stepper import NativeStepper, bytes_needed
from fpsolver.evolution.sizing import first_modes
from fpsolver.numerics.simd import WIDTH
from fpsolver.storage.checkpoint import OneRank

# A refinement has this many times the modes along each axis, and this share of the step tolerance.
_MORE_MODES = 4 / 3
_TIGHTER = 0.1
# The error of Z is typically a hundredth of the tolerance per step.
_STEP_PER_TOL = 5.0
_LOOSEST_STEP = 1e-5
# The estimate of a step's error is rounding noise below this.
_TIGHTEST_STEP = 9e-16
# The automatic choice stops here, where a unit of time takes minutes.
_MOST_COEFFICIENTS = 2**19


class NativeEngine(OneRank):
    """``Resolution.step`` is the tolerance per step, or the task's fixed ``dt``."""

    def __init__(self, task: Task) -> None:
        if task.basis != "hermite":
            raise ValueError(f'basis="{task.basis}" needs engine="dedalus"')
        if task.modes:
            what = f"modes={tuple(task.modes)}"
            checks.within_memory(2 * bytes_needed(task.modes), what, "use fewer modes")
        self._task = task

    def first(self) -> Resolution:
        task = self._task
        n_max, size = task.modes or first_modes(task)
        step = task.dt or min(_STEP_PER_TOL * task.tol, _LOOSEST_STEP)
        return Resolution(n_max if task.modes else _whole_vectors(n_max + 1), size, step)

    def finer(self, resolution: Resolution, axes: Collection[Axis]) -> Resolution:
        n_max, size, step, _ = resolution
        if "n_max" in axes:
            n_max = _whole_vectors((n_max + 1) * _MORE_MODES)
        if "size" in axes and self._task.model.sigma:
            size = max(math.ceil(size * _MORE_MODES), size + 2)
        return Resolution(n_max, size, step * _TIGHTER if "step" in axes else step)

    def obstacle(self, resolution: Resolution) -> str | None:
        n_max, size, step, _ = resolution
        if self._task.dt is None and step < _TIGHTEST_STEP:
            return "shorter time steps would gain nothing against rounding"
        if self._task.modes is None and (n_max + 1) * size > _MOST_COEFFICIENTS:
            return f"({n_max}, {size}) modes are past the limit of {_MOST_COEFFICIENTS:,} in all"
        return None

    def initial_state(self, resolution: Resolution) -> State:
        return self._task.hermite_state(Modes(resolution.n_max, resolution.size))

    @property
    def uncertainty(self) -> float:
        return self._task.projection.uncertainty

    def start(self, resolution: Resolution, saved: State | None = None) -> NativeStepper:
        task = self._task
        saved = saved or self.initial_state(resolution)
        if task.dt:
            return NativeStepper(saved, tolerance=None, dt=task.dt, least_steps=1)
        level = round(math.log(resolution.step / _LOOSEST_STEP, _TIGHTER))
        return NativeStepper(saved, tolerance=resolution.step, dt=None, least_steps=1 + 2 * level)


def _whole_vectors(count: float) -> int:
    """The n_max that fills whole vectors with at least ``count`` modes. The padding is free."""
    return WIDTH * math.ceil(count / WIDTH - 1e-9) - 1
