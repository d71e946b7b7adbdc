"""Frozen frequencies (γ = 0 or σ = 0) under several harmonics, one frequency at a time.

With one harmonic the moments z_n(f) of the oscillators at f are analytic in a half-plane, and
the Hermite series with absorbing tails converges fast. A second harmonic ends that. But each f is a
population of its own in the common field, so Z_m = ∫ g(f) z_m(f) df can be summed directly.
Frequencies are given as offsets δ from the frame.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import roots_legendre

from fpsolver.equation import hermite
from fpsolver.equation.block import Block, block_of
from fpsolver.equation.terms import Modes, quarter_turns
from fpsolver.model import Model
from fpsolver.numerics.banded import Entries, factorised, joined
from fpsolver.steady.noiseless import Complex, Noiseless, Real, locking_range

_EPSILON = float(np.finfo(float).eps)
# The Gaussian is cut this many σ from μ, where it is 3e-18 of its peak.
_REACH = 9.0
# Frequencies per unit of ``Modes.size``. Without noise they are shared among three stretches.
NODES_PER_SIZE = 3
# The rounding of a z_m in closed form, in units of ε times the largest of them.
_ROUNDINGS = 16.0
# The closed form for phase noise needs (rate/D) points or so. Past this ratio a series is cheaper.
_SHARPEST = 5000.0
# Points per √(rate/D) that take its integrals to rounding error: around a peak, and at an end.
_PEAK_POINTS, _END_POINTS = 13.0, 8.0

_legendre = lru_cache(64)(roots_legendre)


def in_closed_form(member: Model, bound: float) -> bool:
    """Whether each frequency has phase noise alone, and enough of it for fields up to ``bound``."""
    return not member.delta and 0 < bound + _REACH * member.sigma <= _SHARPEST * member.D


class Frozen:
    """The oscillators of ``member`` in a ``field`` of the ``harmonics``, the multiples of one.

    ``modes.size`` sets the number of frequencies, unless ``offsets`` lists some.
    """

    def __init__(
        self,
        member: Model,
        harmonics: NDArray[np.intp],
        field: Complex,
        detuning: float,
        modes: Modes,
        *,
        closed: bool,
        offsets: Real | None = None,
    ) -> None:
        self.member, self.detuning, self.stride = member, detuning, int(harmonics[0])
        self.field, self.modes = field, modes
        self.offsets, self.weights = self._nodes() if offsets is None else (offsets, 0 * offsets)
        self.each: Noiseless | _Diffusing | _Copies
        if not (member.D or member.delta):
            self.each = Noiseless(field, self.offsets)
        elif closed:  # the phase times the stride has this noise, in the time times the stride
            count = modes.n_max // self.stride
            self.each = _Diffusing(field, self.offsets, self.stride * member.D, count)
        else:
            alone, listed = member.replace(sigma=0.0), harmonics.tolist()
            block = block_of(alone, Modes(modes.n_max, 1), listed, "both")
            self.each = _Copies(block, field, self.offsets)

    def moments(self) -> Complex:
        """Z_m of the harmonics."""
        return self.weights @ self.each.moments(len(self.field))

    def derivatives(self) -> tuple[Complex, Complex, Real]:
        """Those of Z_m by Re H_1, Im H_1, Re H_2, … (a column each) and by ν, and its rounding."""
        z, sigma = self.each.moments(len(self.field)), self.member.sigma
        by_field, rounding = self.each.by_field(self.weights)
        rounding = rounding + _ROUNDINGS * _EPSILON * (self.weights @ abs(z).max(axis=1))
        if isinstance(self.each, _Diffusing):
            return by_field, -self.weights @ self.each.by_offset(), rounding
        return by_field, -(self.offsets + self.detuning) / sigma**2 * self.weights @ z, rounding

    def coefficients(self, size: int) -> Complex:
        """u[n,l] for l < ``size``, by projection."""
        z = self.each.moments(self.modes.n_max // self.stride)
        table = hermite.polynomials((self.offsets + self.detuning) / (self.member.sigma or 1), size)
        u = np.zeros((self.modes.n_max + 1, size), complex)
        u[0, 0], u[self.stride :: self.stride] = 1, (z.T * self.weights) @ table.T
        return u * quarter_turns(size).conj()

    def _nodes(self) -> tuple[Real, Real]:
        member, sigma, size = self.member, self.member.sigma, self.modes.size
        if sigma == 0:
            return np.array([-self.detuning]), np.ones(1)
        ends = _REACH * sigma * np.array([-1, 1]) - self.detuning
        if member.D or member.delta:
            width = abs(self.field).sum() + self.stride * member.D + member.delta
            offsets, lengths = _graded_rule(ends, width, NODES_PER_SIZE * size)
        else:
            offsets, lengths = _piecewise_rule(ends, locking_range(self.field), size)
        gaussian = np.exp(-(((offsets + self.detuning) / sigma) ** 2) / 2) / math.sqrt(2 * np.pi)
        return offsets, lengths / sigma * gaussian


def _graded_rule(ends: Real, width: float, count: int) -> tuple[Real, Real]:
    """The trapezoidal rule in t, for δ = ``width`` sinh t: z(δ) is smooth, and slow far out."""
    first, last = np.arcsinh(ends / width)
    t, step = np.linspace(first, last, count, retstep=True)
    return width * np.sinh(t), width * np.cosh(t) * step


def _piecewise_rule(ends: Real, locked: Real, count: int) -> tuple[Real, Real]:
    """Gauss rules in δ = cos t and ±cosh t, which remove the square roots where locking ends."""
    centre, half = locked.mean(), np.ptp(locked) / 2
    scaled, (nodes, weights) = (ends - centre) / half, _legendre(count)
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


class _Diffusing:
    """Stratonovich's density p(φ) ∝ ∫₀^2π exp((V(φ) − V(φ + s) − δs)/D) ds, where V′ = v.

    Every term is positive, so it shares the oscillators rightly among wells however deep they are.
    """

    def __init__(self, field: Complex, offsets: Real, D: float, count: int) -> None:
        self._order, k = len(field), np.arange(1, len(field) + 1)
        self._sharpness = float(k @ abs(field)) / D
        peak = _PEAK_POINTS * math.sqrt(self._sharpness)
        lags = max(peak, _END_POINTS * math.sqrt(abs(offsets).max() / D)) + 8 * self._order
        nodes, weights = _legendre(16 * math.ceil(lags / 16 + 1))
        self._s = np.pi * (nodes + 1) / D
        self._factors = -np.expm1(-1j * np.outer(self._s * D, k)) / (k * D)
        phases = 16 * math.ceil(max(peak + count + 2 * self._order, 2 * count + 2) / 16)
        spectrum = np.hstack([np.zeros((len(nodes), 1)), self._factors * field])
        exponent = np.fft.irfft(spectrum.conj(), phases) * (phases / 2)
        top = exponent.max(axis=1)
        # The mean of exp(ipφ) under each s. Leaving out the 1 keeps the digits of a weak field.
        self._means = np.fft.rfft(np.expm1(exponent - top[:, None])).conj() / phases
        self._means[:, 0] += 1
        logs = top - np.outer(offsets, self._s)
        self._shares = weights * np.exp(logs - logs.max(axis=1, keepdims=True))
        self._shares /= (self._shares @ self._means[:, 0].real)[:, None]

    def moments(self, count: int) -> Complex:
        return self._shares @ self._means[:, 1 : count + 1]

    def by_field(self, weights: Real) -> tuple[Complex, Real]:
        order, z = self._order, self.moments(self._order)
        means = np.hstack([self._means[:, : 2 * order + 1], self._means[:, order:0:-1].conj()])
        m, k = np.ogrid[: order + 1, 1 : order + 1]  # a negative m − k counts from the end
        lower = self._factors[:, None] * means[:, m - k] / 2
        upper = self._factors[:, None].conj() * means[:, m + k] / 2
        changes = np.stack([lower + upper, 1j * (lower - upper)], axis=-1).reshape(
            -1, order + 1, 2 * order
        )
        total = np.tensordot(weights @ self._shares, changes[:, 1:], 1)
        rounding = 4 * _EPSILON * self._sharpness * (weights @ abs(z).max(axis=1))
        return total - (z.T * weights) @ self._shares @ changes[:, 0], np.full(order, rounding)

    def by_offset(self) -> Complex:
        changes = -(self._shares * self._s) @ self._means[:, : self._order + 1]
        return changes[:, 1:] - self.moments(self._order) * changes[:, :1]


class _Copies:
    """One copy of a ``block`` of identical oscillators for each offset, solved as one band."""

    def __init__(self, block: Block, field: Complex, offsets: Real) -> None:
        self._block, shifts = block, block.size * np.arange(len(offsets))[:, None]

        def copied(matrix: Entries, factors: Real) -> Entries:
            rows, columns = (matrix.rows + shifts).ravel(), (matrix.columns + shifts).ravel()
            return Entries(rows, columns, np.outer(factors, matrix.values).ravel())

        fixed = copied(block.matrix(field, 0.0), np.ones_like(offsets))
        self._matrix = joined(fixed, copied(block.turning, -offsets))
        tails = np.tile(block.tails(field), len(offsets))
        self._factors = factorised(self._matrix, tails, len(tails), block.width)
        sources = np.tile(block.components(field) @ block.sources, len(offsets))
        self._x = self._factors.solve(sources).reshape(len(offsets), -1)

    def moments(self, count: int) -> Complex:
        return self._x[:, self._block.index[:count, 0]] @ self._block.units

    def by_field(self, weights: Real) -> tuple[Complex, Real]:
        block, x = self._block, self._x
        outputs = np.kron(weights[:, None], np.eye(block.size)[:, block.moments()])
        adjoint = self._factors.solve(np.asarray(outputs, float), transposed=True).T
        pushes = [_times(drive, x) for drive in block.drives] + block.sources[:, None]
        by_field = adjoint @ pushes.reshape(len(pushes), -1).T
        terms = self._matrix._replace(values=abs(self._matrix.values)).times(abs(x).ravel())
        # What the copies share is rounded alike in all, so their errors add up.
        spread = np.linalg.norm((adjoint * terms).reshape(-1, *x.shape), axis=2).sum(axis=1)
        return by_field[::2] + 1j * by_field[1::2], _EPSILON * np.maximum(spread[::2], spread[1::2])


def _times(matrix: Entries, x: Real) -> Real:
    """``matrix`` times each row of ``x``."""
    return x @ sparse.csr_array((matrix.values, (matrix.columns, matrix.rows)), (x.shape[1],) * 2)
