"""Initial conditions as Fourier modes in φ and functions of x = (f − μ)/σ, in the laboratory frame.

``Profiles`` reads any start, for either basis. ``Projection`` gives its Hermite coefficients
c[n,l] = E[exp(inφ) h_l(x)], in closed form where there is one.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation import hermite
from fpsolver.equation.state import State
from fpsolver.equation.terms import Modes
from fpsolver.model import Model
from fpsolver.model.initial import Density, Initial, InPhase, VonMises
from fpsolver.numerics import quadrature

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

# A Density is read out to this many σ from μ, where its Gaussian weight is about to underflow.
_REACH = 37.0
# For walls it is searched to _REACH of these units in turn, until the outer fifth is this empty.
_UNITS, _EMPTY = (1.0, 8.0), 1e-15
# It is evaluated at this many frequencies at a time.
_BLOCK = 512
# A Gaussian is read to this many spreads, where it is 1e-22. A narrower one than this is a point.
_GAUSSIAN_REACH, _POINT = 10, 1e-9
# Past this concentration SciPy's Bessel functions give up, and their large-argument form is exact.
_SHARP = 1e9


class Profiles(NamedTuple):
    """``at(n_max, x)`` is ∫ p exp(inφ) dφ per unit of x, which is smooth on each of ``panels``.

    A panel of no width is a point mass. ``uncertainty`` is that of integrals over the panels, and
    ``wavenumbers`` bound those of any ripple, in φ and in x.
    """

    panels: Real
    at: Callable[[int, Real], Complex]
    uncertainty: float = 0.0
    wavenumbers: tuple[float, float] = (0.0, 0.0)

    def integrals(
        self, modes: Modes, x: Real, weights: Real, functions: Callable[[slice], Real]
    ) -> Complex:
        """The sums over the nodes ``x`` against a basis, whose values at x[i] are functions(i)."""
        c = np.zeros((modes.n_max + 1, modes.size), complex)
        for first in range(0, x.size, _BLOCK):
            block = slice(first, first + _BLOCK)
            weighted, basis = self.at(modes.n_max, x[block]) * weights[block], functions(block).T
            c += weighted.real @ basis + 1j * (weighted.imag @ basis)
        if self.uncertainty:  # a mode that is rounding alone must not seed an instability
            c[abs(c).max(axis=1) < 4e-16 * (2 + np.arange(len(c))) * abs(c[0]).max()] = 0
        return c


def project(initial: Initial, model: Model, modes: Modes) -> Complex:
    """The Hermite coefficients of ``initial``, shaped (n_max + 1, size)."""
    return Projection(initial, model).coefficients(modes)


class Projection:
    """One population's start, to be projected on Hermite functions at several resolutions.

    ``uncertainty`` is the error of the coefficients that does not fall with the resolution.
    """

    def __init__(self, initial: Initial, model: Model) -> None:
        self._initial, self._model, self.uncertainty = initial, model, 0.0
        if isinstance(initial, Density):
            self._profiles = _of_density(initial, model, 1.0, lambda x: np.exp(x * x / 4))
            self.uncertainty = self._profiles.uncertainty
            self._known = np.zeros((0, 0), complex)
            self._check_tails()

    def coefficients(self, modes: Modes) -> Complex:
        initial, (n_max, size) = self._initial, modes
        if isinstance(initial, VonMises | InPhase):
            shift, scale = hermite.relative_to(self._model, *initial.frequencies(self._model))
            in_f = hermite.gaussian_coefficients(shift, scale, size)
            return np.outer(phase_moments(initial, n_max), in_f)
        if isinstance(initial, State):
            return initial._on_hermite(self._model, modes)
        assert isinstance(initial, Density)
        rows, columns = self._known.shape
        if n_max >= rows or size > columns:
            self._known = self._integrate(initial, Modes(max(n_max, rows - 1), max(size, columns)))
        return self._known[: n_max + 1, :size].copy()

    def wavenumbers(self) -> tuple[float, float]:
        """Bounds on the wavenumbers of a Density's ripples, in φ and in x."""
        return self._profiles.wavenumbers

    def _check_tails(self) -> None:
        """Σ_l c[0,l]² = ∫ p²/Gaussian must be finite, and small enough to leave some digits."""
        x, weights = _rule(self._profiles.panels, 0)
        marginal = self._profiles.at(0, x)[0].real
        if (mass := marginal @ weights) > 0:
            scaled = marginal / mass * np.exp(x * x / 4)
            if scaled.max() > hermite.LARGEST or scaled[abs(x) > _REACH - 1].sum() > 1e-6:
                raise hermite.unrepresentable(
                    "this Density has too much mass at frequencies far from mu (it must fall "
                    "faster than a Gaussian of spread √2 sigma)"
                )

    def _integrate(self, density: Density, modes: Modes) -> Complex:
        x, weights = _rule(self._profiles.panels, math.sqrt(modes.size))
        c = self._profiles.integrals(
            modes, x, weights, lambda block: hermite.polynomials(x[block], modes.size)
        )
        return c / density.divisor(c[0, 0].real, self.uncertainty)


