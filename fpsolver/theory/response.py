"""The linear response of the incoherent state, on and to the right of the imaginary axis."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model

# The continued fraction is cut at this depth. That is exact to rounding where the drift damps the
# cut (by exp(−2γ·depth^1.5/3σ)), or λ + D lies well outside the band ±2σ√depth of its poles.
_DEPTH = 100
_FAST_DRIFT = 0.1
_FAR_RATE = 30.0
# The integral stops where its integrand has fallen below exp(−45) = 3e-20.
_LAST_EXPONENT = 45.0


def response(model: Model, rate: complex, n: int = 1) -> complex:
    """χ_n(λ) at λ = ``rate``, for Re λ ≥ 0, to rounding error.

    χ_n(λ) = ∫₀^∞ exp(−(λ + n²D) t − (nσ/γ)² (γt − 1 + exp(−γt))) dt
    """
    sigma, shift = abs(n) * model.sigma, rate + n * n * model.D
    if model.gamma >= _FAST_DRIFT * sigma or abs(shift) >= _FAR_RATE * sigma:
        return _continued_fraction(shift, model.gamma, sigma)
    return _integral(shift / sigma, model.gamma / sigma) / sigma


def _continued_fraction(shift: complex, gamma: float, sigma: float) -> complex:
    """χ = 1/(z + σ²/(z + γ + 2σ²/(z + 2γ + …))), with z = λ + D."""
    tail = 0j
    for l in range(_DEPTH, 0, -1):
        tail = l * sigma * (sigma / (shift + l * gamma + tail))
    return 1 / (shift + tail)


@cache
def _unit_rule() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Gauss–Legendre on [0, 1], in panels of which each holds at most two oscillations."""
    panels = 32
    nodes, weights = np.polynomial.legendre.leggauss(20)
    spread = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return spread.ravel(), np.tile(weights / (2 * panels), panels)


def _integral(shift: complex, gamma: float) -> complex:
    """χ for σ = 1 and slow drift."""
    # Up to the end γt < 1.2, where the series below needs 20 terms and its sum exceeds 1/3.
    end = math.sqrt(3 * _LAST_EXPONENT)
    if shift.real * end > _LAST_EXPONENT:
        end = _LAST_EXPONENT / shift.real
    nodes, weights = _unit_rule()
    t = end * nodes
    # (y − 1 + exp(−y))/y² = Σ (−y)^k/(k + 2)!, which has no cancellation at small y = γt.
    memory = np.polynomial.polynomial.polyval(
        -gamma * t, [1 / math.factorial(k + 2) for k in range(20)]
    )
    return complex(end * np.sum(weights * np.exp(-shift * t - t * t * memory)))
