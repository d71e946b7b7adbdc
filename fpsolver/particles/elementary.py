"""Elementary functions as ratios of polynomials, so that loops over them vectorise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from fpsolver.runtime.compilation import kernel

# Options for inner loops. Products and sums may fuse, but nothing is reordered. The loops allocate
# nothing, so they can go without the counting of references on every slice.
INNER: dict[str, Any] = {"fastmath": {"contract"}, "_nrt": False}
_TURN = 2 * math.pi
_MANTISSA_BITS = 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _economised(series: Sequence[float], reach: float, terms: int) -> tuple[float, ...]:
    """The near-minimax form of a power series on [0, reach], highest power first."""
    short = Polynomial(series).convert(kind=Chebyshev, domain=(0, reach)).truncate(terms)
    return tuple(short.convert(kind=Polynomial).coef[::-1].tolist())


# tan(x/2) = x P(x²)/Q(x²), interpolated at the 17 Chebyshev nodes of [−π, π]. It is right to
# rounding, in two thirds of the multiplications that polynomials need.
_P = (-70.76362928369166, 53600.32531143308, -8313006.104947229, 248999873.71655583)
_Q = (1.0, -2451.4768131602236, 801035.352253152, -58125991.16266697, 497999747.4331144)
# A series in x², with the fewest terms that reach 1e-14.
_ARTANH = _economised([2 / (2 * k + 1) for k in range(14)], (3 - 8**0.5) ** 2, 7)  # 2 artanh(x)/x


@kernel(**INNER)
def _horner(coefficients: Any, x: float) -> float:
    value = coefficients[0]
    for k in range(1, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@kernel(**INNER)
def wrapped(angle: float) -> float:
    """The same angle in [−π, π]."""
    return angle - _TURN * np.rint(angle * (1 / _TURN))


@kernel(forceinline=True, **INNER)
def cos_sin(angle: float) -> tuple[float, float]:
    """For |angle| ≤ π. Going through the half angle spares a choice of quadrant."""
    square = angle * angle
    p, q = angle * _horner(_P, square), _horner(_Q, square)
    ratio = (p + p) / (p * p + q * q)
    return 1 - ratio * p, ratio * q


@kernel(forceinline=True, **INNER)
def tan_half(angle: float) -> float:
    """tan(angle/2), for |angle| < π."""
    square = angle * angle
    return angle * _horner(_P, square) / _horner(_Q, square)


@kernel(forceinline=True, **INNER)
def log(x: float) -> float:
    """For positive normal x = 2^e m, with √½ ≤ m < √2: e ln 2 + 2 artanh((m − 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * math.log(2) + ratio * _horner(_ARTANH, ratio * ratio)
