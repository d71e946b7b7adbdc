"""Eigenvectors of a Fourier mode from their eigenvalues, at a cost proportional to its size.

In one population the recurrence for the coefficients is stable only towards the largest of them,
so it is run from both ends to meet there: the twisted factorisation of Parlett and Dhillon. Coupled
populations take a step of inverse iteration.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from fpsolver import checks
from fpsolver.equation.fourier_mode import Bands, FourierMode, fourier_mode
from fpsolver.equation.terms import quarter_turns
from fpsolver.model import System, phase_decay
from fpsolver.spectra.spectrum import ModeValue
from fpsolver.theory.factors import Complex, groups, mode_gains

# A damped eigenfunction peaks at l ≈ −Re λ/γ, so this many coefficients reach γ ≈ 0.001σ.
MAX_VECTOR_SIZE = 16384
# A vector has ended where its last eighth is below this share of its norm.
_VECTOR_TAIL = 1e-13
# Above the first, the sum that gives wᴴv keeps ten digits, and above the second, two.
_SUMMABLE_OVERLAP, _LEAST_OVERLAP = 1e-6, 1e-13
# A pivot that is exactly zero is replaced by this share of the hopping: far below any rounding.
_LEAST_PIVOT = 1e-100
# Past this condition number the vectors of a multiple eigenvalue are one, as in a Jordan block.
_PARALLEL = 1e6
# An exact eigenvalue is moved by rounding to be solved for, and a defective one by its square root.
_NUDGES = (0, 2e-16, 2e-8)


class Eigenvectors(NamedTuple):
    """Row k holds c[l] with norm 1, of A and of Aᵀ. ``steps[k]`` is Newton's change of value k."""

    vectors: Complex
    transposed: Complex
    steps: Complex

    @property
    def overlaps(self) -> NDArray[np.float64]:
        """|wᴴv|. The left vector w is the conjugate of the one of Aᵀ."""
        return abs(np.sum(self.vectors * self.transposed, axis=1))


class Vectors(NamedTuple):
    """Shaped (value, population, l), and NaN where a vector needs more than MAX_VECTOR_SIZE."""

    right: Complex
    left: Complex
    condition: NDArray[np.float64]


def vectors_of(model: System, n: int, found: Sequence[ModeValue]) -> Vectors:
    """For mode n ≥ 0. Exact values get vectors that are long enough to have ended."""
    links = abs(model.K * mode_gains(model, n))
    pieces = []
    for linked in groups(links + links.T):
        rows = [k for k, v in enumerate(found) if not v.hermite and v.factor.group[0] in linked]
        if rows:
            pieces.append(
                (
                    np.ix_(np.array(rows), linked),
                    _of_linked(model, n, linked, [found[k] for k in rows]),
                )
            )
    size = max([1, *(own.right.shape[2] for _, own in pieces), *(v.hermite + 1 for v in found)])
    _require_room(model, len(found), size)
    right, left = np.zeros((2, len(found), len(links), size), complex)
    condition = np.ones(len(found))
    for place, own in pieces:
        part = (*place, slice(own.right.shape[2]))
        right[part], left[part], condition[place[0][:, 0]] = own
    for k, each in enumerate(found):
        if each.hermite:
            right[k, each.factor.group[0], each.hermite] = 1
            left[k] = right[k]
    return Vectors(right, left, condition)


def _require_room(model: System, count: int, size: int) -> None:
    """The result and the work on it come to about twelve copies."""
    needed = 12 * 16 * count * len(model.names) * size
    checks.within_memory(needed, "these eigenvectors", "ask for a smaller count")


def _of_linked(model: System, n: int, linked: NDArray[np.intp], found: list[ModeValue]) -> Vectors:
    values, members = np.array([v.eigenvalue for v in found]), [model.members[a] for a in linked]
    cut = max(each.size for each in found)
    with np.errstate(all="ignore"):  # a coefficient may underflow, and a condition overflow
        # A vector must have room for its peak, or the cut would make a false one.
        peaks = np.zeros(len(found))
        for member in members:
            if n * member.sigma and not cut:
                damping = -(values.real + phase_decay(member, n))
                peaks = np.fmax(peaks, damping / member.gamma)
        fits = peaks < MAX_VECTOR_SIZE / 2
        size = cut or 64 + int(2 * peaks[fits].max(initial=0))
        while True:
            _require_room(model, len(found), size := min(size, MAX_VECTOR_SIZE))
            mode = fourier_mode(model, n, size, None if cut else False).among(linked.tolist())
            pairs = eigenvectors(mode, values)
            right, left = (_by_population(mode, rows) for rows in pairs[:2])
            ended = [_has_ended(rows) | bool(cut) for rows in (right, left)]
            if size == MAX_VECTOR_SIZE or (ended[0] & ended[1])[fits].all():
                break
            size *= 2
        condition = 1 / pairs.overlaps
        if len(linked) > 1:
            condition[pairs.overlaps < _LEAST_OVERLAP] = np.inf
        elif not cut:  # where the sum cancels, the slope of χ gives it
            fits_sum = pairs.overlaps > _SUMMABLE_OVERLAP
            logs = np.array([each.log_overlap for each in found]) + 2 * np.log(abs(right[:, 0, 0]))
            condition = np.where(fits_sum, condition, np.exp(-logs))
    for rows, has_ended in zip((right, left), ended, strict=True):
        lacking = ~(has_ended & (fits | (len(linked) > 1)))
        rows[lacking], condition[lacking] = np.nan, np.nan
    return Vectors(right, left.conj(), condition)


