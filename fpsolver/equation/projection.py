"""Initial conditions as coefficients c[n,l] = E[exp(inφ) h_l(x)], in the laboratory frame."""

import math
from functools import partial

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
# It is evaluated on at most this many points at a time.
_BLOCK_POINTS = 2**20
# Past this concentration SciPy's Bessel functions give up, and their large-argument form is exact.
_SHARP = 1e9


def project(initial: Initial, model: Model, modes: Modes) -> Complex:
    """The coefficients of ``initial``, shaped (n_max + 1, size)."""
    return Projection(initial, model).coefficients(modes)


class Projection:
    """One initial condition, to be projected at several resolutions.

    ``uncertainty`` is the error of the coefficients that does not fall with the resolution.
    """

    def __init__(self, initial: Initial, model: Model) -> None:
        self._initial, self._model, self.uncertainty = initial, model, 0.0
        if isinstance(initial, Density):
            self._values = partial(density_in_x, initial, model)
            reach = _REACH if model.sigma else None
            self._panels = quadrature.Panels(self._values, reach, lambda x: np.exp(x * x / 4))
            self.uncertainty = self._panels.uncertainty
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
        return self._panels.wavenumbers()

    def _check_tails(self) -> None:
        """Σ_l c[0,l]² = ∫ p²/Gaussian must be finite, and small enough to leave some digits."""
        if self._panels.x is None:
            return
        (phi, d_phi), (x, d_x) = quadrature.rule(self._panels.phi, 0), self._panels.rule_in_x(0)
        marginal = d_phi @ self._values(phi, x)
        mass = marginal @ d_x
        if mass > 0:
            scaled = marginal / mass * np.exp(x * x / 4)
            wide = scaled.max() > hermite.LARGEST or scaled[abs(x) > _REACH - 1].sum() > 1e-6
            if wide:
                raise hermite.unrepresentable(
                    "this Density has too much mass at frequencies far from mu (it must fall "
                    "faster than a Gaussian of spread √2 sigma)"
                )

    def _integrate(self, density: Density, modes: Modes) -> Complex:
        phi, d_phi = quadrature.rule(self._panels.phi, modes.n_max)
        x, d_x = self._panels.rule_in_x(math.sqrt(modes.size))
        waves = np.exp(1j * np.outer(np.arange(modes.n_max + 1), phi)) * d_phi
        result = np.zeros((modes.n_max + 1, modes.size), complex)
        width = max(_BLOCK_POINTS // max(phi.size, modes.size // 4), 1)
        for first in range(0, x.size, width):
            block = slice(first, first + width)
            values = self._values(phi, x[block]) * d_x[block]
            polynomials = hermite.polynomials(x[block], modes.size).T
            result += (waves.real @ values) @ polynomials
            result += 1j * ((waves.imag @ values) @ polynomials)
        result /= density.divisor(result[0, 0].real, self.uncertainty)
        # A mode that is rounding noise alone is absent, and must not seed an instability.
        noise = 4e-16 * (2 + np.arange(modes.n_max + 1)) * abs(result[0]).max()
        result[abs(result).max(axis=1) < noise] = 0
        return result


def density_in_x(density: Density, model: Model, phi: Real, x: Real) -> Real:
    """``density`` on a grid, per unit of φ and x."""
    with np.errstate(over="ignore", under="ignore"):
        return density.on_grid(phi, model.mu + model.sigma * x) * (model.sigma or 1.0)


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
