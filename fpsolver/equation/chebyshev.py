"""A state in Fourier modes and Chebyshev polynomials. It needs no Dedalus to load or plot."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from fpsolver.equation import hermite
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.model import Model
from fpsolver.numerics import quadrature

Real = NDArray[np.float64]

# What a run leaves by rounding where the density vanishes, as a share of its peak.
_NOISE = 1e-13


def means(size: int) -> Real:
    """The mean of T_k over [−1, 1]."""
    values = np.zeros(size)
    values[::2] = 1 / (1 - np.arange(0, size, 2) ** 2)
    return values


def polynomials(x: Real, walls: tuple[float, float], size: int) -> Real:
    """T_k with [−1, 1] mapped onto ``walls``, and 0 outside them, shaped (size, len(x))."""
    lower, upper = walls
    y = (2 * x - (lower + upper)) / (upper - lower)
    inside = abs(y) <= 1 + 1e-9  # a wall that was given as a frequency comes back rounded
    return np.where(inside, chebyshev.chebvander(np.clip(y, -1, 1), size - 1).T, 0.0)


def _rule(walls: tuple[float, float], degree: float) -> tuple[Real, Real]:
    """Nodes and weights between ``walls`` for polynomials up to ``degree``."""
    angles, weights = quadrature.rule(np.array([[0, np.pi]]), degree)
    half = (walls[1] - walls[0]) / 2
    return walls[0] + half * (1 - np.cos(angles)), half * np.sin(angles) * weights


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChebyshevState(State, kind="chebyshev_state"):
    """A ``State`` that is zero outside the walls ``lower`` ≤ (f − μ)/σ ≤ ``upper``.

    Between them, ∫ p exp(inφ) dφ = Σ_k coefficients[n, k] T_k / (the distance of the walls in f).
    """

    lower: float
    upper: float

    def frequency_range(self) -> tuple[float, float]:
        mu, sigma = self.model.mu, self.model.sigma
        return mu + sigma * self.lower, mu + sigma * self.upper

    def _moments(self) -> NDArray[np.complex128]:
        return self.coefficients @ means(self.modes.size)

    def _functions(self, f: Real) -> Real:
        mu, sigma, walls = self.model.mu, self.model.sigma, (self.lower, self.upper)
        return polynomials((f - mu) / sigma, walls, self.modes.size) / (sigma * np.ptp(walls))

    def _grid(self) -> tuple[int, Real]:
        return super()._grid()[0], np.linspace(*self.frequency_range(), 2 * self.modes.size + 33)

    def _on_hermite(self, model: Model, modes: Modes) -> NDArray[np.complex128]:
        if model.sigma == 0:
            raise hermite.unrepresentable("with sigma = 0 it holds no frequency but mu")
        x, weights = _rule(self._support(), self.modes.size + modes.size)
        profiles = self._profiles(x)[: modes.n_max + 1]
        scale = self.model.sigma / model.sigma
        new_x = (self.model.mu - model.mu) / model.sigma + scale * x
        if (abs(profiles) > hermite.LARGEST * scale * np.exp(-new_x * new_x / 4)).any():
            raise hermite.unrepresentable("this state has too much mass far from mu")
        result = np.zeros((modes.n_max + 1, modes.size), complex)
        result[: len(profiles)] = (profiles * weights) @ hermite.polynomials(new_x, modes.size).T
        return result

    def _profiles(self, x: Real) -> NDArray[np.complex128]:
        """∫ p exp(inφ) dφ per unit of x, shaped (n_max + 1, len(x))."""
        walls = self.lower, self.upper
        return self.coefficients @ polynomials(x, walls, self.modes.size) / np.ptp(walls)

    def _support(self) -> tuple[float, float]:
        """The walls, moved in past rounding noise, which Hermite polynomials would magnify."""
        x = np.linspace(self.lower, self.upper, 4 * self.modes.size)
        envelope = abs(self._profiles(x)).max(axis=0)
        first, last = np.flatnonzero(envelope >= _NOISE * envelope.max())[[0, -1]]
        return x[max(first - 1, 0)], x[min(last + 1, len(x) - 1)]
