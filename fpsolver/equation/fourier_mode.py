"""The matrix of one Fourier mode about incoherence, which ``Operator.fourier_mode`` returns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zgtsv

from fpsolver.equation import terms
from fpsolver.model import Model

# Below this γ/|n|σ, drift does not damp a wave before it comes back from the cut of a small matrix.
_ABSORBING_DRIFT = 0.2


class Bands(NamedTuple):
    """One population's matrix on u: ``hopping[l]`` at (l, l−1), and minus it at (l−1, l)."""

    diagonal: NDArray[Any]
    hopping: NDArray[np.float64]

    @classmethod
    def of(cls, member: Model, n: int, size: int, absorbing: bool | None) -> Bands:
        """Mode n with no coupling, in the frame that turns at the population's own μ."""
        diagonal = -terms.decay(member, n, size)
        if needs_absorption(member, n) if absorbing is None else absorbing:
            # Incoherence has no field, so the damping is proportional to |n|.
            diagonal -= abs(n) * terms.absorption(member, terms.Modes(1, size), 0.0)[1]
        return cls(diagonal, terms.hopping(member, n, size))

    def plus(self, everywhere: complex, first: complex = 0) -> Bands:
        """The matrix with additions to its whole diagonal and its first entry. Real stays real."""
        added = everywhere + first * (np.arange(self.diagonal.size) == 0)
        return Bands(self.diagonal + (added if added.imag.any() else added.real), self.hopping)

    def solve(self, rate: complex, b: NDArray[Any]) -> NDArray[np.complex128]:
        """(rate − A)⁻¹ b."""
        return zgtsv(-self.hopping[1:], rate - self.diagonal, self.hopping[1:], b)[3]

    def dense(self) -> NDArray[Any]:
        below = np.diag(self.hopping[1:], -1)
        return np.diag(self.diagonal) + below - below.T


class FourierMode(NamedTuple):
    """A tridiagonal block for each population, and the ``gains`` between their first rows."""

    blocks: list[Bands]
    gains: NDArray[np.complex128]

    def alone(self, a: int = 0) -> Bands:
        """The block of population ``a``, with its gain on itself."""
        return self.blocks[a].plus(0, self.gains[a, a])


def needs_absorption(member: Model, n: int) -> bool:
    return member.gamma < _ABSORBING_DRIFT * abs(n) * member.sigma
