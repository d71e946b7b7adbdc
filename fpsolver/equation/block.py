"""One population's equation in a given mean field, as a real banded matrix."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpsolver.equation.terms import Modes, absorption, decay, hopping, least_absorption, spreading
from fpsolver.model import Model
from fpsolver.numerics.banded import Entries, Factors, TiledFactors, factorised, joined

# Which parts of u are unknown. A real field does not mix the real part with the imaginary one.
Parts = Literal["real", "imaginary", "both"]
_UNITS = {"real": (1,), "imaginary": (1j,), "both": (1, 1j)}
# This many layouts are kept for reuse, of up to this many modes times harmonics (5 MB each).
_KEPT, _LARGEST_KEPT = 48, 20_000
# A few blocks of up to this many times the size are kept too, for neighbouring points of a branch.
_FEWER = 3
# Measured: past this many Fourier modes times field/σ, the Hermite tails alone absorb enough.
_RIDGE_MODES = 4.5
# And so does noise, where it has damped the last mode by the exponential of this much.
_ENOUGH_DAMPING, _DAMPING_PER_MODE = 0.9, 0.046
# The relative step of a central difference, which then has nine digits.
_STEP = 1e-6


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
        build = _kept_layout if _is_small(modes, harmonics) else _Layout
        layout = build(modes, tuple(harmonics), stride, parts)
        self.stride, self.units, self.n, self.index = stride, layout.units, layout.n, layout.index
        self.size, self.width, self.sources = self.index.size, layout.width, layout.sources
        self._layout, (free, self.turning, *self.drives) = layout, layout.terms
        hop = hopping(model, self.n, modes.size)[:, 1:].ravel()
        rates = np.concatenate([-decay(model, self.n, modes.size).ravel(), hop, -hop])
        self.free = free._replace(values=np.repeat(rates, len(self.units)))

    def components(self, field: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The list h for the complex H_m."""
        return (field[:, None] * np.conj(self._layout.field_units)).real.ravel()

    def matrix(self, field: NDArray[np.complex128], detuning: float) -> Entries:
        """The operator without the absorbing tails."""
        rows, columns, values = self._layout.all
        values = values * np.repeat([1.0, detuning, *self.components(field)], self._layout.counts)
        values[: len(self.free.values)] = self.free.values
        return Entries(rows, columns, values)

    def tails(self, field: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The absorption of each unknown, for a state that is stationary in ``field``."""
        streaming, squeezing = self._absorption
        return streaming + squeezing * self._squeezing(float(self.harmonics @ abs(field)))

    def tail_slopes(
        self, field: NDArray[np.complex128]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Two vectors whose outer product is ∂``tails``/∂h."""
        strength = float(self.harmonics @ abs(field))
        rise = self._squeezing(strength * (1 + _STEP)) - self._squeezing(strength * (1 - _STEP))
        slopes = self.components(self.harmonics * np.exp(1j * np.angle(field)) * (field != 0))
        return self._absorption[1], slopes * rise / (2 * _STEP * strength or 1)

    def _squeezing(self, field: float) -> float:
        """``field``, fading to 0 once noise or the spread of f keep a state from the Fourier cut.

        Absorption has an error of its own. Leaving it out where it is not needed halves the modes.
        """
        model, n = self.model, self.modes.n_max
        if not field:
            return 0.0
        damping = n * (n * spreading(model, field) / 2 + model.delta) / field
        noise = damping / (_ENOUGH_DAMPING + _DAMPING_PER_MODE * n)
        spread = n * model.sigma / (_RIDGE_MODES * (field + model.gamma))
        return field * math.exp(-(min(noise, 10.0) ** 3) - min(spread, 10.0) ** 3)

    @cached_property
    def _absorption(self) -> NDArray[np.float64]:
        """The tails towards the Hermite cut, and those towards the Fourier cut in a field of 1."""
        rates, alone = np.empty((2, self.size)), Modes(self.modes.n_max, 1)
        rates[0, self.index] = least_absorption(self.model, self.modes, 0.0)[self.n, :, None]
        rates[1, self.index] = absorption(self.model, alone, 1.0)[self.n, :, None]
        return rates

    def factorise(self, matrix: Entries, diagonal: ArrayLike) -> Factors | TiledFactors:
        """The factors of diag(``diagonal``) − ``matrix``."""
        return factorised(matrix, diagonal, self.size, self.width)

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


class _Layout:
    """What a ``Block`` has whatever the rates: where its entries are, and the field's terms."""

    def __init__(self, modes: Modes, harmonics: tuple[int, ...], stride: int, parts: Parts) -> None:
        self.modes, self.stride, self.units = modes, stride, np.array(_UNITS[parts])
        self.n = np.arange(stride, modes.n_max + 1, stride)
        here = _numbering(len(self.n), modes.size, len(self.units), max(harmonics) // stride)
        self.index, self.field_units = here, (1, 1j) if parts == "both" else (1,)
        rows = np.concatenate([here.ravel(), here[:, 1:].ravel(), here[:, :-1].ravel()])
        columns = np.concatenate([here.ravel(), here[:, :-1].ravel(), here[:, 1:].ravel()])
        components = [(m, unit) for m in harmonics for unit in self.field_units]
        terms = [
            Entries(rows, columns, np.ones(len(rows))),
            self._entries(here, here, -1j * self.n[:, None]),
            *(self._drive(m, unit) for m, unit in components),
        ]
        self.all, self.counts = joined(*terms), [len(term.rows) for term in terms]
        pieces = (np.split(column, np.cumsum(self.counts[:-1])) for column in self.all)
        self.terms = list(map(Entries, *pieces))
        self.sources = np.array([self._source(m, unit) for m, unit in components])
        self.width = int(abs(self.all.rows - self.all.columns).max())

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
        source = np.zeros(self.index.size)
        source[self.index[m // self.stride - 1, 0]] = (m / 2 * H * self.units.conj()).real
        return source


_kept_layout = lru_cache(_KEPT)(_Layout)


def block_of(model: Model, modes: Modes, harmonics: Sequence[int], parts: Parts) -> Block:
    """The ``Block`` whose stride is the first of the ``harmonics``. Small ones are kept."""
    build = _kept_block.__wrapped__
    if _is_small(modes, harmonics, _FEWER):
        build = _kept_block if _is_small(modes, harmonics) else _kept_larger_block
    return build(model.gamma, model.sigma, model.D, model.delta, modes, tuple(harmonics), parts)


@lru_cache(_KEPT)
def _kept_block(
    gamma: float, sigma: float, D: float, delta: float, modes: Modes, harmonics: tuple, parts: Parts
) -> Block:
    model = Model(gamma=gamma, sigma=sigma, D=D, delta=delta)
    return Block(model, modes, harmonics, harmonics[0], parts)


_kept_larger_block = lru_cache(_KEPT // _FEWER**2)(_kept_block.__wrapped__)


def _is_small(modes: Modes, harmonics: Sequence[int], factor: int = 1) -> bool:
    return modes.n_max // harmonics[0] * modes.size * (len(harmonics) + 1) <= factor * _LARGEST_KEPT


def bandwidth(count: int, size: int, parts: int, reach: int) -> int:
    """About the half-width of the band, for ``count`` Fourier modes coupled ``reach`` apart."""
    return parts * min(count, size * reach)


def _numbering(count: int, size: int, parts: int, reach: int) -> NDArray[np.intp]:
    """The place of each (n, l, part) in x, in the order that gives the narrower band."""
    places = np.arange(count * size * parts)
    if size * reach <= count:
        return places.reshape(count, size, parts)
    return places.reshape(size, count, parts).transpose(1, 0, 2)
