"""The matrix of one Fourier mode about incoherence, which ``Operator.fourier_mode`` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import zgtsv

from fpsolver.equation import terms
from fpsolver.model import Model, System, phase_decay
from fpsolver.theory.factors import centres, mode_gains

# Below this γ/|n|σ, drift does not damp a wave before it comes back from the cut of a small matrix.
_ABSORBING_DRIFT = 0.2


class Bands(NamedTuple):
    """One population's matrix on u: ``hopping[l]`` at (l, l−1), and minus it at (l−1, l)."""

    diagonal: NDArray[Any]
    hopping: NDArray[np.float64]

    @classmethod
    def of(cls, member: Model, n: int, size: int, absorbing: bool | None) -> Bands:
        """What drift and the spread of frequencies do to mode n."""
        diagonal = -member.gamma * np.arange(size)
        if needs_absorption(member, n) if absorbing is None else absorbing:
            # Incoherence has no field, so the damping is proportional to |n|.
            diagonal -= abs(n) * terms.absorption(member, terms.Modes(1, size), 0.0)[1]
        return cls(diagonal, terms.hopping(member, n, size))

    def plus(self, everywhere: complex, first: complex = 0) -> Bands:
        """The matrix with additions to its whole diagonal and its first entry. Real stays real."""
        real = not (everywhere.imag or first.imag)
        diagonal = self.diagonal + (everywhere.real if real else complex(everywhere))
        diagonal[0] += first.real if real else first
        return Bands(diagonal, self.hopping)

    def solve(self, rate: complex, b: NDArray[Any]) -> NDArray[np.complex128]:
        """(rate − A)⁻¹ b."""
        return zgtsv(-self.hopping[1:], rate - self.diagonal, self.hopping[1:], b)[3]


class FourierMode(NamedTuple):
    """A tridiagonal block for each population, and the ``gains`` between their first rows.

    Noise and the mean frequency add ``shifts[a]`` to the whole diagonal of ``bare[a]``. They are
    kept apart, since a large one would cost the rest its digits.
    """

    bare: list[Bands]
    shifts: NDArray[np.complex128]
    gains: NDArray[np.complex128]

    def block(self, a: int = 0, *, coupled: bool = False) -> Bands:
        """Of population ``a``, with its gain on itself if ``coupled``."""
        return self.bare[a].plus(self.shifts[a], self.gains[a, a] if coupled else 0)

    def among(self, populations: Sequence[int]) -> FourierMode:
        """The part for these populations. A block in which nothing hops keeps only row 0."""
        rows = list(populations)
        own = [self.bare[a] for a in rows]
        own = [b if b.hopping.any() else Bands(b.diagonal[:1], b.hopping[:1]) for b in own]
        return FourierMode(own, self.shifts[rows], self.gains[rows][:, rows])

    @property
    def edges(self) -> NDArray[np.intp]:
        """Where each block starts in a vector, and where the last ends."""
        return np.cumsum([0, *(block.diagonal.size for block in self.bare)])

    def joined(self) -> Bands:
        """All blocks end to end, with no gains."""
        blocks = map(self.block, range(len(self.bare)))
        return Bands(*map(np.concatenate, zip(*blocks, strict=True)))

    def dense(self) -> NDArray[Any]:
        """The matrix on u, which is real if the gains and shifts are."""
        diagonal, hopping = self.joined()
        below, firsts = np.diag(hopping[1:], -1), self.edges[:-1]
        matrix = np.diag(diagonal + 0j) + below - below.T
        matrix[np.ix_(firsts, firsts)] += self.gains
        return matrix if matrix.imag.any() else matrix.real

    def sparse(self) -> sparse.csr_array:
        """The matrix on c[l] = i^l u[l], where the blocks are symmetric."""
        diagonal, hopping = self.joined()
        beside, (a, b), firsts = 1j * hopping[1:], np.nonzero(self.gains), self.edges
        bands = sparse.diags_array(
            [beside, diagonal + 0j, beside], offsets=[-1, 0, 1], format="csr"
        )
        return bands + sparse.csr_array((self.gains[a, b], (firsts[a], firsts[b])), bands.shape)


def fourier_mode(model: System, n: int, size: int, absorbing: bool | None = None) -> FourierMode:
    """The Operator's Jacobian about incoherence on u[n,·], in the frame of the mean μ.

    No other mode enters, so it needs no Operator built. ``absorbing`` adds the tails, by
    default to the populations whose drift is slow.
    """
    bare = [Bands.of(member, n, size, absorbing) for member in model.members]
    shifts = 1j * centres(model, n) - [phase_decay(member, n) for member in model.members]
    return FourierMode(bare, shifts, model.K * mode_gains(model, n))


def needs_absorption(member: Model, n: int) -> bool:
    return member.gamma < _ABSORBING_DRIFT * abs(n) * member.sigma
