"""The results of ``stationary`` and ``stationary_states``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation.network_state import AnyState
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.moments import ByPopulation, moment_fields
from fpsolver.result import Result, array, nested
from fpsolver.steady.consistency import SelfConsistency
from fpsolver.steady.density import mean_velocity, state_of
from fpsolver.steady.fixed_field import WORK_LIMIT
from fpsolver.steady.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A curve is drawn to this share of the field, with this much work for one solve.
_DRAWING_TOL, _DRAWING_WORK = 3e-3, 4e8
# The repr names this many harmonics.
_SHOWN = 3
VERDICTS = {True: "stable", False: "unstable", None: "undecided"}


def harmonic_columns(moments: NDArray[np.complex128]) -> dict[str, Any]:
    """|Z_m| for m ≥ 2, as columns of a table."""
    return {f"R_{m}": abs(moments[..., m - 1]) for m in range(2, moments.shape[-1] + 1)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Steady(ByPopulation, Result, kind="steady"):
    """A state that stands still in the frame that turns at ``frequency``.

    Without forcing its phase is arbitrary, and is chosen so that Z is real.

    Attributes
    ----------
    R, Z : float, complex
        The order parameter of all oscillators together at t = 0, and R = |Z|.
    moments : array
        Z_m at t = 0 in ``moments[m − 1]``, for each harmonic of the coupling.
    populations : dict
        Each population's own ``Z``, ``R``, ``psi`` and ``moments``, by name.
    error : float
        A bound on the error of every Z_m, of the whole and of each population.
    frequency, frequency_error : float
        The rate at which the state turns in the laboratory frame, and a bound on its error.
    stable : bool or None
        None where that cannot be decided.
    remarks : tuple of str
        Sentences that qualify the result, as when history decides which state is reached.
    state : State or NetworkState
        The density at t = 0, which can start ``evolve``. It is computed when first read.
    modes : tuple of int
        The most Fourier and Hermite modes that any population's moments took.

    Examples
    --------
    >>> steady = fp.stationary(fp.Model(K=2, gamma=1, mu=0.3))
    >>> round(steady.R, 8), steady.frequency, steady.stable
    (0.87577612, 0.3, True)
    """

    R: float
    error: float
    frequency: float
    frequency_error: float
    moments: NDArray[np.complex128] = array("m")
    population_moments: NDArray[np.complex128] | None = array("population", "m", default=None)
    stable: bool | None
    modes: tuple[int, int]
    population_modes: NDArray[np.int64] | None = array("population", "basis", default=None)
    remarks: tuple[str, ...] = ()
    state: AnyState = nested()

    _derived: ClassVar = {"m": ("m",)}

    @property
    def m(self) -> NDArray[np.int64]:
        """The harmonic of each of ``moments``."""
        return np.arange(1, len(self.moments) + 1)

    @property
    def Z(self) -> complex:
        return complex(self.moments[0])

    def mean_velocity(
        self, f: ArrayLike, *, tol: float = 1e-6, population: str | None = None
    ) -> NDArray[np.float64]:
        """The mean of dφ/dt among the oscillators whose frequency is ``f``.

        It equals ``frequency`` for those that are locked, and nears f for those that drift. The
        jumps of a Lorentzian spread go both ways alike, and count for nothing.

        Parameters
        ----------
        f : array_like
            Frequencies. Where they drift, within 8σ of μ.
        tol : float
            The largest error, as a share of the field's strength, which is K R under sine coupling.
        population : str, optional
            The name of one population. By default the mean is over all oscillators.

        Returns
        -------
        array
            Shaped like ``f``.

        Raises
        ------
        ValueError
            If no oscillator has one of the frequencies.
        ConvergenceError
            If ``tol`` cannot be met, as under very slow drift.
        """
        f, tol = checks.real_array("f", f), checks.positive("tol", tol)
        if population is not None and population not in self.model.names:
            raise ValueError(checks.unknown("population", population, self.model.names))
        index = None if population is None else self.model.names.index(population)
        values, errors, _ = mean_velocity(self._solution(), f.ravel(), index, tol, WORK_LIMIT)
        if not np.all(errors <= tol):
            raise ConvergenceError(
                f"the mean velocity reached {errors.max():.2g} at f = {f.flat[errors.argmax()]:g}, "
                f"not tol = {tol:g}: ask for a larger tol, keep f nearer mu, or take a very slow "
                "drift as gamma = 0"
            )
        return values.reshape(f.shape)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density on ``ax``, or on a new figure."""
        from fpsolver.plotting.steady import plot_steady

        return plot_steady(self, ax)

    def plot_velocity(self, ax: Axes | None = None) -> Axes:
        """Draw each population's mean phase velocity against f. Several states can share ``ax``."""
        from fpsolver.plotting.steady import plot_velocity

        if not any(member.sigma for member in self.model.members):
            raise ValueError("with sigma = 0 there is one frequency, and no curve against it")
        curves, solution = [], self._solution()
        for a, member in enumerate(self.model.members):
            f = np.unique(member.mu + member.sigma * np.linspace(-4, 4, 241))
            values, errors, size = mean_velocity(solution, f, a, _DRAWING_TOL, _DRAWING_WORK)
            curves.append((f, values, errors * size))
        return plot_velocity(self, curves, ax)

    def __repr__(self) -> str:
        columns = {"R": self.R} | harmonic_columns(self.moments[:_SHOWN])
        sizes = ", ".join(f"{name}={value:.10g}" for name, value in columns.items())
        return (
            f"Steady({sizes}, error={self.error:.1e}, frequency={self.frequency:.9g}, "
            f"{VERDICTS[self.stable]}{', see remarks' * bool(self.remarks)}, {self.model!r})"
        )

    def __getattr__(self, name: str) -> Any:
        if name != "state" or "_solved" not in vars(self):
            raise AttributeError(f"'Steady' object has no attribute {name!r}")
        return vars(self).setdefault("state", state_of(self._solution()))

    def __getstate__(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "_solved"}
        return fields | {"state": self.state}

    def _table(self) -> dict[str, Any]:
        return {
            "K": [self.model.K],
            "R": self.R,
            **harmonic_columns(self.moments),
            "error": self.error,
            "frequency": self.frequency,
            "stability": VERDICTS[self.stable],
            **self._population_columns(),
        }

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.steady import compose

        compose(self, figure)

    def _solution(self) -> Solution:
        """The root that this state came from, with every symmetry that it has."""
        if "_solved" in vars(self):
            return vars(self)["_solved"]
        model, state = self.model, (self._by_population, self.frequency)
        equations = SelfConsistency.about(model, *state)
        each = [self.modes] if self.population_modes is None else self.population_modes
        levels = equations.levels([Modes(*modes) for modes in each])
        y = equations.vector(*state)
        if model.field_harmonics > model.harmonics and equations.locked:
            y = equations.held(y, levels)  # the moments that a forcing alone acts through
        errors = equations.uniform_errors(self.error, self.frequency_error)
        return Solution(equations, y, errors, levels).upright()


