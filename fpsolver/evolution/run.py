"""The result of ``evolve``."""

from __future__ import annotations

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
    """The result of ``evolve``: the order parameter Z = R exp(iψ) over time, and the density.

    Attributes
    ----------
    t : array
        The output times.
    Z, R, psi : arrays
        The order parameter at those times, in the laboratory frame, with its size and angle. For a
        network it is that of all oscillators together.
    moments : array
        ``moments[:, m − 1]`` is Z_m = E[exp(imφ)], for each harmonic of the coupling.
    populations : dict
        Each population's own ``Z``, ``R``, ``psi`` and ``moments``, by name.
    error : float
        A bound on the absolute error of every moment of every population at every time, and so of
        R. It is NaN if ``modes`` or ``dt`` was fixed.
    inherited_error : float
        ``error`` takes a ``State`` that the run continues as exact. This is a rough figure for what
        that state's resolution adds.
    final : State or NetworkState
        The density at the last time. It needs more modes than Z does, so it may be computed only
        when it is first read, saved or pickled.
    snapshots : tuple
        The states that were asked for on the way.
    modes : (int, int)
        The resolution of ``final``.
    complete : bool
        False for a run that was interrupted. Then ``remaining`` holds the times still to come.

    Examples
    --------
    >>> run = fp.evolve(fp.Model(K=2, gamma=1), [1, 20])
    >>> run.R.round(6).tolist(), run.error <= 1e-8
    ([0.708683, 0.875776], True)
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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw R(t) on ``ax``, or on a new figure, with each population or higher harmonic."""
        from fpsolver.plotting.run import plot_order

        return plot_order(self, ax)

    def animate(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a film of the density, with one frame for each snapshot.

        Parameters
        ----------
        path : str or path
            The file, whose name ends in .gif.
        overwrite : bool
            Whether it may replace an existing file.
        """
        from fpsolver.plotting.animation import save_animation

        save_animation(self, path, overwrite=overwrite)

    def __repr__(self) -> str:
        pending = "final" not in vars(self)
        t, R = (self.t[-1], self.R[-1]) if pending else (self.final.t, self.final.R)
        span = f"{len(self.t)} times to t={t:g}" + ", unfinished" * (not self.complete)
        outcome = f"R={R:.9g}, error={self.error:.1e}"
        if self.inherited_error > self.error:
            outcome += f", inherited_error={self.inherited_error:.1e}"
        return f"Run({span}, {outcome}, {self.model!r})"

    def __post_init__(self) -> None:
        """``final`` may be given as a function, which is called when it is first needed."""
        super().__post_init__()
        if callable(self.final):
            vars(self)["_find_final"] = vars(self).pop("final")

    def __getattr__(self, name: str) -> Any:
        if name != "final" or "_find_final" not in vars(self):
            raise AttributeError(f"'Run' object has no attribute {name!r}")
        return vars(self).setdefault("final", self._find_final())

    def __getstate__(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "_find_final"}
        return fields | {"final": self.final}

    def _table(self) -> dict[str, Any]:
        return self._columns() | {"error": self.error}

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.run import compose

        compose(self, figure)
