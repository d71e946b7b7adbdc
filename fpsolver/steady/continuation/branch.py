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
    """Stationary states in their order along a branch, or at the K that were listed.

    Attributes
    ----------
    K, R : ndarray
        The coupling and the order parameter |Z_1| at each point.
    moments : ndarray
        Z_m for each harmonic of the coupling, shaped (point, m).
    populations : dict
        Each population's own ``Z``, ``R``, ``psi`` and ``moments``, by name.
    error : ndarray
        A bound on the error of all moments. It exceeds ``tol`` only where a remark says so.
    frequency : ndarray
        The rate at which each state turns in the laboratory frame.
    stable, decided : ndarray of bool, or None
        Where a state is known to be stable, and where its stability is known at all. Both are None
        if stability was not asked for.
    folds, fold_moments : ndarray
        The K at which the branch turns back, and the moments there.
    Kc : float
        The threshold at which the branch starts, or NaN if there is none.
    listed : bool
        Whether the K were given as a list.
    complete : bool
        False if the branch ends before ``K_max``.
    remarks : tuple of str
        Where stability changes without a fold, why the branch ends early, and what misses ``tol``.

    Examples
    --------
    >>> branch = fp.bifurcation(fp.Model(gamma=1), K=[1, 2], stability=False)
    >>> branch.R.round(6)
    array([0.      , 0.875776])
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
    complete: bool = True
    remarks: tuple[str, ...] = ()

    _derived: ClassVar = {"m": ("m",)}

    @property
    def m(self) -> NDArray[np.int64]:
        """The harmonic of each column of ``moments``."""
        return 1 + np.arange(self.moments.shape[1])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw R against K on ``ax``, or on a new figure, and return the axes.

        The line is solid where stable, dashed where unstable, and dotted where undecided.
        """
        from fpsolver.plotting.branch import plot_branch

        return plot_branch(self, ax)

    def __repr__(self) -> str:
        folds = ", ".join(f"{K:.9g}" for K in self.folds)
        return (
            f"Branch({self.K.size} points, K from {self.K[0]:.6g} to {self.K[-1]:.6g}, "
            f"{f'folds at {folds}, ' if folds else ''}error <= {self.error.max():.1e}, "
            f"{'' if self.complete else 'cut short, '}{self.model!r})"
        )

    def _verdicts(self) -> NDArray[np.str_] | None:
        if self.stable is None or self.decided is None:
            return None
        known = np.where(self.stable, VERDICTS[True], VERDICTS[False])
        return np.where(self.decided, known, VERDICTS[None])

    def _table(self) -> dict[str, Any]:
        columns = {"K": self.K, "R": self.R, **harmonic_columns(self.moments)}
        columns |= {"error": self.error, "frequency": self.frequency} | self._population_columns()
        return columns if self.stable is None else columns | {"stability": self._verdicts()}
