"""The dispersion function 1 − kχ(z) of one Fourier mode, over the whole complex plane.

Rates are in units of |n|σ: z = (λ + n²D)/|n|σ, the drift is g = γ/|n|σ, and the gain k is the
coupling's entry in the matrix. With a = 1/g² and s = a + z/g,

    χ(z) = exp(a) Σ_j (−a)^j / (j! (z + 1/g + jg)).

For slow drift that sum cancels to many digits, just as the matrix does. Left of the imaginary axis
the split of Γ(s) into its lower and upper parts avoids the loss:

    χ(z) = G(z) − χ̃(−z),        G = exp(a) a^(−s) Γ(s)/g,

where χ̃ is the response with g turned into −g. G holds all the poles and all the growth, and tends
to √(2π) exp(z²/2) as g → 0.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import loggamma

from fpsolver.theory.susceptibility import DEPTH, FAST_DRIFT, continued_fraction, integral

Points = NDArray[np.complex128]

# From this drift on, the sum over poles loses at most four digits and its terms end below 1e-23.
_SUMMABLE_DRIFT = 0.5
_POLES_SUMMED = 40
# Below this drift, log Γ(s) is too large to subtract from, and Stirling's series is exact.
_STIRLING_DRIFT = 0.01


class Dispersion(NamedTuple):
    drift: float
    gain: complex

    def log(self, z: Points) -> Points:
        """log(1 − kχ(z)), on any branch. The function itself would overflow."""
        g, k = self
        if g >= _SUMMABLE_DRIFT:
            return np.log(1 - k * _sum_over_poles(z, g))
        values = np.empty_like(z)
        left = z.real < 0
        if not left.all():
            values[~left] = np.log(1 - k * _susceptibility(z[~left], g))
        if left.any():
            growth = cmath.log(k) + _log_growth(z[left], g)
            large = np.maximum(growth.real, 0)
            rest = 1 + k * _mirrored_susceptibility(-z[left], g)
            values[left] = large + np.log(rest * np.exp(-large) - np.exp(growth - large))
        return values

    def length(self, z: Points | complex) -> NDArray[np.float64]:
        """The scale on which distances near z are judged: about the spacing of the roots."""
        return max(1.0, self.drift) + 1e-3 * np.abs(z)

    def poles(self, left: float) -> NDArray[np.float64]:
        """The poles −1/g − jg that lie to the right of ``left``."""
        g = self.drift
        if -left * g <= 1:
            return np.empty(0)
        return -1 / g - g * np.arange(math.ceil((-left - 1 / g) / g))

    def pole_index(self, z: Points | complex) -> NDArray[np.float64]:
        """The j of the pole nearest to z, or NaN if z is far from them all."""
        g = self.drift
        if g < _STIRLING_DRIFT:
            return np.full(np.shape(z), np.nan)
        index = np.maximum(np.rint((-z.real - 1 / g) / g), 0)
        return np.where(abs(z + 1 / g + index * g) < self.length(z), index, np.nan)

    def reach(self, left: float) -> float:
        """A bound on |Im z| and Re z for the roots to the right of ``left``.

        Beyond it G has died away and χ ≈ 1/z, so |kχ| < 1.
        """
        return 2 * abs(self.gain) + 2 * abs(left) + 10 * max(1.0, self.drift)

    def guesses(self, count: int) -> Points:
        """Rough places of the rightmost roots: the poles, or where G = 1/k − 1/z, and z = k."""
        g, k = self
        if g >= _SUMMABLE_DRIFT:
            near = -1 / g - g * np.arange(count + 2) + 0j
        else:
            turns = np.arange(-(count // 2) - 1, count // 2 + 2)
            near = -np.sqrt(4j * np.pi * turns + 1)
            for _ in range(2):
                level = np.log(1 - k / near) - cmath.log(k) - math.log(2 * math.pi) / 2
                near = -np.sqrt(2 * (2j * np.pi * turns + level))
            near += g * near**2 / 6
        return np.append(near, k) if abs(k) > 1 else near


def _sum_over_poles(z: Points, g: float) -> Points:
    a, j = g**-2, np.arange(_POLES_SUMMED)
    residues = math.exp(a) * np.cumprod(np.append(1, -a / j[1:]))
    return np.sum(residues / (z[:, None] + (1 / g + g * j)), axis=1)


def _susceptibility(z: Points, g: float) -> Points:
    return continued_fraction(z, g, 1.0) if g >= FAST_DRIFT else integral(z, g)


def _mirrored_susceptibility(w: Points, g: float) -> Points:
    """χ̃(w) for Re w ≥ 0. For fast drift, Legendre's continued fraction of the upper Γ(s, a)."""
    if g < FAST_DRIFT:
        return integral(w, -g)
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
