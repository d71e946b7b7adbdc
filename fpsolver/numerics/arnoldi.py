"""Arnoldi's process, which serves both the eigenvalues and the whole-branch solver.

SciPy's ARPACK wrapper returns neither the Hessenberg matrix nor the residuals, and both are needed.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
EPSILON = float(np.finfo(float).eps)


class Arnoldi:
    """An orthonormal ``basis`` of the Krylov space of ``operator``, which grows on request.

    The rows of ``locked`` are orthonormal eigenvectors, which are left out of the space.
    """

    def __init__(
        self, operator: Callable[[Vector], Vector], start: Vector, locked: Vector | None = None
    ) -> None:
        self._operator = operator
        locked = np.empty((0, len(start))) if locked is None else locked
        start = start - locked @ start @ locked
        self._vectors = np.vstack([locked, start / np.linalg.norm(start)])
        self._locked, self._hessenberg = len(locked), np.zeros((1, 0))
        self.exhausted = False

    @property
    def steps(self) -> int:
        return self._hessenberg.shape[1]

    @property
    def basis(self) -> Vector:
        return self._vectors[self._locked : self._locked + self.steps]

    @property
    def matrix(self) -> Vector:
        """The operator within the space."""
        return self._hessenberg[:-1]

    @property
    def leak(self) -> Vector:
        """What the operator takes from the last basis vector out of the space."""
        return self._hessenberg[-1, -1] * self._vectors[self._locked + self.steps]

    def grow(self, steps: int) -> None:
        """Take the space to ``steps`` dimensions, or to all that it has."""
        done = self.steps
        if self.exhausted or steps <= done:
            return
        vectors = np.empty((self._locked + steps + 1, self._vectors.shape[1]))
        vectors[: self._locked + done + 1] = self._vectors[: self._locked + done + 1]
        hessenberg = np.pad(self._hessenberg, (0, steps - done))
        while done < steps and not self.exhausted:
            known = vectors[: self._locked + done + 1]
            image = self._operator(known[-1])
            for _ in range(2):  # the second pass removes what rounding left of the first
                overlaps = known @ image
                image -= overlaps @ known
                hessenberg[: done + 1, done] += overlaps[self._locked :]
            leak = hessenberg[done + 1, done] = np.sqrt(image @ image)
            self.exhausted = len(known) == len(image) or leak <= EPSILON * abs(hessenberg[0, 0])
            vectors[len(known)] = 0 if self.exhausted else image / leak
            done += 1
        self._vectors, self._hessenberg = vectors, hessenberg[: done + 1, :done]
