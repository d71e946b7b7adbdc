"""The result of ``compare``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.evolution.run import Run
from fpsolver.particles.ensemble import Ensemble
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result, kind="comparison"):
    """The verdict on a ``run`` of the PDE and an ``ensemble`` of oscillators, with its evidence.

    The arrays have one entry per test. ``quantity`` names it: "R" and "psi" at each time ``t``
    ("R2", "psi2", … for higher harmonics), then coefficients of the final distribution such as
    "Re c[2,1]". ``difference`` is the replicas' mean minus the PDE; for a phase it is the arc R·Δψ.
    ``allowance`` is the bias that finite N, the time step and the PDE's error may cause, and ``z``
    discounts it. The two are ``consistent`` unless some |z| is above ``threshold``.
    """

    consistent: bool
    p_value: float
    false_alarm: float
    threshold: float
    quantity: NDArray[np.str_] = array("test")
    t: NDArray[np.float64] = array("test")
    difference: NDArray[np.float64] = array("test")
    standard_error: NDArray[np.float64] = array("test")
    allowance: NDArray[np.float64] = array("test")
    z: NDArray[np.float64] = array("test")
    # How far each replica had turned from the PDE's mean phase at the end.
    rotation: NDArray[np.float64] = array("replica")
    warnings: tuple[str, ...]
    run: Run = nested()
    ensemble: Ensemble = nested()

    @property
    def sensitivity(self) -> float:
        """The least difference in R that the test can find, as a median over the times."""
        reach = self.allowance + self.threshold * self.standard_error
        return float(np.median(reach[self.quantity == "R"]))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the R(t) of the PDE in the band of the particles."""
        from fpsolver.plotting.comparison import plot_overlay

        return plot_overlay(self, ax)

    def __repr__(self) -> str:
        worst = int(np.argmax(abs(self.z)))
        verdict = f"consistent={self.consistent}, p_value={self.p_value:.2g}"
        largest = f"z={self.z[worst]:.2f} for {self.quantity[worst]} at t={self.t[worst]:g}"
        doubt = ", see warnings" if self.warnings else ""
        return f"Comparison({verdict}, largest {largest}{doubt}, {self.model!r})"

    def _table(self) -> dict[str, Any]:
        names = ("quantity", "t", "difference", "standard_error", "allowance", "z")
        return {name: getattr(self, name) for name in names}

    def _compose(self, figure: "Figure") -> None:
        from fpsolver.plotting.comparison import compose

        compose(self, figure)
