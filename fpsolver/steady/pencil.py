"""R/h as a function of the field h = K R in the paper's model, from one factorisation.

The stationary equation is the pencil (A + h B) x = h b. In the Krylov space of (A + h₀B)⁻¹B it
shrinks to a few dozen unknowns for all h within a factor of about three of h₀. The weights
(−1)^(n+l)/n make the pencil symmetric, so a solution is its own adjoint. Weighting the residual by
it corrects R, and doubles the digits that the space gives.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.block import Block
from fpsolver.numerics.arnoldi import Arnoldi
from fpsolver.steady.problem import Vector

# The space is checked at these sizes. Past the last, two narrower ranges of h are cheaper.
_FIRST_SIZE, _SIZE_STEP, _LAST_SIZE = 9, 3, 42


class Pencil:
    """Call it with fields between the ``probes``, where its relative ``error`` was measured.

    The space grows until that error is below ``accuracy``, from ``size`` dimensions if given.
    """

    def __init__(self, lattice: Block, probes: Vector, accuracy: float, size: int = 0) -> None:
        self._centre = math.sqrt(max(probes[0], probes[-1] / 6) * probes[-1])
        field = np.array([self._centre + 0j])
        matrix, tails = lattice.matrix(field, 0.0), lattice.tails(field)
        tails_per_field = (tails - lattice.tails(0 * field)) / self._centre
        factors = lattice.factorise(matrix, tails)
        start, drive = factors.solve(lattice.sources[0]), lattice.drives[0]
        space = Arnoldi(lambda x: factors.solve(tails_per_field * x - drive.times(x)), start)
        n, l = np.ogrid[: lattice.modes.n_max + 1, : lattice.modes.size]
        weights = lattice.pack(2 * (1 - 2 * ((n + l) % 2)) / np.maximum(n, 1)) * (start @ start)
        self.at_probes = np.zeros_like(probes)
        for self.size in range(
            max(size, _FIRST_SIZE), max(size + 3 * _SIZE_STEP, _LAST_SIZE) + 1, _SIZE_STEP
        ):
            space.grow(self.size)
            self._matrix, leak = space.matrix, space.leak
            self._output = space.basis[:, lattice.moments()[0]] * math.sqrt(start @ start)
            self._adjoint = space.basis @ (weights * (tails * leak - matrix.times(leak)))
            previous, self.at_probes = self.at_probes, self(probes)
            self.error = 0.0 if space.exhausted else abs(previous / self.at_probes - 1).max()
            if self.error <= accuracy:
                break

    def __call__(self, h: NDArray) -> NDArray:
        offsets = h - self._centre
        identity = np.eye(len(self._matrix))
        x = np.linalg.solve(identity + offsets[:, None, None] * self._matrix, identity[0])
        return x @ self._output + offsets * x[:, -1] * (x @ self._adjoint)

    def with_slope(self, h: Vector) -> tuple[Vector, Vector]:
        """R/h and its derivative, both from one evaluation a tiny step off the real axis."""
        step = 1e-20 * self._centre
        values = self(h + 1j * step)
        return values.real, values.imag / step
