"""One step of the ``Operator``: its tridiagonal part implicitly, and the coupling explicitly.

All populations live in one flat array, ``work``. Each has some slots of ``Shape.slot`` numbers. A
slot holds u[plane, l, n], with n running fastest and padded to whole vectors, and zeros on both
sides, so that a stencil may read past its ends. The second plane, Im u, is left out under
reflection symmetry. Each population is seen from a turning frame of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.evolution.tableau import (
    DIAGONAL,
    EMBEDDED,
    EXPLICIT,
    IMPLICIT,
    NODES,
    STAGES,
    WEIGHTS,
)
from fpsolver.numerics.simd import WIDTH, flush, load, splat, store, total
from fpsolver.runtime.compilation import kernel

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

# The slots. Slot 0 is only the margin in front of slot 1.
U, DECAY, HOPPING, WEIGHT, STAGE, NEW, PIVOT, COUPLED = range(1, 9)
LINEAR = COUPLED + STAGES  # COUPLED + j holds stage j's coupling term; this, DIAGONAL·h·L·stage
# After the slots come two rows for each harmonic: n/2 where mode n − m, or n + m, is held.
REACH = LINEAR + STAGES
BLOCK = 4 * WIDTH  # a pass may run this far into the margin
_IMPLICIT = IMPLICIT / DIAGONAL
_DEFECT = WEIGHTS - EMBEDDED
# Numbers this far below the state's amplitude would soon be subnormal, and slow.
_NEGLIGIBLE = 1e-60
# The squares of smaller numbers soon underflow.
_TINY = 1e-140
# An error in the field counts for so much more than the embedded estimate, which is far too high.
_MISTAKE_WEIGHT = 10.0

# For what only other kernels call. Without the wrappers for Python they compile in half the time.
inner = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
outer = kernel(no_cfunc_wrapper=True)

# The columns of ``Equation.drives``. Its angle is PHASE + DETUNING·(time since ``epoch``).
TARGET, HARMONIC, STRENGTH, PHASE, DETUNING, START, STOP, EVERY, ON = range(9)
# The rows of ``Equation.populations``. Angles and rates are relative to a turn at the rate ``mu``.
MU, ANGLE, RATE, FIELD_BOUND, REACHED, ERROR, AMPLITUDE, LEAST_AMPLITUDE = range(8)


class Shape(NamedTuple):
    start: int  # of the population's slots in ``work``
    n_max: int
    size: int
    planes: int
    row: int  # n_max + 1, rounded up to whole vectors
    slot: int
    stages: int  # where its COUPLED and LINEAR slots count from in an explicit step


class Equation(NamedTuple):
    """A model and its state, as the arrays that the kernels take."""

    work: Real
    shapes: NDArray[np.int64]  # a ``Shape`` for each population
    corners: NDArray[np.int64]  # see ``step``
    populations: Real
    gains: Complex  # [m − 1, a, b], for all harmonics of the field
    drives: Real
    mu: float
    epoch: float
    fields: Complex  # [stage, a, m − 1]: the H_m that a feels, in its frame
    moments: Complex  # likewise the Z_m that they came from
    turns: Complex  # room for three numbers for each population


@inner
def shape_of(shapes: NDArray[np.int64], a: int) -> Shape:
    own = shapes[a]
    return Shape(own[0], own[1], own[2], own[3], own[4], own[5], own[6])


@inner
def _coefficient(work: Real, shape: Shape, at: int) -> complex:
    return complex(work[at], work[at + shape.size * shape.row] if shape.planes == 2 else 0.0)


@inner
def read_moments(work: Real, shapes: NDArray[np.int64], slot: int, moments: Complex) -> None:
    for a in range(len(shapes)):
        shape = shape_of(shapes, a)
        for m in range(moments.shape[1]):
            moments[a, m] = _coefficient(work, shape, shape.start + slot * shape.slot + m + 1)


@inner
def find_field(equation: Equation, stage: int, t: float, since: float) -> None:
    """``fields`` from ``moments``, at the time ``since`` after ``t``, when the frames were set."""
    own, gains, turns = equation.populations, equation.gains, equation.turns
    field, moments, drives = equation.fields[stage], equation.moments[stage], equation.drives
    count = len(field)
    turns[0, 0] = turns[1, 0] = 1
    for a in range(1, count):
        angle = own[ANGLE, a] - own[ANGLE, 0] + (own[RATE, a] - own[RATE, 0]) * since
        turns[0, a] = turns[1, a] = complex(math.cos(angle), math.sin(angle))
    for m in range(len(gains)):
        for b in range(count):
            turns[2, b] = turns[1, b] * moments[b, m]
        for a in range(count):
            felt = 0j
            for b in range(count):
                felt += gains[m, a, b] * turns[2, b]
            field[a, m] = felt * turns[1, a].conjugate()
            turns[1, a] *= turns[0, a]
    for d in range(len(drives)):
        if drives[d, ON]:
            a, h = int(drives[d, TARGET]), drives[d, HARMONIC]
            angle = (
                drives[d, PHASE] + drives[d, DETUNING] * (t - equation.epoch) - h * own[ANGLE, a]
            )
            angle += (drives[d, DETUNING] - h * own[RATE, a]) * since
            field[a, int(h) - 1] += drives[d, STRENGTH] * complex(math.cos(angle), math.sin(angle))


@inner
def couple(
    work: Real, shape: Shape, field: Complex, a: int, spin: float, source: int, target: int
) -> None:
    """target = (n/2) Σ_m (H_m u[n−m] − conj(H_m) u[n+m]) − i n·spin·u, for the u in ``source``.

    ``source`` is a slot, and ``target`` an offset in ``work``.
    """
    row, plane, reach = shape.row, shape.size * shape.row, shape.start + REACH * shape.slot
    source = shape.start + source * shape.slot
    for m in range(1, field.shape[1] + 1):
        H = field[a, m - 1]
        if m > 1 and H == 0:
            continue
        real, imag, zero = splat(H.real), splat(H.imag), splat(0.0)
        for n in range(0, row, WIDTH):
            below = load(work, reach + (2 * m - 2) * row + n)
            above = load(work, reach + (2 * m - 1) * row + n)
            turn = splat(2 * spin) * below
            for i in range(n, plane, row):
                x, out = source + i, target + i
                x_below, x_above = below * load(work, x - m), above * load(work, x + m)
                first = real * (x_below - x_above) + (zero if m == 1 else load(work, out))
                if shape.planes == 2:
                    y, out_y = x + plane, out + plane
                    y_below, y_above = below * load(work, y - m), above * load(work, y + m)
                    first = first - imag * (y_below + y_above)
                    second = real * (y_below - y_above) + imag * (x_below + x_above)
                    if m == 1:
                        first, second = first + turn * load(work, y), second - turn * load(work, x)
                    store(work, out_y, second + (zero if m == 1 else load(work, out_y)))
                store(work, out, first)
        for n in range(1, m):  # u[n − m, l] = (−1)^l conj(u[m − n, l])
            for l in range(shape.size):
                mirrored = _coefficient(work, shape, source + l * row + m - n).conjugate()
                term = (n / 2 if l % 2 == 0 else -n / 2) * H * mirrored
                work[target + l * row + n] += term.real
                if shape.planes == 2:
                    work[target + plane + l * row + n] += term.imag


@inner
def _stage_slot(shape: Shape, slot: int) -> int:
    """Its offset from the population's own slot 0."""
    return shape.stages - shape.start + slot * shape.slot


