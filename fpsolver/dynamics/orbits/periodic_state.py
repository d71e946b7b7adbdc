"""The result of ``orbit``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.network_state import AnyState
from fpsolver.evolution.run import Run
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Orbit(Result, kind="orbit"):
    """A state that comes back after a ``period``, with all its phases turned by one angle.

    Attributes
    ----------
    period : float
        The least time after which the state recurs, up to such a turn.
    turn : float
        The angle, from −π to π, in the laboratory frame: Z(t + period) = Z(t) exp(i·turn).
    error : float
        A bound on the errors of the period, of the range of R and of the moments in ``run``.
    cycles : int
        How many cycles of a repeating forcing make one period. 0 if there is no such forcing.
    R_min, R_max : float
        The range of the order parameter.
    population_R_min, population_R_max : ndarray
        That of each population, in the order of ``model.names``.
    multipliers, multiplier_errors : ndarray
        The factors by which small disturbances grow in one period, and estimates of their errors.
        The neutral ones come first, and then the others from the largest down.
    notes : ndarray of str
        "time shift" or "rotation" for a multiplier that a symmetry holds at 1, and otherwise "".
    stable : bool or None
        Whether all the other multipliers lie inside the unit circle. None if that is left open,
        and ``remarks`` then say why.
    run : Run
        The moments over one period.
    state : State or NetworkState
        The density at the end of that run, from which ``evolve`` can go on.

    Examples
    --------
    >>> model = fp.Model(K=2, gamma=1.5, D=0.1, forcing=fp.Forcing(0.5, frequency=1))
    >>> beating = fp.orbit(model, tol=1e-5)
    >>> round(beating.R_min, 4), round(beating.R_max, 4)
    (0.7279, 0.9031)
    >>> print(beating.notes[0], beating.multipliers[0])
    time shift (1+0j)
    """

    period: float
    turn: float
    error: float
    cycles: int
    R_min: float
    R_max: float
    population_R_min: NDArray[np.float64] = array("population")
    population_R_max: NDArray[np.float64] = array("population")
    multipliers: NDArray[np.complex128] = array("index")
    multiplier_errors: NDArray[np.float64] = array("index")
    notes: NDArray[np.str_] = array("index")
    stable: bool | None
    remarks: tuple[str, ...] = ()
    run: Run = nested()

    @property
    def state(self) -> AnyState:
        return self.run.final

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw R over one period, on ``ax`` or on a new figure, and return the axes."""
        from fpsolver.plotting.orbit import plot_period

        return plot_period(self, ax)

    def plot_multipliers(self, ax: Axes | None = None) -> Axes:
        """Draw the multipliers and the unit circle, on ``ax`` or on a new figure."""
        from fpsolver.plotting.orbit import plot_multipliers

        return plot_multipliers(self, ax)

    def __repr__(self) -> str:
        verdict = {True: "stable", False: "unstable", None: "undecided"}[self.stable]
        return (
            f"Orbit({verdict}, period={self.period:.10g}, error={self.error:.1e}, "
            f"R from {self.R_min:.6g} to {self.R_max:.6g}, {self.model!r})"
        )

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        return {"population": (np.array(self.model.names), ("population",))}

    def _table(self) -> dict[str, Any]:
        return self.run._table() | {"period": self.period}

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.orbit import compose

        compose(self, figure)
