"""The Dedalus engine's resolutions on each basis, its limits, and its ranks."""

import copy
import dataclasses
import math
import zlib
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fpsolver import checks
from fpsolver.equation.chebyshev import ChebyshevProjection, ChebyshevState, Walls
from fpsolver.equation.network_state import AnyState
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.evolution.dedalus.communicator import communicator, require_same, together
from fpsolver.evolution.dedalus.equation import Equation
from fpsolver.evolution.dedalus.library import MPI
from fpsolver.evolution.dedalus.stepper import DedalusStepper, Pace, check_work
from fpsolver.evolution.engine import Axis, Grid, Resolution, Task
from fpsolver.evolution.sizing import first_modes
from fpsolver.evolution.tableau import ORDER
from fpsolver.model.initial import InPhase, VonMises

# The first tolerance per step, which is that of the embedded scheme, as a multiple of tol.
_STEP_PER_TOL = 1.0
_LOOSEST_STEP = 1e-5
# The next resolution makes steps this much shorter.
_SHORTER = 0.5
# The estimate of a step's error is rounding noise below this.
_TIGHTEST_STEP = 1e-15
# Measured: the matrices, their factors and the stages, on the Chebyshev basis, which takes more.
_BYTES_PER_COEFFICIENT = 2500
# Two wall conditions need at least this many polynomials.
_LEAST_CHEBYSHEV_SIZE = 4
# The next resolution has this many times the modes in each direction.
_MORE_MODES = 4 / 3
# What the first guess adds to that of the native engine.
_SPARE_WAVES, _SPARE_SIZE = 4, 1.25
# The mass beyond the first walls as a share of tol, and its fall with each resolution.
_TAIL_PER_TOL, _THINNER = 0.003, 30.0
# Even a loose tolerance gets this one's resolution, below which convergence is not yet regular.
_LOOSEST_TOL = 1e-5
# Beyond this reach a Gaussian is lost in rounding error.
_MOST_REACH = 8.5
# An initial condition is searched for structure up to here.
_INSPECTED = Modes(127, 1024)
# One that is rough in f is smoothed. That takes wider walls, and so many modes for each digit.
_ROUGH_MARGIN, _ROUGH_SIZE_PER_DIGIT = 0.15, 18