@inner
def _prepare(work: Real, shape: Shape, h: float) -> None:
    """Factorise 1 − DIAGONAL·h·L into reciprocal pivots, and apply DIAGONAL·h·L to u."""
    row, slot = shape.row, shape.slot
    scale, one = splat(DIAGONAL * h), splat(1.0)
    for i in range(shape.start, shape.start + shape.planes * shape.size * row, WIDTH):
        u, hopping = U * slot + i, HOPPING * slot + i
        decay, down = scale * load(work, DECAY * slot + i), scale * load(work, hopping)
        up = scale * load(work, hopping + row)
        pivot = one + decay + down * down * load(work, PIVOT * slot + i - row)
        store(work, PIVOT * slot + i, one / pivot)
        change = down * load(work, u - row) - up * load(work, u + row) - decay * load(work, u)
        store(work, _stage_slot(shape, np.int64(LINEAR)) + i, change)


@inner
def _solve(work: Real, shape: Shape, h: float, side: int) -> None:
    """STAGE = (1 − DIAGONAL·h·L)⁻¹ side. The right side is replaced by STAGE minus itself."""
    row, slot, first = shape.row, shape.slot, shape.start
    last, scale = first + shape.planes * shape.size * row, splat(DIAGONAL * h)
    stage, pivot, hopping, side = (
        STAGE * slot,
        PIVOT * slot,
        HOPPING * slot,
        _stage_slot(shape, side),
    )
    for i in range(first, last, WIDTH):
        inverse = load(work, pivot + i)
        down = scale * load(work, hopping + i) * inverse
        store(work, stage + i, inverse * load(work, side + i) + down * load(work, stage + i - row))
    for i in range(last - WIDTH, first - 1, -WIDTH):
        up = scale * load(work, hopping + i + row) * load(work, pivot + i)
        value = load(work, stage + i) - up * load(work, stage + i + row)
        store(work, stage + i, value)
        store(work, side + i, value - load(work, side + i))


