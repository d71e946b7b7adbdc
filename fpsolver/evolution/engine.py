"""A request to ``evolve``, and what an engine offers to the error control that serves it.

The control runs two steppers side by side, at a resolution and at a finer one. It returns the
finer run, and takes its error from their distance. So one step of ``Engine.finer`` along every
axis must cut every source of error several times over.
"""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.network_state import AnyState, joined
from fpsolver.equation.projection import Projection
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.model import Coupling, Model, System, forcing_edges
from fpsolver.model.initial import Density, Initial, InPhase, VonMises, per_population
from fpsolver.storage.checkpoint import Ranks
from fpsolver.storage.plain import describe_initial, to_plain

Axis = Literal["n_max", "size", "step"]
# Rounding in a long sum of steps, relative to the largest coefficient.
ROUNDING = 2e-14
_ONE_POPULATION = (VonMises, InPhase, Density, State)


class Grid(NamedTuple):
    """The discretisation of one population."""

    n_max: int
    size: int
    reach: float = 0.0  # how far out the walls in f stand, for a basis that has them

    @property
    def modes(self) -> Modes:
        return Modes(self.n_max, self.size)


class Resolution(NamedTuple):
    grids: tuple[Grid, ...]
    step: float  # the longest time step, or an adaptive engine's tolerance per step

    def to_plain(self, model: System) -> dict[str, Any]:
        """As a run's settings hold it."""
        each = dict(zip(model.names, (grid._asdict() for grid in self.grids), strict=True))
        grids = each[model.names[0]] if isinstance(model, Model) else {"populations": each}
        return grids | {"step": self.step}

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Resolution":
        each = data["populations"].values() if "populations" in data else [data]
        return cls(tuple(Grid._make(map(own.get, Grid._fields)) for own in each), data["step"])


@dataclass(frozen=True)
class Task:
    """A checked request. ``modes`` and ``dt`` are None unless the user fixed them."""

    model: Any  # a Model in ``parts``, and otherwise any System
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

    @property
    def parts(self) -> "tuple[Task, ...]":
        """For each population, a task of one that needs a like resolution and has its start.

        Populations that are alike share one, and so share its projection.
        """
        plain = isinstance(self.model, Model) and isinstance(self.initial, _ONE_POPULATION)
        return (self,) if plain else self._parts

    @cached_property
    def _parts(self) -> "tuple[Task, ...]":
        made: dict[tuple[Model, int], Task] = {}
        keys = []
        for a, start in enumerate(per_population(self.initial, self.model)):
            keys.append(key := (alone := alone_in(self.model, a), id(start)))
            if key not in made:
                modes = self.modes and Modes(
                    self.modes.n_max, self.modes.size if alone.sigma else 1
                )
                made[key] = dataclasses.replace(self, model=alone, initial=start, modes=modes)
        return tuple(made[key] for key in keys)

    @cached_property
    def rounding(self) -> float:
        """The error that no resolution removes. A phase μt is known only to its last bit."""
        model, end = self.model, float(self.times[-1])
        by_lags = float(abs(model.gains.imag).sum(axis=(0, 2)).max())
        turned = (max(abs(member.mu) for member in model.members) + by_lags) * (end - self.start)
        ends = (
            (drive, end if drive.every else min(end, drive.stop or end)) for drive in model.drives
        )
        turned += max((abs(drive.frequency * last) for drive, last in ends), default=0)
        return ROUNDING + model.harmonics * math.ulp(1.0) * turned

    def joined(self, states: Sequence[State]) -> AnyState:
        """The state of the model, from one for each of ``parts``."""
        pairs = zip(states, self.model.members, strict=True)
        parts = [s if s.model is own else dataclasses.replace(s, model=own) for s, own in pairs]
        return joined(self.model, parts)

    @cached_property
    def projection(self) -> Projection:
        """The initial condition of one of ``parts`` in the Hermite basis."""
        return Projection(self.initial, self.model)

    def hermite_state(self, modes: Modes) -> State:
        known = vars(self).get("_projected")  # a coarser state is the corner of a finer one
        if known is None or modes.n_max >= len(known) or modes.size > known.shape[1]:
            known = vars(self)["_projected"] = self.projection.coefficients(modes)
        coefficients = known[: modes.n_max + 1, : modes.size].copy()
        return State(model=self.model, t=self.start, coefficients=coefficients)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What a run records of its task, as JSON data."""
        initial, samples = describe_initial(self.initial), []
        for part in self.parts:  # a few values, to tell one function or state from another
            if isinstance(part.initial, Density):
                f = part.model.mu + part.model.sigma * np.array([-1.1, 0.2, 0.9])
                samples += part.initial.on_grid(np.array([-2.3, 0.1, 1.4]), f).tolist()
            elif isinstance(part.initial, State) and isinstance(self.initial, Mapping):
                samples.append(part.initial.Z)
        initial |= to_plain({"samples": samples}) if samples else {}
        return {
            "initial": initial,
            **{name: getattr(self, name) for name in ("tol", "engine", "basis")},
            "modes": self.modes and list(self.modes),
            "dt": self.dt,
            "snapshots": self.snapshots.tolist(),
        }


def alone_in(model: System, a: int) -> Model:
    """Population ``a``, feeling itself as strongly as it feels all, and switching when they do."""
    if isinstance(model, Model):
        return model
    member, gains = model.members[a], model.gains[:, a]
    others = {
        dataclasses.replace(drive, strength=0.0, frequency=0.0, phase=0.0, harmonic=1): None
        for drive in (model.drives if np.delete(gains, a, axis=1).any() else ())
    }
    weights = abs(gains).sum(axis=1)
    lags = np.angle(abs(gains.real).sum(axis=1) + 1j * abs(gains.imag).sum(axis=1))
    # A population that is pulled off its own frequency trails the field, as it does under a lag.
    pulled = abs(gains[0]) @ [abs(other.mu - member.mu) for other in model.members]
    lags[0] = max(lags[0], min(pulled / (weights[0] ** 2 or 1), 1))
    coupling = Coupling(weights.tolist(), lags.tolist())
    return dataclasses.replace(member, K=1, coupling=coupling, forcing=(*member.forcing, *others))


class BlowUpError(ConvergenceError):
    """A stepper's solution is no longer that of a density. A finer resolution may cure it."""


