"""The least singular value of λ − A for many λ at once, by Lanczos iteration on its inverse.

One tridiagonal solve costs a few operations per row, where a dense SVD costs size² of them.
"""

import numpy as np
from numpy.typing import NDArray

from fpsolver.spectra.eigenvectors import pivots
from fpsolver.spectra.matrix import Bands

Columns = NDArray[np.complex128]

# A point is done when two rounds of steps agree to this: a tenth of the accuracy that is promised.
_AGREEMENT = 1e-3
_ROUND = 4
# After k steps the error is below (log(size)/2k)² even if the singular values crowd together.
_MOST_STEPS = 64


def smallest_singular_values(matrix: Bands, points: Columns, floor: float) -> NDArray[np.float64]:
    """σ_min(λ − A) at each of ``points``, or ``floor`` if that is larger."""
    unit = floor / np.finfo(float).eps  # in which squares of the entries cannot overflow
    hopping = matrix.hopping / unit
    results, active = np.zeros(points.size), np.arange(points.size)
    with np.errstate(all="ignore"):  # a point far below the floor may overflow, and is then done
        inverse = 1 / pivots((points - matrix.diagonal[:, None]) / unit, hopping[1:])
        start = np.exp(1j * np.arange(hopping.size) ** 2) / np.sqrt(hopping.size)
        v, previous = start[:, None] * np.ones(points.size), np.zeros_like(inverse)
        alphas, betas = np.zeros((2, _MOST_STEPS + 1, points.size))
        for step in range(_MOST_STEPS):
            w = _normal_solve(inverse, hopping, v) - betas[step, active] * previous
            alphas[step, active] = alpha = np.einsum("lp,lp->p", v.conj(), w).real
            w -= alpha * v
            betas[step + 1, active] = beta = np.linalg.norm(w, axis=0)
            previous, v = v, w / np.where(beta > 0, beta, 1)
            if (step + 1) % _ROUND:
                continue
            estimate = unit / np.sqrt(
                _largest(alphas[: step + 1, active], betas[1 : step + 1, active])
            )
            going = (estimate > floor) & (abs(estimate - results[active]) > _AGREEMENT * estimate)
            results[active], active = estimate, active[going]
            if not active.size:
                break
            inverse, v, previous = (np.compress(going, x, axis=1) for x in (inverse, v, previous))
    return np.maximum(results, floor)


def _largest(diagonals: NDArray[np.float64], beside: NDArray[np.float64]) -> NDArray[np.float64]:
    """The largest eigenvalue of each Lanczos matrix, or infinity if it has overflowed."""
    steps, count = diagonals.shape
    index = np.arange(steps)
    matrices = np.zeros((count, steps, steps))
    matrices[:, index, index], matrices[:, index[1:], index[:-1]] = diagonals.T, beside.T
    finite = np.isfinite(matrices).all(axis=(1, 2))
    largest = np.full(count, np.inf)
    largest[finite] = np.linalg.eigvalsh(matrices[finite])[:, -1]
    return largest


def _normal_solve(inverse: Columns, hopping: NDArray[np.float64], v: Columns) -> Columns:
    """(BᴴB)⁻¹v for B = λ − A. Transposing B changes the sign of its hopping and no pivot."""
    return _solve(inverse, hopping, _solve(inverse, -hopping, v.conj()).conj())


def _solve(inverse: Columns, hopping: NDArray[np.float64], v: Columns) -> Columns:
    """B⁻¹v, given the reciprocals of B's pivots."""
    x = v * inverse
    for l in range(1, len(x)):
        x[l] += hopping[l] * inverse[l] * x[l - 1]
    for l in range(len(x) - 1, 0, -1):
        x[l - 1] -= hopping[l] * inverse[l - 1] * x[l]
    return x