@inner
def _right_side(work: Real, shape: Shape, h: float, stage: int) -> None:
    """u plus the earlier stages' share of this one. Four vectors at a time share each factor."""
    slot = shape.slot
    for i in range(shape.start, shape.start + shape.planes * shape.size * shape.row, BLOCK):
        at = U * slot + i
        a, b = load(work, at), load(work, at + WIDTH)
        c, d = load(work, at + 2 * WIDTH), load(work, at + 3 * WIDTH)
        for j in range(stage):
            for first, factor in ((COUPLED, h * EXPLICIT[stage, j]), (LINEAR, _IMPLICIT[stage, j])):
                at, k = _stage_slot(shape, first + j) + i, splat(factor)
                a, b = a + k * load(work, at), b + k * load(work, at + WIDTH)
                c, d = c + k * load(work, at + 2 * WIDTH), d + k * load(work, at + 3 * WIDTH)
        for lane, value in enumerate((a, b, c, d)):
            store(work, _stage_slot(shape, LINEAR + stage) + i + lane * WIDTH, value)


@inner
def _finish(work: Real, shape: Shape, h: float) -> None:
    slot = shape.slot
    for i in range(shape.start, shape.start + shape.planes * shape.size * shape.row, WIDTH):
        change, defect = splat(0.0), splat(0.0)
        for j in range(2, STAGES):  # the first two weights are 0
            slope = splat(h) * load(work, _stage_slot(shape, COUPLED + j) + i)
            slope = slope + splat(1 / DIAGONAL) * load(work, _stage_slot(shape, LINEAR + j) + i)
            change, defect = change + splat(WEIGHTS[j]) * slope, defect + splat(_DEFECT[j]) * slope
        store(work, NEW * slot + i, load(work, U * slot + i) + change)
        store(work, _stage_slot(shape, np.int64(LINEAR)) + i, defect)
    _solve(work, shape, h, np.int64(LINEAR))  # an error in a stiff mode dies before it matters


@inner
def _norm(work: Real, shape: Shape, slot: int, unit: float) -> float:
    """The weighted size of the modes n ≥ 1 in ``slot``, which is roughly of the size ``unit``."""
    squares, scale = splat(0.0), splat(1 / unit)
    for i in range(shape.start, shape.start + shape.planes * shape.size * shape.row, WIDTH):
        value = scale * load(work, slot * shape.slot + i) * load(work, WEIGHT * shape.slot + i)
        squares = squares + value * value
    return unit * math.sqrt(total(squares))


@inner
def _amplitude(work: Real, shape: Shape, slot: int) -> float:
    size = _norm(work, shape, slot, 1.0)
    return size if not size < _TINY else _norm(work, shape, slot, _TINY)


