import numpy as np
import pytest

from fpsolver.numerics.banded import Entries, Factors, TiledFactors, factorised


def banded(size, width, seed=0):
    dense = np.tril(np.triu(np.random.default_rng(seed).normal(size=(size, size)), -width), width)
    dense -= dense.T
    return dense, Entries(*dense.nonzero(), dense[dense != 0])


@pytest.mark.parametrize(("size", "width"), [(2, 1), (8, 3), (37, 8), (61, 9), (50, 49), (200, 21)])
@pytest.mark.parametrize("unit", [1, 1e-120])
@pytest.mark.parametrize("transposed", [False, True])
def test_tiles_solve_as_the_dense_matrix_does(size, width, unit, transposed):
    dense, entries = banded(size, width)
    diagonal, b = np.linspace(1, 2, size), np.random.default_rng(1).normal(size=(size, 3))
    factors = factorised(
        entries._replace(values=unit * entries.values), unit * diagonal, size, width
    )
    matrix = np.diag(diagonal) - dense
    exact = np.linalg.solve(matrix.T if transposed else matrix, b)
    assert isinstance(factors, TiledFactors)
    assert abs(unit * factors.solve(b, transposed=transposed) - exact).max() < 1e-13
    assert abs(unit * factors.solve(b[:, 0], transposed=transposed) - exact[:, 0]).max() < 1e-13


@pytest.mark.parametrize("diagonal", [0.0, 1e-9, 0.3j])
def test_a_matrix_that_needs_rows_exchanged_gets_them(diagonal):
    rows = np.arange(16)
    exchange = Entries(rows, (rows + 8) % 16, np.ones(16))
    factors, b = factorised(exchange, diagonal, 16, 8), np.arange(16.0) + 0 * diagonal
    assert isinstance(factors, Factors)
    x = factors.solve(b)
    assert abs(diagonal * x - np.roll(x, 8) - b).max() < 1e-14
