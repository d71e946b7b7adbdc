"""The result of a simulation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(Result, kind="ensemble"):
    """Independent runs of N oscillators, in the laboratory frame.

    ``moments[replica, time, m − 1]`` is Z_m, the mean of exp(imφ), for each harmonic of the
    coupling. ``phi`` and ``f`` hold every oscillator at ``t_final``. That is the last output
    time, unless the run was interrupted; then ``complete`` is False.
    """

    t: NDArray[np.float64] = array("t")
    moments: NDArray[np.complex128] = array("replica", "t", "m")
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
    def Z(self) -> NDArray[np.complex128]:
        return self.moments[:, :, 0]

    @property
    def R(self) -> NDArray[np.float64]:
        return np.abs(self.Z)

    @property
    def psi(self) -> NDArray[np.float64]:
        return np.angle(self.Z)

    @property
    def m(self) -> NDArray[np.int64]:
        """The harmonics along the last axis of ``moments``."""
        return np.arange(1, self.moments.shape[2] + 1)

    @property
    def N(self) -> int:
        return self.phi.shape[1]

    @property
    def replicas(self) -> int:
        return self.phi.shape[0]

    @property
    def complete(self) -> bool:
        """False for an interrupted run, which ``resume`` finishes."""
        return self.remaining is None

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

    def _all_times(self) -> NDArray[np.float64]:
        return self.t if self.remaining is None else np.append(self.t, self.remaining)

    def _table(self) -> dict[str, Any]:
        columns = {"replica": np.arange(self.replicas)[:, None], "t": self.t}
        higher = {f"Z{m}": self.moments[:, :, m - 1] for m in self.m[1:]}
        return columns | {"R": self.R, "psi": self.psi, "Z": self.Z} | higher

    def _compose(self, figure: "Figure") -> None:
        from fpsolver.plotting.particles import compose_ensemble

        compose_ensemble(self, figure)
