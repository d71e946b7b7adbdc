"""The truncated matrix of a Fourier mode, and its eigenvalues with their errors.

LAPACK proposes them. Newton's method then follows each into two larger matrices, and the distance
that it moves there, with the rounding error of the largest, is its error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fpsolver import checks
from fpsolver.equation.fourier_mode import FourierMode, fourier_mode
from fpsolver.model import Model, System, require_unforced
from fpsolver.spectra.eigenvectors import Eigenvectors, eigenvectors
from fpsolver.spectra.spectrum import ModeValue, rightmost, rightmost_first
from fpsolver.theory.factors import Complex, Factor

Real = NDArray[np.float64]

# Bytes per row while a sparse matrix is built, measured with room to spare.
_ROW_BYTES = 256
# n² must be exact in a float, and no density has structure on a finer scale.
_MAX_MODE = 10**6
# Rows of a dense matrix. Its eigenvalues then take about a minute.
MAX_SIZE = 2048
# Sizes are tried up to this one. Past it, rounding limits every value that truncation still does.
_LAST_TRIED = 256
# These are shares of an eigenvalue's own scale. Growing the matrix stops at the first. A value is
# resolved below the second. Past the third, first-order perturbation theory bounds nothing.
_CONVERGED = 1e-12
_RESOLVED = 1e-6
_MEANINGFUL = 1e-3
# The recurrence perturbs each entry by a few roundings, and the first-order estimate is half the
# true error where two eigenvalues collide.
_SAFETY = 4.0
_NEWTON_STEPS = 3
_EPSILON = float(np.finfo(float).eps)


def linear_operator(model: System, n: int, *, size: int = 64, absorbing: bool = False) -> csr_array:
    """The matrix A in dc/dt = A c for a small perturbation of incoherence in one Fourier mode.

    c[l] = E[exp(inφ) h_l((f − μ)/σ)] for the normalised Hermite polynomials h_l, and

        A[l,l] = −γl − Dn² − Δ|n|,        A[l,l−1] = A[l−1,l] = inσ√l.

    The coupling adds (nK/2) w_n exp(−iα_n) to A[0,0]. Mode −n has the conjugate matrix.

    A network has one such block for each population a, in the rows from a·size on, with
    in(μ_a − μ) added to its diagonal. The coupling adds M_ab times that entry to A[a·size, b·size].
    The frame turns at μ, the mean frequency of all oscillators.

    A is far from normal. Below γ ≈ 0.3 |n|σ a plain ``eig`` of it returns wrong eigenvalues with
    no warning: use ``spectrum``.

    Parameters
    ----------
    model : Model or Network
        It must have no forcing.
    n : int
        The Fourier mode.
    size : int
        The number of Hermite functions for each population.
    absorbing : bool
        Add the damping of the last l that time evolution uses for slow drift.

    Returns
    -------
    scipy.sparse.csr_array

    Raises
    ------
    ValueError
        If the model is forced, or the matrix too large for memory.

    Examples
    --------
    >>> fp.linear_operator(fp.Model(K=3, gamma=2), 1, size=2).toarray()
    array([[ 1.5+0.j,  0. +1.j],
           [ 0. +1.j, -2. +0.j]])
    """
    require_unforced(model, "the linear operator")
    n, size = checked_mode(n), checks.integer("size", size, 1)
    rows = size * len(model.names)
    checks.within_memory(_ROW_BYTES * rows, f"a matrix of size {rows:,}", "choose a smaller size")
    return fourier_mode(model, n, size, bool(absorbing)).sparse()


def checked_mode(n: Any) -> int:
    if abs(mode := checks.integer("n", n)) > _MAX_MODE:
        raise ValueError(f"n must lie between −{_MAX_MODE:,} and {_MAX_MODE:,}")
    return mode


def dephasing_rate(model: Model, n: int) -> float:
    """The rate at which drift alone scatters mode n, to within a factor of two."""
    spread = abs(n) * model.sigma
    return spread * (spread / (spread + model.gamma)) if spread else 0.0


class _Attempt(NamedTuple):
    size: int
    values: Complex
    truncation: Real
    rounding: Real
    scale: Real

    @property
    def errors(self) -> Real:
        errors = _SAFETY * (self.truncation + self.rounding)
        return np.where(errors <= _MEANINGFUL * self.scale, errors, np.inf)

    @property
    def resolved(self) -> NDArray[np.bool_]:
        """Behind a value that may be an artefact, the rank of any other is unknown."""
        return np.logical_and.accumulate(self.errors <= _RESOLVED * self.scale)

    @property
    def merit(self) -> tuple[int, float]:
        shares = np.clip(self.errors / self.scale, _CONVERGED, 1)
        return int(self.resolved.sum()), -float(np.log(shares).sum())


def matrix_values(
    model: System, n: int, factors: list[Factor], count: int, size: int | None
) -> list[ModeValue]:
    """The ``count`` rightmost eigenvalues that the ``factors`` of mode n ≥ 0 have together."""
    whole = cache(partial(fourier_mode, model, n))
    found = []
    for factor in factors:
        rows = len(factor.populations)
        if size and rows * size > MAX_SIZE:
            raise ValueError(
                f"size must be at most {MAX_SIZE // rows} here, where {rows} coupled populations "
                "have that many rows each"
            )
        matrices = _Matrices(model, n, factor, whole, count)
        # An artefact may overflow or divide by zero, and ends with an infinite error.
        with np.errstate(all="ignore"):
            tried = [matrices.attempt(size)] if size else matrices.attempts()
            best = max(tried, key=lambda attempt: attempt.merit)
        errors = best.errors + 2 * _EPSILON * abs(matrices.origin)
        columns = (best.values + matrices.origin).tolist(), errors.tolist(), best.resolved.tolist()
        for value, error, resolved in zip(*columns, strict=True):
            found += [ModeValue(value, error, factor, resolved, best.size)] * factor.copies
    found = rightmost(found, count)
    resolved = np.logical_and.accumulate([each.resolved for each in found]).tolist()
    return [each._replace(resolved=flag) for each, flag in zip(found, resolved, strict=True)]


class _Matrices:
    """The matrices of one factor at any size, less the multiple ``origin`` of the identity."""

    def __init__(
        self, model: System, n: int, factor: Factor, whole: Callable[[int], FourierMode], count: int
    ) -> None:
        self._factor, self._whole, self._count, self._K = factor, whole, count, model.K
        members = [model.members[a] for a in factor.populations]
        self._spacing = max(n * each.sigma and n * each.sigma + each.gamma for each in members)
        self._dephasing = max(dephasing_rate(each, n) for each in members)
        self.origin = complex(max(whole(1).shifts[list(factor.populations)], key=np.real))

    def at(self, size: int) -> FourierMode:
        own = self._whole(size).among(self._factor.populations)
        return own._replace(shifts=own.shifts - self.origin, gains=self._K * self._factor.gains)

    def attempts(self) -> Iterator[_Attempt]:
        """Growing sizes, until truncation limits no value."""
        rows, count = len(self._factor.populations), self._count
        largest = min(max(_LAST_TRIED, 3 * count), MAX_SIZE // rows)
        size = min(32 + count + count // 2, MAX_SIZE // rows // 2)
        while size <= largest:
            yield (attempt := self.attempt(size))
            floor = np.maximum(_CONVERGED * attempt.scale, attempt.rounding)
            if np.all(attempt.truncation <= floor) or not self._spacing:
                return
            size += size // 2

    def attempt(self, size: int) -> _Attempt:
        values = _rightmost(self.at(size), self._count)
        truncation, rounding = np.zeros((2, values.size))
        for larger in (size + size // 2 + 8, 2 * size + 16):
            matrix, moved = self.at(larger), values
            for _ in range(_NEWTON_STEPS):
                pairs = eigenvectors(matrix, moved)
                moved = moved + pairs.steps
                truncation = np.maximum(truncation, abs(moved - values))
            rounding = np.maximum(rounding, self._perturbation(matrix, pairs) / pairs.overlaps)
        return _Attempt(
            size, values, truncation, rounding + _EPSILON * abs(values), self._scale(values)
        )

    def _perturbation(self, matrix: FourierMode, pairs: Eigenvectors) -> Real:
        """How far rounding of the entries, and the error of the gains, can move wᴴAv."""
        v, w, firsts = abs(pairs.vectors), abs(pairs.transposed), matrix.edges[:-1]
        diagonal, hopping = map(abs, matrix.joined())
        beside = (v[:, 1:] * w[:, :-1] + w[:, 1:] * v[:, :-1]) @ hopping[1:]
        gains = _EPSILON * abs(matrix.gains) + abs(self._K) * self._factor.error
        coupling = np.sum(w[:, firsts] @ gains * v[:, firsts], axis=1)
        return _EPSILON * (v * w @ diagonal + beside) + coupling

    def _scale(self, values: Complex) -> Real:
        """The spacing of the eigenvalues near each value, or what a float can resolve of it."""
        if not self._spacing:
            return np.full(values.size, abs(self.at(1).dense()).max() or 1.0)
        return np.minimum(abs(values) + self._dephasing, self._spacing) + 1e-8 * abs(values)


def _rightmost(matrix: FourierMode, count: int) -> Complex:
    """LAPACK's error is relative to the largest entry, γ·size. Newton's method removes that."""
    every = np.linalg.eigvals(matrix.dense()) + 0j
    values = every[rightmost_first(every)][:count]
    gaps = np.sort(abs(values[:, None] - np.append(every, np.inf)), axis=1)[:, 1]
    refined = values
    for _ in range(2):
        refined = refined + eigenvectors(matrix, refined).steps
    values = np.where(abs(refined - values) < _MEANINGFUL * gaps, refined, values)
    return values[rightmost_first(values)]
