"""The result of ``stationary``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.errors import ConvergenceError
from fpsolver.moments import ByPopulation
from fpsolver.result import Result, array, nested
from fpsolver.steady.frame import steady_drive
from fpsolver.steady.point import Point
from fpsolver.steady.problem import EPSILON, Problem
from fpsolver.steady.resolution import WORK_LIMIT, rung_of
from fpsolver.steady.velocity import mean_velocity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A curve is drawn to this share of the field, with this much work for one solve (about 0.1 s).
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

    ``R`` is |Z_1|, and ``moments[m − 1]`` is Z_m at t = 0 for each harmonic of the coupling.
    ``error`` bounds the error of all of them. ``frequency`` is in the laboratory frame: μ in the
    paper's model, and the forcing's own where there is one. ``stable`` is True, or None where that
    cannot be decided. ``state`` is the density at t = 0, which can start ``evolve``, and ``modes``
    is the resolution that gave the moments.
    """

    R: float
    error: float
    frequency: float
    frequency_error: float
    moments: NDArray[np.complex128] = array("m")
    population_moments: NDArray[np.complex128] | None = array("population", "m", default=None)
    stable: bool | None
    modes: tuple[int, int]
    state: State = nested()

    _derived: ClassVar = {"m": ("m",)}

    @property
    def m(self) -> NDArray[np.int64]:
        """The harmonic of each of ``moments``."""
        return np.arange(1, len(self.moments) + 1)

    @property
    def Z(self) -> complex:
        return complex(self.moments[0])

    def mean_velocity(self, f: ArrayLike, *, tol: float = 1e-6) -> NDArray[np.float64]:
        """The mean of dφ/dt among the oscillators whose frequency is ``f``.

        It equals ``frequency`` for those that are locked, and nears f for those that drift. Its
        error is at most ``tol`` times the strength of the field, which is K R in the paper's model.
        """
        f, tol = checks.real_array("f", f), checks.positive("tol", tol)
        values, errors = mean_velocity(self._point(), f.ravel(), tol, WORK_LIMIT)
        if not np.all(errors <= tol):
            raise ConvergenceError(
                f"the mean velocity reached {errors.max():.2g} at f = {f.flat[errors.argmax()]:g}, "
                f"not tol = {tol:g}: ask for a larger tol, keep f nearer mu, or take a very slow "
                "drift as gamma = 0"
            )
        return values.reshape(f.shape)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the density."""
        from fpsolver.plotting.steady import plot_steady

        return plot_steady(self, ax)

    def plot_velocity(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the mean phase velocity against f. Several states can share ``ax``."""
        from fpsolver.plotting.steady import plot_velocity

        if self.model.sigma == 0:
            raise ValueError("with sigma = 0 there is one frequency, and no curve against it")
        f, point = self.model.mu + self.model.sigma * np.linspace(-4, 4, 241), self._point()
        values, errors = mean_velocity(point, f, _DRAWING_TOL, _DRAWING_WORK)
        return plot_velocity(self, f, values, errors * abs(point.problem.field(point.y)).sum(), ax)

    def __repr__(self) -> str:
        columns = {"R": self.R} | harmonic_columns(self.moments[:_SHOWN])
        sizes = ", ".join(f"{name}={value:.10g}" for name, value in columns.items())
        return (
            f"Steady({sizes}, error={self.error:.1e}, frequency={self.frequency:.9g}, "
            f"{VERDICTS[self.stable]}, {self.model!r})"
        )

    def _table(self) -> dict[str, Any]:
        return {
            "K": [self.model.K],
            "R": self.R,
            **harmonic_columns(self.moments),
            "error": self.error,
            "frequency": self.frequency,
            "stability": VERDICTS[self.stable],
        }

    def _compose(self, figure: "Figure") -> None:
        if self.model.sigma == 0:
            from fpsolver.plotting.canvas import model_title

            self.plot(figure.add_subplot())
            figure.suptitle(model_title(self.model), fontsize="medium")
            return
        figure.set_size_inches(9, 3.6)
        left, right = figure.subplots(1, 2)
        self.plot(left)
        self.plot_velocity(right)

    def _point(self) -> Point:
        """The root that this state came from, with every symmetry that it has."""
        model, drive = self.model, steady_drive(self.model)
        moments = self.moments * np.exp(-1j * self.m * (drive.phase if drive else 0))
        present = self.m[moments != 0]
        stride = 1 if drive or not present.size else int(np.gcd.reduce(present))
        lead = int(self.m[np.argmax(abs(moments) * (moments.imag == 0))]) if present.size else 1
        detuning = self.frequency - model.mu
        skew = abs(moments.imag).max() > self.error + 4 * EPSILON
        skew |= abs(detuning) > self.frequency_error
        problem = Problem(model, stride=stride, lead=max(lead, stride), skew=bool(skew))
        y = problem.vector(
            moments[problem.harmonics - 1], 0 if problem.symmetric else detuning, model.K
        )
        errors = np.append(
            np.full(problem.count, self.error), [self.frequency_error / problem.scale, 0]
        )
        return Point(problem, y, errors * problem.free, rung_of(problem, Modes(*self.modes)), 0 * y)
