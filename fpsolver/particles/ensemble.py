"""The result of a simulation."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpsolver.moments import MomentSeries
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(MomentSeries, Result, kind="ensemble"):
    """Independent runs of N oscillators, in the laboratory frame.

    ``moments[replica, time, m − 1]`` is Z_m, the mean of exp(imφ), for each harmonic of the
    coupling. ``phi`` and ``f`` hold every oscillator at ``t_final``. That is the last output
    time, unless the run was interrupted; then ``complete`` is False.
    """

    t: NDArray[np.float64] = array("t")
    moments: NDArray[np.complex128] = array("replica", "t", "m")
    population_moments: NDArray[np.complex128] | None = array(
        "replica", "t", "population", "m", default=None
    )
    phi: NDArray[np.float64] = array("replica", "oscillator")
    f: NDArray[np.float64] = array("replica", "oscillator")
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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw R(t): the mean over the replicas, in a band of one standard deviation."""
        from fpsolver.plotting.particles import plot_ensemble

        return plot_ensemble(self, ax)

    def __repr__(self) -> str:
        parts = [f"N={self.N}", f"replicas={self.replicas}"]
        if self.t.size:
            parts += [f"{self.t.size} times to t={self.t[-1]:g}", f"R={self.R[:, -1].mean():.4g}"]
        if not self.complete:
            parts.append(f"stopped at t={self.t_final:g}")
        return f"Ensemble({', '.join(parts)}, {self.model!r})"

    def _final_order(self) -> dict[str, float]:
        """The mean of the last R over the replicas, and its standard error."""
        last = np.abs(self.Z[:, -1])
        error = last.std(ddof=1) / math.sqrt(len(last)) if len(last) > 1 else math.nan
        return {"R_final": last.mean(), "standard_error": error}

    def _table(self) -> dict[str, Any]:
        return {"replica": np.arange(self.replicas)[:, None]} | self._columns()

    def _compose(self, figure: "Figure") -> None:
        from fpsolver.plotting.particles import compose_ensemble

        compose_ensemble(self, figure)