def _by_population(mode: FourierMode, rows: Complex) -> Complex:
    sizes = np.diff(mode.edges)
    padded = np.zeros((len(rows), sizes.size, sizes.max()), complex)
    padded[:, np.arange(sizes.max()) < sizes[:, None]] = rows
    return padded


def _has_ended(rows: Complex) -> NDArray[np.bool_]:
    size = rows.shape[2]
    return abs(rows[..., size - size // 8 :]).max(axis=(1, 2), initial=0) < _VECTOR_TAIL


def eigenvectors(mode: FourierMode, values: Complex) -> Eigenvectors:
    if len(mode.bare) == 1:
        return _twisted(mode.block(coupled=True), values)
    matrix, firsts = mode.sparse().tocsc(), mode.edges[:-1]
    right, left = np.empty((2, values.size, matrix.shape[0]), complex)
    steps = np.empty_like(values)
    for copies in groups(values[:, None] == values):
        x, y, steps[copies] = _inverse_iteration(matrix, values[copies[0]], copies.size)
        right[copies], left[copies] = x.T, y.T
    # The largest Z of a perturbation starts real and positive.
    turns = np.exp(
        -1j * np.angle(right[np.arange(values.size), firsts[abs(right[:, firsts]).argmax(axis=1)]])
    )
    return Eigenvectors(right * turns[:, None], left, steps)


def _inverse_iteration(
    matrix: sparse.csc_array, value: complex, copies: int
) -> tuple[Complex, Complex, complex]:
    """Columns of eigenvectors of A and of Aᵀ, and Newton's change of the value."""
    size = matrix.shape[0]
    start = np.exp(1j * np.arange(size * copies) ** 2).reshape(copies, size).T
    for nudge in np.multiply(_NUDGES, abs(value) + abs(matrix.data).min(initial=1)):
        try:
            factors = splu((value + nudge) * sparse.eye_array(size, format="csc") - matrix)
            break
        except RuntimeError:  # the value is exact, or not finite
            continue
    else:
        return start * np.nan, start * np.nan, np.nan
    x, y = factors.solve(start), factors.solve(start.conj(), "T")
    y /= abs(y).max(axis=0)
    step = nudge - (y[:, 0] @ start[:, 0]) / (y[:, 0] @ x[:, 0])
    x /= abs(x).max(axis=0)
    if copies > 1 and np.isfinite(x + y).all() and np.linalg.cond(y.T @ x) < _PARALLEL:
        x = np.linalg.qr(x).Q
        y = y @ np.linalg.inv(x.T @ y)
    return x / np.linalg.norm(x, axis=0), y / np.linalg.norm(y, axis=0), step


def _pivots(shifted: Complex, hopping: NDArray[np.float64]) -> Complex:
    """The pivots of λ − A from the top down, given its diagonal ``shifted[l, k]`` for each λ."""
    least = max(_LEAST_PIVOT * abs(hopping).max(initial=0), np.finfo(float).tiny)
    result = shifted.copy()
    for l, hop in enumerate(hopping.tolist()):
        above = result[l]
        above[above == 0] = least
        result[l + 1] += hop * (hop / above)
    result[-1, result[-1] == 0] = least
    return result


def _twisted(matrix: Bands, values: Complex) -> Eigenvectors:
    shifted = values - matrix.diagonal[:, None] + 0j
    hopping = matrix.hopping[1:]
    down, up = _pivots(shifted, hopping), _pivots(shifted[::-1], hopping[::-1])[::-1]
    mismatch = down + up - shifted
    twist, columns = abs(mismatch).argmin(axis=0), np.arange(values.size)

    l = np.arange(1, len(shifted))[:, None]
    u = np.ones_like(shifted)
    u[1:] *= np.cumprod(np.where(l > twist, hopping[:, None] / up[1:], 1), axis=0)
    u[:-1] *= np.cumprod(np.where(l <= twist, -hopping[:, None] / down[:-1], 1)[::-1], axis=0)[::-1]
    c = u.T * quarter_turns(len(u))
    steps = -mismatch[twist, columns] * c[columns, twist] ** 2 / np.sum(c * c, axis=1)
    c *= np.exp(-1j * np.angle(c[:, :1]))  # so that a perturbation's Z starts real and positive
    c /= np.linalg.norm(c, axis=1, keepdims=True)
    return Eigenvectors(c, c, steps)
