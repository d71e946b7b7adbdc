"""The dispersion function det(1 − GX(z)) of one Fourier mode, over the whole complex plane.

X holds the χ of each population. For one of them, let rates be in units of |n|σ and count from its
noise and mean frequency, and let g = γ/|n|σ. With a = 1/g² and s = a + z/g,

    χ(z) = exp(a) Σ_j (−a)^j / (j! (z + 1/g + jg)).

For slow drift that sum cancels to many digits, just as the matrix does. Left of the imaginary axis
the split of Γ(s) into its lower and upper parts avoids the loss:

    χ(z) = G(z) − χ̃(−z),        G = exp(a) a^(−s) Γ(s)/g,

where χ̃ is χ with g turned into −g. G holds all the poles and all the growth, and tends to
√(2π) exp(z²/2) as g → 0.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import loggamma, wofz

from fpsolver.theory.susceptibility import DEPTH, FAST_DRIFT, continued_fraction, integral

Points = NDArray[np.complex128]
Real = NDArray[np.float64]

# From this drift on, the sum over poles loses at most four digits and its terms end below 1e-23.
_SUMMABLE_DRIFT = 0.5
_POLES_SUMMED = 40
# Below this drift, log Γ(s) is too large to subtract from, and Stirling's series is exact.
_STIRLING_DRIFT = 0.01
# No length is below this share of |z|, so that a difference quotient keeps three digits.
_FINEST = 1e-5
# Determinants are taken in batches of this many entries, 32 MB.
_BATCH = 2**21


class Peak(NamedTuple):
    """One population's χ(z): that of the module's text at (z − ``centre``)/``spread``.

    With no spread it is 1/(z − ``centre``).
    """

    drift: float
    spread: float = 1.0
    centre: complex = 0j

    def susceptibility(self, z: Points) -> tuple[Points, Real]:
        """χ as a factor times the exponential of a number ≥ 0, since χ itself would overflow."""
        g, exponents = self.drift, np.zeros(z.shape)
        if not self.spread:
            return 1 / (z - self.centre), exponents
        z = (z - self.centre) / self.spread
        if g >= _SUMMABLE_DRIFT:
            return _sum_over_poles(z, g) / self.spread, exponents
        values, left = np.empty_like(z), z.real < 0
        if not left.all():
            values[~left] = _susceptibility(z[~left], g)
        if left.any():
            growth = _log_growth(z[left], g)
            exponents[left] = large = np.maximum(growth.real, 0)
            rest = _mirrored_susceptibility(-z[left], g)
            values[left] = np.exp(growth - large) - rest * np.exp(-large)
        return values / self.spread, exponents

    @property
    def spacing(self) -> float:
        """About the distance between the roots that this population has alone."""
        return self.spread * max(1.0, self.drift)

    @property
    def width(self) -> float:
        """About 1/χ at the centre."""
        return self.spread / max(1.0, self.drift)

    def pole(self, j: Real) -> Points:
        g = self.drift
        return np.asarray(self.centre - (self.spread * (1 / g + j * g) if self.spread else 0 * j))

    def poles(self, left: float) -> Points:
        """The poles to the right of ``left``."""
        g, depth = self.drift, self.centre.real - left
        if not self.spread:
            return self.pole(np.zeros(int(depth > 0)))
        if depth * g <= self.spread:
            return np.empty(0, complex)
        return self.pole(np.arange(math.ceil((depth / self.spread - 1 / g) / g), dtype=float))

    def pole_index(self, z: Points) -> Real:
        """The j of the pole nearest to z, or NaN if z is far from them all."""
        g = self.drift
        if not self.spread or g < _STIRLING_DRIFT:
            return np.full(np.shape(z), np.nan if self.spread else 0.0)
        index = np.maximum(np.rint(((self.centre - z).real / self.spread - 1 / g) / g), 0)
        near = abs(z - self.pole(index)) < self.spacing + 1e-3 * abs(z - self.centre)
        return np.where(near, index, np.nan)

    def guesses(self, gain: complex, count: int) -> Points:
        """Rough places of the rightmost roots of 1 − kχ: the poles, or where G = 1/k − 1/z."""
        g = self.drift
        if not self.spread:
            return np.empty(0, complex)
        if g >= _SUMMABLE_DRIFT:
            return self.pole(np.arange(count + 2.0))
        k, turns = gain / self.spread, np.arange(-(count // 2) - 1, count // 2 + 2)
        near = -np.sqrt(4j * np.pi * turns + 1)
        for _ in range(2):
            level = np.log(1 - k / near) - cmath.log(k) - math.log(2 * math.pi) / 2
            near = -np.sqrt(2 * (2j * np.pi * turns + level))
        return self.centre + self.spread * (near + g * near**2 / 6)


class Dispersion:
    """det(1 − GX) for these ``peaks``, where G = ``left @ right``. The real parts of their centres
    are at most 0."""

    def __init__(self, peaks: Sequence[Peak], left: Points, right: Points) -> None:
        self.peaks, self.gains = peaks, left @ right
        self.strength = float(np.linalg.norm(self.gains, 2))
        self.left, self.right = left * abs(right).max(), right / abs(right).max()
        self.centres = np.array([peak.centre for peak in peaks])
        self.alone = len(peaks) == 1
        self.widths = [peak.width or self.strength / len(peaks) for peak in peaks]
        # The least of the lengths.
        self.scale = (self.alone and peaks[0].spacing) or min(self.widths)

    def log(self, z: Points) -> Points:
        """The logarithm, on any branch. The function itself would overflow."""
        each = [peak.susceptibility(z) for peak in self.peaks]
        values, exponents = (np.transpose(part) for part in zip(*each, strict=True))
        if len(self.right) == 1:
            large = exponents.max(axis=1)
            terms = values * np.exp(exponents - large[:, None])
            return large + np.log(np.exp(-large) - terms @ self.gains.diagonal())
        large = np.maximum(exponents + np.log(abs(values) * abs(self.left).max(axis=1)), 0)
        ones, values = np.exp(-large), values * np.exp(exponents - large)
        batches = np.array_split(np.arange(z.size), 1 + z.size * self.gains.size // _BATCH)
        logs = [self._log_determinants(ones[rows], values[rows]) for rows in batches]
        return large.sum(axis=1) + np.concatenate(logs)

    def _log_determinants(self, ones: Real, values: Points) -> Points:
        """Of diag(ones) − diag(values) G. A singular G stays in its two factors, as a border:
        multiplied out, its rounding errors would be magnified by the square of a large χ."""
        count, rank = self.left.shape
        border, rows = rank * (rank < count), np.arange(count)
        matrices = np.zeros((len(ones), count + border, count + border), complex)
        if border:
            matrices[:, :count, count:] = values[..., None] * self.left
            matrices[:, count:] = np.hstack([self.right, np.eye(rank)])
        else:
            matrices -= values[..., None] * self.gains
        matrices[:, rows, rows] += ones
        phases, sizes = np.linalg.slogdet(matrices)
        return sizes + 1j * np.angle(phases)

    def length(self, z: Points) -> Real:
        """The scale on which distances near z are judged: about the spacing of the roots."""
        if self.alone:
            return self.scale + 1e-3 * abs(z)
        lengths = []
        for peak, width, pole in zip(self.peaks, self.widths, self.nearest_poles(z), strict=True):
            near = width + np.fmin(abs(z - peak.centre), abs(z - pole))
            lengths.append(np.minimum(near, (peak.spacing or np.inf) + 1e-3 * abs(z - peak.centre)))
        return np.min(lengths, axis=0) + _FINEST * abs(z)

    def poles(self, left: float) -> Points:
        """The poles to the right of ``left``. One that the function lacks counts as a root."""
        return np.concatenate([peak.poles(left) for peak in self.peaks])

    def nearest_poles(self, z: Points) -> list[Points]:
        """For each peak its pole nearest to z, or NaN if z is far from them all."""
        indices = ((peak, peak.pole_index(z)) for peak in self.peaks)
        return [j.astype(complex) if np.isnan(j).all() else peak.pole(j) for peak, j in indices]

    def corners(self, left: float) -> tuple[complex, complex]:
        """Of a box that holds all roots to the right of ``left``.

        Beyond it every G has died away and χ ≈ 1/z, so the norm of GX is below 1.
        """
        spacings = np.array([peak.spacing for peak in self.peaks])
        reach = 2 * (self.strength + np.maximum(self.centres.real - left, 0)) + 10 * spacings
        low, high = (self.centres.imag - reach).min(), (self.centres.imag + reach).max()
        return complex(left, low), complex(max(left, 0) + reach.max(), high)

    def lorentzian_roots(self) -> Points:
        """The roots if every χ were 1/(z − centre + width), as it is where there is no spread."""
        widths = [peak.width for peak in self.peaks]
        return np.linalg.eigvals(np.diag(self.centres - widths) + self.gains)

    def guesses(self, count: int) -> Points:
        """Rough places of the rightmost roots."""
        own = self.gains.diagonal()
        gains = np.where(own == 0, self.strength, own)
        near = np.concatenate(list(map(Peak.guesses, self.peaks, gains, [count] * len(own))))
        if self.alone:
            return np.append(near, own) if self.strength > self.peaks[0].spread else near
        near = np.append(near, self.lorentzian_roots())
        return near[np.argsort(-near.real)][: 2 * count + 8]


def _sum_over_poles(z: Points, g: float) -> Points:
    a, j = g**-2, np.arange(_POLES_SUMMED)
    residues = math.exp(a) * np.cumprod(np.append(1, -a / j[1:]))
    return np.sum(residues / (z[:, None] + (1 / g + g * j)), axis=1)


def _susceptibility(z: Points, g: float) -> Points:
    if g == 0:
        return math.sqrt(math.pi / 2) * wofz(1j * z / math.sqrt(2))
    return continued_fraction(z, g, 1.0) if g >= FAST_DRIFT else integral(z, g)


def _mirrored_susceptibility(w: Points, g: float) -> Points:
    """χ̃(w) for Re w ≥ 0. For fast drift, Legendre's continued fraction of the upper Γ(s, a)."""
    if g < FAST_DRIFT:
        return _susceptibility(w, -g)
    tail, spread = np.zeros_like(w), 1 - g * w
    for j in range(DEPTH, 0, -1):
        tail = j * (spread - j * g * g) / (w + (2 * j + 1) * g + tail)
    return 1 / (w + g + tail)


def _log_growth(z: Points, g: float) -> Points:
    """log G(z)."""
    if g >= _STIRLING_DRIFT:
        a = g**-2
        s = a + z / g
        return a - s * math.log(a) + loggamma(s) - math.log(g)
    y = g * z
    small = abs(y) < 0.1
    # ((1 + y) log(1 + y) − y)/y², by its series where it would cancel.
    shape = np.polynomial.polynomial.polyval(-y * small, [1 / (m * m + m) for m in range(1, 17)])
    far = y[~small]
    shape[~small] = ((1 + far) * np.log(1 + far) - far) / far**2
    return z * z * shape + np.log(2 * np.pi / (1 + y)) / 2 + g * g / (12 * (1 + y))
