"""The weakly nonlinear expansion about incoherence.

Let mode m go unstable at Kc, with the eigenvalue iω and the amplitude A = Z_m. With the resolvents
S_n = (inω/m − L_n)⁻¹ of the uncoupled modes, the stationary equation gives, order by order,

    u_m  = A (m/2) g_m S_m e₀,
    u_2m = m S_2m (H_m u_m + H_2m e₀),                with H_2m = g_2m u_2m[0],
    A³ c = (m/2) [S_m (H_2m u_−m − conj(H_m) u_2m)]₀,

where g are the gains. The growth rate is then −((K − Kc)/Kc + c |A|²) χ/χ′.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.operator import Operator
from fpsolver.errors import ConvergenceError
from fpsolver.model import Model
from fpsolver.steady.problem import EPSILON
from fpsolver.steady.resolution import FIRST, Rung, count_on
from fpsolver.theory.susceptibility import susceptibility
from fpsolver.theory.threshold import Threshold

# Sizes double between these two. One harmonic needs the first; a second one, under slow drift
# and little noise, needs about 10 (σ/γ)^(2/3).
_FIRST_SIZE, _LAST_SIZE = 128, 2**20
# The relative error sought for κ², and the worst that is returned.
_SOUGHT, _ACCEPTED = 1e-12, 1e-6
# The rounding of c and χ′, in units of ε. Under slow drift the sums over l are long and cancel,
# which adds the second number times their length^1.5. Both are measured, with room to spare.
_ROUNDINGS, _ROUNDINGS_OF_SUMS = 64, 4
# Terms below this share of the largest do not count towards that length.
_FADED = 1e-3
# Mode 2m goes unstable together with mode m if their thresholds agree to this share.
_RESONANT = 1e-12
# From this rung on (128 modes), χ is exact to rounding at any drift.
_EXACT_RUNG = 12


class Expansion(NamedTuple):
    """|Z_m| ≈ ``kappa`` √|(K − Kc)/Kc|, past Kc if ``supercritical`` and before it if not."""

    kappa: float
    error: float
    supercritical: bool


def expand(model: Model, threshold: Threshold) -> Expansion:
    size, previous = _FIRST_SIZE, _inverse_square(model, threshold, _FIRST_SIZE // 2)[0]
    while True:
        value, rounding = _inverse_square(model, threshold, size)
        if math.isinf(value):
            return Expansion(0.0, 0.0, value > 0)
        change = abs(value - previous)
        if change <= max(_SOUGHT * abs(value), rounding) or size == _LAST_SIZE:
            break
        size, previous = 2 * size, value
    if abs(value) <= 2 * (change + rounding) <= 4 * rounding:  # the cubic term vanishes
        return Expansion(math.inf, math.inf, False)
    if not change <= max(_ACCEPTED * abs(value), rounding):
        raise ConvergenceError(
            f"kappa reached a relative error of {change / abs(value):.1g} with {size} modes: with "
            "a second harmonic it tends to 0 with gamma and D, so raise one or set gamma to 0"
        )
    kappa = 1 / math.sqrt(abs(value))
    return Expansion(kappa, kappa * (change + rounding) / abs(value), value > 0)


def _inverse_square(model: Model, threshold: Threshold, size: int) -> tuple[float, float]:
    """((K − Kc)/Kc)/|A|² on the branch, and its rounding error."""
    K, m, frequency = threshold[:3]
    every_gain = np.append(model.replace(K=K).gains[:, 0, 0], np.zeros(2 * m))
    gain, second_gain = every_gain[m - 1], every_gain[2 * m - 1]
    unit = np.eye(1, size)[0]
    right = _resolve(model, m, frequency, unit)
    left = right * (-1.0) ** np.arange(size)  # row 0 of S_m
    driven = m * gain * _resolve(model, 2 * m, 2 * frequency, m / 2 * gain * right)
    echo = m * _resolve(model, 2 * m, 2 * frequency, unit)
    resonant = abs(gap := 1 - second_gain * echo[0]) < _RESONANT
    second_field = second_gain * driven[0] / (_RESONANT if resonant else gap)
    direct = -m / 2 * gain.conjugate() * (left @ (driven + second_field * echo))
    mirrored = (m / 2) ** 2 * gain.conjugate() * second_field
    rate = right[0] / (left @ right)  # −χ/χ′
    if model.gamma > 0 or model.sigma == 0 or second_gain == 0:
        mirrored *= np.vdot(right, right).real
    elif model.D > 0:  # Re χ = Σ decay·|right|², which needs no resolved tail
        mirrored *= right[0].real / (model.D * m * m)
    else:
        return math.copysign(math.inf, -(mirrored * rate).real), 0.0
    value = float(-((direct + mirrored) * rate).real / rate.real)
    if resonant:
        return math.copysign(math.inf, value), 0.0
    terms = (abs(direct) + abs(mirrored)) * max(1, 1 / abs(gap))
    length = np.count_nonzero(abs(right) > _FADED * abs(right).max())
    roundings = _ROUNDINGS + _ROUNDINGS_OF_SUMS * length**1.5
    return value, float(roundings * EPSILON * terms * abs(rate) ** 2 / rate.real**2)


def _resolve(model: Model, n: int, frequency: float, b: NDArray) -> NDArray[np.complex128]:
    """(i·frequency − L_n)⁻¹ b, with absorbing tails."""
    return Operator.fourier_mode(model, n, len(b), True).block().solve(1j * frequency, b)


def rung_near_onset(model: Model, threshold: Threshold, distance: float) -> Rung:
    """A rung on which Kc is right to a small share of ``distance`` = |K − Kc|/Kc."""
    _, m, frequency = threshold[:3]
    exact = susceptibility(model, 1j * frequency, m)
    for hermite in range(FIRST.hermite, _EXACT_RUNG):
        truncated = _resolve(model, m, frequency, np.eye(1, count_on(hermite))[0])[0]
        if abs(truncated - exact) <= distance / 100 * exact.real:
            return Rung(FIRST.fourier, hermite)
    return Rung(FIRST.fourier, _EXACT_RUNG)
