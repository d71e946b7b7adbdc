"""The result of ``diagram``: branches of stationary or periodic states, and events on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import System
from fpsolver.moments import ByPopulation
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

    Examples
    --------
    >>> lorentzian = fp.Model(gamma=0, sigma=0, delta=1)
    >>> (onset,) = fp.diagram(lorentzian, "K", span=(0, 3), orbits=False).events
    >>> onset.kind, round(onset.value, 8)
    ('branch point', 2.0)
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

    Examples
    --------
    >>> lorentzian = fp.Model(gamma=0, sigma=0, delta=1)
    >>> branch = fp.diagram(lorentzian, "K", span=(0, 4), orbits=False).branches[1]
    >>> float(branch.values[-1]), round(float(branch.R[-1]), 7)
    (4.0, 0.7071068)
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

    def plot(self, ax: Axes | None = None, *, population: str | None = None) -> Axes:
        """Draw this branch alone. The parameters are those of ``Diagram.plot``."""
        from fpsolver.plotting.diagram import plot_diagram

        return plot_diagram([self], [], ax, population)

    def __repr__(self) -> str:
        span = f"{self.parameter} from {self.values[0]:.6g} to {self.values[-1]:.6g}"
        cut = "" if self.complete else ", cut short"
        return f"DiagramBranch({self.kind}, {self.values.size} points, {span}{cut})"

    def _verdicts(self) -> NDArray[np.str_]:
        return np.where(self.decided, np.where(self.stable, "stable", "unstable"), "undecided")

    def _range(self, population: str | None) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The least and the greatest R in time, of the whole or of one population."""
        if population is None or self.population_moments is None:
            return self.R_min, self.R_max
        if self.population_R_min is None or self.population_R_max is None:
            return (self.populations[population].R,) * 2
        a = self.model.names.index(population)
        return self.population_R_min[:, a], self.population_R_max[:, a]

    def _table(self) -> dict[str, Any]:
        table = {"kind": self.kind, "value": self.values, "R": self.R}
        table |= {"R_min": self.R_min, "R_max": self.R_max}
        for name in self.model.names if self.population_moments is not None else ():
            table[f"{name}.R_min"], table[f"{name}.R_max"] = self._range(name)
        table |= {"frequency": self.frequency, "period": "" if self.period is None else self.period}
        return table | {"error": self.error, "stability": self._verdicts()}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram(Result, kind="diagram"):
    """The states of a model along one parameter, and their bifurcations.

    Attributes
    ----------
    parameter : str
        The name of what varies.
    span : tuple of float
        Its least and greatest value.
    branches : tuple of DiagramBranch
        The stationary branches, then the periodic ones.
    events : tuple of Event
        The bifurcations, in the order of their values.
    remarks : tuple of str
        What the diagram lacks or leaves open, such as a branch that was lost.
    complete : bool
        False if a branch was lost, or a state or an event is known to be missing.
    model : Model or Network
        The model as it was given. For a function, its model at the start of the span.

    Examples
    --------
    >>> fp.diagram(fp.Model(gamma=0, sigma=0, delta=1), "K", span=(0, 3), orbits=False)
    Diagram(K from 0 to 3, 2 branches, branch point at 2)
    """

    parameter: str
    span: tuple[float, float]
    branches: tuple[DiagramBranch, ...] = nested()
    varying: tuple[str, ...] = ()  # what a figure's title must not quote
    complete: bool
    remarks: tuple[str, ...] = ()
    # The events as columns, which is how other programs read them from a file.
    event_kind: NDArray[np.str_] = array("event")
    event_value: NDArray[np.float64] = array("event")
    event_error: NDArray[np.float64] = array("event")
    event_frequency: NDArray[np.float64] = array("event")
    event_frequency_error: NDArray[np.float64] = array("event")
    event_R: NDArray[np.float64] = array("event")
    event_moments: NDArray[np.complex128] = array("event", "population", "m")
    event_rotation: NDArray[np.float64] = array("event")
    event_branch: NDArray[np.int64] = array("event")

    @cached_property
    def events(self) -> tuple[Event, ...]:
        names = [each.name for each in fields(Event)]
        rows = zip(*(getattr(self, f"event_{name}") for name in names), strict=True)
        plain = ([x if x.ndim else x.item() for x in row] for row in rows)
        return tuple(Event(**dict(zip(names, row, strict=True))) for row in plain)

    def plot(self, ax: Axes | None = None, *, population: str | None = None) -> Axes:
        """Draw R against the parameter, with the events labelled and a band for each orbit.

        A line is solid where the state is stable, dashed where it is unstable, and dotted where
        that is undecided.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default on a new figure.
        population : str, optional
            Draw this population's R in place of the whole's.

        Returns
        -------
        matplotlib Axes
        """
        from fpsolver.plotting.diagram import plot_diagram

        return plot_diagram(self.branches, self.events, ax, population, self)

    def __repr__(self) -> str:
        parts = [f"{self.parameter} from {self.span[0]:.6g} to {self.span[1]:.6g}"]
        parts += [f"{len(self.branches)} branch{'es' * (len(self.branches) != 1)}"]
        parts += [f"{event.kind} at {event.value:.7g}" for event in self.events]
        return f"Diagram({', '.join(parts + ['cut short'] * (not self.complete))})"

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        labels = {"population": self.model.names, "m": range(1, self.model.harmonics + 1)}
        return {name: (np.array(values), (name,)) for name, values in labels.items()}

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.diagram import compose_diagram

        compose_diagram(self, figure)

    def _table(self) -> dict[str, Any]:
        return stacked([{"branch": i} | each._table() for i, each in enumerate(self.branches)])


def event_columns(events: Sequence[Event], model: System) -> dict[str, Any]:
    """The fields of a ``Diagram`` that hold ``events``."""
    ordered = sorted(events, key=lambda event: event.value)
    kinds = {"kind": str, "moments": complex, "branch": int}
    columns: dict[str, Any] = {
        f"event_{name}": np.array([getattr(e, name) for e in ordered], kinds.get(name, float))
        for name in (each.name for each in fields(Event))
    }
    shape = len(events), len(model.names), model.harmonics
    return columns | {"event_moments": columns["event_moments"].reshape(shape)}


def stacked(tables: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """One table from several with the same columns."""
    full = [np.broadcast_arrays(*(np.asarray(x, object) for x in t.values())) for t in tables]
    columns = [np.concatenate(column) for column in zip(*full, strict=True)]
    return dict(zip(tables[0], columns, strict=True)) if tables else {"kind": []}
