"""For each basis: the resolution to try first, the next size up, and the initial state."""

import dataclasses
import math

import numpy as np

from fpsolver.equation.chebyshev import ChebyshevProjection, ChebyshevState, Walls
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.evolution.engine import Task
from fpsolver.evolution.sizing import first_modes
from fpsolver.model.initial import InPhase, VonMises

# A rung has this many times the modes in each direction.
MORE_MODES = 4 / 3
# What the first guess adds to that of the native engine.
_SPARE_WAVES, _SPARE_SIZE = 4, 1.25
# The mass beyond the first walls as a share of tol, and its fall with each rung.
_TAIL_PER_TOL, _THINNER = 0.003, 30.0
# Even a loose tolerance gets this one's resolution, below which convergence is not yet regular.
_LOOSEST_TOL = 1e-5
# Beyond this reach a Gaussian is lost in rounding error.
_MOST_REACH = 8.5
# An initial condition is searched for structure up to here.
_SURVEY = Modes(127, 1024)
# One that is rough in f is smoothed. That takes wider walls, and so many modes for each digit.
_ROUGH_MARGIN, _ROUGH_SIZE_PER_DIGIT = 0.15, 18


class HermiteStart:
    """Also serves for σ = 0 in either basis, where there is nothing in f to expand."""

    def __init__(self, task: Task) -> None:
        self._task, self.uncertainty = task, task.projection.uncertainty

    def first(self) -> tuple[Modes, float]:
        return self._task.modes or _with_margin(first_modes(self._task)), 0.0

    def larger(self, size: int, reach: float) -> tuple[int, float]:
        return max(math.ceil(size * MORE_MODES), size + 2) if self._task.model.sigma else 1, 0.0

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
        self._for_start = self._survey()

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
        return _even(size * max(MORE_MODES, 1.2 * widening)), further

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

    def _survey(self) -> Modes:
        """The modes that the initial condition needs. Finds out whether it is rough in f."""
        initial, walls = self._task.initial, self._walls(_MOST_REACH)
        gaussian = isinstance(initial, VonMises | InPhase)
        n_max = max(_SURVEY.n_max, math.ceil(self._projection.wavenumber))
        n_max = initial.modes.n_max if isinstance(initial, State) else n_max
        survey = Modes(0 if gaussian else n_max, _SURVEY.size)
        magnitudes = abs(self._projection.state(survey, walls).coefficients) / np.ptp(walls)
        in_n, in_x = (
            1 + int(np.flatnonzero(magnitudes.max(axis=other) > max(self._tol / 10, 1e-14)).max())
            for other in (1, 0)
        )
        if isinstance(initial, State):  # its last modes are its own run's margin
            in_n = math.ceil(in_n / MORE_MODES)
        elif in_n > n_max:  # a jump in φ, which no number of modes resolves
            in_n = 0
        size = in_x * np.ptp(self._walls(self._reach)) / np.ptp(walls)
        smoothed = _ROUGH_SIZE_PER_DIGIT * -math.log10(self._tol)
        self._rough = bool(size > 1.5 * smoothed if gaussian else in_x > 0.9 * survey.size)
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


def start_for(task: Task) -> HermiteStart | ChebyshevStart:
    walled = task.basis == "chebyshev" and task.model.sigma > 0
    return ChebyshevStart(task) if walled else HermiteStart(task)
