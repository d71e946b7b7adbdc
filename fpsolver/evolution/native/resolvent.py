"""(shift − J)⁻¹ for the Jacobian J of the ``Operator``, in the layout of ``kernel.py``.

In a fixed field the Hermite index l couples only to its neighbours. So each population's matrix is
inverted as a continued fraction in l, whose terms are small dense matrices over n. They need no
pivoting, because the matrix is skew but for its damping. The field's own change is of low rank,
and is added by Woodbury's identity. This is several times faster than ``Jacobian.inverse``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.evolution.native.kernel import (
    DECAY,
    HOPPING,
    MU,
    RATE,
    STAGE,
    WEIGHT,
    Equation,
    Real,
    Shape,
    U,
    couple,
    find_field,
    inner,
    outer,
    read_moments,
    shape_of,
)
from fpsolver.numerics.simd import WIDTH, broadcast, load, splat, store, total

_ALL_BUT_ONE = 1.0 * (np.arange(2 * WIDTH) != WIDTH - 1)


class Resolvent(NamedTuple):
    """A term has a column for each n, which holds both planes.

    A harmonic m ≥ 2 in two planes is not complex-linear. Then there is a column for each plane too.
    """

    terms: Real
    places: NDArray[np.int64]  # [a]: where its terms start, their columns, and its unknowns' start
    responses: Real  # [part of H_m, unknown]: each population's response to a change of its field
    seen: Real  # [a, part of Z_m, part of H_m]: the moments of those responses
    feedback: Real  # from the moments of a solution in the fixed field to the field's change
    room: Real


@inner
def _add(terms: Real, at: int, shape: Shape, columns: int, n: int, k: int, value: complex) -> None:
    """Add ``value``·u[k] to row n, or ``value``·conj(u[−k]) if k < 0."""
    row, height = shape.row, shape.planes * shape.row
    at += abs(k) * height + n
    terms[at] += value.real
    if shape.planes == 2:
        terms[at + row] += value.imag
    if columns > row:
        sign = -1 if k < 0 else 1
        terms[at + row * height] -= sign * value.imag
        terms[at + row * height + row] += sign * value.real


@inner
def _invert(terms: Real, at: int, count: int, height: int) -> None:
    """Gauss–Jordan elimination in place, from the last unknown, which is damped most.

    The matrix is complex if its columns are twice as high as they are many.
    """
    zero, one = splat(0.0), splat(1.0)
    for k in range(count - 1, -1, -1):
        column, i = at + k * height, k - k % WIDTH
        pivot = 1 / complex(terms[column + k], terms[column + count + k] if height > count else 0.0)
        real, imag = splat(pivot.real), splat(pivot.imag)
        terms[column + k] = 1
        if height > count:
            terms[column + count + k] = 0
        for _ in range(count // WIDTH):  # the vector that holds row k comes last
            i = i + WIDTH if i + WIDTH < count else 0
            keep = load(_ALL_BUT_ONE, WIDTH - 1 - (k - i)) if i <= k < i + WIDTH else one
            x = keep * load(terms, column + i) + (keep - one)
            store(terms, column + i, one - keep)
            if height == count:
                x = x * real
                for place in range(at, at + count * height, height):
                    value = keep * load(terms, place + i) - broadcast(terms, place + k) * x
                    store(terms, place + i, value)
                continue
            y = load(terms, column + count + i)
            store(terms, column + count + i, zero)
            x, y = x * real - y * imag, x * imag + y * real
            for place in range(at, at + count * height, height):
                p, q = broadcast(terms, place + k), broadcast(terms, place + count + k)
                first, second = place + i, place + count + i
                store(terms, first, keep * load(terms, first) - p * x + q * y)
                store(terms, second, keep * load(terms, second) - p * y - q * x)


@inner
def _factorise(equation: Equation, resolvent: Resolvent, a: int, shift: float) -> None:
    work, shape, terms = equation.work, shape_of(equation.shapes, a), resolvent.terms
    row, height, columns = shape.row, shape.planes * shape.row, resolvent.places[a, 1]
    spin = equation.populations[RATE, a] - equation.populations[MU, a]
    for l in range(shape.size - 1, -1, -1):
        at, last = resolvent.places[a, 0] + l * columns * height, l == shape.size - 1
        hopping = shape.start + HOPPING * shape.slot + (l + 1) * row
        for j in range(columns):
            factor = splat(work[hopping + (j if j < row else j - row)])
            for i in range(0, height, WIDTH):
                value = splat(0.0)
                if not last:
                    value = factor * load(work, hopping + (i if i < row else i - row))
                    value = value * load(terms, at + (columns + j) * height + i)
                store(terms, at + j * height + i, value)
        for n in range(row):
            decay = work[shape.start + DECAY * shape.slot + l * row + n]
            _add(terms, at, shape, columns, n, n, complex(shift + decay, n * spin))
            for m in range(1, len(equation.gains) + 1 if n <= shape.n_max else 0):
                pull = n / 2 * equation.fields[0, a, m - 1]
                _add(terms, at, shape, columns, n, n - m, pull if n < m and l % 2 else -pull)
                if n + m <= shape.n_max:
                    _add(terms, at, shape, columns, n, n + m, pull.conjugate())
        _invert(terms, at, columns, height)


@inner
def _multiply(terms: Real, at: int, height: int, columns: int, room: Real) -> None:
    """room[height:] = the term at ``at``, times room[:height]."""
    for i in range(0, columns, WIDTH):
        a = b = c = d = splat(0.0)
        if columns == height:
            for j in range(0, columns, 4):  # four sums, none of which waits for another
                place = at + j * height + i
                a = a + broadcast(room, j) * load(terms, place)
                b = b + broadcast(room, j + 1) * load(terms, place + height)
                c = c + broadcast(room, j + 2) * load(terms, place + 2 * height)
                d = d + broadcast(room, j + 3) * load(terms, place + 3 * height)
            store(room, height + i, (a + b) + (c + d))
        else:
            for j in range(columns):
                place, x, y = at + j * height + i, broadcast(room, j), broadcast(room, columns + j)
                real, imag = load(terms, place), load(terms, place + columns)
                a, b, c, d = a + real * x, b + imag * y, c + real * y, d + imag * x
            store(room, height + i, a - b)
            store(room, height + columns + i, c + d)


@inner
def _solve_in_fixed_field(
    work: Real, shape: Shape, resolvent: Resolvent, a: int, slot: int
) -> None:
    """Down from the highest l, where the absorbing tail makes the fraction end, and up again."""
    row, plane, height = shape.row, shape.size * shape.row, shape.planes * shape.row
    room, columns, hopping = resolvent.room, resolvent.places[a, 1], HOPPING * shape.slot
    for k in range(1 - shape.size, shape.size):
        l = abs(k)
        for i in range(0, height, WIDTH):
            at = shape.start + l * row + (i if i < row else i - row + plane)
            x = slot * shape.slot + at
            if k > 0:
                store(room, i, load(work, hopping + at) * load(work, x - row))
            else:
                store(room, i, load(work, x) - load(work, hopping + at + row) * load(work, x + row))
        term = resolvent.places[a, 0] + l * columns * height
        _multiply(resolvent.terms, term, height, columns, room)
        for i in range(0, height, WIDTH):
            x = shape.start + slot * shape.slot + l * row + (i if i < row else i - row + plane)
            store(work, x, load(room, height + i) + (load(work, x) if k > 0 else splat(0.0)))


@inner
def _moment_place(shape: Shape, slot: int, part: int) -> int:
    m, plane = divmod(part, shape.planes)
    return shape.start + slot * shape.slot + plane * shape.size * shape.row + m + 1


@outer
def factorise(equation: Equation, resolvent: Resolvent, t: float, shift: float) -> None:
    """All but ``feedback``, for u at the time ``t``. It leaves u's moments in moments[0]."""
    read_moments(equation.work, equation.shapes, np.int64(U), equation.moments[0])
    find_field(equation, np.int64(0), t, 0.0)
    unit = equation.fields[1]
    for m in range(unit.shape[1]):
        unit[0, m] = 0
    work, stage, parts = equation.work, np.int64(STAGE), len(resolvent.responses)
    for a in range(len(equation.shapes)):
        _factorise(equation, resolvent, a, shift)
        shape = shape_of(equation.shapes, a)
        for part in range(parts):
            m, plane = divmod(part, shape.planes)
            unit[0, m] = 1j if plane else 1
            couple(
                work, shape, unit, np.int64(0), 0.0, np.int64(U), shape.start + stage * shape.slot
            )
            unit[0, m] = 0
            _solve_in_fixed_field(work, shape, resolvent, a, stage)
            for i in range(0, shape.planes * shape.size * shape.row, WIDTH):
                value = load(work, shape.start + stage * shape.slot + i)
                store(resolvent.responses[part], resolvent.places[a, 2] + i, value)
            for seen in range(parts):
                resolvent.seen[a, seen, part] = work[_moment_place(shape, stage, seen)]