def phase_moments(initial: VonMises | InPhase, n_max: int) -> Complex:
    """E[exp(inφ)] for n = 0…n_max."""
    from scipy.special import ive

    n = np.arange(n_max + 1)
    turns = np.exp(1j * n * initial.centre)
    if isinstance(initial, InPhase):
        return turns
    kappa = initial.concentration
    if kappa > _SHARP:
        return turns * np.exp(-n * n / (2 * kappa - 1))
    return turns * ive(n, kappa) / ive(0, kappa)


def profiles_of(initial: Initial, model: Model) -> Profiles:
    """Any start under a model with σ > 0, on panels that hold all its mass."""
    if isinstance(initial, VonMises | InPhase):
        return _of_gaussian(partial(phase_moments, initial), *initial.frequencies(model), model)
    if isinstance(initial, Density):
        return _of_wide_density(initial, model)
    assert isinstance(initial, State)

    def rows(n_max: int) -> Complex:
        kept = initial.coefficients[: n_max + 1]
        return np.pad(kept, [(0, n_max + 1 - len(kept)), (0, 0)])

    if initial.model.sigma == 0:
        return _of_gaussian(lambda n_max: rows(n_max)[:, 0], initial.model.mu, 0.0, model)
    lower, upper = (np.array(initial.frequency_range()) - model.mu) / model.sigma
    shares = (1 - np.cos(np.linspace(0, np.pi, initial.modes.size // 2 + 17))) / 2
    return Profiles(
        quadrature.between(lower + (upper - lower) * shares),
        lambda n_max, x: rows(n_max) @ initial._functions(model.mu + model.sigma * x) * model.sigma,
    )


def _of_gaussian(
    moments: Callable[[int], Complex], mean: float, spread: float, model: Model
) -> Profiles:
    shift, scale = (mean - model.mu) / model.sigma, spread / model.sigma
    if scale < _POINT:
        return Profiles(np.full((1, 2), shift), lambda n, x: np.outer(moments(n), np.ones_like(x)))

    def at(n_max: int, x: Real) -> Complex:
        gaussian = np.exp(-(((x - shift) / scale) ** 2) / 2)
        return np.outer(moments(n_max), gaussian) / (scale * math.sqrt(2 * math.pi))

    edges = shift + scale * np.arange(-_GAUSSIAN_REACH, _GAUSSIAN_REACH + 1)
    return Profiles(quadrature.between(edges), at)


def _of_density(
    density: Density, model: Model, unit: float, emphasis: Callable[[Real], Real]
) -> Profiles:
    """``density`` out to _REACH times ``unit``. ``emphasis`` is that of ``quadrature.Panels``."""

    def values(phi: Real, x: Real) -> Real:
        with np.errstate(over="ignore", under="ignore"):
            return density.on_grid(phi, model.mu + model.sigma * x) * (model.sigma or 1.0)

    reach = _REACH if model.sigma else None
    panels = quadrature.Panels(lambda phi, u: values(phi, unit * u), reach, emphasis)

    @lru_cache(1)
    def waves(n_max: int) -> tuple[Real, Real, Real]:
        phi, weights = quadrature.rule(panels.phi, n_max)
        angles = np.outer(np.arange(n_max + 1), phi)
        return phi, np.cos(angles) * weights, np.sin(angles) * weights

    def at(n_max: int, x: Real) -> Complex:
        phi, cosines, sines = waves(n_max)
        table = values(phi, x)
        return cosines @ table + 1j * (sines @ table)

    in_x = np.zeros((1, 2)) if panels.x is None else unit * panels.x
    return Profiles(in_x, at, panels.uncertainty, panels.wavenumbers())


def _of_wide_density(density: Density, model: Model) -> Profiles:
    """In the finest unit of x in which the panels hold all the mass."""
    found = [_of_density(density, model, unit, np.ones_like) for unit in _UNITS]
    rules = [(each.at, *_rule(each.panels, 0)) for each in found]
    masses = [(abs(x), at(0, x)[0].real * weights) for at, x, weights in rules]
    for profiles, unit in zip(found, _UNITS, strict=True):
        if all(mass[x > 0.8 * _REACH * unit].sum() <= _EMPTY * mass.sum() for x, mass in masses):
            return profiles
    raise ValueError(
        f"the initial Density has mass more than {0.8 * _REACH * unit:.0f} sigma from mu, which "
        "is too wide for the walls of the Chebyshev basis: cut off its tails, or use particles"
    )


def _rule(panels: Real, wavenumber: float) -> tuple[Real, Real]:
    """Nodes and weights on ``panels``, which may be one point."""
    return quadrature.rule(panels, wavenumber) if np.ptp(panels) else (panels[0, :1], np.ones(1))
