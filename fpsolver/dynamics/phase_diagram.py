"""The result of ``boundaries``: curves of bifurcations in a plane, and special points on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.dynamics.branches import stacked
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class BoundaryPoint:
    """A point of ``Boundaries`` at which a curve changes its character.

    Attributes
    ----------
    kind : str
        "cusp", where two folds meet, or "takens-bogdanov", where the frequency of a Hopf point
        falls to 0.
    values : dict of str to float
        Both parameters, by name.
    error : float
        A bound on the error of each.

    Examples
    --------
    >>> fp.BoundaryPoint("cusp", {"K": 2.0, "lag": 0.5}, 1e-9).values["lag"]
    0.5
    """

    kind: str
    values: dict[str, float]
    error: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoundaryCurve(Result, kind="boundary_curve"):
    """One curve of ``Boundaries``, as points in their order along it.

    Attributes
    ----------
    kind : str
        "threshold" where incoherence gains or loses an unstable pattern. On other stationary
        states "fold", "hopf" or "branch point".
    values : dict of str to ndarray
        Both parameters at each point, by name.
    error : ndarray
        A bound on the error of both.
    frequency : ndarray
        The angular frequency of the neutral disturbance, as in ``Event``.
    R : ndarray
        The order parameter of the state.
    endings : tuple of str
        Where and why the curve ends, at its first point and at its last.
    complete : bool
        False if an end was lost, so that the curve may go on beyond what is here.

    Examples
    --------
    >>> lorentzian = fp.Model(gamma=0, sigma=0, delta=1)
    >>> (curve,) = fp.boundaries(lorentzian, {"K": (0, 3), "delta": (1, 2)}).curves
    >>> curve.kind, bool(np.allclose(curve.values["K"], 2 * curve.values["delta"]))
    ('threshold', True)
    """

    bifurcation: str
    parameters: tuple[str, ...]
    coordinates: NDArray[np.float64] = array("point", "parameter")
    error: NDArray[np.float64] = array("point")
    frequency: NDArray[np.float64] = array("point")
    R: NDArray[np.float64] = array("point")
    endings: tuple[str, ...]
    complete: bool

    @property
    def kind(self) -> str:
        return self.bifurcation

    @property
    def values(self) -> dict[str, NDArray[np.float64]]:
        return dict(zip(self.parameters, self.coordinates.T, strict=True))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw this curve alone, on ``ax`` or on a new figure, and return the axes."""
        from fpsolver.plotting.diagram import plot_curves

        return plot_curves([self], self.parameters, ax)

    def __repr__(self) -> str:
        first, last = (f"({x:.6g}, {y:.6g})" for x, y in self.coordinates[[0, -1]])
        cut = "" if self.complete else ", cut short"
        return f"BoundaryCurve({self.kind}, {self.R.size} points from {first} to {last}{cut})"

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        return {"parameter": (np.array(self.parameters), ("parameter",))}

    def _table(self) -> dict[str, Any]:
        rest = {"error": self.error, "frequency": self.frequency, "R": self.R}
        return {"kind": self.kind} | self.values | rest


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Boundaries(Result, kind="boundaries"):
    """Where the stationary states of a model bifurcate, in the plane of two parameters.

    Attributes
    ----------
    parameters : tuple of str
        The two names.
    spans : ndarray
        The least and the greatest value of each, shaped (parameter, 2).
    curves : tuple of BoundaryCurve
        The thresholds, folds, Hopf points and branch points.
    points : tuple of BoundaryPoint
        The cusps and Takens–Bogdanov points.
    remarks : tuple of str
        What the result lacks or leaves open, such as a curve that was lost.
    complete : bool
        False if a curve was lost, or one may be missing.
    model : Model or Network
        The model as it was given. For a function, its model at the start of both spans.

    Examples
    --------
    >>> fp.boundaries(fp.Model(gamma=0, sigma=0, delta=1), {"K": (0, 3), "delta": (1, 2)})
    Boundaries(K and delta, curves: threshold)
    """

    parameters: tuple[str, ...]
    spans: NDArray[np.float64] = array("parameter", "end")
    curves: tuple[BoundaryCurve, ...] = nested()
    varying: tuple[str, ...] = ()  # what a figure's title must not quote
    complete: bool
    remarks: tuple[str, ...] = ()
    # The points as columns, which is how other programs read them from a file.
    point_kind: NDArray[np.str_] = array("point")
    point_values: NDArray[np.float64] = array("point", "parameter")
    point_error: NDArray[np.float64] = array("point")

    @cached_property
    def points(self) -> tuple[BoundaryPoint, ...]:
        columns = self.point_kind.tolist(), self.point_values.tolist(), self.point_error.tolist()
        return tuple(
            BoundaryPoint(kind, dict(zip(self.parameters, values, strict=True)), error)
            for kind, values, error in zip(*columns, strict=True)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curves and label the points, on ``ax`` or on a new figure; return the axes."""
        from fpsolver.plotting.diagram import plot_boundaries

        return plot_boundaries(self, ax)

    def __repr__(self) -> str:
        parts = [" and ".join(self.parameters)]
        parts += [f"curves: {', '.join(curve.kind for curve in self.curves) or 'none'}"]
        for kind, (x, y) in zip(self.point_kind, self.point_values, strict=True):
            parts.append(f"{kind} at ({x:.7g}, {y:.7g})")
        return f"Boundaries({', '.join(parts + ['cut short'] * (not self.complete))})"

    def _exported(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        return {"parameter": (np.array(self.parameters), ("parameter",))}

    def _table(self) -> dict[str, Any]:
        return stacked([{"curve": i} | each._table() for i, each in enumerate(self.curves)])
