"""Sparse matrices with a narrow band, and their LU factors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack

from fpsolver.numerics import tiled_lu
from fpsolver.numerics.simd import WIDTH

# A tile of L with a larger norm than this costs digits, and rows are exchanged freely instead.
_MOST_GROWTH = 300.0


class Entries(NamedTuple):
    """A real sparse matrix, whose entries add up where they coincide."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: NDArray[np.float64]

    def times(self, x: NDArray) -> NDArray[np.float64]:
        return np.asarray(np.bincount(self.rows, self.values * x[self.columns], len(x)), float)

    def subtracted_from(self, diagonal: ArrayLike, size: int, width: int) -> NDArray:
        """diag(``diagonal``) − this matrix of half-width ``width``, laid out for ``Factors.of``."""
        height = 3 * width + 1
        places = self.columns * (height - 1) + self.rows + 2 * width
        band = np.bincount(places, -self.values, height * size).reshape(-1, height).T
        band = np.asarray(band, np.result_type(diagonal, float))  # type: ignore[arg-type]
        band[2 * width] += diagonal
        return band


class Factors(NamedTuple):
    """The LU factors of a banded matrix, real or complex."""

    band: NDArray
    width: int
    pivots: NDArray[np.int32]

    @classmethod
    def of(cls, band: NDArray) -> "Factors":
        """Factorise ``band`` in place. It has LAPACK's layout, with room for the pivoting."""
        width = len(band) // 3
        factorise = lapack.zgbtrf if band.dtype.kind == "c" else lapack.dgbtrf
        band, pivots, _ = factorise(band, width, width, overwrite_ab=True)
        return cls(band, width, pivots)

    def solve(self, b: NDArray, *, transposed: bool = False) -> NDArray:
        """A complex ``b`` needs complex factors."""
        solve = lapack.zgbtrs if self.band.dtype.kind == "c" else lapack.dgbtrs
        return solve(self.band, self.width, self.width, b, self.pivots, transposed)[0]


class TiledFactors(NamedTuple):
    """Those of a real matrix that needs few exchanges of rows. ``unit`` scales it to size 1."""

    tiles: NDArray[np.float64]
    reach: int
    unit: float

    def solve(self, b: NDArray, *, transposed: bool = False) -> NDArray:
        rows = np.zeros((b.size // len(b), len(b) + -len(b) % WIDTH))
        x = rows[:, len(b) - 1 :: -1]
        np.multiply(b.T, self.unit, out=x)
        tiled_lu.solve(self.tiles, self.reach, rows, transposed, np.empty(WIDTH))
        return x.copy().T.reshape(b.shape)


def factorised(
    matrix: Entries, diagonal: ArrayLike, size: int, width: int
) -> Factors | TiledFactors:
    """The factors of diag(``diagonal``) − ``matrix``, whose band has the half-width ``width``."""
    if not np.iscomplexobj(diagonal):
        own, reach = np.zeros(size) + np.asarray(diagonal), -(-width // WIDTH)
        unit = 1 / float(max(abs(own).max(), abs(matrix.values).max()) or 1)
        memory = np.zeros(tiled_lu.TILE * -(-size // WIDTH) * (2 * reach + 1) + WIDTH)
        tiles = memory[-memory.ctypes.data // 8 % WIDTH :][: len(memory) - WIDTH]  # on a cache line
        if (
            tiled_lu.factorise(tiles, reach, *matrix, own, unit, np.empty(tiled_lu.TILE))
            <= _MOST_GROWTH**2
        ):
            return TiledFactors(tiles, reach, unit)
    return Factors.of(matrix.subtracted_from(diagonal, size, width))


def joined(*terms: Entries) -> Entries:
    """The sum of ``terms``."""
    return Entries(*map(np.concatenate, zip(*terms, strict=True)))
