"""The least singular value of λ − A for many λ at once, by Lanczos iteration on its inverse.

One banded solve costs a few operations per row, where a dense SVD costs size² of them.
"""

import numpy as np
from numpy.typing import NDArray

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
        triangle = _triangle((points - matrix.diagonal[:, None]) / unit, hopping)
        start = np.exp(1j * np.arange(hopping.size) ** 2) / np.sqrt(hopping.size)
        v, previous = start[:, None] * np.ones(points.size), np.zeros_like(triangle[0])
        alphas, betas = np.zeros((2, _MOST_STEPS + 1, points.size))
        for step in range(_MOST_STEPS):
            w = _normal_solve(triangle, v) - betas[step, active] * previous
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
            triangle, v, previous = (np.compress(going, x, -1) for x in (triangle, v, previous))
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


def _triangle(diagonal: Columns, hopping: NDArray[np.float64]) -> Columns:
    """R in λ − A = QR, by Givens rotations: the reciprocal of its diagonal, and its two bands.

    Elimination would meet a zero pivot wherever λ is an eigenvalue of a leading block.
    """
    hops = np.append(hopping, [0, 0])
    below = np.append(diagonal[1:], np.zeros_like(diagonal[:1]), axis=0)
    triangle = np.empty((3, *diagonal.shape), complex)
    first, second = diagonal[0], hops[1]
    for l, entry in enumerate(below):
        inverse = 1 / np.hypot(abs(first), hops[l + 1])
        cos, sin = first * inverse, -hops[l + 1] * inverse
        triangle[:, l] = inverse, cos.conj() * second + sin * entry, sin * hops[l + 2]
        first, second = cos * entry - sin * second, cos * hops[l + 2]
    return triangle


def _normal_solve(triangle: Columns, v: Columns) -> Columns:
    """(RᴴR)⁻¹v. Two rows of zeros stand for the entries beyond the end."""
    inverse, near, far = triangle
    x = np.pad(v.conj(), [(0, 2), (0, 0)])
    for l in range(len(v)):
        x[l] *= inverse[l]
        x[l + 1] -= near[l] * x[l]
        x[l + 2] -= far[l] * x[l]
    x = x.conj()
    for l in reversed(range(len(v))):
        x[l] = (x[l] - near[l] * x[l + 1] - far[l] * x[l + 2]) * inverse[l]
    return x[:-2]
