"""Initial conditions between walls in x = (f − μ)/σ: where the walls go, and the coefficients."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from fpsolver.equation import chebyshev
from fpsolver.equation.chebyshev import ChebyshevState, Real
from fpsolver.equation.projection import density_in_x, phase_moments
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.model import Model
from fpsolver.model.initial import Density, Initial, InPhase, VonMises, start_time
from fpsolver.numerics import quadrature

Complex = NDArray[np.complex128]
Walls = tuple[float, float]
_Values = Callable[[Real, Real], Real]

# Walls stand on multiples of this, so that rounding does not move them.
_WALL_UNIT = 1 / 8
# A Gaussian is read to this many spreads, where it is 1e-22. A narrower one than this is a point.
_GAUSSIAN_REACH = 10
_POINT = 1e-9
# A Density is searched to _REACH of these units in turn, until the outer fifth is this empty.
_UNITS, _REACH, _EMPTY = (1.0, 8.0), 37.0, 1e-15
# It is evaluated at this many frequencies at a time.
_BLOCK = 512
# The smoothing filter falls around this share of the size, over this share: 1e-10 at either end.
_FILTER_MIDDLE, _FILTER_WIDTH = 0.55, 0.1


class _Source(NamedTuple):
    """``profiles(n_max, x)`` is ∫ p exp(inφ) dφ, which is smooth on each of ``panels``.

    A panel of no width is a point mass. ``uncertainty`` is that of integrals over them.
    """

    panels: Real
    profiles: Callable[[int, Real], Complex]
    uncertainty: float = 0.0
    wavenumber: float = 0.0  # a bound on that of any ripple in φ


class ChebyshevProjection:
    """One initial condition under a model with σ > 0, to be projected at several resolutions."""

    def __init__(self, initial: Initial, model: Model) -> None:
        self._model, self._t = model, start_time(initial)
        self._source = source = _source(initial, model)
        self.uncertainty, self.wavenumber = source.uncertainty, source.wavenumber
        self._x, weights = quadrature.rule(source.panels, 0)
        weights = weights if weights.any() else np.full_like(weights, 1 / len(weights))
        self._masses = source.profiles(0, self._x)[0].real * weights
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
        c = np.zeros((modes.n_max + 1, modes.size), complex)
        for first in range(0, len(angles), _BLOCK):
            block = slice(first, first + _BLOCK)
            profiles = self._source.profiles(modes.n_max, middle + half * np.cos(angles[block]))
            c += (profiles * weights[block]) @ np.cos(np.outer(angles[block], k))
        c[:, 0] /= 2
        if smoothed:
            c *= special.erfc((k / modes.size - _FILTER_MIDDLE) / _FILTER_WIDTH)
        c *= self._mass / (c[0].real @ chebyshev.means(modes.size))
        return ChebyshevState(
            model=self._model, t=self._t, coefficients=c, lower=float(lower), upper=float(upper)
        )


def _outwards(wall: float) -> float:
    return _WALL_UNIT * math.ceil(wall / _WALL_UNIT + 1e-3)


def _source(initial: Initial, model: Model) -> _Source:
    if isinstance(initial, VonMises | InPhase):
        return _gaussian(
            lambda n_max: phase_moments(initial, n_max), *initial.frequencies(model), model
        )
    if isinstance(initial, Density):
        return _function(initial, model)
    assert isinstance(initial, State)

    def rows(n_max: int) -> Complex:
        kept = initial.coefficients[: n_max + 1]
        return np.pad(kept, [(0, n_max + 1 - len(kept)), (0, 0)])

    if initial.model.sigma == 0:
        return _gaussian(lambda n_max: rows(n_max)[:, 0], initial.model.mu, 0.0, model)
    lower, upper = (np.array(initial.frequency_range()) - model.mu) / model.sigma
    shares = (1 - np.cos(np.linspace(0, np.pi, initial.modes.size // 2 + 17))) / 2
    return _Source(
        quadrature.between(lower + (upper - lower) * shares),
        lambda n_max, x: rows(n_max) @ initial._functions(model.mu + model.sigma * x) * model.sigma,
    )


def _gaussian(
    moments: Callable[[int], Complex], mean: float, spread: float, model: Model
) -> _Source:
    shift, scale = (mean - model.mu) / model.sigma, spread / model.sigma
    if scale < _POINT:
        return _Source(np.full((1, 2), shift), lambda n, x: np.outer(moments(n), np.ones_like(x)))

    def profiles(n_max: int, x: Real) -> Complex:
        return np.outer(moments(n_max), np.exp(-(((x - shift) / scale) ** 2) / 2)) / norm

    norm = scale * math.sqrt(2 * math.pi)
    return _Source(
        quadrature.between(shift + scale * np.arange(-_GAUSSIAN_REACH, _GAUSSIAN_REACH + 1)),
        profiles,
    )


def _function(density: Density, model: Model) -> _Source:
    values = partial(density_in_x, density, model)
    panels, unit = _search(values)

    def profiles(n_max: int, x: Real) -> Complex:
        phi, d_phi = quadrature.rule(panels.phi, n_max)
        n = np.arange(n_max + 1)
        result = (np.exp(1j * np.outer(n, phi)) * d_phi) @ values(phi, x)
        # What is rounding noise alone is absent, and must not seed an instability.
        return np.where(abs(result) > 4e-16 * (2 + n[:, None]) * abs(result[0]), result, 0)

    assert panels.x is not None
    return _Source(unit * panels.x, profiles, panels.uncertainty, panels.wavenumbers()[0])


def _in_units(values: _Values, unit: float) -> _Values:
    return lambda phi, u: values(phi, unit * u)


def _search(values: _Values) -> tuple[quadrature.Panels, float]:
    """Panels that hold all the mass, in the finest unit of x that can."""
    found = []
    for unit in _UNITS:
        panels = quadrature.Panels(_in_units(values, unit), _REACH, np.ones_like)
        (phi, d_phi), (u, d_u) = quadrature.rule(panels.phi, 0), panels.rule_in_x(0)
        found.append((panels, unit, abs(unit * u), d_phi @ values(phi, unit * u) * d_u))
    for panels, unit, _, _ in found:
        if all(mass[x > 0.8 * _REACH * unit].sum() <= _EMPTY * mass.sum() for *_, x, mass in found):
            return panels, unit
    raise ValueError(
        f"the initial Density has mass more than {0.8 * _REACH * unit:.0f} sigma from mu, which "
        "is too wide for the walls of the Chebyshev basis: cut off its tails, or use particles"
    )
