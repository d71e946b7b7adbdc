"""The result of ``bifurcation``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpsolver.moments import ByPopulation
from fpsolver.result import Result, array
from fpsolver.steady.states import VERDICTS, harmonic_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Branch(ByPopulation, Result, kind="branch"):
    """Stationary states in their order along a branch, or at the K that were ``listed``.

    ``R`` is |Z_1| at each ``K``, ``moments[:, m − 1]`` is Z_m for each harmonic of the coupling,
    and ``error`` bounds the error of all of them. ``frequency`` is the rate at which each state
    turns in the laboratory frame.

    ``stable`` is true where a state is known to be stable, and ``decided`` is false where that is
    open. Both are None if stability was not asked for. ``folds`` are the K at which the branch
    turns back, with their ``fold_moments``. ``Kc`` is NaN where there is no threshold.
    """

    K: NDArray[np.float64] = array("point")
    R: NDArray[np.float64] = array("point")
    error: NDArray[np.float64] = array("point")
    frequency: NDArray[np.float64] = array("point")
    moments: NDArray[np.complex128] = array("point", "m")
    population_moments: NDArray[np.complex128] | None = array(
        "point", "population", "m", default=None
    )
    stable: NDArray[np.bool_] | None = array("point", default=None)
    decided: NDArray[np.bool_] | None = array("point", default=None)
    folds: NDArray[np.float64] = array("fold")
    fold_moments: NDArray[np.complex128] = array("fold", "m")
    Kc: float
    listed: bool
    remarks: tuple[str, ...] = ()

    _derived: ClassVar = {"m": ("m",)}

    @property
    def m(self) -> NDArray[np.int64]:
        """The harmonic of each column of ``moments``."""
        return 1 + np.arange(self.moments.shape[1])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw R against K: solid where stable, dashed where unstable, dotted where undecided."""
        from fpsolver.plotting.branch import plot_branch

        return plot_branch(self, ax)

    def __repr__(self) -> str:
        folds = ", ".join(f"{K:.9g}" for K in self.folds)
        return (
            f"Branch({self.K.size} points, K from {self.K[0]:.6g} to {self.K[-1]:.6g}, "
            f"{f'folds at {folds}, ' if folds else ''}error ≤ {self.error.max():.1e}, "
            f"{self.model!r})"
        )

    def _verdicts(self) -> NDArray[np.str_] | None:
        if self.stable is None or self.decided is None:
            return None
        known = np.where(self.stable, VERDICTS[True], VERDICTS[False])
        return np.where(self.decided, known, VERDICTS[None])

    def _table(self) -> dict[str, Any]:
        columns = {"K": self.K, "R": self.R, **harmonic_columns(self.moments)}
        columns |= {"error": self.error, "frequency": self.frequency}
        return columns if self.stable is None else columns | {"stability": self._verdicts()}