@inner
def add_responses(equation: Equation, resolvent: Resolvent, amounts: Real, slot: int) -> None:
    work, parts = equation.work, len(resolvent.responses)
    for a in range(len(equation.shapes)):
        shape = shape_of(equation.shapes, a)
        for part in range(parts):
            amount, response = splat(amounts[a * parts + part]), resolvent.responses[part]
            for i in range(0, shape.planes * shape.size * shape.row, WIDTH):
                at, value = shape.start + slot * shape.slot + i, resolvent.places[a, 2] + i
                store(work, at, load(work, at) + amount * load(response, value))


@inner
def solve(equation: Equation, resolvent: Resolvent, slot: int) -> None:
    """``slot`` = (shift − J)⁻¹ ``slot``."""
    parts, count = len(resolvent.responses), len(resolvent.feedback)
    amounts = resolvent.room[len(resolvent.room) - count :]
    for i in range(count):
        amounts[i] = 0
    for a in range(len(equation.shapes)):
        shape = shape_of(equation.shapes, a)
        _solve_in_fixed_field(equation.work, shape, resolvent, a, slot)
        for part in range(parts):
            moment = equation.work[_moment_place(shape, slot, part)]
            for i in range(count):
                amounts[i] += resolvent.feedback[a * parts + part, i] * moment
    add_responses(equation, resolvent, amounts, slot)


