"""Chebyshev polynomials between walls in x = (f − μ)/σ: states, and starts. It needs no Dedalus."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import optimize, special

from fpsolver.equation import hermite
from fpsolver.equation.projection import profiles_of
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.model import Model
from fpsolver.model.initial import Density, Initial, start_time
from fpsolver.numerics import quadrature

Real = NDArray[np.float64]
Walls = tuple[float, float]

# What a run leaves by rounding where the density vanishes, as a share of its peak.
_NOISE = 1e-13
# Walls stand on multiples of this, so that rounding does not move them.
_WALL_UNIT = 1 / 8
# The smoothing filter falls around this share of the size, over this share: 1e-10 at either end.
_FILTER_MIDDLE, _FILTER_WIDTH = 0.55, 0.1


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
    """A ``State`` from a run on the Chebyshev basis, which is zero outside two walls in f.

    Attributes
    ----------
    lower, upper : float
        The walls, as values of (f − μ)/σ.
    coefficients : ndarray
        Between the walls, ∫ p exp(inφ) dφ is Σ_k coefficients[n, k] T_k over their distance in f,
        where T_k is the Chebyshev polynomial.

    Examples
    --------
    >>> model = fp.Model(gamma=1)
    >>> flat = fp.ChebyshevState(
    ...     model=model, t=0.0, coefficients=np.array([[1], [0.25j]]), lower=-2, upper=2
    ... )
    >>> flat.R, flat.frequency_range()
    (0.25, (-2.0, 2.0))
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


class ChebyshevProjection:
    """One initial condition under a model with σ > 0, to be projected at several resolutions."""

    def __init__(self, initial: Initial, model: Model) -> None:
        self._model, self._t = model, start_time(initial)
        self._source = source = profiles_of(initial, model)
        self.uncertainty, self.wavenumber = source.uncertainty, source.wavenumbers[0]
        self._x, weights = quadrature.rule(source.panels, 0)
        weights = weights if weights.any() else np.full_like(weights, 1 / len(weights))
        self._masses = source.at(0, self._x)[0].real * weights
        self._mass = self._masses.sum()
        if isinstance(initial, Density):
            self._mass /= initial.divisor(self._mass, self.uncertainty)

    def walls(self, reach: float, duration: float) -> Walls:
        """Walls with no more mass beyond them, for ``duration``, than a Gaussian past ``reach``."""
        memories = np.linspace(math.exp(-self._model.gamma * duration), 1, 9)
        lower, upper = (
            max(self._wall(side * self._x, memory, reach) for memory in memories)
            for side in (-1, 1)
        )
        return -_outwards(lower), _outwards(upper)

    def _wall(self, x: Real, memory: float, reach: float) -> float:
        """The upper wall once each x has become memory·x plus Gaussian noise."""
        spread = max(math.sqrt(1 - memory * memory), 1e-2 * _WALL_UNIT)
        shares = self._masses / self._masses.sum()

        def excess(wall: float) -> float:
            return abs(shares) @ special.ndtr((memory * x - wall) / spread) - special.ndtr(-reach)

        bound = abs(x).max() + reach + 2
        return float(optimize.brentq(excess, -bound, bound, xtol=1e-6))

    def state(self, modes: Modes, walls: Walls, *, smoothed: bool = False) -> ChebyshevState:
        """The density between ``walls``, which takes on the little mass beyond them.

        A jump would ring all the way to the walls. ``smoothed`` confines that, and leaves the
        integrals against smooth functions as they were.
        """
        (lower, upper), k = walls, np.arange(modes.size)
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        edges = np.arccos(np.clip((self._source.panels[:, ::-1] - middle) / half, -1, 1))
        if np.ptp(self._source.panels) == 0:
            angles, weights = edges[0, :1], 1 / (half * np.sin(edges[0, :1]))
        else:
            angles, weights = quadrature.rule(edges[edges[:, 0] < edges[:, 1]], modes.size)
        x = middle + half * np.cos(angles)
        c = self._source.integrals(modes, x, weights, lambda i: np.cos(np.outer(k, angles[i])))
        c[:, 0] /= 2
        if smoothed:
            c *= special.erfc((k / modes.size - _FILTER_MIDDLE) / _FILTER_WIDTH)
        c *= self._mass / (c[0].real @ means(modes.size))
        return ChebyshevState(
            model=self._model, t=self._t, coefficients=c, lower=float(lower), upper=float(upper)
        )


def _outwards(wall: float) -> float:
    return _WALL_UNIT * math.ceil(wall / _WALL_UNIT + 1e-3)