def steady_of(solution: Solution, stable: bool | None, remarks: Sequence[str] = ()) -> Steady:
    """The result for ``solution``. Its density waits until it is read."""
    solution, model = solution.upright(), solution.model
    moments = moment_fields(model, solution.moments[:, : model.harmonics])
    modes = np.array(solution.equations.modes(solution.levels))
    steady = Steady(
        model=model,
        R=float(abs(moments["moments"][0])),
        error=solution.error,
        frequency=solution.frequency,
        frequency_error=solution.frequency_error,
        **moments,
        stable=stable,
        modes=Modes(*modes.max(axis=0).tolist()),
        population_modes=None if isinstance(model, Model) else modes,
        remarks=tuple(remarks),
        state=None,  # type: ignore[arg-type]
    )
    vars(steady)["_solved"] = solution
    del vars(steady)["state"]
    return steady


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StationaryStates(Result, Sequence, kind="stationary_states"):
    """The stationary states that were found, most ordered first: a sequence of ``Steady``.

    Attributes
    ----------
    states : tuple of Steady
        The same states, by falling R and then by the size of their other moments.
    complete : bool
        False if part of the search failed or was cut short. True is no proof that none is missing.
    remarks : tuple of str
        What failed, or what else qualifies the list.

    Examples
    --------
    >>> states = fp.stationary_states(fp.Model(K=2, gamma=1))
    >>> len(states), states[-1].R, states.complete
    (2, 0.0, True)
    """

    states: tuple[Steady, ...] = nested()
    complete: bool
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, index: Any) -> Any:
        return self.states[index]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each state's density of the phase on ``ax``: solid if stable, dashed if unstable."""
        from fpsolver.plotting.steady import plot_states

        return plot_states(self, ax)

    def __repr__(self) -> str:
        listed = "; ".join(f"R={steady.R:.6g} {VERDICTS[steady.stable]}" for steady in self)
        note = ", see remarks" * bool(self.remarks) if self.complete else ", incomplete"
        return f"StationaryStates({listed or 'none'}{note}, {self.model!r})"

    def _table(self) -> dict[str, Any]:
        rows = [steady._table() for steady in self] or [{"K": [], "R": []}]
        return {name: np.hstack([row[name] for row in rows]) for name in rows[0]}
