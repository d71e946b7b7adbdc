"""The resolution that a branch needs near its onset."""

import numpy as np
from numpy.typing import NDArray

from fpsolver.equation.operator import Operator
from fpsolver.model import Model
from fpsolver.steady.resolution import FIRST, Rung, count_on
from fpsolver.theory.susceptibility import susceptibility
from fpsolver.theory.threshold import Threshold

# From this rung on (128 modes), χ is exact to rounding at any drift.
_EXACT_RUNG = 12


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