@inner
def measure(work: Real, shape: Shape, own: Real, a: int) -> None:
    """The amplitude of NEW, and the error in STAGE relative to it, as a small seed may grow."""
    own[REACHED, a] = _amplitude(work, shape, np.int64(NEW))
    scale = min(max(own[REACHED, a], own[AMPLITUDE, a], own[LEAST_AMPLITUDE, a]), 1.0)
    error = _norm(work, shape, np.int64(STAGE), scale) / scale
    own[ERROR, a] = error if error + own[REACHED, a] < math.inf else math.inf


@inner
def _stage(
    work: Real, shape: Shape, field: Complex, own: Real, a: int, h: float, stage: int
) -> None:
    """The coupling term of this stage, and then the next stage or the end of the step."""
    source, target = np.int64(STAGE if stage else U), shape.stages + (COUPLED + stage) * shape.slot
    couple(work, shape, field, a, own[RATE, a] - own[MU, a], source, target)
    if stage == 0:
        _prepare(work, shape, h)
    if stage < STAGES - 1:
        _right_side(work, shape, h, stage + 1)
        _solve(work, shape, h, LINEAR + stage + 1)
    else:
        _finish(work, shape, h)
        measure(work, shape, own, a)


@inner
def step(equation: Equation, t: float, since: float, h: float) -> None:
    """NEW = u one step on from the time ``since`` after ``t``, with its REACHED and ERROR.

    Each stage needs the field of all populations, and many of those do not fit in the cache
    together. But within one step only the lowest modes reach Z_m. So if there are ``corners``, a
    step of those modes alone finds the fields, and each population then takes its whole step.
    """
    work, shapes, own, corners = (
        equation.work,
        equation.shapes,
        equation.populations,
        equation.corners,
    )
    for a in range(len(corners)):
        shape, corner = shape_of(shapes, a), shape_of(corners, a)
        for l in range(corner.planes * corner.size):
            at = (
                shape.start
                + U * shape.slot
                + (l + l // corner.size * (shape.size - corner.size)) * shape.row
            )
            for n in range(0, corner.row, WIDTH):
                store(work, corner.start + U * corner.slot + l * corner.row + n, load(work, at + n))
    leading = corners if len(corners) else shapes
    for stage in range(STAGES):
        read_moments(work, leading, np.int64(STAGE if stage else U), equation.moments[stage])
        find_field(equation, stage, t, since + NODES[stage] * h)
        for a in range(len(shapes) if stage < STAGES - 1 or not len(corners) else 0):
            _stage(work, shape_of(leading, a), equation.fields[stage], own, a, h, stage)
    for a in range(len(corners)):
        shape, mistaken = shape_of(shapes, a), 0.0
        for stage in range(STAGES):
            for m in range(equation.moments.shape[2] if stage else 0):
                Z = _coefficient(work, shape, shape.start + STAGE * shape.slot + m + 1)
                Z -= equation.moments[stage, a, m]
                mistaken = max(mistaken, abs(Z.real) + abs(Z.imag))
            _stage(work, shape, equation.fields[stage], own, a, h, stage)
        scale = max(own[REACHED, a], own[AMPLITUDE, a], own[LEAST_AMPLITUDE, a])
        own[ERROR, a] += _MISTAKE_WEIGHT * mistaken / min(scale, 1.0)


@outer
def accept(equation: Equation) -> bool:
    """u = NEW, with moments[0]. False if that is no density, which has |Z_m| ≤ 1."""
    work, own, moments, sound = equation.work, equation.populations, equation.moments[0], True
    for a in range(len(equation.shapes)):
        shape, own[AMPLITUDE, a] = shape_of(equation.shapes, a), own[REACHED, a]
        least = splat(_NEGLIGIBLE * min(max(own[AMPLITUDE, a], own[LEAST_AMPLITUDE, a]), 1.0))
        for i in range(shape.start, shape.start + shape.planes * shape.size * shape.row, WIDTH):
            store(work, U * shape.slot + i, flush(load(work, NEW * shape.slot + i), least))
        for m in range(moments.shape[1]):
            Z = moments[a, m] = _coefficient(work, shape, shape.start + U * shape.slot + m + 1)
            sound &= Z.real * Z.real + Z.imag * Z.imag < 4
    return sound
