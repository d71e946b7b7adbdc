"""The result of ``response_curve``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.result import Result, array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResponseCurve(Result, kind="response_curve"):
    """What a pulse does to a population whose mean phase is ``phase`` when it begins.

    Each value is a difference from the same population with no pulse. ``shift`` is that of ψ, in
    (−π, π] and positive for an advance, and ``lasting_R_change`` that of R. Both are read ``wait``
    after the pulse ends. ``R_change`` is that of R as the pulse ends. ``error`` bounds the error of
    all three. ``R_before`` is R as the pulse begins.
    """

    phase: NDArray[np.float64] = array("phase")
    shift: NDArray[np.float64] = array("phase")
    R_change: NDArray[np.float64] = array("phase")
    lasting_R_change: NDArray[np.float64] = array("phase")
    error: NDArray[np.float64] = array("phase")
    wait: NDArray[np.float64] = array("phase")
    R_before: float
    settings: dict[str, Any]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the phase response curve."""
        from fpsolver.plotting.response import plot_shift

        return plot_shift(self, ax)

    def plot_amplitude(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the change in R."""
        from fpsolver.plotting.response import plot_amplitude

        return plot_amplitude(self, ax)

    def __repr__(self) -> str:
        shifts = f"shift from {self.shift.min():.4g} to {self.shift.max():.4g}"
        error = f"error={self.error.max():.1e}"
        return f"ResponseCurve({len(self.phase)} phases, {shifts}, {error}, {self.model!r})"

    def _table(self) -> dict[str, Any]:
        names = ("phase", "shift", "R_change", "lasting_R_change", "error", "wait")
        return {name: getattr(self, name) for name in names}

    def _compose(self, figure: "Figure") -> None:
        from fpsolver.plotting.response import compose

        compose(self, figure)
