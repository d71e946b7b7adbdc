"""Infinitely many oscillators under the paper's Euler step: its bias, free of noise and of N.

In a fixed field h = KR, with σ = 1 and μ = D = 0, a step is φ → φ + dt (f − h sin φ) and then the
exact update of f. On c[n,l] = E[exp(inφ) h_l(f)] that is the linear map

    c[n] → exp(−γ l dt) exp(i n dt f) Σ_m J_m(n dt h) c[n − m],

whose fixed point gives R(h). It is solved for the real numbers c[n,l]/i^l.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import jv

# Fourier and Hermite modes. They give R to 1e-7 for γ ≥ 0.8 and K ≤ 2.
_N, _L = 24, 24
# R/h is its limit for h → 0 to the square of this.
_WEAK_FIELD = 1e-6


@cache
def euler_threshold(gamma: float, dt: float) -> float:
    return _WEAK_FIELD / _order_in_field(_WEAK_FIELD, gamma, dt)


@cache
def euler_order(K: float, gamma: float, dt: float) -> float:
    """The stationary R."""
    if euler_threshold(gamma, dt) >= K:
        return 0.0
    field = brentq(lambda h: h / _order_in_field(h, gamma, dt) - K, _WEAK_FIELD, K, xtol=1e-10)
    return field / K


def _order_in_field(h: float, gamma: float, dt: float) -> float:
    n, parity = np.arange(1, _N + 1)[:, None], (-1.0) ** np.arange(_L)
    turn, flight = n * dt * h, _free_flight(gamma, dt)
    # c[−k] is the conjugate of c[k], and c[0] is (1, 0, 0, …).
    kick = jv(n - n.T, turn)[..., None] + jv(n + n.T, turn)[..., None] * parity
    step = np.einsum("nlj,nkj->nlkj", flight, kick).reshape(_N * _L, -1)
    source = jv(n, turn) * flight[:, :, 0]
    return float(np.linalg.solve(np.eye(_N * _L) - step, source.ravel())[0])


@cache
def _free_flight(gamma: float, dt: float) -> NDArray[np.float64]:
    l = np.arange(_L)
    raising = np.diag(np.sqrt(l[1:]), -1)
    turns = [expm(n * dt * (raising - raising.T)) for n in range(1, _N + 1)]
    return np.exp(-gamma * dt * l)[:, None] * np.array(turns)
