"""The two ways to expand in x = (f − μ)/σ. Each gives its terms of the equation, and its states."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpsolver.equation import chebyshev, terms
from fpsolver.equation.chebyshev import ChebyshevState
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.evolution.dedalus.internals import Hermite, Modewise
from fpsolver.evolution.dedalus.library import d3

# Only a user's term is ever taken to the grid, and this keeps a product there free of aliasing.
DEALIAS = 3 / 2


class HermiteForm:
    """Hermite functions, in which the drift of the frequencies is diagonal.

    A state's coefficients are ``scale`` times the field's, and ``integrals`` gives their ∫ dx. The
    first ``bulk`` of them carry a density's broad shape, and ``absorption[n, l]`` damps the last
    in a field of at most ``bound``.
    """

    def __init__(
        self, state: State, coordinate: Any, fourier: Any, dist: Any, bound: float
    ) -> None:
        self._model, size = state.model, state.modes.size
        self.basis = Hermite(coordinate, size, DEALIAS)
        self.scale, self.integrals = np.ones(size), np.eye(1, size)[0]
        self.bulk = 3.0
        self._raising = sparse.diags_array(
            np.sqrt(np.arange(1, size)), offsets=-1, shape=(size, size), format="csr"
        )
        self.taus: list[Any] = []
        self.absorption = terms.least_absorption(self._model, state.modes, bound)

    def times_x(self, p: Any) -> Any:
        return Modewise(p, self._raising + self._raising.T)

    def dx(self, p: Any) -> Any:
        return Modewise(p, -self._raising)

    def with_drift(self, p: Any, left: Any, right: Any) -> list[tuple[Any, Any]]:
        """The equations that make ``left`` − γ ∂x(x p + ∂x p) equal ``right``."""
        decay = sparse.diags_array(self._model.gamma * np.arange(self.basis.size), format="csr")
        return [(left + Modewise(p, decay), right)]


class ChebyshevForm:
    """Chebyshev polynomials between two walls, with the same attributes as ``HermiteForm``."""

    def __init__(
        self, state: ChebyshevState, coordinate: Any, fourier: Any, dist: Any, bound: float
    ) -> None:
        self._model, size = state.model, state.modes.size
        self._coordinate, width = coordinate, state.upper - state.lower
        self.basis = d3.ChebyshevT(coordinate, size, (state.lower, state.upper), dealias=DEALIAS)
        norms = np.where(np.arange(size), math.sqrt(2 / math.pi), math.sqrt(1 / math.pi))
        self.scale, self.integrals = width * norms, chebyshev.means(size)
        self.bulk = width
        # The recurrence of the orthonormal T_k. Dedalus would rebuild it for each Fourier mode.
        beside = width / 4 * norms[1:] / norms[:-1]
        middle = np.full(size, (state.lower + state.upper) / 2)
        self._x = sparse.diags_array([beside, middle, beside], offsets=[-1, 0, 1], format="csr")
        # Frozen frequencies have no flux, and so need no walls.
        names = ("tau_flux", "tau_drift") if self._model.gamma else ()
        self.taus = [dist.Field(name=name, bases=fourier) for name in names]
        self.absorption = self._absorption(state, width, bound)

    def times_x(self, p: Any) -> Any:
        return Modewise(p, self._x)

    def dx(self, p: Any) -> Any:
        return d3.Differentiate(p, self._coordinate)

    def with_drift(self, p: Any, left: Any, right: Any) -> list[tuple[Any, Any]]:
        """In flux form, with no flux through the walls.

        The first row is exchanged for the integral of the equation, to which the drift adds
        nothing. Left to rounding, it would add about 5e-16 in each time 1/γ, at any resolution.
        """
        if not self.taus:
            return [(left, right)]
        first, second = (d3.Lift(tau, self.basis.derivative_basis(1), -1) for tau in self.taus)
        flux = self.times_x(p) + self.dx(p) + first
        drift = self._model.gamma * (self.dx(flux) + second)
        k = np.arange(self.basis.size)
        others = sparse.diags_array(np.sign(k), format="csr", dtype=float)
        # ∫ dx of the orthonormal Gegenbauer polynomials of index 2, in which ∂x² p is expanded.
        integrals = (k % 2 == 0) * (k + 2) / np.sqrt((k + 1) * (k + 3))
        rows = sparse.vstack([sparse.csr_array(integrals[None]), others[1:]], format="csr")
        left, right = (
            Modewise(d3.Convert(side, self.basis.derivative_basis(2)), rows)
            for side in (left, right)
        )
        walls = [(flux(x=wall), 0) for wall in ("left", "right")]
        return [(left - Modewise(drift, others), right), *walls]

    def _absorption(self, state: State, width: float, bound: float) -> NDArray[np.float64]:
        """Streaming carries structure to high degree at nσ·width/2, where Hermite has 2nσ√size."""
        model, (n_max, size) = self._model, state.modes
        sigma = model.sigma * width / (4 * math.sqrt(size))
        in_x = terms.least_absorption(
            model.replace(sigma=sigma, gamma=model.gamma / 2), state.modes, 0.0
        )
        return in_x + terms.least_absorption(model, Modes(n_max, 1), bound)