class DedalusEngine:
    """``Resolution.step`` is the tolerance per step, or the task's fixed ``dt``."""

    def __init__(self, task: Task) -> None:
        self._task, self._comm = task, communicator()
        if self._comm.size > 1:
            require_same(self._comm, together(self._comm, lambda: _request(task)))
        if task.modes:
            what, size = f"modes={tuple(task.modes)}", sum(self._bytes(p.modes) for p in task.parts)
            checks.within_memory(size, what, "use fewer modes or more ranks")
            if task.basis == "chebyshev" and task.modes.size > 1:
                checks.integer("modes: size", task.modes.size, _LEAST_CHEBYSHEV_SIZE)
        distinct = {id(part): part for part in task.parts}
        made = together(self._comm, lambda: {key: _start(part) for key, part in distinct.items()})
        self._starts = [made[id(part)] for part in task.parts]
        self._first_step = min(_STEP_PER_TOL * task.tol, _LOOSEST_STEP)

    def first(self) -> Resolution:
        firsts = together(
            self._comm, lambda: {own: own.first() for own in dict.fromkeys(self._starts)}
        )
        # Every population must hold the harmonics by which any is driven, since all share a halo.
        least = self._task.model.field_harmonics
        grids = [
            Grid(max(modes.n_max, least), modes.size, reach)
            for modes, reach in map(firsts.__getitem__, self._starts)
        ]
        return self._comm.bcast(Resolution(tuple(grids), self._task.dt or self._first_step))

    def finer(
        self, resolution: Resolution, axes: Collection[Axis], populations: Collection[int]
    ) -> Resolution:
        grids, step = list(resolution.grids), resolution.step
        for a in populations:
            n_max, size, reach = grids[a]
            if "n_max" in axes:
                n_max = math.ceil(n_max * _MORE_MODES)
            if "size" in axes:
                size, reach = self._starts[a].larger(size, reach)
            grids[a] = Grid(n_max, size, reach)
        return Resolution(tuple(grids), step * _SHORTER**ORDER if "step" in axes else step)

    def obstacle(self, resolution: Resolution) -> str | None:
        task, modes = self._task, [grid.modes for grid in resolution.grids]
        if task.dt is None and resolution.step < _TIGHTEST_STEP:
            return "shorter time steps would gain nothing against rounding"
        if task.modes is None and 2 * sum(map(self._bytes, modes)) > checks.MEMORY_LIMIT:
            return (
                f"{tuple(max(modes, key=math.prod))} modes are past the memory limit of each rank"
            )
        return None

    def start(self, resolution: Resolution, saved: AnyState | None = None) -> DedalusStepper:
        task, state = self._task, saved or self.initial_state(resolution)
        if task.dt:
            check_work(state.parts, float(task.times[-1]) - state.t, task.dt)
        share = (resolution.step / self._first_step) ** (1 / ORDER)
        pace = Pace(dt=task.dt) if task.dt else Pace(tolerance=resolution.step, share=share)
        return DedalusStepper(Equation(state, turning=True), pace)

    def initial_state(self, resolution: Resolution) -> AnyState:
        pairs = list(zip(self._starts, resolution.grids, strict=True))
        parts = together(self._comm, lambda: [own.state(g.modes, g.reach) for own, g in pairs])
        return self._task.joined(parts)

    @property
    def uncertainty(self) -> float:
        return max(start.uncertainty for start in self._starts)

    def agree(self, value: int) -> int:
        return self._comm.allreduce(int(value), op=MPI.MAX)

    def once(self, action: Callable[[], None]) -> None:
        together(self._comm, action if self._comm.rank == 0 else lambda: None)

    def _bytes(self, modes: Any) -> int:
        """Of one population on the busiest rank, which also holds a few whole states."""
        rows = math.ceil((modes.n_max + 1) / self._comm.size)
        return (_BYTES_PER_COEFFICIENT * rows + 64 * (modes.n_max + 1)) * modes.size


def _request(task: Task) -> dict[str, Any]:
    """Enough of ``task`` to tell it from another."""
    request = copy.deepcopy(task.settings)
    request |= {"model": task.model, "times": zlib.crc32(task.times.tobytes())}
    if states := [part.initial for part in task.parts if isinstance(part.initial, State)]:
        # Nodes of different makes may differ in the last digits.
        request["initial"]["samples"] = np.round([state.Z for state in states], 9).tolist()
    return request


class HermiteStart:
    """Also serves for σ = 0 in either basis, where there is nothing in f to expand."""

    def __init__(self, task: Task) -> None:
        self._task, self.uncertainty = task, task.projection.uncertainty

    def first(self) -> tuple[Modes, float]:
        return self._task.modes or _with_margin(first_modes(self._task)), 0.0

    def larger(self, size: int, reach: float) -> tuple[int, float]:
        return max(math.ceil(size * _MORE_MODES), size + 2) if self._task.model.sigma else 1, 0.0

    def state(self, modes: Modes, reach: float) -> State:
        return self._task.hermite_state(modes)


