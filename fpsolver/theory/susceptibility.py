"""The susceptibility χ of one incoherent population, on and to the right of the imaginary axis."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpsolver.model import Model, phase_decay

# The continued fraction is cut at this depth. That is exact to rounding where the drift damps the
# cut (by exp(−2γ·depth^1.5/3σ)), or λ + D lies well outside the band ±2σ√depth of its poles.
DEPTH = 100
FAST_DRIFT = 0.1
_FAR_RATE = 30.0
# A series ends at this share of its first term, which takes at most 120 terms for fast drift.
_LAST_TERM = 1e-18
# The integral stops where its integrand has fallen below exp(−45) = 3e-20.
_LAST_EXPONENT = 45.0
# Its path is tilted by this angle, so that exp(−zt) decays within a few turns and exp(−t²/2) too.
_TILT = math.pi / 8


def susceptibility(model: Model, rate: complex, n: int = 1) -> complex:
    """χ_n(λ) at λ = ``rate``, for Re λ ≥ 0, to rounding error.

    χ_n(λ) = ∫₀^∞ exp(−(λ + n²D + |n|Δ) t − (nσ/γ)² (γt − 1 + exp(−γt))) dt
    """
    sigma, shift = abs(n) * model.sigma, rate + phase_decay(model, n)
    if model.gamma > FAST_DRIFT * sigma and shift.imag == 0:
        return _kummer_series(shift, model.gamma, sigma)
    if model.gamma >= FAST_DRIFT * sigma or abs(shift) >= _FAR_RATE * sigma:
        return continued_fraction(shift, model.gamma, sigma)
    return complex(integral(np.array([shift / sigma]), model.gamma / sigma)[0]) / sigma


def susceptibilities(model: Model, rates: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """χ_1 at many ``rates`` at once."""
    sigma, shifts = model.sigma, rates + phase_decay(model, 1)
    values, near = np.empty_like(shifts), abs(shifts) < integrated_within(model)
    values[~near] = continued_fraction(shifts[~near], model.gamma, sigma)
    if near.any():
        values[near] = integral(shifts[near] / sigma, model.gamma / sigma) / sigma
    return values


def integrated_within(model: Model) -> float:
    """The |λ + D + Δ| below which χ_1 is an integral, so that a small Re χ loses digits."""
    return _FAR_RATE * model.sigma * (model.gamma < FAST_DRIFT * model.sigma)


def _kummer_series(shift: complex, gamma: float, sigma: float) -> complex:
    """χ = M(1, 1 + s, a)/(γs) at a real z = λ + D, where every term is positive.

    The continued fraction is the matrix's own recurrence, so only this makes the closed form of
    Kc a check on the matrix.
    """
    diffusion = sigma * (sigma / gamma)
    terms = [1 / (shift.real + diffusion)]
    while terms[-1] > _LAST_TERM * terms[0]:
        terms.append(terms[-1] * (diffusion / (shift.real + diffusion + len(terms) * gamma)))
    return complex(math.fsum(terms))


def continued_fraction(shift: Any, gamma: float, sigma: float) -> Any:
    """χ = 1/(z + σ²/(z + γ + 2σ²/(z + 2γ + …))), at one z = λ + D or at an array of them."""
    tail = 0j
    for l in range(DEPTH, 0, -1):
        tail = l * sigma * (sigma / (shift + l * gamma + tail))
    return 1 / (shift + tail)


def path_end(shift: Any, exponent: float) -> Any:
    """The complex t at which the integrand of χ has fallen below exp(−``exponent``).

    For σ = 1 and slow drift, it is below exp(−Re(zt) − |t|²/4) along the tilted path.
    """
    direction = np.exp(-1j * _TILT * np.sign(np.imag(shift)))
    rate = (shift * direction).real
    return direction * 2 * exponent / (rate + np.hypot(rate, math.sqrt(exponent)))


@cache
def _unit_rule() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Gauss–Legendre on [0, 1], in panels of which each holds at most three oscillations."""
    panels = 6
    nodes, weights = np.polynomial.legendre.leggauss(20)
    spread = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return spread.ravel(), np.tile(weights / (2 * panels), panels)


def integral(shift: NDArray[np.complex128], gamma: float) -> NDArray[np.complex128]:
    """χ at each z = λ + D with Re z ≥ 0, for σ = 1 and |γ| < FAST_DRIFT. γ may be negative."""
    nodes, weights = _unit_rule()
    end = path_end(shift, _LAST_EXPONENT)
    t = end[:, None] * nodes
    # (y − 1 + exp(−y))/y² = Σ (−y)^k/(k + 2)!, which has no cancellation at small y = γt.
    # Up to the end |y| < 1.4, where 20 terms are enough.
    memory = np.polynomial.polynomial.polyval(
        -gamma * t, [1 / math.factorial(k + 2) for k in range(20)]
    )
    return end * np.sum(weights * np.exp(-shift[:, None] * t - t * t * memory), axis=1)