class Stepper(Protocol):
    """One run at one resolution. Under MPI every rank calls each method and gets the same value."""

    @property
    def t(self) -> float: ...

    @property
    def cost(self) -> float:
        """The work so far in rough seconds, from counts alone, so that runs are repeatable."""

    def advance(
        self, times: NDArray[np.float64], effort: float = math.inf
    ) -> NDArray[np.complex128]:
        """Step exactly to ``times[-1]``, and return Z[time, population, m] in the laboratory frame.

        ``times`` increase, from the stepper's own time or later. They may be many and close, so all
        but the last are interpolated. After work that costs ``effort`` it may stop short, with the
        rows reached. Raises ``BlowUpError``, and never returns NaN.
        """

    def state(self) -> AnyState:
        """The state at ``t``."""


class PacedStepper(Stepper, Protocol):
    """One that can hand its pace to another, which starts from its state at another resolution."""

    def pace(self) -> Any:
        """None if there is nothing worth handing on."""

    def take_over(self, pace: Any) -> None: ...


def between_switches(
    model: System, t: float, times: NDArray[np.float64]
) -> Iterator[tuple[NDArray[np.float64], int]]:
    """``times`` in pieces, from ``t`` on, within which no forcing switches.

    Each piece comes with how many of its times are among ``times``: all, or all but its end.
    """
    first = 0
    for end in [*forcing_edges(model, t, times[-1]), times[-1]]:
        last = int(np.searchsorted(times, end, "right"))
        yield np.union1d(times[first:last], end), last - first
        first = last


class Engine(Ranks, Protocol):
    def __init__(self, task: Task) -> None:
        """Raises ``ValueError`` if it cannot take the task."""

    def first(self) -> Resolution:
        """The resolution to try first, which obeys the task's ``modes`` and ``dt``."""

    def finer(
        self, resolution: Resolution, axes: Collection[Axis], populations: Collection[int]
    ) -> Resolution:
        """The next resolution along ``axes``, for these ``populations``. All share the step."""

    def obstacle(self, resolution: Resolution) -> str | None:
        """Why ``resolution`` is past this engine's limits (memory, rounding), or None."""

    def initial_state(self, resolution: Resolution) -> AnyState:
        """The initial condition in this engine's basis."""

    @property
    def uncertainty(self) -> float:
        """The error of that state's coefficients that does not fall with the resolution."""

    def start(self, resolution: Resolution, saved: AnyState | None = None) -> Stepper:
        """A stepper at the task's start, or at a state of that ``resolution``."""