@inner
def _read(equation: Equation, resolvent: Resolvent, vector: Real) -> None:
    """STAGE as a vector of all unknowns, with the weights of the error's norm."""
    for a in range(len(equation.shapes)):
        shape, work, first = shape_of(equation.shapes, a), equation.work, resolvent.places[a, 2]
        for i in range(0, shape.planes * shape.size * shape.row, WIDTH):
            weight = load(work, shape.start + WEIGHT * shape.slot + i)
            store(vector, first + i, weight * load(work, shape.start + STAGE * shape.slot + i))


@inner
def _write(equation: Equation, resolvent: Resolvent, vector: Real) -> None:
    for a in range(len(equation.shapes)):
        shape, work, first = shape_of(equation.shapes, a), equation.work, resolvent.places[a, 2]
        for i in range(0, shape.planes * shape.size * shape.row, WIDTH):
            weight = load(work, shape.start + WEIGHT * shape.slot + i) + splat(1e-300)  # 0/0 is 0
            store(work, shape.start + STAGE * shape.slot + i, load(vector, first + i) / weight)


@inner
def _dot(x: Real, y: Real) -> float:
    result = splat(0.0)
    for i in range(0, len(x), WIDTH):
        result = result + load(x, i) * load(y, i)
    return total(result)


@outer
def arnoldi(equation: Equation, resolvent: Resolvent, start: Real, basis: Real, H: Real) -> int:
    """H[:, 1:] = the resolvent's Hessenberg matrix, from the responses to the field ``start``.

    Returns the number of its columns, which are fewer if the space closes.
    """
    _write(equation, resolvent, basis[0])  # which is still 0
    add_responses(equation, resolvent, start, np.int64(STAGE))
    for k in range(len(basis)):
        vector = basis[k]
        _read(equation, resolvent, vector)
        before = _dot(vector, vector)
        for _ in range(2):
            for j in range(k):
                overlap = _dot(vector, basis[j])
                H[j, k] += overlap
                for i in range(0, len(vector), WIDTH):
                    store(vector, i, load(vector, i) - splat(overlap) * load(basis[j], i))
        H[k, k] = np.sqrt(_dot(vector, vector))
        if not H[k, k] ** 2 > 1e-26 * before or k == len(basis) - 1:
            return k
        for i in range(0, len(vector), WIDTH):
            store(vector, i, load(vector, i) * splat(1 / H[k, k]))
        _write(equation, resolvent, vector)
        solve(equation, resolvent, np.int64(STAGE))
    return 0
