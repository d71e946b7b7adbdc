"""Eigenvectors of a mode's matrix from their eigenvalues, at a cost proportional to its size.

The recurrence for the coefficients is stable only towards the largest of them, so it is run from
both ends to meet there: the twisted factorisation of Parlett and Dhillon.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.fourier_mode import Bands
from fpsolver.equation.terms import quarter_turns

# A pivot that is exactly zero is replaced by this share of the hopping: far below any rounding.
_LEAST_PIVOT = 1e-100


class Eigenvectors(NamedTuple):
    """``vectors[k]`` holds c[l] with norm 1. ``steps[k]`` is Newton's correction to value k."""

    vectors: NDArray[np.complex128]
    steps: NDArray[np.complex128]

    @property
    def overlaps(self) -> NDArray[np.float64]:
        """|wᴴv|. The matrix is symmetric, so the left vector w is the conjugate of v."""
        return abs(np.sum(self.vectors**2, axis=1))


def _pivots(
    shifted: NDArray[np.complex128], hopping: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """The pivots of λ − A from the top down, given its diagonal ``shifted[l, k]`` for each λ."""
    least = max(_LEAST_PIVOT * abs(hopping).max(initial=0), np.finfo(float).tiny)
    result = shifted.copy()
    for l, hop in enumerate(hopping.tolist()):
        above = result[l]
        above[above == 0] = least
        result[l + 1] += hop * (hop / above)
    result[-1, result[-1] == 0] = least
    return result


def eigenvectors(matrix: Bands, values: NDArray[np.complex128]) -> Eigenvectors:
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
    return Eigenvectors(c / np.linalg.norm(c, axis=1, keepdims=True), steps)
