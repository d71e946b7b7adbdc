"""Frozen frequencies (γ = 0) under several harmonics, by quadrature over the frequency.

With one harmonic the moments z_n(f) of the oscillators at f are analytic in a half-plane, and
the Hermite series with absorbing tails converges fast. A second harmonic ends that. But each f is a
population of its own in the common field, so Z_m = ∫ g(f) z_m(f) df can be summed directly.
Frequencies are given as offsets δ = f − μ − ν from the frame.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import roots_legendre

from fpsolver.equation import hermite
from fpsolver.equation.block import Block
from fpsolver.equation.terms import Modes, quarter_turns
from fpsolver.model import Model
from fpsolver.numerics.banded import Entries, Factors
from fpsolver.steady import old_noiseless as noiseless
from fpsolver.steady.old_noiseless import Complexes, Reals

_EPSILON = float(np.finfo(float).eps)
# The Gaussian is cut this many σ from μ, where it is 3e-18 of its peak.
_REACH = 9.0
# Frequencies per unit of ``Modes.size``. Without noise they are shared among three stretches.
NODES_PER_SIZE = 3
# The rounding of a noiseless z_m, in units of ε times the largest of them.
_ROUNDINGS = 16.0


class Held(NamedTuple):
    """Z_m, with derivatives by Re H_1, Im H_1, Re H_2, … (one column each) and by ν."""

    moments: Complexes
    by_field: Complexes
    by_detuning: Complexes
    rounding: Reals


class Frozen:
    """The populations of ``model`` in a field of the ``harmonics``, the multiples of the first."""

    def __init__(self, model: Model, harmonics: list[int]) -> None:
        self.model, self.harmonics, self.stride = model, harmonics, harmonics[0]

    def moments(self, field: Complexes, detuning: float, modes: Modes) -> Complexes:
        """Z_m of the harmonics."""
        _, weights, z = self._populations(field, detuning, modes, len(field))
        return weights @ z

    def held(self, field: Complexes, detuning: float, modes: Modes) -> Held:
        offsets, weights = self._nodes(field, detuning, modes.size)
        if self.model.D > 0:
            z, by_field, rounding = self._noisy(field, offsets, modes).linearise(weights)
        else:
            z, by_field = noiseless.linearised(field, offsets)
            by_field, rounding = np.tensordot(weights, by_field, 1), np.zeros(len(field))
        rounding = rounding + _ROUNDINGS * _EPSILON * (weights @ abs(z).max(axis=1))
        slopes = -(offsets + detuning) / self.model.sigma**2 * weights
        return Held(weights @ z, by_field, slopes @ z, rounding)

    def coefficients(self, field: Complexes, detuning: float, modes: Modes, least: int) -> NDArray:
        """u[n,l] by projection, on at least the frequencies of the size ``least``."""
        sampled = Modes(modes.n_max, max(least, modes.size))
        count = modes.n_max // self.stride
        offsets, weights, z = self._populations(field, detuning, sampled, count)
        table = hermite.polynomials((offsets + detuning) / self.model.sigma, modes.size)
        u = np.zeros((modes.n_max + 1, modes.size), complex)
        u[0, 0], u[self.stride :: self.stride] = 1, (z.T * weights) @ table.T
        return u * quarter_turns(modes.size).conj()

    def _populations(
        self, field: Complexes, detuning: float, modes: Modes, count: int
    ) -> tuple[Reals, Reals, Complexes]:
        """The offsets, their weights, and the first ``count`` moments at each."""
        offsets, weights = self._nodes(field, detuning, modes.size)
        if self.model.D > 0:
            return offsets, weights, self._noisy(field, offsets, modes).moments()[:, :count]
        return offsets, weights, noiseless.moments(field, offsets, count)

    def _noisy(self, field: Complexes, offsets: Reals, modes: Modes) -> "_Noisy":
        alone = self.model.replace(sigma=0.0)
        lattice = Block(alone, Modes(modes.n_max, 1), self.harmonics, self.stride, "both")
        return _Noisy(lattice, field, offsets)

    def _nodes(self, field: Complexes, detuning: float, size: int) -> tuple[Reals, Reals]:
        sigma = self.model.sigma
        ends = _REACH * sigma * np.array([-1, 1]) - detuning
        if self.model.D > 0:
            width = abs(field).sum() + self.stride * self.model.D
            offsets, lengths = _graded_rule(ends, width, NODES_PER_SIZE * size)
        else:
            offsets, lengths = _piecewise_rule(ends, noiseless.locking_range(field), size)
        gaussian = np.exp(-(((offsets + detuning) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
        return offsets, lengths * gaussian


def _graded_rule(ends: Reals, width: float, count: int) -> tuple[Reals, Reals]:
    """The trapezoidal rule in t, for δ = ``width`` sinh t: z(δ) is smooth, and slow far out."""
    first, last = np.arcsinh(ends / width)
    t, step = np.linspace(first, last, count, retstep=True)
    return width * np.sinh(t), width * np.cosh(t) * step


def _piecewise_rule(ends: Reals, locked: Reals, count: int) -> tuple[Reals, Reals]:
    """Gauss rules in δ = cos t and ±cosh t, which remove the square roots where locking ends."""
    centre, half = locked.mean(), np.ptp(locked) / 2
    scaled, (nodes, weights) = (ends - centre) / half, roots_legendre(count)
    stretches = [(np.arccos(np.clip(scaled, -1, 1)), np.cos, np.sin, 1)] + [
        (np.arccosh(np.maximum(side * scaled, 1)), np.cosh, np.sinh, side) for side in (1, -1)
    ]
    offsets, lengths = [], []
    for limits, value, slope, side in stretches:
        if radius := np.ptp(limits) / 2:
            t = limits.mean() + radius * nodes
            offsets.append(centre + side * half * value(t))
            lengths.append(half * slope(t) * radius * weights)
    return np.hstack(offsets), np.hstack(lengths)


class _Noisy:
    """One copy of a ``lattice`` of identical oscillators for each offset, solved as one band."""

    def __init__(self, lattice: Block, field: Complexes, offsets: Reals) -> None:
        self._lattice, self._offsets, self._matrix = lattice, offsets, lattice.matrix(field, 0.0)
        fixed, turning = lattice.band(self._matrix, lattice.tails(field)), lattice.turning
        bands = fixed.T - offsets[:, None, None] * lattice.band(turning, 0.0).T
        self._factors = Factors.of(bands.reshape(-1, len(fixed)).T)
        sources = np.tile(lattice.components(field) @ lattice.sources, len(offsets))
        self._x = self._factors.solve(sources).reshape(len(offsets), -1)

    def moments(self) -> Complexes:
        return self._x[:, self._lattice.index[:, 0]] @ self._lattice.units

    def linearise(self, weights: Reals) -> tuple[Complexes, Complexes, Reals]:
        """z_m at each offset, and the weighted sum's derivatives by the field and its rounding."""
        lattice, x = self._lattice, self._x
        outputs = np.kron(weights[:, None], np.eye(lattice.size)[:, lattice.moments()])
        adjoint = self._factors.solve(np.asarray(outputs, float), transposed=True).T
        pushes = [_times(drive, x) for drive in lattice.drives] + lattice.sources[:, None]
        by_field = adjoint @ pushes.reshape(len(pushes), -1).T
        terms = _times(self._matrix._replace(values=abs(self._matrix.values)), abs(x))
        terms += abs(self._offsets[:, None] * _times(lattice.turning, x))
        # What the copies share is rounded alike in all, so their errors add up.
        spread = np.linalg.norm(adjoint.reshape(-1, *x.shape) * terms, axis=2).sum(axis=1)
        z = x[:, lattice.moments()]
        return (
            z[:, ::2] + 1j * z[:, 1::2],
            by_field[::2] + 1j * by_field[1::2],
            _EPSILON * np.maximum(spread[::2], spread[1::2]),
        )


def _times(matrix: Entries, x: Reals) -> Reals:
    """``matrix`` times each row of ``x``."""
    return x @ sparse.csr_array((matrix.values, (matrix.columns, matrix.rows)), (x.shape[1],) * 2)
