"""The kernels of a banded LU factorisation in tiles of 8 × 8, several times as fast as LAPACK's.

Rows are exchanged only within a tile, which halves the work and the memory. The unknowns are taken
from the last to the first, and the tiles hold the transpose, so that a solve adds up whole rows.
Tile row I keeps its ``reach`` tiles left of the diagonal in the first half of the array. The second
half has the inverse of its diagonal tile, and the ``reach`` tiles to the right of that.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.numerics.simd import WIDTH, flush, load, splat, store, total
from fpsolver.runtime.compilation import kernel

Index = Any  # a machine integer
TILE = WIDTH * WIDTH
# Fill-in below this share of the largest entry is dropped, before it turns subnormal and slow.
_NEGLIGIBLE = 1e-100
# The kernels allocate nothing, so they need not count references to their arrays.
_outer = kernel(_nrt=False, no_cfunc_wrapper=True)
_inner = kernel(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True)


@_inner
def _place(row: Index, column: Index, rows: Index, reach: Index) -> Index:
    if column < row:
        return TILE * (row * reach + column - row + reach)
    return TILE * (rows * reach + row * (reach + 1) + column - row)


@_inner
def _subtract_product(
    target: NDArray,
    into: Index,
    left: NDArray,
    start: Index,
    count: Index,
    tiles: NDArray,
    right: Index,
) -> None:
    """``count`` rows of ``target`` less as many of ``left`` times the tile at ``right``."""
    r0, r1, r2 = load(tiles, right), load(tiles, right + 8), load(tiles, right + 16)
    r3, r4, r5 = load(tiles, right + 24), load(tiles, right + 32), load(tiles, right + 40)
    r6, r7 = load(tiles, right + 48), load(tiles, right + 56)
    for row in range(count):
        at, u = start + WIDTH * row, np.uint64  # an unsigned index is not checked for wrapping
        first = load(target, into + WIDTH * row) - splat(left[u(at)]) * r0
        first = first - splat(left[u(at + 1)]) * r1 - splat(left[u(at + 2)]) * r2
        first = first - splat(left[u(at + 3)]) * r3
        second = splat(left[u(at + 4)]) * r4 + splat(left[u(at + 5)]) * r5
        second = second + splat(left[u(at + 6)]) * r6 + splat(left[u(at + 7)]) * r7
        store(target, into + WIDTH * row, first - second)


@_inner
def _invert(tiles: NDArray, at: Index, spare: NDArray) -> None:
    """Replace a tile by its negated inverse, by Gauss–Jordan elimination with row exchanges."""
    for i in range(TILE):
        spare[i], tiles[at + i] = tiles[at + i], -1.0 * (i % (WIDTH + 1) == 0)
    for k in range(WIDTH):
        best = k
        for i in range(k + 1, WIDTH):
            best = i if abs(spare[WIDTH * i + k]) > abs(spare[WIDTH * best + k]) else best
        scale = splat(1 / spare[WIDTH * best + k])
        row, image = load(spare, WIDTH * best) * scale, load(tiles, at + WIDTH * best) * scale
        store(spare, WIDTH * best, load(spare, WIDTH * k))
        store(tiles, at + WIDTH * best, load(tiles, at + WIDTH * k))
        for i in range(WIDTH):
            factor = splat(spare[WIDTH * i + k])
            store(spare, WIDTH * i, load(spare, WIDTH * i) - factor * row)
            store(tiles, at + WIDTH * i, load(tiles, at + WIDTH * i) - factor * image)
        store(spare, WIDTH * k, row)
        store(tiles, at + WIDTH * k, image)


@_outer
def factorise(
    tiles: NDArray,
    reach: Index,
    rows: NDArray,
    columns: NDArray,
    values: NDArray,
    diagonal: NDArray,
    unit: float,
    spare: NDArray,
) -> float:
    """Factorise ``unit`` · (diagonal − entries) into zeroed ``tiles``.

    Returns the greatest sum of squares in a tile of L, which is large if rows needed exchanging.
    """
    count, last = len(tiles) // (TILE * (2 * reach + 1)), len(diagonal) - 1
    start, whole = np.intp(0), np.intp(WIDTH)  # literals would each be compiled for
    for k in range(len(values)):
        i, j = last - columns[k], last - rows[k]
        tiles[_place(i >> 3, j >> 3, count, reach) + WIDTH * (i & 7) + (j & 7)] -= unit * values[k]
    for i in range(WIDTH * count):
        own = unit * diagonal[last - i] if i <= last else 1.0
        tiles[_place(i >> 3, i >> 3, count, reach) + (WIDTH + 1) * (i & 7)] += own
    growth, least = 0.0, splat(_NEGLIGIBLE)
    for i in range(count):
        for j in range(max(i - reach, 0), min(i + reach + 1, count)):
            at = _place(i, j, count, reach)
            for k in range(max(max(i, j) - reach, 0), min(i, j)):
                left, right = _place(i, k, count, reach), _place(k, j, count, reach)
                _subtract_product(tiles, at, tiles, left, whole, tiles, right)
            if j == i:
                _invert(tiles, at, spare)
            elif j < i:
                for row in range(0, TILE, WIDTH):
                    store(spare, row, load(tiles, at + row))
                    store(tiles, at + row, splat(0.0))
                _subtract_product(tiles, at, spare, start, whole, tiles, _place(j, j, count, reach))
            squares = splat(0.0)
            for row in range(at, at + TILE, WIDTH):
                kept = flush(load(tiles, row), least)
                squares = squares + kept * kept
                store(tiles, row, kept)
            if j < i and not total(squares) <= growth:
                growth = total(squares)
    return growth


@_outer
def solve(tiles: NDArray, reach: Index, right: NDArray, transposed: bool, spare: NDArray) -> None:
    """Solve in place for each row of ``right``, which is reversed, scaled and padded already."""
    count = right.shape[1] // WIDTH
    for index in range(len(right)):
        if transposed:
            _solve_transposed(tiles, count, reach, right[index], spare)
        else:
            _solve(tiles, count, reach, right[index], spare)


@_inner
def _solve(tiles: NDArray, count: Index, reach: Index, x: NDArray, spare: NDArray) -> None:
    start, one = np.intp(0), np.intp(1)
    for i in range(count):
        store(spare, 0, load(x, WIDTH * i))
        store(x, WIDTH * i, splat(0.0))
        _subtract_product(x, WIDTH * i, spare, start, one, tiles, _place(i, i, count, reach))
        for j in range(i + 1, min(i + reach + 1, count)):
            _subtract_product(x, WIDTH * j, x, WIDTH * i, one, tiles, _place(i, j, count, reach))
    for i in range(count - 1, 0, -1):
        for j in range(max(i - reach, 0), i):
            _subtract_product(x, WIDTH * j, x, WIDTH * i, one, tiles, _place(i, j, count, reach))


@_inner
def _solve_transposed(
    tiles: NDArray, count: Index, reach: Index, x: NDArray, spare: NDArray
) -> None:
    for i in range(1, count):
        first = max(i - reach, 0)
        for row in range(WIDTH):
            at = _place(i, first, count, reach) + WIDTH * row
            x[WIDTH * i + row] -= _dot(tiles, at, x, WIDTH * first, i - first)
    for i in range(count - 1, -1, -1):
        at, after = _place(i, i, count, reach), min(reach, count - 1 - i)
        for row in range(WIDTH):
            known = _dot(tiles, at + TILE + WIDTH * row, x, WIDTH * (i + 1), after)
            spare[row] = known - x[WIDTH * i + row]
        for row in range(WIDTH):
            x[WIDTH * i + row] = _dot(tiles, at + WIDTH * row, spare, np.intp(0), np.intp(1))


@_inner
def _dot(tiles: NDArray, at: Index, x: NDArray, start: Index, count: Index) -> float:
    """One row across ``count`` tiles, times x."""
    sums = splat(0.0)
    for k in range(count):
        sums = sums + load(tiles, at + TILE * k) * load(x, start + WIDTH * k)
    return total(sums)
