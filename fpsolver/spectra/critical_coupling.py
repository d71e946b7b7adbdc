"""The critical coupling, in closed form, from the matrix, and in the limits of the drift."""

from __future__ import annotations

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
# A Kc comes with no error bar, so one with a larger relative error than this is refused.
_WORST = 1e-6


def critical_coupling(model: System, method: str = "exact") -> float:
    """The least positive K at which incoherence loses its stability.

    In the paper's model Kc = 2/χ(0). It falls from σ√(8/π) at γ = 0 to 2σ²/γ for fast drift, and
    is 2(D + Δ) for σ = 0. With several harmonics it is the least of their thresholds. A network
    may regain its stability at a larger K, which ``spectrum`` tells.

    Parameters
    ----------
    model : Model or Network
        Its K is ignored. It must have no forcing.
    method : {"exact", "matrix"}
        "exact" uses the closed form of χ, and "matrix" the truncated matrix alone. They agree to
        1e-10 unless a lag is within 1e-4 of ±π/2.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If the model is forced, or no positive K makes incoherence unstable.
    ConvergenceError
        If the matrix of a network is so far from normal that rounding hides its threshold.

    Examples
    --------
    >>> round(fp.critical_coupling(fp.Model(gamma=1)), 9)
    1.163953414
    """
    checks.choice("method", method, ["exact", "matrix"])
    found = (first_threshold if method == "exact" else matrix_threshold)(model)
    if len(model.names) > 1 and found.error > _WORST * found.K:
        raise ConvergenceError(
            f"Kc is {found.K:.6g} ± {found.error:.1g}: in this network it is that sensitive to "
            "rounding"
        )
    return found.K


def asymptotic_coupling(model: System, limit: str) -> float:
    """The form that Kc takes for slow or for fast drift, under the sine coupling.

        slow:  2σ/Kc = √(π/2) + (γ/σ)/3 + (√(2π)/24) (γ/σ)² + O(γ³),   for D = Δ = 0
        fast:  Kc = 2 (σ²/γ + D + Δ) (1 − σ²/γ² + …),   of which the first term is returned

    Fast drift acts as the phase noise σ²/γ, in any network. The slow form extends to like
    populations whose pattern does not turn. ``critical_coupling`` is exact for every model.

    Parameters
    ----------
    model : Model or Network
        Its K is ignored. It must have no forcing.
    limit : {"slow", "fast"}
        γ ≪ σ or γ ≫ σ.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If that form does not hold for the model.

    Examples
    --------
    >>> round(fp.asymptotic_coupling(fp.Model(gamma=10), "fast"), 9)
    0.2
    """
    require_unforced(model, "the threshold")
    checks.choice("limit", limit, ["slow", "fast"])
    if model.coupling != Coupling():
        raise ValueError(
            "the asymptotic forms hold for the plain sine coupling, with no lag or harmonics: "
            "use critical_coupling"
        )
    if limit == "fast":
        if any(member.gamma == 0 < member.sigma for member in model.members):
            raise ValueError("the 'fast' form needs gamma > 0: use 'slow' or critical_coupling")
        return first_threshold(model, _under_fast_drift).K
    if any(phase_decay(member, 1) for member in model.members):
        raise ValueError("the 'slow' form needs D = 0 and delta = 0: use critical_coupling")
    found = first_threshold(model, _under_slow_drift)
    if found.frequency or len({(each.gamma, each.sigma, each.mu) for each in model.members}) > 1:
        raise ValueError(
            "the 'slow' form is a series for χ at the centre of one peak, and this network needs χ "
            "elsewhere, as its populations differ or its pattern turns: use critical_coupling"
        )
    return found.K


def _under_fast_drift(member: Model, rate: complex, n: int) -> complex:
    diffusion = member.sigma and member.sigma * (member.sigma / member.gamma)
    return 1 / (rate + diffusion + phase_decay(member, n))


def _under_slow_drift(member: Model, rate: complex, n: int) -> complex:
    """Right at ``rate`` = 0 only."""
    drift = member.gamma / member.sigma
    series = math.sqrt(math.pi / 2) + drift / 3 + math.sqrt(2 * math.pi) / 24 * drift * drift
    return 1 / (rate + member.sigma / series)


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
