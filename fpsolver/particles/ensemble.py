"""The result of a simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpsolver.moments import MomentSeries, PopulationMoments
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class SimulatedPopulation(PopulationMoments):
    """One population's part of an ``Ensemble``, with its ``N`` oscillators at the end."""

    phi: NDArray[np.float64]
    f: NDArray[np.float64]

    @property
    def N(self) -> int:
        return self.phi.shape[1]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(MomentSeries, Result, kind="ensemble"):
    """Independent runs of N oscillators, in the laboratory frame. ``simulate`` returns it.

    Attributes
    ----------
    t : ndarray
        The output times.
    Z, R, psi : ndarray
        The order parameter, its size and its phase, shaped (replica, time). In a network they are
        those of all populations together, weighted by share.
    moments : ndarray
        Z_m, the mean of exp(imφ), at [replica, time, m − 1], for each harmonic of the coupling.
    phi, f : ndarray
        Every oscillator at ``t_final``, shaped (replica, N), one population after another.
    populations : dict
        Each population's own ``Z``, ``R``, ``psi``, ``moments``, ``phi``, ``f`` and ``N``, by name.
    N, replicas : int
        The oscillators in one run, and the number of runs.
    t_final : float
        The last output time, unless the run was interrupted; then ``complete`` is False.
    settings : dict
        The seed, the scheme, the start and the steps.

    Examples
    --------
    >>> ensemble = fp.simulate(fp.Model(K=2, gamma=1), [1, 2, 3], N=500, replicas=4)
    >>> ensemble.R.shape, ensemble.phi.shape
    ((4, 3), (4, 500))
    """

    t: NDArray[np.float64] = array("t")
    moments: NDArray[np.complex128] = array("replica", "t", "m")
    population_moments: NDArray[np.complex128] | None = array(
        "replica", "t", "population", "m", default=None
    )
    phi: NDArray[np.float64] = array("replica", "oscillator")
    f: NDArray[np.float64] = array("replica", "oscillator")
    population_N: NDArray[np.int64] | None = array("population", default=None)
    t_final: float
    settings: dict[str, Any]
    # The State that the oscillators were drawn from, if any.
    origin: Result | None = nested(default=None)
    # In a run that was stopped: the output times still to come.
    remaining: NDArray[np.float64] | None = array("remaining", default=None)

    _derived: ClassVar = {"m": ("m",)} | dict.fromkeys(("Z", "R", "psi"), ("replica", "t"))

    @property
    def N(self) -> int:
        return self.phi.shape[1]

    @property
    def replicas(self) -> int:
        return self.phi.shape[0]

    @property
    def populations(self) -> dict[str, SimulatedPopulation]:  # type: ignore[override]
        edges = np.cumsum(self._counts)[:-1]
        phi, f = np.hsplit(self.phi, edges), np.hsplit(self.f, edges)
        each = map(SimulatedPopulation, np.moveaxis(self._by_population, -2, 0), phi, f)
        return dict(zip(self.model.names, each, strict=True))

    @property
    def _counts(self) -> NDArray[np.int64]:
        return np.array([self.N]) if self.population_N is None else self.population_N

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw R(t): the mean over the replicas, in a band of one standard deviation.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.
        """
        from fpsolver.plotting.particles import plot_ensemble

        return plot_ensemble(self, ax)

    def __repr__(self) -> str:
        parts = [f"N={self.N}", f"replicas={self.replicas}"]
        if self.t.size:
            parts += [f"{self.t.size} times to t={self.t[-1]:g}", f"R={self.R[:, -1].mean():.4g}"]
        if not self.complete:
            parts.append(f"stopped at t={self.t_final:g}")
        return f"Ensemble({', '.join(parts)}, {self.model!r})"

    def _final_order(self, of: PopulationMoments | None = None) -> dict[str, float]:
        """The mean of the last R over the replicas, and its standard error."""
        last = np.abs((of or self).Z[:, -1])
        error = last.std(ddof=1) / math.sqrt(len(last)) if len(last) > 1 else math.nan
        return {"R_final": last.mean(), "standard_error": error}

    def _table(self) -> dict[str, Any]:
        return {"replica": np.arange(self.replicas)[:, None]} | self._columns()

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.particles import compose_ensemble

        compose_ensemble(self, figure)
