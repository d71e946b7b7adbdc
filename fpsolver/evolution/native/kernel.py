"""Adaptive steps of the operator in basis/operator.py: its tridiagonal part implicitly, and the
coupling explicitly.

Everything lives in one flat array, ``work``, cut into slots of ``Shape.slot`` numbers. A slot holds
u[plane, l, n], with n running fastest and padded to whole vectors, and zeros on both sides, so that
a stencil may read past its ends. The second plane, Im u, is left out under reflection symmetry.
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
SLOTS = LINEAR + STAGES + 1
BLOCK = 4 * WIDTH  # a pass may run this far into the margin
_IMPLICIT = IMPLICIT / DIAGONAL
_DEFECT = WEIGHTS - EMBEDDED
# Steps grow slowly enough for outputs to be interpolated between them.
_MOST_GROWTH = 1.6
# Numbers this far below the state's amplitude would soon be subnormal, and slow.
_NEGLIGIBLE = 1e-60
# The squares of smaller numbers soon underflow.
_TINY = 1e-140


class Shape(NamedTuple):
    n_max: int
    size: int
    planes: int
    row: int  # n_max + 1, rounded up to whole vectors
    slot: int


class Field(NamedTuple):
    """H_m = gains[m − 1]·Z_m, plus Σ drives·exp(i·detunings·t) for m = 1."""

    gains: Complex
    drives: Complex
    detunings: Real
    spin: float  # how much faster than μ the frame turns, which adds −i·n·spin·u; 0 for one plane
    reach: Real  # [m − 1, 0 or 1, n]: n/2 where mode n − m or n + m is held, and 0 elsewhere


class Control(NamedTuple):
    tolerance: float  # per step, relative to the amplitude of modes n ≥ 1; inf for fixed steps
    least_amplitude: float
    longest: float
    end: float


@kernel
def _moment(work: Real, shape: Shape, at: int, m: int) -> complex:
    imaginary = work[at + shape.size * shape.row + m] if shape.planes == 2 else 0.0
    return complex(work[at + m], imaginary)


@kernel
def couple(work: Real, shape: Shape, field: Field, t: float, source: int, target: int) -> None:
    """target = (n/2) Σ_m (H_m u[n−m] − conj(H_m) u[n+m]), for the u at offset ``source``."""
    row, plane, reach = shape.row, shape.size * shape.row, field.reach
    for m in range(1, len(field.gains) + 1):
        H = field.gains[m - 1] * _moment(work, shape, source, m)
        if m == 1:
            for k in range(len(field.drives)):
                angle = field.detunings[k] * t
                H += field.drives[k] * complex(math.cos(angle), math.sin(angle))
        elif H == 0:
            continue
        real, imag, zero = splat(H.real), splat(H.imag), splat(0.0)
        for n in range(0, row, WIDTH):
            below, above = load(reach, (2 * m - 2) * row + n), load(reach, (2 * m - 1) * row + n)
            turn = splat(2 * field.spin) * below
            for i in range(n, plane, row):
                a, out = source + i, target + i
                a_below, a_above = below * load(work, a - m), above * load(work, a + m)
                first = real * (a_below - a_above) + (zero if m == 1 else load(work, out))
                if shape.planes == 2:
                    b, out_b = a + plane, out + plane
                    b_below, b_above = below * load(work, b - m), above * load(work, b + m)
                    first = first - imag * (b_below + b_above)
                    second = real * (b_below - b_above) + imag * (a_below + a_above)
                    if m == 1:
                        first, second = first + turn * load(work, b), second - turn * load(work, a)
                    store(work, out_b, second + (zero if m == 1 else load(work, out_b)))
                store(work, out, first)
        for n in range(1, m):  # u[n − m, l] = (−1)^l conj(u[m − n, l])
            for l in range(shape.size):
                mirrored = _moment(work, shape, source + l * row, m - n).conjugate()
                term = (n / 2 if l % 2 == 0 else -n / 2) * H * mirrored
                work[target + l * row + n] += term.real
                if shape.planes == 2:
                    work[target + plane + l * row + n] += term.imag


@kernel
def _prepare(work: Real, shape: Shape, h: float) -> None:
    """Factorise 1 − DIAGONAL·h·L into reciprocal pivots, and apply DIAGONAL·h·L to u."""
    row, slot = shape.row, shape.slot
    scale, one = splat(DIAGONAL * h), splat(1.0)
    for i in range(0, shape.planes * shape.size * row, WIDTH):
        u, hopping = U * slot + i, HOPPING * slot + i
        decay, down = scale * load(work, DECAY * slot + i), scale * load(work, hopping)
        up = scale * load(work, hopping + row)
        pivot = one + decay + down * down * load(work, PIVOT * slot + i - row)
        store(work, PIVOT * slot + i, one / pivot)
        change = down * load(work, u - row) - up * load(work, u + row) - decay * load(work, u)
        store(work, LINEAR * slot + i, change)


@kernel
def _solve(work: Real, shape: Shape, h: float, side: int) -> None:
    """STAGE = (1 − DIAGONAL·h·L)⁻¹ side. The right side is replaced by STAGE minus itself."""
    row, slot = shape.row, shape.slot
    count, scale = shape.planes * shape.size * row, splat(DIAGONAL * h)
    stage, pivot, hopping = STAGE * slot, PIVOT * slot, HOPPING * slot
    for i in range(0, count, WIDTH):
        inverse = load(work, pivot + i)
        down = scale * load(work, hopping + i) * inverse
        store(work, stage + i, inverse * load(work, side + i) + down * load(work, stage + i - row))
    for i in range(count - WIDTH, -1, -WIDTH):
        up = scale * load(work, hopping + i + row) * load(work, pivot + i)
        value = load(work, stage + i) - up * load(work, stage + i + row)
        store(work, stage + i, value)
        store(work, side + i, value - load(work, side + i))


@kernel
def _right_side(work: Real, shape: Shape, h: float, stage: int) -> None:
    """u plus the earlier stages' share of this one. Four vectors at a time share each factor."""
    slot = shape.slot
    for i in range(0, shape.planes * shape.size * shape.row, BLOCK):
        at = U * slot + i
        a, b = load(work, at), load(work, at + WIDTH)
        c, d = load(work, at + 2 * WIDTH), load(work, at + 3 * WIDTH)
        for j in range(stage):
            for first, factor in ((COUPLED, h * EXPLICIT[stage, j]), (LINEAR, _IMPLICIT[stage, j])):
                at, k = (first + j) * slot + i, splat(factor)
                a, b = a + k * load(work, at), b + k * load(work, at + WIDTH)
                c, d = c + k * load(work, at + 2 * WIDTH), d + k * load(work, at + 3 * WIDTH)
        for lane, value in enumerate((a, b, c, d)):
            store(work, (LINEAR + stage) * slot + i + lane * WIDTH, value)


