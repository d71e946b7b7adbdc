"""The critical coupling, in closed form or from the matrix."""

from functools import cache

import numpy as np

from fpsolver import checks
from fpsolver.errors import ConvergenceError
from fpsolver.model import Model, System
from fpsolver.numerics.refinement import Levels, refine
from fpsolver.spectra.matrix import Bands, bands, needs_absorption
from fpsolver.theory.threshold import Susceptibility, Threshold, first_threshold

# Sizes are 2^level. With absorbing tails 128 functions are enough, unless a lag is close to π/2.
_FIRST_LEVEL, _LAST_LEVEL = 6, 14
# Two sizes in a row must agree to this. Convergence is spectral, so the larger is then far better.
_AGREEMENT = 1e-11


def critical_coupling(model: System, method: str = "exact") -> float:
    """The smallest positive K at which incoherence is unstable. ``model.K`` is ignored.

    In the paper's model Kc = 2/χ(0). It falls from σ√(8/π) at γ = 0 to 2σ²/γ for fast drift,
    and is 2D for σ = 0. With several harmonics it is the least of their thresholds.

    ``method`` "exact" uses the closed form. "matrix" finds where the leading eigenvalue of the
    truncated matrix crosses the imaginary axis, and agrees with it to 1e-10 unless a lag is within
    1e-4 of ±π/2.
    """
    checks.choice("method", method, ["exact", "matrix"])
    return (first_threshold if method == "exact" else matrix_threshold)(model).K


def matrix_threshold(model: System) -> Threshold:
    """The first instability of the matrices, with nothing taken from the closed form."""

    @cache
    def at(level: int) -> Threshold:
        return first_threshold(model, _matrix_susceptibility(2**level))

    def assess(levels: Levels) -> tuple[float, float]:
        change = abs(at(levels[0]).K / at(levels[0] - 1).K - 1)
        return change, change / _AGREEMENT

    change, (level,), converged = refine(assess, (_FIRST_LEVEL,), lambda at: at[0] <= _LAST_LEVEL)
    if not converged:
        raise ConvergenceError(
            f"the matrix threshold still changes by {change:.1e} (relative) at size {2**level}: "
            "use method='exact'"
        )
    return at(level)


def _matrix_susceptibility(size: int) -> Susceptibility:
    """χ = e₀ᵀ(λ − A)⁻¹e₀ for the matrix A of one uncoupled population: one tridiagonal solve."""
    from scipy.linalg.lapack import zgtsv

    first = np.eye(size, 1)

    @cache
    def uncoupled(member: Model, n: int) -> Bands:
        return bands(member.replace(K=0), n, size, absorbing=needs_absorption(member, n))

    def resolvent(member: Model, rate: complex, n: int) -> complex:
        diagonal, hopping = uncoupled(member, n)
        *_, solution, _ = zgtsv(-hopping[1:], rate - diagonal, hopping[1:], first)
        return complex(solution[0, 0])

    return resolvent
