"""One population's equation in a given mean field, as a real banded matrix."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.equation.terms import Modes, absorption, decay, hopping
from fpsolver.model import Model
from fpsolver.numerics.banded import Entries, Factors, joined

# Which parts of u are unknown. A real field does not mix the real part with the imaginary one.
Parts = Literal["real", "imaginary", "both"]
_UNITS = {"real": (1,), "imaginary": (1j,), "both": (1, 1j)}


class Block:
    """The real unknowns x of u[n,l] for n = stride, 2·stride, … ≤ n_max, and the terms on them.

    Row n = 0 is the stationary Gaussian, u[0,l] = δ_l0, and acts as a source. The field holds the
    given ``harmonics``, which are multiples of ``stride``. In a frame that rotates at μ + ν,

        dx/dt = (free + ν·turning + Σ_k h_k·drives[k] − absorption) x + Σ_k h_k·sources[k],

    where h lists Re H_m for each harmonic, each followed by Im H_m if both parts are unknown.
    """

    def __init__(
        self, model: Model, modes: Modes, harmonics: Sequence[int], stride: int, parts: Parts
    ) -> None:
        self.model, self.modes, self.harmonics = model, modes, np.array(harmonics)
        self.stride, self.units = stride, np.array(_UNITS[parts])
        self.n = n = np.arange(stride, modes.n_max + 1, stride)
        self.index = _numbering(len(n), modes.size, len(self.units), max(harmonics) // stride)
        self.size = self.index.size
        here, hop = self.index, hopping(model, n, modes.size)[:, 1:]
        self.free = joined(
            self._entries(here, here, -decay(model, n, modes.size)),
            self._entries(here[:, 1:], here[:, :-1], hop),
            self._entries(here[:, :-1], here[:, 1:], -hop),
        )
        self.turning = self._entries(here, here, -1j * n[:, None])
        self._field_units = (1, 1j) if parts == "both" else (1,)
        components = [(m, unit) for m in harmonics for unit in self._field_units]
        self.drives = [self._drive(m, unit) for m, unit in components]
        self.sources = np.array([self._source(m, unit) for m, unit in components])
        terms = [self.free, self.turning, *self.drives]
        self._all, self._counts = joined(*terms), [len(term.rows) for term in terms]
        self.width = int(abs(self._all.rows - self._all.columns).max())

    def components(self, field: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The list h for the complex H_m."""
        return (field[:, None] * np.conj(self._field_units)).real.ravel()

    def matrix(self, field: NDArray[np.complex128], detuning: float) -> Entries:
        """The operator without the absorbing tails."""
        factors = np.repeat([1.0, detuning, *self.components(field)], self._counts)
        return self._all._replace(values=self._all.values * factors)

    def tails(self, field: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The absorption of each unknown."""
        rates = np.empty(self.size)
        strength = float(self.harmonics @ abs(field))
        rates[self.index] = absorption(self.model, self.modes, strength)[self.n, :, None]
        return rates

    def factorise(self, matrix: Entries, diagonal: ArrayLike) -> Factors:
        return Factors.of(self.band(matrix, diagonal))

    def band(self, matrix: Entries, diagonal: ArrayLike) -> NDArray[np.float64]:
        """diag(``diagonal``) − ``matrix``, laid out for ``Factors.of``."""
        return matrix.subtracted_from(diagonal, self.size, self.width)

    def pushes(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """∂(dx/dt)/∂h_k at ``x``, one row for each k."""
        return np.array([drive.times(x) for drive in self.drives]) + self.sources

    def moments(self) -> NDArray[np.intp]:
        """Where x holds the Z_m of the harmonics."""
        return self.index[self.harmonics // self.stride - 1, 0].ravel()

    def unpack(self, x: NDArray[np.float64]) -> NDArray[np.complex128]:
        """u[n,l] for n = 0…n_max."""
        u = np.zeros((self.modes.n_max + 1, self.modes.size), complex)
        u[0, 0], u[self.n] = 1, x[self.index] @ self.units
        return u

    def pack(self, u: NDArray[np.complex128]) -> NDArray[np.float64]:
        x = np.empty(self.size)
        x[self.index] = (u[self.n, :, None] * self.units.conj()).real
        return x

    def _entries(
        self, rows: NDArray, columns: NDArray, factor: NDArray, *, conjugate: bool = False
    ) -> Entries:
        """u[rows] += factor · u[columns], or its conjugate, in real form."""
        inputs = self.units.conj() if conjugate else self.units
        blocks = (factor[..., None, None] * np.outer(self.units.conj(), inputs)).real
        rows, columns, blocks = np.broadcast_arrays(rows[..., None], columns[..., None, :], blocks)
        kept = blocks != 0
        return Entries(rows[kept], columns[kept], blocks[kept])

    def _drive(self, m: int, H: complex) -> Entries:
        """(n/2)(H u[n−m] − conj(H) u[n+m]), without the source n = m."""
        k, here, half = m // self.stride, self.index, self.n[:, None] / 2
        terms = [
            self._entries(here[k:], here[:-k], half[k:] * H),
            self._entries(here[:-k], here[k:], -half[:-k] * np.conj(H)),
        ]
        if k > 1:  # u[n−m,l] = (−1)^l conj(u[m−n,l]) for n < m
            mirror = half[: k - 1] * H * (-1.0) ** np.arange(self.modes.size)
            terms.append(self._entries(here[: k - 1], here[k - 2 :: -1], mirror, conjugate=True))
        return joined(*terms)

    def _source(self, m: int, H: complex) -> NDArray[np.float64]:
        source = np.zeros(self.size)
        source[self.index[m // self.stride - 1, 0]] = (m / 2 * H * self.units.conj()).real
        return source


def bandwidth(count: int, size: int, parts: int, reach: int) -> int:
    """About the half-width of the band, for ``count`` Fourier modes coupled ``reach`` apart."""
    return parts * min(count, size * reach)


def _numbering(count: int, size: int, parts: int, reach: int) -> NDArray[np.intp]:
    """The place of each (n, l, part) in x, in the order that gives the narrower band."""
    places = np.arange(count * size * parts)
    if size * reach <= count:
        return places.reshape(count, size, parts)
    return places.reshape(size, count, parts).transpose(1, 0, 2)
