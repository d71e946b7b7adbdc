"""Several populations at one instant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.equation.state import Diagnostics, State
from fpsolver.equation.terms import Modes
from fpsolver.model import Model, System
from fpsolver.result import Result, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkState(Result, kind="network_state"):
    """The density of a ``Network`` at one time. It can start another run.

    It has the methods of ``State``, for all oscillators together, weighted by share.

    Attributes
    ----------
    t : float
        The time.
    populations : dict of str to State
        Each population's own density, of mass 1.
    Z, R : complex, float
        The order parameter of the whole, and its size.

    Examples
    --------
    >>> pair = {"a": fp.Population(gamma=1, mu=0.5), "b": fp.Population(gamma=1, mu=-0.5)}
    >>> state = fp.evolve(fp.Network(K=3, populations=pair), [1]).final
    >>> state.R < state.populations["a"].R
    True
    """

    t: float
    parts: tuple[State, ...] = nested()

    @property
    def populations(self) -> dict[str, State]:
        return dict(zip(self.model.names, self.parts, strict=True))

    @property
    def modes(self) -> Modes:
        """The most that any population has, along each axis."""
        return Modes(*np.max([part.modes for part in self.parts], axis=0).tolist())

    @property
    def Z(self) -> complex:
        return self.moment(1)

    @property
    def R(self) -> float:
        return abs(self.Z)

    @property
    def density_error(self) -> float:
        return float(self._mixed(lambda part: part.density_error))

    @property
    def twin(self) -> AnyState | None:
        twins = [part.twin for part in self.parts if part.twin]
        return joined(self.model, twins) if len(twins) == len(self.parts) else None

    def moment(self, m: int) -> complex:
        """Z_m = E[exp(imφ)], for the whole number ``m``."""
        return complex(self._mixed(lambda part: part.moment(m)))

    def density(self, phi: ArrayLike, f: ArrayLike) -> NDArray[np.float64]:
        """p(φ, f) at the phases ``phi`` and frequencies ``f``, as in ``State.density``."""
        return self._mixed(lambda part: part.density(phi, f))

    def phase_marginal(self, phi: ArrayLike) -> NDArray[np.float64]:
        """∫ p df at the phases ``phi``."""
        return self._mixed(lambda part: part.phase_marginal(phi))

    def frequency_marginal(self, f: ArrayLike) -> NDArray[np.float64]:
        """∫ p dφ at the frequencies ``f``."""
        return self._mixed(lambda part: part.frequency_marginal(f))

    def frequency_range(self) -> tuple[float, float]:
        """An interval of f outside which the density is zero to rounding error."""
        lower, upper = zip(*(part.frequency_range() for part in self.parts), strict=True)
        return min(lower), max(upper)

    @property
    def diagnostics(self) -> Diagnostics:
        """The mass and density error of the whole, with the worst of each population's others."""
        _, least, tails, _ = zip(*(part.diagnostics for part in self.parts), strict=True)
        return Diagnostics(self.moment(0).real, min(least), max(tails), self.density_error)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each population's density of the phase on ``ax``, or on a new figure."""
        from fpsolver.plotting.state import plot_phases

        return plot_phases(self, ax)

    def __repr__(self) -> str:
        return f"NetworkState(t={self.t:g}, R={self.R:.9g}, {self.model!r})"

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.state import compose_network

        compose_network(self, figure)

    def _mixed(self, value: Callable[[State], Any]) -> Any:
        pairs = zip(self.model.shares, self.parts, strict=True)
        return sum(share * value(part) for share, part in pairs if share)


AnyState: TypeAlias = State | NetworkState


def joined(model: System, parts: Sequence[State]) -> AnyState:
    """The state of ``model`` from that of each of ``model.members``."""
    if isinstance(model, Model):
        return parts[0]
    return NetworkState(model=model, t=parts[0].t, parts=tuple(parts))
