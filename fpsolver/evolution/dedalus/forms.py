"""The two ways to expand in x = (f − μ)/σ. Each gives its terms of the equation, and its states."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpsolver.basis import chebyshev, operator
from fpsolver.basis.chebyshev import ChebyshevState
from fpsolver.basis.operator import Modes
from fpsolver.basis.state import State
from fpsolver.evolution.dedalus.internals import Hermite, Modewise
from fpsolver.evolution.dedalus.library import d3

# Only a user's term is ever taken to the grid, and this keeps a product there free of aliasing.
DEALIAS = 3 / 2


class HermiteForm:
    """Hermite functions, in which the drift of the frequencies is diagonal.

    A state's coefficients are ``scale`` times the field's, and ``integrals`` gives their ∫ dx. The
    first ``bulk`` of them carry the broad shape of a density, and ``absorption[n, l]`` damps the last.
    """

    def __init__(self, state: State, coordinate: Any, fourier: Any, dist: Any) -> None:
        self._model, size = state.model, state.modes.size
        self.basis = Hermite(coordinate, size, DEALIAS)
        self.scale, self.integrals = np.ones(size), np.eye(1, size)[0]
        self.bulk = 3.0
        self.taus: list[Any] = []
        self.absorption = operator.least_absorption(
            self._model, state.modes, operator.field_bound(self._model)
        )

    def times_x(self, p: Any) -> Any:
        roots = np.sqrt(np.arange(1, self.basis.size))
        above = sparse.diags_array(roots, offsets=1, shape=(self.basis.size,) * 2)
        matrix = above + above.T
        return Modewise(p, lambda n: matrix)

    def drift(self, p: Any) -> tuple[Any, list[Any]]:
        """γ ∂x(x p + ∂x p), and the expressions that must vanish with it."""
        matrix = sparse.diags_array(-self._model.gamma * np.arange(self.basis.size))
        return Modewise(p, lambda n: matrix), []


class ChebyshevForm:
    """Chebyshev polynomials between two walls, with the same attributes as ``HermiteForm``."""

    def __init__(self, state: ChebyshevState, coordinate: Any, fourier: Any, dist: Any) -> None:
        self._model, size = state.model, state.modes.size
        self._coordinate, width = coordinate, state.upper - state.lower
        self.basis = d3.ChebyshevT(coordinate, size, (state.lower, state.upper), dealias=DEALIAS)
        norms = np.where(np.arange(size), math.sqrt(2 / math.pi), math.sqrt(1 / math.pi))
        self.scale, self.integrals = width * norms, chebyshev.means(size)
        self.bulk = width
        self._x = dist.Field(name="x", bases=self.basis)
        self._x["c"][..., :2] = np.array([state.lower + state.upper, width]) / 2 / norms[:2]
        # Frozen frequencies have no flux, and so need no walls.
        names = ("tau_flux", "tau_drift") if self._model.gamma else ()
        self.taus = [dist.Field(name=name, bases=fourier) for name in names]
        self.absorption = self._absorption(state, width)

    def times_x(self, p: Any) -> Any:
        return self._x * p

    def drift(self, p: Any) -> tuple[Any, list[Any]]:
        """In flux form, so that with an even size the walls keep the mass exactly."""
        if not self.taus:
            return 0, []
        first, second = (d3.Lift(tau, self.basis.derivative_basis(1), -1) for tau in self.taus)
        flux = self._x * p + d3.Differentiate(p, self._coordinate) + first
        drift = self._model.gamma * (d3.Differentiate(flux, self._coordinate) + second)
        return drift, [flux(x="left"), flux(x="right")]

    def _absorption(self, state: State, width: float) -> NDArray[np.float64]:
        """Streaming carries structure to high degree at nσ·width/2, where Hermite has 2nσ√size."""
        model, (n_max, size) = self._model, state.modes
        sigma = model.sigma * width / (4 * math.sqrt(size))
        in_x = operator.least_absorption(
            model.replace(sigma=sigma, gamma=model.gamma / 2), state.modes, 0.0
        )
        return in_x + operator.least_absorption(model, Modes(n_max, 1), operator.field_bound(model))
