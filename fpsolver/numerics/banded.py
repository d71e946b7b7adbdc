"""Sparse matrices with a narrow band, and their LU factors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack


class Entries(NamedTuple):
    """A real sparse matrix, whose entries add up where they coincide."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: NDArray[np.float64]

    def times(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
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


def joined(*terms: Entries) -> Entries:
    """The sum of ``terms``."""
    return Entries(*map(np.concatenate, zip(*terms, strict=True)))
