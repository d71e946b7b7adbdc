"""The population at one instant."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver import checks
from fpsolver.equation import hermite
from fpsolver.equation.terms import Modes
from fpsolver.model import Model
from fpsolver.result import Result, array, nested

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Points are taken in blocks of this many, so that tables of basis functions stay small.
_BLOCK = 2048


class Diagnostics(NamedTuple):
    """How far to trust a state's density."""

    mass: float  # ∫∫ p, which the equation keeps at 1
    min_density: float  # the most negative value of p on a fine grid, or its least value
    tail: float  # the largest coefficient in the last quarter of either direction
    density_error: float  # an estimate of the largest pointwise error of p, or NaN


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class State(Result, kind="state"):
    """The density p(φ, f) of one population at one time. It can start another run.

    Values are never clipped or renormalised. Where the density is close to singular (γ and D near
    0, or all in phase) its moments are accurate and its point values are not, which
    ``diagnostics`` shows.

    Attributes
    ----------
    t : float
        The time.
    Z, R : complex, float
        The order parameter in the laboratory frame, and its size.
    coefficients : ndarray
        E[exp(inφ) h_l((f − μ)/σ)] at [n, l], where h_l is the normalised Hermite polynomial.
    modes : (int, int)
        The last n, and the number of l.
    density_error : float
        An estimate of the largest pointwise error of p, or NaN.
    diagnostics : Diagnostics
        The mass, the least value of p, the size of the last coefficients, and ``density_error``.

    Examples
    --------
    >>> state = fp.evolve(fp.Model(K=2, gamma=1), [1]).final
    >>> round(state.R, 6), state.density(np.linspace(-3, 3, 7), [-1, 0, 1]).shape
    (0.708683, (7, 3))
    """

    model: Model
    t: float
    coefficients: NDArray[np.complex128] = array("n", "l")
    density_error: float = math.nan
    # The same state from a coarser computation, by which a later run judges what it inherits.
    twin: State | None = nested(default=None)

    @property
    def parts(self) -> tuple[State, ...]:
        """The state of each population, as in a ``NetworkState``."""
        return (self,)

    @property
    def populations(self) -> dict[str, State]:
        return {self.model.names[0]: self}

    @property
    def modes(self) -> Modes:
        return Modes(self.coefficients.shape[0] - 1, self.coefficients.shape[1])

    @property
    def Z(self) -> complex:
        return self.moment(1)

    @property
    def R(self) -> float:
        return abs(self.Z)

    def moment(self, m: int) -> complex:
        """Z_m = E[exp(imφ)], for the whole number ``m``."""
        m = checks.integer("m", m)
        if abs(m) > self.modes.n_max:
            raise ValueError(
                f"m = {m} is past this state's last Fourier mode, {self.modes.n_max}: "
                "compute it with more modes"
            )
        value = complex(self._moments()[abs(m)])
        return value if m >= 0 else value.conjugate()

    def density(self, phi: ArrayLike, f: ArrayLike) -> NDArray[np.float64]:
        """p(φ, f) at the phases ``phi`` and the frequencies ``f``.

        Two flat lists span a grid, shaped (len(phi), len(f)). Other shapes broadcast.
        """
        phi, f = checks.real_array("phi", phi), checks.real_array("f", f)
        if phi.ndim == f.ndim == 1:
            return self._on_grid(phi, f)
        points = math.prod(np.broadcast_shapes(phi.shape, f.shape))
        _check_points(points)
        phases, rows = np.unique(phi, return_inverse=True)
        frequencies, columns = np.unique(f, return_inverse=True)
        if phases.size * frequencies.size <= points:  # a mesh
            table = self._on_grid(phases, frequencies)
            return table[rows.reshape(phi.shape), columns.reshape(f.shape)]
        phi, f = np.broadcast_arrays(phi, f)
        values = np.empty(phi.size)
        for block in _blocks(phi.size):
            profiles = _fourier_sum(self.coefficients, phi.flat[block])
            values[block] = np.einsum("pl,lp->p", profiles, self._functions(f.flat[block]))
        return values.reshape(phi.shape)

    def phase_marginal(self, phi: ArrayLike) -> NDArray[np.float64]:
        """∫ p df at the phases ``phi``."""
        phi = checks.real_array("phi", phi)
        values = np.empty(phi.size)
        for block in _blocks(phi.size):
            values[block] = _fourier_sum(self._moments(), phi.flat[block])
        return values.reshape(phi.shape)

    def frequency_marginal(self, f: ArrayLike) -> NDArray[np.float64]:
        """∫ p dφ at the frequencies ``f``."""
        f = checks.real_array("f", f)
        values = np.empty(f.size)
        for block in _blocks(f.size):
            values[block] = self.coefficients[0].real @ self._functions(f.flat[block])
        return values.reshape(f.shape)

    def frequency_range(self) -> tuple[float, float]:
        """An interval of f outside which the density is zero to rounding error."""
        reach = hermite.REACH * self.model.sigma
        return self.model.mu - reach, self.model.mu + reach

    @property
    def diagnostics(self) -> Diagnostics:
        n_max, size = self.modes
        magnitudes = abs(self.coefficients)
        tail = magnitudes[n_max - n_max // 4 :].max()
        if size > 1:
            tail = max(tail, magnitudes[:, size - max(size // 4, 1) :].max())
        least = self._sampled(*self._grid()).min()
        return Diagnostics(self.moment(0).real, float(least), float(tail), self.density_error)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density on ``ax``, or on a new figure: in (φ, f), or in φ alone if σ = 0."""
        from fpsolver.plotting.state import plot_density

        return plot_density(self, ax)

    def plot_coefficients(self, ax: Axes | None = None) -> Axes:
        """Draw the decay of the coefficients in both directions on ``ax``, or on a new figure."""
        from fpsolver.plotting.state import plot_coefficients

        return plot_coefficients(self, ax)

    def __repr__(self) -> str:
        n_max, size = self.modes
        return f"State(t={self.t:g}, R={self.R:.9g}, modes=({n_max}, {size}), {self.model!r})"

    def _compose(self, figure: Figure) -> None:
        from fpsolver.plotting.state import compose

        compose(self, figure)

    def _on_hermite(self, model: Model, modes: Modes) -> NDArray[np.complex128]:
        """This density's coefficients in the Hermite basis of ``model``, cut or padded."""
        kept = self.coefficients[: modes.n_max + 1]
        if (model.mu, model.sigma) != (self.model.mu, self.model.sigma):
            shift, scale = hermite.relative_to(model, self.model.mu, self.model.sigma)
            kept = kept @ hermite.change_of_variable(shift, scale, modes.size, kept.shape[1]).T
        result = np.zeros((modes.n_max + 1, modes.size), complex)
        result[: len(kept), : kept.shape[1]] = kept[:, : modes.size]
        return result

    def _distance(self, other: State) -> float:
        """The largest difference between two densities, on this state's grid."""
        count, f = self._grid()
        return float(abs(self._sampled(count, f) - other._sampled(count, f)).max())

    def _moments(self) -> NDArray[np.complex128]:
        return self.coefficients[:, 0]

    def _functions(self, f: NDArray[np.float64]) -> NDArray[np.float64]:
        """The functions of f that the coefficients multiply, shaped (size, len(f))."""
        mu, sigma = self.model.mu, self.model.sigma
        if sigma == 0:
            raise ValueError(
                "with sigma = 0 every frequency is mu, so there is no density in f: "
                "use phase_marginal(phi)"
            )
        return hermite.functions((f - mu) / sigma, self.modes.size) / sigma

    def _on_grid(self, phi: NDArray[np.float64], f: NDArray[np.float64]) -> NDArray[np.float64]:
        _check_points(phi.size * f.size)
        values = np.empty((phi.size, f.size))
        for columns in _blocks(f.size):
            functions = self._functions(f[columns])
            for rows in _blocks(phi.size):
                values[rows, columns] = _fourier_sum(self.coefficients, phi[rows]) @ functions
        return values

    def _grid(self) -> tuple[int, NDArray[np.float64]]:
        """A number of phases, and frequencies, with about four points per shortest wave."""
        n_max, size = self.modes
        return 4 * n_max + 4, np.linspace(*self.frequency_range(), 2 * int(8 * size**0.5) + 33)

    def _sampled(self, count: int, f: NDArray[np.float64]) -> NDArray[np.float64]:
        """The density on such a grid, in φ alone when σ = 0."""
        profiles = np.fft.irfft(self.coefficients.conj(), count, axis=0) * (count / (2 * np.pi))
        return profiles @ self._functions(f) if self.model.sigma else profiles


def _check_points(points: int) -> None:
    checks.within_memory(8 * points, f"a grid of {points:,} points", "use fewer phi or f")


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)]


def _fourier_sum(coefficients: NDArray[np.complex128], phi: NDArray[np.float64]) -> NDArray:
    """(1/2π) Σ_n c[n] exp(−inφ) over all n, given n ≥ 0 along the first axis."""
    waves = np.exp(-1j * np.outer(phi, np.arange(len(coefficients))))
    waves[:, 1:] *= 2
    return (waves @ coefficients).real / (2 * np.pi)
