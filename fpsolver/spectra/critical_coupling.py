"""The critical coupling, in closed form, from the matrix, and in the limits of the drift."""

import math
from functools import cache

import numpy as np

from fpsolver import checks
from fpsolver.equation.fourier_mode import Bands
from fpsolver.errors import ConvergenceError
from fpsolver.model import Coupling, Model, System, phase_decay, require_unforced
from fpsolver.numerics.refinement import Levels, refine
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


def asymptotic_coupling(model: Model, limit: str) -> float:
    """The asymptotic form of Kc for ``limit`` "slow" (γ ≪ σ) or "fast" (γ ≫ σ).

        slow:  2σ/Kc = √(π/2) + (γ/σ)/3 + (√(2π)/24) (γ/σ)² + O(γ³),   for D = 0
        fast:  Kc = 2 (σ²/γ + D) (1 − σ²/γ² + …),   of which the first term is returned

    Both are for the sine coupling. ``critical_coupling`` is exact for every model.
    """
    require_unforced(model, "the threshold")
    checks.choice("limit", limit, ["slow", "fast"])
    if model.coupling != Coupling():
        raise ValueError(
            "the asymptotic forms hold for the plain sine coupling, with no lag or harmonics: "
            "use critical_coupling"
        )
    if limit == "fast":
        if model.gamma == 0:
            raise ValueError("the 'fast' form needs gamma > 0: use 'slow' or critical_coupling")
        return 2 * (model.sigma * (model.sigma / model.gamma) + model.D)
    if model.D != 0:
        raise ValueError(f"the 'slow' form needs D = 0, not {model.D:g}: use critical_coupling")
    drift = model.gamma / model.sigma
    series = math.sqrt(math.pi / 2) + drift / 3 + math.sqrt(2 * math.pi) / 24 * drift * drift
    return 2 * model.sigma / series


def matrix_threshold(model: System) -> Threshold:
    """The first instability of the matrices, with nothing taken from the closed form."""

    @cache
    def at(level: int) -> Threshold:
        return first_threshold(model, _matrix_susceptibility(2**level))

    def assess(levels: Levels) -> tuple[float, float]:
        change = abs(at(levels[0]).K / at(levels[0] - 1).K - 1)
        return change, change / (_AGREEMENT + at(levels[0]).error / at(levels[0]).K)

    change, (level,), converged = refine(assess, (_FIRST_LEVEL,), lambda at: at[0] <= _LAST_LEVEL)
    if not converged:
        raise ConvergenceError(
            f"the matrix threshold still changes by {change:.1e} (relative) at size {2**level}: "
            "use method='exact'"
        )
    return at(level)


def _matrix_susceptibility(size: int) -> Susceptibility:
    """χ = e₀ᵀ(λ − A)⁻¹e₀ for the matrix A of one uncoupled population: one tridiagonal solve."""
    first, blocks = np.eye(1, size)[0], {}

    def resolvent(member: Model, rate: complex, n: int) -> complex:
        if (key := (id(member), n)) not in blocks:
            blocks[key] = Bands.of(member, n, size, None)
        return complex(blocks[key].solve(rate + phase_decay(member, n), first)[0])

    return resolvent
