"""What a diagram is made of: branches of stationary or periodic states, and events on them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.moments import ByPopulation
from fpsolver.result import Result, array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class Event:
    """A bifurcation in a ``Diagram``.

    Attributes
    ----------
    kind : str
        On a stationary branch "fold", "branch point" or "hopf". On a periodic one "orbit fold",
        "branch point", "period doubling", "torus" or "infinite period".
    value, error : float
        The parameter at the event, and a bound on its error.
    frequency, frequency_error : float
        The angular frequency of the disturbance that is neutral there, and a bound on its error.
        It is 0 at a fold, and 2π over the period on a periodic branch. Where incoherence gives
        way to a rotating state, it is that state's frequency.
    R : float
        The order parameter of the state, or its mean over a period.
    moments : ndarray
        Each population's Z_m at t = 0, shaped (population, m).
    rotation : float
        The rate at which the state turns in the laboratory frame.
    branch : int
        The place in ``Diagram.branches`` of the branch on which it was met.
    """

    kind: str
    value: float
    error: float
    frequency: float = 0.0
    frequency_error: float = field(default=0.0, repr=False)
    R: float
    moments: NDArray[np.complex128] = field(repr=False)
    rotation: float = field(default=0.0, repr=False)
    branch: int = 0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiagramBranch(ByPopulation, Result, kind="diagram_branch"):
    """One connected curve of states in a ``Diagram``, in their order along it.

    Attributes
    ----------
    kind : str
        "stationary" or "periodic".
    parameter : str
        The name of what varies.
    values : ndarray
        The parameter at each point.
    R, R_min, R_max : ndarray
        The order parameter's mean, least and greatest value in time.
    moments : ndarray
        Z_m at t = 0, shaped (point, m). ``populations[name]`` has each population's.
    population_R_min, population_R_max : ndarray or None
        The range of each population's R, shaped (point, population), for the orbits of a network.
    frequency : ndarray
        The rate at which the state turns in the laboratory frame.
    period : ndarray or None
        The period of each orbit.
    error : ndarray
        A bound on the error of each point's moments, and of an orbit's period.
    stable, decided : ndarray of bool
        Where the state is known to be stable, and where its stability is known at all.
    endings : tuple of str
        Where and why the branch ends, at its first point and at its last.
    complete : bool
        False if an end was lost, so that the branch may go on beyond what is here.
    """

    parameter: str
    values: NDArray[np.float64] = array("point")
    R: NDArray[np.float64] = array("point")
    R_min: NDArray[np.float64] = array("point")
    R_max: NDArray[np.float64] = array("point")
    moments: NDArray[np.complex128] = array("point", "m")
    population_moments: NDArray[np.complex128] | None = array(
        "point", "population", "m", default=None
    )
    population_R_min: NDArray[np.float64] | None = array("point", "population", default=None)
    population_R_max: NDArray[np.float64] | None = array("point", "population", default=None)
    frequency: NDArray[np.float64] = array("point")
    period: NDArray[np.float64] | None = array("point", default=None)
    error: NDArray[np.float64] = array("point")
    stable: NDArray[np.bool_] = array("point")
    decided: NDArray[np.bool_] = array("point")
    endings: tuple[str, ...]
    complete: bool

    @property
    def kind(self) -> str:
        return "stationary" if self.period is None else "periodic"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw R against the parameter, on ``ax`` or on a new figure, and return the axes."""
        from fpsolver.plotting.diagram import plot_diagram_branch

        return plot_diagram_branch(self, ax)

    def __repr__(self) -> str:
        return (
            f"DiagramBranch({self.kind}, {self.values.size} points, {self.parameter} from "
            f"{self.values[0]:.6g} to {self.values[-1]:.6g}{'' if self.complete else ', cut short'})"
        )

    def _table(self) -> dict[str, Any]:
        return {self.parameter: self.values, "R": self.R}