@kernel
def _step(work: Real, shape: Shape, field: Field, t: float, h: float) -> None:
    """NEW = u one step on, and STAGE = the estimate of its error."""
    slot, count = shape.slot, shape.planes * shape.size * shape.row
    u, coupled, linear = U * slot, COUPLED * slot, LINEAR * slot
    _prepare(work, shape, h)
    couple(work, shape, field, t, u, coupled)
    for stage in range(1, STAGES):
        _right_side(work, shape, h, stage)
        _solve(work, shape, h, linear + stage * slot)
        couple(work, shape, field, t + NODES[stage] * h, STAGE * slot, coupled + stage * slot)
    for i in range(0, count, WIDTH):
        change, defect = splat(0.0), splat(0.0)
        for j in range(2, STAGES):  # the first two weights are 0
            slope = splat(h) * load(work, coupled + j * slot + i)
            slope = slope + splat(1 / DIAGONAL) * load(work, linear + j * slot + i)
            change, defect = change + splat(WEIGHTS[j]) * slope, defect + splat(_DEFECT[j]) * slope
        store(work, NEW * slot + i, load(work, u + i) + change)
        store(work, linear + i, defect)
    _solve(work, shape, h, linear)  # an error in a stiff mode dies before it matters


@kernel
def _norm(work: Real, shape: Shape, at: int, unit: float) -> float:
    squares = splat(0.0)
    for i in range(0, shape.planes * shape.size * shape.row, WIDTH):
        value = splat(1 / unit) * load(work, at + i) * load(work, WEIGHT * shape.slot + i)
        squares = squares + value * value
    return unit * math.sqrt(total(squares))


@kernel
def march(
    work: Real,
    shape: Shape,
    field: Field,
    control: Control,
    t: float,
    h: float,
    times: Real,
    moments: Complex,
) -> tuple[int, int, float]:
    """Step from ``t`` to ``control.end``, or until ``times`` and ``moments`` are full.

    Returns the numbers of steps kept and tried, and the next step, which is 0 after a failure.
    """
    slot, kept, tried = shape.slot, 0, 0
    amplitude = _norm(work, shape, U * slot, 1.0)
    if amplitude < _TINY:
        amplitude = _norm(work, shape, U * slot, _TINY)
    amplitude = max(amplitude, control.least_amplitude)
    while t < control.end and kept < len(times):
        # Equal steps to the end, so that the last is not a sliver.
        steps_left = np.ceil((control.end - t) / min(h, control.longest) - 1e-6)
        after = t + (control.end - t) / steps_left if steps_left > 1 else control.end
        if not after > t:
            return kept, tried, 0.0
        _step(work, shape, field, t, after - t)
        tried += 1
        reached = max(_norm(work, shape, NEW * slot, amplitude), control.least_amplitude)
        if control.tolerance < math.inf:
            allowed = control.tolerance * min(max(amplitude, reached), 1.0)
            excess = _norm(work, shape, STAGE * slot, amplitude) / allowed
            factor = 0.85 * excess**-0.2 if excess < 1e4 else 0.1
            h = (after - t) * min(factor, _MOST_GROWTH)
            if not excess <= 1:
                continue
        t, amplitude, times[kept] = after, reached, after
        least = splat(_NEGLIGIBLE * min(amplitude, 1.0))
        for i in range(0, shape.planes * shape.size * shape.row, WIDTH):
            store(work, U * slot + i, flush(load(work, NEW * slot + i), least))
        for m in range(moments.shape[1]):
            moments[kept, m] = _moment(work, shape, U * slot, m + 1)
            if not abs(moments[kept, m]) < 2:  # no density has |Z_m| > 1
                return kept, tried, 0.0
        kept += 1
    return kept, tried, h
