"""The result of ``evolve``."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.network_state import AnyState
from fpsolver.equation.terms import Modes
from fpsolver.moments import MomentSeries
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(MomentSeries, Result, kind="run"):
    """The order parameter Z = R exp(iψ) at the times ``t``, in the laboratory frame.

    ``moments[:, m − 1]`` is Z_m, for each harmonic of the coupling. ``error`` bounds the absolute
    error of all of them at all times, and so that of R; it is NaN if it was not estimated.
    A ``State`` that the run continues counts as exact there, and ``inherited_error`` is a rough
    figure for what its resolution adds. ``final`` is the last state, and ``snapshots`` are those
    that were asked for on the way.
    """

    t: NDArray[np.float64] = array("t")
    moments: NDArray[np.complex128] = array("t", "m")
    population_moments: NDArray[np.complex128] | None = array("t", "population", "m", default=None)
    error: float
    inherited_error: float = 0.0
    final: AnyState = nested()
    snapshots: tuple[AnyState, ...] = nested(default=())
    settings: dict[str, Any]
    # The State that the run continues, if any.
    origin: AnyState | None = nested(default=None)
    # In a run that was stopped: the output times still to come.
    remaining: NDArray[np.float64] | None = array("remaining", default=None)

    _derived: ClassVar = {"m": ("m",), "Z": ("t",), "R": ("t",), "psi": ("t",)}

    @property
    def modes(self) -> Modes:
        return self.final.modes

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw R(t), and |Z_m| for any higher harmonics."""
        from fpsolver.plotting.run import plot_order

        return plot_order(self, ax)

    def animate(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a GIF of the density, with one frame per snapshot."""
        from fpsolver.plotting.animation import save_animation

        save_animation(self, path, overwrite=overwrite)

    def __repr__(self) -> str:
        span = f"{len(self.t)} times to t={self.final.t:g}" + ", unfinished" * (not self.complete)
        outcome = f"R={self.final.R:.9g}, error={self.error:.1e}, modes={tuple(self.modes)}"
        if self.inherited_error > self.error:
            outcome += f", inherited_error={self.inherited_error:.1e}"
        return f"Run({span}, {outcome}, {self.model!r})"

    def _table(self) -> dict[str, Any]:
        return self._columns() | {"error": self.error}

    def _compose(self, figure: "Figure") -> None:
        from fpsolver.plotting.run import compose

        compose(self, figure)