class ChebyshevStart:
    """The walls leave out as much mass as a Gaussian has beyond ``reach`` spreads."""

    def __init__(self, task: Task) -> None:
        self._task, self._tol = task, min(task.tol, _LOOSEST_TOL)
        self._projection = ChebyshevProjection(task.initial, task.model)
        self.uncertainty = self._projection.uncertainty
        if self.uncertainty > task.tol / 100 and not task.modes:
            raise ConvergenceError(
                f"tol={task.tol:g} cannot be met: the initial Density has a slanted or curved "
                f"jump, or noise. Ask for tol={200 * self.uncertainty:.0e} or more"
            )
        self._reach = min(math.sqrt(-2 * math.log(_TAIL_PER_TOL * self._tol)) - 0.45, _MOST_REACH)
        self._rough = False
        self._for_start = self._needs()

    def first(self) -> tuple[Modes, float]:
        task = self._task
        if task.modes:  # a Gaussian's coefficients fall as far by degree reach² as it does itself
            return task.modes, min(math.sqrt(task.modes.size), _MOST_REACH)
        n_max, hermite_size = _with_margin(first_modes(self._with_stationary_frequencies()))
        # Fitted to the least sizes that meet tol, for 0 ≤ γ/σ ≤ 10. The last term holds echoes.
        drift = (task.model.gamma + task.model.D / 4) / task.model.sigma
        wavenumber = max(self._reach * (1.2 + 0.9 / (1 + 5 * drift)), 1.4 * math.sqrt(hermite_size))
        size = max(wavenumber * np.ptp(self._walls(self._reach)) / 2, self._for_start.size)
        return Modes(max(n_max, self._for_start.n_max), _even(size)), self._reach

    def larger(self, size: int, reach: float) -> tuple[int, float]:
        further = min(math.sqrt(reach * reach + 2 * math.log(_THINNER)), _MOST_REACH)
        widening = np.ptp(self._walls(further)) / np.ptp(self._walls(reach))
        return _even(size * max(_MORE_MODES, 1.2 * widening)), further

    def state(self, modes: Modes, reach: float) -> State:
        return self._projection.state(modes, self._walls(reach), smoothed=self._rough)

    def _walls(self, reach: float) -> Walls:
        task = self._task
        lower, upper = self._projection.walls(reach, float(task.times[-1]) - task.start)
        margin = math.ceil(8 * _ROUGH_MARGIN * (upper - lower)) / 8 if self._rough else 0
        return lower - margin, upper + margin

    def _with_stationary_frequencies(self) -> Task:
        """A like task that the Hermite basis can take."""
        initial = self._task.initial
        if not isinstance(initial, VonMises | InPhase):
            initial = VonMises(0.0)
        initial = dataclasses.replace(initial, frequency_mean=None, frequency_spread=None)
        return dataclasses.replace(self._task, initial=initial)

    def _needs(self) -> Modes:
        """The modes that the initial condition needs. Finds out whether it is rough in f."""
        initial, walls = self._task.initial, self._walls(_MOST_REACH)
        gaussian = isinstance(initial, VonMises | InPhase)
        n_max = max(_INSPECTED.n_max, math.ceil(self._projection.wavenumber))
        n_max = initial.modes.n_max if isinstance(initial, State) else n_max
        inspected = Modes(0 if gaussian else n_max, _INSPECTED.size)
        magnitudes = abs(self._projection.state(inspected, walls).coefficients) / np.ptp(walls)
        in_n, in_x = (
            1 + int(np.flatnonzero(magnitudes.max(axis=other) > max(self._tol / 10, 1e-14)).max())
            for other in (1, 0)
        )
        if isinstance(initial, State):  # its last modes are its own run's margin
            in_n = math.ceil(in_n / _MORE_MODES)
        elif in_n > n_max:  # a jump in φ, which no number of modes resolves
            in_n = 0
        size = in_x * np.ptp(self._walls(self._reach)) / np.ptp(walls)
        smoothed = _ROUGH_SIZE_PER_DIGIT * -math.log10(self._tol)
        self._rough = bool(size > 1.5 * smoothed if gaussian else in_x > 0.9 * inspected.size)
        if self._rough and isinstance(initial, ChebyshevState):
            smoothed = max(smoothed, 2 * initial.modes.size)
        return Modes(in_n, math.ceil(smoothed if self._rough else size))


def _with_margin(modes: Modes) -> Modes:
    """A few more modes cost little here, where a second attempt costs several runs."""
    size = math.ceil(modes.size * _SPARE_SIZE) if modes.size > 1 else 1
    return Modes(modes.n_max + _SPARE_WAVES, size)


def _even(size: float) -> int:
    """Measured: an even size is more accurate than the odd sizes on both sides of it."""
    return 2 * math.ceil(size / 2)


def _start(task: Task) -> HermiteStart | ChebyshevStart:
    walled = task.basis == "chebyshev" and task.model.sigma > 0
    return ChebyshevStart(task) if walled else HermiteStart(task)
