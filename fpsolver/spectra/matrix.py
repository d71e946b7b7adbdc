"""The truncated matrix of a Fourier mode, and its eigenvalues with their errors.

LAPACK proposes them. Newton's method then follows each into two larger matrices, and the distance
that it moves there, with the rounding error of the largest, is its error.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver import checks
from fpsolver.equation.fourier_mode import Bands, needs_absorption
from fpsolver.equation.operator import Operator
from fpsolver.model import Model, require_unforced
from fpsolver.spectra.eigenvectors import eigenvectors
from fpsolver.spectra.spectrum import ModeValues, rightmost_first
from fpsolver.theory.factors import mode_gains

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Bytes per row while a sparse matrix is built, measured with room to spare.
_ROW_BYTES = 256
# n² must be exact in a float, and no density has structure on a finer scale.
_MAX_MODE = 10**6
# A dense eigensolver takes about a minute here, and no eigenvalue gains from more.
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


def linear_operator(
    model: Model, n: int, *, size: int = 64, absorbing: bool = False
) -> "csr_array":
    """The matrix A in dc[n,·]/dt = A c[n,·] for a small perturbation of incoherence.

    c[n,l] = E[exp(inφ) h_l((f − μ)/σ)] for l < ``size``, in the frame that rotates at μ:

        A[l,l] = −γl − Dn²,        A[l,l−1] = A[l−1,l] = inσ√l,

    and the coupling adds (nK/2) w_n exp(−iα_n) to A[0,0]. Mode −n has the conjugate matrix.
    ``absorbing`` adds the damping of the last l that time evolution uses for slow drift.

    A is complex symmetric but far from normal. Below γ ≈ 0.3 |n|σ a plain ``eig`` of it returns
    wrong eigenvalues with no warning: use ``spectrum``.
    """
    from scipy.sparse import diags_array

    require_unforced(model, "the linear operator")
    n, size = checked_mode(n), checks.integer("size", size, 1)
    checks.within_memory(_ROW_BYTES * size, f"a matrix of size {size:,}", "choose a smaller size")
    diagonal, hopping = bands(model, n, size, absorbing=absorbing)
    beside = 1j * hopping[1:]
    return diags_array([beside, diagonal + 0j, beside], offsets=[-1, 0, 1], format="csr")


def checked_mode(n: Any) -> int:
    if abs(mode := checks.integer("n", n)) > _MAX_MODE:
        raise ValueError(f"n must lie between −{_MAX_MODE:,} and {_MAX_MODE:,}")
    return mode


def bands(model: Model, n: int, size: int, *, absorbing: bool) -> Bands:
    return Operator.fourier_mode(model, n, size, absorbing).alone()


def mode_gain(model: Model, n: int) -> complex:
    return complex(model.K * mode_gains(model, n)[0, 0])


def dephasing_rate(model: Model, n: int) -> float:
    """The rate at which drift alone scatters mode n, to within a factor of two."""
    spread = abs(n) * model.sigma
    return spread * (spread / (spread + model.gamma)) if spread else 0.0


class _Attempt(NamedTuple):
    size: int
    values: NDArray[np.complex128]
    truncation: NDArray[np.float64]
    rounding: NDArray[np.float64]
    scale: NDArray[np.float64]

    @property
    def errors(self) -> NDArray[np.float64]:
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
    model: Model, n: int, count: int, size: int | None, *, vectors: bool
) -> ModeValues:
    """The ``count`` rightmost eigenvalues of mode n > 0, for σ > 0."""
    absorbing = needs_absorption(model, n)
    # Noise adds a multiple of the identity, which would only cost digits.
    noise, model = n * n * model.D, model.replace(D=0)
    # An artefact may overflow or divide by zero, and ends with an infinite error.
    with np.errstate(all="ignore"):
        tried = [_attempt(model, n, count, size)] if size else _attempts(model, n, count)
        best = max(tried, key=lambda attempt: attempt.merit)
        tails = "absorbing tails" if absorbing else "a hard cut"
        remark = f"The matrix of |n| = {n} has size {best.size} and {tails}."
        errors = best.errors + 2 * np.finfo(float).eps * noise
        found = ModeValues(best.values - noise, errors, best.resolved, "matrix", remarks=(remark,))
        if not vectors:
            return found
        pairs = eigenvectors(bands(model, n, best.size, absorbing=absorbing), best.values)
        caution = "Vectors and condition numbers are those of that matrix, cut and all."
        return found._replace(
            vectors=pairs.vectors, condition=1 / pairs.overlaps, remarks=(remark, caution)
        )


def _attempts(model: Model, n: int, count: int) -> Iterator[_Attempt]:
    """Growing sizes, until truncation limits no value."""
    size = 32 + count + count // 2
    while True:
        yield (attempt := _attempt(model, n, count, size))
        floor = np.maximum(_CONVERGED * attempt.scale, attempt.rounding)
        size += size // 2
        if np.all(attempt.truncation <= floor) or size > max(_LAST_TRIED, 3 * count):
            return


def _attempt(model: Model, n: int, count: int, size: int) -> _Attempt:
    absorbing = needs_absorption(model, n)
    values = _rightmost(bands(model, n, size, absorbing=absorbing), count)
    truncation, rounding = np.zeros((2, values.size))
    for larger in (size + size // 2 + 8, 2 * size + 16):
        matrix = bands(model, n, larger, absorbing=absorbing)
        moved = values
        for _ in range(_NEWTON_STEPS):
            pairs = eigenvectors(matrix, moved)
            moved = moved + pairs.steps
            truncation = np.maximum(truncation, abs(moved - values))
        rounding = np.maximum(rounding, _sensitivity(matrix, pairs.vectors) / pairs.overlaps)
    rounding = np.finfo(float).eps * (rounding + abs(values))
    return _Attempt(size, values, truncation, rounding, _scale(model, n, values))


def _scale(model: Model, n: int, values: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The spacing of the eigenvalues near each value, or what a float can resolve of its size."""
    spacing = abs(values) + dephasing_rate(model, n)
    return np.minimum(spacing, n * model.sigma + model.gamma) + 1e-8 * abs(values)


def _rightmost(matrix: Bands, count: int) -> NDArray[np.complex128]:
    """LAPACK's error is relative to the largest entry, γ·size. Newton's method removes that."""
    every = np.linalg.eigvals(matrix.dense()) + 0j
    values = every[rightmost_first(every)][:count]
    gaps = np.sort(abs(values[:, None] - np.append(every, np.inf)), axis=1)[:, 1]
    refined = values
    for _ in range(2):
        refined = refined + eigenvectors(matrix, refined).steps
    values = np.where(abs(refined - values) < _MEANINGFUL * gaps, refined, values)
    return values[rightmost_first(values)]


def _sensitivity(matrix: Bands, vectors: NDArray[np.complex128]) -> NDArray[np.float64]:
    """|v|ᵀ|A||v|: how far relative changes of the entries can move vᵀAv."""
    v = abs(vectors)
    return v**2 @ abs(matrix.diagonal) + 2 * (v[:, 1:] * v[:, :-1]) @ abs(matrix.hopping[1:])
