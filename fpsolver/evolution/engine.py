"""What an engine offers to the error control, which is the same for all of them.

The control runs two steppers side by side, at a resolution and at a finer one. It returns the
finer run, and takes its error from their distance. So one step of ``Engine.finer`` along every
axis must cut every source of error several times over.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.projection import Projection
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.model.initial import Density, Initial
from fpsolver.storage.checkpoint import Ranks
from fpsolver.storage.plain import describe_initial, to_plain

Axis = Literal["n_max", "size", "step"]


class Resolution(NamedTuple):
    """One discretisation."""

    n_max: int
    size: int
    step: float  # the longest time step, or an adaptive engine's tolerance per step
    reach: float = 0.0  # how far out the walls in f stand, for a basis that has them


@dataclass(frozen=True)
class Task:
    """A checked request. ``modes`` and ``dt`` are None unless the user fixed them."""

    model: Model
    initial: Initial
    start: float
    times: NDArray[np.float64]
    snapshots: NDArray[np.float64]
    tol: float
    engine: str
    basis: str
    modes: Modes | None
    dt: float | None
    density: bool = True  # whether point values are worth resolving, besides the moments

    @cached_property
    def projection(self) -> Projection:
        """The initial condition in the Hermite basis."""
        return Projection(self.initial, self.model)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What a run records of its task, as JSON data."""
        initial = describe_initial(self.initial)
        if isinstance(self.initial, Density):  # a few values, to tell one function from another
            f = self.model.mu + self.model.sigma * np.array([-1.1, 0.2, 0.9])
            initial["samples"] = self.initial.on_grid(np.array([-2.3, 0.1, 1.4]), f)
        names = ("tol", "engine", "basis", "modes", "dt", "snapshots")
        return dict(to_plain({"initial": initial} | {name: getattr(self, name) for name in names}))

    def hermite_state(self, modes: Modes) -> State:
        coefficients = self.projection.coefficients(modes)
        return State(model=self.model, t=self.start, coefficients=coefficients)


class BlowUpError(ConvergenceError):
    """A stepper's solution is no longer that of a density. A finer resolution may cure it."""


class Stepper(Protocol):
    """One run at one resolution. Under MPI every rank calls each method and gets the same value."""

    @property
    def cost(self) -> float:
        """The work so far in rough seconds, from counts alone, so that runs are repeatable."""

    def advance(self, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Step exactly to ``times[-1]``, and return Z_m at ``times`` in the laboratory frame.

        The result is shaped (len(times), len(model.coupling.weights)). ``times`` increase, from
        the stepper's own time or later, and no forcing switches on the way. They may be many and
        close, so all but the last are interpolated. Raises ``BlowUpError``, never returns NaN.
        """

    def state(self) -> State:
        """The state at the stepper's time."""


class Engine(Ranks, Protocol):
    def __init__(self, task: Task) -> None:
        """Raises ``ValueError`` if it cannot take the task."""

    def first(self) -> Resolution:
        """The resolution to try first, which obeys the task's ``modes`` and ``dt``."""

    def finer(self, resolution: Resolution, axes: Collection[Axis]) -> Resolution:
        """The next resolution along ``axes``."""

    def obstacle(self, resolution: Resolution) -> str | None:
        """Why ``resolution`` is past this engine's limits (memory, rounding), or None."""

    def initial_state(self, resolution: Resolution) -> State:
        """The initial condition in this engine's basis."""

    @property
    def uncertainty(self) -> float:
        """The error of that state's coefficients that does not fall with the resolution."""

    def start(self, resolution: Resolution, saved: State | None = None) -> Stepper:
        """A stepper at the task's start, or at a state that one at ``resolution`` gave."""
